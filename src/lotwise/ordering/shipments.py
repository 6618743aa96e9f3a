"""What a hub ships today. When it is short, whole packs go where they save most, its own shelf included."""

from dataclasses import astuple
from functools import cached_property

import numpy as np

from lotwise.demand.gamma import chance_of_selling
from lotwise.formulations.errors import InfeasibleError
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.orders.problem import Flows, Lots
from lotwise.ordering.marginal_value import allocate_by_marginal_value, cut_into_lots
from lotwise.policy.ordering_inputs import OrderingInputs

_AMPLE = 3.0  # deviations of its own customers' demand; a hub with that much to spare ships all that is asked


class Shipments:
    """`asked` is what each node wants, at this `position`. `firm` is what the planner has settled, or NaN."""

    def __init__(
        self, inputs: OrderingInputs, held: Stock, position: np.ndarray, asked: np.ndarray, firm: np.ndarray
    ) -> None:
        problem, count, period = inputs.problem, len(asked), inputs.forecast.period
        self._inputs, self._position, self._supplied = inputs, position, problem.parent != OUTSIDE
        self._is_free = self._supplied & np.isnan(firm)
        self._firm, self._asked = np.nan_to_num(firm) * self._supplied, asked * self._is_free
        self._spare = np.floor((held.on_hand - held.backorders).clip(0)) - self._at_hubs(self._firm)
        if len(over := np.flatnonzero(self._spare < 0)):
            item, hub = problem.nodes[["item", "name"]].iloc[over[0]]
            message = f"The firm lines ship {-self._spare[over[0]]:,g} more of {item} than {hub} has."
            raise InfeasibleError(message, [{"name": "the firm lines"}, {"name": f"the stock of {item} at {hub}"}])
        self._spare = (self._spare - inputs.min_stock).clip(0)
        self._own = inputs.forecast.until(period), inputs.forecast.variance(period)
        self._coming = held.change_before(np.full(count, period / 2))
        for_its_own = (self._own[0] + _AMPLE * np.sqrt(self._own[1]) - self._coming).clip(0)
        total = self._at_hubs(self._asked)
        self._short = (total > 0) & (total > self._spare - for_its_own)
        self._miss = inputs.cost_of_a_miss(period)

    def _at_hubs(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._inputs.problem.parent[self._supplied], values[self._supplied], len(values))

    def _saves(self, nodes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        inputs = self._inputs
        mean, variance = inputs.flow.until(inputs.windows)[nodes], inputs.flow.variance(inputs.windows)[nodes]
        level = self._position[nodes] + unit
        # Among units that are sure to sell, or sure not to, those of the site with the least cover go first.
        cover = level / (np.abs(level) + mean + 1)
        return self._miss[nodes] * (chance_of_selling(np.ceil(level), mean, variance) + 1e-3 * (1 - cover))

    def _costs_at_the_hub(self, nodes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        level = np.ceil(self._spare[nodes] + self._coming[nodes] - unit + 1)
        return self._miss[nodes] * chance_of_selling(level, self._own[0][nodes], self._own[1][nodes])

    def _lots(self, branches: np.ndarray) -> tuple[Lots, Lots]:
        """What these branches want, and what the hubs that are short offer."""
        parent, count = self._inputs.problem.parent, len(branches)
        units = np.minimum(self._asked, self._spare[parent]) * branches
        wanted = cut_into_lots(units, self._inputs.packs, parent, self._saves)
        return wanted, cut_into_lots(
            self._spare * self._short, np.ones(count), np.arange(count), self._costs_at_the_hub
        )

    @cached_property
    def best(self) -> np.ndarray:
        """For each node."""
        if not self._short.any():
            return self._asked + self._firm
        rationed, packs = self._supplied & self._short[self._inputs.problem.parent], self._inputs.packs
        taken = allocate_by_marginal_value(*self._lots(rationed), len(packs))[0]
        return np.where(rationed, np.floor(taken / packs + 1e-9) * packs, self._asked) + self._firm

    def flows(self) -> Flows:
        """A branch may also get more than it asks for, at the cost of a shipment and of holding each unit."""
        problem, routes = self._inputs.problem, np.flatnonzero(self._supplied)
        wanted, offered = self._lots(self._supplied)
        free, ample = np.flatnonzero(self._is_free), np.flatnonzero(~self._short & (self._spare > 0))
        unasked = (
            problem.by_node("holding_cost") * self._inputs.cycle + problem.by_node("order_cost") / self._inputs.quantity
        )
        wanted = _joined(wanted, Lots(free, problem.parent[free], self._spare[problem.parent[free]], -unasked[free]))
        offered = _joined(offered, Lots(ample, ample, self._spare[ample], np.zeros(len(ample))))
        firm, best = self._firm[routes], self.best[routes]
        return Flows(problem.parent[routes], routes, self._inputs.packs[routes], firm, best, wanted, offered)


def _joined(first: Lots, second: Lots) -> Lots:
    order = np.argsort(np.append(first.node, second.node), kind="stable")
    return Lots(*(np.append(one, other)[order] for one, other in zip(astuple(first), astuple(second), strict=True)))
