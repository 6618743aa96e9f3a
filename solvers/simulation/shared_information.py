"""Simulate a warehouse that orders by marginal savings, echelon stock or installation stock."""

import math
from dataclasses import replace

import numpy as np

from lotwise.formulations.contracts import Experiment
from lotwise.formulations.inputs.problem import Policy, Problem, columns
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.shared_information import is_steady
from lotwise.solvers.simulation.demand import sources_for
from lotwise.solvers.simulation.indicator import tabulate
from lotwise.solvers.simulation.records import ECHELON, INSTALLATION, MARGINAL_SAVINGS, NO_WAREHOUSE
from lotwise.solvers.simulation.reorder_policy import experiment_on, observed
from lotwise.solvers.simulation.system import System, nodes_for, stream_keys

_GRID = 9  # points in each round of the search for a reorder point


def system_for(problem: Problem, points: np.ndarray, rule: int, hub_point: float = 0.0) -> System:
    hub_policy = {"reorder_point": np.array([hub_point])} if len(problem.hubs) else {}
    nodes = nodes_for(problem, {"sites": {"reorder_point": points}, "hubs": hub_policy})
    D, Q = columns(problem.sites, "demand_mean", "order_quantity")
    steady = is_steady(problem)
    system = System(nodes, sources_for(D, D * ~steady, Q * steady), stream_keys(problem), D, rule)
    if rule == MARGINAL_SAVINGS:
        system.tables = tabulate(problem, points)
    # The same for every rule and reorder point, so that all are measured over the same stretch of demand.
    system.settling = float(2 * system.nodes["quantity"].sum() / D.sum() - 2 * max(-hub_point, 0.0) / D.sum())
    return system


def experiment_with(problem: Problem, points: np.ndarray, rule: int, hub_point: float = 0.0) -> Experiment:
    plain = experiment_on(system := system_for(problem, points, rule, hub_point), problem)
    if (tables := system.tables) is None:
        return plain
    # An event costs an indicator, unless there are so few states that most are remembered.
    queue = (tables.batch + system.rates.sum() * system.nodes["lead"][-1]) / tables.block
    work = 3 + tables.weights.size * (queue + 20) * (tables.worth.shape[2] + 10) / 500 * (
        np.log(tables.quantities).sum() > 11
    )
    return replace(plain, pace=plain.pace * work, overhead=plain.overhead * work)


def experiment(problem: Problem, policy: Policy, _: Stock | None = None) -> Experiment:
    """Under the rule, unless the policy gives the warehouse a reorder point for its own stock."""
    points = policy["sites"]["reorder_point"]
    if "hubs" in policy:
        return experiment_with(problem, points, INSTALLATION, policy["hubs"]["reorder_point"][0])
    return experiment_with(problem, points, MARGINAL_SAVINGS if len(problem.hubs) else NO_WAREHOUSE)


def best_reorder_point(problem: Problem, points: np.ndarray, rule: int, seed: int, cycles: float) -> float:
    """The cheapest point for the installation-stock or echelon-stock rule, on common random numbers.

    A grid over every sensible point is narrowed round its best, with longer runs as the differences shrink.
    """
    D, Q = columns(problem.sites, "demand_mean", "order_quantity")
    batch, lead = (column[0] for column in columns(problem.hubs, "order_quantity", "lead_time"))
    step = 1 if rule == ECHELON else math.gcd(int(batch), *map(int, Q))
    centre = (points + Q / 2).sum() if rule == ECHELON else 0.0
    low = math.floor((centre - batch - Q.sum()) / step)
    high = math.ceil((centre + D.sum() * lead + 6 * math.sqrt(D.sum() * lead) + Q.sum()) / step)
    while True:
        grid = np.unique(np.linspace(low, high, _GRID).round())
        last = len(grid) == high - low + 1
        costs = []
        for candidate in grid:
            system = system_for(problem, points, rule, candidate * step)
            horizon = system.cycle * cycles / (4 if last or high - low < batch / 4 / step else 16)
            costs.append(observed(problem, system.replicate(horizon, (seed, 2), count=4), horizon).total.mean())
        best = int(np.argmin(costs))
        if last:
            return float(grid[best] * step)
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
