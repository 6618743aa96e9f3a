"""Read a plan's lines back: from the result, from a file that it wrote, or from its workbook as the planner left it."""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.tables import EmptyTableError
from lotwise.files.formats.text import Reader
from lotwise.files.values.dates import date_readings
from lotwise.files.values.names import as_name
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.fields import NOT_NEGATIVE
from lotwise.tables.reader.chain import open_table
from lotwise.tables.reader.kinds import PLANNED_LINES
from lotwise.tables.reader.leftovers import ask_about_rivals
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock_systems import keys
from lotwise.tables.stock_systems.keys import Keys


def _lines(source: object, reader: Reader) -> list[pd.DataFrame]:
    with suppress(EmptyTableError):
        # lotwise wrote these rows, so no step that would leave one out is for them.
        export = open_table(PLANNED_LINES, source, reading := Reading(reader))
        ask_about_rivals(export)
        export.require(*PLANNED_LINES.required)
        reading.raise_questions()
        texts = {role: export.names(role, needed=role in ("item", "name")) for role in PLANNED_LINES.roles[:5]}
        figures = {
            "quantity": export.numbers("quantity", NOT_NEGATIVE),
            "unit_cost": export.numbers("unit_cost", NOT_NEGATIVE.optional()),
        }
        dues = [dt.date.fromordinal(int(day)).isoformat() if day > 0 else "" for day in export.days("due_date")]
        return [pd.DataFrame(texts | figures | {"due_date": dues})]
    return []


def read_lines(source: object, document: Mapping[str, Any] | None, reader: Reader) -> tuple[pd.DataFrame, str]:
    """The purchases, shipments and transfers, and the plan's date. `document` is the result, unless it is a table."""
    today = None
    if document is not None:
        if "orders" not in document:
            raise InputError("This holds a policy and no orders. Export what `lotwise plan` or `lotwise orders` wrote.")
        tables = [table for key in ("orders", "transfers") for table in _lines(document.get(key, []), reader)]
        today = document.get("today")
    elif isinstance(source, str | PathLike) and workbooks.is_workbook(data := reader.read_bytes(Path(source))):
        sheets = workbooks.sheets(data, Path(source))
        names: list[str | None] = [name for name in ("Purchases", "Shipments", "Transfers") if name in sheets]
        tables = [table for name in names or [reader.sheet] for table in _lines(source, replace(reader, sheet=name))]
        today = next((row[1] for row in sheets.get("Summary", ()) if row[:1] == ["Plan for"]), None)
    else:
        tables = _lines(source, reader)
    lines = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(PLANNED_LINES.roles))
    return lines[lines["quantity"] > 0], date_readings(today).get("ymd", dt.date.today()).isoformat()


def read_keys(source: object, document: Mapping[str, Any] | None, reader: Reader) -> Keys:
    rows = (document or {}).get("keys", [])
    if (
        document is None
        and isinstance(source, str | PathLike)
        and workbooks.is_workbook(data := reader.read_bytes(Path(source)))
    ):
        header, *cells = workbooks.sheets(data, Path(source)).get(keys.SHEET) or [[]]
        rows = [dict(zip(header, row, strict=False)) for row in cells]
    if not isinstance(rows, list) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("The plan's `keys` are not as lotwise wrote them.")
    return Keys(
        pd.DataFrame(
            [{name: as_name(row.get(name)) for name in keys.COLUMNS} for row in rows],
            columns=keys.COLUMNS,
            dtype=object,
        )
    )


def lines_to_send(
    source: object, document: Mapping[str, Any] | None, what: str, item: str | None, known: Keys, reader: Reader
) -> tuple[pd.DataFrame, str]:
    """The "purchases" or the "moves", of one `item` or of all, and the plan's date. A price that was a guess is 0."""
    lines, today = read_lines(source, document, reader)
    lines = lines[((lines["source"] != "") == (what == "moves")) & ((lines["item"] == item) | (item is None))]
    if not len(lines):
        reader.notes.append(f"The plan has no {what}.")
    if what == "purchases" and (lacking := lines["supplier"] == "").any():
        reader.notes.append(
            f"{lacking.sum():,} lines have no supplier, and are left out: {some(lines['item'][lacking])}."
        )
        lines = lines[~lacking]
    unpriced = lines["item"].isin(known.of("unpriced", "name")) | lines["unit_cost"].isna()
    if what == "purchases" and unpriced.any():
        reader.notes.append(
            f"No table has a price for {some(lines['item'][unpriced].unique())}, so it is 0. Fill it in."
        )
    lines = lines.assign(
        unit_cost=lines["unit_cost"].mask(unpriced, 0.0).astype(float), quantity=lines["quantity"].astype(float)
    )
    others = {
        name: "sum" if name == "quantity" else "first" for name in ("description", "quantity", "unit_cost", "due_date")
    }
    return lines.groupby(["item", "name", "supplier", "source"], as_index=False, sort=False).agg(others), today
