"""One target over a whole catalogue: beside an older release and a plain NumPy enumeration, and as it grows."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.stats import poisson

import lotwise

TARGET = 0.95
_DEFAULTS = {"name": "depot", "order_cost": 5, "backorder_cost": 0, "lost_sale_cost": 0, "backorder_fraction": 1}
_AS_CONSTRAINTS = [
    {"measure": "fill_rate", "over": "mean", "weight": "demand_mean", "min": TARGET},
    {"measure": "reorder_point", "min": -1},
]
_IN_A_PROCESS = """
import json, sys, time, lotwise
problem = json.load(open(sys.argv[1]))
lotwise.solve(problem | {"sites": problem["sites"][:12]}, integer=True)
started = time.perf_counter()
result = lotwise.solve(problem, integer=True)
print(json.dumps({"seconds": time.perf_counter() - started, "cost": result.total_cost, "status": result.status}))
"""


def slow_movers(count, seed=0, lumpy=True):
    random = np.random.default_rng(seed)
    mean, cost = random.lognormal(-0.5, 1, count), random.lognormal(3, 1.2, count)
    sites = {
        "item": np.arange(count).astype(str),
        "name": "depot",
        "demand_mean": mean,
        "demand_sd": np.sqrt(mean * (random.uniform(1, 6, count) if lumpy else 1)),
        "lead_time": random.integers(1, 7, count),
        "holding_cost": cost * 0.25 / 12,
    }
    return {
        "formulation": "refined",
        "sites": pd.DataFrame(sites),
        "defaults": _DEFAULTS,
        "constraints": _AS_CONSTRAINTS,
    }


def by_enumeration(sites, most_point=60, most_quantity=60):
    """Poisson demand: every (r, Q) of every item at once, and a bisection on the price of a miss."""
    demand, holding = (sites[name].to_numpy()[:, None, None] for name in ("demand_mean", "holding_cost"))
    positions = np.arange(most_point + most_quantity + 2)
    met = poisson.cdf(positions - 1, demand[:, 0] * sites["lead_time"].to_numpy()[:, None])
    met_sums, stock_sums = (np.pad(np.cumsum(each, axis=1), ((0, 0), (1, 0))) for each in (met, np.cumsum(met, axis=1)))
    lowest = np.arange(most_point + 2)[:, None]
    quantity = np.arange(1, most_quantity + 1)
    fill_rate, stock = ((sums[:, lowest + quantity] - sums[:, lowest]) / quantity for sums in (met_sums, stock_sums))
    cost = (_DEFAULTS["order_cost"] * demand / quantity + holding * stock).reshape(len(sites), -1)
    served = (demand * fill_rate).reshape(len(sites), -1)
    items = np.arange(len(sites))
    low = 1e-2
    high = 1e5
    for _ in range(20):
        price = np.sqrt(low * high)
        enough = served[items, (cost - price * served).argmin(axis=1)].sum() >= TARGET * demand.sum()
        low, high = (low, price) if enough else (price, high)
    return cost[items, (cost - high * served).argmin(axis=1)].sum()


def in_a_process(problem, python):
    """Compiled code is loaded before the clock starts."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "problem.json").write_text(
            json.dumps(problem | {"sites": problem["sites"].to_dict("records")})
        )
        return json.loads(
            subprocess.run([python, "-c", _IN_A_PROCESS, path], capture_output=True, check=True).stdout.splitlines()[-1]
        )


def timed(job):
    started = perf_counter()
    return job(), perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000, 10_000, 100_000])
    given = parser.parse_args()
    lumpy, plain = slow_movers(5000), slow_movers(5000, lumpy=False)
    print("5,000 lumpy items", in_a_process(lumpy, sys.executable), flush=True)
    print("5,000 Poisson items", in_a_process(plain, sys.executable))
    print(
        "  by enumeration: cost {:.1f} in {:.1f} s".format(*timed(lambda: by_enumeration(plain["sites"]))), flush=True
    )
    each = lumpy | {"constraints": [{"measure": "fill_rate", "min": TARGET}]}
    print("5,000 lumpy items, a target for each", in_a_process(each, sys.executable))
    lotwise.solve(slow_movers(12), integer=True)
    _, seconds = timed(lambda: lotwise.sweep(lumpy | {"constraints": []}, "fill_rate=0.9:0.99:10", integer=True))
    print(f"A curve of ten points: {seconds:.1f} s")
    for count in given.sizes:
        result, seconds = timed(lambda count=count: lotwise.solve(slow_movers(count), integer=True))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{count:,} lumpy items: {seconds:.1f} s, gap {result.gap:.1e}, peak so far {peak:.1f} GB", flush=True)


if __name__ == "__main__":
    main()
