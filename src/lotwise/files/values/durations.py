"""Times that carry their unit, in a cell ("14 days") or in a header ("Lead Time (months)")."""

import re
from typing import Any

import pandas as pd

from lotwise.files.values.numbers import as_number
from lotwise.files.values.time_units import DAYS_IN

TIMES = ("lead_time", "lead_time_sd", "review_period", "transfer_time", "shelf_life")
_SPELLINGS = {
    "day": ("d", "day", "days"),
    "week": ("w", "wk", "wks", "week", "weeks"),
    "month": ("mo", "mos", "mth", "mths", "month", "months"),
    "quarter": ("quarter", "quarters"),
    "year": ("y", "yr", "yrs", "year", "years"),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_WITH_A_UNIT = re.compile(r"(.*?[0-9.,])\s*([a-z]+)(?:\(s\))?\.?")


def unit_in_header(name: str) -> tuple[str, str | None]:
    """A column's name without the unit that it ends in, and that unit."""
    rest, _, last = name.rpartition("_")
    return (rest.removesuffix("_in"), _UNITS[last]) if rest and last in _UNITS else (name, None)


def number_and_unit(cell: object) -> tuple[Any, str | None]:
    if isinstance(cell, str) and (parts := _WITH_A_UNIT.fullmatch(cell.strip().lower())) and parts[2] in _UNITS:
        return parts[1], _UNITS[parts[2]]
    return cell, None


def _converted(cell: object, unit_of_column: str | None, unit: str) -> Any:
    """What is not a time stays as it is, for the checks to name."""
    value, own = number_and_unit(cell)
    if own:
        value = next((found for sign in ".," if (found := as_number(value, sign)) is not None), cell)
    elif isinstance(value, str) and unit_of_column:
        value = found if (found := as_number(value, ".")) is not None else cell
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value * DAYS_IN[given] / DAYS_IN[unit] if is_number and (given := own or unit_of_column) else cell


def in_time_unit(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    for column in list(table):
        name, own = unit_in_header(column)
        if name in TIMES and (name == column or name not in table) and (own or table[column].dtype == object):
            cells = pd.Series([_converted(cell, own, unit) for cell in table[column].tolist()], table.index, object)
            table = table.assign(**{column: cells}).rename(columns={column: name})
    return table
