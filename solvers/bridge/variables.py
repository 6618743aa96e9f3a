"""The vector x: which Pyomo variable sits in which column."""

import math
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.environ import Reals

from lotwise.formulations.errors import InputError
from lotwise.formulations.pyomo_types import Component

_PLAIN = {float, int, type(None)}


class UnsupportedModelError(InputError):
    """The model has a component that Ipopt cannot handle."""


def _bounds_of(member: Component) -> tuple[float, float]:
    try:
        lower, upper = member.bounds
    except ValueError:
        lower = upper = np.nan
    bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if math.isnan(bounds[0]) or math.isnan(bounds[1]):
        raise UnsupportedModelError(f"A bound of variable '{member.name}' is not a number, or has no value.")
    return bounds


class Variables:
    """Every variable met so far, fixed ones too."""

    def __init__(self) -> None:
        self.members: list[Component] = []
        self._columns: dict[int, int] = {}
        self._families: dict[int, np.ndarray] = {}
        # Shared by all that read the model into this vector: formulas' shapes, and the components that they name by id.
        self.templates: dict[int, Any] = {}
        self.objects: dict[int, Component] = {}

    def column(self, variable: Component) -> int:
        column = self._columns.setdefault(id(variable), len(self.members))
        if column == len(self.members):
            self.members.append(variable)
        return column

    def columns(self, family: Component) -> np.ndarray:
        """The column of each member of an indexed variable."""
        if id(family) not in self._families:
            members, start = list(family.values()), len(self.members)
            if self._columns.keys().isdisjoint(map(id, members)):
                self._columns.update(zip(map(id, members), range(start, start + len(members)), strict=True))
                self.members += members
                self._families[id(family)] = np.arange(start, len(self.members))
            else:
                self._families[id(family)] = np.array([self.column(member) for member in members])
        return self._families[id(family)]

    def values(self) -> np.ndarray:
        """The current values; NaN where there is none."""
        return np.array([member.value for member in self.members], dtype=float)

    def store(self, x: np.ndarray, columns: np.ndarray) -> None:
        """Write these columns of x back to the model."""
        for column, value in zip(columns.tolist(), x[columns].tolist(), strict=True):
            self.members[column].set_value(value, skip_validation=True)

    def bounds(self, columns: np.ndarray) -> np.ndarray:
        """Lower and upper bounds, as two rows. Refuses variables that are not continuous."""
        members, continuous = [self.members[column] for column in columns.tolist()], set()
        found: list[Component] = []
        for member in members:
            # Asking Pyomo is slow, and most variables have plain numbers for bounds and all reals for a domain.
            if isinstance(member, VarData) and member._domain is Reals:
                lower, upper = member._lb, member._ub
                if lower.__class__ in _PLAIN and upper.__class__ in _PLAIN and lower == lower and upper == upper:
                    found += (-np.inf if lower is None else lower, np.inf if upper is None else upper)
                    continue
            domain = id(member._domain) if isinstance(member, VarData) else id(member)
            if domain not in continuous and not member.is_continuous():
                raise UnsupportedModelError(
                    f"Variable '{member.name}' is not continuous, and Ipopt takes no integer or binary "
                    "variables. Fix it or relax its domain."
                )
            continuous.add(domain)
            found += _bounds_of(member)
        return np.array(found, dtype=float).reshape(-1, 2).T
