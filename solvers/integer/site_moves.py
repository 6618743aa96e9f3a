"""With the hubs' policies fixed, choose every site's whole-unit policy from those near its current one.

The rows of the NLP are sums of terms, and nearly every term belongs to one site. So one evaluation prices the
same move at all sites, and the best combination of moves is a multiple-choice knapsack problem.
"""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.linalg import splu

from lotwise.solvers.bridge.ipopt import Scale
from lotwise.solvers.vectors.workspace import Workspace

_MOST_BINARIES = 30_000
_NUMBERS_AT_ONCE = 100_000


def _ladder(reach: float, dense: int) -> list[int]:
    """Steps each way: every one up to `dense`, then ever wider up to `reach`."""
    steps = list(range(dense + 1))
    while steps[-1] < reach and len(steps) < dense + 12:
        steps.append(int(steps[-1] * max(1.7, reach ** (1 / 12))) + 1)
    return sorted({side * step for step in steps for side in (-1, 1)}, key=abs)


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
            chosen, points = (allowed[batch] & (self._colours == colour)).T, np.repeat(x[:, None], len(batch), axis=1)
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
        dense = (8, 8) if wide and not self.space.for_ipopt else (2, 3)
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
        effects = (self._through_states(x) @ by_row).tocsc()
        low, high = low[self._shared], high[self._shared]
        priced = (np.concatenate([[1.0], prices])[self._shared] @ effects).reshape(allowed.shape)
        ranked = np.argsort(np.where(allowed, priced, np.inf), axis=0, kind="stable")
        touched = abs(effects).sum(axis=1) > 0
        chosen = None
        if not ((low > 0) | (high < 0))[~touched].any():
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

    def _best_of(self, worth: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return np.argmin(np.where(allowed, worth.reshape(allowed.shape), np.inf), axis=0)

    def _knapsack(
        self, effects: sparse.csc_array, low: np.ndarray, high: np.ndarray, ranked: np.ndarray, allowed: np.ndarray
    ) -> np.ndarray | None:
        """One move for each site. Only each site's best few by shadow price are offered, unless those fail."""
        sizes = self.scale.rows[self._shared]
        # Where the sites' effects on the states are known only to first order, a closer gap would be no truer.
        gap = 5e-5 if self.count <= 100 and len(self.space.states) < 2 else 5e-4
        few = int(np.clip(400 // self.count, 4, 24))
        for kept in dict.fromkeys((few, max(few, min(len(ranked), _MOST_BINARIES // self.count)))):
            options = (ranked[:kept] * self.count + np.arange(self.count)).ravel()
            options = options[allowed.ravel()[options]]
            rows = sparse.diags_array(1e3 / sizes) @ effects[:, options]
            one_each = sparse.csr_array((np.ones(len(options)), (options % self.count, np.arange(len(options)))))
            cost = rows[[0]].toarray()[0]
            # The last variable carries the current cost, so that the gap is a share of the whole.
            answer = milp(
                np.append(cost, 1e3 * self.count),
                integrality=np.ones(len(options) + 1),
                bounds=Bounds(np.append(np.zeros(len(options)), 1.0), 1.0),
                constraints=[
                    LinearConstraint(_padded(one_each), 1, 1),
                    LinearConstraint(_padded(rows[1:]), (1e3 * low / sizes)[1:], (1e3 * high / sizes)[1:]),
                ],
                options={"mip_rel_gap": gap, "node_limit": 500},
            )
            if answer.x is not None:
                picked, chosen = options[answer.x[:-1] > 0.5], np.zeros(self.count, int)
                chosen[picked % self.count] = picked // self.count
                return chosen
        return None


def _padded(matrix: sparse.sparray) -> sparse.sparray:
    return sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], 1))])
