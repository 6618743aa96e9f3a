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
