"""A connection to Odoo. It moves tables, and knows nothing of planning."""
