"""How the optimality conditions of a model with many sites split into each site's own and a few shared ones."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lotwise.solvers.bridge.nlp import Nlp
from lotwise.solvers.starts.bordered import Bordered, Step
from lotwise.solvers.vectors.workspace import Workspace

_MOST_SHARED, _MOST_SHARED_DECISIONS = 20_000, 2500


def _local_rows(nlp: Nlp, n: int) -> np.ndarray:
    at_sites = np.bincount(nlp.jacobian_rows[nlp.jacobian_columns < 2 * n], minlength=len(nlp.lower) + 1)[1:]
    return (at_sites <= 2) & (nlp.lower != nlp.upper)


def _decisions(space: Workspace, part: str) -> np.ndarray:
    return np.concatenate([np.empty(0, np.intp), *(space.columns[name] for name in space.decisions if name[0] == part)])


def splits(space: Workspace) -> bool:
    """Whether every site has two free decisions, no bound has two sides, and little enough is shared."""
    nlp, n = space.nlp, len(space.model.problem.sites)
    ranges = np.isfinite(nlp.lower) & np.isfinite(nlp.upper) & (nlp.lower != nlp.upper)
    if ranges.any() or np.isfinite(nlp.x_upper[nlp.free]).any():
        return False
    shared = len(nlp.free) - 2 * n + np.count_nonzero(~_local_rows(nlp, n))
    few = shared <= _MOST_SHARED and len(_decisions(space, "hubs")) <= _MOST_SHARED_DECISIONS
    return bool(few) and np.array_equal(nlp.free[: 2 * n], _decisions(space, "sites"))


class NewtonSystem:
    """The unknowns are the free variables, then the multipliers of the shared rows. `local` rows are eliminated."""

    def __init__(self, space: Workspace) -> None:
        nlp, n = space.nlp, len(space.model.problem.sites)
        rows, columns, width = nlp.jacobian_rows, nlp.jacobian_columns, len(nlp.free)
        local = self.local = _local_rows(nlp, n)
        self.site_of_row = np.full(len(local) + 1, n)  # n where a local row is a hub's
        self.site_of_row[rows[columns < 2 * n]] = columns[columns < 2 * n] % n
        self.site_of_row = self.site_of_row[1:]

        own = np.flatnonzero(np.append(False, local)[rows])
        # Every pair of entries in one local row; the entries are sorted by row and then by column.
        earlier = own - np.searchsorted(rows, rows[own]) + 1
        self._first = np.repeat(own, earlier)
        self._second = self._first - (np.arange(earlier.sum()) - np.repeat(np.cumsum(earlier) - earlier, earlier))
        self._pair_rows = rows[self._first] - 1
        self._shared = np.flatnonzero(np.append(False, ~local)[rows])
        diagonal = np.arange(width + (~local).sum())
        border = width + np.cumsum(~local)[rows[self._shared] - 1] - 1
        lower = np.concatenate([nlp.hessian_rows, columns[self._first], border, diagonal])
        across = np.concatenate([nlp.hessian_columns, columns[self._second], columns[self._shared], diagonal])
        self._system = Bordered(lower, across, n, len(diagonal), np.isin(nlp.free, _decisions(space, "hubs")).sum())
        # Shared unknowns that nothing joins, as of two items, have different networks.
        self.networks = np.zeros(len(diagonal) - 2 * n, int)
        if len(space.model.problem.items) > 1:
            joined = sparse.coo_array((np.ones(len(lower), bool), (lower, across)), (len(diagonal),) * 2)
            self.networks = connected_components(joined, directed=False)[1][2 * n :]

    def step(
        self,
        curves: np.ndarray,
        slopes: np.ndarray,
        stiffness: np.ndarray,
        diagonal: np.ndarray,
        right: np.ndarray,
        reach: np.ndarray,
    ) -> Step:
        eliminated = slopes[self._first] * slopes[self._second] * stiffness[self._pair_rows]
        return self._system.solve(np.concatenate([curves, eliminated, slopes[self._shared], diagonal]), right, reach)
