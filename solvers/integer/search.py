"""Policies in whole units and packs that still meet every constraint.

A best-first search moves the hubs' policies on their grid. For each, a continuous solve gives a lower bound
and a centre, round which `SiteMoves` chooses the sites' policies. Every result is checked on the full model.
"""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, count, islice, product
from time import time

import numpy as np

from lotwise.formulations.errors import ConvergenceError, InfeasibleError, some
from lotwise.formulations.modelling.edits import count_whole_units, counts_exactly
from lotwise.solvers.bridge.ipopt import Run
from lotwise.solvers.continuous.corners import local_optimum
from lotwise.solvers.continuous.descent import Descent, OutOfTimeError, converged, warm_options
from lotwise.solvers.integer.site_moves import SiteMoves
from lotwise.solvers.joint import Solution
from lotwise.solvers.starts.repair import repaired
from lotwise.solvers.vectors.constraint_table import describe_rows
from lotwise.solvers.vectors.workspace import Workspace

_CLOSE_ENOUGH = 3e-4  # a bound this near the best policy so far cannot improve it usefully
_PACKED = ("order_quantity", "stock_level")
_MOST_POLISHING, _POLISHING_WITH_STATES = 3000, 24
_ITERATIONS_WITH_STATES = 1200  # of Ipopt, in a whole search of the hubs
_SITES_TRIED, _HUB_POLICIES = 100, (3, 24)  # in a walk, and the fewest and most hub policies that this allows
_NEAR_CONTINUOUS = 5e-3
_SETTLED_ENOUGH = 2e-8


def _on_whole_units(descent: Descent) -> Descent:
    """The same descent on the model as it prices whole units. Where it counts them exactly, Ipopt has no part."""
    model = descent.space.model
    if not count_whole_units(model, True):
        return descent
    if not counts_exactly(model):
        descent.space.refresh()
        return descent
    return Descent(Workspace(model, for_ipopt=False), descent.scale, descent.options, descent.deadline)


