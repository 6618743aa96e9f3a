"""The grid of whole units and packs that a policy must lie on, and the best policy found on it so far."""

import numpy as np

from lotwise.formulations.modelling.edits import count_whole_units, counts_exactly
from lotwise.solvers.continuous.corners import local_optimum
from lotwise.solvers.continuous.descent import Descent, converged
from lotwise.solvers.integer.site_moves import SiteMoves
from lotwise.solvers.joint import Solution
from lotwise.solvers.vectors.workspace import Workspace

CLOSE_ENOUGH = 3e-4  # a bound this near the best policy so far cannot improve it usefully
_IN_PACKS = ("order_quantity", "stock_level")
_SETTLED_ENOUGH = 2e-8  # for the states; whole units need no more
_ROUNDING = 1e-9  # of a unit
_MOST_ROUNDS = 12  # of moving the sites under one policy at the hubs
_EDGE_OF_THE_WINDOW = 2  # steps; a site that moved this far may have further to go


def _on_whole_units(descent: Descent) -> Descent:
    """The same descent on the model as it prices whole units. Where it counts them exactly, Ipopt has no part."""
    model = descent.space.model
    if not count_whole_units(model, True):
        return descent
    if not counts_exactly(model):
        descent.space.refresh()
        return descent
    return Descent(Workspace(model, for_ipopt=False), descent.scale, descent.options, descent.deadline)


class Candidates:
    """`units` is the size of a step in each column of x, and 0 for what need not be whole.

    `best` is the cheapest feasible point that was offered. Until there is one, it is the nearest to feasible.
    """

    def __init__(self, solution: Solution) -> None:
        self.descent, self.continuous = _on_whole_units(solution.descent), solution.run
        self.space, self.scale = self.descent.space, self.descent.scale
        self.units = self._units()
        self.whole = np.flatnonzero(self.units)
        self.lower, self.upper = self._bounds()
        self.moves = SiteMoves(self.space, self.scale, self.units, self.lower, self.upper)
        self.hubs = np.setdiff1d(self.whole, self.moves.columns)
        self.best, self.best_cost, self.least_miss = self.continuous.x, np.inf, np.inf
        self.space.followers.tolerance = _SETTLED_ENOUGH
        # Ipopt sets the user's own variables, and needs second derivatives for that.
        needs_its_own = len(self.space.users_columns) and not self.space.for_ipopt
        self._for_the_rest = Workspace(self.space.model) if needs_its_own else self.space

    def _units(self) -> np.ndarray:
        space, units = self.space, np.zeros(len(self.continuous.x))
        for part, name in space.decisions:
            pack = space.model.problem.given(part, "pack_size", 1.0)
            units[space.columns[part, name]] = pack if name in _IN_PACKS else 1.0
        return units * np.isin(np.arange(len(units)), space.nlp.free)  # what the user fixed stays as it is

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        space, whole, step = self.space, self.whole, self.units[self.whole]
        lower, upper = space.nlp.x_lower.copy(), space.nlp.x_upper.copy()
        for part, name in space.decisions:
            if name == "order_quantity":
                columns = space.columns[part, name]
                lower[columns] = np.maximum(lower[columns], self.units[columns])
        lower[whole] = np.ceil(lower[whole] / step - _ROUNDING) * step
        upper[whole] = np.floor(upper[whole] / step + _ROUNDING) * step
        return lower, upper

    @property
    def found(self) -> bool:
        return self.best_cost < np.inf

    @property
    def good_enough(self) -> bool:
        """The continuous optimum bounds the cost only where the same formulas price both."""
        bound = self.continuous.objective
        return self.space.for_ipopt and self.best_cost <= bound + CLOSE_ENOUGH * abs(bound)

    def within_bounds(self, hub_policy: np.ndarray) -> tuple[float, ...]:
        return tuple(np.clip(hub_policy, self.lower[self.hubs], self.upper[self.hubs]))

    def rounded(self, x: np.ndarray) -> np.ndarray:
        x, step = x.copy(), self.units[self.whole]
        x[self.whole] = np.clip(np.round(x[self.whole] / step) * step, self.lower[self.whole], self.upper[self.whole])
        return self.space.settled(x)

    def with_best_rest(self, x: np.ndarray) -> np.ndarray:
        """x with the variables that the user added at their best for its policy."""
        if not len(self.space.users_columns):
            return x
        with self._for_the_rest.bounded(self.whole, x[self.whole], x[self.whole]):
            run = local_optimum(Descent(self._for_the_rest, self.scale, self.descent.options), x, near=False)
        return self.rounded(run.x) if converged(run) else x

    def offer(self, x: np.ndarray) -> float:
        """The cost of x, infinite if it breaks a constraint."""
        if not self.space.feasible(x, self.scale):
            miss = self.space.violations(x, self.scale).sum()
            if miss < self.least_miss and not self.found:
                self.best, self.least_miss = x, miss
            return np.inf
        cost = float(self.space.nlp.values(x)[0])
        if cost < self.best_cost:
            self.best, self.best_cost, self.least_miss = x, cost, 0.0
        return cost

    def choose_sites(
        self, x: np.ndarray, prices: np.ndarray, wide: bool, rounds: int = _MOST_ROUNDS, nearest: bool = False
    ) -> float:
        """Move the sites until that stops helping, and return the lowest cost on the way.

        `wide` looks far from x. With `nearest`, rows that cannot be met are brought as near as they can be.
        """
        x, margins, lowest = self.rounded(x), np.zeros(len(prices)), np.inf
        for _ in range(rounds):
            if self.found:
                self.descent.check_time()
            moved = self.moves.improve(x, prices, margins, wide, nearest and wide)
            if moved is None and not wide:
                wide = True
                moved = self.moves.improve(x, prices, margins, wide, nearest)
            if moved is None:
                break
            moved = self.with_best_rest(moved)
            cost = self.offer(moved)
            furthest = (np.abs(moved - x)[self.whole] / self.units[self.whole]).max()
            if cost == np.inf:  # the moves' estimates missed a row, so it gets a margin
                margins += self.space.violations(moved, self.scale) * self.space.row_sizes(self.scale) / 2
            elif cost >= lowest - CLOSE_ENOUGH * abs(cost) / 10 or furthest < _EDGE_OF_THE_WINDOW:
                return min(cost, lowest)
            x, lowest = moved, min(cost, lowest)
            wide = wide and (self.space.for_ipopt or not len(self.hubs))
        return lowest
