"""Read the history without being told its layout, in a period that suits it."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.history.columns import column_for
from lotwise.files.history.options import HistoryOptions
from lotwise.files.history.sales import History, read_history
from lotwise.files.stock_systems.headers import HEADERS
from lotwise.files.stock_systems.recognition import Export, Naming, plain_name, read_export
from lotwise.files.values.dates import is_period
from lotwise.files.values.names import as_name, column_name
from lotwise.files.values.periods import added_up
from lotwise.files.values.time_units import unit_named

_OPTION_FOR = {"item": "item", "name": "site", "period": "period", "sold": "quantity"}
_FEWEST_WEEKS = 8  # a shorter history by the day is planned by the day


def is_a_table(given: object) -> bool:
    """Whether an option that takes a file or a column was given a file."""
    if isinstance(given, str):
        return Path(given).is_file() or Path(given).suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".txt")
    return isinstance(given, PathLike | pd.DataFrame)


def periods_across(export: Export) -> list[str]:
    return [column for column in export.spare if is_period(export.table.headers[column])]


def open_history(
    source: object, layout: HistoryOptions, reader: Reader, naming: Naming
) -> tuple[Export, HistoryOptions]:
    """The table, and the layout with the columns that were recognised."""
    numeric = [column_name(layout.quantity)] if layout.quantity else HEADERS["sold"].split()
    known = [*_OPTION_FOR, *(column_name(name) for name in (layout.period, layout.quantity) if name)]
    export = read_export(source, "history", known, reader, replace(naming, taken=[], questions=[]), numeric)
    export = Export(export.table, reader, naming)
    for role, name in _OPTION_FOR.items():
        if (given := getattr(layout, name)) and "," not in given:
            export.columns[role] = column_for(export.table, given, name)
            naming.met.add(column_name(given))
    is_wide = len(periods_across(export)) > 2 and layout.period is None and not layout.is_long
    by_site_across = layout.period is not None and not layout.is_long and layout.site is None
    wanted = [role for role, name in _OPTION_FOR.items() if getattr(layout, name) is None]
    wanted = [role for role in wanted if role in ("item", "name") or not (is_wide or (role == "sold" and layout.count))]
    export.recognise([*wanted, "in_stock"])
    if is_wide and not ("item" in export or "name" in export):
        export.require("item")
    export.require(*(role for role in wanted if role == "period" or (role == "sold" and not by_site_across)))
    found = {_OPTION_FOR[role]: export.columns[role] for role in wanted if role in export}
    return export, replace(layout, **found)  # type: ignore[arg-type]


def with_plain_names(table: Table, layout: HistoryOptions) -> Table:
    for role, given in (("item", layout.item), ("name", layout.site)):
        if given is not None:
            codes, cells = table.coded(column := column_for(table, given, role))
            if (names := [plain_name(role, as_name(cell)) for cell in cells]) != list(map(as_name, cells)):
                table = replace(table, frame=table.frame.assign(**{column: np.array(names, dtype=object)[codes]}))
    return table


def history_of(export: Export, layout: HistoryOptions, unit: str | None, reader: Reader) -> History:
    """Days are added up into weeks, unless the user counts in days or months. Nobody plans by the year."""
    unit = unit if unit in ("day", "week", "month") else None
    table = with_plain_names(export.table, layout)
    if not layout.is_long and layout.period is None:  # what stands beside the periods is for the items table
        keys = [column_for(table, name, "site") for name in (layout.item, layout.site, *layout.filters) if name]
        table = replace(table, frame=table.frame[list(dict.fromkeys([*keys, *periods_across(export)]))])
    history = read_history(table, layout, quiet := reader.afresh(), (), unit)
    periods = history.periods
    if periods.unit == "day" and not (unit or layout.every) and np.ptp(periods.numbers) >= 7 * _FEWEST_WEEKS:
        history = read_history(table, replace(layout, every=added_up(periods, "week").unit), quiet := reader.afresh())
    reader.notes += [note for note in quiet.notes if "was added up by" not in note]
    return history


def unit_of_periods(history: History) -> str | None:
    """Periods that are only numbered may have their unit in a header."""
    if history.periods.unit != "period":
        return history.periods.unit
    headers = [history.layout.period] if history.layout.period else list(history.table.frame)[-1:]
    return next(filter(None, (unit_named(word) for header in headers for word in column_name(header).split("_"))), None)
