"""Dates as people write them."""

import datetime as dt
import re
from collections.abc import Callable, Sequence

from lotwise.files.values.names import as_name
from lotwise.files.values.time_units import ORDERS
from lotwise.formulations.errors import InputError

MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = re.compile(r"[ t,]*(?:오[전후] *)?\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? *(?:[ap]m)? *(?:z|utc|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"\b(?:mon|tue|tues|wed|wednes|thu|thur|thurs|fri|sat|satur|sun)(?:day)?\b|\([월화수목금토일]\)")
COUNTED = re.compile(r"(?:w|wk|week|p|period|m|month|d|day|t)?[ ._-]*([-+]?\d{1,12})(?:\.0+)?(?:주차?|기)?")
YEAR_AND_PART = range(190_001, 220_000)
YEARS = range(1900, 2200)
_SPREADSHEET_DAYS = range(25_000, 60_000)  # 1968 to 2064


class UnclearDateError(InputError):
    """No date shows whether the day or the month comes first."""


def full_year(number: int) -> int:
    return number if number > 99 else number + (2000 if number < 70 else 1900)


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(full_year(year), month, day)
    except (ValueError, OverflowError):
        return None


def _week(year: int, week: int) -> dt.date | None:
    try:
        return dt.date.fromisocalendar(year, week, 1)
    except ValueError:
        return None


def _by_month_name(words: list[str], numbers: list[int]) -> dt.date | None:
    months = [k for k, name in enumerate(MONTH_NAMES, 1) if len(words[0]) >= 3 and name.startswith(words[0])]
    if len(words) > 1 or not months or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 1:
        return _date(numbers[0], months[0], 1)
    day, year = numbers if numbers[0] <= 31 else numbers[::-1]
    return _date(year, months[0], day)


def date_readings(cell: object) -> dict[str, dt.date]:
    """The date that the cell means under each order of day, month and year that makes it one."""
    if isinstance(cell, dt.date):
        return dict.fromkeys(ORDERS, dt.date(cell.year, cell.month, cell.day))
    text = _WEEKDAY.sub("", _CLOCK.sub("", as_name(cell).lower()))
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[년월일年月日]", " ", text)
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if any(len(group) > 8 for group in digits):
        return {}
    numbers, found = [int(group) for group in digits], None
    if len(numbers) == 2 and words in (["w"], ["wk"], ["week"]):
        found = _week(max(numbers), min(numbers))
    elif len(numbers) == 2 and words == ["q"]:
        found = _date(max(numbers), 3 * min(numbers) - 2, 1)
    elif words and words != ["m"]:
        found = _by_month_name(words, numbers)
    elif len(digits) == 1 and len(digits[0]) == 8:
        found = _date(numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100)
    elif len(digits) == 2 and max(numbers) > 1800:
        found = _date(max(numbers), min(numbers), 1)
    elif len(digits) == 3 and len(digits[0]) == 4:
        found = _date(*numbers)
    elif len(digits) == 3:
        a, b, c = numbers
        options = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c) if len(digits[2]) <= 2 else None}
        return {order: date for order, date in options.items() if date}
    return dict.fromkeys(ORDERS, found) if found else {}


def month_named(cell: object) -> int | None:
    """The month of a name with no year, such as Jan or 3월."""
    text = as_name(cell).lower().rstrip(".")
    if numbered := re.fullmatch(r"(1[0-2]|0?[1-9]) ?[월月]", text):
        return int(numbered[1])
    return next((k for k, name in enumerate(MONTH_NAMES, 1) if len(text) >= 3 and name.startswith(text)), None)


def without_clock(cell: object) -> object:
    return _CLOCK.sub("", cell.lower()) if isinstance(cell, str) and ":" in cell else cell


def is_period(cell: object) -> bool:
    return bool(month_named(cell) or date_readings(cell) or COUNTED.fullmatch(as_name(cell).lower()))


def numbers_as_dates(numbers: list[int], weekly: bool = False) -> list[dt.date] | None:
    """Numbers such as 202403, 20240315 or a spreadsheet's 45366, whose gaps would mislead if they were counted."""
    dates: list[dt.date | None] = [None]
    if all(number in _SPREADSHEET_DAYS for number in numbers):
        dates = [dt.date(1899, 12, 30) + dt.timedelta(number) for number in numbers]
    elif all(number in YEAR_AND_PART for number in numbers):
        weekly = weekly or max(number % 100 for number in numbers) > 12
        dates = [_week(*divmod(number, 100)) if weekly else _date(*divmod(number, 100), 1) for number in numbers]
    elif all(19_000_000 < number < 22_000_000 for number in numbers):
        dates = [date_readings(str(number)).get("ymd") for number in numbers]
    return [date for date in dates if date] if all(dates) else None


def dates_of(cells: Sequence[object], order: str | None, locate: Callable[[object], str]) -> tuple[list[dt.date], str]:
    readings = [date_readings(cell) for cell in cells]
    possible = [order] if order else list(ORDERS)
    for cell, options in zip(cells, readings, strict=True):
        if not (possible := [each for each in possible if each in options]):
            cause = (
                "does not have its day, month and year in the order of the other dates or of `dates=`"
                if options
                else "is not a date"
            )
            raise InputError(f"{locate(cell)}: '{as_name(cell)}' {cause}. Periods must be all numbers or all dates.")
    # Two-digit years read as year-first too; that is ruled out when it would scatter the dates over decades.
    spans = {each: max(r[each] for r in readings) - min(r[each] for r in readings) for each in possible}
    possible = [each for each in possible if spans[each].days <= 3650 or spans[each] < 2 * min(spans.values())]
    for cell, options in zip(cells, readings, strict=True):
        if len(meanings := {each: options[each] for each in possible}) > 1 and len(set(meanings.values())) > 1:
            choices = " or ".join(f"{date} (`dates='{each}'`)" for each, date in meanings.items())
            cause = f"could be {choices}, and no other date says which"
            raise UnclearDateError(f"{locate(cell)}: '{as_name(cell)}' {cause}.")
    return [options[possible[0]] for options in readings], possible[0]
