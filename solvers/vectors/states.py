"""The values of a model's states, such as the delay, that follow from a policy."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

if TYPE_CHECKING:
    from lotwise.solvers.vectors.workspace import Workspace


class States:
    """A state that the user or the model has fixed is left as it is."""

    def __init__(self, space: "Workspace") -> None:
        self._space = space
        every = np.concatenate([np.empty(0, np.intp), *(space.columns[state] for state in space.states)])
        self._loose = np.array([not space.variables.members[column].fixed for column in every.tolist()], dtype=bool)
        self._columns = every[self._loose]

    def _implied(self, x: np.ndarray) -> np.ndarray:
        names = [(part, f"implied_{name}") for part, name in self._space.states]
        return np.concatenate(self._space.tabulate(names, x))[self._loose]

    def hold(self, x: np.ndarray) -> bool:
        """Whether x is settled."""
        if len(self._space.states) < 2:
            return True
        miss = np.abs(x[self._columns] - self._implied(x))
        return bool(np.all(miss <= 1e-6 * self._space.steps(x)[self._columns]))

    def settled(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        if not len(self._columns):
            return x
        for _ in range(3):
            before, x[self._columns] = x[self._columns], self._implied(x)
            if len(self._space.states) == 1 or np.allclose(before, x[self._columns], rtol=1e-13, atol=0):
                return x
        return self._by_newton(x)

    @cached_property
    def _equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The row of each equation that is active, and its state's column."""
        space = self._space
        row_of = {id(constraint): row for row, constraint in enumerate(space.nlp.constraints, 1)}
        equations = (
            each for part, name in space.states for each in space.component((part, f"{name}_equation")).values()
        )
        rows = np.array([row_of.get(id(equation), 0) for equation in equations])[self._loose]
        return rows[rows > 0], self._columns[rows > 0]

    def _by_newton(self, x: np.ndarray) -> np.ndarray:
        """For states that feed each other, where plain substitution can swing ever wider."""
        nlp, (rows, columns), count = self._space.nlp, self._equations, len(x)
        x = np.concatenate([x, nlp.start()[count:]]) if count < len(nlp.x_lower) else x
        size, places = self._space.steps(x)[columns], np.searchsorted(nlp.free, columns)
        for _ in range(50):
            residual = nlp.values(x)[rows] / size
            if not np.abs(residual).max(initial=0.0) > 1e-11:
                break
            slopes = sparse.diags_array(1 / size) @ nlp.sparse_jacobian(x)[rows][:, places] @ sparse.diags_array(size)
            step, start = -spsolve(slopes.tocsc(), residual) * size, x[columns]
            lowest = np.where(nlp.x_lower[columns] == 0, start / 100, -np.inf)
            for share in 0.5 ** np.arange(12):
                x[columns] = np.maximum(start + share * step, lowest)
                if np.linalg.norm(nlp.values(x)[rows] / size) < np.linalg.norm(residual):
                    break
            else:
                x[columns] = start
                break
        return x[:count]
