"""Users' external functions, called point by point, with differences for the derivatives they lack."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

logger = logging.getLogger("lotwise")

# Relative steps that balance truncation against rounding, for one difference and for two nested ones.
_STEP, _NESTED_STEP = 6e-6, 1.2e-4


def _orders_given(function: Any) -> int:
    if not isinstance(function, PythonCallbackFunction) or function._fgh is not None:
        return 2
    return 0 if function._grad is None else 1 if function._hess is None else 2


class UserFunction:
    """An `ExternalFunction` over arrays. `layout` has its text arguments, and None for each number."""

    def __init__(self, function: Any, layout: Sequence[str | None]) -> None:
        self.function, self.layout = function, layout
        self.numeric = [i for i, text in enumerate(layout) if text is None]
        self.given = _orders_given(function)
        self._warned = False

    def __call__(self, *arguments: Any, order: int = 2) -> "_Jet":
        return _Jet(self, np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, arguments))))

    def derivative(self, point: np.ndarray, order: int, step: float | None = None) -> np.ndarray:
        """The value, gradient or Hessian at one point."""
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
        step = step or (_STEP if order - self.given == 1 else _NESTED_STEP)
        rows = []
        for shift in np.diag(step * np.maximum(np.abs(point), 1.0)):
            ahead, behind = (self.derivative(point + side * shift, order - 1, step) for side in (1, -1))
            rows.append((ahead - behind) / (2 * shift.sum()))
        slopes = np.array(rows)
        return (slopes + slopes.T) / 2

    def _exact(self, point: np.ndarray, order: int) -> np.ndarray | None:
        numbers = iter(point.tolist())
        arguments = [next(numbers) if text is None else text for text in self.layout]
        fixed = [text is not None for text in self.layout]
        if getattr(self.function, "_fgh", None) is not None:
            # Called directly, because Pyomo's wrapper fails on a callback that returns None for a derivative.
            answer = self.function._fgh(arguments, order, fixed)[order]
        elif isinstance(self.function, PythonCallbackFunction):
            callback = (self.function._fcn, self.function._grad, self.function._hess)[order]
            answer = callback(arguments, fixed) if order else callback(*arguments)
        else:
            answer = self.function.evaluate_fgh(arguments, fixed, order)[order]
        if order == 0:
            return np.array(answer, dtype=float)
        if answer is None:
            return None
        if order == 1:
            return np.array([answer[i] for i in self.numeric], dtype=float)
        packed = [[min(i, j) + max(i, j) * (max(i, j) + 1) // 2 for j in self.numeric] for i in self.numeric]
        return np.array([[answer[k] for k in row] for row in packed], dtype=float)


class _Jet:
    """Computes each order of derivative when it is first asked for, since line searches need only values."""

    def __init__(self, function: UserFunction, points: np.ndarray) -> None:
        self._function, self._points = function, points
        self._orders: dict[int, np.ndarray] = {}

    def __getitem__(self, key: tuple[int, ...]) -> np.ndarray:
        order = len(key)
        if order not in self._orders:
            self._orders[order] = np.array([self._function.derivative(point, order) for point in self._points])
        return np.moveaxis(self._orders[order], 0, -1)[key]
