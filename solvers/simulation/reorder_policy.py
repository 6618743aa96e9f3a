"""Simulate (Q, r) policies, at sites on their own or under a warehouse."""

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import Policy, Problem, columns, labels
from lotwise.solvers.simulation.demand import sources_for
from lotwise.solvers.simulation.experiment import Experiment, Observed, Ratio
from lotwise.solvers.simulation.records import INSTALLATION, NO_WAREHOUSE
from lotwise.solvers.simulation.system import REPLICATIONS, System, nodes_for, stream_keys

_CHARGED_ON = {
    "ordering": ("order_cost", "batches"),
    "holding": ("holding_cost", "stock_area"),
    "backorder": ("backorder_cost", "backlog_area"),
    "lost_sale": ("lost_sale_cost", "lost"),
}


def with_policy(problem: Problem, policy: Policy) -> tuple[pd.DataFrame, pd.DataFrame]:
    return problem.sites.assign(**policy["sites"]), problem.hubs.assign(**policy.get("hubs", {}))


def observed(
    problem: Problem, tallies: dict[str, np.ndarray], horizon: float, costs: dict[str, np.ndarray] | None = None
) -> Observed:
    """Costs and measures from a system's tallies. `costs` replaces the usual charges, as [replication, node]."""
    if costs is None:
        costs = {}
        for kind, (price, tally) in _CHARGED_ON.items():
            if price in problem.sites:
                at_hub = problem.hubs[price].iat[0] if price in problem.schema.hub_fields and len(problem.hubs) else 0.0
                costs[kind] = (
                    tallies[tally]
                    * np.append(problem.sites[price], at_hub)
                    * np.append(np.ones(len(problem.sites)), len(problem.hubs))
                )
    ratios: dict[str, Ratio] = {
        "fill_rate": (tallies["filled"], tallies["demand"]),
        "average_stock": (tallies["stock_area"], 1.0),
        "backorders": (tallies["backlog_area"], 1.0),
        "lost_sales": (tallies["lost"], 1.0),
        "order_rate": (tallies["batches"], 1.0),
        "cost": (np.sum(list(costs.values()), axis=0), 1.0),
    }
    measures: dict[tuple[str, str], Ratio] = {}
    for part, rows in [("sites", np.s_[:, :-1]), ("hubs", np.s_[:, -1:])][: 1 + len(problem.hubs)]:
        measures |= {
            (part, name): (top[rows], np.broadcast_to(bottom, top.shape)[rows])
            for name, (top, bottom) in ratios.items()
        }
    if len(problem.hubs):  # by Little's law
        measures["hubs", "delay"] = tallies["backlog_area"][:, -1:], tallies["demand"][:, -1:]
    return Observed(
        {kind: cost.sum(axis=1) for kind, cost in costs.items()}, measures, tallies["customers"].sum() * horizon
    )


def experiment_on(system: System, problem: Problem) -> Experiment:
    pace = REPLICATIONS * system.event_rate
    return Experiment(
        lambda horizon, seed: observed(problem, system.replicate(horizon, seed), horizon),
        shortest=max(20 * system.cycle, 2 * system.warm_up),
        pace=pace,
        overhead=pace * system.warm_up,
    )


def system_for(problem: Problem, policy: Policy) -> System:
    sites, hub = with_policy(problem, policy)
    D, S, A, h, beta, r, Q = columns(
        sites,
        "demand_mean",
        "demand_sd",
        "order_cost",
        "holding_cost",
        "backorder_fraction",
        "reorder_point",
        "order_quantity",
    )
    if (stuck := (beta == 0) & (r < -1e-7 * Q)).any():
        raise InputError(
            f"With no backorders, the position at {some(labels(sites[stuck]))} never falls to a reorder point below 0."
        )
    sources = sources_for(D, S * S, np.sqrt(2 * A * D / h))
    return System(nodes_for(sites, hub), sources, stream_keys(sites), D, INSTALLATION if len(hub) else NO_WAREHOUSE)


def experiment(problem: Problem, policy: Policy) -> Experiment:
    return experiment_on(system_for(problem, policy), problem)
