"""The files that a stock system imports."""
