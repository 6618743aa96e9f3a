"""Read a plan's lines back: from the result, from a file that it wrote, or from its workbook as the planner left it."""

import datetime as dt
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.text import Reader
from lotwise.files.values.dates import date_readings
from lotwise.files.values.names import as_name
from lotwise.formulations.errors import InputError, some
from lotwise.tables.stock_systems import keys
from lotwise.tables.stock_systems.edited_workbook import edited_lines, sheets_of_a_plan
from lotwise.tables.stock_systems.keys import Keys
from lotwise.tables.stock_systems.line_tables import broken_terms, no_lines, typed_lines


def _with_firm_lines(lines: pd.DataFrame, firm: object, reader: Reader) -> pd.DataFrame:
    """Each takes the place of the plan's line for that item, site and supplier."""
    changes = typed_lines(firm, reader)
    is_order = lines["planned"].notna()
    lines = lines.copy()
    places = lines[is_order].groupby(["item", "name"]).indices
    for change in changes.itertuples():
        found = lines[is_order].iloc[places.get((change.item, change.name), [])]
        found = found[found["supplier"] == change.supplier] if change.supplier else found
        if len(found) != 1:
            raise InputError(
                f"{change.place}: the plan has {'several lines' if len(found) else 'no such line'} for "
                f"'{change.item}' at {change.name}. Give this file to `lotwise plan --firm`, and send that plan."
            )
        lines.loc[found.index, "quantity"] = change.quantity
        if change.unit_cost >= 0:
            lines.loc[found.index, ["unit_cost", "price_break"]] = change.unit_cost, 0.0
    return lines


def read_lines(
    source: object, document: Mapping[str, Any] | None, reader: Reader, firm: object = None
) -> tuple[pd.DataFrame, str]:
    """The purchases, shipments and transfers, and the plan's date. `document` is the result, unless it is a table."""
    today, transfers = None, no_lines()
    if document is not None:
        if "orders" not in document:
            raise InputError("This holds a policy and no orders. Export what `lotwise plan` or `lotwise orders` wrote.")
        orders, transfers = (typed_lines(document.get(key, []), reader) for key in ("orders", "transfers"))
        orders["planned"], today = orders["quantity"], document.get("today")
    elif isinstance(source, str | PathLike) and (
        sheets := sheets_of_a_plan(reader.read_bytes(Path(source)), Path(source))
    ):
        orders, transfers = edited_lines(sheets, Path(source), reader)
        today = next((row[1] for row in sheets["Summary"] if row[:1] == ["Plan for"]), None)
    else:
        orders = typed_lines(source, reader)
        orders["planned"] = orders["quantity"]
    lines = pd.concat([orders, transfers], ignore_index=True) if len(transfers) else orders
    lines = lines if firm is None else _with_firm_lines(lines, firm, reader)
    reader.notes += broken_terms(lines)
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


def lines_to_send(lines: pd.DataFrame, what: str, item: str | None, known: Keys, reader: Reader) -> pd.DataFrame:
    """The "purchases" or the "moves", of one `item` or of all. A price that was a guess is 0."""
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
    return lines.groupby(["item", "name", "supplier", "source"], as_index=False, sort=False).agg(others)
