"""Assemble a problem from a document's sections: fill defaults, find each item's warehouse, and check it all."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files import workbooks
from lotwise.files.documents import looks_like_document, parse_document
from lotwise.files.sections import TEXT_COLUMNS, read_section, read_site_table
from lotwise.files.tables import as_name, column_name
from lotwise.files.text import Reader
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_columns, refuse_misspelt
from lotwise.formulations.inputs.fields import Schema
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.problem_checks import checked, correlation_of
from lotwise.solvers.models import MODELS

KNOWN_COLUMNS = sorted(
    {name for model in MODELS.values() for name in (*model.schema.site_fields, *model.schema.hub_fields)}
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
        if role != "warehouse" and role not in _SITE_ROLES:
            raise InputError(
                f"{place}, column 'role': unknown role '{role}'.{suggest(role, ['warehouse', *_SITE_ROLES[1:]])}"
            )
    return np.array(roles) == "warehouse"


def _model_name(document: Mapping[str, Any], sites: pd.DataFrame, has_warehouse: bool, origin: str) -> str:
    if "model" not in document:
        produced = "production_rate" in sites and sites["production_rate"].notna().any()
        return "two-echelon" if has_warehouse else "production" if produced else "single-site"
    name = str(document["model"]).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in MODELS:
        raise InputError(f"{origin}: unknown model '{document['model']}'.{suggest(name, MODELS)}")
    return name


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


def _warn_of_unused(table: pd.DataFrame, fields: Mapping[str, Any], own: list[str], what: str, reader: Reader) -> None:
    unused = [
        name
        for name in table
        if name in KNOWN_COLUMNS and name not in fields and name not in own and table[name].notna().any()
    ]
    if unused:
        reader.notes.append(f"{what} does not use {some(unused)}.")


def assemble(document: Mapping[str, Any], origin: str, folder: Path, reader: Reader) -> Problem:
    """The checked problem. `origin` is what messages call the document, and its tables' paths start at `folder`."""
    document = {column_name(key): value for key, value in document.items()}
    keys = ("format", "model", "sites", "items", "defaults", "warehouse", "costs", "constraints", "correlation")
    for key in document.keys() - keys:
        raise InputError(f"{origin}: unknown key '{key}'.{suggest(key, keys)}")
    if isinstance(costs := document.get("costs"), Mapping) and "correlation" in costs:
        document |= {
            "correlation": costs["correlation"],
            "costs": {k: v for k, v in costs.items() if k != "correlation"},
        }
    entries = document.get("constraints", [])
    limits = []
    if not isinstance(entries, list | tuple) or entries:
        from lotwise.formulations.inputs.constraint import parse_limit

        for number, entry in enumerate(entries if isinstance(entries, list | tuple) else [entries], 1):
            limit = parse_limit(entry, f"{origin}, constraint {number}")
            names = {
                key: column_name(text, KNOWN_COLUMNS)
                for key in ("measure", "weight", "min", "max")
                if isinstance(text := getattr(limit, key), str)
            }
            limits.append(limit.model_copy(update=names))
    own = [name for limit in limits for name in limit.own_columns]

    def section(key: str) -> pd.DataFrame:
        if key not in document:
            return pd.DataFrame()
        table = read_section(document[key], key, origin, folder, [*KNOWN_COLUMNS, *own], reader)
        refuse_misspelt(table, KNOWN_COLUMNS, own)
        return table

    sites, defaults, items = section("sites"), section("defaults"), section("items")
    if "name" not in sites and "item" in sites:
        sites = sites.assign(name=sites["item"])
    is_hub = _hub_rows(sites)
    listed, sites = (sites[rows].drop(columns="role", errors="ignore") for rows in (is_hub, ~is_hub))
    if not len(sites):
        raise InputError(f"{origin}: the problem has no sites.")
    if "name" not in sites:
        raise InputError(f"{sites.index[0]}: column 'name' is missing. Found: {some(sites.columns, 12)}.")
    if "item" in sites and not sites["item"].any():
        sites = sites.drop(columns="item")
    sites = _filled(_filled(sites, items), defaults)
    name = _model_name(document, sites, bool(len(listed)) or "warehouse" in document, origin)
    schema, complaints = MODELS[name].schema, Complaints()
    allowed = {schema.hub_section: bool(schema.hub_fields), "correlation": schema.takes_correlation}
    for key in ("warehouse", "costs", "correlation"):
        if (key in document or (key == "warehouse" and len(listed))) and not allowed.get(key):
            raise InputError(f"{origin}: the {name} model takes no '{key}'.")
    # A bad default is the fault of [defaults], not of each site that takes it.
    given_defaults = {
        column: replace(rule, default=np.nan) for column, rule in schema.site_fields.items() if column in defaults
    }
    check_columns(defaults.assign(name=""), given_defaults, in_defaults := Complaints())
    in_defaults.raise_any()
    _warn_of_unused(sites, schema.site_fields, own, f"A site of the {name} model", reader)

    hubs = pd.DataFrame()
    if len(given := section(schema.hub_section)) or len(listed):
        hubs = _hubs(sites, listed, given, schema, complaints)
        _warn_of_unused(hubs, schema.hub_fields, own, f"The {schema.hub_name} of the {name} model", reader)
        # An item's own columns, such as unit_cost, hold at its warehouse too.
        for shared in (items, defaults):
            hubs = _filled(hubs, shared[[c for c in shared if c == "item" or c not in (*KNOWN_COLUMNS, *TEXT_COLUMNS)]])
    elif schema.hub_fields and not schema.hub_optional:
        raise InputError(f"{origin}: the {name} model needs a [{schema.hub_section}] table.")
    correlation = correlation_of(document.get("correlation", 0.0), origin)
    problem = checked(Problem(name, schema, sites, hubs, tuple(limits), correlation), origin, complaints)
    return replace(problem, files=tuple(reader.files), notes=tuple(dict.fromkeys(reader.notes)))


def read_problem(path: Path, reader: Reader) -> Problem:
    """A TOML or JSON problem, or a table that is the whole problem."""
    data = reader.read_bytes(path)
    if not workbooks.is_workbook(data) and looks_like_document(text := reader.decode(data, path), path):
        return assemble(parse_document(text, path), str(path), path.parent, reader)
    return assemble({"sites": read_site_table(path, KNOWN_COLUMNS, reader, data)}, str(path), Path(), reader)
