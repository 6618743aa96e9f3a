"""The seeded networks on which the formulations' predictions are measured against simulation."""

import numpy as np

import lotwise
from lotwise.reproduction.instances import table_4_network

FAMILIES = ("paper's ranges", "low variability", "high variability", "variable lead times", "fitted from sales")


def _from_sales(fitted, count, random):
    """Stores of one item of a weekly history, with costs and lead times drawn in weeks."""
    stores = fitted[fitted["item"] == random.choice(fitted["item"].unique())]
    stores = stores.iloc[random.permutation(len(stores))[:count]]
    holding = random.uniform(0.01, 0.03)
    sites = [
        {
            "name": store.name,
            "demand_mean": store.demand_mean,
            "demand_sd": store.demand_sd,
            "lead_time": random.uniform(0.3, 1.5),
            "order_cost": random.uniform(5, 40),
            "holding_cost": holding * random.uniform(1, 1.5),
            "backorder_cost": holding * random.uniform(5, 30),
            "lost_sale_cost": random.uniform(0.3, 1.0),
        }
        for store in stores.itertuples()
    ]
    warehouse = {
        "order_cost": random.uniform(50, 300),
        "holding_cost": holding * random.uniform(0.4, 0.8),
        "lead_time": random.uniform(1, 4),
    }
    return {"model": "two-echelon", "sites": sites, "warehouse": warehouse, "defaults": {}}


def network(seed, index, fitted=None):
    """A family's name and a problem. Without a `fitted` sites table, the last family is left out."""
    random = np.random.default_rng([seed, index])
    family = FAMILIES[index % (len(FAMILIES) - (fitted is None))]
    count = round(float(np.exp(random.uniform(np.log(1.6), np.log(50.4)))))
    problem = _from_sales(fitted, count, random) if family == "fitted from sales" else table_4_network(count, random)
    problem["defaults"]["backorder_fraction"] = float(random.choice([0.0, 1.0, random.random(), random.random()]))
    for site in problem["sites"]:
        if family == "low variability":  # Poisson, up to a few times its variance
            site["demand_mean"] *= random.uniform(1, 8)
            site["demand_sd"] = float(np.sqrt(site["demand_mean"] * random.uniform(1, 4)))
        elif family == "high variability":
            site["demand_sd"] = site["demand_mean"] * random.uniform(0.6, 1.3)
    if family == "variable lead times":
        for row in [*problem["sites"], problem["warehouse"]]:
            row["lead_time_sd"] = row["lead_time"] * random.uniform(0.1, 0.5)
    return family, problem


def with_target(problem, seed, index):
    """The problem under a fill-rate target from 90% to 99%, and that target."""
    target = float(np.random.default_rng([seed, index, 1]).choice([0.9, 0.95, 0.98, 0.99]))
    return lotwise.load(problem | {"constraints": [{"measure": "fill_rate", "min": target}]}), target


def _weekly_store(name, random, low=5, high=400):
    mean = float(np.exp(random.uniform(np.log(low), np.log(high))))
    return {
        "name": name,
        "demand_mean": mean,
        "demand_sd": max(mean * random.uniform(0.2, 0.9), np.sqrt(mean)),
        "lead_time": random.uniform(0.3, 2),
        "order_cost": float(np.exp(random.uniform(np.log(0.3), np.log(40)))),
        "holding_cost": random.uniform(0.02, 0.04),
        "backorder_cost": random.uniform(0.15, 0.8),
        "lost_sale_cost": random.uniform(0.3, 1.0),
    }


def _weekly_network(random, count, **store):
    warehouse = {
        "order_cost": random.uniform(30, 300),
        "holding_cost": random.uniform(0.008, 0.02),
        "lead_time": random.uniform(1, 4),
    }
    defaults = {"backorder_fraction": float(random.choice([0.0, 1.0, random.random(), random.random()]))}
    sites = [_weekly_store(f"S{k + 1}", random, **store) for k in range(count)]
    return {"model": "two-echelon", "sites": sites, "warehouse": warehouse, "defaults": defaults}


def periodic_network(seed, index):
    """Reviews that differ by site, either order rule, and a warehouse two times in three."""
    random = np.random.default_rng([seed, index, 2])
    problem = _weekly_network(random, int(random.integers(3, 25)))
    rule = str(random.choice(["batch", "up-to"]))
    for row in [*problem["sites"], problem["warehouse"]]:
        row |= {"review_period": float(random.choice([0.5, 1, 1, 2])), "order_rule": rule}
    if index % 3 == 0:
        problem = {"model": "single-site", "sites": problem["sites"], "defaults": problem["defaults"]}
    return problem


def correlated_network(seed, index):
    random = np.random.default_rng([seed, index, 3])
    problem = _weekly_network(random, int(random.integers(4, 30)), low=30)
    problem["defaults"] |= {"correlation": random.uniform(0.1, 0.6), "review_period": index % 2}
    problem["warehouse"]["review_period"] = index % 2
    return problem


def poisson_network(seed, index):
    random = np.random.default_rng([seed, index, 4])
    problem = _weekly_network(random, int(random.integers(2, 7)), low=0.05, high=3)
    for site in problem["sites"]:
        site |= {"demand_sd": np.sqrt(site["demand_mean"]), "order_cost": site["order_cost"] / 40}
    problem["warehouse"]["order_cost"] /= 100
    return problem


def tree(seed, index):
    """Three levels, or four at every other index. A third of the tops produce, and some depots sell."""
    random, rows = np.random.default_rng([seed, index, 5]), []

    def add(name, supplier, levels_below):
        if not levels_below:
            rows.append(_weekly_store(name, random, low=30) | {"supplied_by": supplier})
            return rows[-1]["demand_mean"]
        own = _weekly_store(name, random, low=30) if levels_below == 1 and random.random() < 0.25 else {"name": name}
        row = own | {
            "supplied_by": supplier,
            "order_cost": random.uniform(20, 80) * levels_below**1.5,
            "holding_cost": random.uniform(0.012, 0.02) / levels_below**0.5,
            "lead_time": random.uniform(0.5, 2.5),
        }
        rows.append(row)
        below = range(random.integers(2, 7 if levels_below == 1 else 4))
        demand = own.get("demand_mean", 0) + sum(add(f"{name}.{k + 1}", name, levels_below - 1) for k in below)
        if not supplier and index % 3 == 0:
            row["production_rate"] = demand * random.uniform(1.5, 4)
        return demand

    add("top", "", 2 + index % 2)
    beta = float(random.choice([0.0, 1.0, random.random(), random.random()]))
    return {"model": "network", "sites": rows, "defaults": {"backorder_fraction": beta}}
