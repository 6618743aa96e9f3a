"""Solve seeded problems as planners have them, and count what fails or is slow. See docs/evidence/speed.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np
import pandas as pd

import lotwise

from planner_problems import planner_problem, with_budget

_SIZES = [0, 4, 8, 16, 40]


def _timed(problem, integer):
    started = perf_counter()
    try:
        status = lotwise.solve(problem, integer=integer).status
    except lotwise.LotwiseError as error:
        status = error.status
    return status, perf_counter() - started


def measure(seed):
    """Every fourth has a budget, and every fifth is in whole units. Some are also given a real conflict."""
    problem, integer = planner_problem(seed), seed % 5 == 0
    row = {"seed": seed, "stores": len(problem["sites"]), "integer": integer}
    try:
        row["status"], row["seconds"] = _timed(with_budget(problem, integer) if seed % 4 == 0 else problem, integer)
    except lotwise.LotwiseError as error:
        return row | {"status": error.status}
    if seed % 10 == 1 and problem["constraints"]:
        sites = lotwise.solve(problem).sites
        tight = {
            "measure": "average_stock",
            "over": "total",
            "include_warehouse": True,
            "max": 1e-3 * sites["average_stock"].sum(),
        }
        row["conflict"], seconds = _timed(problem | {"constraints": [*problem["constraints"], tight]}, False)
        row["diagnosis over solve"] = seconds / row["seconds"]
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for seed in (0, 1):  # compile before anything is timed
        lotwise.solve(planner_problem(seed, 3), integer=True, time_limit=60)
    with ProcessPoolExecutor(arguments.workers) as pool:
        table = pd.DataFrame(pool.map(measure, range(arguments.first, arguments.first + arguments.count), chunksize=4))
    groups = table.groupby(["integer", pd.cut(table["stores"], _SIZES)], observed=True)["seconds"]
    table["times the median"] = table["seconds"] / groups.transform("median")
    print(table.groupby(["integer", "status"]).size().to_string())
    print(groups.agg(["size", "median", "max"]).round(2).to_string())
    print(f"\nOver 20 times the median: {np.sum(table['times the median'] > 20)}")
    print(table.nlargest(6, "times the median").round(1).to_string(index=False))
    print(
        table[~table["status"].isin(["optimal", "feasible"]) | (~table["integer"] & (table["status"] != "optimal"))]
        .round(1)
        .to_string(index=False)
    )
    if "conflict" in table:
        print(table.groupby("conflict")["diagnosis over solve"].agg(["size", "median", "max"]).round(1).to_string())


if __name__ == "__main__":
    main()
