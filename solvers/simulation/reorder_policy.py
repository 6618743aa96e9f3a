"""Simulate (Q, r) policies on any supply tree."""

import numpy as np

from lotwise.formulations.contracts import Experiment, Observed, Ratio
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import (
    Policy,
    Problem,
    columns,
    distribution_codes,
    has_other_distribution,
    labels,
)
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.correlation import loadings
from lotwise.formulations.models.further_costs import charged_further
from lotwise.formulations.models.purchasing import standing_costs
from lotwise.formulations.models.reorder_policy import economic_quantity
from lotwise.formulations.models.supply_tree import CUSTOMERS, as_sites, parts_of
from lotwise.solvers.rules.whole_batches import whole_batch_notes
from lotwise.solvers.simulation.demand import correlated, sources_for, with_their_skew
from lotwise.solvers.simulation.opening import opening_of
from lotwise.solvers.simulation.records import INSTALLATION, NO_WAREHOUSE
from lotwise.solvers.simulation.system import REPLICATIONS, System, nodes_for, stream_keys

_CHARGED_ON = {
    "ordering": ("order_cost", "batches"),
    "holding": ("holding_cost", "stock_area"),
    "backorder": ("backorder_cost", "backlog_area"),
    "lost_sale": ("lost_sale_cost", "lost"),
}


def by_node(problem: Problem, name: str) -> np.ndarray:
    values = problem.by_node(name)
    return values if len(problem.hubs) else np.append(values, 0.0)


def of_customers(problem: Problem, tallies: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """At a hub with customers of its own, service and backlog are theirs. Each tally has a column for each node."""
    sells = np.flatnonzero(problem.sells("hubs")) + len(problem.sites)
    tallies = dict(tallies)
    for name, own in (("backlog_area", "own_area"), ("demand", "own_demand"), ("filled", "own_filled")):
        tallies[name] = tallies[name].copy()
        tallies[name][:, sells] = tallies[own][:, sells]
    return tallies


def charges(problem: Problem, tallies: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The cost of each kind. Only customers' shortages are charged for."""
    count = tallies["batches"].shape[-1]  # the simulator has an idle node where there is no hub
    sells = np.append(problem.selling, False)[:count]
    costs = {
        kind: tallies[tally] * by_node(problem, price)[:count] * (sells if price in CUSTOMERS else 1.0)
        for kind, (price, tally) in _CHARGED_ON.items()
        if price in problem.schema.site_fields
    }
    demand, filled, lost = (tallies[name][..., : len(problem.parent)] for name in ("demand", "filled", "lost"))
    for kind, cost in charged_further(problem, demand, demand - filled, lost).items():
        costs[kind] = np.zeros(tallies["batches"].shape)
        costs[kind][..., : cost.shape[-1]] = cost
    return costs


def observed(
    problem: Problem, tallies: dict[str, np.ndarray], horizon: float, costs: dict[str, np.ndarray] | None = None
) -> Observed:
    """Costs and measures from a system's tallies. `costs` replaces the usual charges, as [replication, node]."""
    count = len(problem.sites)
    waits = tallies["backlog_area"], tallies["demand"] - tallies["lost"]
    tallies = of_customers(problem, tallies)
    costs = charges(problem, tallies) if costs is None else costs
    for kind, each in standing_costs(problem).items():
        costs[kind] = np.zeros(tallies["batches"].shape)
        costs[kind][:, : len(each)] = each
    ratios: dict[str, Ratio] = {
        "fill_rate": (tallies["filled"], tallies["demand"]),
        "average_stock": (tallies["stock_area"], 1.0),
        "backorders": (tallies["backlog_area"], 1.0),
        "lost_sales": (tallies["lost"], 1.0),
        "order_rate": (tallies["batches"], 1.0),
        "cost": (np.sum(list(costs.values()), axis=0), 1.0),
    }
    measures: dict[tuple[str, str], Ratio] = {}
    for part, rows in [("sites", np.s_[:, :count]), ("hubs", np.s_[:, count:])][: len(parts_of(problem))]:
        measures |= {
            (part, name): (top[rows], np.broadcast_to(bottom, top.shape)[rows])
            for name, (top, bottom) in ratios.items()
        }
    if len(problem.hubs):  # by Little's law
        measures["hubs", "delay"] = waits[0][:, count:], waits[1][:, count:]
    return Observed(
        {kind: cost.sum(axis=1) for kind, cost in costs.items()}, measures, tallies["customers"].sum() * horizon
    )


def experiment_on(system: System, problem: Problem) -> Experiment:
    pace = REPLICATIONS * system.event_rate
    return Experiment(
        lambda horizon, seed: observed(problem, system.replicate(horizon, seed), horizon),
        shortest=system.pipeline + system.cycle if system.opening else max(20 * system.cycle, 2 * system.warm_up),
        pace=pace,
        overhead=pace * system.warm_up,
        notes=system.notes,
    )


def system_for(problem: Problem, policy: Policy, stock: Stock | None = None) -> System:
    nodes = nodes_for(problem, policy)
    for term in ("pack", "minimum"):  # a batch is run as the model prices it
        nodes[term] *= nodes["up_to"]
    D, S, A, h = (by_node(problem, name) for name in ("demand_mean", "demand_sd", "order_cost", "holding_cost"))
    selling = np.flatnonzero(D > 0)
    stuck = (nodes["waiting_share"] == 0) & (nodes["point"] < -1e-7 * nodes["quantity"]) & (nodes["is_hub"] == 0)
    if stuck.any():
        names = some(labels(problem.sites[stuck[: len(problem.sites)]]))
        raise InputError(f"With no backorders, the position at {names} never falls to a reorder point below 0.")
    usual_order = np.sqrt(2 * (A * D)[selling] / h[selling])
    if not usual_order.all():
        nominal = np.concatenate([economic_quantity(as_sites(problem, part)) for part in parts_of(problem)])
        usual_order = np.where(usual_order > 0, usual_order, nominal[selling])
    sources = sources_for(D[selling], S[selling] ** 2, usual_order)
    time = (problem.by_node("lead_time") + problem.by_node("review_period"))[selling]
    if (own := has_other_distribution(problem)[selling] & (time > 0) & (sources["fixed_gap"] == 0)).any():
        codes = np.concatenate([distribution_codes(problem.table(part)) for part in parts_of(problem)])[selling]
        sources[own] = with_their_skew(sources[own], D[selling][own], S[selling][own], time[own], codes[own])
    sources["first_site"] = sources["last_site"] = selling
    sources, reached = correlated(sources, nodes, S[selling], np.concatenate(list(loadings(problem).values()))[selling])
    system = System(nodes, sources, stream_keys(problem), D, INSTALLATION if len(problem.hubs) else NO_WAREHOUSE)
    system.opening = opening_of(stock, len(nodes))
    if reached < 0.95:
        system.notes = (
            f"Sites differ so much in variability that the run has only {reached:.0%} of the covariance that "
            "`correlation` asks for.",
        )
    # A line starts idle, and its queue of runs settles more slowly the nearer it is to full load.
    for part in parts_of(problem):
        if np.isinf(rate := problem.given(part, "production_rate", np.inf)).all():
            continue
        flow, sd = columns(as_sites(problem, part), "demand_mean", "demand_sd")
        spare = rate - flow
        system.settling = max(system.settling, float((4 * (sd / spare) ** 2).max()))
    return system


def experiment(problem: Problem, policy: Policy, stock: Stock | None = None) -> Experiment:
    system = system_for(problem, policy, stock)
    system.notes += () if stock else whole_batch_notes(problem, policy)
    return experiment_on(system, problem)
