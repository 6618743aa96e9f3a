"""What comes out of a stock system, and what goes back into one."""
