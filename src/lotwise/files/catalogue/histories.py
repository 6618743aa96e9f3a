"""Read the history without being told its layout, in a period that suits it, with its stock-outs and forecasts."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.history.columns import column_for, place_of
from lotwise.files.history.filters import NO, YES
from lotwise.files.history.options import HistoryOptions
from lotwise.files.history.sales import History, read_history
from lotwise.files.stock_systems.headers import HEADERS
from lotwise.files.stock_systems.matching import places_of
from lotwise.files.stock_systems.recognition import Export, Naming, plain_name, read_export
from lotwise.files.values.dates import is_period
from lotwise.files.values.names import as_name, column_name, with_known_names
from lotwise.files.values.periods import added_up
from lotwise.files.values.time_units import DAYS_IN, unit_named
from lotwise.formulations.errors import InputError

_OPTION_FOR = {"item": "item", "name": "site", "period": "period", "sold": "quantity"}
_FEWEST_WEEKS = 8  # a shorter history by the day is planned by the day


def is_a_table(given: object) -> bool:
    """Whether an option that takes a file or a column was given a file."""
    if isinstance(given, str):
        return Path(given).is_file() or Path(given).suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".txt")
    return isinstance(given, PathLike | pd.DataFrame)


def _periods_across(export: Export) -> list[str]:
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
    is_wide = len(_periods_across(export)) > 2 and layout.period is None and not layout.is_long
    by_site_across = layout.period is not None and not layout.is_long and layout.site is None
    wanted = [role for role, name in _OPTION_FOR.items() if getattr(layout, name) is None]
    wanted = [role for role in wanted if role in ("item", "name") or not (is_wide or (role == "sold" and layout.count))]
    export.recognise([*wanted, "in_stock"])
    if is_wide and not ("item" in export or "name" in export):
        export.require("item")
    export.require(*(role for role in wanted if role == "period" or (role == "sold" and not by_site_across)))
    found = {_OPTION_FOR[role]: export.columns[role] for role in wanted if role in export}
    return export, replace(layout, **found)  # type: ignore[arg-type]


def _with_plain_names(table: Table, layout: HistoryOptions) -> Table:
    for role, given in (("item", layout.item), ("name", layout.site)):
        if given is not None:
            codes, cells = table.coded(column := column_for(table, given, role))
            if (names := [plain_name(role, as_name(cell)) for cell in cells]) != list(map(as_name, cells)):
                table = replace(table, frame=table.frame.assign(**{column: np.array(names, dtype=object)[codes]}))
    return table


def history_of(export: Export, layout: HistoryOptions, unit: str | None, reader: Reader) -> History:
    """Days are added up into weeks, unless the user counts in days."""
    table = _with_plain_names(export.table, layout)
    if not layout.is_long and layout.period is None:  # what stands beside the periods is for the items table
        keys = [column_for(table, name, "site") for name in (layout.item, layout.site, *layout.filters) if name]
        table = replace(table, frame=table.frame[list(dict.fromkeys([*keys, *_periods_across(export)]))])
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


def _as_flags(table: Table, columns: list[str]) -> Table:
    flags = {}
    for column in columns:
        codes, cells = table.coded(column)
        words = [as_name(cell).casefold() for cell in cells]
        if odd := [k for k, word in enumerate(words) if word not in YES | NO | {""}]:
            place = place_of(table, column, codes, odd[0])
            raise InputError(f"{place}: must be true or false, not '{as_name(cells[odd[0]])}'.")
        flags[column] = np.array([0.0 if word in NO else 1.0 for word in words])[codes]
    return replace(
        table, frame=pd.concat([table.frame.drop(columns=columns), pd.DataFrame(flags, table.frame.index)], axis=1)
    )


def _flags(given: object, export: Export, history: History, reader: Reader, naming: Naming) -> History:
    own = history.layout
    every = history.periods.unit if history.periods.dates else None
    if not is_a_table(given):
        column = column_for(export.table, as_name(given), "in_stock")
        layout = HistoryOptions(own.site, own.period, column, own.item, every=every, dates=own.dates)
        return read_history(_as_flags(_with_plain_names(export.table, layout), [column]), layout, reader.afresh())
    table = read_export(given, "in_stock", ("item", "name"), reader, naming)
    if len(columns := _periods_across(table)) <= 2:
        table.recognise(("period", "in_stock"))
        table.recognise(() if "in_stock" in table else ("sold",))
        if "in_stock" not in table and ("sold" in table or len(table.spare) == 1):
            table.columns["in_stock"] = table.columns.get("sold") or table.spare[0]
        table.require("period", "in_stock")
        columns = [table.columns.get("in_stock", "")]
    naming.raise_questions()
    site, period, flag, item = (table.columns.get(role) for role in ("name", "period", "in_stock", "item"))
    layout = HistoryOptions(site, period, flag, item, every=every, dates=own.dates or history.periods.order)
    return read_history(_as_flags(_with_plain_names(table.table, layout), columns), layout, reader.afresh())


def stock_outs(given: object, export: Export, history: History, reader: Reader, naming: Naming) -> pd.DataFrame:
    """Series, period and cell, and the `share` of that period which the cell was out of stock."""
    flags = _flags(given, export, history, reader, naming)
    if flags.periods.unit != history.periods.unit:
        raise InputError(
            f"{flags.table.source} is by the {flags.periods.unit}, and the history by the {history.periods.unit}."
        )
    keys = [key for key, name in (("item", flags.layout.item), ("name", flags.layout.site)) if name]
    theirs = with_known_names(flags.series, [history.series], flags.table.source, reader.notes)
    out = flags.lines[flags.lines["quantity"] == 0].drop_duplicates(["series", "cell"])
    days = pd.Series(flags.periods.dates or flags.periods.numbers).drop_duplicates().to_numpy()
    shares = flags.shares_missed(out)
    if flags.periods.own_unit == "day" and not (flags.lines["quantity"] == 1).any():  # it lists only the days out
        shares = np.full(len(out), 1 / DAYS_IN[flags.periods.unit])
    out = theirs.iloc[out["series"]][keys].assign(period=out["period"].to_numpy(), day=days[out["cell"]], share=shares)
    ours = history.series[keys].rename_axis("series").reset_index()
    if keys and not (places_of(ours[keys], theirs.drop_duplicates(keys)) >= 0).any():
        raise InputError(f"{flags.table.source}: none of its items and sites is in the history.")
    return (out.merge(ours) if keys else out.merge(ours, how="cross")).drop(columns=keys)


def without_stock_outs(history: History, outs: pd.DataFrame) -> History:
    """What was sold while out of stock is left out with the time."""
    days = pd.Series(history.periods.dates or history.periods.numbers).drop_duplicates().to_numpy()
    lines, shares = history.lines, outs.groupby(["series", "period"], as_index=False)["share"].sum()
    sold_on = pd.MultiIndex.from_arrays([lines["series"], days[lines["cell"]]])
    during = sold_on.isin(pd.MultiIndex.from_frame(outs[["series", "day"]]))
    # A line of 0 stays, so that the history keeps its ends.
    lines = lines.assign(quantity=lines["quantity"].mask(during, 0.0))
    if len(history.unobserved):
        shares = pd.concat([history.unobserved, shares]).groupby(["series", "period"], as_index=False).max()
    return replace(history, lines=lines, unobserved=shares)
