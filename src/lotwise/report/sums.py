"""What each site needs and what it has, as figures that add up to today's reorder point and position."""

from dataclasses import dataclass

import numpy as np

from lotwise.demand.gamma import loss, shape_and_scale
from lotwise.formulations.inputs.stock import Stock, total_before
from lotwise.ordering.needs import in_time
from lotwise.ordering.today import Decisions, TodaysOrders


@dataclass(frozen=True)
class Sums:
    """A value for each node. expected + safety_stock + for_branches is one more than today's reorder point.

    on_hand − leaving − owed + on_order − booked − asked is the position.
    """

    expected: np.ndarray  # to sell until the next order can arrive
    variance: np.ndarray  # of that
    safety_stock: np.ndarray
    for_branches: np.ndarray  # under 0 where they are well stocked
    on_hand: np.ndarray
    leaving: np.ndarray  # by transfer, or to expire unsold
    owed: np.ndarray
    on_order: np.ndarray  # that comes in time to count
    booked: np.ndarray
    asked: np.ndarray  # by the branches, today
    later: np.ndarray  # on order, and too late to count

    @property
    def needed(self) -> np.ndarray:
        return self.expected + self.safety_stock + self.for_branches

    @property
    def position(self) -> np.ndarray:
        return self.on_hand - self.leaving - self.owed + self.on_order - self.booked - self.asked

    @property
    def cover(self) -> np.ndarray:
        """What stands against the expected sales, before today's order."""
        return self.position - self.for_branches

    def risk(self, nodes: np.ndarray, ordered: np.ndarray) -> np.ndarray:
        """The chance of running out before the next order can arrive, with so much ordered today."""
        stock = self.cover[nodes] + ordered + 0.5
        return np.where(stock > 0, loss(0, stock, *shape_and_scale(self.expected[nodes], self.variance[nodes])), 1.0)


def sums_of(today: TodaysOrders, decided: Decisions, held: Stock) -> Sums:
    """`held` is the stock before today's transfers."""
    inputs, needs, after = today.inputs, decided.needs, decided.held
    times = in_time(inputs)
    expected = np.round(inputs.flow.until(inputs.windows))
    on_order = total_before(after.arrivals, times)
    return Sums(
        expected,
        inputs.flow.variance(inputs.windows) + inputs.lateness_variance,
        needs.points + 1 - needs.for_branches - expected,
        needs.for_branches,
        held.on_hand,
        held.on_hand - after.on_hand - today.set_aside,
        after.backorders,
        on_order,
        total_before(needs.booked, times) + today.set_aside,
        needs.asked,
        after.on_order - on_order,
    )
