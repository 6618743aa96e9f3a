"""Move stock between sites where the expected saving exceeds the cost: the redistribution paper's trade-off."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.demand.gamma import chance_of_selling, shortage
from lotwise.formulations.inputs.stock import Stock, dated
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.orders.problem import Flows
from lotwise.ordering.marginal_value import allocate_by_marginal_value, cut_into_lots
from lotwise.policy.ordering_inputs import OrderingInputs

_FAR_OUT = 4.0  # deviations; no site wants more for the time until the next chance


def no_transfers() -> pd.DataFrame:
    return dated().assign(source=np.zeros(0, np.intp), saving=np.zeros(0))


class _Worth:
    """What one unit on a site's shelf saves. `near` is the time until other help could come."""

    def __init__(
        self, inputs: OrderingInputs, held: Stock, position: np.ndarray, top: np.ndarray, restocked: np.ndarray
    ) -> None:
        problem, own = inputs.problem, inputs.forecast
        self.fee = problem.own_column("transfer_cost")
        self.time = problem.own_column("transfer_time", 0.0)
        lead_time, holding = problem.by_node("lead_time"), problem.by_node("holding_cost")
        near = self.time + own.period
        near = np.where(restocked, np.clip(lead_time, self.time, near), near)
        self.useful = near > self.time
        self.near, self.far = ((own.until(time), own.variance(time)) for time in (near, inputs.windows))
        self.shelf = held.on_hand - held.backorders + held.change_before(near)
        self.position = position
        self.top = top
        leave = 1 - problem.by_node("backorder_fraction", 1.0)
        self.lost_meanwhile = leave * shortage(self.shelf.clip(0), own.until(self.time), own.variance(self.time))
        self.miss = (
            inputs.cost_of_a_miss(np.maximum(near - self.time, own.period * ~self.useful)) + holding * own.period
        )
        self._holding = holding
        self._year = inputs.year
        self._flow = inputs.flow.until(inputs.year) / inputs.year

    def of(self, nodes: np.ndarray, change: np.ndarray, arriving: bool) -> np.ndarray:
        """Of the unit that takes the node's stock to so much more than it has."""
        shelf = self.shelf[nodes] + change + arriving * self.lost_meanwhile[nodes]
        soon = chance_of_selling(np.ceil(shelf - 0.5), self.near[0][nodes], self.near[1][nodes])
        soon = soon * self.useful[nodes] if arriving else soon
        # A unit that is needed only later can still be moved then, so it saves no more than that move's cost.
        later = chance_of_selling(np.ceil(self.position[nodes] + change), self.far[0][nodes], self.far[1][nodes])
        fee = np.fmin(self.fee[nodes], self.miss[nodes])
        idle = (self.position[nodes] + change - self.top[nodes]).clip(0) / np.maximum(self._flow[nodes], 1e-9)
        return self.miss[nodes] * soon + fee * later * (1 - soon) - self._holding[nodes] * np.minimum(idle, self._year)


def _paired(taken: np.ndarray, given: np.ndarray, item: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Takers, givers and quantities. Within an item the largest meet first, which makes for few moves."""
    takers, givers = (order[units[order] > 0] for units in (taken, given) for order in [np.lexsort((-units, item))])
    ends = np.union1d(np.cumsum(taken[takers]), np.cumsum(given[givers]))
    to, source = (
        nodes[np.searchsorted(np.cumsum(units[nodes]), ends)] for nodes, units in ((takers, taken), (givers, given))
    )
    return to, source, np.diff(ends, prepend=0.0)


class Transfers:
    """`restocked` marks the sites whose usual supply can deliver."""

    def __init__(
        self, inputs: OrderingInputs, held: Stock, position: np.ndarray, points: np.ndarray, restocked: np.ndarray
    ) -> None:
        problem, ones = inputs.problem, np.ones(len(position))
        top = np.maximum(points + inputs.quantity, 0.0)
        worth = self._worth = _Worth(inputs, held, position, top, restocked)
        item = self._item = problem.item_of_node
        for_customers = worth.near[0] + _FAR_OUT * np.sqrt(worth.near[1]) - worth.shelf
        takes = np.where(np.isnan(worth.fee), 0.0, np.ceil(np.maximum(for_customers, top - position) - 1e-9))
        gives = (held.on_hand - held.backorders - inputs.min_stock) * (
            np.arange(len(item)) < len(problem.sites)
        )  # a hub ships
        # What a branch gave and then had to order again would only go round in a circle.
        gives = np.where(problem.parent == OUTSIDE, gives, np.minimum(gives, position - points - 1))
        self._wanted = cut_into_lots(
            takes, ones, item, lambda nodes, k: worth.of(nodes, k, True) - worth.fee[nodes] - 1e-9
        )
        self._offered = cut_into_lots(gives, ones, item, lambda nodes, k: worth.of(nodes, 1 - k, False))
        taken, given = allocate_by_marginal_value(self._wanted, self._offered, len(item))
        both = np.minimum(taken, given)
        self.best = self.table(*_paired(taken - both, given - both, item))

    def table(self, to: np.ndarray, source: np.ndarray, quantity: np.ndarray) -> pd.DataFrame:
        """Node, time, quantity, source and saving."""
        worth, (taken, given) = self._worth, (np.bincount(nodes, quantity, len(self._item)) for nodes in (to, source))
        gain = worth.of(to, np.ceil(taken[to] / 2), True) - worth.of(source, 1 - np.ceil(given[source] / 2), False)
        return dated(to, worth.time[to], quantity, source=source, saving=quantity * (gain - worth.fee[to]).clip(0))

    def flows(self) -> Flows:
        """A route from each site that can spare an item to each other that could use it."""
        takers, givers = (
            pd.DataFrame({name: lots.node, "item": lots.group}).drop_duplicates()
            for name, lots in (("node", self._wanted), ("source", self._offered))
        )
        routes = (
            givers.merge(takers).query("node != source").merge(self.best[["source", "node", "quantity"]], how="left")
        )
        source, to, best = (routes[name].fillna(0).to_numpy() for name in ("source", "node", "quantity"))
        return Flows(source, to, np.ones(len(to)), np.zeros(len(to)), best, self._wanted, self._offered)


def after(held: Stock, moves: pd.DataFrame) -> Stock:
    count, at_once = len(held.on_hand), moves["time"] == 0
    change = np.bincount(moves["node"], moves["quantity"] * at_once, count) - np.bincount(
        moves["source"], moves["quantity"], count
    )
    arrivals = pd.concat([held.arrivals, moves.loc[~at_once, ["node", "time", "quantity"]]], ignore_index=True)
    return replace(held, on_hand=held.on_hand + change, arrivals=arrivals)
