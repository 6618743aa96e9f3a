"""The demand that is coming, and how wrong that may be. Start at `forecast.forecast`."""
