"""Some lines' dynamic programs, with all that another process needs to solve them."""

from dataclasses import dataclass, fields

import numpy as np

from lotwise.files.values.codes import spans
from lotwise.ordering import dynamic_program
from lotwise.ordering.dynamic_program import POINTS, expected, transitions
from lotwise.ordering.period_costs import PeriodCosts
from lotwise.solvers.threads import with_one_thread

_AT_ONCE = 400  # lines, to bound the memory
_LONGEST_WAIT, _MOST_CHANCES = 3, 60  # usual cycles, and chances to order, that an order may be put off for


@dataclass(frozen=True)
class LinePrograms:
    """Each array is a column with a row for each line, but for `has_a_say`. See `PositionCosts`."""

    periods: PeriodCosts
    lowest: np.ndarray  # of the grid
    step: np.ndarray
    chance: np.ndarray
    cycle: np.ndarray
    batch: np.ndarray
    line_cost: np.ndarray
    least: np.ndarray
    of_the_order: np.ndarray
    others_holding: np.ndarray
    has_a_say: np.ndarray

    def at(self, lines: np.ndarray) -> "LinePrograms":
        return LinePrograms(self.periods.at(lines), *(getattr(self, each.name)[lines] for each in fields(self)[1:]))

    def _order_after(self) -> np.ndarray:
        """An order's cost to a line: its share, and what the others lose if it comes early or late."""
        longest = np.maximum(self.cycle, self.batch / self.periods.rate)
        chances = min(np.ceil(_LONGEST_WAIT * (longest / self.chance).max()), _MOST_CHANCES)
        return self.of_the_order + self.others_holding * (self.chance * np.arange(1, chances + 1) - self.cycle) ** 2 / 2

    def _balanced_points(self, grid: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """The position at which a cycle costs as much as one batch higher: the best reorder point for that batch."""
        falls = self.periods.over(self.cycle, grid + self.batch) < costs
        low, width = np.where(falls, grid, self.lowest).max(axis=1, keepdims=True), self.step / 2
        while (width > 0.1).any():
            higher, lower = (self.periods.over(self.cycle, low + width + more) for more in (self.batch, 0))
            low, width = low + width * (higher < lower), width / 2
        return (low + width)[:, 0]

    def solved(self) -> list[np.ndarray]:
        """The cost after the first interval and that of waiting, on the grid; the balanced position, and the best."""
        periods, step, chance, cycle = self.periods, self.step, self.chance, self.cycle
        grid, least = self.lowest + step * np.arange(POINTS), np.maximum(np.round(self.least / step), 1).astype(int)
        of_a_cycle = periods.over(cycle, grid)
        in_a_cycle, in_a_chance = (
            transitions(periods.rate * time, periods.variance_rate * time, step) for time in (cycle, chance)
        )
        values, average = dynamic_program.at_fixed_intervals(of_a_cycle, in_a_cycle, self.line_cost, least)
        later, average = expected(in_a_cycle, values), (average + self.of_the_order) * chance / cycle
        first = of_a_cycle.copy()
        if (say := self.has_a_say).any():
            first[say] = periods.at(say).over(chance[say], grid[say])
            values[say], later[say], average[say] = dynamic_program.with_a_say_in_the_timing(
                first[say],
                in_a_chance[say],
                (self.line_cost[say], least[say]),
                self.at(say)._order_after(),
                (values[say], average[say]),
            )
        best = grid[np.arange(len(grid)), (first + later).argmin(axis=1)]
        return [later, expected(in_a_chance, values) - values - average, self._balanced_points(grid, of_a_cycle), best]


@with_one_thread
def solved_lines(programs: LinePrograms) -> list[np.ndarray]:
    lines = np.arange(len(programs.step))
    parts = [programs.at(lines[span]).solved() for span in spans(len(lines), _AT_ONCE)]
    return [np.concatenate(each) for each in zip(*parts, strict=True)]
