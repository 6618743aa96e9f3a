"""Replay policies on a history, item by item, and add up what they deliver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.demand.sales import Sales
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.solvers.forecasts import moves
from lotwise.solvers.simulation.reorder_policy import by_node, charges, of_customers
from lotwise.solvers.simulation.replay import Replay

_WIDEST_SCORES, _MOST_TUNINGS, _SAME_FILL_RATE = (-6.0, 64.0), 14, 2e-5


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
        return {
            "fill_rate": self.fill_rate,
            "total_cost": self.total_cost,
            "average_stock": float(self.rows["average_stock"].sum()),
        }


class _Item:
    """One item's sales and moves of the reorder points, with the periods before them that warm it up."""

    def __init__(self, problem: Problem, k: int, policy: Policy, sales: Sales, first: int, last: int) -> None:
        self.masks = {part: problem.item_positions(part) == k for part in parts_of(problem)}
        self.rows = np.flatnonzero(np.concatenate(list(self.masks.values())))
        own = self.problem = problem.only([problem.items[k]])
        self.warm_up = Replay(own, self.part_of(policy)).warm_up
        mean, series = (
            by_node(own, "demand_mean"),
            np.concatenate([_own_column(own, part, "series", np.nan) for part in PARTS]),
        )
        selling, count = np.flatnonzero(mean > 0), self.warm_up + last - first + 1
        seen, forecast = sales.matrices(series[selling].astype(int), first - self.warm_up, last)
        self.counted, self.sales = np.ones((count, len(mean)), bool), np.zeros((count, len(mean)))
        self.counted[:, selling], self.sales[:, selling] = (
            ~np.isnan(seen.T),
            np.where(np.isnan(seen.T), mean[selling], seen.T),
        )
        self.counted[: self.warm_up], self.moves = False, np.zeros_like(self.sales)
        if forecast is not None:
            bias = np.concatenate([_own_column(own, part, "forecast_bias", 0.0) for part in PARTS])
            surprise = np.zeros((count, len(series)))
            surprise[:, selling] = np.nan_to_num(forecast.T + bias[selling] - mean[selling])
            self.moves[:, : len(series)] = moves(own, surprise, count)

    def part_of(self, policy: Policy) -> Policy:
        return {
            part: {name: values[self.masks[part]] for name, values in decisions.items()}
            for part, decisions in policy.items()
        }

    def tallies(self, policy: Policy) -> dict[str, np.ndarray]:
        replay = Replay(self.problem, self.part_of(policy))
        points, leaving = replay.nodes["point"] + self.moves, replay.nodes["waiting_share"] < 1
        # Where customers leave, a position stops near 0, so a forecast moves no point below that.
        points = np.where(leaving, np.maximum(points, np.minimum(replay.nodes["point"], 0.0)), points)
        tallies = of_customers(self.problem, replay.run(self.sales, points))
        tallies |= charges(self.problem, tallies)
        return {name: (values * self.counted)[self.warm_up :, : len(self.rows)] for name, values in tallies.items()}


def _own_column(problem: Problem, part: str, name: str, absent: float) -> np.ndarray:
    table = problem.table(part)
    return table[name].to_numpy(float, na_value=absent) if name in table else np.full(len(table), absent)


class Replayer:
    """For the periods from `first` to `last`."""

    def __init__(self, problem: Problem, policy: Policy, sales: Sales, first: int, last: int) -> None:
        self._items = [_Item(problem, k, policy, sales, first, last) for k in range(len(problem.items))]
        self._sells = np.concatenate([problem.sells(part) for part in PARTS])
        self._order = np.argsort(np.concatenate([item.rows for item in self._items]))
        self.periods_counted = np.concatenate([item.counted.sum(axis=0)[: len(item.rows)] for item in self._items])[
            self._order
        ]

    def delivered(self, policy: Policy) -> Delivered:
        each = [item.tallies(policy) for item in self._items]
        tallies = {name: np.hstack([one[name] for one in each])[:, self._order] for name in each[0]}
        rates = {name: values.sum(axis=0) / np.maximum(self.periods_counted, 1) for name, values in tallies.items()}
        kinds = {kind: rates[kind] for kind in ("ordering", "holding", "backorder", "lost_sale")}
        demand, filled = (tallies[name][:, self._sells].sum(axis=1) for name in ("demand", "filled"))
        rows = {
            "fill_rate": np.divide(
                rates["filled"], rates["demand"], out=np.full(len(self._sells), np.nan), where=rates["demand"] > 0
            ),
            "demand": rates["demand"],
            "unmet": rates["demand"] - rates["filled"],
            "average_stock": rates["stock_area"],
            "cost": np.sum(list(kinds.values()), axis=0),
        }
        periods = {"demand": demand, "unmet": demand - filled, "average_stock": tallies["stock_area"].sum(axis=1)}
        fill_rate = float(filled.sum() / demand.sum()) if demand.sum() else np.nan
        return Delivered(
            pd.DataFrame(rows),
            pd.DataFrame(periods),
            {kind: float(cost.sum()) for kind, cost in kinds.items()},
            fill_rate,
        )

    def tuned(self, policy_at: Callable[[float], Policy], fill_rate: float, start: float) -> tuple[float, Delivered]:
        """The score at which a family of policies delivers this fill rate, or comes nearest to it."""
        tried: dict[float, Delivered] = {}
        score = start
        for _ in range(_MOST_TUNINGS):
            tried[score] = self.delivered(policy_at(score))
            misses = {z: run.fill_rate - fill_rate for z, run in tried.items()}
            low, high = (
                max((z for z in tried if misses[z] < 0), default=None),
                min((z for z in tried if misses[z] >= 0), default=None),
            )
            if not abs(misses[score]) > _SAME_FILL_RATE:
                break
            if low is None or high is None:
                score = float(np.clip(score - np.sign(misses[score]) * 2.0 ** (len(tried) - 2), *_WIDEST_SCORES))
            else:
                score = low + (high - low) * float(np.clip(misses[low] / (misses[low] - misses[high]), 0.1, 0.9))
            if score in tried:
                break
        return min(tried.items(), key=lambda pair: abs(pair[1].fill_rate - fill_rate))
