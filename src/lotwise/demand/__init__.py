"""From a history's lines to each site's demand: clean it, describe it, and measure how far that can be trusted.

Start at `estimates.sites_table`.
"""
