"""Seeded problems as planners have them, in weeks. Each has a feasible policy."""

import numpy as np

import lotwise


def _log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def planner_problem(seed, most_stores=40):
    """A warehouse and stores that differ up to a hundredfold in size. Budgets are added by `with_budget`."""
    random = np.random.default_rng([16, seed])
    count = round(_log_uniform(random, 1.6, most_stores + 0.4))
    smallest = _log_uniform(random, 0.01, 200)
    holding = _log_uniform(random, 0.002, 0.2)
    ragged = random.random() < 0.4
    reviewed = random.random() < 0.4
    sites = []
    for k in range(count):
        mean = smallest * _log_uniform(random, 1, 100)
        lead_time = _log_uniform(random, 0.15, 2)
        sites.append(
            {
                "name": f"S{k + 1}",
                "demand_mean": mean,
                "demand_sd": mean * _log_uniform(random, 0.05, 3),
                "lead_time": lead_time,
                "lead_time_sd": lead_time * random.uniform(0, 0.3) * ragged,
                "review_period": random.choice([0.5, 1, 1, 2]) * reviewed,
            }
        )
    priced, targeted = ((True, False), (True, True), (False, True))[random.integers(3)]
    defaults = {
        "order_cost": _log_uniform(random, 0.05, 60),
        "holding_cost": holding,
        "backorder_cost": holding * _log_uniform(random, 3, 60) * priced,
        "lost_sale_cost": holding * _log_uniform(random, 10, 150) * priced,
        "backorder_fraction": random.choice([0.0, 1.0, 1.0, random.random(), random.random()]),
        "pack_size": random.choice([1, 1, 6, 12]),
        "order_rule": random.choice(["batch", "batch", "up-to"]),
    }
    lead_time = _log_uniform(random, 0.5, 16)
    warehouse = {
        "order_cost": _log_uniform(random, 20, 500),
        "holding_cost": holding * random.uniform(0.4, 1.15),
        "lead_time": lead_time,
        "lead_time_sd": lead_time * random.uniform(0, 0.25) * ragged,
        "review_period": random.choice([0, 1, 2]) * reviewed,
    }
    constraints = [{"measure": "fill_rate", "min": random.choice([0.9, 0.95, 0.98, 0.99])}] if targeted else []
    return {
        "model": "two-echelon",
        "formulation": "refined",
        "sites": sites,
        "defaults": defaults,
        "warehouse": warehouse,
        "constraints": constraints,
    }


def lean_plan(problem, integer=False):
    """The best policy were stock twice as dear to hold."""
    dearer = {
        key: problem[key] | {"holding_cost": 2 * problem[key]["holding_cost"]} for key in ("defaults", "warehouse")
    }
    return lotwise.solve(problem | dearer, integer=integer)


def with_budget(problem, integer=False, witness=None):
    """The problem with a cap on stock that a known policy meets, by default its `lean_plan`."""
    witness = witness or lean_plan(problem, integer)
    stock = witness.sites["average_stock"].sum() + witness.warehouses["average_stock"].sum()
    budget = {"measure": "average_stock", "over": "total", "include_warehouse": True, "max": 1.02 * stock}
    return problem | {"constraints": [*problem["constraints"], budget]}
