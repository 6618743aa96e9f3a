"""Remember formulas' templates from one model to the next, since the items of a catalogue mostly share them.

A template depends only on its rule, on the components that the model has, and on which branches `blend` leaves out.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from lotwise.formulations.modelling.components import Column, Formula, Link, branches
from lotwise.formulations.pyomo_types import Block, Component

# (operation, detail, earlier steps). The leaves "var", "data" and "member" each take the term's next number.
Step = tuple[str, Any, tuple[int, ...]]
Shape = tuple[tuple[Step, ...], list[float]]


@lru_cache(maxsize=32)
def known_for(outline: Hashable) -> dict[Hashable, tuple[Step, ...]]:
    return {}


def _renamed(steps: tuple[Step, ...], new: dict[Any, Any]) -> tuple[Step, ...]:
    """Components stand in the details of "item" and "call". Raises KeyError for one that `new` lacks."""
    return tuple(
        [
            (operation, (new[detail[0]], new[detail[1]]), inputs)
            if operation in ("item", "call")
            else (operation, detail, inputs)
            for operation, detail, inputs in steps
        ]
    )


class Templates:
    """Those of one block's formulas. `objects` gains the components that their steps name by id."""

    def __init__(self, block: Block, objects: dict[int, Component]) -> None:
        links = [held for held in vars(block).values() if isinstance(held, Link)]
        named = {
            (number, name): held
            for number, each in enumerate([block, *(link.block for link in links)])
            for name, held in vars(each).items()
            if isinstance(held, Link) or hasattr(held, "ctype")
        }
        outline = [
            (name, branches(held.array()) if isinstance(held, Column) else held.__class__)
            for name, held in named.items()
        ]
        self._known = known_for((*outline, *(link.block is block for link in links)))
        self._ids: dict[Any, Any] = {name: id(held) for name, held in named.items()} | {"no link": id(None), None: None}
        self._names = {identity: name for name, identity in self._ids.items()}
        objects.update({id(held): held for held in (None, *named.values())})

    def of(self, formula: Formula, read: Callable[[], Shape]) -> Shape:
        rule = formula.plain_rule()
        if rule in self._known:
            return _renamed(self._known[rule], self._ids), []
        steps, leaves = read()
        if rule is not None and not leaves:
            with suppress(KeyError):
                self._known[rule] = _renamed(steps, self._names)
        return steps, leaves
