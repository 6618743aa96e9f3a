"""Assemble a problem from a document's sections: fill defaults, find each item's warehouse, and check it all."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name, respelt, with_known_names
from lotwise.files.values.time_units import DAYS_IN, unit_named
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_columns
from lotwise.formulations.inputs.problem import Problem, Schema
from lotwise.formulations.inputs.problem_checks import checked, correlation_of
from lotwise.formulations.models.supply_tree import CUSTOMERS, DEMAND_DETAIL
from lotwise.solvers.models import MODELS
from lotwise.tables.problem.drafts import (
    KNOWN_COLUMNS,
    STRICT_COLUMNS,
    Draft,
    filled_from,
    hub_rows,
    read_draft,
    stated_unit,
)
from lotwise.tables.problem.networks import refuse_idle, supplying_rows, with_suppliers
from lotwise.tables.problem.purchasing import with_purchasing
from lotwise.tables.problem.sections import TEXT_COLUMNS
from lotwise.tables.problem.unit_costs import with_holding_costs, with_unit_costs
from lotwise.tables.problem.unused import unused_columns, warning_for

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit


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
    hubs = filled_from(hubs, section) if len(listed) else hubs
    return hubs.assign(name=[as_name(name) or schema.hub_name for name in hubs.get("name", [""] * len(hubs))])


def _with_names_of(limit: "Limit", tables: tuple[pd.DataFrame, ...], origin: str, notes: list[str]) -> "Limit":
    update = {}
    for key, column in (("sites", "name"), ("items", "item")):
        if asked := getattr(limit, key):
            update[key] = tuple(
                respelt(asked, (name for table in tables for name in table.get(column, ())), origin, notes)
            )
    return limit.model_copy(update=update)


def _time_unit(document: Mapping[str, Any], sites: pd.DataFrame, origin: str) -> str | None:
    """From the key, or from the column that `fit` writes."""
    given = {unit_named(cell) for cell in sites.get("time_unit", pd.Series()).unique()}
    return stated_unit(document, origin) or (given.pop() if len(given) == 1 else None)


def _in_one_unit(table: pd.DataFrame, unit: str | None, notes: list[str]) -> pd.DataFrame:
    """Demand that was fitted by the day, in a problem that counts in weeks, is that of a week."""
    if unit is None or "time_unit" not in table:
        return table
    own = table["time_unit"].map(lambda cell: unit_named(cell) or unit)
    if (own == unit).all():
        return table
    notes.append(
        f"Demand was given by the {some(own[own != unit].unique())}, and converted to the time_unit, the {unit}."
    )
    factor = DAYS_IN[unit] / own.map(DAYS_IN).to_numpy(float)
    powers = {"demand_mean": 1.0, "forecast_bias": 1.0, "demand_sd": 0.5, "planning_sd": 0.5}
    converted = {name: pd.to_numeric(table[name]) * factor**power for name, power in powers.items() if name in table}
    return table.assign(**converted, time_unit=unit)


def _formulation(document: Mapping[str, Any], model: str, origin: str) -> str | None:
    if "formulation" not in document:
        return None
    name = str(document["formulation"]).strip().lower()
    offered = MODELS[model].formulations or ["paper"]
    if name not in offered:
        raise InputError(
            f"{origin}, key 'formulation': the {model} model has none called '{name}'.{suggest(name, offered)}"
        )
    return name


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
    schema, is_hub = MODELS[name].schema, hub_rows(draft.rows)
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
        if unused:
            draft.reader.notes.append(warning_for(unused, f"{whose} of the {name} model", fields))


def assemble(draft: Draft) -> Problem:
    """The checked problem."""
    document, origin, reader = draft.document, draft.origin, draft.reader
    if hub_rows(draft.rows).all():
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
    unit = _time_unit(document, tables[0], origin)
    if "holding_rate" in schema.site_fields:
        sites, hubs = tables[0], with_unit_costs(tables[1], tables[0])
        tables = with_holding_costs(sites, unit, origin, complaints), with_holding_costs(hubs, unit, origin, complaints)
    limits = tuple(_with_names_of(limit, tables, f"{origin}, constraints", reader.notes) for limit in draft.limits)
    correlation = correlation_of(document.get("correlation", 0.0), origin)
    problem = Problem(
        name,
        schema,
        *tables,
        limits,
        correlation,
        formulation=_formulation(document, name, origin),
        time_unit=unit,
    )
    problem = checked(with_purchasing(problem, draft), origin, complaints)
    sites, hubs = (_in_one_unit(table, problem.time_unit, reader.notes) for table in (problem.sites, problem.hubs))
    return replace(problem, sites=sites, hubs=hubs, files=tuple(reader.files), notes=tuple(dict.fromkeys(reader.notes)))


Source: TypeAlias = str | PathLike[str] | Mapping[str, Any] | pd.DataFrame | Problem


def read_problem(source: Source, reader: Reader | None = None) -> Problem:
    if isinstance(source, Problem):
        return replace(source)  # without what it remembers of its tables, which the user may have edited since
    return assemble(read_draft(source, reader or Reader()))
