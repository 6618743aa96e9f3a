"""The values of a model's states, such as the delay, that follow from a policy."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lotwise.formulations.modelling.components import Total
from lotwise.formulations.pyomo_types import Component
from lotwise.solvers.bridge.nlp import Nlp

Name = tuple[str, str]  # "sites" or "hubs", and a component of that block
_SETTLED, _MOST_SUBSTITUTIONS = 1e-11, 40
_NEGLIGIBLE, _LEAST_SHARE = 1e-3, 0.05  # of a state, and of a step


def _implied(state: Name) -> Name:
    return state[0], f"implied_{state[1]}"


class Vectors(Protocol):
    """What settling needs of a `Workspace`."""

    states: list[Name]
    columns: dict[Name, np.ndarray]
    fixed: np.ndarray

    @property
    def nlp(self) -> Nlp: ...
    def component(self, name: Name) -> Component: ...
    def tabulate(self, names: Sequence[Name], x: np.ndarray) -> list[np.ndarray]: ...
    def steps(self, x: np.ndarray) -> np.ndarray: ...


class States:
    """A state that the user or the model has fixed is left as it is. `levels` counts those of the hubs."""

    def __init__(self, space: Vectors, levels: int) -> None:
        self._space, self.tolerance = space, _SETTLED
        every = np.concatenate([np.empty(0, np.intp), *(space.columns[state] for state in space.states)])
        self._loose = ~space.fixed[every]
        self._columns = every[self._loose]
        # Sums over the sites below come first, so that a hub's other states follow them in the same pass.
        sums = [name for name in space.states if isinstance(space.component(_implied(name)), Total)]
        self._stages = [stage for stage in (sums, [name for name in space.states if name not in sums]) if stage]
        # Orders pass up the levels and waits pass down, so without lost sales this many passes settle all.
        self._passes = 2 * levels - 1 if sums else levels

    def _substituted(self, x: np.ndarray) -> np.ndarray:
        space, x = self._space, x.copy()
        for stage in self._stages:
            for name, implied in zip(stage, space.tabulate([_implied(name) for name in stage], x), strict=True):
                columns = space.columns[name]
                x[columns] = np.where(space.fixed[columns], x[columns], implied)
        return x

    def hold(self, x: np.ndarray) -> bool:
        """Whether x is settled."""
        if len(self._space.states) < 2:
            return True
        miss = np.abs(x - self._substituted(x))[self._columns]
        return bool(np.all(miss <= 1e-6 * self._space.steps(x)[self._columns]))

    def roughly_settled(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for _ in range(self._passes if len(self._columns) else 0):
            x = self._substituted(x)
        return x

    def settled_by_network(
        self, x: np.ndarray, network: np.ndarray, tolerance: float, most: int = _MOST_SUBSTITUTIONS
    ) -> np.ndarray:
        """For many separate networks at once. `network` is that of each column.

        Lost sales shorten a hub's waits, and shorter waits lose fewer. Over a long lead time plain substitution then
        swings ever wider, so each network takes the share of a step that Aitken's rule gives it.
        """
        x, columns, network = self.roughly_settled(x), self._columns, network[self._columns]
        share, before = np.ones(network.max(initial=0) + 1), None
        for _ in range(most if len(columns) else 0):
            implied = self.roughly_settled(x)
            step = implied[columns] - x[columns]
            size = np.abs(implied[columns]) + np.abs(x[columns]) + _NEGLIGIBLE
            if not (np.abs(step) > tolerance * size).any():
                return implied
            if before is None:
                share /= 2
            else:
                change = np.nan_to_num((step - before) / size)
                along, length = (np.bincount(network, change * np.nan_to_num(each)) for each in (before / size, change))
                share = np.where(length > 0, -share * along / (length + 1e-300), 1.0).clip(_LEAST_SHARE, 1.0)
            x[columns], before = x[columns] + share[network] * step, step
        return x

    def settled(self, x: np.ndarray) -> np.ndarray:
        x = self.roughly_settled(x)
        if not len(self._columns) or len(self._space.states) == 1:
            return x
        size, misses = self._space.steps(x)[self._columns], [np.inf] * 4
        for _ in range(_MOST_SUBSTITUTIONS):
            implied = self._substituted(x)
            misses.append(np.abs((implied - x)[self._columns] / size).max())
            if not misses[-1] < misses[-5] / 10:
                break
            x = implied
            if misses[-1] < self.tolerance:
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
            if not np.abs(residual).max(initial=0.0) > self.tolerance:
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
