"""A problem document as rows, before anything is checked, and which model it is."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.documents import looks_like_document, parse_document
from lotwise.files.formats.text import Reader
from lotwise.files.values.durations import in_time_unit
from lotwise.files.values.names import as_name, column_name, with_known_names
from lotwise.files.values.time_units import UNITS, unit_named
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import refuse_misspelt
from lotwise.formulations.models.supply_tree import DEMAND_DETAIL
from lotwise.solvers.models import MODELS
from lotwise.tables.problem.networks import names_its_own_rows
from lotwise.tables.problem.sections import read_section, read_site_table

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit

KNOWN_COLUMNS = sorted(
    {name for model in MODELS.values() for name in (*model.schema.site_fields, *model.schema.hub_fields)}
)
# A near miss of these is an error. Stored files may have columns of their own that resemble the others.
STRICT_COLUMNS = sorted(
    set(KNOWN_COLUMNS)
    - {"review_period", "order_rule", "min_order_quantity", "target_fill_rate", "supplied_by", *DEMAND_DETAIL}
    - {"holding_rate"}
)
_KEYS = (
    "format",
    "model",
    "formulation",
    "time_unit",
    "sites",
    "items",
    "defaults",
    "warehouse",
    "costs",
    "constraints",
    "correlation",
    "suppliers",
    "price_breaks",
    "plan",  # these two are settings, which `tables.settings` reads
    "backtest",
)
_SITE_ROLES = ("", "site", "store", "retailer", "branch")


def filled_from(table: pd.DataFrame, defaults: pd.DataFrame) -> pd.DataFrame:
    """The table with its gaps filled from one row of defaults, or from one row for each item."""
    if defaults.empty:
        return table
    if "item" in defaults and "item" in table and defaults["item"].all():
        if len(twice := defaults["item"][defaults["item"].duplicated().to_numpy()]):
            raise InputError(f"{twice.index[0]}: item '{twice.iat[0]}' is given twice.")
        rows = defaults.set_index("item").reindex(table["item"])
    elif len(defaults) == 1:
        rows = defaults.iloc[np.zeros(len(table), int)].drop(columns="item", errors="ignore")
    else:
        raise InputError(f"{defaults.index[1]}: several rows need an 'item' each, here and in the sites.")
    cells = rows.to_numpy(object, copy=True)
    for k, name in enumerate(rows):
        if name in table:
            given = table[name].to_numpy(object)
            cells[:, k] = np.where(pd.isna(given) | (given == ""), cells[:, k], given)
    filled = pd.DataFrame(cells, table.index, rows.columns, object)
    others = table.loc[:, [name not in rows for name in table]]
    return pd.concat([others, filled], axis=1)[list(dict.fromkeys([*table, *rows]))]


def hub_rows(sites: pd.DataFrame) -> np.ndarray:
    if "role" not in sites:
        return np.zeros(len(sites), bool)
    roles = [as_name(cell).casefold() for cell in sites["role"]]
    for place, role in zip(sites.index, roles, strict=True):
        if role != "warehouse" and role not in _SITE_ROLES and "supplied_by" not in sites:
            raise InputError(
                f"{place}, column 'role': unknown role '{role}'.{suggest(role, ['warehouse', *_SITE_ROLES[1:]])}"
            )
    return np.array(roles) == "warehouse"


def _limits(document: Mapping[str, Any], origin: str) -> list["Limit"]:
    entries = document.get("constraints", [])
    if isinstance(entries, list | tuple) and not entries:
        return []
    from lotwise.formulations.inputs.constraint import parse_limit

    limits = []
    for number, entry in enumerate(entries if isinstance(entries, list | tuple) else [entries], 1):
        limit = parse_limit(entry, f"{origin}, constraint {number}")
        texts = {
            key: text for key in ("measure", "weight", "min", "max") if isinstance(text := getattr(limit, key), str)
        }
        limits.append(limit.model_copy(update={key: column_name(text, KNOWN_COLUMNS) for key, text in texts.items()}))
    return limits


def _top_level(document: Mapping[str, Any], origin: str) -> dict[str, Any]:
    document = {column_name(key): value for key, value in document.items()}
    if unknown := document.keys() - _KEYS:
        raise InputError(f"{origin}: unknown key '{min(unknown)}'.{suggest(min(unknown), _KEYS)}")
    if isinstance(costs := document.get("costs"), Mapping) and "correlation" in costs:
        document |= {
            "correlation": costs["correlation"],
            "costs": {k: v for k, v in costs.items() if k != "correlation"},
        }
    return document


@dataclass
class Draft:
    """A document's rows, before defaults are filled in and anything is checked."""

    document: dict[str, Any]
    origin: str
    folder: Path
    reader: Reader

    def __post_init__(self) -> None:
        self.document = _top_level(self.document, self.origin)
        self.limits = _limits(self.document, self.origin)
        self.own = [name for limit in self.limits for name in limit.own_columns]
        rows, self.defaults, self.items = (self.section(key) for key in ("sites", "defaults", "items"))
        if "name" not in rows and "item" in rows and "name" in self.defaults:
            rows = rows.assign(name=self.defaults["name"].iat[0])
        elif "name" not in rows and "item" in rows:
            rows = rows.assign(name=rows["item"])
        self.rows = rows.drop(columns="item") if "item" in rows and not rows["item"].any() else rows

    def section(self, key: str) -> pd.DataFrame:
        if key not in self.document:
            return pd.DataFrame()
        table = read_section(
            self.document[key], key, self.origin, self.folder, [*KNOWN_COLUMNS, *self.own], self.reader
        )
        if unit := stated_unit(self.document, self.origin):
            table = in_time_unit(table, unit)
        refuse_misspelt(table, STRICT_COLUMNS, [*KNOWN_COLUMNS, *self.own])
        return table

    def filled(self, rows: pd.DataFrame, leaving_out: Collection[str] = ()) -> pd.DataFrame:
        items = with_known_names(self.items, [self.rows], f"{self.origin}, items", self.reader.notes)
        for shared in (items, self.defaults):
            rows = filled_from(rows, shared.drop(columns=list(leaving_out), errors="ignore"))
        return rows

    def model_name(self) -> str:
        if "model" in self.document:
            name = str(self.document["model"]).strip().lower().replace("_", "-").replace(" ", "-")
            if name not in MODELS:
                raise InputError(f"{self.origin}: unknown model '{self.document['model']}'.{suggest(name, MODELS)}")
            return name
        is_hub, rows = hub_rows(self.rows), self.filled(self.rows)
        if "warehouse" in self.document or (is_hub.any() and not _is_deeper(rows, is_hub)):
            return "two-echelon"
        if names_its_own_rows(rows):
            return "network"
        return "production" if "production_rate" in rows and rows["production_rate"].notna().any() else "single-site"


