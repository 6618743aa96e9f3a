"""For each line that buys: the cost, from today on, of each position that today's order could leave it with."""

import numpy as np

from lotwise.formulations.models.purchasing import supplier_of, supplier_terms
from lotwise.ordering import dynamic_program
from lotwise.ordering.dynamic_program import POINTS, expected, transitions
from lotwise.ordering.period_costs import period_costs
from lotwise.policy.ordering_inputs import OrderingInputs

_AT_ONCE = 400  # lines, to bound the memory
_DEVIATIONS = 3.0  # that the grid reaches beyond mean demand
_LEAST_SAY = 0.1  # of its supplier's cycle stock; a smaller line hardly moves the day of an order
_LONGEST_WAIT, _MOST_CHANCES = 3, 60  # usual cycles, and chances to order, that an order may be put off for


class PositionCosts:
    """It is worked out for a line when first asked for, and then serves until the next plan."""

    def __init__(self, inputs: OrderingInputs) -> None:
        problem, count = inputs.problem, len(inputs.point)
        self._inputs, self.periods = inputs, period_costs(inputs)
        self._chance, self._cycle = inputs.chance[:, None], inputs.cycle[:, None]
        self._line_cost = problem.by_node("order_cost")[:, None]
        reached = np.where(inputs.prices.least <= inputs.quantity[:, None], inputs.prices.least, 0.0).max(axis=1)
        self._least = np.maximum(inputs.smallest_order, reached)[:, None]
        self._share_suppliers_costs()
        self._lay_out_the_grid()
        self._known = np.zeros(count, bool)
        self._later, self._waiting = np.zeros((2, count, POINTS))
        self._balanced = np.zeros(count)

    def _share_suppliers_costs(self) -> None:
        """A line's share is that of the holding which a longer cycle would add."""
        problem, suppliers = self._inputs.problem, supplier_of(self._inputs.problem) + 1
        holding = (self.periods.holding * self.periods.rate)[:, 0] * self._inputs.may_order
        whole = np.bincount(suppliers, holding)[suppliers] + 1e-300
        order_cost = supplier_terms(problem, "order_cost")
        spent = np.bincount(suppliers, np.nan_to_num(self.periods.rate[:, 0] * problem.own_column("unit_cost")))[
            suppliers
        ]
        reaches_the_minimum = spent * self._inputs.cycle >= 2 * supplier_terms(problem, "min_order_value")
        self._of_the_order, self._others_holding = (order_cost * holding / whole)[:, None], (whole - holding)[:, None]
        self.chooses_its_quantity = order_cost > 0
        self.has_a_say = (order_cost > 0) & (holding >= _LEAST_SAY * whole) & reaches_the_minimum

    def _lay_out_the_grid(self) -> None:
        periods = self.periods
        lowest = np.floor(periods.lead_mean - _DEVIATIONS * np.sqrt(periods.lead_variance)) - 1
        self._lowest = np.where(periods.stay < 1, lowest.clip(0), lowest)
        covered = self._cycle + self._chance
        batch = np.maximum(self._inputs.quantity[:, None], self._least)
        highest = periods.mean(covered) + _DEVIATIONS * np.sqrt(periods.variance(covered)) + 1.25 * batch
        self._step = np.ceil((highest - self._lowest) / (POINTS - 1))
        # A grid that is coarser than one period's errors cannot place a reorder point.
        self.chooses_its_quantity &= (self._step <= np.maximum(np.sqrt(periods.variance(self._chance)), 1))[:, 0]
        self.has_a_say &= self.chooses_its_quantity

    def _grid(self, nodes: np.ndarray) -> np.ndarray:
        return self._lowest[nodes] + self._step[nodes] * np.arange(POINTS)

    def _order_after(self, nodes: np.ndarray) -> np.ndarray:
        """An order's cost to a line: its share, and what the others lose if it comes early or late."""
        chance, cycle = self._chance[nodes], self._cycle[nodes]
        longest = np.maximum(cycle, self._inputs.quantity[nodes, None] / self.periods.rate[nodes])
        times = chance * np.arange(1, min(np.ceil(_LONGEST_WAIT * (longest / chance).max()), _MOST_CHANCES) + 1)
        return self._of_the_order[nodes] + self._others_holding[nodes] * (times - cycle) ** 2 / 2

    def _balanced_points(self, nodes: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """The position at which a cycle costs as much as one batch higher: the best reorder point for that batch."""
        periods, batch, grid = self.periods.at(nodes), self._inputs.quantity[nodes, None], self._grid(nodes)
        falls = periods.over(self._cycle[nodes], grid + batch) < costs
        low = np.where(falls, grid, self._lowest[nodes]).max(axis=1, keepdims=True)
        width = self._step[nodes] / 2
        while (width > 0.1).any():
            higher, lower = (periods.over(self._cycle[nodes], low + width + more) for more in (batch, 0))
            low, width = low + width * (higher < lower), width / 2
        return (low + width)[:, 0]

    def _solve(self, nodes: np.ndarray) -> None:
        periods, grid, step = self.periods.at(nodes), self._grid(nodes), self._step[nodes]
        chance, cycle = self._chance[nodes], self._cycle[nodes]
        terms = self._line_cost[nodes], np.maximum(np.round(self._least[nodes] / step), 1).astype(int)
        of_a_cycle, in_a_cycle = (
            periods.over(cycle, grid),
            transitions(periods.rate * cycle, periods.variance_rate * cycle, step),
        )
        in_a_chance = transitions(periods.rate * chance, periods.variance_rate * chance, step)
        values, average = dynamic_program.at_fixed_intervals(of_a_cycle, in_a_cycle, *terms)
        later, average = expected(in_a_cycle, values), (average + self._of_the_order[nodes]) * chance / cycle
        if (say := self.has_a_say[nodes]).any():
            values[say], later[say], average[say] = dynamic_program.with_a_say_in_the_timing(
                periods.at(say).over(chance[say], grid[say]),
                in_a_chance[say],
                (terms[0][say], terms[1][say]),
                self._order_after(nodes[say]),
                (values[say], average[say]),
            )
        self._later[nodes], self._waiting[nodes] = later, expected(in_a_chance, values) - values - average
        self._balanced[nodes], self._known[nodes] = self._balanced_points(nodes, of_a_cycle), True

    def shifts(self, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """What to add to a position, so that these costs agree with today's reorder `points`.

        Those know of what this program leaves out: the stock at a hub's branches, lost sales, the season, a floor.
        """
        unknown = nodes[~self._known[nodes]]
        for first in range(0, len(unknown), _AT_ONCE):
            self._solve(unknown[first : first + _AT_ONCE])
        shifts = self._balanced[nodes] - (points + 0.5)
        return np.where(np.abs(shifts) > 1, np.round(shifts), 0.0)  # less is only the rounding of a point

    def _between(self, table: np.ndarray, nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        place = np.clip((positions - self._lowest[nodes]) / self._step[nodes], 0, POINTS - 1)
        left = np.minimum(place.astype(int), POINTS - 2)
        low, high = (table[nodes[:, None], left + more] for more in (0, 1))
        return low + (high - low) * (place - left)

    def of(self, nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """`positions` is [line, any], once shifted. The supplier gets an order today."""
        first = np.where(self.has_a_say[nodes, None], self._chance[nodes], self._cycle[nodes])
        return self.periods.at(nodes).over(first, positions) + self._between(self._later, nodes, positions)

    def best(self, nodes: np.ndarray) -> np.ndarray:
        grid = self._grid(nodes)
        return grid[np.arange(len(nodes)), self.of(nodes, grid).argmin(axis=1)]

    def of_waiting(self, nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """What each line loses if its supplier's order is placed at the next chance and not today."""
        within = np.minimum(positions, self._grid(nodes)[:, -1:])
        return self.periods.at(nodes).over(self._chance[nodes], within) + self._between(self._waiting, nodes, within)
