"""Assemble a problem from a document's sections: fill defaults, find each item's warehouse, and check it all."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lotwise.files import workbooks
from lotwise.files.documents import looks_like_document, parse_document
from lotwise.files.names import respelt, with_known_names
from lotwise.files.networks import names_its_own_rows, refuse_idle, supplying_rows, with_suppliers
from lotwise.files.periods import UNITS
from lotwise.files.sections import TEXT_COLUMNS, read_section, read_site_table
from lotwise.files.tables import as_name, column_name
from lotwise.files.text import Reader
from lotwise.files.unused import ONLY_FOR_VALUE, unused_columns, warning_for
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_columns, refuse_misspelt
from lotwise.formulations.inputs.problem import Problem, Schema
from lotwise.formulations.inputs.problem_checks import checked, correlation_of
from lotwise.formulations.models.supply_tree import CUSTOMERS, DEMAND_DETAIL
from lotwise.solvers.models import MODELS

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit

KNOWN_COLUMNS = sorted(
    {name for model in MODELS.values() for name in (*model.schema.site_fields, *model.schema.hub_fields)}
)
# A near miss of these is an error. Stored files may have columns of their own that resemble the others.
STRICT_COLUMNS = sorted(
    set(KNOWN_COLUMNS)
    - {"review_period", "order_rule", "min_order_quantity", "target_fill_rate", "supplied_by", *DEMAND_DETAIL}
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
)
_SITE_ROLES = ("", "site", "store", "retailer", "branch")


def _filled(table: pd.DataFrame, defaults: pd.DataFrame) -> pd.DataFrame:
    """The table with its gaps filled from one row of defaults, or from one row for each item."""
    if defaults.empty:
        return table
    if "item" in defaults and "item" in table and defaults["item"].all():
        for row in np.flatnonzero(defaults["item"].duplicated()):
            raise InputError(f"{defaults.index[row]}: item '{defaults['item'].iat[row]}' is given twice.")
        rows = defaults.set_index("item").reindex(table["item"])
    elif len(defaults) == 1:
        rows = defaults.iloc[np.zeros(len(table), int)].drop(columns="item", errors="ignore")
    else:
        raise InputError(f"{defaults.index[1]}: several rows need an 'item' each, here and in the sites.")
    filled = {}
    for name in rows:
        given = table[name].to_numpy(object) if name in table else np.full(len(table), None)
        filled[name] = pd.Series(
            np.where(pd.isna(given) | (given == ""), rows[name].to_numpy(object), given), table.index, object
        )
    return table.assign(**filled)


def _hub_rows(sites: pd.DataFrame) -> np.ndarray:
    if "role" not in sites:
        return np.zeros(len(sites), bool)
    roles = [as_name(cell).casefold() for cell in sites["role"]]
    for place, role in zip(sites.index, roles, strict=True):
        if role != "warehouse" and role not in _SITE_ROLES and "supplied_by" not in sites:
            raise InputError(
                f"{place}, column 'role': unknown role '{role}'.{suggest(role, ['warehouse', *_SITE_ROLES[1:]])}"
            )
    return np.array(roles) == "warehouse"


def _hubs(
    sites: pd.DataFrame, listed: pd.DataFrame, section: pd.DataFrame, schema: Schema, complaints: Complaints
) -> pd.DataFrame:
    """One row for each item, in the items' order: its own if it has one, or else the one that names no item."""
    given = listed if len(listed) else section
    items = sites["item"].unique().tolist() if "item" in sites else [""]
    rows: dict[str, int] = {}
    for position, item in enumerate(given["item"] if "item" in given and "item" in sites else [""] * len(given)):
        if item in rows or (item and item not in items):
            cause = f"a second {schema.hub_name}; a network has one" if item in rows else f"no site has item '{item}'"
            raise InputError(f"{given.index[position]}: {cause}.")
        rows[item] = position
    if "" not in rows:
        complaints.add(
            sites,
            ~sites["item"].isin(list(rows)).to_numpy() & ~sites["item"].duplicated().to_numpy(),
            "item",
            f"has no {schema.hub_name}",
        )
    hubs = given.iloc[[rows.get(item, rows.get("", 0)) for item in items]]
    hubs = hubs.assign(item=items) if "item" in sites else hubs.drop(columns="item", errors="ignore")
    hubs = _filled(hubs, section) if len(listed) else hubs
    return hubs.assign(name=[as_name(name) or schema.hub_name for name in hubs.get("name", [""] * len(hubs))])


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


