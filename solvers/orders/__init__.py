"""Solve today's orders. Start at `best.best_orders`."""
