"""Every item at every site as a checked problem, with each term from the most particular place that gives it."""

from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from lotwise.files.values.names import as_name, respelt, with_known_names
from lotwise.files.values.time_units import DAYS_IN, length_of
from lotwise.formulations.errors import InputError, argument, counted, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, as_numbers, check_columns
from lotwise.formulations.inputs.problem import Problem, supplier_positions
from lotwise.formulations.inputs.tree import MOST_LEVELS
from lotwise.tables.catalogue.items import FURTHER, TEXTS
from lotwise.tables.problem.assembly import assemble
from lotwise.tables.problem.drafts import Draft, filled_from, hub_rows
from lotwise.tables.reader.kinds import FROM_THE_HISTORY
from lotwise.tables.reader.matching import places_of

# The items table gives these for buying from outside.
_OF_BUYING = ("lead_time", "lead_time_sd", "pack_size", "min_order_quantity", "order_cost", "review_period")
HOLDING_RATE = 0.25


@dataclass
class Assumptions:
    """What was not given, each with the option that changes it."""

    listed: list[str] = field(default_factory=list)

    def add(self, what: str, option: str) -> None:
        self.listed.append(f"{what} Change it with {option}.")


def _listed_sites(draft: Draft) -> pd.DataFrame:
    """The problem's own rows, with its warehouse among them."""
    rows, section = draft.rows, draft.section("warehouse")
    if len(section):
        rows = pd.concat([rows, section.assign(role="warehouse", name=section.get("name", "warehouse"))])
    rows = rows.drop(columns=list(FROM_THE_HISTORY), errors="ignore")
    return rows.fillna({"item": ""}) if "item" in rows else rows.assign(item="")


def _merged(rows: pd.DataFrame, given: pd.DataFrame, keys: list[str], only: np.ndarray | None = None) -> pd.DataFrame:
    """The rows with their gaps filled from those of `given` that match. `only` limits the terms of buying."""
    if not len(given):
        return rows
    given = given.drop_duplicates(keys).astype(dict.fromkeys(keys, object))
    found = rows[keys].merge(
        given.drop(columns=[key for key in ("item", "name") if key not in keys], errors="ignore"), how="left"
    )
    for name in (name for name in found if name not in keys):
        values = found[name].to_numpy(object)
        values = np.where(only, values, None) if only is not None and name in _OF_BUYING else values
        rows[name] = np.where(_lacking(rows, name), values, rows.get(name))
    return rows


def _lacking(rows: pd.DataFrame, name: str) -> np.ndarray:
    return (rows[name].isna() | (rows[name] == "")).to_numpy() if name in rows else np.ones(len(rows), bool)