def _with_names_of(limit: "Limit", tables: tuple[pd.DataFrame, ...], origin: str, notes: list[str]) -> "Limit":
    update = {}
    for key, column in (("sites", "name"), ("items", "item")):
        if asked := getattr(limit, key):
            update[key] = tuple(
                respelt(asked, (name for table in tables for name in table.get(column, ())), origin, notes)
            )
    return limit.model_copy(update=update)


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


def _time_unit(document: Mapping[str, Any], sites: pd.DataFrame, origin: str) -> str | None:
    """From the key, or from the column that `fit` writes."""
    given = {
        as_name(cell).lower().removesuffix("s")
        for cell in ([document["time_unit"]] if "time_unit" in document else sites.get("time_unit", ()))
    }
    if "time_unit" in document and not given <= set(UNITS):
        raise InputError(f"{origin}, key 'time_unit': must be one of {some(UNITS)}, not '{document['time_unit']}'.")
    return given.pop() if len(given) == 1 and given <= set(UNITS) else None


def _formulation(document: Mapping[str, Any], model: str, origin: str) -> str | None:
    if "formulation" not in document:
        return None
    name, offered = str(document["formulation"]).strip().lower(), MODELS[model].formulations or ["paper"]
    if name not in offered:
        raise InputError(
            f"{origin}, key 'formulation': the {model} model has none called '{name}'.{suggest(name, offered)}"
        )
    return name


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
        if "name" not in rows and "item" in rows:
            rows = rows.assign(name=rows["item"])
        self.rows = rows.drop(columns="item") if "item" in rows and not rows["item"].any() else rows

    def section(self, key: str) -> pd.DataFrame:
        if key not in self.document:
            return pd.DataFrame()
        table = read_section(
            self.document[key], key, self.origin, self.folder, [*KNOWN_COLUMNS, *self.own], self.reader
        )
        refuse_misspelt(table, STRICT_COLUMNS, [*KNOWN_COLUMNS, *self.own])
        return table

    def filled(self, rows: pd.DataFrame, leaving_out: Collection[str] = ()) -> pd.DataFrame:
        items = with_known_names(self.items, [self.rows], f"{self.origin}, items", self.reader.notes)
        for shared in (items, self.defaults):
            rows = _filled(rows, shared.drop(columns=list(leaving_out), errors="ignore"))
        return rows

    def model_name(self) -> str:
        if "model" in self.document:
            name = str(self.document["model"]).strip().lower().replace("_", "-").replace(" ", "-")
            if name not in MODELS:
                raise InputError(f"{self.origin}: unknown model '{self.document['model']}'.{suggest(name, MODELS)}")
            return name
        is_hub, rows = _hub_rows(self.rows), self.filled(self.rows)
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


def _network_tables(draft: Draft, complaints: Complaints) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = draft.rows.drop(columns="role", errors="ignore")
    unsaid = rows["supplied_by"].isna().to_numpy() if "supplied_by" in rows else np.ones(len(rows), bool)
    rows = with_suppliers(draft.filled(rows, set(KNOWN_COLUMNS) - {"supplied_by"}), draft.origin, draft.reader.notes)
    # A default supplier does not supply itself.
    rows.loc[unsaid & (rows["supplied_by"] == rows["name"]).to_numpy(), "supplied_by"] = ""
    supplies = supplying_rows(rows, complaints)
    sites, hubs = draft.filled(rows[~supplies], ["supplied_by"]), rows[supplies]
    refuse_idle(sites, complaints)
    if not len(sites):
        complaints.raise_any()
    # Defaults give a hub no customers, and say nothing of customers to one that has none.
    selling = (
        (hubs["demand_mean"].notna() & (hubs["demand_mean"] != 0)).to_numpy()
        if "demand_mean" in hubs
        else np.zeros(len(hubs), bool)
    )
    about_customers = [*CUSTOMERS, *DEMAND_DETAIL, "target_fill_rate", "supplied_by"]
    hubs = pd.concat([draft.filled(hubs[~selling], about_customers), draft.filled(hubs[selling], ["supplied_by"])])
    order = np.argsort(np.concatenate([np.flatnonzero(~selling), np.flatnonzero(selling)]))
    return sites, hubs.iloc[order] if len(hubs) else pd.DataFrame()


