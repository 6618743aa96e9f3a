"""Read the items table: what each item costs, who supplies it and on what terms."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.files.values.durations import TIMES
from lotwise.files.values.names import folded
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER, POSITIVE, Field
from lotwise.tables.catalogue.order_terms import preferred_first
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.filters import NO, YES
from lotwise.tables.reader.kinds import ITEMS, SITE_TERMS, TableKind
from lotwise.tables.reader.status_words import Verdict
from lotwise.tables.suppliers import lead_times

TEXTS = ("description", "supplier", "replaces", "like", "class")
# What `plan` uses beyond the model's own columns.
FURTHER = {
    "unit_cost": NOT_NEGATIVE.optional(),
    "shelf_life": POSITIVE.optional(),
    "transfer_cost": NOT_NEGATIVE.optional(),
    "transfer_time": NOT_NEGATIVE.optional(),
    "min_stock": NOT_NEGATIVE.optional(),
    "stocked": NOT_NEGATIVE.optional(),
}
_ZERO_FOR_NONE = ("pack_size", "shelf_life")  # systems write 0 where there is none


def items_with(own: Iterable[str]) -> TableKind:
    """`own` has the columns that constraints use."""
    return replace(ITEMS, roles=tuple(dict.fromkeys([*own, *ITEMS.roles])))


def _target(export: Export) -> np.ndarray:
    """95 is 95%, and 0 is no target."""
    targets = export.numbers("target_fill_rate", NOT_NEGATIVE.optional())
    targets = np.where(targets > 1, targets / 100, targets)
    export.refuse(targets >= 1, "target_fill_rate", "must be above 0 and below 1")
    return np.where(targets > 0, targets, np.nan)


def yes_or_no(export: Export, role: str) -> np.ndarray:
    """1, 0, or NaN for an empty cell."""
    words = np.array([folded(text) for text in export.names(role)], object)
    is_yes, is_no = np.isin(words, [*YES, "x", "1.0", role]), np.isin(words, [*NO, "0.0"])
    export.refuse(~is_yes & ~is_no & (words != ""), role, "must be yes or no")
    return np.where(words == "", np.nan, is_yes)


def discontinued_items(export: Export, items: np.ndarray, today: float) -> set[str]:
    """Those of which every row says so. `today` is an ordinal date."""
    ended = (export.verdicts == Verdict.DISCONTINUED) | (export.days("end_of_life") <= today)
    return set(items[ended]) - set(items[~ended])


def _column(export: Export, role: str, rule: Field, unit: str) -> np.ndarray:
    if rule.is_text:
        return export.names(role)
    if role == "lead_time":
        return lead_times(export, unit)
    if role == "target_fill_rate":
        return _target(export)
    if role == "stocked":
        return yes_or_no(export, role)
    rule = NOT_NEGATIVE.optional() if role in (*_ZERO_FOR_NONE, "holding_cost") else rule.optional()
    values = export.times(role, rule, unit) if role in TIMES else export.numbers(role, rule)
    if role in ("holding_cost", "backorder_cost") and (per := export.time_unit_of(role)):
        values = values * DAYS_IN[unit] / DAYS_IN[per]
    return np.where(values == 0, np.nan, values) if role in (*_ZERO_FOR_NONE, "holding_cost") else values


def _is_a_price_break(rows: pd.DataFrame) -> np.ndarray:
    """Of several rows for an item and a supplier, those with a higher minimum and a lower price than the first."""
    if not {"supplier", "min_order_quantity", "unit_cost"} <= set(rows):
        return np.zeros(len(rows), bool)
    keys = [name for name in ("item", "name", "supplier") if name in rows]
    rows = rows.fillna({"min_order_quantity": 0.0})
    first = (
        rows.sort_values("min_order_quantity", kind="stable")
        .groupby(keys)[["min_order_quantity", "unit_cost"]]
        .transform("first")
        .loc[rows.index]
    )
    return (
        (rows["min_order_quantity"] > first["min_order_quantity"]) & (rows["unit_cost"] <= first["unit_cost"])
    ).to_numpy()


def price_breaks_among(export: Export, suppliers: dict[str, str]) -> pd.DataFrame:
    """Those of each item's usual supplier."""
    figures = {role: export.numbers(role, NOT_NEGATIVE.optional()) for role in ("min_order_quantity", "unit_cost")}
    rows = pd.DataFrame({role: export.names(role) for role in ("item", "name", "supplier")} | figures)
    rows = rows[_is_a_price_break(rows) & (rows["item"].map(suppliers) == rows["supplier"]) & (rows["unit_cost"] > 0)]
    rows = rows.rename(columns={"min_order_quantity": "min_quantity"})[["item", "min_quantity", "unit_cost"]]
    rows = rows.sort_values(["item", "min_quantity", "unit_cost"]).drop_duplicates(["item", "min_quantity"])
    return rows[rows["unit_cost"] <= rows.groupby("item")["unit_cost"].cummin()].reset_index(drop=True)


def items_of(export: Export, keys: pd.DataFrame, unit: str, own: Iterable[str] = ()) -> pd.DataFrame:
    """`keys` has each row's item, and its site if the table has a row for each. `own` is as for `items_with`."""
    rules = SITE_TERMS | FURTHER
    columns = {
        role: export.names(role) if role in TEXTS else _column(export, role, rules.get(role, NUMBER), unit)
        for role in export.columns
        if role in rules or role in TEXTS or role in own or role not in (*ITEMS.roles, "bought_in")
    }
    table = keys.assign(**columns)
    table = table[~_is_a_price_break(table)]
    export.refuse(
        np.isin(
            np.arange(len(export)),
            table.index[table.duplicated([*keys, *["supplier"] * ("supplier" in table)]) & ~table.duplicated()],
        ),
        next(iter(export.columns)),
        "is given twice, with different terms",
        quote=False,
    )
    return preferred_first(export, table.drop_duplicates())


def successors_of(items: pd.DataFrame, export: Export) -> dict[str, str]:
    """For each item that was replaced, the one that is sold in its place today."""
    if "replaces" not in items:
        return {}
    pairs = items[items["replaces"] != ""].drop_duplicates(["item", "replaces"])
    rows = np.arange(len(export))
    export.refuse(
        np.isin(rows, pairs.index[pairs["replaces"].duplicated()]), "replaces", "another item replaces it too", False
    )
    successor, successors = dict(zip(pairs["replaces"], pairs["item"], strict=True)), {}
    for row, old in pairs["replaces"].items():
        latest, passed = old, set()
        while latest in successor:
            export.refuse((rows == row) & (latest in passed), "replaces", "these items replace each other", quote=False)
            passed.add(latest)
            latest = successor[latest]
        successors[old] = latest
    return successors
