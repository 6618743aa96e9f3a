"""What a model's input looks like: its columns, their ranges, and the measures that it reports."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from lotwise.formulations.inputs.problem import Problem

# Beyond these, squares and products of inputs leave the range of floating point.
LARGEST, SMALLEST = 1e30, 1e-30


@dataclass(frozen=True)
class Field:
    """One known column. With no default it is required; a default of NaN or "" makes it optional."""

    demand: str  # completes "must be …"
    low: float = -np.inf
    high: float = np.inf
    ends_allowed: bool = True
    whole: bool = False
    choices: tuple[str, ...] = ()
    default: float | str | None = None

    def allows(self, values: np.ndarray) -> np.ndarray:
        on_an_end = (values == self.low) | (values == self.high)
        within = (values > self.low) & (values < self.high) | (on_an_end & self.ends_allowed)
        return within & (values == np.round(values)) if self.whole else within

    def optional(self, default: float = np.nan) -> "Field":
        return replace(self, default=default)


def one_of(*choices: str) -> Field:
    return Field(" or ".join(choices), choices=choices, default="")


NUMBER = Field("a number")
POSITIVE = Field("greater than 0", 0, ends_allowed=False)
NOT_NEGATIVE = Field("0 or more", 0)
FRACTION = Field("between 0 and 1", 0, 1)
OPEN_FRACTION = Field("above 0 and below 1", 0, 1, ends_allowed=False)
WHOLE = Field("a whole number", whole=True)
COUNT = Field("a whole number, 1 or more", 1, whole=True)


@dataclass(frozen=True)
class Fault:
    """Rows that break a rule which spans columns or rows."""

    table: str  # "sites" or "hubs"
    rows: np.ndarray  # a mask
    column: str
    cause: str


def no_faults(problem: "Problem") -> Iterator[Fault]:
    return iter(())


def no_targets(problem: "Problem") -> list[dict[str, Any]]:
    return []


@dataclass(frozen=True)
class Schema:
    """A hub is the one node that an item's sites share: a warehouse, or the pool that redistributes."""

    site_fields: Mapping[str, Field]
    site_measures: tuple[str, ...]
    hub_fields: Mapping[str, Field] = field(default_factory=dict)
    hub_measures: tuple[str, ...] = ()
    hub_name: str = "warehouse"
    hub_section: str = "warehouse"  # its table in a problem file
    hub_optional: bool = False
    takes_correlation: bool = False
    faults: Callable[["Problem"], Iterator[Fault]] = no_faults
    implied_constraints: Callable[["Problem"], list[dict[str, Any]]] = no_targets
