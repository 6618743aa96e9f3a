"""Pyomo components that hold one column of data, or one formula, for every row of a table.

They are ordinary mutable `Param`s and `Expression`s whose members are made when first asked for. The
bridge reads each formula once, as a template over all rows, which is what makes large models cheap.
"""

import pickle
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import ref

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike, NDArray
from pyomo.core.base.expression import ExpressionData, IndexedExpression
from pyomo.core.base.param import IndexedParam, ParamData
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr import SumExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.template_expr import Numeric_GetItemExpression
from pyomo.core.expr.visitor import _ToStringVisitor
from scipy import sparse

from lotwise.formulations.errors import InputError
from lotwise.formulations.pyomo_types import Block, Component, Expression

Key = Hashable  # a site's name, or (item, name)
Rule = Callable[["Row"], Expression]


class Formulas(dict[str, Rule]):
    """As a decorator, it collects functions of a `Row` under their own names."""

    def __call__(self, rule: Rule) -> Rule:
        self[rule.__name__] = rule
        return rule


class Rows:
    """The keys of a block's rows, in order."""

    def __init__(self, keys: Sequence[Key]) -> None:
        self.keys = list(keys)

    @cached_property
    def position(self) -> dict[Key, int]:
        return dict(zip(self.keys, range(len(self.keys)), strict=True))


@dataclass(eq=False)
class Link:
    """For each row of one block, the row of another that it belongs to."""

    block: Block
    positions: NDArray[np.intp]


class Row:
    """What a formula sees: `row.name` is the member of the block's component of that name.

    With no position it stands for every row at once, and members are placeholders for the bridge.
    """

    def __init__(self, block: Block, position: int | None, link: Link | None = None) -> None:
        self._block, self._position, self._link = block, position, link

    def __getattr__(self, name: str) -> Any:
        # Variables are not found by name, since Pyomo's scaling transformation renames them.
        component = self._block.variables[name] if name in self._block.variables else getattr(self._block, name)
        if isinstance(component, Link):
            position = None if self._position is None else int(component.positions[self._position])
            return Row(component.block, position, component)
        if not component.is_indexed():
            return component
        if self._position is None:
            return Numeric_GetItemExpression((component, self._link))
        return component[self._block.rows.keys[self._position]]


def branches(weights: np.ndarray) -> tuple[bool, bool]:
    """Whether any row gives weight to the branch at 0 of a `blend`, and to that at 1."""
    return bool(np.count_nonzero(weights != 1)), bool(np.count_nonzero(weights))


def blend(weight: Expression, at_zero: Callable[[], Expression], at_one: Callable[[], Expression]) -> Expression:
    """A mix of two formulas by a derived column. One that has no weight in any row at hand is never built."""
    has_zero, has_one = branches(
        np.atleast_1d(weight.value) if isinstance(weight, ParamData) else weight.arg(0).array()
    )
    if not has_one:
        return at_zero()
    return (1 - weight) * at_zero() + weight * at_one() if has_zero else at_one()


def where(weight: Expression, term: Callable[[], Expression]) -> Expression:
    """A term that only some rows have."""
    return blend(weight, lambda: 0.0, term)


class _Portable:
    """A rule that can be pickled, though it is a lambda."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule

    def __deepcopy__(self, memo: dict[int, object]) -> "_Portable":
        return self

    def __reduce__(self) -> tuple[Callable[[bytes], "_Portable"], tuple[bytes]]:
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(self.rule),)


def _unpickled(data: bytes) -> _Portable:
    return _Portable(pickle.loads(data))


def _stored_value(block: Block, key: Key, stored: NDArray[np.float64]) -> float:
    return float(stored[block.rows.position[key]])


class Column(IndexedParam):
    """A mutable parameter backed by an array."""

    def __init__(self, names: Component, values: ArrayLike) -> None:
        stored = np.array(np.broadcast_to(np.asarray(values, dtype=float), len(names)))
        super().__init__(names, mutable=True, within=pyo.Reals, default=0.0)
        self._stored, self.as_built = stored, stored.copy()

    def _getitem_when_not_present(self, key: Key) -> Component:
        return self._setitem_when_not_present(key, _stored_value(self.parent_block(), key, self._stored))

    def __setitem__(self, key: Key, value: object) -> Any:
        """Pyomo would take a variable's present value, and drop the variable."""
        if is_potentially_variable(value):
            raise InputError(
                f"{self.name} is a parameter, so it cannot hold {value}. Delete the component '{self.local_name}', "
                "and add a Var or an Expression of that name."
            )
        return super().__setitem__(key, value)

    def _pprint(self) -> Any:
        for key in self.index_set():
            self[key]
        return super()._pprint()

    def array(self) -> NDArray[np.float64]:
        """Every row's value, with any that the user has changed."""
        values = self._stored.copy()
        for key, member in self._data.items():
            values[self.parent_block().rows.position[key]] = member.value
        return values

    def assign(self, values: ArrayLike) -> None:
        """Set every row's value."""
        self._stored[:] = values
        for key, member in self._data.items():
            member.value = _stored_value(self.parent_block(), key, self._stored)


