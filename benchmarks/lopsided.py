"""Does each site get the service that it was promised, in lopsided networks? See docs/evidence/accuracy.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd

import lotwise

SHAPES = ("a store beside depots", "one store alone", "a hub that sells", "unequal batches", "slow movers")
_STOPPED = 0.2  # a simulated fill rate under this share of the promise


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _customers(random, low, high):
    mean = _log_uniform(random, low, high)
    variance = max(mean * random.choice([1, 1.5, 3]), (mean * random.uniform(0.1, 0.5)) ** 2)
    return {"demand_mean": mean, "demand_sd": float(np.sqrt(variance))}


def lopsided_network(seed, index):
    """Each shape comes with and without lost sales and ordering days."""
    random = np.random.default_rng([21, seed, index])
    shape = SHAPES[index % len(SHAPES)]
    rows = []
    sizes = (0.05, 1.5) if shape == "slow movers" else [(0.7, 4), (8, 80)][random.integers(2)]

    def hub(name, supplier):
        costs = {"order_cost": _log_uniform(random, 20, 300), "holding_cost": random.uniform(0.015, 0.04)}
        rows.append({"name": name, "supplied_by": supplier, "lead_time": float(random.choice([1, 2, 3]))} | costs)

    def store(name, supplier, dearest_order=10):
        costs = {"order_cost": _log_uniform(random, 1, dearest_order), "lead_time": float(random.choice([0.5, 1]))}
        rows.append({"name": name, "supplied_by": supplier} | costs | _customers(random, *sizes))

    hub("top", "")
    if shape == "a store beside depots":
        store("direct", "top")
        for depot in range(random.integers(1, 3)):
            hub(f"D{depot}", "top")
            for k in range(random.integers(1, 4)):
                store(f"S{depot}{k}", f"D{depot}")
    elif shape == "one store alone":
        if random.random() < 0.4:
            hub("depot", "top")
        store("shop", rows[-1]["name"], dearest_order=60)
    else:
        if shape == "a hub that sells":
            rows[0] |= _customers(random, *sizes)
        for k in range(random.integers(1 + (shape == "unequal batches"), 5)):
            store(f"S{k}", "top", dearest_order=400 if shape == "unequal batches" else 10)
    defaults = {
        "holding_cost": 0.05,
        "backorder_cost": 0.3,
        "lost_sale_cost": 1.0,
        "backorder_fraction": float(random.choice([0, 0.3, 1, 1])),
        "target_fill_rate": float(random.choice([0.9, 0.95, 0.98])),
        "review_period": float(random.choice([0, 1])),
        "order_rule": str(random.choice(["batch", "batch", "up-to"])),
    }
    return shape, {"model": "network", "sites": rows, "defaults": defaults}


def measure(seed, index):
    shape, problem = lopsided_network(seed, index)
    started = perf_counter()
    try:
        result = lotwise.solve(problem, integer=True)
    except lotwise.LotwiseError:
        return {"index": index, "shape": shape, "failed": True}
    seconds = perf_counter() - started
    run = lotwise.simulate(problem, result, seed=index + 1, precision=0.003)
    delivered, promised = (each.sites["fill_rate"].to_numpy() for each in (run, result))
    return {
        "index": index,
        "shape": shape,
        "failed": False,
        "misses": 100 * (delivered - promised),
        "under_target": 100 * (delivered - problem["defaults"]["target_fill_rate"]).min(),
        "stopped": bool((delivered < _STOPPED * promised).any()),
        "cost": run.total_cost,
        "cost_error": 100 * abs(result.total_cost / run.total_cost - 1),
        "by_simulation": any("come from simulation" in warning for warning in result.warnings),
        "seconds": seconds,
    }


def summary(rows):
    solved = rows[~rows["failed"]]
    misses = np.concatenate(solved["misses"].tolist())
    return pd.Series(
        {
            "networks": len(rows),
            "not solved": rows["failed"].sum(),
            "stop ordering": solved["stopped"].sum(),
            "sites": len(misses),
            "over 3 points short": (misses < -3).sum(),
            "within 1.5 points (%)": 100 * np.mean(np.abs(misses) <= 1.5),
            "furthest short (points)": misses.min(),
            "furthest under target (points)": solved["under_target"].min(),
            "cost error, median (%)": solved["cost_error"].median(),
            "cost error, worst (%)": solved["cost_error"].max(),
            "corrected by simulation (%)": 100 * solved["by_simulation"].mean(),
            "solve, median (s)": solved["seconds"].median(),
            "solve, mean (s)": solved["seconds"].mean(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--networks", type=int, default=500)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", help="a JSON file for every network's figures")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        table = pd.DataFrame(pool.map(partial(measure, arguments.seed), range(arguments.networks)))
    if arguments.out:
        table.to_json(arguments.out)
    columns = {shape: summary(rows) for shape, rows in table.groupby("shape", sort=False)} | {"all": summary(table)}
    print(pd.DataFrame(columns).astype(float).round(2).to_string())


if __name__ == "__main__":
    main()
