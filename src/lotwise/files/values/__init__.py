"""Numbers, dates, periods and names, as people write them."""
