"""Two items under one budget, and what another unit of budget would be worth."""

import tomllib

import lotwise

network = tomllib.loads(lotwise.example("two-echelon"))
prices = {"juice": 2.0, "coffee": 7.0}
problem = network | {
    "sites": [site | {"item": item} for item in prices for site in network["sites"]],
    "items": [{"item": item, "unit_cost": price} for item, price in prices.items()],
    "constraints": [
        {"name": "budget", "measure": "average_stock", "over": "total", "weight": "unit_cost", "max": 1800}
    ],
}

result = lotwise.solve(problem)
print(result.sites.groupby("item")[["average_stock", "fill_rate"]].mean())
print(f"One more unit of budget saves {-result.constraints['shadow_price'].item():.3f} a year.")
print(lotwise.sweep(problem, {"budget": [1400, 1800, 2200, 2600]}).table[["value", "total_cost", "mean_fill_rate"]])
