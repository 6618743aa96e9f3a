"""Periods as people write them, as consecutive whole numbers."""

import calendar
import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from lotwise.files.tables import as_name
from lotwise.formulations.errors import InputError

UNITS = ("day", "week", "month", "quarter", "year")
ORDERS = ("dmy", "mdy", "ymd")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MONTH_NAMES = [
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
_COUNTED = re.compile(r"(?:w|wk|week|p|period|m|month|d|day|t)?[ ._-]*([-+]?\d{1,12})(?:\.0+)?(?:주차?|기)?")
_SPREADSHEET_DAYS = range(25_000, 60_000)  # 1968 to 2064


def _year(number: int) -> int:
    return number if number > 99 else number + (2000 if number < 70 else 1900)


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(_year(year), month, day)
    except (ValueError, OverflowError):
        return None


def _week(year: int, week: int) -> dt.date | None:
    try:
        return dt.date.fromisocalendar(year, week, 1)
    except ValueError:
        return None


def _by_month_name(words: list[str], numbers: list[int]) -> dt.date | None:
    months = [k for k, name in enumerate(_MONTH_NAMES, 1) if len(words[0]) >= 3 and name.startswith(words[0])]
    if len(words) > 1 or not months or len(numbers) not in (1, 2):
        return None
    day, year = (1, numbers[0]) if len(numbers) == 1 else numbers if numbers[0] <= 31 else numbers[::-1]
    return _date(year, months[0], day)


def date_readings(cell: Any) -> dict[str, dt.date]:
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


def is_period(cell: Any) -> bool:
    return bool(date_readings(cell) or _COUNTED.fullmatch(as_name(cell).lower()))


def _numbers_as_dates(numbers: list[int]) -> list[dt.date] | None:
    """Numbers such as 202403, 20240315 or a spreadsheet's 45366, whose gaps would mislead if they were counted."""
    dates: list[dt.date | None] = [None]
    if all(number in _SPREADSHEET_DAYS for number in numbers):
        dates = [dt.date(1899, 12, 30) + dt.timedelta(number) for number in numbers]
    elif all(190_000 < number < 220_000 for number in numbers):
        weekly = max(number % 100 for number in numbers) > 12
        dates = [_week(*divmod(number, 100)) if weekly else _date(*divmod(number, 100), 1) for number in numbers]
    elif all(19_000_000 < number < 22_000_000 for number in numbers):
        dates = [date_readings(str(number)).get("ymd") for number in numbers]
    return [date for date in dates if date] if all(dates) else None


def _dates(cells: Sequence[Any], order: str | None, locate: Callable[[Any], str]) -> list[dt.date]:
    readings = [date_readings(cell) for cell in cells]
    possible = [order] if order else list(ORDERS)
    for cell, options in zip(cells, readings, strict=True):
        if not (possible := [each for each in possible if each in options]):
            cause = (
                "does not have its day, month and year in the order of the other dates or of --dates"
                if options
                else "is not a date"
            )
            raise InputError(f"{locate(cell)}: '{as_name(cell)}' {cause}. Periods must be all numbers or all dates.")
    # Two-digit years read as year-first too; that is ruled out when it would scatter the dates over decades.
    spans = {each: max(r[each] for r in readings) - min(r[each] for r in readings) for each in possible}
    possible = [each for each in possible if spans[each].days <= 3650 or spans[each] < 2 * min(spans.values())]
    for cell, options in zip(cells, readings, strict=True):
        if len(meanings := {each: options[each] for each in possible}) > 1 and len(set(meanings.values())) > 1:
            choices = " or ".join(f"{date} (--dates {each})" for each, date in meanings.items())
            raise InputError(f"{locate(cell)}: '{as_name(cell)}' could be {choices}, and no other date says which.")
    return [options[possible[0]] for options in readings]


def _natural_unit(dates: list[dt.date]) -> str:
    distinct = sorted(set(dates))
    months = {12 * date.year + date.month for date in distinct}
    ends = all(date.day == calendar.monthrange(date.year, date.month)[1] for date in distinct)
    if len(months) == len(distinct) > 1 and (ends or len({date.day for date in distinct}) == 1):
        step = math.gcd(*(month - min(months) for month in months))
        return "year" if step % 12 == 0 else "quarter" if step % 3 == 0 else "month"
    return "week" if len(distinct) > 1 and len({date.weekday() for date in distinct}) == 1 else "day"


def _index(date: dt.date, unit: str) -> int:
    if unit in _MONTHS_IN:
        return (12 * date.year + date.month - 1) // _MONTHS_IN[unit]
    return (date.toordinal() - 1) // (7 if unit == "week" else 1)  # weeks start on Monday


@dataclass(frozen=True)
class Periods:
    """Each cell's period number. `partial` has those at the ends that the history covers only in part."""

    numbers: dict[Any, int]
    unit: str
    partial: frozenset[int] = frozenset()


def periods_of(cells: Sequence[Any], order: str | None, every: str | None, locate: Callable[[Any], str]) -> Periods:
    """`every` adds dates up into longer periods than the history's own."""
    counted = [None if isinstance(cell, dt.date) else _COUNTED.fullmatch(as_name(cell).lower()) for cell in cells]
    if all(counted):
        numbers = [int(match[1]) for match in counted if match]
        if (dates := _numbers_as_dates(numbers)) is None:
            if every:
                raise InputError(f"--every needs dates, but {locate(cells[0])} holds the period number {numbers[0]}.")
            return Periods(dict(zip(cells, numbers, strict=True)), "period")
    elif sum(map(bool, counted)) > len(cells) / 2:
        odd = next(cell for cell, match in zip(cells, counted, strict=True) if not match)
        raise InputError(f"{locate(odd)}: '{as_name(odd)}' is not a period number, as the others are.")
    else:
        dates = _dates(cells, order, locate)
    own = _natural_unit(dates)
    unit = every or own
    if UNITS.index(unit) < UNITS.index(own) or (own == "week" and unit != own):
        raise InputError(f"--every {unit} does not fit a history by the {own}.")
    step = dt.timedelta(1 if own == "day" else 31 * _MONTHS_IN.get(own, 0))
    first, last = (date.replace(day=15) if own in _MONTHS_IN else date for date in (min(dates), max(dates)))
    ends = ((first, first - step), (last, last + step)) if unit != own else ()
    partial = frozenset(_index(end, unit) for end, beyond in ends if _index(end, unit) == _index(beyond, unit))
    return Periods({cell: _index(date, unit) for cell, date in zip(cells, dates, strict=True)}, unit, partial)
