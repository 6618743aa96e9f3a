"""Run the system itself, not its formulas. Numba is slow to import, so nothing else imports this package eagerly."""