def _tables_with_one_hub(draft: Draft, name: str, complaints: Complaints) -> tuple[pd.DataFrame, pd.DataFrame]:
    schema, is_hub = MODELS[name].schema, _hub_rows(draft.rows)
    listed, sites = (draft.rows[rows].drop(columns="role", errors="ignore") for rows in (is_hub, ~is_hub))
    if len(listed) and (not schema.hub_fields or schema.hub_section != "warehouse"):
        raise InputError(f"{draft.origin}: the {name} model takes no 'warehouse'.")
    sites = draft.filled(sites)
    if not len(given := draft.section(schema.hub_section)) and not len(listed):
        if schema.hub_fields and not schema.hub_optional:
            raise InputError(f"{draft.origin}: the {name} model needs a [{schema.hub_section}] table.")
        return sites, pd.DataFrame()
    given, listed = (
        with_known_names(table, [sites[["item"]]] if "item" in sites else [], draft.origin, draft.reader.notes)
        for table in (given, listed)
    )
    # An item's own columns, such as unit_cost, hold at its warehouse too.
    return sites, draft.filled(
        _hubs(sites, listed, given, schema, complaints),
        {*KNOWN_COLUMNS, *TEXT_COLUMNS} - {"item", *draft.own} | set(STRICT_COLUMNS),
    )


def _warn_of_unused(draft: Draft, name: str, sites: pd.DataFrame, hubs: pd.DataFrame) -> None:
    schema = MODELS[name].schema
    at_sites = unused_columns(sites, [*schema.site_fields, *draft.own])
    at_hubs = [column for column in unused_columns(hubs, [*schema.hub_fields, *draft.own]) if column not in at_sites]
    for unused, whose, fields in (
        (at_sites, "A site", schema.site_fields),
        (at_hubs, f"The {schema.hub_name}", schema.hub_fields),
    ):
        if "unit_cost" in unused:
            draft.reader.notes.append(ONLY_FOR_VALUE)
        if unused := [column for column in unused if column != "unit_cost"]:
            draft.reader.notes.append(warning_for(unused, f"{whose} of the {name} model", fields))


def assemble(draft: Draft) -> Problem:
    """The checked problem."""
    document, origin, reader = draft.document, draft.origin, draft.reader
    if _hub_rows(draft.rows).all():
        raise InputError(f"{origin}: the problem has no sites.")
    if "name" not in draft.rows:
        raise InputError(f"{draft.rows.index[0]}: column 'name' is missing. Found: {some(draft.rows.columns, 12)}.")
    name = draft.model_name()
    schema, complaints = MODELS[name].schema, Complaints()
    allowed = {
        schema.hub_section: bool(schema.hub_fields) and not schema.is_tree,
        "correlation": schema.takes_correlation,
    }
    for key in ("warehouse", "costs", "correlation"):
        if key in document and not allowed.get(key):
            hint = " Give it as a column, or under [defaults]." if key in schema.site_fields else ""
            raise InputError(f"{origin}: the {name} model takes no '{key}'.{hint}")
    # A bad default is the fault of [defaults], not of each site that takes it.
    given = {
        column: replace(rule, default=np.nan) for column, rule in schema.site_fields.items() if column in draft.defaults
    }
    check_columns(draft.defaults.assign(name=""), given, in_defaults := Complaints())
    in_defaults.raise_any()
    tables = _network_tables(draft, complaints) if schema.is_tree else _tables_with_one_hub(draft, name, complaints)
    _warn_of_unused(draft, name, *tables)
    limits = tuple(_with_names_of(limit, tables, f"{origin}, constraints", reader.notes) for limit in draft.limits)
    correlation = correlation_of(document.get("correlation", 0.0), origin)
    problem = Problem(
        name,
        schema,
        *tables,
        limits,
        correlation,
        formulation=_formulation(document, name, origin),
        time_unit=_time_unit(document, tables[0], origin),
    )
    return replace(
        checked(problem, origin, complaints), files=tuple(reader.files), notes=tuple(dict.fromkeys(reader.notes))
    )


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
