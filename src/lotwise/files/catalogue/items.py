"""Read the items table: what each item costs, who supplies it and on what terms."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.stock_systems.recognition import Export, Naming, read_export
from lotwise.files.values.durations import TIMES
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER, POSITIVE, Field
from lotwise.formulations.models.supply_tree import DEMAND_DETAIL, NETWORK

TEXTS = ("description", "supplier", "replaces")
# What `plan` uses beyond the model's own columns.
FURTHER = {
    "unit_cost": NOT_NEGATIVE.optional(),
    "shelf_life": POSITIVE.optional(),
    "transfer_cost": NOT_NEGATIVE.optional(),
    "transfer_time": NOT_NEGATIVE.optional(),
}
FROM_THE_HISTORY = ("demand_mean", "demand_sd", *DEMAND_DETAIL)
_TERMS = {name: rule for name, rule in NETWORK.site_fields.items() if name not in (*FROM_THE_HISTORY, "supplied_by")}
_ZERO_FOR_NONE = ("pack_size", "shelf_life")  # systems write 0 where there is none


def open_items(source: object, own: Iterable[str], reader: Reader, naming: Naming) -> Export:
    """`own` has the columns that constraints use."""
    roles = dict.fromkeys(["item", *TEXTS, *_TERMS, *FURTHER, *own, "name"])
    return read_export(source, "items", list(roles), reader, naming)


def _column(export: Export, role: str, rule: Field, unit: str) -> np.ndarray:
    if rule.is_text:
        return export.names(role)
    rule = NOT_NEGATIVE.optional() if role in (*_ZERO_FOR_NONE, "holding_cost") else rule.optional()
    values = export.times(role, rule, unit) if role in TIMES else export.numbers(role, rule)
    if role in ("holding_cost", "backorder_cost") and (per := export.unit_of(role)):
        values = values * DAYS_IN[unit] / DAYS_IN[per]
    return np.where(values == 0, np.nan, values) if role in (*_ZERO_FOR_NONE, "holding_cost") else values


def items_of(export: Export, keys: pd.DataFrame, unit: str) -> pd.DataFrame:
    """`keys` has each row's item, and its site if the table has a row for each."""
    rules = _TERMS | FURTHER
    columns = {
        role: export.names(role) if role in TEXTS else _column(export, role, rules.get(role, NUMBER), unit)
        for role in export.columns
        if role not in ("item", "name")
    }
    table = keys.assign(**columns)
    export.refuse(
        (table.duplicated(list(keys)) & ~table.duplicated()).to_numpy(),
        next(iter(export.columns)),
        "is given twice, with different terms",
        quote=False,
    )
    return table.drop_duplicates()


def heirs_of(items: pd.DataFrame, export: Export) -> dict[str, str]:
    """For each item that was replaced, the one that is sold in its place today."""
    if "replaces" not in items:
        return {}
    pairs = items[items["replaces"] != ""].drop_duplicates(["item", "replaces"])
    rows = np.arange(len(export))
    export.refuse(
        np.isin(rows, pairs.index[pairs["replaces"].duplicated()]), "replaces", "another item replaces it too", False
    )
    successor, heirs = dict(zip(pairs["replaces"], pairs["item"], strict=True)), {}
    for row, old in pairs["replaces"].items():
        heir, passed = old, set()
        while heir in successor:
            export.refuse((rows == row) & (heir in passed), "replaces", "these items replace each other", quote=False)
            passed.add(heir)
            heir = successor[heir]
        heirs[old] = heir
    return heirs
