"""The seeded problems that the benchmarks solve."""

import numpy as np
import pandas as pd

import lotwise
from lotwise.reproduction.instances import table_4_network
from lotwise.solvers.bridge.arithmetic.kernel import compile_kernel
from lotwise.solvers.bridge.templates import known_for

FILL_RATE = 0.95


def forget_compiled_models():
    """So that reading and compiling a model count in every turn, as a peer's building does."""
    compile_kernel.cache_clear()
    known_for.cache_clear()


def network(count, seed=0):
    """Retailers from the paper's Table 4, as a dict for `load`."""
    return table_4_network(count, np.random.default_rng([seed, count]))


def constrained(count):
    """The same with a fill-rate target, and a budget on stock 5% under what that target alone would hold."""
    target = {"measure": "fill_rate", "min": FILL_RATE}
    held = lotwise.solve(network(count) | {"constraints": [target]}).sites["average_stock"].sum()
    return network(count) | {"constraints": [target, {"measure": "average_stock", "over": "total", "max": 0.95 * held}]}


def reviewed(count):
    """The same, with the stock looked at every 0.05 and the warehouse's every 0.1."""
    problem = network(count)
    return problem | {
        "defaults": problem["defaults"] | {"review_period": 0.05},
        "warehouse": problem["warehouse"] | {"review_period": 0.1},
    }


def three_levels(count):
    """The same retailers, a hundred to a depot, under one warehouse."""
    problem, depots = network(count), max(count // 100, 2)
    top = problem["warehouse"]
    depot = top | {"supplied_by": "top", "order_cost": top["order_cost"] / 2, "lead_time": top["lead_time"] / 2}
    hubs = [
        top | {"name": "top", "holding_cost": top["holding_cost"] / 2},
        *(depot | {"name": f"depot {k}"} for k in range(depots)),
    ]
    sites = [site | {"supplied_by": f"depot {k % depots}"} for k, site in enumerate(problem["sites"])]
    return {"model": "network", "sites": hubs + sites, "defaults": problem["defaults"]}


def redistribution(count):
    random = np.random.default_rng(count)
    means = random.uniform(50, 300, count)
    sites = pd.DataFrame(
        {"name": np.arange(count), "demand_mean": means, "demand_sd": means * random.uniform(0.05, 0.3, count)}
    )
    costs = {
        "holding_cost": 1,
        "lost_sale_cost": 5,
        "backorder_cost": 0.2,
        "backorder_fraction": 0.5,
        "transfer_cost": 0.3,
    }
    return {"model": "redistribution", "sites": sites, "costs": costs}


def catalogue(items, stores):
    """Items that each have a network of their own, over the same stores."""
    networks = {f"item {k}": network(stores, seed=k + 1) for k in range(items)}
    return {
        "model": "two-echelon",
        "sites": pd.DataFrame([site | {"item": item} for item, each in networks.items() for site in each["sites"]]),
        "warehouse": [each["warehouse"] | {"item": item} for item, each in networks.items()],
        "defaults": networks["item 0"]["defaults"],
    }


def tied_catalogue(items, stores):
    """One budget and a space limit at each store, each tighter than the free optimum."""
    problem = catalogue(items, stores)
    free = lotwise.solve(problem).sites
    space = free.groupby("name")["max_stock"].sum()
    sites = problem["sites"].assign(
        unit_cost=problem["sites"]["holding_cost"] * 4,
        space=problem["sites"]["name"].map(space * np.random.default_rng(0).uniform(0.8, 0.95, stores)),
    )
    budget = 0.8 * float(sites["unit_cost"] @ free["average_stock"])
    constraints = [
        {"name": "budget", "measure": "average_stock", "over": "total", "weight": "unit_cost", "max": budget},
        {"name": "space", "measure": "max_stock", "over": "total", "per": "site", "max": "space"},
    ]
    return problem | {"sites": sites, "constraints": constraints}
