"""Stock and open orders that a table has more than once: exports pasted together, and balances of several dates."""

import datetime as dt

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import distinct_cells
from lotwise.files.values.codes import are_distinct, in_order_met, paired
from lotwise.formulations.errors import InputError, counted
from lotwise.tables.reader.export import Export

_SHORTEST_PASTE = 3  # rows; fewer that are alike may be lots or lines of one size


def rows_as_keys(export: Export, columns: list[str], keys: np.ndarray | None = None) -> np.ndarray:
    """A number for each row, which is the same where all these cells are, and any `keys`."""
    keys = np.zeros(len(export), np.int64) if keys is None else keys
    for column in columns:
        codes, cells = distinct_cells(export.table.frame[column])
        keys = in_order_met(paired(keys, codes, len(cells)))[0]
    return keys


def count_pasted_rows_once(export: Export) -> None:
    """A paste is a run of rows each of which comes twice, or the whole table."""
    if are_distinct(export.keys("item", "name")):
        return
    keys = pd.Series(rows_as_keys(export, list(export.table.frame)))
    again, twice = keys.duplicated().to_numpy(), keys.duplicated(keep=False).to_numpy()
    if not again.any():
        return
    run = np.cumsum(np.append(True, twice[1:] != twice[:-1]))
    distinct_in_run = keys.groupby(run).transform("nunique").to_numpy()
    pasted = again & ((distinct_in_run >= _SHORTEST_PASTE) | (twice.all() & (keys.nunique() > 1)))
    if (alone := again & ~pasted).any():
        others = f" So it is with {counted(int(alone.sum()) - 1, 'more row')}." * bool(alone.sum() > 1)
        export.query(int(alone.argmax()), f"It repeats an earlier row in every cell, and both count.{others}")
    if pasted.any():
        export.note(f"{counted(int(pasted.sum()), 'row repeats', 'rows repeat')} earlier ones, and each counts once.")
        export.keep(~pasted)


def keep_latest_balances(export: Export) -> None:
    """Lots that each have one date are no balances: those are the days on which they came."""
    if "as_of" not in export:
        return
    places = export.keys("item", "name")
    lots = pd.Series(export.keys("item", "name", "lot", "expiry_date"))
    if not lots.duplicated().any() and ("lot" in export or "expiry_date" in export):
        export.release("as_of")
        return
    try:
        days = export.days("as_of")
    except InputError:
        if lots.duplicated().any():
            raise
        export.release("as_of")
        return
    export.refuse(np.isnan(days) & lots.duplicated(keep=False).to_numpy(), "as_of", "is missing", quote=False)
    latest = ~(days < pd.Series(days).groupby(places).transform("max").to_numpy())
    if "balance" in export.columns.get("on_hand", "") and "status" not in export:
        # A ledger has the balance after each move, and may be sorted either way.
        latest[latest] = ~lots[latest].duplicated(keep="first" if days[0] > days[-1] else "last")
    if not latest.all():
        last = dt.date.fromordinal(int(np.nanmax(days)))
        export.note(f"it has balances of several dates, up to {last}. The latest of each counts.")
        export.keep(latest)
