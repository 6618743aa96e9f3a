"""The kinds of column that a table of inputs can have."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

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
    choices: Collection[str] = ()
    default: float | str | None = None
    is_name: bool = False

    @property
    def is_text(self) -> bool:
        return self.is_name or bool(self.choices)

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
CORRELATION = Field("between −1 and 1", -1, 1)
BELOW_ONE = Field("from 0 to 0.99", 0, 0.99)
NAME = Field("a site's name", default="", is_name=True)
COUNT = Field("a whole number, 1 or more", 1, whole=True)
