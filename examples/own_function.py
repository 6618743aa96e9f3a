"""An external function of your own: a handling charge that grows faster than the order does."""

import tomllib

import pyomo.environ as pyo

import lotwise


def handling(arguments, order, fixed):
    """The value, gradient and Hessian. Without derivatives, lotwise takes central differences."""
    (quantity,) = arguments
    return 0.002 * quantity**2.2, [0.0044 * quantity**1.2], [0.00528 * quantity**0.2]


model = lotwise.build_model(tomllib.loads(lotwise.example("two-echelon")))
model.handling = pyo.ExternalFunction(fgh=handling)
charges = sum(model.order_rate[site] * model.handling(model.order_quantity[site]) for site in model.sites)
model.objective.expr = model.total_cost + charges

result = lotwise.solve(model)
print(f"Inventory costs {result.total_cost:.2f}, and {result.objective:.2f} with handling.")
print(result.sites[["name", "order_quantity"]])
