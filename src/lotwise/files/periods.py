"""Periods as people write them, as consecutive whole numbers."""

import calendar
import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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
_YEAR_AND_PART = range(190_001, 220_000)
YEARS = range(1900, 2200)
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


def month_named(cell: Any) -> int | None:
    """The month of a name with no year, such as Jan or 3월."""
    text = as_name(cell).lower().rstrip(".")
    if numbered := re.fullmatch(r"(1[0-2]|0?[1-9]) ?[월月]", text):
        return int(numbered[1])
    return next((k for k, name in enumerate(_MONTH_NAMES, 1) if len(text) >= 3 and name.startswith(text)), None)


def without_clock(cell: Any) -> Any:
    return _CLOCK.sub("", cell.lower()) if isinstance(cell, str) and ":" in cell else cell


def is_period(cell: Any) -> bool:
    return bool(month_named(cell) or date_readings(cell) or _COUNTED.fullmatch(as_name(cell).lower()))


def _numbers_as_dates(numbers: list[int], weekly: bool = False) -> list[dt.date] | None:
    """Numbers such as 202403, 20240315 or a spreadsheet's 45366, whose gaps would mislead if they were counted."""
    dates: list[dt.date | None] = [None]
    if all(number in _SPREADSHEET_DAYS for number in numbers):
        dates = [dt.date(1899, 12, 30) + dt.timedelta(number) for number in numbers]
    elif all(number in _YEAR_AND_PART for number in numbers):
        weekly = weekly or max(number % 100 for number in numbers) > 12
        dates = [_week(*divmod(number, 100)) if weekly else _date(*divmod(number, 100), 1) for number in numbers]
    elif all(19_000_000 < number < 22_000_000 for number in numbers):
        dates = [date_readings(str(number)).get("ymd") for number in numbers]
    return [date for date in dates if date] if all(dates) else None


def _dates(cells: Sequence[Any], order: str | None, locate: Callable[[Any], str]) -> tuple[list[dt.date], str]:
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
            raise InputError(f"{locate(cell)}: '{as_name(cell)}' could be {choices}, and no other date says which.")
    return [options[possible[0]] for options in readings], possible[0]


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

    numbers: list[int]
    unit: str
    partial: frozenset[int] = frozenset()
    by_day: bool = False  # whether the cells are calendar days
    order: str | None = None  # of day, month and year, where the cells are dates
    week_zero: dict[int, int] = field(default_factory=dict)  # by year, where years and weeks have a column each
    first_month: int = 0  # where months have no year
    notes: tuple[str, ...] = ()

    def number_of(self, given: object, option: str, last: bool) -> int:
        """The period that an option names. Of a year or a month, it is the first or the `last`."""
        text = as_name(given)
        numbers = [int(group) for group in re.findall(r"[0-9]+", text)]
        if len(numbers) == 1 and numbers[0] in _YEAR_AND_PART and self.unit != "period":
            numbers = list(divmod(numbers[0], 100))
            text = f"{numbers[0]}-{'W' if self.unit == 'week' else ''}{numbers[1]}"
        if self.first_month and (month := month_named(text)):
            return (month - self.first_month) % 12
        if self.week_zero and numbers and numbers[0] in YEARS and len(numbers) < 3:
            year = min(max(numbers[0], min(self.week_zero)), max(self.week_zero))
            return self.week_zero[year] + 53 * (numbers[0] - year) + (numbers[1] if numbers[1:] else 52 if last else 1)
        if self.unit == "period" and (counted := _COUNTED.fullmatch(text.lower())):
            return int(counted[1])
        if self.order and (date := _date_in(given if isinstance(given, dt.date) else text, numbers, self.order, last)):
            return _index(date, self.unit)
        example = (
            "a date, such as 2025-03-31"
            if self.order
            else "a year and week, such as 2025,14"
            if self.week_zero
            else "one of the history's periods"
        )
        raise InputError(f"`{option}=` must be {example}, not '{text}'.")

    def label(self, number: int) -> str:
        if self.week_zero:
            year = max((year for year, zero in self.week_zero.items() if zero < number), default=min(self.week_zero))
            return f"{year}-W{number - self.week_zero[year]:02}"
        if self.first_month:
            return _MONTH_NAMES[(number + self.first_month - 1) % 12].capitalize()
        if not self.order:
            return str(number)
        if self.unit in _MONTHS_IN:
            year, month = divmod(number * _MONTHS_IN[self.unit], 12)
            return f"{year}-{month + 1:02}"
        return str(dt.date.fromordinal(number * (7 if self.unit == "week" else 1) + 1))


