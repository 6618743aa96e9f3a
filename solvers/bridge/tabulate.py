"""Evaluate whole columns of a block's components at once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.modelling.components import Formula, Total
from lotwise.formulations.pyomo_types import Component, Expression
from lotwise.solvers.bridge.program import Program, RowFunction
from lotwise.solvers.bridge.shapes import Walker
from lotwise.solvers.bridge.variables import Variables


def _no_lifting(expression: Expression) -> NoReturn:
    raise AssertionError("templates hold no long sums")


def _by_pyomo(components: Sequence[Component], variables: Variables, x: np.ndarray) -> list[np.ndarray]:
    """The user has edited a formula, so only Pyomo knows what each member now is."""
    variables.store(x, np.arange(len(x)))
    return [np.array([pyo.value(member) for member in c.values()], dtype=float) for c in components]


class Tabulators:
    """Gives an array for each of some components, with a value for each row of its block. All share one graph."""

    def __init__(self, variables: Variables, read: Program | None = None) -> None:
        self._walker = Walker(variables, _no_lifting)
        self._program = read.fork() if read else Program(variables, self._walker)

    def for_rows(self, components: Sequence[Component], given: Sequence[Component]) -> RowFunction:
        """For trying values of the `given` variables at any rows, each as often as wanted. No formula may be edited."""
        outputs, variables = ([self._program.family(each) for each in group] for group in (components, given))
        return self._program.compile_for_rows(outputs, variables)

    def of(self, components: Sequence[Component]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """A function of x."""
        parts = [p for c in components for p in ([part for part, _ in c.parts] if isinstance(c, Total) else [c])]
        if not all(self._walker.has_template(part) for part in parts if isinstance(part, Formula)):
            return partial(_by_pyomo, components, self._program.variables)
        evaluate = self._program.compile([self._program.family(part) for part in parts], 0)[1]
        lengths = [len(part) for part in parts]

        def tabulate(x: np.ndarray) -> list[np.ndarray]:
            with np.errstate(all="ignore"):
                outputs = zip(lengths, next(evaluate(x)), strict=True)
            values = (out if len(out) == length else np.full(length, out) for length, out in outputs)
            return [c.of([next(values) for _ in c.parts]) if isinstance(c, Total) else next(values) for c in components]

        return tabulate
