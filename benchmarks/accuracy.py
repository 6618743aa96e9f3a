"""How well each formulation predicts simulation, on a seeded bed of networks. See docs/evidence/accuracy.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import lotwise

import accuracy_bed
import accuracy_planning
from orange_juice import COLUMNS, sales_with_forecast
from simulation_search import policy_of, search, simulated_cost

_TWO_ECHELONS = "two-echelon"
FORMULATIONS = ("paper", "refined")


def _excess_over_search(problem, results, seed, events):
    """Each formulation's simulated cost over the cheapest policy known, all on the same fresh customers."""
    policies = [policy_of(problem, result) for result in results]
    found = [policy for k, start in enumerate(policies) for policy in search(problem, *start, (*seed, k), events)]
    costs = [simulated_cost(problem, *policy, (*seed, 9), events / 2, replications=16) for policy in policies + found]
    return np.array(costs[: len(results)]) / min(costs) - 1


def measure(arguments, fitted, index):
    family, document = accuracy_bed.network(arguments.seed, index, fitted)
    problem = lotwise.load(document)
    constrained, target = accuracy_bed.with_target(document, arguments.seed, index)
    rows, results = [], []
    for formulation in FORMULATIONS:
        free, bound = (lotwise.solve(each, formulation=formulation) for each in (problem, constrained))
        free_run, bound_run = (
            lotwise.simulate(problem, result, seed=index, precision=0.004) for result in (free, bound)
        )
        results.append(free)
        rows.append(
            {
                "network": index,
                "family": family,
                "retailers": len(problem.sites),
                "formulation": formulation,
                "cost_error": 100 * abs(free.total_cost / free_run.total_cost - 1),
                "simulated_cost": free_run.total_cost,
                # Where a target does not bind, the cheapest policy beats it by design.
                "misses": 100 * (bound_run.sites["fill_rate"] - target)[bound.constraints["binding"]].to_numpy(),
                "warned": any("refined" in warning for warning in free.warnings),
            }
        )
    if index < arguments.searched:
        for row, excess in zip(
            rows, _excess_over_search(problem, results, (arguments.seed, index), arguments.events), strict=True
        ):
            row["excess"] = 100 * excess
    return rows


def summary(rows):
    misses = np.concatenate(rows["misses"].tolist())
    return pd.Series(
        {
            "cost error, median (%)": rows["cost_error"].median(),
            "cost error, 95th percentile (%)": rows["cost_error"].quantile(0.95),
            "cost error, worst (%)": rows["cost_error"].max(),
            "fill rate off target, median (points)": np.median(np.abs(misses)),
            "sites no more than 2 points under (%)": 100 * np.mean(misses >= -2),
            "fill rate, worst (points)": misses.min(),
            "sites where the target binds": len(misses),
            "cost over the search's best, mean (%)": rows["excess"].mean(),
            "cost over the search's best, worst (%)": rows["excess"].max(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--searched", type=int, default=20, help="how many also get a search by simulation")
    parser.add_argument("--events", type=float, default=3e7, help="customers simulated in each round of a search")
    parser.add_argument("--only", nargs="+", choices=[_TWO_ECHELONS, *accuracy_planning.FAMILIES])
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for name in arguments.only or [_TWO_ECHELONS, *accuracy_planning.FAMILIES]:
        print(f"\n## {name}\n", flush=True)
        if name == _TWO_ECHELONS:
            two_echelons(arguments)
        else:
            accuracy_planning.report(name, arguments)


def two_echelons(arguments):
    fitted = lotwise.fit(sales_with_forecast(), **COLUMNS).sites
    with ProcessPoolExecutor(arguments.workers) as pool:
        measured = pool.map(partial(measure, arguments, fitted), range(arguments.networks))
        table = pd.DataFrame([{"excess": np.nan} | row for rows in measured for row in rows])
    paper, refined = (table[table["formulation"] == name].set_index("network") for name in FORMULATIONS)
    print(table.groupby("formulation").apply(summary).T.round(2).to_string())
    print("\nCost error (%) by family")
    print(table.groupby(["family", "formulation"])["cost_error"].agg(["median", "max"]).unstack().round(1).to_string())
    print(
        "\nThe refined policy costs "
        f"{100 * (1 - refined['simulated_cost'] / paper['simulated_cost']).mean():.1f}% less to run, on average."
    )
    for label, rows in (("over 5%", paper[paper["cost_error"] > 5]), ("under 3%", paper[paper["cost_error"] < 3])):
        print(f"paper warned on {rows['warned'].sum()} of the {len(rows)} networks where its cost is off by {label}.")
    print("\nWhere refined is furthest off")
    print(refined.nlargest(4, "cost_error")[["family", "retailers", "cost_error"]].round(1).to_string())
    print(refined.nlargest(4, "excess")[["family", "retailers", "excess"]].round(1).to_string())


if __name__ == "__main__":
    main()
