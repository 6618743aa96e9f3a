"""What today's orders follow: the policy, the demand that is coming, and what a shortage costs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lotwise.demand.demand_forecast import DemandForecast, Times
from lotwise.formulations.inputs.expansion import expand, least_among
from lotwise.formulations.inputs.problem import PARTS, Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.purchasing import Prices
from lotwise.solvers.rules.forecast_shift import windows
from lotwise.tables.catalogue.item_rules import served_from


def from_the_bottom_up(problem: Problem) -> list[np.ndarray]:
    """The nodes, a level at a time, so that every site comes before its supplier."""
    return [np.arange(len(problem.sites)), *(len(problem.sites) + level for level in reversed(problem.tree.levels))]


def with_those_below(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Each node's row, with the rows of all below it added."""
    totals = values.copy()
    for level in from_the_bottom_up(problem):
        supplied = level[problem.parent[level] != OUTSIDE]
        np.add.at(totals, problem.parent[supplied], totals[supplied])
    return totals


def _added_up(own: DemandForecast, add_up: Callable[[np.ndarray], np.ndarray]) -> DemandForecast:
    mean = own.uncertain.rates.mean(axis=1, dtype=float)
    noise, drift, growth = add_up(np.array([own.dispersion, own.drift, own.growth]).T * mean[:, None]).T
    total, usual = add_up(mean) + 1e-300, add_up(own.usual * (mean > 0))
    return replace(
        own.with_rates(add_up), dispersion=noise / total, usual=usual, growth=growth / total, drift=drift / total
    )


def through_each(problem: Problem, own: DemandForecast) -> DemandForecast:
    """The demand that passes through each node."""
    return _added_up(own, partial(with_those_below, problem)) if len(problem.hubs) else own


def moved_to_the_shelves(problem: Problem, values: np.ndarray) -> np.ndarray:
    """The row of a site that holds no stock is added to its hub's."""
    moved = np.zeros(values.shape)
    np.add.at(moved, served_from(problem), values)
    return moved


def at_the_shelves(problem: Problem, own: DemandForecast) -> DemandForecast:
    """The demand that each node is to meet from its own stock."""
    if (is_stocked := problem.own_column("stocked", 1.0) > 0).all():
        return own
    return _added_up(own, partial(moved_to_the_shelves, problem)).with_rates(lambda rates: rates * is_stocked[:, None])


@dataclass(frozen=True)
class OrderingInputs:
    """Arrays have a value for each node of `problem`. One with no demand has r = −1 and Q = 1."""

    problem: Problem
    forecast: DemandForecast  # of each node's own customers
    point: np.ndarray
    quantity: np.ndarray
    planned: np.ndarray  # the demand of its own customers that the policy is for, per time unit
    fill_rate: np.ndarray
    safety_stock: np.ndarray
    price_of_a_miss: np.ndarray  # that the target puts on one unit not met from stock
    year: float  # in time units

    @cached_property
    def flow(self) -> DemandForecast:
        return through_each(self.problem, self.forecast)

    @cached_property
    def prices(self) -> Prices:
        return Prices(self.problem)

    @cached_property
    def windows(self) -> np.ndarray:
        """The time that today's order must cover."""
        return windows(self.problem)

    @cached_property
    def lateness_variance(self) -> np.ndarray:
        """What the spread of the lead time adds to the variance of its demand."""
        return (with_those_below(self.problem, self.planned) * self.problem.by_node("lead_time_sd")) ** 2

    @cached_property
    def min_stock(self) -> np.ndarray:
        return self.problem.own_column("min_stock", 0.0)

    @cached_property
    def cycle(self) -> np.ndarray:
        """The usual time between a node's chances to join an order."""
        return np.maximum(self.problem.by_node("review_period"), self.forecast.period)

    @cached_property
    def chance(self) -> np.ndarray:
        """The time until the planner could next order, which is shorter where a supplier is ordered from less often."""
        return np.minimum(
            np.maximum(self.problem.own_column("ordering_interval", 0.0), self.forecast.period), self.cycle
        )

    @cached_property
    def packs(self) -> np.ndarray:
        return self.problem.by_node("pack_size", 1.0)

    @cached_property
    def smallest_order(self) -> np.ndarray:
        bounds = [
            limit for limit in self.problem.constraints if limit.measure == "order_quantity" and limit.over == "each"
        ]
        expansions = list(filter(None, (expand(limit, self.problem) for limit in bounds)))
        least = np.concatenate(
            [least_among(expansions, part, len(self.problem.table(part)), "order_quantity") for part in PARTS]
        )
        return self.in_packs(np.max([self.problem.by_node("min_order_quantity"), self.packs, least], axis=0))

    def in_packs(self, quantity: np.ndarray) -> np.ndarray:
        return np.ceil(quantity / self.packs - 1e-9) * self.packs

    def room(self, position: np.ndarray, longest: Times) -> np.ndarray:
        """The most, in whole packs, that would be sold within the shelf life and within `longest` of its arrival."""
        life = np.minimum(self.problem.own_column("shelf_life", np.inf), longest)
        sold = self.flow.until(self.problem.by_node("lead_time") + np.where(np.isfinite(life), life, 0.0))
        room = np.where(np.isfinite(life), np.floor((sold - position).clip(0, None) / self.packs) * self.packs, np.inf)
        return np.where(self.may_order, room, 0.0)

    @cached_property
    def may_order(self) -> np.ndarray:
        """A discontinued item is still shipped, and no longer bought."""
        return (self.problem.own_column("discontinued", 0.0) == 0) | (self.problem.parent != OUTSIDE)

    @cached_property
    def urgency(self) -> np.ndarray:
        """The cost of one unit short for one time unit, at which the policy's service would be the cheapest."""
        fill_rate = np.clip(self.fill_rate, 0.5, 0.999)
        return self.problem.by_node("holding_cost") * fill_rate / (1 - fill_rate)

    def cost_of_a_miss(self, wait: Times) -> np.ndarray:
        """Of one unit that is not met from stock, where a customer who stays would `wait` so long."""
        problem, stay = self.problem, self.problem.by_node("backorder_fraction", 1.0)
        stated = (1 - stay) * problem.by_node("lost_sale_cost") + stay * problem.by_node("backorder_cost") * wait
        cost = stated + self.price_of_a_miss
        return np.where(cost > 0, cost, self.urgency * self.forecast.period)

    def later(self, periods: int) -> "OrderingInputs":
        return replace(self, forecast=self.forecast.later(periods)) if periods else self
