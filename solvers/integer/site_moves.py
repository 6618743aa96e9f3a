"""With the hubs' policies fixed, choose every site's whole-unit policy from those near its current one.

The rows of the NLP are sums of terms, and nearly every term belongs to one site. So one evaluation prices the
same move at all sites, and the best combination of moves is a multiple-choice knapsack problem.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.linalg import splu

from lotwise.solvers.bridge.ipopt import Scale
from lotwise.solvers.silence import libraries_silenced
from lotwise.solvers.vectors.workspace import Workspace

_MOST_BINARIES = 30_000
_NUMBERS_AT_ONCE = 100_000
_WINDOW, _WINDOW_OF_EXACT_COSTS = (2, 3), (8, 8)  # steps in Q and in r that are all tried
_RUNGS, _LEAST_WIDENING = 12, 1.7  # of the ladder of steps beyond the window
# The knapsack's gap. Where effects on other variables are known only to first order, a closer one would be no truer.
_CLOSE_GAP, _LOOSE_GAP, _CLOSE_UP_TO = 5e-5, 5e-4, 100
_OFFERED_IN_ALL, _FEWEST_OFFERED, _MOST_OFFERED = 400, 4, 24  # moves, in a first and small knapsack
_MAGNIFIED = 1e3  # rows are scaled up, clear of HiGHS's absolute tolerances


def _ladder(reach: float, dense: int) -> list[int]:
    """Steps each way: every one up to `dense`, then ever wider up to `reach`."""
    steps = list(range(dense + 1))
    while steps[-1] < reach and len(steps) < dense + _RUNGS:
        steps.append(int(steps[-1] * max(_LEAST_WIDENING, reach ** (1 / _RUNGS))) + 1)
    return sorted({side * step for step in steps for side in (-1, 1)}, key=abs)


class _Slack(NamedTuple):
    """The user's own variables: their slopes in the shared rows, and how far each may move."""

    slopes: sparse.csr_array
    down: np.ndarray
    up: np.ndarray


