"""A table of a plan's lines, typed; and the terms of buying that a changed line breaks."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import EmptyTableError
from lotwise.files.formats.text import Reader
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.fields import NOT_NEGATIVE
from lotwise.tables.reader.chain import open_table
from lotwise.tables.reader.kinds import PLANNED_LINES
from lotwise.tables.reader.leftovers import ask_about_rivals
from lotwise.tables.reader.reading import Reading

KEY = ["item", "name", "supplier"]
_TEXTS = ("item", "description", "name", "supplier", "source")
_AS_WRITTEN = ("value", "planned", "line", "pack_size", "min_order_quantity", "min_order_value", "price_break")


def no_lines() -> pd.DataFrame:
    texts = {name: pd.Series(dtype=object) for name in (*_TEXTS, "due_date", "place")}
    return pd.DataFrame(texts | {name: pd.Series(dtype=float) for name in ("quantity", "unit_cost", *_AS_WRITTEN)})


def typed_lines(source: object, reader: Reader, may_be_empty: bool = False) -> pd.DataFrame:
    """lotwise wrote these rows, so no step that would leave one out is for them. `may_be_empty` is of a quantity."""
    try:
        export = open_table(PLANNED_LINES, source, reading := Reading(reader))
    except EmptyTableError:
        return no_lines()
    ask_about_rivals(export)
    export.require(*PLANNED_LINES.required)
    reading.raise_questions()
    rows, written = export.table.frame.index, export.table.frame.reindex(columns=_AS_WRITTEN)
    columns = {role: export.names(role, needed=role in ("item", "name")) for role in _TEXTS}
    columns["quantity"] = export.numbers("quantity", NOT_NEGATIVE.optional() if may_be_empty else NOT_NEGATIVE)
    columns["unit_cost"] = export.numbers("unit_cost", NOT_NEGATIVE.optional())
    columns |= {name: pd.to_numeric(written[name], errors="coerce").to_numpy(float) for name in _AS_WRITTEN}
    dues = [dt.date.fromordinal(int(day)).isoformat() if day > 0 else "" for day in export.days("due_date")]
    return pd.DataFrame(columns).assign(due_date=dues, place=[f"{export.source}, row {row}" for row in rows])


def broken_terms(lines: pd.DataFrame) -> Iterator[str]:
    """Of the lines that are not as they were `planned`."""
    changed = lines[lines["planned"].notna() & (lines["quantity"] != lines["planned"])]
    live = changed[changed["quantity"] > 0]
    packs = live["quantity"] / live["pack_size"]
    faults = {
        ("Not in whole packs", "pack_size", "packs of"): np.abs(packs - packs.round()) > 1e-6,
        ("Under the minimum", "min_order_quantity", "a minimum of"): live["quantity"] < live["min_order_quantity"],
        ("Too few for the planned price", "price_break", "a break at"): live["quantity"] < live["price_break"],
    }
    for (fault, column, term), rows in faults.items():
        if rows.any():
            figures = zip(*(live[name][rows] for name in ("item", "quantity", column)), strict=True)
            yield f"{fault}: {some(f'{item} ({units:g}, with {term} {size:g})' for item, units, size in figures)}."
    bought = lines[lines["supplier"].isin(changed["supplier"]) & (lines["source"] == "")]
    values = (bought["quantity"] * bought["unit_cost"]).groupby(bought["supplier"]).sum()
    least = bought.groupby("supplier")["min_order_value"].max()
    for name in values.index[(values > 0) & (values < least - 0.005)]:
        yield f"The order to {name} is now worth {values[name]:,.2f}, under its minimum of {least[name]:,.2f}."
