"""Another objective: the best fill rate that every store can have for 10% more than the least cost."""

import tomllib

import pyomo.environ as pyo

import lotwise

problem = lotwise.load(tomllib.loads(lotwise.example("two-echelon")))
least_cost = lotwise.solve(problem).total_cost

model = lotwise.build_model(problem)
model.worst = pyo.Var(bounds=(0, 1), initialize=0.75)
model.everyone = pyo.Constraint(model.sites, rule=lambda m, site: m.fill_rate[site] >= m.worst)
model.spending = pyo.Constraint(expr=model.total_cost <= 1.1 * least_cost)
model.objective.deactivate()
model.service = pyo.Objective(expr=model.worst, sense=pyo.maximize)

result = lotwise.solve(model)
print(f"Every store can have {result.objective:.1%} at a cost of {result.total_cost:.2f}.")
