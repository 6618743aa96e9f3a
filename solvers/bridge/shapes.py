"""Reduce one Pyomo expression to its shape and its leaves, so that terms of one shape can be grouped."""

import math
from collections.abc import Callable, Hashable
from numbers import Integral

import pyomo.core.expr as expr
from pyomo.common.errors import PyomoException
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.expr.numeric_expr import AbsExpression
from pyomo.core.expr.numvalue import NonNumericValue, native_types, value
from pyomo.core.expr.template_expr import GetItemExpression

from lotwise.formulations.losses.hooks import Hook
from lotwise.formulations.modelling.components import Column, Formula, Member, Total
from lotwise.formulations.modelling.replacements import fits_templates
from lotwise.formulations.pyomo_types import Component, Expression
from lotwise.solvers.bridge.arithmetic.derivatives import SLOPES
from lotwise.solvers.bridge.externals import Argument
from lotwise.solvers.bridge.templates import Shape, Step, Templates
from lotwise.solvers.bridge.variables import UnsupportedModelError, Variables

LONG_SUM = 12  # inside a nonlinear term, a sum of more variables than this becomes a variable of its own
_ANY_RANGE = -math.inf, math.inf, 1.0  # of a template's argument, which stands for many

_OPERATIONS = (
    (expr.SumExpression, "sum"),
    (expr.ProductExpression, "mul"),
    (expr.DivisionExpression, "div"),
    (expr.PowExpression, "pow"),
    (expr.NegationExpression, "neg"),
    (AbsExpression, "apply"),
    (expr.UnaryFunctionExpression, "apply"),
    (expr.ExternalFunctionExpression, "call"),
    (expr.Expr_ifExpression, "if"),
    (GetItemExpression, "item"),
)
_kinds: dict[type, str] = {}


def kind_of(node: Expression) -> str:
    """What a node is: an operation, "var", "named", "data" for what cannot vary, or "other"."""
    kind = _kinds.get(node.__class__)
    if kind is None:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            kind = "data"
        elif node.is_variable_type():
            kind = "var"
        elif node.is_named_expression_type():
            kind = "named"
        else:
            kind = next((name for cls, name in _OPERATIONS if isinstance(node, cls)), "other")
        _kinds[node.__class__] = kind
    return kind


def is_fixed(node: Expression) -> bool:
    kind = kind_of(node)
    return kind == "data" or (node.fixed if kind == "var" else False)


def number(node: Expression) -> float:
    """The value of something fixed."""
    found = node if node.__class__ in native_types else value(node, exception=False)
    if found is None:
        raise UnsupportedModelError(f"'{node}' is fixed or a parameter, but has no value.")
    if found != found:
        raise UnsupportedModelError(f"'{node}' is not a number (NaN).")
    return found


def _has_zero_factor(node: Expression) -> bool:
    return kind_of(node) == "mul" and any(is_fixed(factor) and number(factor) == 0 for factor in node.args)


def _range_of(argument: Expression) -> tuple[float, float, float]:
    """The bounds of an external function's argument, and a size under which its value counts as small."""
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    try:
        low, high = compute_bounds_on_expr(argument)
        start = abs(value(argument, exception=False) or 0.0) if kind_of(argument) != "call" else 0.0
    except (ArithmeticError, ValueError, PyomoException):
        low, high, start = None, None, 0.0
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    return low, high, min(start or 1.0, high - low, 1.0)


