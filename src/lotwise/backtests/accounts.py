"""Add up what a replay delivers, and tune a rule until it delivers the same."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Problem
from lotwise.solvers.simulation.reorder_policy import charges, of_customers

_WIDEST_SCORES, _MOST_TUNINGS, _SAME_FILL_RATE = (-6.0, 64.0), 14, 2e-5
_CHARGED_FOR_TIME = ("holding", "backorder")


@dataclass
class Delivered:
    """`rows` has the sites and then the hubs, and `periods` each period. Figures are for one period."""

    rows: pd.DataFrame
    periods: pd.DataFrame
    cost_by_kind: dict[str, float]
    fill_rate: float

    @property
    def total_cost(self) -> float:
        return sum(self.cost_by_kind.values())

    def summary(self) -> dict[str, float]:
        found = {name: float(self.rows[name].sum()) for name in ("average_stock", "stock_value") if name in self.rows}
        return {"fill_rate": self.fill_rate, "total_cost": self.total_cost} | found


class Accounts:
    """Turns a replay's tallies into service and cost. `counted` is [period, node], and `weights` weigh demand."""

    def __init__(self, problem: Problem, counted: np.ndarray, period: float, weights: np.ndarray) -> None:
        self._problem, self._counted, self._period = problem, counted, period
        self.weights = problem.selling * weights
        self._unit_cost = problem.own_column("unit_cost")
        self.periods_counted = counted.sum(axis=0)

    def delivered(self, tallies: dict[str, np.ndarray], more_costs: dict[str, float] | None = None) -> Delivered:
        tallies = {name: values * self._counted for name, values in of_customers(self._problem, tallies).items()}
        rates = {name: values.sum(axis=0) / np.maximum(self.periods_counted, 1) for name, values in tallies.items()}
        costs = charges(self._problem, rates)
        costs |= {kind: costs[kind] * self._period for kind in _CHARGED_FOR_TIME}
        unmet = tallies["demand"] - tallies["filled"]
        rows = {
            "fill_rate": rates["filled"] / np.where(rates["demand"] > 0, rates["demand"], np.nan),
            "demand": rates["demand"],
            "unmet": rates["demand"] - rates["filled"],
            "average_stock": rates["stock_area"],
            "cost": np.sum(list(costs.values()), axis=0),
        }
        periods = {
            "demand": tallies["demand"] @ self._problem.selling,
            "unmet": unmet @ self._problem.selling,
            "average_stock": tallies["stock_area"].sum(axis=1),
        }
        if not np.isnan(self._unit_cost).all():
            rows["stock_value"] = rates["stock_area"] * self._unit_cost
            periods["stock_value"] = tallies["stock_area"] @ np.nan_to_num(self._unit_cost)
        wanted, met = (float(tallies[name].sum(axis=0) @ self.weights) for name in ("demand", "filled"))
        by_kind = {kind: float(cost.sum()) for kind, cost in costs.items()} | (more_costs or {})
        return Delivered(pd.DataFrame(rows), pd.DataFrame(periods), by_kind, met / wanted if wanted else np.nan)


class CustomerDemand:
    """What each node's customers wanted as [period, node].

    A period with no figure flows at the node's `usual` demand.
    """

    def __init__(self, problem: Problem, seen: np.ndarray, usual: np.ndarray) -> None:
        self.observed = ~np.isnan(seen) | ~problem.selling
        self._seen = np.nan_to_num(seen)
        self._stand_in = np.where(self.observed, 0.0, usual)
        self.counts = np.bincount(problem.item_of_node, (self._seen % 1).sum(axis=0)) == 0  # by item

    def sales(self, counted: np.ndarray) -> np.ndarray:
        """At the `counted` nodes, what stands in for a figure is whole too."""
        whole = np.diff(np.floor(np.cumsum(self._stand_in, axis=0) + 0.5), axis=0, prepend=0.0)
        return self._seen + np.where(counted, whole, self._stand_in)


def tuned_to(fill_rate: float, delivered_at: Callable[[float], Delivered]) -> tuple[float, Delivered]:
    """The score at which a family of policies delivers this fill rate most cheaply, or comes nearest to it."""
    tried: dict[float, Delivered] = {}
    # Every score above some level meets all demand, and the lowest of those is wanted.
    score, perfect = 0.0, fill_rate > 1 - _SAME_FILL_RATE
    while score not in tried and len(tried) < _MOST_TUNINGS:
        tried[score] = delivered_at(score)
        misses = {z: run.fill_rate - fill_rate + perfect * _SAME_FILL_RATE / 2 for z, run in tried.items()}
        low = max((z for z in tried if misses[z] < 0), default=None)
        high = min((z for z in tried if misses[z] >= 0), default=None)
        if not perfect and not abs(misses[score]) > _SAME_FILL_RATE:
            break
        if low is None or high is None:
            score = float(np.clip(score - np.sign(misses[score]) * 2.0 ** (len(tried) - 2), *_WIDEST_SCORES))
        else:
            share = 0.5 if perfect else float(np.clip(misses[low] / (misses[low] - misses[high]), 0.1, 0.9))
            score = low + (high - low) * share
    off = {z: abs(run.fill_rate - fill_rate) for z, run in tried.items()}
    nearest = [z for z in tried if off[z] <= min(off.values()) + _SAME_FILL_RATE]
    best = min(nearest, key=lambda z: tried[z].total_cost)
    return best, tried[best]
