"""For each line that buys: the cost, from today on, of each position that today's order could leave it with."""

import numpy as np

from lotwise.files.values.codes import spans
from lotwise.formulations.models.purchasing import supplier_of, supplier_terms
from lotwise.ordering.dynamic_program import POINTS
from lotwise.ordering.line_programs import LinePrograms, solved_lines
from lotwise.ordering.period_costs import period_costs
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.policy.workers import Pool

_IN_A_JOB = 4000  # lines; fewer would not repay starting a worker
_DEVIATIONS = 3.0  # that the grid reaches beyond mean demand
_LEAST_SAY = 0.1  # of its supplier's cycle stock; a smaller line hardly moves the day of an order


class PositionCosts:
    """It is worked out for a line when first asked for, and then serves until the next plan."""

    def __init__(self, inputs: OrderingInputs, pool: Pool | None = None) -> None:
        problem, count = inputs.problem, len(inputs.point)
        self._inputs, self.periods, self._pool = inputs, period_costs(inputs), pool or Pool(workers=1)
        self._chance, self._cycle = inputs.chance[:, None], inputs.cycle[:, None]
        self._line_cost = problem.by_node("order_cost")[:, None]
        reached = np.where(inputs.prices.least <= inputs.quantity[:, None], inputs.prices.least, 0.0).max(axis=1)
        self._least = np.maximum(inputs.smallest_order, reached)[:, None]
        self._share_suppliers_costs()
        self._lay_out_the_grid()
        self._known = np.zeros(count, bool)
        self._later, self._waiting = np.zeros((2, count, POINTS))
        self._balanced, self._best = np.zeros((2, count))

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

    def _program(self, nodes: np.ndarray) -> LinePrograms:
        chance, cycle = self._chance[nodes], self._cycle[nodes]
        return LinePrograms(
            self.periods.at(nodes),
            self._lowest[nodes],
            self._step[nodes],
            chance,
            cycle,
            self._inputs.quantity[nodes, None],
            self._line_cost[nodes],
            self._least[nodes],
            self._of_the_order[nodes],
            self._others_holding[nodes],
            self.has_a_say[nodes],
        )

    def _solve(self, nodes: np.ndarray) -> None:
        parts = [nodes[span] for span in spans(len(nodes), _IN_A_JOB)]
        for position, found in self._pool.each(solved_lines, list(map(self._program, parts))):
            part = parts[position]
            self._later[part], self._waiting[part], self._balanced[part], self._best[part] = found
        self._known[nodes] = True

    def shifts(self, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """What to add to a position, so that these costs agree with today's reorder `points`.

        Those know of what this program leaves out: the stock at a hub's branches, lost sales, the season, a floor.
        """
        self._solve(nodes[~self._known[nodes]])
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
        return self._best[nodes]

    def of_waiting(self, nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """What each line loses if its supplier's order is placed at the next chance and not today."""
        within = np.minimum(positions, self._lowest[nodes] + self._step[nodes] * (POINTS - 1))
        return self.periods.at(nodes).over(self._chance[nodes], within) + self._between(self._waiting, nodes, within)