class Walker:
    """Finds the shape of each term. `lift` turns a long sum into a variable and returns its column."""

    def __init__(self, variables: Variables, lift: Callable[[Expression], int]) -> None:
        self._variables, self._lift = variables, lift
        self._templated: dict[int, bool] = {}
        self._templates, self.objects = variables.templates, variables.objects

    def has_template(self, formula: Component) -> bool:
        """Whether one template describes every member: not once the user has edited any formula."""
        if id(formula) not in self._templated:
            if not isinstance(formula, Formula):
                return False
            model = formula.model() or formula.parent_block()
            if id(model) not in self._templated:
                self._templated[id(model)] = fits_templates(model)
            self._templated[id(formula)] = self._templated[id(model)] and not isinstance(formula, Total)
            self.objects[id(formula)] = formula
        return self._templated[id(formula)]

    def template(self, formula: Formula) -> Shape:
        """The shape that all of a formula's members have."""
        if id(formula) not in self._templates:
            block = formula.parent_block()
            if id(block) not in self._templates:
                self._templates[id(block)] = Templates(block, self.objects)
            self._templates[id(formula)] = self._templates[id(block)].of(
                formula, lambda: self.shape(formula.expression(None), template=True)
            )
        return self._templates[id(formula)]

    def shape(self, term: Expression, template: bool = False) -> Shape:
        """The steps that compute the term, and the columns, positions and values at its leaves."""
        self._steps: list[Step] = []
        self._leaves: list[float] = []
        self._seen: dict[int, int] = {}
        self._constant: set[int] = set()  # steps that no variable reaches
        self._data_at: dict[int, float] = {}
        self._template = template
        self._visit(term)
        return tuple(self._steps), self._leaves

    def _emit(self, operation: str, detail: Hashable = None, inputs: tuple[int, ...] = ()) -> int:
        if operation in ("const", "data") or (inputs and self._constant.issuperset(inputs)):
            self._constant.add(len(self._steps))
        self._steps.append((operation, detail, inputs))
        return len(self._steps) - 1

    def _leaf(self, operation: str, detail: Hashable, leaf: float) -> int:
        self._leaves.append(leaf)
        return self._emit(operation, detail)

    def _data(self, node: Expression) -> int:
        if self._template and node.__class__ in native_types:
            return self._emit("const", node)
        self._data_at[len(self._steps)] = found = number(node)
        return self._leaf("data", None, found)

    def _visit(self, node: Expression) -> int:
        if is_fixed(node):
            return self._data(node)
        step = self._seen.get(id(node))
        if step is None:
            step = self._seen[id(node)] = self._expand(node, kind_of(node))
        return step

    def _expand(self, node: Expression, kind: str) -> int:
        if kind == "var":
            return self._leaf("var", None, self._variables.column(node))
        if kind == "named":
            if node.__class__ is Member and self.has_template(node.parent_component()):
                return self._leaf("member", id(node.parent_component()), node.position)
            return self._visit(node.arg(0))
        if kind == "item" and self._template:
            self.objects.update({id(part): part for part in node.args})
            if isinstance(node.arg(0), Column):
                self._constant.add(len(self._steps))
            return self._emit("item", tuple(map(id, node.args)))
        if kind == "sum" and not self._template and self._is_long(node):
            return self._leaf("var", None, self._lift(node))
        if kind == "pow" and is_fixed(node.arg(1)):
            return self._emit("pow", None, (self._visit(node.arg(0)), self._emit("const", number(node.arg(1)))))
        if kind in ("sum", "mul", "div", "pow", "neg"):
            inputs = tuple([self._visit(argument) for argument in node.args])
            if not self._template and self._vanishes(node, kind, inputs):
                return self._data(0.0)
            return self._emit(kind, None, inputs)
        if kind == "apply" and node.getname() in SLOPES:
            return self._emit("apply", node.getname(), (self._visit(node.arg(0)),))
        if kind == "call":
            return self._call(node)
        if kind == "if" and (is_fixed(node.arg(0)) or node.arg(0).is_fixed()):
            return self._visit(node.arg(1 if number(node.arg(0)) else 2))
        if node.is_fixed():
            return self._data(node)
        raise UnsupportedModelError(f"'{node.getname()}' of a variable is not smooth, so Ipopt cannot handle it.")

    def _is_long(self, total: Expression) -> bool:
        return total.nargs() > LONG_SUM and sum(not (is_fixed(a) or _has_zero_factor(a)) for a in total.args) > LONG_SUM

    def _vanishes(self, node: Expression, kind: str, inputs: tuple[int, ...]) -> bool:
        """Whether a zero in the data makes the node 0, so that a function of it has no slope to fail at 0."""
        zeroing = {"mul": (0, 1), "div": (0,), "pow": (0,)}.get(kind, ())
        return any(inputs[k] in self._constant and self._value(inputs[k], node.arg(k)) == 0 for k in zeroing)

    def _value(self, step: int, node: Expression) -> float | None:
        """The value of a constant step. Its node may still hold variables, times 0, that have no value yet."""
        if self._steps[step][0] == "data":
            return self._data_at[step]
        return value(node, exception=False)

    def _call(self, node: Expression) -> int:
        function = node._fcn
        self.objects[id(function)] = function
        # Pyomo appends the function's own number to the arguments of a Python callback.
        arguments = node.args[:-1] if isinstance(function, PythonCallbackFunction) else node.args
        if isinstance(function, Hook):
            return self._emit("call", (id(function), None), tuple([self._visit(a) for a in arguments]))
        layout: list[Argument | str] = []
        varying, constant, ranges = [], [], []
        for argument in (a.value if isinstance(a, NonNumericValue) else a for a in arguments):
            if isinstance(argument, str):
                layout.append(argument)
            elif (step := self._visit(argument)) in self._constant:
                whole = not self._template and isinstance(value(argument, exception=False), Integral)
                layout.append(Argument.INTEGER if whole else Argument.CONSTANT)
                constant.append(step)
            else:
                layout.append(Argument.VARYING)
                varying.append(step)
                ranges += [self._data(end) for end in (_ANY_RANGE if self._template else _range_of(argument))]
        return self._emit("call", (id(function), tuple(layout)), (*varying, *constant, *ranges))
