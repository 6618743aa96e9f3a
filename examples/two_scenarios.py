"""The warehouse must fix its policy before it knows whether the year is calm or busy. The stores can adapt."""

import tomllib

import pyomo.environ as pyo

import lotwise

CHANCE, DEMAND = {"calm": 0.7, "busy": 0.3}, {"calm": 1.0, "busy": 1.5}

network = tomllib.loads(lotwise.example("two-echelon"))
sites = [  # each scenario is an item, with a network of its own
    site | {"item": scenario, "demand_mean": factor * site["demand_mean"]}
    for scenario, factor in DEMAND.items()
    for site in network["sites"]
]
model = lotwise.build_model(network | {"sites": sites})
model.objective.expr = sum(CHANCE[scenario] * model.cost[scenario, site] for scenario, site in model.cost)
with_foresight = lotwise.solve(model).objective

model.shared = pyo.ConstraintList()
for decision in (model.order_quantity, model.reorder_point):
    model.shared.add(decision["calm", "warehouse"] == decision["busy", "warehouse"])
result = lotwise.solve(model)

print(result.warehouses[["item", "order_quantity", "reorder_point", "fill_rate"]])
print(f"Not knowing whether it will be busy costs {result.objective - with_foresight:.1f} a year.")
