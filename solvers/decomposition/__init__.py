"""Many items that only a few totals or means tie together. Start at `coordinator.PriceCoordinator`.

Each shared constraint gets a price. At given prices every item is a small problem of its own, which `site_search` and
`hub_search` solve on the Pyomo model's own formulas. `prices` moves the prices, `choice` picks one policy for each item
so that the constraints hold, and `branch_and_bound` proves how far from the best that can be.
"""