def _date_in(given: Any, numbers: list[int], order: str, last: bool) -> dt.date | None:
    if len(numbers) == 1 and numbers[0] in YEARS and as_name(given).isdigit():
        return dt.date(numbers[0], 12, 31) if last else dt.date(numbers[0], 1, 1)
    readings = date_readings(given) or dict.fromkeys(ORDERS[:1], (_numbers_as_dates(numbers[:1] or [0]) or [None])[0])
    date = readings.get(order) or next(iter(readings.values()))
    if date is None or not last or _is_a_day(given):
        return date
    if re.search(r"w", as_name(given).lower()):
        return date + dt.timedelta(6)
    month = date.month + (2 if "q" in as_name(given).lower() else 0)
    return date.replace(month=month, day=calendar.monthrange(date.year, month)[1])


def _is_a_day(cell: Any) -> bool:
    text = as_name(without_clock(cell)).lower()
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[a-z]{3,}", text)
    one_number = len(numbers) == 1 and len(numbers[0]) in (5, 8)
    return isinstance(cell, dt.date) or one_number or len(numbers) + any(map(month_named, words)) >= 3


def _partial(dates: list[dt.date], own: str, unit: str) -> frozenset[int]:
    """A period at an end is partial if it holds a day, of a kind on which anything is ever sold, beyond the history."""
    step = dt.timedelta(1 if own == "day" else 31 * _MONTHS_IN.get(own, 0))
    open_days = {date.weekday() for date in dates} if own == "day" and len(dates) > 20 else set(range(7))
    found = set()
    for end, direction in ((min(dates), -1), (max(dates), 1)) if unit != own else ():
        end = end.replace(day=15) if own in _MONTHS_IN else end
        beyond = end + direction * step
        while beyond.weekday() not in open_days:
            beyond += direction * step
        if _index(end, unit) == _index(beyond, unit):
            found.add(_index(end, unit))
    return frozenset(found)


def _of_dates(
    dates: list[dt.date], every: str | None, by_day: bool, order: str, notes: tuple[str, ...] = ()
) -> Periods:
    own = _natural_unit(dates)
    unit = every or own
    if by_day and (UNITS.index(unit) < UNITS.index(own) or own == "week") and unit != own:
        own = "day"  # lines that happen to fall on one weekday, or on one day of the month
        if unit == "month" and len(set(dates)) > 8 and _natural_unit(dates) == "week":
            raise InputError(f"`every='{unit}'` does not fit a history by the week.")
    if UNITS.index(unit) < UNITS.index(own) or (own == "week" and unit != own):
        raise InputError(f"`every='{unit}'` does not fit a history by the {own}.")
    numbers = [_index(date, unit) for date in dates]
    return Periods(numbers, unit, _partial(dates, own, unit), by_day and own not in _MONTHS_IN, order, notes=notes)


def _of_months(months: list[int]) -> Periods:
    """A year may start in any month, which the order of the names then shows."""
    numbers = [(month - months[0]) % 12 for month in months]
    first = months[0] if numbers == sorted(numbers) else 1
    return Periods([(month - first) % 12 for month in months], "month", first_month=first)


