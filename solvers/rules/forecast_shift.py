"""Move reorder points with a forecast, over the time that each site's order must cover."""

import numpy as np

from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.refined.data import pulses
from lotwise.formulations.models.supply_tree import tables_of


def windows(problem: Problem) -> np.ndarray:
    """For each node, its lead time and review period. A hub has already seen this round's orders."""
    pulse = np.append(np.zeros(len(problem.sites)), pulses(problem, tables_of(problem))[0] if len(problem.hubs) else [])
    return problem.by_node("lead_time") + np.maximum(problem.by_node("review_period") - pulse, 0.0)


def total_until(rates: np.ndarray, times: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The sum of each node's column of `rates`, which is [period, node], up to its time. Past their end they are 0."""
    if not len(rates):
        return np.zeros(len(nodes))
    whole = np.minimum(times, len(rates) - 1).astype(int)
    share = np.minimum(times - whole, 1.0)
    return np.cumsum(rates, axis=0)[whole, nodes] - (1 - share) * rates[whole, nodes]


class ForecastShift:
    """`period` is the length of the forecast's periods, in the problem's time units."""

    def __init__(self, problem: Problem, period: float = 1.0) -> None:
        self.windows = windows(problem) / period
        self._losing = problem.by_node("backorder_fraction", 1.0) < 1
        # Each node's customers count at that node and at every hub above it. A hub looks as much further ahead as
        # the sites below it order ahead themselves.
        levels, sellers = [], np.arange(len(self.windows))
        nodes, start = sellers, np.zeros(len(sellers))
        while len(nodes):
            end = start + self.windows[nodes]
            levels.append((sellers, nodes, start, end))
            supplied = problem.parent[nodes] != OUTSIDE
            sellers, nodes, start = sellers[supplied], problem.parent[nodes][supplied], end[supplied]
        self._sellers, self._nodes, self._starts, self._ends = map(np.concatenate, zip(*levels, strict=True))
        self.horizon = int(np.ceil(self._ends.max())) + 1  # periods beyond it move nothing

    def moves(self, surprise: np.ndarray) -> np.ndarray:
        """For each node. `surprise` is the forecast less the mean from now on, as [period, node]."""
        before, after = (total_until(surprise[: self.horizon], at, self._sellers) for at in (self._starts, self._ends))
        return np.bincount(self._nodes, after - before, len(self.windows))

    def moved(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Where customers leave, a position stops near 0, so a forecast moves no point below that."""
        return np.where(self._losing, np.maximum(points + moves, np.minimum(points, 0.0)), points + moves)
