"""`where`: keep some of a history's rows, and tell a row that is no sale from a day that was not observed."""

from dataclasses import replace

import numpy as np

from lotwise.files.formats.tables import Table
from lotwise.files.history.columns import column_for
from lotwise.files.history.options import HistoryOptions
from lotwise.files.values.names import as_name
from lotwise.formulations.errors import InputError, suggest

YES = {"1", "true", "yes", "y", "t", "open", "in stock", "in_stock", "available"}
NO = {"0", "false", "no", "n", "f", "closed", "out", "out of stock", "out_of_stock", "stockout", "unavailable"}


def filtered(table: Table, layout: HistoryOptions) -> tuple[Table, np.ndarray]:
    """The rows that the other filters keep, and a mask of those among them that a yes-or-no filter turns down."""
    kept = np.ones(len(table.frame), bool)
    turned_down = np.zeros(len(table.frame), bool)
    for given, wanted in layout.filters.items():
        codes, cells = table.coded(name := column_for(table, given, "where"))
        texts = [as_name(cell) for cell in cells]
        folded = [text.casefold() for text in texts]
        if absent := [value for value in wanted if value.casefold() not in folded]:
            raise InputError(
                f"{table.source}: no row has '{absent[0]}' in column '{name}'.{suggest(absent[0], texts[:5000])}"
            )
        matches = np.isin(folded, [value.casefold() for value in wanted])[codes]
        if set(folded) <= YES | NO | {""}:
            turned_down |= ~matches
        else:
            kept &= matches
    if not (kept & ~turned_down).any():
        raise InputError(f"{table.source}: no row matches every `where=`.")
    return table if kept.all() else replace(table, frame=table.frame[kept]), turned_down[kept]
