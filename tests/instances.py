"""Seeded random problems, as dicts."""

import copy

import numpy as np

from lotwise.reproduction.instances import table_4_network

# The powers of (quantity, time, money) in each input's unit.
DIMENSIONS = {
    "demand_mean": (1, -1, 0), "demand_sd": (1, -0.5, 0), "production_rate": (1, -1, 0), "lead_time": (0, 1, 0),
    "order_cost": (0, 0, 1), "holding_cost": (-1, -1, 1), "backorder_cost": (-1, -1, 1), "lost_sale_cost": (-1, 0, 1),
}  # fmt: skip


def in_units(problem, quantity, time, money):
    """The same problem with every quantity, time and sum of money multiplied. Its cost rate gains money/time."""
    problem = copy.deepcopy(problem)
    for row in [*problem["sites"], problem.get("warehouse", {}), problem.get("defaults", {})]:
        for name in row.keys() & DIMENSIONS.keys():
            row[name] *= float(np.prod(np.array([quantity, time, money], dtype=float) ** DIMENSIONS[name]))
    return problem


def spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def wild_site(random, name, steadiness):
    demand = spread(random, 3, 3e4)
    holding = spread(random, 0.05, 50)
    variation = random.choice([0.0, 1e-9, 1e-5]) if random.random() < steadiness else spread(random, 0.005, 1.5)
    return {
        "name": name,
        "demand_mean": demand,
        "demand_sd": float(variation * demand),
        "lead_time": 0.0 if random.random() < 0.12 else spread(random, 1 / 8760, 2),
        "order_cost": spread(random, 1, 500),
        "holding_cost": holding,
        "backorder_cost": holding * spread(random, 0.2, 200),
        "lost_sale_cost": holding * spread(random, 0.02, 30),
        "backorder_fraction": float(random.choice([0.0, 1.0, random.random()])),
    }


def network(seed):
    """One in four comes from the paper's ranges; the others from far beyond, in units from 1e-3 to 1e8."""
    random = np.random.default_rng([1, seed])
    count = int(random.choice([1, 1, 2, 3, 5, 12]))
    if seed % 4 == 0:
        return table_4_network(count, random, float(random.choice([0.0, 0.5, 1.0])))
    steadiness = random.choice([0.0, 0.0, 0.3, 1.0])
    warehouse = {
        "order_cost": spread(random, 5, 2000),
        "holding_cost": spread(random, 0.02, 10),
        "lead_time": 0.0 if random.random() < 0.1 else spread(random, 1 / 8760, 2),
    }
    sites = [wild_site(random, f"R{k}", steadiness) for k in range(count)]
    problem = {"model": "two-echelon", "sites": sites, "warehouse": warehouse}
    return in_units(problem, spread(random, 1e-4, 1e5), float(random.choice([1, 52, 365, 8760])), 1.0)


def production(seed):
    random = np.random.default_rng([2, seed])
    sites = [wild_site(random, f"P{k}", 0.15) for k in range(random.choice([1, 1, 3]))]
    for site in sites:
        site["production_rate"] = site["demand_mean"] * (1 + spread(random, 0.05, 50))
    return {"model": "production", "sites": sites}


def redistribution(seed):
    random = np.random.default_rng([3, seed])
    count, size = int(random.choice([1, 2, 3, 8, 30])), spread(random, 1e-2, 1e6)
    means = size * random.uniform(0.2, 5, count)
    variations = [0.0 if random.random() < 0.05 else spread(random, 0.01, 0.8) for _ in means]
    holding = spread(random, 0.01, 100)
    return {
        "model": "redistribution",
        "sites": [
            {"name": f"S{k}", "demand_mean": m, "demand_sd": m * variations[k]} for k, m in enumerate(means.tolist())
        ],
        "costs": {
            "holding_cost": holding,
            "lost_sale_cost": holding * spread(random, 0.3, 100),
            "backorder_cost": holding * spread(random, 0.1, 10),
            "backorder_fraction": float(random.choice([0.0, 1.0, random.random()])),
            "transfer_cost": holding * spread(random, 0.01, 3),
            "correlation": float(random.choice([0.0, random.uniform(-1 / max(count - 1, 1), 1)])),
        },
    }


def service_level(seed):
    random = np.random.default_rng([4, seed])
    demand, lead_time, late = spread(random, 5, 1e6), spread(random, 0.3, 12), random.uniform(0, 0.7)
    shares = random.dirichlet(np.full(random.choice([1, 2, 3, 8]), 3.0)).tolist()
    return {
        "model": "service-level",
        "sites": [
            {
                "name": f"B{k}",
                "demand_share": share,
                "order_quantity": demand * share * spread(random, 0.5, 4),
                "lead_time": spread(random, 0.05, 3),
                "planned_fill_rate": random.uniform(0.8, 0.995),
                "holding_cost": spread(random, 0.7, 5),
            }
            for k, share in enumerate(shares)
        ],
        "warehouse": {
            "demand_mean": demand,
            "demand_sd": demand * spread(random, 0.02, 1),
            "order_quantity": demand * spread(random, 1, 8),
            "lead_time": lead_time,
            "planned_fill_rate": random.uniform(0.8, 0.99),
            "late_probability": late,
            "mean_late_by": lead_time * spread(random, 0.02, 0.6),
            "early_probability": random.uniform(0, 1 - late),
            "mean_early_by": lead_time * spread(random, 0.02, 0.6),
        },
    }