def _is_deeper(rows: pd.DataFrame, is_hub: np.ndarray) -> bool:
    """Whether `supplied_by` says more than that each item's one warehouse supplies all its other rows."""
    if not names_its_own_rows(rows):
        return False
    hubs = rows[is_hub]
    several = hubs["item"].duplicated().any() if "item" in hubs else len(hubs) > 1
    return bool(several or names_its_own_rows(rows[~is_hub]) or "production_rate" in rows)


def read_draft(source: object, reader: Reader) -> Draft:
    """From a TOML or JSON problem, a table that is the whole problem, a dict or a DataFrame."""
    if isinstance(source, Mapping | pd.DataFrame):
        return Draft(dict(source) if isinstance(source, Mapping) else {"sites": source}, "problem", Path(), reader)
    if not isinstance(source, str | PathLike):
        raise InputError(f"A problem is a path, a dict or a DataFrame, not a {type(source).__name__}.")
    data = reader.read_bytes(path := Path(source))
    if not workbooks.is_workbook(data) and looks_like_document(text := reader.decode(data, path), path):
        return Draft(parse_document(text, path), str(path), path.parent, reader)
    return Draft({"sites": read_site_table(path, KNOWN_COLUMNS, reader, data)}, str(path), Path(), reader)


def stated_unit(document: Mapping[str, Any], origin: str) -> str | None:
    if "time_unit" in document and not unit_named(document["time_unit"]):
        raise InputError(f"{origin}, key 'time_unit': must be one of {some(UNITS)}, not '{document['time_unit']}'.")
    return unit_named(document.get("time_unit"))
