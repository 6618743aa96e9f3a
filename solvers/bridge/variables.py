"""The vector x: which Pyomo variable sits in which column."""

from typing import Any

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import native_types

from lotwise.formulations.errors import InputError
from lotwise.formulations.pyomo_types import Component


class UnsupportedModelError(InputError):
    """The model has a component that Ipopt cannot handle."""


def _bounds_of(member: Component) -> tuple[float, float]:
    try:
        lower, upper = member.bounds
    except ValueError:
        lower = upper = np.nan
    bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if np.isnan(bounds).any():
        raise UnsupportedModelError(f"A bound of variable '{member.name}' is not a number, or has no value.")
    return bounds


class Variables:
    """Every variable met so far, fixed ones too."""

    def __init__(self) -> None:
        self.members: list[Any] = []
        self._columns: dict[int, int] = {}
        self._families: dict[int, np.ndarray] = {}
        # Shared by all that read the model into this vector: formulas' shapes, and the components that they name by id.
        self.templates: dict[int, Any] = {}
        self.objects: dict[int, Component] = {}

    def column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.members))
        if column == len(self.members):
            self.members.append(variable)
        return column

    def columns(self, family: Any) -> np.ndarray:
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
        known: dict[tuple[int, object, object], int] = {}
        distinct: list[tuple[float, float]] = []
        choice = []
        for column in columns.tolist():
            member = self.members[column]
            # Asking Pyomo is slow, and most variables share their domain and bounds.
            key: tuple[int, object, object] = (id(member), None, None)
            if isinstance(member, VarData) and {member._lb.__class__, member._ub.__class__} <= native_types:
                key = (id(member._domain), member._lb, member._ub)
            if key not in known:
                if not member.is_continuous():
                    raise UnsupportedModelError(
                        f"Variable '{member.name}' is not continuous, and Ipopt takes no integer or binary "
                        "variables. Fix it or relax its domain."
                    )
                known[key] = len(distinct)
                distinct.append(_bounds_of(member))
            choice.append(known[key])
        return np.array(distinct, dtype=float).reshape(-1, 2)[choice].T