class SiteMoves:
    """`units` is the size of one step in each column of x, 0 for those that are not whole-unit decisions."""

    def __init__(self, space: Workspace, scale: Scale, units: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.space, self.scale, self.units, self.lower, self.upper = space, scale, units, lower, upper
        nlp = space.nlp
        self.columns = np.array([space.columns[name] for name in space.decisions if name[0] == "sites"])
        self.count = self.columns.shape[1]
        owner = np.full(len(units), -1)
        owner[self.columns] = np.arange(self.count)

        program, pairs, start = nlp.reading.program, [], 0
        self._groups = []  # those that some site has a part in
        for group in nlp.reading.groups:
            nodes = (program.graph.nodes[node] for node in program.graph.reachable([group.node]))
            leaves = [program.columns[leaf] for operation, leaf, _ in nodes if operation == "var"]
            if not any((owner[leaf] >= 0).any() for leaf in leaves):
                continue
            self._groups.append(group)
            pairs += [(start + np.arange(len(leaf))) * (self.count + 1) + owner[leaf] + 1 for leaf in leaves]
            start += len(group.rows)
        term_rows = np.concatenate([np.empty(0, np.intp), *(group.rows for group in self._groups)])
        rows, self._linear_columns, self._linear = nlp.linear.row, nlp.linear.col, nlp.linear.data
        pairs.append((start + np.arange(len(rows))) * (self.count + 1) + owner[self._linear_columns] + 1)
        terms, sites = np.divmod(np.unique(np.concatenate(pairs)), self.count + 1)
        self._terms, self._sites = terms[sites > 0], sites[sites > 0] - 1
        # A cell is one site's part in one row.
        keys = np.concatenate([term_rows, rows])[self._terms].astype(np.int64) * self.count + self._sites
        cells, cell_of_term = np.unique(keys, return_inverse=True)
        self._terms_of_cell = sparse.csr_array(
            (np.ones(len(keys)), (cell_of_term, np.arange(len(keys)))), (len(cells), len(keys))
        )
        self._cell_rows, self._cell_sites = np.divmod(cells, self.count)
        self._colours = self._colour()

        soft = np.concatenate([[False], space.soft_rows])
        single = np.bincount(self._cell_rows, minlength=len(soft)) == 1
        self._users = np.searchsorted(nlp.free, space.users_columns)
        single[nlp.jacobian_rows[np.isin(nlp.jacobian_columns, self._users)]] = False
        self._local, self._equations = soft & single, np.flatnonzero(~soft)[1:]
        self._shared = np.concatenate([[0], np.flatnonzero(soft & ~single)])
        self._feeds_states = np.isin(self._cell_rows, self._equations).any()
        self.interact = bool(self._feeds_states or self._colours.any())  # so that moves' effects do not just add up

    def _colour(self) -> np.ndarray:
        """Sites that share a term get different colours, and are probed apart."""
        colours = np.zeros(self.count, int)
        shared = np.bincount(self._terms)[self._terms] > 1
        incidence = sparse.csr_array(
            (np.ones(shared.sum()), (self._terms[shared], self._sites[shared])), (self._terms.max() + 1, self.count)
        )
        neighbours = (incidence.T @ incidence).tocsr()
        for site in np.unique(self._sites[shared]):
            others = neighbours.indices[neighbours.indptr[site] : neighbours.indptr[site + 1]]
            colours[site] = min(set(range(len(others) + 1)) - set(colours[others[others < site]]))
        return colours

    def _term_values(self, points: np.ndarray) -> np.ndarray:
        linear = self._linear[:, None] * points[self._linear_columns]
        return np.vstack([self.space.nlp.terms(points, self._groups), linear])[self._terms]

    def _probe(self, x: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change in each cell under each move, and which moves stay in bounds. The first move is to stay."""
        changes = np.zeros((len(moves), len(self._cell_rows)))
        targets = x[self.columns] + moves[:, :, None] * self.units[self.columns]
        allowed = ((targets >= self.lower[self.columns]) & (targets <= self.upper[self.columns])).all(axis=1)
        batches = np.array_split(np.arange(1, len(moves)), -(-len(moves) * len(x) // _NUMBERS_AT_ONCE))
        for batch, colour in product(batches, range(self._colours.max() + 1)):
            batch = np.append(0, batch)
            chosen = (allowed[batch] & (self._colours == colour)).T
            points = np.repeat(x[:, None], len(batch), axis=1)
            points[self.columns] = np.where(chosen, targets[batch].transpose(1, 2, 0), points[self.columns])
            values = self._term_values(points)
            changes[batch] += (self._terms_of_cell @ np.where(chosen[self._sites], values - values[:, :1], 0.0)).T
        move, cell = np.nonzero(~np.isfinite(changes))
        allowed[move, self._cell_sites[cell]] = False
        return np.nan_to_num(changes, posinf=0.0, neginf=0.0), allowed

    def _through_states(self, x: np.ndarray) -> sparse.csr_array:
        """How a change in any row reaches the shared rows: directly, and to first order through the states."""
        nlp, count = self.space.nlp, len(self.space.nlp.lower) + 1
        direct = sparse.eye_array(count, format="csr")
        followers: list[np.ndarray | list[int]] = [
            *(self.space.columns[state] for state in self.space.states),
            [c for c, _ in nlp.reading.lifted],
        ]
        states = np.flatnonzero(np.isin(nlp.free, np.concatenate(followers)))
        if not self._feeds_states or len(states) != len(self._equations):
            return direct[self._shared]
        jacobian = nlp.sparse_jacobian(x)[:, states]
        passed = splu(jacobian[self._equations].T.tocsc()).solve(jacobian[self._shared].T.toarray()).T
        return direct[self._shared] - sparse.csr_array(passed) @ direct[self._equations]

    def improve(
        self, x: np.ndarray, prices: np.ndarray, margins: np.ndarray, wide: bool, nearest: bool = False
    ) -> np.ndarray | None:
        """x after the best moves that keep every row `margins` inside its bounds; None if there are none.

        With `nearest`, shared rows that no moves can meet are brought as near as they can be.
        """
        nlp = self.space.nlp
        reach = (self.scale.x[self.columns] / np.maximum(self.units[self.columns], 1)).max(axis=1)
        # Exact costs are ragged, so that the best policy may lie past a few worse ones.
        dense = _WINDOW_OF_EXACT_COSTS if wide and not self.space.for_ipopt else _WINDOW
        ladders = [_ladder(r * wide, near) for r, near in zip(reach, dense[-len(reach) :], strict=True)]
        moves = np.array(list(product(*ladders)))
        changes, allowed = self._probe(x, moves)
        slop = np.concatenate([[0.0], 1e-9 * self.space.row_sizes(self.scale) - margins])
        low = np.concatenate([[-np.inf], nlp.lower]) - nlp.values(x) - slop
        high = np.concatenate([[np.inf], nlp.upper]) - nlp.values(x) + slop
        move, cell = np.nonzero(
            self._local[self._cell_rows] & ((changes < low[self._cell_rows]) | (changes > high[self._cell_rows]))
        )
        allowed[move, self._cell_sites[cell]] = False
        if not allowed.any(axis=0).all():
            return None

        # effects[row, move·count + site] for the objective and each row that several sites share.
        options = (np.arange(len(moves))[:, None] * self.count + self._cell_sites).ravel()
        by_row = sparse.csr_array(
            (changes.ravel(), (np.tile(self._cell_rows, len(moves)), options)), (len(low), allowed.size)
        )
        reaching = self._through_states(x)
        effects = (reaching @ by_row).tocsc()
        low, high = low[self._shared], high[self._shared]
        priced = (np.concatenate([[1.0], prices])[self._shared] @ effects).reshape(allowed.shape)
        ranked = np.argsort(np.where(allowed, priced, np.inf), axis=0, kind="stable")
        touched = abs(effects).sum(axis=1) > 0
        chosen = None
        if len(self._users):
            chosen = self._knapsack(effects, low, high, ranked, allowed, self._slack(x, reaching))
        elif not ((low > 0) | (high < 0))[~touched].any():
            chosen = self._best_of(effects[[0]].toarray()[0], allowed)
            reached = effects[:, chosen * self.count + np.arange(self.count)].sum(axis=1)
            if ((reached < low) | (reached > high)).any():
                chosen = self._knapsack(effects, low, high, ranked, allowed)
        if chosen is None and nearest:
            pull = (1.0 * (high < 0) - (low > 0)) / self.scale.rows[self._shared]
            pull[0] = 1e-3 / self.scale.rows[0]
            chosen = self._best_of(pull @ effects, allowed)
        if chosen is None:
            return None
        moved = x.copy()
        moved[self.columns] += moves[chosen].T * self.units[self.columns]
        return self.space.settled(moved)

    def _slack(self, x: np.ndarray, reaching: sparse.csr_array) -> _Slack:
        nlp, columns = self.space.nlp, self.space.users_columns
        size = np.maximum(self.scale.x[columns], np.abs(x[columns]))
        reach = np.maximum(size, self.scale.x[self.columns].max())  # a slope holds only so far
        down = np.maximum(nlp.x_lower[columns] - x[columns], -reach)
        up = np.minimum(nlp.x_upper[columns] - x[columns], reach)
        return _Slack(reaching @ nlp.sparse_jacobian(x)[:, self._users], down, up)

    def _best_of(self, worth: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return np.argmin(np.where(allowed, worth.reshape(allowed.shape), np.inf), axis=0)

    def _knapsack(
        self,
        effects: sparse.csc_array,
        low: np.ndarray,
        high: np.ndarray,
        ranked: np.ndarray,
        allowed: np.ndarray,
        slack: _Slack | None = None,
    ) -> np.ndarray | None:
        """One move for each site. Only each site's best few by shadow price are offered, unless those fail."""
        factors = _MAGNIFIED / self.scale.rows[self._shared]
        first_order = self.space.has_several_states or slack is not None
        slack = slack or _Slack(sparse.csr_array((len(factors), 0)), np.zeros(0), np.zeros(0))
        gap = _CLOSE_GAP if self.count <= _CLOSE_UP_TO and not first_order else _LOOSE_GAP
        few = int(np.clip(_OFFERED_IN_ALL // self.count, _FEWEST_OFFERED, _MOST_OFFERED))
        # A last variable, fixed at 1, carries the current cost, so that the gap is a share of the whole.
        current = sparse.csr_array(([self.count * self.scale.rows[0]], ([0], [0])), (len(factors), 1))
        for kept in dict.fromkeys((few, max(few, min(len(ranked), _MOST_BINARIES // self.count)))):
            options = (ranked[:kept] * self.count + np.arange(self.count)).ravel()
            options = options[allowed.ravel()[options]]
            rows = (sparse.diags_array(factors) @ sparse.hstack([effects[:, options], slack.slopes, current])).tocsr()
            places = (options % self.count, np.arange(len(options)))
            one_each = sparse.csr_array((np.ones(len(options)), places), (self.count, rows.shape[1]))
            ones = np.ones(len(options))
            with libraries_silenced():
                answer = milp(
                    rows[[0]].toarray()[0],
                    integrality=np.concatenate([ones, 0 * slack.up, [1.0]]),
                    bounds=Bounds(
                        np.concatenate([0 * ones, slack.down, [1.0]]), np.concatenate([ones, slack.up, [1.0]])
                    ),
                    constraints=[
                        LinearConstraint(one_each, 1, 1),
                        LinearConstraint(rows[1:], (factors * low)[1:], (factors * high)[1:]),
                    ],
                    options={"mip_rel_gap": gap, "node_limit": 500},
                )
            if answer.x is not None:
                picked, chosen = options[answer.x[: len(options)] > 0.5], np.zeros(self.count, int)
                chosen[picked % self.count] = picked // self.count
                return chosen
        return None
