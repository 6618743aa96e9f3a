"""The rows of a report as the rows of a table: group headings, child rows, totals and rows with no item."""

import re

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import TOTALS, UNHEADED
from lotwise.files.values.dates import is_period
from lotwise.files.values.names import as_name, column_name, folded
from lotwise.formulations.errors import InputError, counted
from lotwise.tables.reader.cells import find_column
from lotwise.tables.reader.columns import holds_figures
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.headers import MAIN_QUANTITIES

GROUP = "group_heading"
_TOTAL_OF = re.compile(r"(?:sub ?)?totals?(?: for| of|:)? (.+)|(.+?):? (?:sub ?)?total")
_LABELLED = re.compile(r"([^:]{2,30}): +(.+)")  # as in "Warehouse: East"
_WITH_A_REMARK = re.compile(r"(.+?) \(.*\)")  # a description, or a count of rows
_OF_AN_ORDER = ("sales_order", "reference", "period", "due_date")
_LEAST_SHARE_OF_CHILDREN = 0.2  # of the rows; fewer empty cells in one column are slips


def _from_above(cells: np.ndarray, children: np.ndarray) -> np.ndarray:
    """Each child has the cell of the nearest row above it that is no child."""
    return cells[np.maximum.accumulate(np.where(children, 0, np.arange(len(cells))))]


def _is_total(text: str, labels: set[str]) -> bool:
    """'Total Kettle' is one only where 'Kettle' stands too, since a product may be called 'Total Care'."""
    text = folded(text).rstrip(":")
    parts = _TOTAL_OF.fullmatch(text)
    return text in TOTALS or (parts is not None and (parts[1] or parts[2]) in labels)


def _total_rows(export: Export, column: str) -> np.ndarray:
    codes, texts = export.texts_in(column)
    likely = [k for k, text in enumerate(texts) if "total" in text.lower() or text.lower().rstrip(":") in TOTALS]
    if not likely:
        return np.zeros(len(export), bool)
    others = [export.columns[role] for role in ("item", "name") if role in export]
    labels = {folded(text) for name in (column, *others) for text in export.texts_in(name)[1]}
    labels |= {parts[2] for label in labels if (parts := _LABELLED.fullmatch(label))}
    return np.isin(codes, [k for k in likely if _is_total(texts[k], labels)])


def _heading_rows(export: Export, first: str) -> np.ndarray:
    """Those with text in the first column and nothing else, but perhaps their group's sums."""
    table = export.table
    if first == UNHEADED:
        filled = ~table.blank(first)
        return filled & (filled.mean() < 0.7)
    others = [column for column in table.frame if column != first]
    texts = [column for column in others if not holds_figures(export, column)]
    rows = ~table.blank(first)
    for column in texts or others:
        if not rows.any():
            return rows
        rows &= table.blank(column)
    if not others or not rows.any() or (~rows).sum() < rows.sum():
        return np.zeros(len(export), bool)
    codes, cells = export.texts_in(first)
    only_text = rows & np.all([table.blank(column) for column in others], axis=0)
    in_own_column = table.blank(first)[~rows].all()
    among_dates = all(is_period(cells[k]) for k in np.unique(codes[~rows])[:20])
    # Elsewhere a row with a name alone may be an item whose figures are missing.
    stands_out = np.array([bool(_LABELLED.fullmatch(text)) or (among_dates and not is_period(text)) for text in cells])
    found = rows if in_own_column else (rows if among_dates and texts else only_text) & stands_out[codes]
    return found if found[0] else np.zeros(len(export), bool)


def headings_to_column(export: Export) -> None:
    """A heading such as 'Warehouse: East' names its own column. Any other goes to `GROUP`."""
    first = next(iter(export.table.frame), None)
    if first is None or not len(export) or not (rows := _heading_rows(export, first)).any():
        return
    totals = rows & _total_rows(export, first)
    texts = export.table.frame[first].to_numpy(object)
    columns: dict[str, dict[int, str]] = {}
    for position in np.flatnonzero(rows & ~totals).tolist():
        parts = _LABELLED.fullmatch(text := as_name(texts[position]))
        labelled = parts and not find_column(export.table, parts[1])
        columns.setdefault(column_name(parts[1]) if parts and labelled else GROUP, {})[position] = (
            parts[2] if parts and labelled else text
        )
    for column, headings in columns.items():
        short = {text: parts[1] if (parts := _WITH_A_REMARK.fullmatch(text)) else text for text in headings.values()}
        is_clear = len(set(short.values())) == len(short)
        cells = np.full(len(export), None, object)
        cells[list(headings)] = [short[text] if is_clear else text for text in headings.values()]
        export.set_cells({column: _from_above(cells, pd.isna(cells))})
    export.keep(~rows)
    if export.table.blank(first).all():
        export.claimed.append(first)
    left_out = f" {counted(int(totals.sum()), 'row of totals was', 'rows of totals were')} left out." * bool(
        totals.any()
    )
    export.note(f"{counted(int((rows & ~totals).sum()), 'group heading')} became a column.{left_out}")


