"""A constraint as the user writes it in a problem file."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.column_checks import shown
from lotwise.formulations.inputs.fields import LARGEST


def _names(value: object) -> object:
    listed = value if isinstance(value, list | tuple) else [value]
    if not listed or not all(isinstance(name, str | int) for name in listed):
        raise ValueError("must be a list of one or more names")
    return tuple(str(name).strip() for name in listed)


def _bound(value: object) -> object:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not -LARGEST <= value <= LARGEST:
        raise ValueError("must be a finite number, or the name of a column")
    return float(value)


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Bound = Annotated[float | str, BeforeValidator(_bound)]


class Limit(BaseModel):
    """A bound on a measure: at each site, or on a weighted total or mean."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    measure: str
    min: Bound | None = None
    max: Bound | None = None
    over: Literal["each", "total", "mean"] = "each"
    per: Literal["site", "item"] | None = None
    weight: str | None = None
    sites: Names | None = None
    items: Names | None = None
    include_warehouse: bool = False
    name: str | None = None

    @property
    def ties_items(self) -> bool:
        return self.over != "each" and self.per != "item" and (self.items is None or len(self.items) > 1)

    @property
    def own_columns(self) -> list[str]:
        return [column for column in (self.weight, self.min, self.max) if isinstance(column, str)]

    @property
    def label(self) -> str:
        """Its name, or a description."""
        words = [self.over] * (self.over != "each") + [self.measure] + [f"× {self.weight}"] * bool(self.weight)
        return self.name or " ".join(words + [f"per {self.per}"] * bool(self.per))


def parse_limit(entry: object, where: str) -> Limit:
    if isinstance(entry, Limit):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f"{where}: a constraint must be a table with a measure and a min or max.")
    try:
        limit = Limit.model_validate(dict(entry))
    except ValidationError as failure:
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
        key = error["loc"][0]
        if error["type"] == "extra_forbidden":
            raise InputError(f"{where}: unknown key '{key}'.{suggest(key, Limit.model_fields)}") from None
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        cause = "is missing" if error["type"] == "missing" else f"{cause}, not {shown(error['input'])}"
        raise InputError(f"{where}, key '{key}': {cause}.") from None
    if limit.min is None and limit.max is None:
        raise InputError(f"{where}: give a min, a max or both.")
    if isinstance(limit.min, float) and isinstance(limit.max, float) and limit.min > limit.max:
        raise InputError(f"{where}: min {limit.min:g} is above max {limit.max:g}.")
    if limit.per and limit.over == "each":
        raise InputError(f'{where}: \'per\' needs over = "total" or "mean".')
    return limit
