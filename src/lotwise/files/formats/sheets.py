"""Write tables as a workbook that reads well, and in which users' text stays text."""

import io
import re
from collections.abc import Container, Sequence
from typing import Any

import pandas as pd

from lotwise.files.formats.tables import RUNNABLE
from lotwise.files.formats.text import harmless
from lotwise.files.formats.writing import cells_of
from lotwise.formulations.errors import InputError

MOST_ROWS, _LONGEST_TITLE, _WIDEST = 1_048_575, 31, 110
_NOT_IN_A_TITLE = re.compile(r"[\\/?*:\[\]]")
_MONEY, _SHARE = (
    re.compile(r"(value|cost|figure)$"),
    re.compile(r"(fill.rate|probability|share|bias|(^|average.)error)$"),
)


def _titles(wanted: Sequence[str], named_by_users: Container[int]) -> list[str]:
    """Ones that a spreadsheet takes, and no two alike. The program's own are kept, and users' give way."""
    titles, taken = list(wanted), {"history"}  # Excel keeps that one for itself
    for position in sorted(range(len(titles)), key=lambda k: k in named_by_users):
        plain = _NOT_IN_A_TITLE.sub(" ", harmless(wanted[position]))[:_LONGEST_TITLE].strip("' ") or "Sheet"
        title, count = plain, 1
        while title.casefold() in taken:
            count += 1
            title = f"{plain[: _LONGEST_TITLE - len(str(count)) - 3]} ({count})"
        titles[position] = title
        taken.add(title.casefold())
    return titles


def _number_format(name: str, column: pd.Series) -> str:
    if _SHARE.search(name.lower()):
        return "0.0%"
    figures = pd.to_numeric(column.head(1000), errors="coerce").abs()
    if (figures[figures > 0] < 0.005).mean() > 0.5:
        return "General"
    return "#,##0.00" if _MONEY.search(name.lower()) or (figures % 1 > 0).any() else "#,##0"


def _write(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    formats = [_number_format(name, table[name]) for name in table]
    bold = Font(bold=True)
    left = Alignment("left")
    among_text = [table[name].dtype == object for name in table]

    def written(value: object, column: int, is_header: bool) -> Any:
        if value is None or isinstance(value, bool):
            return value
        if not isinstance(value, str):
            cell = WriteOnlyCell(sheet, value)
            cell.number_format = formats[column]
            if among_text[column]:
                cell.alignment = left
            return cell
        cell = WriteOnlyCell(sheet, harmless(value, keep="\n"))
        cell.data_type = "s"  # or "=1+1" would be stored as a formula
        if RUNNABLE.match(value):
            cell.quotePrefix = True
        if is_header:
            cell.font = bold
        return cell

    sheet.freeze_panes = "A2"
    for k, name in enumerate(table.columns, 1):
        widest = max((len(cell) for cell in table[name].head(200) if isinstance(cell, str)), default=10)
        sheet.column_dimensions[get_column_letter(k)].width = min(max(len(name) + 2, widest) + 2, _WIDEST)
    if table.shape[1]:
        sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    for number, row in enumerate(cells_of(table)):
        sheet.append([written(value, column, number == 0) for column, value in enumerate(row)])


def as_workbook(sheets: Sequence[tuple[str, pd.DataFrame]], named_by_users: Container[int] = ()) -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for title, (_, table) in zip(_titles([title for title, _ in sheets], named_by_users), sheets, strict=True):
        if len(table) > MOST_ROWS:
            raise InputError(f"'{title}' has {len(table):,} rows, more than a sheet holds. Write it as .csv.")
        _write(book.create_sheet(title), table)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