def leave_out_totals(export: Export) -> None:
    """A row with a date is no total. Those of a history that have one are found later, by their sums."""
    if export.kind.name == "history" and "period" not in export:
        return
    labels = [export.columns[role] for role in ("item", "name", "supplier") if role in export]
    dated = [export.columns[role] for role in ("period", "due_date") if role in export]
    undated = np.all([export.table.blank(column) for column in dated], axis=0) & np.ones(len(export), bool)
    if not undated.any():
        return
    first = [column for column in list(export.table.frame)[:1] if column not in dated]
    totals = undated & np.any([_total_rows(export, column) for column in {*labels, *first}], axis=0)
    if totals.any() and not totals.all():
        export.note(f"left out {counted(int(totals.sum()), 'row')} of totals ({export.row_numbers(totals)}).")
        export.keep(~totals)


def _of_the_parent(export: Export, children: np.ndarray) -> list[str]:
    """The columns that every child leaves empty. A quantity or a price is never a parent's."""
    kind, table = export.kind, export.table
    own = [*export.periods, *(column for role in (*kind.quantities, "unit_cost") for column in export.all_of(role))]
    own += export.all_of("item") + export.all_of("replaces")
    first_child = table.frame.iloc[int(children.argmax())]
    empty = [column for column in table.frame if column not in own and not as_name(first_child[column])]
    empty = [column for column in empty if not re.match("line_?item|line_|order_line", column)]
    return [column for column in empty if (blank := table.blank(column))[children].all() and not blank.all()]


def _under_a_repeated_key(export: Export, column: str) -> tuple[np.ndarray, list[str]]:
    """Shopify repeats an order's name, and gives the rest on its first row alone."""
    cells = export.table.frame[column].to_numpy(object)
    children = np.append(False, cells[1:] == cells[:-1]) & ~export.table.blank(column)
    columns = _of_the_parent(export, children) if children.any() else []
    is_key = column in ("name", "handle") or any(column in export.all_of(role) for role in ("sales_order", "reference"))
    always_filled = any(export.table.blank(name)[~children].mean() < 0.1 for name in columns)
    return children, columns if is_key and always_filled else []


def _under_an_empty_cell(export: Export, column: str) -> tuple[np.ndarray, list[str]]:
    """Odoo leaves all of an order's cells empty after its first row, and so does a sheet with merged cells."""
    children = export.table.blank(column)
    if children[0] or not children.any():
        return children, []
    columns = _of_the_parent(export, children)
    is_item = column == export.columns.get("item")
    of_an_order = any(name in export.all_of(role) for role in _OF_AN_ORDER for name in columns)
    if len(columns) > 1 and of_an_order and not is_item and column != export.columns.get("name"):
        return children, columns
    parents = export.table.frame[column].to_numpy(object)[~children]
    if children.sum() < max(2, _LEAST_SHARE_OF_CHILDREN * len(export)) or (parents[1:] == parents[:-1]).any():
        return children, []
    if not is_item:
        return children, columns
    # Further rows of one item differ in their site, date or lot. Otherwise they are rows with no item.
    within = [export.columns[role] for role in ("name", "period", "due_date", "lot") if role in export]
    is_merged = len(set(parents)) == len(parents) and any(not export.table.blank(name).any() for name in within)
    return children, [column, *columns] if is_merged and export.kind.name != "items" else []


def fill_child_rows(export: Export) -> None:
    if min(export.table.frame.shape) < 2 or not any(export.table.blank(name).any() for name in export.table.frame):
        return
    first, second = export.table.frame.columns[:2]
    under_the_first = export.table.blank(first)
    keys = [export.columns.get(role) for role in _OF_AN_ORDER]
    if second in (export.columns.get("item"), export.columns.get("name")):
        keys.append(second if under_the_first[export.table.blank(second)].all() else None)
    filled = np.zeros(len(export), bool)
    for column in dict.fromkeys(filter(None, (first, *keys))):
        for find in (_under_an_empty_cell, _under_a_repeated_key):
            children, columns = find(export, column)
            if "item" in export and export.columns["item"] not in columns:
                filled |= children & ~export.table.blank(export.columns["item"]) & bool(columns)
            else:
                filled |= children & bool(columns)
            if columns:
                frame = export.table.frame
                export.set_cells({name: _from_above(frame[name].to_numpy(object), children) for name in columns})
    if filled.any():
        export.note(f"{counted(int(filled.sum()), 'row takes', 'rows take')} empty cells from the row above.")


def leave_out_rows_with_no_item(export: Export) -> None:
    if "item" not in export or (export.kind.name == "receipts" and "supplier" in export):
        return
    codes, names = export.texts_in(export.columns["item"], "item")
    if "" not in names:
        return
    rows = np.array([not name for name in names])[codes]
    if rows.all():
        raise InputError(f"{export.where(0, 'item')}: is missing, as in every row.")
    if export.kind.rows_add_up:  # stock or an order that then does not count
        figures = [column for role in MAIN_QUANTITIES for column in export.all_of(role)]
        holding = rows & np.any([~export.table.blank(column) for column in figures], axis=0)
        if holding.any():
            others = f" So it is with {counted(int(holding.sum()) - 1, 'more row')}." * bool(holding.sum() > 1)
            export.query(int(holding.argmax()), f"It has a quantity and no item, so it does not count.{others}")
    export.note(f"left out {counted(int(rows.sum()), 'row')} with no item ({export.row_numbers(rows)}).")
    export.keep(~rows)
