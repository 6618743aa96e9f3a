"""A constraint of your own in Pyomo: two stores' orders must fit on one truck."""

import tomllib

import pyomo.environ as pyo

import lotwise

problem = lotwise.load(tomllib.loads(lotwise.example("two-echelon")))
model = lotwise.build_model(problem)
model.truck = pyo.Constraint(expr=model.order_quantity["R1"] + model.order_quantity["R2"] <= 100)

result = lotwise.solve(model)
print(f"The truck adds {result.total_cost - lotwise.solve(problem).total_cost:.2f} a year.")
print(result.constraints[["name", "value", "binding", "shadow_price"]])
