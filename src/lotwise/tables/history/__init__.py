"""Figures by period: sales and forecasts. Start at `sales.read_history`."""
