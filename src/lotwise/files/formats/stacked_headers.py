"""A header of several rows: years above weeks or months, with the other columns' names running down beside them."""

import re
from typing import Any

from lotwise.files.values.dates import YEARS, month_named
from lotwise.files.values.names import as_name

_PART_OF_A_YEAR = re.compile(r"(?:w|wk|week|q)[ ._-]*\d{1,2}", re.IGNORECASE)
_WITHIN = 12  # rows


def _is_year(cell: object) -> bool:
    return (text := as_name(cell)).isdecimal() and int(text) in YEARS


def _joined(cells: list[Any]) -> str:
    """What stands under the unit, which is in brackets, is a remark and no part of the name."""
    words = [as_name(cell) for cell in cells if isinstance(cell, str) and as_name(cell)]
    units = [k for k, word in enumerate(words) if word.startswith("(")]
    return " ".join(words[: units[-1] + 1] if units else words)


def with_one_header(top: list[list[Any]]) -> list[list[Any]]:
    """The first rows with such a header written into one of them. Every row keeps its number."""
    for position, row in enumerate(top[1:_WITHIN], 1):
        parts = [k for k, cell in enumerate(row) if month_named(cell) or _PART_OF_A_YEAR.fullmatch(as_name(cell))]
        years = {k: as_name(cell) for k, cell in enumerate(top[position - 1]) if k in parts and _is_year(cell)}
        if len(set(years.values())) < 2:
            continue
        rows = [[*each, *[""] * (len(row) - len(each))] for each in top]
        with_figures = (k for k in range(position + 1, len(top)) if any(as_name(rows[k][part]) for part in parts))
        end = next(with_figures, position + 1)
        header = [_joined([each[k] for each in rows[position - 1 : end]]) for k in range(len(row))]
        year = years[min(years)]
        for k in parts:
            year = years.get(k, year)
            header[k] = f"{as_name(row[k])} {year}"
        return [*[[]] * (end - 1), header, *top[end:]]
    return top
