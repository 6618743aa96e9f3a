"""Users' external functions, called point by point, with differences for the derivatives they lack."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

from lotwise.formulations.pyomo_types import Component

logger = logging.getLogger("lotwise")

# Relative steps that balance truncation against rounding, for one difference and for two nested ones.
_STEP, _NESTED_STEP = 6e-6, 1.2e-4
# A function is often singular at a bound, so steps shrink towards one, down to this share of their usual size.
_SHORTEST_STEP = 1e-3


class Argument(Enum):
    """What stands in one place of a call. Text stands for itself."""

    VARYING = "varying"
    CONSTANT = "constant"
    INTEGER = "integer"


HistoryOptions = tuple[Argument | str, ...]


@dataclass(frozen=True)
class _Ranges:
    """The bounds and the usual size of each varying argument of one call."""

    low: np.ndarray
    high: np.ndarray
    typical: np.ndarray

    def stencil(self, k: int, at: float, share: float) -> list[tuple[float, float]]:
        """(point, weight) pairs that give the slope in argument k without leaving its bounds."""
        below, above = at - self.low[k], self.high[k] - at
        size = max(abs(at), self.typical[k])
        step = min(share * max(min(size, below, above), _SHORTEST_STEP * size), (below + above) / 5)
        if step <= 0:
            return [(at, 0.0)]
        if min(below, above) > step:
            return [(at + step, 0.5 / step), (at - step, -0.5 / step)]
        step = step if above > below else -step
        return [(at, -1.5 / step), (at + step, 2 / step), (at + 2 * step, -0.5 / step)]


def _orders_given(function: Component) -> int:
    if not isinstance(function, PythonCallbackFunction) or function._fgh is not None:
        return 2
    return 0 if function._grad is None else 1 if function._hess is None else 2


class UserFunction:
    """An `ExternalFunction` over arrays.

    It is called with the varying arguments, then the constant ones, then each varying one's low, high and typical.
    """

    def __init__(self, function: Component, layout: HistoryOptions) -> None:
        self.function, self.layout = function, layout
        self.varying = [i for i, kind in enumerate(layout) if kind is Argument.VARYING]
        self.constant = [i for i, kind in enumerate(layout) if kind in (Argument.CONSTANT, Argument.INTEGER)]
        self.given = _orders_given(function)
        self._warned = False

    def __call__(self, *arguments: np.ndarray, order: int = 2) -> "_Jet":
        table = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, arguments or (0.0,))))
        count = len(self.varying) + len(self.constant)
        ranges = [_Ranges(*row[count : count + 3 * len(self.varying)].reshape(-1, 3).T) for row in table]
        return _Jet(self, table[:, :count], ranges)

    def derivative(self, point: np.ndarray, ranges: _Ranges, order: int, share: float | None = None) -> np.ndarray:
        """The value, gradient or Hessian at one point, in the varying arguments."""
        if order <= self.given:
            exact = self._exact(point, order)
            if exact is not None:
                return exact
            self.given = order - 1
        if not self._warned:
            self._warned = True
            lacking = "Hessian" if self.given else "derivatives"
            logger.warning(
                "External function '%s' gives no %s; using central differences.", self.function.name, lacking
            )
        share = share or (_STEP if order - self.given == 1 else _NESTED_STEP)
        rows = []
        for k in range(len(self.varying)):
            moved, terms = point.copy(), []
            for place, weight in ranges.stencil(k, point[k], share):
                moved[k] = place
                terms.append(weight * self.derivative(moved, ranges, order - 1, share))
            rows.append(np.sum(terms, axis=0))
        slopes = np.array(rows)
        return (slopes + slopes.T) / 2

    def _exact(self, point: np.ndarray, order: int) -> np.ndarray | None:
        arguments: list[Any] = list(self.layout)
        for place, number in zip(self.varying + self.constant, point.tolist(), strict=True):
            arguments[place] = int(number) if self.layout[place] is Argument.INTEGER else number
        fixed = [kind is not Argument.VARYING for kind in self.layout]
        if not isinstance(self.function, PythonCallbackFunction):
            answer = self.function.evaluate_fgh(arguments, fixed, order)[order]
        elif self.function._fgh is not None:
            # Called directly, because Pyomo's wrapper fails on a callback that returns None for a derivative.
            answer = self.function._fgh(arguments, order, fixed)[order]
        else:
            callback = (self.function._fcn, self.function._grad, self.function._hess)[order]
            answer = callback(arguments, fixed) if order else callback(*arguments)
        if order == 0:
            return np.array(answer, dtype=float)
        if answer is None:
            return None
        if order == 1:
            return np.array([answer[i] for i in self.varying], dtype=float)
        packed = [[min(i, j) + max(i, j) * (max(i, j) + 1) // 2 for j in self.varying] for i in self.varying]
        return np.array([[answer[k] for k in row] for row in packed], dtype=float)


class _Jet:
    """Computes each order of derivative when it is first asked for, since line searches need only values."""

    def __init__(self, function: UserFunction, points: np.ndarray, ranges: Sequence[_Ranges]) -> None:
        self._function, self._calls = function, list(zip(points, ranges, strict=True))
        self._orders: dict[int, np.ndarray] = {}

    def __getitem__(self, key: tuple[int, ...]) -> np.ndarray:
        order = len(key)
        if order not in self._orders:
            self._orders[order] = np.array([self._function.derivative(*call, order) for call in self._calls])
        return np.moveaxis(self._orders[order], 0, -1)[key]
