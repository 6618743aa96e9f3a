"""Simulate a centre whose supplier runs late or early, and its branches."""

from dataclasses import replace

import numpy as np

from lotwise.formulations.contracts import Experiment, Observed
from lotwise.formulations.inputs.problem import Policy, Problem, columns
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.service_level import branches_with_demand, chooses_quantities, usual_quantities
from lotwise.solvers.simulation.demand import sources_for
from lotwise.solvers.simulation.opening import opening_of
from lotwise.solvers.simulation.records import INSTALLATION
from lotwise.solvers.simulation.reorder_policy import experiment_on, observed
from lotwise.solvers.simulation.system import System, nodes_for, stream_keys


def _sources(problem: Problem) -> np.ndarray:
    """A stream for each branch and one that they split by their shares.

    Giving the branches' own streams a variance equal to their mean demand, and the shared one the rest, matches
    both the centre's σ and the branches' (22). A centre steadier than Poisson leaves nothing to share.
    """
    branches = branches_with_demand(problem)
    (D, S), Q = columns(branches, "demand_mean", "demand_sd"), usual_quantities(branches)
    mean, sd = (column[0] for column in columns(problem.hubs, "demand_mean", "demand_sd"))
    if sd * sd <= mean * (1 + 1e-9) or len(D) == 1:
        return sources_for(D, S * S, Q)
    own = mean / sd**2
    sources = sources_for(
        np.append(D * own, mean * (1 - own)), np.append(D, sd * sd - mean), np.append(Q, (Q * mean / D).min())
    )
    sources["first_site"][-1], sources["last_site"][-1] = 0, len(D) - 1
    return sources


def system_for(problem: Problem, policy: Policy, stock: Stock | None = None) -> System:
    nodes, hub = nodes_for(problem, policy), problem.hubs
    for name in ("late", "early"):
        nodes[name][-1], nodes[f"{name}_by"][-1] = hub[f"{name}_probability"].iat[0], hub[f"mean_{name}_by"].iat[0]
    return System(
        nodes,
        _sources(problem),
        stream_keys(problem),
        branches_with_demand(problem)["demand_mean"].to_numpy(),
        INSTALLATION,
        opening=opening_of(stock, len(nodes)),
    )


def experiment(problem: Problem, policy: Policy, stock: Stock | None = None) -> Experiment:
    system = system_for(problem, policy, stock)
    nodes = system.nodes
    holding = np.append(problem.sites["holding_cost"], problem.hubs["holding_cost"])

    def observe(horizon: float, seed: tuple[int, ...]) -> Observed:
        tallies = system.replicate(horizon, seed)
        if chooses_quantities(problem):
            net_stock = tallies["stock_area"] - tallies["backlog_area"]
            costs = {"ordering": problem.by_node("order_cost") * tallies["batches"], "holding": holding * net_stock}
            return observed(problem, tallies, horizon, costs)
        # The model charges for safety stock, which in a run is the mean net stock beyond half an order.
        safety_stock = tallies["stock_area"] - tallies["backlog_area"] - nodes["quantity"] / 2
        return observed(problem, tallies, horizon, {"holding": holding * safety_stock})

    return replace(
        experiment_on(system, problem), observe=observe, smallest_cost=float(holding @ nodes["quantity"] / 2)
    )
