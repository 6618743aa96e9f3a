"""A plan's lines as the planner left them in its workbook, each with one quantity."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name, column_name
from lotwise.formulations.errors import InputError
from lotwise.tables.stock_systems.line_tables import KEY, no_lines, typed_lines

LINE, PLANNED, TOTAL = "Line", "Planned", "Total"
_SHEETS_OF_A_PLAN = {"Summary", "Purchases", "Shipments"}
Sheets = Mapping[str, Iterator[list[Any]]]


def sheets_of_a_plan(data: bytes, path: Path) -> Sheets | None:
    """A program that edits a workbook may drop its formulas' results. Those are not needed here."""
    if not workbooks.is_workbook(data):
        return None
    try:
        sheets = workbooks.sheets(data, path, needs_results=False)
    except InputError:
        raise
    except Exception:  # the libraries raise many kinds for a damaged file, which the table's reader then names
        return None
    return sheets if sheets.keys() >= _SHEETS_OF_A_PLAN else None


def _lines_on(sheets: Sheets, title: str, path: Path, reader: Reader, may_be_empty: bool = False) -> pd.DataFrame:
    """The header is the first row with an Item, so that a letterhead may stand above it."""
    rows = dict(enumerate(sheets.get(title, ()), 1))
    top = next((number for number, row in rows.items() if "Item" in row), None)
    if top is None:
        return no_lines()
    headers = {k: header for k, header in enumerate(rows[top]) if as_name(header)}
    cells = {
        number: [row[k] if k < len(row) and row[k] != "" else None for k in headers]
        for number, row in rows.items()
        if number > top
    }
    names = {column_name(header): header for header in headers.values()}
    if len(names) < len(headers):
        raise InputError(f"{path}, sheet '{title}', row {top}: two columns have the same header.")
    frame = pd.DataFrame(list(cells.values()), list(cells), list(names), dtype=object).dropna(how="all")
    if "quantity" in frame:
        frame = frame[~(frame["item"].isin([TOTAL, None]) & frame["quantity"].isna())]
    if not len(frame):
        return no_lines()
    return typed_lines(Table(frame, f"{path}, sheet '{title}'", headers=names), reader, may_be_empty)


def _as_planned(lines: pd.DataFrame) -> pd.Series:
    """A workbook with no column for it has values that do not follow the quantities."""
    by_value = (lines["value"] / lines["unit_cost"].where(lines["unit_cost"] > 0)).round(6)
    return lines["planned"].fillna(by_value)


def _supplier_of(title: str, lines: pd.DataFrame, purchases: pd.DataFrame) -> str:
    """A title may have been cut short or changed. The sheet is then the supplier's who has most of its lines."""
    suppliers = purchases["supplier"].unique()
    if title in suppliers:
        return title
    shared = purchases.merge(lines[["item", "name"]])["supplier"].mode()

    def letters(text: str) -> str:
        return "".join(filter(str.isalnum, text))

    start = letters(re.sub(r" \(\d+\)$", "", title))
    by_title = [name for name in suppliers if start and letters(name or "No supplier").startswith(start)]
    return by_title[0] if len(by_title) == 1 else next(iter(shared), title)


def _purchases(sheets: Sheets, path: Path, reader: Reader) -> pd.DataFrame:
    listed = _lines_on(sheets, "Purchases", path, reader, may_be_empty=True)
    titles = list(sheets)[: list(sheets).index("Purchases")]
    sent = [no_lines()]
    for title in (title for title in titles if title != "Summary"):
        if len(lines := _lines_on(sheets, title, path, reader)):
            sent.append(lines.assign(supplier=_supplier_of(title, lines, listed)))
    theirs = pd.concat(sent[1:] or sent, ignore_index=True)
    # A copied row is a new line, and one that is split in two counts as their sum.
    is_planned = theirs["line"].notna() & ~theirs["line"].duplicated() & ~theirs["line"].isin(listed["line"])
    is_planned |= listed["planned"].isna().all() & np.isclose(_as_planned(theirs), theirs["quantity"])
    theirs = theirs.assign(was_planned=is_planned, quantity=theirs.groupby(KEY)["quantity"].transform("sum"))
    theirs = theirs.drop_duplicates(KEY).set_index(KEY)
    listed = listed.assign(planned=_as_planned(listed)).drop_duplicates(KEY).set_index(KEY)
    planned = listed["planned"].fillna(listed["quantity"])

    on_theirs = theirs["quantity"].reindex(listed.index).fillna(0.0)  # a line that is gone from a sheet is 0
    typed_over = listed["quantity"].notna() & (listed["quantity"] != planned) & (listed["quantity"] != on_theirs)
    if len(twice := listed[typed_over & (on_theirs != planned)]):
        other = theirs["place"].get(twice.index[0], "its supplier's sheet")
        raise InputError(f"{twice['place'].iat[0]} and {other} change '{twice.index[0][0]}' to different quantities.")
    for row in listed[typed_over].head(3).itertuples():
        reader.notes.append(f"{row.place}: {row.quantity:g} counts, and the supplier's sheet does not have it yet.")
    for name in listed.index.unique("supplier").difference(theirs.index.unique("supplier")):
        reader.notes.append(f"{path} has no lines on a sheet for {name or 'no supplier'}, so that order is taken as 0.")
    listed["quantity"] = listed["quantity"].where(typed_over, on_theirs)
    for name in ("unit_cost", "due_date"):  # what the supplier was told stands
        listed[name] = theirs[name].replace("", np.nan).reindex(listed.index).fillna(listed[name])
    others = theirs[~theirs.index.isin(listed.index)]
    others = others.assign(quantity=others["quantity"] * ~others["was_planned"], planned=np.nan)
    return pd.concat([listed.assign(planned=planned), others.drop(columns="was_planned")]).reset_index()


def edited_lines(sheets: Sheets, path: Path, reader: Reader) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The purchases and shipments, each with what was `planned`; and the transfers."""
    shipments = _lines_on(sheets, "Shipments", path, reader)
    parts = [_purchases(sheets, path, reader), shipments.assign(planned=_as_planned(shipments))]
    orders = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    return orders, _lines_on(sheets, "Transfers", path, reader)
