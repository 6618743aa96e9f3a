"""A constraint as the user writes it in a problem file, and which rows it covers."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.column_checks import IDENTITY, Complaints, check_numbers, shown
from lotwise.formulations.inputs.fields import LARGEST, NUMBER
from lotwise.formulations.inputs.problem import Problem


def _names(value: Any) -> Any:
    listed = value if isinstance(value, list | tuple) else [value]
    if not listed or not all(isinstance(name, str | int) for name in listed):
        raise ValueError("must be a list of one or more names")
    return tuple(str(name).strip() for name in listed)


def _bound(value: Any) -> Any:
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

    def covers(self, problem: Problem, part: str) -> np.ndarray:
        """A mask over the rows of "sites" or "hubs"."""
        table, schema = problem.table(part), problem.schema
        if not len(table):
            return np.zeros(0, bool)
        hub_only = self.measure not in schema.site_measures
        if self.sites is None:
            chosen = np.full(len(table), hub_only == (part == "hubs"))
        else:
            chosen = table["name"].isin(self.sites).to_numpy()
        if part == "hubs" and (self.include_warehouse or schema.hub_name in (self.sites or ())):
            chosen = np.ones(len(table), bool)
        return chosen & table["item"].isin(self.items).to_numpy() if self.items else chosen


def parse_limit(entry: Any, where: str) -> Limit:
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


def check_limit(limit: Limit, problem: Problem, where: str, complaints: Complaints) -> None:
    """Raise if the constraint names something that the problem does not have."""
    schema, sites, hubs = problem.schema, problem.sites, problem.hubs
    if not schema.site_measures:
        raise InputError(f"{where}: the {problem.model} model is a rule, and takes no constraints.")
    hub_names = [schema.hub_name, *hubs["name"].unique()] if len(hubs) else []
    known = {
        "measure": ([limit.measure], [*schema.site_measures, *schema.hub_measures]),
        "site": (limit.sites or (), [*sites["name"].unique(), *hub_names]),
        "item": (limit.items or (), [item for item in problem.items if item]),
    }
    for kind, (asked, offered) in known.items():
        for name in sorted(set(asked) - set(offered)):
            raise InputError(f"{where}: unknown {kind} '{name}'.{suggest(name, offered)}")
    covered = {part: limit.covers(problem, part) for part in ("sites", "hubs")}
    if not any(rows.any() for rows in covered.values()):
        raise InputError(f"{where}: it covers no site.")
    for part, measures in (("sites", schema.site_measures), ("hubs", schema.hub_measures)):
        table = problem.table(part)[covered[part]]
        if len(table) and limit.measure not in measures:
            name = table["name"].iat[0]
            raise InputError(f"{where}: '{name}' has no measure '{limit.measure}'.{suggest(limit.measure, measures)}")
        for column in limit.own_columns if len(table) else ():
            if column not in table or column in IDENTITY:
                offered = [name for name in table if name not in IDENTITY]
                owner = "the sites have" if part == "sites" else f"the {schema.hub_name} has"
                raise InputError(f"{where}: {owner} no column '{column}'.{suggest(column, offered)}")
            check_numbers(table, column, NUMBER, complaints)