class _Search:
    def __init__(self, solution: Solution) -> None:
        self.descent, self.root = _on_whole_units(solution.descent), solution.run
        space = self.space = self.descent.space
        nlp = self.nlp = space.nlp
        self.units, least = np.zeros(len(self.root.x)), nlp.x_lower.copy()
        for part, name in space.decisions:
            columns = space.columns[part, name]
            self.units[columns] = space.model.problem.given(part, "pack_size", 1.0) if name in _PACKED else 1.0
            if name == "order_quantity":
                least[columns] = np.maximum(least[columns], self.units[columns])
        self.units[~np.isin(np.arange(len(least)), nlp.free)] = 0.0  # what the user fixed stays as it is
        self.whole = np.flatnonzero(self.units)
        self.lower, self.upper = least, nlp.x_upper.copy()
        step = self.units[self.whole]
        self.lower[self.whole] = np.ceil(least[self.whole] / step - 1e-9) * step
        self.upper[self.whole] = np.floor(self.upper[self.whole] / step + 1e-9) * step
        self.moves = SiteMoves(space, self.descent.scale, self.units, self.lower, self.upper)
        self.hubs = np.setdiff1d(self.whole, self.moves.columns)
        self.best, self.best_cost, self.least_miss = self.root.x, np.inf, np.inf  # the nearest, until one is feasible
        space.followers.tolerance = _SETTLED_ENOUGH

    @property
    def good_enough(self) -> bool:
        """The continuous optimum bounds the cost only where the same formulas price both."""
        return self.space.for_ipopt and self.best_cost <= self.root.objective + _CLOSE_ENOUGH * abs(self.root.objective)

    def rounded(self, x: np.ndarray) -> np.ndarray:
        x, step = x.copy(), self.units[self.whole]
        x[self.whole] = np.clip(np.round(x[self.whole] / step) * step, self.lower[self.whole], self.upper[self.whole])
        return self.space.settled(x)

    def offer(self, x: np.ndarray) -> float:
        """The cost of x, infinite if it breaks a constraint. The best so far is kept."""
        if not self.space.feasible(x, self.descent.scale):
            if (
                miss := self.space.violations(x, self.descent.scale).sum()
            ) < self.least_miss and self.best_cost == np.inf:
                self.best, self.least_miss = x, miss
            return np.inf
        if (cost := float(self.nlp.values(x)[0])) < self.best_cost:
            self.best, self.best_cost, self.least_miss = x, cost, 0.0
        return cost

    def relaxed(self, hub_policy: tuple[float, ...], parent: Run) -> Run | None:
        """The continuous optimum of the sites under this policy at the hubs."""
        x = parent.x.copy()
        x[self.hubs] = hub_policy
        with self.space.bounded(self.hubs, x[self.hubs], x[self.hubs]):
            run = self.descent.run(
                self.space.settled(x), warm_options(1e-5) | {"tol": 1e-6, "max_iter": 30}, parent.duals
            )
        return run if converged(run) else None

    def choose_sites(
        self, x: np.ndarray, prices: np.ndarray, wide: bool, rounds: int = 12, nearest: bool = False
    ) -> float:
        """Move the sites until that stops helping. A row that the moves' estimates miss is given a margin."""
        x, margins, lowest = self.rounded(x), np.zeros(len(prices)), np.inf
        for _ in range(rounds):
            if self.best_cost < np.inf:
                self.descent.check_time()
            moved = self.moves.improve(x, prices, margins, wide, nearest and wide)
            if moved is None and not wide:
                moved = self.moves.improve(x, prices, margins, wide := True, nearest)
            if moved is None:
                break
            cost, steps = self.offer(moved), np.abs(moved - x)[self.whole] / self.units[self.whole]
            if cost == np.inf:
                margins += (
                    self.space.violations(moved, self.descent.scale) * self.space.row_sizes(self.descent.scale) / 2
                )
            elif (
                cost >= lowest - _CLOSE_ENOUGH * abs(cost) / 10 or steps.max() < 2
            ):  # a move to the edge of the window may have further to go
                return min(cost, lowest)
            x, lowest, wide = moved, min(cost, lowest), wide and (self.space.for_ipopt or not len(self.hubs))
        return lowest

    def neighbours(self, hub_policy: tuple[float, ...]) -> Iterator[tuple[float, ...]]:
        size = len(self.hubs)
        steps = product((-1, 0, 1), repeat=size) if size <= 2 else np.vstack([np.eye(size), -np.eye(size)])
        for step in steps:
            moved = hub_policy + np.array(step) * self.units[self.hubs]
            yield tuple(np.clip(moved, self.lower[self.hubs], self.upper[self.hubs]))

    def search_hubs(self) -> None:
        step, centre = self.units[self.hubs], self.root.x[self.hubs] / self.units[self.hubs]
        quantity = np.isin(self.hubs, self.space.columns.get(("hubs", "order_quantity"), []))
        seeds = [np.round(centre)] + [
            np.where(quantity, a(centre), b(centre)) for a, b in product((np.ceil, np.floor), repeat=2)
        ]
        # A pack that is large beside its site's order moves the best reorder point far, too.
        packs = self.units[self.moves.columns[0]]
        coarse = bool(np.any((packs > 1) & (packs > self.root.x[self.moves.columns[0]] / 4)))
        order = count()
        queue = [
            (-np.inf, next(order), tuple(np.clip(s * step, self.lower[self.hubs], self.upper[self.hubs])), self.root)
            for s in seeds
        ]
        patience, idle = int(np.clip((60 if self.moves.interact else 300) // self.moves.count, 1, 100)), 0
        seen: set[tuple[float, ...]] = set()
        effort = self.descent.effort
        last_iteration = np.inf if len(self.space.states) < 2 else effort.iterations + _ITERATIONS_WITH_STATES
        while queue and not self.good_enough and len(seen) < max(4 * patience, 8):
            if effort.iterations > last_iteration:
                break
            _, _, hub_policy, parent = heapq.heappop(queue)
            if hub_policy in seen:
                continue
            seen.add(hub_policy)
            run = self.relaxed(hub_policy, parent) if hub_policy else self.root
            if run and run.objective > self.best_cost - _CLOSE_ENOUGH * abs(run.objective):
                continue
            before, x = self.best_cost, (run or parent).x.copy()
            x[self.hubs] = hub_policy
            cost = self.choose_sites(x, (run or parent).duals.rows, wide=coarse)
            gained = self.best_cost == np.inf or before - self.best_cost > _CLOSE_ENOUGH * abs(self.best_cost)
            idle = 0 if gained else idle + 1
            if idle >= patience or (patience == 1 and self.best_cost < np.inf):
                break
            for neighbour in self.neighbours(hub_policy):
                heapq.heappush(queue, (cost, next(order), neighbour, run or parent))

    def walk_hubs(self) -> None:
        """A pattern search, for where no continuous solve can guide the hubs. It first seeks any feasible policy."""
        prices, units, count = self.root.duals.rows, self.units[self.hubs], len(self.hubs)
        self.choose_sites(self.root.x, prices, wide=True, nearest=True)
        if not count or self.least_miss == np.inf:
            return
        stride = np.maximum(np.round(self.space.steps(self.best)[self.hubs] / units / 4), 1)
        quantities, points = np.split(np.eye(count), 2) if count % 2 == 0 else (np.eye(count),) * 2
        directions = [side * step for step in (*points, *quantities, *(quantities - points)) for side in (-1, 1)]
        # Once the cost is this near the continuous one, the hubs' continuous policy is as good a guide as any.
        near = abs(self.best_cost - self.root.objective) <= _NEAR_CONTINUOUS * abs(self.root.objective)
        seen, tries = (
            {tuple(self.best[self.hubs])},
            0 if near else np.clip(_SITES_TRIED // self.moves.count, *_HUB_POLICIES),
        )
        while tries > 0 or (self.best_cost == np.inf and len(seen) < 3 * _HUB_POLICIES[1]):
            self.descent.check_time()
            x, cost, miss = self.best.copy(), self.best_cost, self.least_miss
            moves = (
                np.clip(x[self.hubs] + each * stride * units, self.lower[self.hubs], self.upper[self.hubs])
                for each in directions
            )
            k, moved = next(((k, moved) for k, moved in enumerate(moves) if tuple(moved) not in seen), (None, x))
            if k is None and stride.max() == 1:
                return
            if k is None:
                stride = np.ceil(stride / 3)
                continue
            seen.add(tuple(moved))
            x[self.hubs], tries = moved, tries - (cost < np.inf)
            self.choose_sites(x, prices, wide=False, rounds=2, nearest=cost == np.inf)
            if self.least_miss < miss or self.best_cost < cost:
                directions.insert(0, directions.pop(k))

    def polish(self) -> None:
        """Single steps and pairs of steps, on the full model, for where sites act on each other through a hub."""
        # Each step settles the states, which takes many passes where there are several.
        budget, improved = _MOST_POLISHING if len(self.space.states) < 2 else _POLISHING_WITH_STATES, True
        if (
            not (self.moves.interact and self.space.for_ipopt)
            or self.good_enough
            or self.best_cost == np.inf
            or len(self.whole) > budget / 2
        ):
            return
        while improved and budget > 0:
            self.descent.check_time()
            before = self.best_cost
            singles = [((column, side),) for column in self.whole for side in (-1, 1)]
            pairs = (a + b for a, b in combinations(singles, 2) if a[0][0] != b[0][0])
            for steps in [*singles, *islice(pairs, budget // 3)][:budget]:
                x, budget = self.best.copy(), budget - 1
                for column, side in steps:
                    x[column] += side * self.units[column]
                self.offer(self.rounded(x))
            improved = self.best_cost < before

    def free_the_rest(self) -> None:
        """Variables that the user added take their best values for the whole-unit policy."""
        known = np.concatenate([*self.space.columns.values(), [column for column, _ in self.nlp.reading.lifted]])
        if len(np.setdiff1d(self.nlp.free, known)):
            x = self.rounded(self.best)
            space = self.space if self.space.for_ipopt else Workspace(self.space.model)
            with space.bounded(self.whole, x[self.whole], x[self.whole]):
                run = local_optimum(Descent(space, self.descent.scale, self.descent.options), x, near=False)
            if converged(run):
                self.offer(self.rounded(run.x))


def _with_higher_points(search: _Search) -> None:
    """Round the quantities up, and raise the reorder points of sites that miss a target until they meet it."""
    space, scale, x = search.space, search.descent.scale, search.root.x.copy()
    for _ in range(4):
        step = search.units[search.whole]
        x[search.whole] = np.ceil(x[search.whole] / step - 1e-6) * step
        if search.offer(x := search.rounded(x)) < np.inf:
            search.choose_sites(x, search.root.duals.rows, wide=False)
            return
        x = repaired(space, x, scale, halvings=16)


def _no_policy(search: _Search) -> InfeasibleError | ConvergenceError:
    """A failed search is evidence of a conflict only where it has tried all that could matter.

    It has not if more stock would meet every constraint, or if sites act on each other through a hub.
    """
    space, rows = search.space, describe_rows(search.space) if search.space.soft_rows.any() else None
    broken = space.violations(search.rounded(search.root.x), search.descent.scale)[space.soft_rows] > 0
    names = rows["name"][broken].unique() if rows is not None and broken.any() else ["the variables' bounds"]
    message = (
        "The constraints can be met with fractions of a unit, but the search found no policy in whole units "
        f"and packs that meets them. The nearest breaks: {some(names)}."
    )
    only_targets = rows is not None and (rows["measure"] == "fill_rate").all() and rows["max"].isna().all()
    on_quantities = rows is not None and broken.any() and (rows["measure"][broken] == "order_quantity").all()
    mendable = only_targets and np.isinf(search.upper[search.whole]).all()
    if (search.lower <= search.upper).all() and (mendable or (search.moves.interact and not on_quantities)):
        return ConvergenceError(message)
    return InfeasibleError(message, [{"name": name} for name in names])


def whole_unit_policy(solution: Solution) -> tuple[Workspace, np.ndarray]:
    """The best x found whose decisions are whole units, with order quantities in whole packs, and what prices it."""
    search = _Search(solution)
    if not len(search.whole):
        return search.space, search.space.settled(solution.run.x)
    if (search.lower <= search.upper).all():
        with suppress(OutOfTimeError):
            if search.space.for_ipopt:
                search.search_hubs()
            else:
                search.walk_hubs()
        if search.best_cost == np.inf:
            with suppress(OutOfTimeError):
                _with_higher_points(search)
        with suppress(OutOfTimeError):
            if search.best_cost == np.inf and search.space.for_ipopt:
                search.walk_hubs()
            search.polish()
        search.free_the_rest()
    if search.best_cost == np.inf:
        late = time() >= search.descent.deadline
        raise (
            ConvergenceError("The time limit passed before a whole-unit policy was found.")
            if late
            else _no_policy(search)
        )
    return search.space, search.best