class Member(ExpressionData):
    """One row of a formula. Its expression is built the first time that something looks inside."""

    if not TYPE_CHECKING:  # mypy cannot see the slots that Pyomo's classes declare
        __slots__ = ("position",)

    def __init__(self, formula: Component = None, key: Key = None, position: int = 0) -> None:
        self._component, self._index, self.position = formula, key, position

    def __getattr__(self, name: str) -> Any:
        if name != "_arg":
            raise AttributeError(name)
        self._arg = self.parent_component().expression(self.position)
        return self._arg

    def to_string(self, **_: object) -> str:
        return self.name

    def set_value(self, expr: Expression) -> None:
        super().set_value(expr)
        self.parent_component().edited.add(self._index)

    def __getstate__(self) -> list[Any]:
        # Copying must not build expressions: that would add members to components already copied.
        formula = self.parent_component()
        return [formula, self._index, self.position, self._arg if self._index in formula.edited else None]

    def __setstate__(self, state: list[Any]) -> None:
        formula, self._index, self.position, edited = state
        self._component = ref(formula)
        if edited is not None:
            self._arg = edited


# Printed, a formula names those that it uses. Written out in full, one site's cost has over a million characters.
_ToStringVisitor._leaf_node_types.add(Member)


class Formula(IndexedExpression):
    """A named expression for each row of a block, written once as a function of a `Row`."""

    def __init__(self, names: Component, rule: Rule) -> None:
        super().__init__(names)
        self._formula = _Portable(rule)
        self.edited: set[Key] = set()  # members that the user replaced, which no template describes

    def construct(self, data: object = None) -> None:
        self._constructed = True

    def expression(self, position: int | None) -> Expression:
        """The expression of one row, or with None the template of all."""
        return self._formula.rule(Row(self.parent_block(), position))

    def plain_rule(self) -> Hashable:
        """What the rule has in common with the same one in another model; None if it holds values of its own."""
        rule = self._formula.rule
        return None if rule.__closure__ or rule.__defaults__ else (rule.__code__.co_filename, rule.__code__)

    def forget(self) -> None:
        """Have members built anew when next asked for, except those that the user replaced."""
        for key, member in self._data.items():
            if key not in self.edited:
                with suppress(AttributeError):
                    del member._arg

    def members(self, positions: Sequence[int]) -> list[Member]:
        """The members at these positions."""
        keys, made, owner = self.parent_block().rows.keys, self._data, ref(self)
        for position in positions:
            if keys[position] not in made:
                made[keys[position]] = Member(owner, keys[position], position)
        return [made[keys[position]] for position in positions]

    def _getitem_when_not_present(self, key: Key) -> Member:
        return self.members([self.parent_block().rows.position[key]])[0]

    def _setitem_when_not_present(self, key: Key, value: Expression = None) -> Member:
        member = self._getitem_when_not_present(key)
        member.set_value(value)
        return member

    def __len__(self) -> int:
        return len(self._index_set)

    def __contains__(self, key: Key) -> bool:
        return key in self._index_set


class Total(Formula):
    """For each row, a sum over formulas of other rows. Each formula comes with a matrix of the rows that count."""

    def __init__(self, names: Component, parts: Sequence[tuple[Formula, sparse.csr_array]]) -> None:
        super().__init__(names, None)  # type: ignore[arg-type]
        self.parts = tuple(parts)  # a tuple, or Pyomo would take a part for a child

    def expression(self, position: int | None) -> Expression:
        assert position is not None, "a total has no template"
        terms = []
        for part, counted in self.parts:
            terms += part.members(counted.indices[counted.indptr[position] : counted.indptr[position + 1]].tolist())
        return SumExpression(terms)

    def of(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Every row's sum, from the values of the parts."""
        return np.sum([counted @ part for (_, counted), part in zip(self.parts, values, strict=True)], axis=0)


class _Either(Mapping[Key, Component]):
    def __init__(self, components: Sequence[Component]) -> None:
        self.components = components

    def __getitem__(self, key: Key) -> Component:
        for component in self.components:
            if key in component.index_set():
                return component[key]
        raise KeyError(key)

    def __iter__(self) -> Iterator[Key]:
        return (key for component in self.components for key in component.index_set())

    def __len__(self) -> int:
        return sum(len(component) for component in self.components)


def gathered(components: Sequence[Component]) -> Component:
    """A Pyomo `Reference` to the members of several components, without making them all."""
    names = components[0].index_set()
    for component in components[1:]:
        names = names | component.index_set()
    view = (IndexedVar if components[0].ctype is pyo.Var else IndexedExpression)(names)
    for anonymous in view._anonymous_sets or ():
        anonymous.construct()
    view._constructed = True
    view._data = _Either(components)
    view.referent = tuple(components)
    return view
