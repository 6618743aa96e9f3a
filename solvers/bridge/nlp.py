"""A Pyomo model as vectors: values, a sparse Jacobian and a sparse Hessian with fixed patterns."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lotwise.formulations.pyomo_types import Block
from lotwise.solvers.bridge.arithmetic.kernel import Evaluation
from lotwise.solvers.bridge.reader import Group, ModelRows
from lotwise.solvers.bridge.variables import UnsupportedModelError, Variables


def _joined(arrays: Iterable[np.ndarray], dtype: type = np.intp) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *arrays]).astype(dtype, copy=False)


class _Sum:
    """Adds the kernel's vectors, each entry times a factor, into their slots."""

    def __init__(self, lengths: Sequence[int], slots: np.ndarray, factors: np.ndarray, base: np.ndarray) -> None:
        self.buffer = np.empty(sum(lengths))
        self._views = np.split(self.buffer, np.cumsum(lengths)[:-1]) if lengths else []
        self._slots, self._factors, self._base = slots, factors, base

    def __call__(self, vectors: Sequence[ArrayLike]) -> np.ndarray:
        for view, vector in zip(self._views, vectors, strict=True):
            view[:] = vector
        self.buffer *= self._factors
        size = len(self._base)
        # The slot past the end takes the entries of fixed variables.
        return self._base + np.bincount(self._slots, self.buffer, size + 1)[:size]


