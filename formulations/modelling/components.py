"""Pyomo components that hold one column of data, or one formula, for every row of a table.

They are ordinary mutable `Param`s and `Expression`s whose members are made when first asked for. The
bridge reads each formula once, as a template over all rows, which is what makes large models cheap.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import ref

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike, NDArray
from pyomo.core.base.expression import ExpressionData, IndexedExpression
from pyomo.core.base.param import IndexedParam
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr import SumExpression
from pyomo.core.expr.template_expr import Numeric_GetItemExpression

Key = Hashable  # a site's name, or (item, name)
Rule = Callable[[Any], Any]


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

    block: Any
    positions: NDArray[np.intp]


class Row:
    """What a formula sees: `row.name` is the member of the block's component of that name.

    With no position it stands for every row at once, and members are placeholders for the bridge.
    """

    def __init__(self, block: Any, position: int | None, link: Link | None = None) -> None:
        self._block, self._position, self._link = block, position, link

    def __getattr__(self, name: str) -> Any:
        component = getattr(self._block, name)
        if isinstance(component, Link):
            position = None if self._position is None else int(component.positions[self._position])
            return Row(component.block, position, component)
        if not component.is_indexed():
            return component
        if self._position is None:
            return Numeric_GetItemExpression((component, self._link))
        return component[self._block.rows.keys[self._position]]


def _stored_value(block: Any, key: Key, stored: NDArray[np.float64]) -> float:
    return float(stored[block.rows.position[key]])


class Column(IndexedParam):
    """A mutable parameter backed by an array."""

    def __init__(self, names: Any, values: ArrayLike) -> None:
        stored = np.array(np.broadcast_to(np.asarray(values, dtype=float), len(names)))
        super().__init__(names, mutable=True, within=pyo.Reals, default=0.0)
        self._stored = stored

    def _getitem_when_not_present(self, key: Key) -> Any:
        return self._setitem_when_not_present(key, _stored_value(self.parent_block(), key, self._stored))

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

    def __init__(self, formula: Any = None, key: Key = None, position: int = 0) -> None:
        self._component, self._index, self.position = formula, key, position

    def __getattr__(self, name: str) -> Any:
        if name != "_arg":
            raise AttributeError(name)
        self._arg = self.parent_component().expression(self.position)
        return self._arg

    def set_value(self, expr: Any) -> None:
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


class Formula(IndexedExpression):
    """A named expression for each row of a block, written once as a function of a `Row`."""

    def __init__(self, names: Any, rule: Rule) -> None:
        super().__init__(names)
        self.formula = rule
        self.edited: set[Key] = set()  # members that the user replaced, which no template describes

    def construct(self, data: Any = None) -> None:
        self._constructed = True

    def expression(self, position: int | None) -> Any:
        """The expression of one row, or with None the template of all."""
        return self.formula(Row(self.parent_block(), position))

    def members(self, positions: Sequence[int]) -> list[Member]:
        """The members at these positions."""
        keys, made, owner = self.parent_block().rows.keys, self._data, ref(self)
        for position in positions:
            if keys[position] not in made:
                made[keys[position]] = Member(owner, keys[position], position)
        return [made[keys[position]] for position in positions]

    def _getitem_when_not_present(self, key: Key) -> Member:
        return self.members([self.parent_block().rows.position[key]])[0]

    def _setitem_when_not_present(self, key: Key, value: Any = None) -> Member:
        member = self._getitem_when_not_present(key)
        member.set_value(value)
        return member

    def __len__(self) -> int:
        return len(self._index_set)

    def __contains__(self, key: Key) -> bool:
        return key in self._index_set


class Total(Formula):
    """For each row, the sum of another block's formula over the rows that are linked to it."""

    def __init__(self, names: Any, part: Formula, link: Link) -> None:
        super().__init__(names, None)  # type: ignore[arg-type]
        self.parts, self.link = (part,), link  # a tuple, or Pyomo would take the part for a child

    def expression(self, position: int | None) -> Any:
        return SumExpression(self.parts[0].members(np.flatnonzero(self.link.positions == position).tolist()))


class _Either(Mapping[Key, Any]):
    def __init__(self, components: Sequence[Any]) -> None:
        self.components = components

    def __getitem__(self, key: Key) -> Any:
        for component in self.components:
            if key in component.index_set():
                return component[key]
        raise KeyError(key)

    def __iter__(self) -> Iterator[Key]:
        return (key for component in self.components for key in component.index_set())

    def __len__(self) -> int:
        return sum(len(component) for component in self.components)


def gathered(components: Sequence[Any]) -> Any:
    """A Pyomo `Reference` to the members of several components, without making them all."""
    names = components[0].index_set()
    for component in components[1:]:
        names = names | component.index_set()
    view = (IndexedVar if components[0].ctype is pyo.Var else IndexedExpression)(names)
    for anonymous in view._anonymous_sets or ():
        anonymous.construct()
    view._constructed, view._data, view.referent = True, _Either(components), tuple(components)
    return view
