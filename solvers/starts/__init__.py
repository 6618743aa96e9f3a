"""Points and multipliers near an optimum, for Ipopt to begin from. Start at `warm_start.warm_point`."""
