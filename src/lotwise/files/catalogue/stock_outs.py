"""Which periods were out of stock or closed: a column of the history, or a table in its shape."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.files.catalogue.histories import is_a_table, periods_across, with_plain_names
from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.history.columns import column_for, place_of
from lotwise.files.history.filters import NO, YES
from lotwise.files.history.options import HistoryOptions
from lotwise.files.history.sales import History, read_history
from lotwise.files.stock_systems.matching import places_of
from lotwise.files.stock_systems.recognition import Export, Naming, read_export
from lotwise.files.values.dates import UnclearDateError
from lotwise.files.values.names import as_name, with_known_names
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, some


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
        return read_history(_as_flags(with_plain_names(export.table, layout), [column]), layout, reader.afresh())
    table = read_export(given, "in_stock", ("item", "name"), reader, naming)
    if len(columns := periods_across(table)) <= 2:
        table.recognise(("period", "in_stock"))
        table.recognise(() if "in_stock" in table else ("sold",))
        if "in_stock" not in table and ("sold" in table or len(table.spare) == 1):
            table.columns["in_stock"] = table.columns.get("sold") or table.spare[0]
        table.require("period", "in_stock")
        columns = [table.columns.get("in_stock", "")]
    naming.raise_questions()
    site, period, flag, item = (table.columns.get(role) for role in ("name", "period", "in_stock", "item"))
    layout = HistoryOptions(site, period, flag, item, every=every)
    flags = _as_flags(with_plain_names(table.table, layout), columns)
    try:
        return read_history(flags, layout, reader.afresh())
    except UnclearDateError:
        return read_history(flags, replace(layout, dates=naming.dates), reader.afresh())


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
    if keys and (strange := places_of(theirs[keys], ours.drop_duplicates(keys)) < 0).any():
        message = f"{flags.table.source}: the history has no {some(theirs[keys][strange].agg(' at '.join, axis=1), 3)}"
        if strange.all():
            raise InputError(f"{message}, nor any other of its series.")
        reader.notes.append(f"{message}, so those rows play no part.")
    return (out.merge(ours) if keys else out.merge(ours, how="cross")).drop(columns=keys)


def without_stock_outs(history: History, outs: pd.DataFrame) -> History:
    """What was sold while out of stock is left out with the time."""
    days = pd.Series(history.periods.dates or history.periods.numbers).drop_duplicates().to_numpy()
    lines = history.lines
    shares = outs.groupby(["series", "period"], as_index=False)["share"].sum()
    sold_on = pd.MultiIndex.from_arrays([lines["series"], days[lines["cell"]]])
    during = sold_on.isin(pd.MultiIndex.from_frame(outs[["series", "day"]]))
    # A line of 0 stays, so that the history keeps its ends.
    lines = lines.assign(quantity=lines["quantity"].mask(during, 0.0))
    if len(history.unobserved):
        shares = pd.concat([history.unobserved, shares]).groupby(["series", "period"], as_index=False).max()
    return replace(history, lines=lines, unobserved=shares)
