"""Evaluate whole columns of a block's components at once."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.modelling.components import Formula, Total
from lotwise.solvers.bridge.program import Program
from lotwise.solvers.bridge.shapes import Walker
from lotwise.solvers.bridge.variables import Variables


def _no_lifting(expression: Any) -> NoReturn:
    raise AssertionError("templates hold no long sums")


class Tabulator:
    """Called with x, gives an array for each component, with a value for each row of its block."""

    def __init__(self, components: Sequence[Any], variables: Variables) -> None:
        self._components, self._variables = components, variables
        walker = Walker(variables, _no_lifting)
        self._parts = [p for c in components for p in ([part for part, _ in c.parts] if isinstance(c, Total) else [c])]
        self._evaluate = None
        if all(walker.has_template(part) for part in self._parts if isinstance(part, Formula)):
            program = Program(variables, walker)
            self._evaluate = program.compile([program.family(part) for part in self._parts], 0)[1]

    def __call__(self, x: np.ndarray) -> list[np.ndarray]:
        if self._evaluate is None:
            # The user has edited a formula, so only Pyomo knows what each member now is.
            self._variables.store(x, np.arange(len(x)))
            return [np.array([pyo.value(member) for member in c.values()], dtype=float) for c in self._components]
        with np.errstate(all="ignore"):
            outputs = next(self._evaluate(x))
        values = (
            out if np.ndim(out) else np.full(len(part), out) for part, out in zip(self._parts, outputs, strict=True)
        )
        return [
            c.of([next(values) for _ in c.parts]) if isinstance(c, Total) else next(values) for c in self._components
        ]
