"""Which periods were out of stock or closed: a column of the history, or a table in its shape."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.files.values.dates import UnclearDateError
from lotwise.files.values.names import as_name, with_known_names
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, some
from lotwise.tables.history.layout import found_layout, periods_across
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.sales import History, history_of
from lotwise.tables.reader.cells import column_for, is_a_table, place_of
from lotwise.tables.reader.chain import open_cells, settle
from lotwise.tables.reader.columns import recognise
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.filters import NO, YES
from lotwise.tables.reader.kinds import IN_STOCK
from lotwise.tables.reader.matching import places_of


def _to_figures(export: Export) -> None:
    """1 for in stock, and 0 for out."""
    flags = {}
    for column in export.periods or export.all_of("sold"):
        codes, texts = export.texts_in(column)
        if odd := [k for k, text in enumerate(texts) if text.casefold() not in YES | NO | {""}]:
            raise InputError(
                f"{place_of(export.table, column, codes, odd[0])}: must be true or false, not '{texts[odd[0]]}'."
            )
        flags[column] = np.array([0.0 if text.casefold() in NO else 1.0 for text in texts])[codes]
    export.set_cells(flags)


def _from_a_column(given: object, sales: Export) -> Export:
    export = Export(IN_STOCK, sales.table, sales.reading)
    export.spellings = sales.spellings
    for role in (role for role in ("item", "name", "period") if role in sales):
        export.take(role, *sales.all_of(role))
    export.take("sold", column_for(sales.table, as_name(given), "in_stock"))
    return export


def _from_a_table(given: object, sales: Export) -> Export:
    export = open_cells(IN_STOCK, given, sales.reading)
    recognise(export, ("item", "name"))
    if len(across := periods_across(export)) > 2:
        export.periods = across
    else:
        recognise(export, ("period", "in_stock"))
        recognise(export, () if "in_stock" in export else ("sold",))
        if "in_stock" not in export and ("sold" in export or len(export.spare) == 1):
            export.take("in_stock", export.columns.pop("sold", "") or export.spare[0])
        export.require("period", "in_stock")
    settle([export], sales.distinct("item") | sales.distinct("name"))
    export.reading.raise_questions()
    if "in_stock" in export:
        export.take("sold", export.columns["in_stock"])
    return export


def _flags(given: object, history: History) -> History:
    export = _from_a_table(given, history.export) if is_a_table(given) else _from_a_column(given, history.export)
    _to_figures(export)
    layout = found_layout(export, HistoryOptions(every=history.periods.unit if history.periods.dates else None))
    try:
        return history_of(export, layout)
    except UnclearDateError:
        return history_of(export, replace(layout, dates=export.reading.dates))


def stock_outs(given: object, history: History) -> pd.DataFrame:
    """Series, period and cell, and the `share` of that period which the cell was out of stock."""
    flags, reader = _flags(given, history), history.export.reading.reader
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
