"""The refined formulation against simulation on trees, ordering days, correlated stores and slow movers."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import lotwise
from lotwise.formulations.models.supply_tree import INPUTS, as_sites

import accuracy_bed
from simulation_search import policy_of, search, search_in_whole_units, simulated_cost

FAMILIES = {
    "trees": accuracy_bed.tree,
    "periodic": accuracy_bed.periodic_network,
    "correlated": accuracy_bed.correlated_network,
    "poisson": accuracy_bed.poisson_network,
}
_NETWORKS, _TARGET = 40, 0.95


def _with_target(document, target):
    return document | {"constraints": [{"measure": "fill_rate", "min": target}]}


def _cost_and_service(problem, policy, seed):
    run = lotwise.simulate(problem, policy, seed=seed, formulation="paper")
    demand = np.append(problem.sites["demand_mean"], problem.hubs["demand_mean"][problem.sells("hubs")])
    return run.total_cost, np.average(run.sites["fill_rate"], weights=demand)


def _saving_on_planning_alone(document, problem, seed):
    """Alone, every site and hub meets the target for all the demand that it sees, as if never kept waiting."""
    rows = pd.concat([as_sites(problem, part) for part in ("sites", "hubs")])[["name", "production_rate", *INPUTS]]
    alone = lotwise.solve(_with_target({"model": "network", "sites": rows.reset_index(drop=True)}, _TARGET))
    cost, service = _cost_and_service(problem, alone.sites, seed)
    # The joint plan is moved to the same delivered fill rate. Its shortage costs may lift it higher still.
    steps = -0.02, min(0.004, (1 - service) / 2)
    joint = [_cost_and_service(problem, lotwise.solve(_with_target(document, service + step)), seed) for step in steps]
    costs, services = zip(*joint, strict=True)
    return 100 * (1 - np.interp(service, services, costs) / cost)


def measure(name, arguments, index):
    document, whole = FAMILIES[name](arguments.seed, index), name == "poisson"
    problem, seed = lotwise.load(document), (arguments.seed, index)
    target = [0.9, 0.95, 0.98][index % 3]
    results = [
        lotwise.solve(each, formulation="refined", integer=whole) for each in (problem, _with_target(document, target))
    ]
    runs = [lotwise.simulate(problem, result, seed=index, precision=0.004) for result in results]
    row = {
        "cost_error": 100 * (results[0].total_cost / runs[0].total_cost - 1),
        "misses": 100 * np.concatenate([run.sites["fill_rate"] - run.sites["predicted_fill_rate"] for run in runs]),
    }
    if name in ("trees", "poisson"):
        start = policy_of(problem, results[0])
        found = (
            search_in_whole_units(problem, *start, seed, 1e5)
            if whole
            else search(problem, *start, seed, arguments.events / 2)
        )
        costs = [simulated_cost(problem, *policy, (*seed, 9), arguments.events / 5, 8) for policy in (start, *found)]
        row["excess"] = 100 * (costs[0] / min(costs) - 1)
    if name == "trees":
        row["saving"] = _saving_on_planning_alone(document, problem, index)
    return row


def report(name, arguments):
    with ProcessPoolExecutor(arguments.workers) as pool:
        table = pd.DataFrame(pool.map(partial(measure, name, arguments), range(_NETWORKS)))
    misses, errors = np.concatenate(table["misses"].tolist()), table["cost_error"].abs()
    figures = {
        "cost error, median (%)": errors.median(),
        "cost error, worst (%)": errors.max(),
        "cost error, mean with its sign (%)": table["cost_error"].mean(),
        "sites within 1.5 points of their predicted fill rate (%)": 100 * np.mean(np.abs(misses) <= 1.5),
        "furthest under it (points)": misses.min(),
        "sites": len(misses),
    }
    for column, label in (("excess", "cost over the search's best"), ("saving", "saving on planning each site alone")):
        if column in table:
            figures |= {f"{label}, {how} (%)": table[column].agg(how) for how in ("mean", "min", "max")}
    print(pd.Series(figures).round(2).to_string(), flush=True)
