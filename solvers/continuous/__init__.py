"""Runs of Ipopt from one point to a local optimum, in fractions of a unit. Start at `corners.local_optimum`."""