def _pattern(rows: np.ndarray, columns: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct (row, column) pairs, and each entry's slot. A column of -1 goes past the end."""
    kept = columns >= 0
    keys, inverse = np.unique(rows[kept] * width + columns[kept], return_inverse=True)
    slots = np.full(len(rows), len(keys))
    slots[kept] = inverse
    return keys // width, keys % width, slots


class Nlp:
    """Rows of x, where x holds every variable and `free` lists the columns that the solver may move.

    Row 0 is the objective, turned into one to minimise. `lower` and `upper` bound the other rows.
    """

    def __init__(self, model: Block, variables: Variables | None = None, order: int = 2) -> None:
        """With `order` 1 the Hessian is left out."""
        reading = self.reading = ModelRows(model, variables)
        self.variables, self.constraints, self.sign = reading.variables, reading.constraints, reading.sign
        self.lower, self.upper = reading.lower, reading.upper
        self._outputs, self._order = [group.node for group in reading.groups], order
        self._kernel, self._evaluate = reading.program.compile(self._outputs, order)
        self._point: np.ndarray | None = None
        self._slopes: np.ndarray | None = None
        self._at_many: dict[tuple[tuple[int, ...], int], Callable[[np.ndarray], Evaluation]] = {}

        rows, columns, coefficients = reading.linear
        rows, columns = rows.astype(np.intp), columns.astype(np.intp)
        coefficients = np.where(rows == 0, self.sign, 1.0) * coefficients
        for group in reading.groups:
            group.coefficients[group.rows == 0] *= self.sign
        reading.constants[0] *= self.sign
        count = len(self.variables.members)
        self._linear = sparse.csr_array((coefficients, (rows, columns)), shape=(len(self.lower) + 1, count))
        self.linear = self._linear.tocoo()
        self._values = _Sum(
            [len(group.rows) for group in reading.groups],
            _joined(group.rows for group in reading.groups),
            _joined((group.coefficients for group in reading.groups), float),
            reading.constants,
        )

        used = np.zeros(count, bool)
        used[_joined([columns, *reading.program.columns])] = True
        self._fixed = np.array([member.fixed for member in self.variables.members], dtype=bool)
        self.free = np.flatnonzero(used & ~self._fixed)
        self.x_lower, self.x_upper = np.full((2, count), [[-np.inf], [np.inf]])
        self.x_lower[self.free], self.x_upper[self.free] = self.variables.bounds(self.free)
        place = np.full(count, -1)
        place[self.free] = np.arange(len(self.free))
        self._lay_out_jacobian(place, rows, place[columns], coefficients)
        self._lay_out_hessian(place)

    def _lay_out_jacobian(self, place: np.ndarray, rows: np.ndarray, columns: np.ndarray, linear: np.ndarray) -> None:
        groups = [self.reading.groups[output] for output, _ in self._kernel.gradient_entries]
        leaves = [place[self.reading.program.columns[leaf]] for _, leaf in self._kernel.gradient_entries]
        self.jacobian_rows, self.jacobian_columns, slots = _pattern(
            _joined([rows, *(group.rows for group in groups)]), _joined([columns, *leaves]), len(self.free) + 1
        )
        size = len(self.jacobian_rows)
        base = np.bincount(slots[: len(rows)], linear, size + 1)[:size]
        factors = _joined((group.coefficients for group in groups), float)
        self._jacobian = _Sum([len(leaf) for leaf in leaves], slots[len(rows) :], factors, base)

    def _lay_out_hessian(self, place: np.ndarray) -> None:
        leaves = [place[columns] for columns in self.reading.program.columns]
        pairs = self._kernel.hessian_entries
        first, second = (_joined(leaves[pair[side]] for pair in pairs) for side in (0, 1))
        self.hessian_rows, self.hessian_columns, slots = _pattern(
            np.maximum(first, second), np.minimum(first, second), len(self.free) + 1
        )
        # Where two leaves of a term are one variable, both halves of the matrix land on the diagonal.
        factors = _joined((1.0 + (a != b) * (leaves[a] == leaves[b]) for a, b in pairs), float)
        self._hessian = _Sum([len(leaves[a]) for a, _ in pairs], slots, factors, np.zeros(len(self.hessian_rows)))

    def rebind(self) -> None:
        """Take up new values of the model's data columns without reading the model again."""
        self.reading.program.reread_columns()
        self._evaluate = self.reading.program.compile(self._outputs, self._order)[1]
        self._at_many.clear()
        self._point = None

    def start(self) -> np.ndarray:
        """The model's current point. A variable with no value starts at the point of its range nearest 0."""
        x = self.variables.values()
        if len(empty := np.flatnonzero(np.isnan(x[: len(self._fixed)]) & self._fixed)):
            raise UnsupportedModelError(f"'{self.variables.members[empty[0]].name}' is fixed but has no value.")
        x = np.where(np.isnan(x), np.clip(0.0, self.x_lower, self.x_upper), x)
        return self.with_sums(x)

    def with_sums(self, x: np.ndarray) -> np.ndarray:
        """x with each stand-in for a long sum set to the value of that sum."""
        columns = [column for column, _ in self.reading.lifted]
        for _ in columns:  # sums may be nested
            residuals = np.nan_to_num(self.values(x)[-len(columns) :])
            if np.all(np.abs(residuals) <= 1e-14 * np.abs(x[columns])):
                break
            x = x.copy()
            x[columns] += residuals
        return x

    def _move_to(self, x: np.ndarray) -> None:
        if self._point is None or not np.array_equal(x, self._point):
            self._point, self._slopes = None, None
            self._run = self._evaluate(point := x.copy())
            with np.errstate(all="ignore"):
                self._rows = self._values(next(self._run)) + self._linear @ x
            self._point = point

    def values(self, x: np.ndarray) -> np.ndarray:
        """The value of every row."""
        self._move_to(x)
        return self._rows

    def terms(self, points: np.ndarray, groups: Sequence[Group]) -> np.ndarray:
        """The value of each term of these groups, group after group, with a column for each column of `points`."""
        key = nodes, count = tuple(group.node for group in groups), points.shape[1]
        if key not in self._at_many:
            self._at_many[key] = self.reading.program.compile_for_many_points(nodes, count)
        with np.errstate(all="ignore"):
            values = [
                group.coefficients[:, None] * np.broadcast_to(output, len(group.rows) * count).reshape(-1, count)
                for group, output in zip(groups, next(self._at_many[key](points.ravel())), strict=True)
            ]
        return np.vstack([np.empty((0, count)), *values])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The entries at (jacobian_rows, jacobian_columns); columns count the free variables."""
        self._move_to(x)
        if self._slopes is None:
            point, self._point = self._point, None  # a user's function may raise, which ends the generator
            with np.errstate(all="ignore"):
                self._slopes = self._jacobian(next(self._run))
            self._point = point
        return self._slopes

    def sparse_jacobian(self, x: np.ndarray) -> sparse.csr_array:
        """With 0 for an infinite slope, as of a square root at its bound."""
        entries = np.nan_to_num(self.jacobian(x), posinf=0.0, neginf=0.0)
        return sparse.csr_array(
            (entries, (self.jacobian_rows, self.jacobian_columns)), (len(self.lower) + 1, len(self.free))
        )

    def hessian(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The lower triangle of the Hessian of Σ multipliers·rows, at (hessian_rows, hessian_columns)."""
        self.jacobian(x)
        weights = [multipliers[group.rows] * group.coefficients for group in self.reading.groups]
        with np.errstate(all="ignore"):
            return self._hessian(self._run.send(weights))
