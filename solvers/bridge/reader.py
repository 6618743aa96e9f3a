"""Read a Pyomo model as rows that are sums of terms, and group the terms by shape."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.sos import ISOS

from lotwise.formulations.modelling.components import Member
from lotwise.formulations.pyomo_types import Block, Expression
from lotwise.solvers.bridge.program import Program
from lotwise.solvers.bridge.shapes import Walker, is_fixed, kind_of, number
from lotwise.solvers.bridge.templates import Step
from lotwise.solvers.bridge.variables import UnsupportedModelError, Variables

_HARMLESS = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}


@dataclass
class Group:
    """Terms of one shape: each is a coefficient times an entry of the node, added to a row."""

    node: int
    rows: np.ndarray
    coefficients: np.ndarray


@contextmanager
def _deep_recursion() -> Iterator[None]:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 100_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _refuse_other_components(model: Block) -> None:
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise UnsupportedModelError("This model is abstract. Solve what its create_instance() returns.")
    if isinstance(model, IBlock):  # of pyomo.kernel, where everything can be activated
        if (component := next(iter(model.components(ctype=ISOS, active=True)), None)) is not None:
            raise UnsupportedModelError(f"Ipopt cannot handle '{component.name}', a special ordered set.")
        return
    for ctype in model.collect_ctypes(active=True) - _HARMLESS:
        active = model.component_data_objects(ctype, active=True) if hasattr(ctype, "activate") else ()
        if (component := next(iter(active), None)) is not None:
            raise UnsupportedModelError(f"Ipopt cannot handle '{component.name}', a {ctype.__name__}.")


class ModelRows:
    """Row 0 is the objective, as written. Then come the constraints, then one equation for each long sum."""

    def __init__(self, model: Block, variables: Variables | None = None) -> None:
        self.variables = variables or Variables()
        self._walker = Walker(self.variables, self._lift)
        self.program = Program(self.variables, self._walker)
        self.lifted: list[tuple[int, Expression]] = []  # (column, the sum that it stands for)
        self._lifted_columns: dict[int, int] = {}
        self._linear: list[float] = []
        self._constants: list[float] = []
        self._shapes: dict[tuple[Step, ...], list[float]] = defaultdict(list)
        self._members: dict[int, list[float]] = defaultdict(list)
        _refuse_other_components(model)
        with PauseGC(), _deep_recursion():
            self._read_rows(model)
            self.groups = list(self._group())
        self.linear = np.reshape(self._linear, (-1, 3)).T  # rows, columns, coefficients
        rows, values = np.reshape(self._constants, (-1, 2)).T
        self.constants = np.bincount(rows.astype(np.intp), values, len(self.lower) + 1).astype(float)

    def _read_rows(self, model: Block) -> None:
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(f"'{objective.name}'" for objective in objectives)
            raise UnsupportedModelError(f"Ipopt takes one objective, but {names} are active. Deactivate the others.")
        self.objective = objectives[0] if objectives else None
        self.sign = -1.0 if objectives and not objectives[0].is_minimizing() else 1.0
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        bounds: list[Any] = []
        owner = self.objective
        try:
            if owner is not None:
                self._split(owner.expr, 0, 1.0)
            for row, owner in enumerate(self.constraints, 1):
                lower, body, upper = owner.to_bounded_expression()
                bounds += (-np.inf if lower is None else number(lower), np.inf if upper is None else number(upper))
                self._split(body, row, 1.0)
            # Splitting one long sum may lift another, which lengthens the list.
            for row, (column, total) in enumerate(self.lifted, len(self.constraints) + 1):
                bounds += (0.0, 0.0)
                self._linear += (row, column, -1.0)
                self._split(total, row, 1.0)
        except ValueError as error:  # ours, or Pyomo's for a bound that is not finite
            raise UnsupportedModelError(f"In '{getattr(owner, 'name', '')}': {error}") from None
        self.lower, self.upper = np.array(bounds, dtype=float).reshape(-1, 2).T

    def _lift(self, total: Expression) -> int:
        if id(total) not in self._lifted_columns:
            stand_in = pyo.Var(name=f"long sum {len(self.lifted) + 1}")
            stand_in.construct()
            self._lifted_columns[id(total)] = self.variables.column(stand_in)
            self.lifted.append((self._lifted_columns[id(total)], total))
        return self._lifted_columns[id(total)]

    def _split(self, node: Expression, row: int, factor: float) -> None:
        if node.__class__ is Member and self._walker.has_template(formula := node.parent_component()):
            self._members[id(formula)] += (row, factor, node.position)
            return
        kind = kind_of(node)
        if is_fixed(node):
            self._constants += (row, factor * number(node))
        elif kind == "var":
            self._linear += (row, self.variables.column(node), factor)
        elif kind == "sum":
            for term in node.args:
                self._split(term, row, factor)
        elif kind in ("named", "neg"):
            self._split(node.arg(0), row, -factor if kind == "neg" else factor)
        elif kind == "mul" and is_fixed(node.arg(0)):
            self._split(node.arg(1), row, factor * number(node.arg(0)))
        elif kind == "mul" and is_fixed(node.arg(1)):
            self._split(node.arg(0), row, factor * number(node.arg(1)))
        elif kind == "div" and is_fixed(node.arg(1)) and number(node.arg(1)):
            self._split(node.arg(0), row, factor / number(node.arg(1)))
        elif factor:
            steps, leaves = self._walker.shape(node)
            self._shapes[steps] += (row, factor, *leaves)

    def _group(self) -> Iterator[Group]:
        shapes = {(("member", formula, ()),): terms for formula, terms in self._members.items()} | self._shapes
        for steps, terms in shapes.items():
            width = 2 + sum(step[0] in ("var", "data", "member") for step in steps)
            table = np.array(terms, dtype=float).reshape(-1, width)
            yield Group(self.program.terms(steps, table[:, 2:]), table[:, 0].astype(np.intp), table[:, 1].copy())