def _with_listed(rows: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    rows = _merged(rows, listed[listed["item"] != ""], ["item", "name"])
    return _merged(rows, listed[listed["item"] == ""], ["name"])


def _tree(keys: pd.DataFrame, listed: pd.DataFrame, hub: str | None) -> pd.DataFrame:
    """Each item also stands at every site that supplies one of its own."""
    links = listed[[name for name in ("item", "name", "supplied_by") if name in listed]]
    for _ in range(MOST_LEVELS):
        rows = _with_listed(keys.assign(supplied_by=None), links)
        given = np.array([as_name(cell) for cell in rows["supplied_by"]], dtype=object)
        rows["supplied_by"] = np.where((given == "") & (rows["name"] != hub), hub or "", given)
        above = rows.loc[rows["supplied_by"] != "", ["item", "supplied_by"]].set_axis(["item", "name"], axis=1)
        if len(keys := pd.concat([keys, above]).drop_duplicates(ignore_index=True)) == len(rows):
            break
    return rows


def hub_of(draft: Draft, given: str | None, selling: set[str], stocked: set[str], notes: list[str]) -> str | None:
    listed = _listed_sites(draft)
    if given is None:
        hubs = listed["name"][hub_rows(listed)] if len(listed) and "supplied_by" not in listed else []
        return next(iter(hubs), None) or as_name(next(iter(draft.defaults.get("supplied_by", [])), "")) or None
    selling = selling | set(listed.get("name", ()))
    (hub,) = respelt([as_name(given)], names := selling | stocked, "`hub=`", [])
    if hub not in names:
        idle = sorted(stocked - selling)  # a site that only holds stock is most likely the hub, by another name
        if idle or get_close_matches(hub.casefold(), [name.casefold() for name in names], 1, 0.7):
            other_name = f" If it is '{idle[0]}', give {argument('alias', f'{hub}={idle[0]}')}." if idle else ""
            raise InputError(f"`hub=`: there is no site '{hub}'.{suggest(hub, sorted(names))}{other_name}")
        notes.append(f"No file names the hub '{hub}', so it is taken to be empty. The sites are {some(sorted(names))}.")
    return hub


def _fill(rows: pd.DataFrame, name: str, value: object, where: np.ndarray | bool = True) -> int:
    """Returns how many rows took the value."""
    lacking = _lacking(rows, name) & where
    rows[name] = np.where(lacking, value, rows[name].astype(object) if name in rows else None)  # type: ignore[call-overload]
    return int(lacking.sum())


def _assume_costs(rows: pd.DataFrame, assumed: Assumptions, notes: list[str]) -> None:
    cost = as_numbers(rows["unit_cost"])[0] if "unit_cost" in rows else np.full(len(rows), np.nan)
    rows["unit_cost_is_assumed"] = 1.0 * ~(cost > 0)
    if (cost > 0).any() and len(unpriced := rows["item"][~(cost > 0)].unique()):
        usual = float(np.median(pd.Series(cost[cost > 0]).groupby(rows["item"].to_numpy()[cost > 0]).first()))
        rows["unit_cost"] = np.where(cost > 0, cost, np.where(cost == 0, cost[cost > 0].min(), usual))
        notes.append(
            f"{counted(len(unpriced), 'item has', 'items have')} no unit cost, or one of 0 ({some(unpriced, 3)}). "
            "They are planned at the median cost, or for 0 at the lowest."
        )
    unheld = _lacking(rows, "holding_cost")
    if _fill(rows, "holding_rate", HOLDING_RATE, unheld):
        assumed.add(f"Holding stock costs {HOLDING_RATE:.0%} of its value a year.", "--set holding_rate=20%")
    if not (cost > 0).any():
        rows["unit_cost"] = 1.0 if unheld.any() else np.nan
        if unheld.any():
            assumed.add("There are no unit costs, so every unit counts as 1.", "a column unit_cost in --items")
    loses = as_numbers(rows["lost_sale_cost"])[0] > 0 if "lost_sale_cost" in rows else np.zeros(len(rows), bool)
    loses &= _lacking(rows, "backorder_cost") | (rows.get("backorder_cost", 0) == 0)
    if _fill(rows, "backorder_fraction", 0.0, np.asarray(loses)):
        assumed.add("A customer who finds an empty shelf leaves.", "--set backorder_fraction=1")
    if _fill(rows, "backorder_fraction", 1.0):
        assumed.add("A customer who finds an empty shelf waits.", "--set backorder_fraction=0")
    for name in ("backorder_cost", "lost_sale_cost"):
        _fill(rows, name, 0.0)
    rows["order_cost_is_assumed"] = 1.0 * _lacking(rows, "order_cost")
    _fill(rows, "order_cost", 1.0)  # until the demand is known


def _assume_times(rows: pd.DataFrame, period: float, words: str, assumed: Assumptions, notes: list[str]) -> None:
    buys = (rows["supplied_by"] == "").to_numpy()
    if len(untimed := rows["item"][buys & _lacking(rows, "lead_time")].unique()):
        given = as_numbers(rows["lead_time"])[0][buys] if "lead_time" in rows else np.empty(0)
        known = given[given >= 0]
        _fill(rows, "lead_time", float(np.median(known)) if len(known) else period, buys)
        taken = "the median of the others" if len(known) else f"one {words}"
        notes.append(
            f"{counted(len(untimed), 'item has', 'items have')} no lead time ({some(untimed, 3)}). "
            f"It is taken to be {taken}."
        )
        assumed.add(f"A lead time that is not given is {taken}.", '--set "lead_time=14 days", or a column in --items')
    if _fill(rows, "lead_time", period * min(1.0, 2 / DAYS_IN[words])):
        assumed.add(f"Goods take {min(2, DAYS_IN[words]):g} days from hub to branch.", '--set "lead_time=1 day"')
    rows["review_period_is_assumed"] = 1.0 * _lacking(rows, "review_period")
    if _fill(rows, "review_period", period):
        assumed.add(f"You plan, and can order, once a {words}.", '--set "review_period=14 days"')


@dataclass
class Terms:
    """The tables that give terms, from the most particular to the most general, after the problem's own rows."""

    items: pd.DataFrame
    suppliers: pd.DataFrame


def _with_terms(rows: pd.DataFrame, draft: Draft, listed: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    buys = (rows["supplied_by"] == "").to_numpy()
    rows = _with_listed(rows, listed.drop(columns=["role", "supplied_by"], errors="ignore"))
    if "name" in terms.items:
        rows = _merged(rows, terms.items, ["item", "name"])
    for items in (terms.items, with_known_names(draft.items, [rows], draft.origin, draft.reader.notes)):
        rows = _merged(rows, items.drop(columns=list(FROM_THE_HISTORY), errors="ignore"), ["item"], buys)
    defaults = draft.defaults.drop(columns=[*FROM_THE_HISTORY, "name", "supplied_by"], errors="ignore")
    rows = filled_from(rows, defaults[["supplier"]]) if "supplier" in defaults else rows
    for name in TEXTS:
        rows[name] = [as_name(cell) for cell in rows[name]] if name in rows else ""
    if len(terms.suppliers):
        rows["supplier"] = respelt(rows["supplier"], terms.suppliers.index, "suppliers", draft.reader.notes)
        theirs = terms.suppliers[["lead_time", "review_period"]].rename_axis("supplier").reset_index()
        rows = _merged(rows, theirs, ["supplier"], buys)
    return filled_from(rows, defaults)


def network_of(
    keys: pd.DataFrame, draft: Draft, terms: Terms, hub: str | None, period: str, assumed: Assumptions
) -> Problem:
    """`keys` has item and name. Demand is a stand-in of 1 where a row `sells`, and `period` is the history's."""
    notes = draft.reader.notes
    listed = with_known_names(_listed_sites(draft), [keys], draft.origin, draft.reader.notes)
    listed = listed if len(listed) else pd.DataFrame(columns=["item", "name"])
    rows = _with_terms(_tree(keys[["item", "name"]], listed, hub), draft, listed, terms)
    rows.index = pd.Index([draft.origin] * len(rows))
    complaints = Complaints()
    rows = check_columns(rows, FURTHER, complaints)
    complaints.raise_any()
    _assume_costs(rows, assumed, notes)
    _assume_times(rows, length_of(period, draft.document["time_unit"]), period, assumed, notes)
    sells = places_of(rows[["item", "name"]], keys[keys["sells"]]) >= 0
    sells |= ~np.isin(np.arange(len(rows)), supplier_positions(rows, rows))
    rows = rows.assign(demand_mean=1.0 * sells, demand_sd=1.0 * sells).sort_values(["item", "name"], kind="stable")
    draft.rows, draft.items, draft.defaults = rows, pd.DataFrame(), pd.DataFrame()
    draft.own = [
        *draft.own,
        *FURTHER,
        *TEXTS,
        "unit_cost_is_assumed",
        "order_cost_is_assumed",
        "review_period_is_assumed",
    ]
    kept = {
        key: value for key, value in draft.document.items() if key not in ("warehouse", "suppliers", "price_breaks")
    }
    draft.document = kept | {"model": "network", "formulation": "refined"}
    return replace(assemble(draft), notes=())