def periods_of(cells: Sequence[Any], order: str | None, every: str | None, locate: Callable[[Any], str]) -> Periods:
    """`every` adds dates up into longer periods than the history's own."""
    if all(month_named(cell) for cell in cells) and every in (None, "month"):
        return _of_months([month_named(cell) or 0 for cell in cells])
    counted = [None if isinstance(cell, dt.date) else _COUNTED.fullmatch(as_name(cell).lower()) for cell in cells]
    if not all(counted):
        if sum(map(bool, counted)) > len(cells) / 2:
            odd = next(cell for cell, match in zip(cells, counted, strict=True) if not match)
            raise InputError(f"{locate(odd)}: '{as_name(odd)}' is not a period number, as the others are.")
        days, order = _dates(cells, order, locate)
        return _of_dates(days, every, _is_a_day(cells[0]), order)
    numbers = [int(match[1]) for match in counted if match]
    if (dates := _numbers_as_dates(numbers, every == "week")) is None:
        if every:
            raise InputError(f"`every=` needs dates, but {locate(cells[0])} holds the period number {numbers[0]}.")
        return Periods(numbers, "period")
    notes: tuple[str, ...] = ()
    if not every and numbers[0] in _YEAR_AND_PART and max(number % 100 for number in numbers) <= 12:
        notes = (
            f"The periods {min(numbers)} to {max(numbers)} were taken for months. If they are weeks, give --every week.",
        )
    return _of_dates(dates, every, numbers[0] not in _YEAR_AND_PART, "ymd", notes)


def _whole_number(cell: Any, locate: Callable[[Any], str]) -> int:
    if (number := month_named(cell)) or (
        found := re.fullmatch(r"[^\W\d_]*[ ._-]*(\d{1,4})(?:\.0+)?[^\W\d_]*", as_name(cell))
    ):
        return number or int(found[1] if found else 0)
    raise InputError(f"{locate(cell)}: '{as_name(cell)}' is not a year, or a number within one.")


def periods_of_parts(
    parts: Sequence[tuple[Any, ...]],
    headers: Sequence[str],
    order: str | None,
    every: str | None,
    locate: Callable[[Any], str],
) -> Periods:
    """From several columns: a year with its week, month or quarter; a year, month and day; or a date and a time."""
    dated = next(
        (k for k in range(len(headers)) if all(_is_a_day(part[k]) and date_readings(part[k]) for part in parts)), None
    )
    if dated is not None:
        return periods_of([part[dated] for part in parts], order, every, locate)
    columns = [[_whole_number(part[k], locate) for part in parts] for k in range(len(headers))]
    place = next((k for k, numbers in enumerate(columns) if all(number in YEARS for number in numbers)), 0)
    years, others = (
        [_year(number) for number in columns.pop(place)],
        [name for k, name in enumerate(headers) if k != place],
    )
    spelt = as_name(parts[0][1 - min(place, 1)]).lower()
    if len(columns) == 2:
        months, days = columns if max(columns[0]) <= 12 and "day" not in others[0] else columns[::-1]
        return periods_of([f"{y}-{m}-{d}" for y, m, d in zip(years, months, days, strict=True)], order, every, locate)
    if len(columns) != 1:
        raise InputError("`period=` joins a year with its week, month or quarter, or with its month and day.")
    if re.search("quarter|qtr|^q$|분기", others[0]) or spelt.startswith("q"):
        return periods_of(
            [f"{year}-Q{part}" for year, part in zip(years, columns[0], strict=True)], order, every, locate
        )
    weekly = re.search("week|wk|^k?w$|woche|semaine|semana|주", others[0]) or every == "week" or max(columns[0]) > 13
    if not weekly and max(columns[0]) <= 12:
        return periods_of(
            [f"{year}-{part:02}" for year, part in zip(years, columns[0], strict=True)], order, every, locate
        )
    if every not in (None, "week"):
        raise InputError(f"`every='{every}'` does not fit a history by the week.")
    # Retail calendars differ from the ISO one, so a year has 53 weeks only where the history shows it.
    zero, count = {}, 0
    for year in range(min(years), max(years) + 1):
        weeks = [week for each, week in zip(years, columns[0], strict=True) if each == year]
        count += 0 in weeks
        zero[year], count = count, count + max([52 if weekly else 13, *weeks])
    return Periods(
        [zero[year] + week for year, week in zip(years, columns[0], strict=True)],
        "week" if weekly else "period",
        week_zero=zero,
    )
