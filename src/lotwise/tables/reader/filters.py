"""`where`: keep some of a table's rows, and tell a row that is no sale from a day that was not observed."""

from collections.abc import Sequence

import numpy as np

from lotwise.formulations.errors import InputError, suggest
from lotwise.tables.reader.cells import column_for, find_column
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.reading import Filter

YES = {"1", "true", "yes", "y", "t", "open", "in stock", "in_stock", "available"}
NO = {"0", "false", "no", "n", "f", "closed", "out", "out of stock", "out_of_stock", "stockout", "unavailable"}
_MAY_BE_EMPTY = ("open_orders", "customer_orders", "events", "receipts")
_READ_LATER = ("in_stock", "forecast", "against", "firm")


def _tables_for(rule: Filter, exports: Sequence[Export]) -> list[Export]:
    """A filter that names no table is for the history. If that has no such column, it is for any table that has."""
    table, column = rule.header
    named = [export for export in exports if export.kind.name == table or not table]
    if not named and table in (*_MAY_BE_EMPTY, *_READ_LATER):
        return []
    if not named:
        raise InputError(f"`where=` names the table '{table}', which was not given.")
    having = [export for export in named if find_column(export.table, column)]
    return [export for export in having if export.kind.name == "history"] or having or named[:1]


def _apply(rule: Filter, export: Export) -> np.ndarray:
    """A mask of the rows to keep."""
    column = column_for(export.table, rule.header.column, "where")
    codes, texts = export.texts_in(column)
    role = next((role for role in ("item", "name") if export.columns.get(role) == column), "")
    # A name matches as it is written, and as lotwise shows it.
    folded, shown = ([text.casefold() for text in each] for each in (texts, export.texts_in(column, role)[1]))
    wanted = [value.casefold() for value in rule.values]
    is_history = export.kind.name == "history"
    absent = [value for value in rule.values if value.casefold() not in folded + shown]
    # This week's open orders may well have no row with one of the usual values.
    if rule.keeps and absent and (is_history or len(absent) == len(wanted)):
        raise InputError(
            f"{export.source}: no row has '{absent[0]}' in column '{column}'.{suggest(absent[0], texts[:5000])}"
        )
    export.claimed.append(column)
    export.is_filtered = True
    if rule.keeps:  # the user has said which values count
        export.settled.append(column)
    matches = (np.isin(folded, wanted) | np.isin(shown, wanted))[codes] == rule.keeps
    if is_history and set(folded) <= YES | NO | {""} and column not in export.all_of("status"):
        export.turned_down |= ~matches
        return np.ones(len(export), bool)
    return matches


def keep_filtered_rows(exports: Sequence[Export]) -> None:
    kept = {export: np.ones(len(export), bool) for export in exports}
    reading = exports[0].reading
    # A table that is read after the others takes only the filters that name it.
    later = exports[0].kind.name in _READ_LATER
    for rule in (rule for rule in reading.filters if not later or rule.header.table == exports[0].kind.name):
        for export in _tables_for(rule, exports):
            kept[export] &= _apply(rule, export)
    for export, rows in kept.items():
        if export.is_filtered and not (rows & ~export.turned_down).any() and export.kind.name not in _MAY_BE_EMPTY:
            raise InputError(f"{export.source}: no row matches every `where=`.")
        export.keep(rows)
