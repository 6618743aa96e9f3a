"""The best policies of whole networks at given prices. Every network tries one move at a time, all side by side."""

from collections.abc import Callable
from time import time

import numpy as np

from lotwise.solvers.decomposition.part import BROKEN, Part, scored
from lotwise.solvers.decomposition.site_search import Policies, best_points, best_policies, try_holding_nothing
from lotwise.solvers.rules.stopping import can_stop
from lotwise.solvers.vectors.workspace import Workspace

_LEAST_STRIDE = 0.02  # of a decision's typical size; the cost is too flat for less to matter
_POINT, _QUANTITY = range(2)
_SMALLER_BATCHES = 0.75  # a site's own best Q ignores that its batches make its hub's demand lumpy
_NEARLY_SETTLED, _MOST_SWEEPS = 5e-3, 6  # of the states, while searching


def networks_of_columns(space: Workspace, network_of_node: np.ndarray, count: int) -> np.ndarray:
    found, sites = np.zeros(count, np.intp), len(space.model.problem.sites)
    for (part, _), columns in space.columns.items():
        found[columns] = network_of_node[:sites] if part == "sites" else network_of_node[sites:]
    return found


class Networks:
    """`x` has the best policies so far. `tree` is the network that each node is in."""

    def __init__(self, sites: Part, hubs: Part, tree: np.ndarray, x: np.ndarray) -> None:
        self.sites, self.hubs, self.space, self._problem = sites, hubs, sites.space, sites.space.model.problem
        self._count = tree.max() + 1
        self._of_site = tree[sites.nodes]
        self._of_hub = tree[hubs.nodes]
        self._tree, self._losing = tree, bool((self._problem.by_node("backorder_fraction", 1.0) < 1).any())
        self._tree_of_column = networks_of_columns(self.space, tree, len(x))
        order = np.argsort(self._of_hub, kind="stable")
        self._turn = np.empty(hubs.count, int)  # each hub's place among those of its network
        self._turn[order] = np.arange(hubs.count) - np.searchsorted(self._of_hub[order], self._of_hub[order])
        self.x = self.settled(x)
        self.score = self._score(self.x, np.ones(self._count, bool))

    def settled(self, x: np.ndarray) -> np.ndarray:
        if self._losing:
            return self.space.followers.settled_by_network(x, self._tree_of_column, _NEARLY_SETTLED, _MOST_SWEEPS)
        return self.space.followers.roughly_settled(x)

    def _score(self, x: np.ndarray, trees: np.ndarray) -> np.ndarray:
        """Infinite for the networks that the mask leaves out."""
        priced, violation = np.zeros((2, self._count))
        for part, tree in ((self.sites, self._of_site), (self.hubs, self._of_hub)):
            rows = np.flatnonzero(trees[tree])
            measures = part.measures(x, rows, x[part.quantities[rows]], x[part.points[rows]])
            priced += np.bincount(tree[rows], part.priced(rows, measures), self._count)
            violation += np.bincount(tree[rows], part.violation(rows, measures), self._count)
        if self._losing:
            violation += np.bincount(self._tree, can_stop(self._problem, self.space.policy(x)), self._count)
        return np.where(trees, scored(priced, violation), np.inf)

    def keep_better(self, x: np.ndarray, trees: np.ndarray) -> np.ndarray:
        """A mask of those of these networks that did better in x."""
        score = self._score(x, trees)
        better = score < self.score - 1e-9 * np.abs(self.score)
        self.x = np.where(better[self._tree_of_column], x, self.x)
        self.score = np.where(better, score, self.score)
        return better

    def _with_hubs_in_bounds(self, x: np.ndarray, rows: np.ndarray) -> None:
        """A hub with a target of its own takes the reorder point that meets it and is nearest."""
        hubs, wanted = self.hubs, x[self.hubs.points]

        def distance(x: np.ndarray, rows: np.ndarray, quantity: np.ndarray, point: np.ndarray) -> np.ndarray:
            return scored(np.abs(point - wanted[rows]), hubs.violation(rows, hubs.measures(x, rows, quantity, point)))

        if hubs.limits.at_each.keys() - {"order_quantity", "reorder_point"}:
            rows = rows[distance(x, rows, x[hubs.quantities[rows]], wanted[rows]) > BROKEN]
            quantity = x[hubs.quantities[rows]]
            x[hubs.points[rows]] = best_points(hubs, x, rows, quantity, wanted[rows], quantity / 20, distance).point

    def followed(
        self, x: np.ndarray, trees: np.ndarray, more: Callable[[np.ndarray, Policies], None] | None = None
    ) -> np.ndarray:
        """x once the sites of these networks have answered it with their best r, and with whatever `more` tries."""
        self._with_hubs_in_bounds(x, np.flatnonzero(trees[self._of_hub]))
        sites, rows, x = self.sites, np.flatnonzero(trees[self._of_site]), self.settled(x)
        quantity, point = x[sites.quantities[rows]], x[sites.points[rows]]
        found = best_points(sites, x, rows, sites.nearest_quantity(rows, quantity), point, np.abs(point) / 50)
        if more:
            more(x, found)
        if more or sites.may_be_unstocked.any():
            try_holding_nothing(sites, x, found)
        x[sites.quantities[rows]], x[sites.points[rows]] = found.quantity, found.point
        if not (more or self._losing):  # a reorder point then changes nothing above it
            return x
        x = self.settled(x)
        return self.followed(x, trees) if more else x

    def move_sites(self, reach: float, basins: Callable[[np.ndarray, Policies], None] | None = None) -> None:
        def quantities(x: np.ndarray, found: Policies) -> None:
            if basins:
                basins(x, found)
            best_policies(self.sites, x, found, reach)

        every = np.ones(self._count, bool)
        self.keep_better(self.followed(self.x.copy(), every), every)
        self.keep_better(self.followed(self.x.copy(), every, quantities), every)
        x, rows = self.x.copy(), np.arange(self.sites.count)
        x[self.sites.quantities] = self.sites.nearest_quantity(rows, _SMALLER_BATCHES * x[self.sites.quantities])
        self.keep_better(self.followed(x, every), every)

    def move_hubs(self, reach: float, most_sweeps: int, deadline: float) -> None:
        """A pattern search on each hub's r and Q, with first strides of the share `reach` of their typical sizes."""
        hubs = self.hubs
        (sigma,) = self.space.tabulate([("hubs", "sigma")], self.x)
        quantity = self.x[hubs.quantities]
        steps = np.array([hubs.point_step, hubs.quantity_step])
        typical = np.array([sigma + quantity / 4, quantity])
        least = np.maximum(_LEAST_STRIDE * np.nan_to_num(typical), steps)
        strides = np.maximum(reach * np.nan_to_num(typical), least)
        failures = np.zeros(typical.shape)
        for _ in range(most_sweeps):
            for turn in range(self._turn.max() + 1):
                for decision in (_POINT, _QUANTITY):
                    rows = np.flatnonzero((self._turn == turn) & (failures[decision] < 2))
                    if not len(rows) or time() > deadline:
                        continue
                    better = self._try(rows, decision, strides[decision, rows])
                    size, failed = np.abs(strides[decision, rows]), failures[decision, rows] + 1
                    # A stride that helps grows. One that fails turns round, and shrinks once both ways have failed.
                    shrinks = ~better & (failed == 2) & (size > least[decision, rows])
                    size = np.where(better, 1.5 * size, np.where(shrinks, size / 2.5, size))
                    size = np.maximum(size, least[decision, rows]) * np.sign(strides[decision, rows])
                    strides[decision, rows] = np.where(better, size, -size)
                    failures[decision, rows] = np.where(better | shrinks, 0, failed)
                    failures[1 - decision, rows[better]] = 0
            if (failures >= 2).all():
                return

    def _try(self, rows: np.ndarray, decision: int, strides: np.ndarray) -> np.ndarray:
        hubs, x = self.hubs, self.x.copy()
        quantity, point = x[hubs.quantities[rows]], x[hubs.points[rows]]
        if decision == _POINT:
            point = point + strides
        else:  # r follows, so that about the same share of orders waits
            unmet = 1 - hubs.measures(x, rows, quantity, point)["fill_rate"]
            x[hubs.quantities[rows]] = hubs.nearest_quantity(rows, quantity + strides)
            point = point - np.nan_to_num(unmet).clip(0.1, 0.5) * (x[hubs.quantities[rows]] - quantity)
        x[hubs.points[rows]] = hubs.nearest_point(rows, point)
        trees = np.bincount(self._of_hub[rows], minlength=self._count) > 0
        return self.keep_better(self.followed(x, trees), trees)[self._of_hub[rows]]
