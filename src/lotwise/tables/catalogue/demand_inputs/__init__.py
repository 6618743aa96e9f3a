"""What the planner knows of demand: drivers, events, booked orders, new items and forecasts."""
