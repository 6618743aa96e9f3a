"""The quantities that each line could buy today from its usual supplier, each with its cost from today on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lotwise.formulations.orders.problem import Options
from lotwise.ordering.bookings import uncovered
from lotwise.ordering.needs import Needs, in_time
from lotwise.ordering.position_costs import PositionCosts
from lotwise.policy.ordering_inputs import OrderingInputs

# Where a line's cost is worked out. Between these quantities it is taken as straight.
_OF_THE_RISK = np.arange(1, 7) / 6  # of the units that are likely to be needed before the next order comes
_OF_THE_WANTED = np.arange(1, 6) / 6
_CYCLES_MORE = np.array([0.125, 0.25, 0.5, 1, 1.5, 2.5, 4, 8])  # of demand, above the wanted quantity
_RISKY = 2.5  # deviations
_PREFERENCE = 1e-3  # of a period's holding of one unit: enough to break a tie for the wanted quantity


class LineCosts:
    """For some `nodes` that buy. Arrays are [line, any]. `follows_policy` marks lines that must keep its quantity."""

    def __init__(
        self, inputs: OrderingInputs, costs: PositionCosts, needs: Needs, nodes: np.ndarray, follows_policy: np.ndarray
    ) -> None:
        self.nodes, self._inputs, self._costs = nodes, inputs, costs
        self.position = needs.position[nodes] + costs.shifts(nodes, needs.points[nodes])
        self.packs, self.smallest = inputs.packs[nodes, None], inputs.smallest_order[nodes, None]
        self.line_cost = inputs.problem.by_node("order_cost")[nodes, None]
        self._best_position = np.maximum(
            costs.best(nodes), needs.points[nodes] + 1 - needs.position[nodes] + self.position
        )
        asked = needs.quantity[nodes, None]
        self.most = np.maximum(inputs.room(needs.position, inputs.year)[nodes, None], asked)
        times = in_time(inputs)
        self._booked_short, self._booked_short_soon = (
            uncovered(needs.position, needs.booked, times, until)[nodes, None]
            for until in (times, inputs.problem.by_node("lead_time") + inputs.chance)
        )
        # To fail a customer who has booked costs what the goods do, beside the usual cost of a miss.
        self._per_booked_miss = (
            np.nan_to_num(inputs.problem.own_column("unit_cost")) + inputs.cost_of_a_miss(inputs.cycle)
        )[nodes, None]
        self._as_it_stands = self._of_positions(self.position[:, None])
        # For a line that shares no order's cost, the policy's refined model knows more than the grid does.
        self._keeps = (follows_policy | ~costs.chooses_its_quantity[nodes])[:, None]
        self.wanted = asked if self._keeps.all() else np.where(self._keeps, asked, self._own_choice(asked))

    def _own_choice(self, asked: np.ndarray) -> np.ndarray:
        gap = (self._costs.best(self.nodes) - self.position)[:, None]
        tried = self.allowed(np.hstack([gap, gap - self.packs + 1e-6, asked]))
        costs = self._before_preference(tried)
        best = np.take_along_axis(tried, costs.argmin(axis=1)[:, None], axis=1)
        best = best * (costs.min(axis=1, keepdims=True) < 0)
        return np.where(best < self._booked_short, asked, best)

    def allowed(self, quantity: np.ndarray) -> np.ndarray:
        """In whole packs, from the minimum up to what will sell. 0 where even the minimum is too much."""
        packs = np.minimum(np.maximum(np.ceil(quantity / self.packs - 1e-9) * self.packs, self.smallest), self.most)
        return packs * (packs >= self.smallest)

    @cached_property
    def _sold_after_the_delivery(self) -> np.ndarray:
        """As [period, line]: by the end of each period of a year."""
        flow, lead_time = self._inputs.flow.at(self.nodes), self._inputs.problem.by_node("lead_time")[self.nodes]
        periods = range(round(self._inputs.year / flow.period) + 1)
        totals = np.array([flow.until(lead_time + period * flow.period) for period in periods])
        return totals[1:] - totals[0]

    def _of_positions(self, positions: np.ndarray) -> np.ndarray:
        """Above the best position, each unit is also held for at least as long as the forecast takes to sell it."""
        best, period = self._best_position[:, None], self._inputs.forecast.period
        excess, held = (positions - best).clip(0), np.zeros(positions.shape)
        for sold in self._sold_after_the_delivery:
            if not (left := (excess - sold[:, None]).clip(0)).any():
                break
            held += left
        by_the_forecast = self._costs.of(self.nodes, best) + held * period * self._costs.periods.holding[self.nodes]
        on_the_grid = self._costs.of(self.nodes, positions)
        return np.where(excess > 0, np.maximum(on_the_grid, by_the_forecast), on_the_grid)

    def _before_preference(self, quantity: np.ndarray) -> np.ndarray:
        of_the_stock = self._of_positions(self.position[:, None] + quantity) - self._as_it_stands
        return (
            of_the_stock
            + self.line_cost * (quantity > 0)
            - self._per_booked_miss * np.minimum(quantity, self._booked_short)
        )

    def of_waiting(self, quantity: np.ndarray) -> np.ndarray:
        """What the line loses, with so much more today, if its supplier's order is placed at the next chance."""
        sells = self._costs.periods.rate[self.nodes] > 1e-5
        of_the_stock = self._costs.of_waiting(self.nodes, self.position[:, None] + quantity) * sells
        return of_the_stock + self._per_booked_miss * (self._booked_short_soon - quantity).clip(0)

    @cached_property
    def quantities(self) -> np.ndarray:
        """In rising order, with repeats. 0 stands for none."""
        inputs, periods = self._inputs, self._costs.periods.at(self.nodes)
        cycle = inputs.cycle[self.nodes, None]
        at_risk = np.minimum(
            periods.mean(cycle) + _RISKY * np.sqrt(periods.variance(cycle)) - self.position[:, None], self.wanted
        )
        further = self.wanted + np.maximum(periods.rate * cycle, 4 * self.packs) * _CYCLES_MORE
        listed = [
            self._booked_short,
            at_risk * _OF_THE_RISK,
            self.wanted * _OF_THE_WANTED,
            self.wanted,
            further,
            self.most,
        ]
        return np.sort(self.allowed(np.hstack([*listed, inputs.prices.least[self.nodes]])), axis=1)

    @cached_property
    def _listed_costs(self) -> np.ndarray:
        return self._before_preference(self.quantities)

    @cached_property
    def least_cost(self) -> np.ndarray:
        """That of the wanted quantity, which no other beats."""
        margin = _PREFERENCE * self._costs.periods.holding[self.nodes] * self._inputs.forecast.period
        return (self._listed_costs.min(axis=1, keepdims=True).clip(max=0) - margin) * (self.wanted > 0)

    def of(self, quantity: np.ndarray) -> np.ndarray:
        """Over buying nothing, and apart from the price."""
        costs = self._listed_costs if quantity is self.quantities else self._before_preference(quantity)
        distance = _PREFERENCE * self._costs.periods.holding[self.nodes] * self._inputs.forecast.period
        others = np.maximum(costs, self.least_cost + distance * np.minimum(np.abs(quantity - self.wanted), 1))
        return np.where(quantity == self.wanted, self.least_cost, others) * (quantity > 0)

    def until_the_next_chance(self, quantity: np.ndarray) -> np.ndarray:
        """As `of`, where the line's usual order will be placed at the next chance and not a whole cycle later."""
        added = self.of(quantity) - self.line_cost
        later = np.where(quantity < self.wanted, np.minimum(added, self.least_cost), added) - self.least_cost
        return self.line_cost + later + self.of_waiting(quantity) - self.of_waiting(0 * quantity[:, :1])

    def prices_at(self, quantity: np.ndarray) -> np.ndarray:
        prices = self._inputs.prices.at(quantity.ravel(), self.nodes.repeat(quantity.shape[1])).reshape(quantity.shape)
        return np.where(np.isfinite(prices), prices, np.nan)

    def over_the_usual(self, prices: np.ndarray) -> np.ndarray:
        """What a unit costs over what the policy pays. A discount is no reason for an order that is not wanted."""
        inputs = self._inputs
        usual_line = np.maximum(
            inputs.quantity[self.nodes, None], self._costs.periods.rate[self.nodes] * inputs.cycle[self.nodes, None]
        )
        over = np.nan_to_num(prices - self.prices_at(usual_line))
        return np.where(self.wanted > 0, over, over.clip(0))

    def options(self, lines: np.ndarray) -> Options:
        quantity = self.quantities
        costs, prices = self.of(quantity), self.prices_at(quantity)
        premium = self.over_the_usual(prices)
        span = np.diff(quantity, append=quantity[:, -1:] + self.packs)
        slope = np.diff(costs, append=costs[:, -1:]) / np.maximum(span, 1e-9) + premium
        kept = (span > 0) & (quantity > 0)
        rows = np.nonzero(kept)[0]
        options = Options.of(
            self.nodes[rows], lines[rows], quantity[kept], prices[kept], (costs + premium * quantity)[kept]
        )
        return replace(options, most=(quantity + span - self.packs)[kept], slope=slope[kept])
