"""A cap on the carbon from deliveries and from storage, and what each tighter cap costs."""

import tomllib

import pyomo.environ as pyo

import lotwise

PER_DELIVERY, PER_UNIT_HELD = 0.4, 0.002  # tonnes; the second is for a year

model = lotwise.build_model(tomllib.loads(lotwise.example("two-echelon")))
model.carbon = pyo.Expression(
    expr=sum(PER_DELIVERY * model.order_rate[site] + PER_UNIT_HELD * model.average_stock[site] for site in model.cost)
)
model.carbon_cap = pyo.Param(mutable=True, initialize=8)
model.within_the_cap = pyo.Constraint(expr=model.carbon <= model.carbon_cap)

curve = lotwise.sweep(model, {"carbon_cap": [5.5, 6, 6.5, 7, 7.5, 8]})
for cap, cost in curve.table[["value", "total_cost"]].to_numpy():
    print(f"A cap of {cap:g} tonnes a year costs {cost:,.0f}.")
figure = curve.plot()  # figure.savefig("carbon.png") keeps it
