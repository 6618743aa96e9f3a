"""Periods as people write them, as consecutive whole numbers."""

import calendar
import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lotwise.files.values.dates import (
    COUNTED,
    MONTH_NAMES,
    YEAR_AND_PART,
    YEARS,
    date_readings,
    dates_of,
    full_year,
    month_named,
    numbers_as_dates,
    without_clock,
)
from lotwise.files.values.names import as_name
from lotwise.files.values.time_units import UNITS
from lotwise.formulations.errors import InputError

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


def _natural_unit(dates: list[dt.date]) -> str:
    distinct = sorted(set(dates))
    months = {12 * date.year + date.month for date in distinct}
    ends = all(date.day == calendar.monthrange(date.year, date.month)[1] for date in distinct)
    if len(months) == len(distinct) > 1 and (ends or len({date.day for date in distinct}) == 1):
        step = math.gcd(*(month - min(months) for month in months))
        if step % 12 == 0:
            return "year"
        return "quarter" if step % 3 == 0 else "month"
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
    dates: Sequence[dt.date] = ()  # of each cell, where they are dates
    own_unit: str = ""  # of the cells, where they are added up into longer periods

    def first_day(self, number: int) -> dt.date:
        if self.unit in _MONTHS_IN:
            year, month = divmod(number * _MONTHS_IN[self.unit], 12)
            return dt.date(year, month + 1, 1)
        return dt.date.fromordinal(number * (7 if self.unit == "week" else 1) + 1)

    def number_at(self, date: dt.date) -> int:
        return _index(date, self.unit)

    def _wholly_within(self, date: dt.date, last: bool) -> int:
        """The date's period, or the one further in if some of its cells lie beyond the date."""
        number, own = _index(date, self.unit), self.own_unit
        if not own:
            return number
        cells = (_index(day, own) for day, period in zip(self.dates, self.numbers, strict=True) if period == number)
        if last:
            return number - any(cell > _index(date, own) for cell in cells)
        return number + any(cell < _index(date, own) for cell in cells)

    def number_of(self, given: object, option: str, last: bool, whole: bool = True) -> int:
        """The period that an option names. Of a year or a month, it is the first or the `last`.

        With `whole`, a date within a week or a month does not let in that period's days on the far side of it.
        """
        text = as_name(given)
        numbers = [int(group) for group in re.findall(r"[0-9]+", text)]
        if len(numbers) == 1 and numbers[0] in YEAR_AND_PART and self.unit != "period":
            numbers = list(divmod(numbers[0], 100))
            text = f"{numbers[0]}-{'W' if self.unit == 'week' else ''}{numbers[1]}"
        if self.first_month and (month := month_named(text)):
            return (month - self.first_month) % 12
        if self.week_zero and numbers and numbers[0] in YEARS and len(numbers) < 3:
            year = min(max(numbers[0], min(self.week_zero)), max(self.week_zero))
            end_of_the_year = 52 if last else 1
            week = numbers[1] if numbers[1:] else end_of_the_year
            return self.week_zero[year] + 53 * (numbers[0] - year) + week
        if self.unit == "period" and (counted := COUNTED.fullmatch(text.lower())):
            return int(counted[1])
        if self.order and (date := _date_in(given if isinstance(given, dt.date) else text, numbers, self.order, last)):
            return self._wholly_within(date, last) if whole else self.number_at(date)
        if self.order:
            example = "a date, such as 2025-03-31"
        elif self.week_zero:
            example = "a year and week, such as 2025,14"
        else:
            example = "one of the history's periods"
        raise InputError(f"`{option}=` must be {example}, not '{text}'.")

    def label(self, number: int) -> str:
        if self.week_zero:
            year = max((year for year, zero in self.week_zero.items() if zero < number), default=min(self.week_zero))
            return f"{year}-W{number - self.week_zero[year]:02}"
        if self.first_month:
            return MONTH_NAMES[(number + self.first_month - 1) % 12].capitalize()
        if not self.order:
            return str(number)
        return self.first_day(number).isoformat()[: 7 if self.unit in _MONTHS_IN else 10]


def _date_in(given: object, numbers: list[int], order: str, last: bool) -> dt.date | None:
    if len(numbers) == 1 and numbers[0] in YEARS and as_name(given).isdigit():
        return dt.date(numbers[0], 12, 31) if last else dt.date(numbers[0], 1, 1)
    readings, as_number = date_readings(given), numbers_as_dates(numbers[:1] or [0])
    date = readings.get(order) or next(iter(readings.values() or as_number or ()), None)
    return last_day_of(given, date) if date and last else date


def last_day_of(given: object, date: dt.date) -> dt.date:
    """Of the day, week, month or quarter that a cell names, and that begins on this date."""
    if _is_a_day(given):
        return date
    if re.search(r"w", as_name(given).lower()):
        return date + dt.timedelta(6)
    month = date.month + (2 if "q" in as_name(given).lower() else 0)
    return date.replace(month=month, day=calendar.monthrange(date.year, month)[1])


def _is_a_day(cell: object) -> bool:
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
        if not dt.MINYEAR < end.year < dt.MAXYEAR:  # a placeholder, beyond which there are no dates
            continue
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
    partial, by_day = _partial(dates, own, unit), by_day and own not in _MONTHS_IN
    return Periods(numbers, unit, partial, by_day, order, notes=notes, dates=dates, own_unit=own * (own != unit))


def _of_months(months: list[int]) -> Periods:
    """A year may start in any month, which the order of the names then shows."""
    numbers = [(month - months[0]) % 12 for month in months]
    first = months[0] if numbers == sorted(numbers) else 1
    return Periods([(month - first) % 12 for month in months], "month", first_month=first)


def periods_of(
    cells: Sequence[object], order: str | None, every: str | None, locate: Callable[[object], str]
) -> Periods:
    """`every` adds dates up into longer periods than the history's own."""
    if all(month_named(cell) for cell in cells) and every in (None, "month"):
        return _of_months([month_named(cell) or 0 for cell in cells])
    counted = [None if isinstance(cell, dt.date) else COUNTED.fullmatch(as_name(cell).lower()) for cell in cells]
    if not all(counted):
        if sum(map(bool, counted)) > len(cells) / 2:
            odd = next(cell for cell, match in zip(cells, counted, strict=True) if not match)
            raise InputError(f"{locate(odd)}: '{as_name(odd)}' is not a period number, as the others are.")
        days, order = dates_of(cells, order, locate)
        return _of_dates(days, every, _is_a_day(cells[0]), order)
    numbers = [int(match[1]) for match in counted if match]
    if (dates := numbers_as_dates(numbers, every == "week")) is None:
        if every:
            raise InputError(f"`every=` needs dates, but {locate(cells[0])} holds the period number {numbers[0]}.")
        return Periods(numbers, "period")
    notes: tuple[str, ...] = ()
    if not every and numbers[0] in YEAR_AND_PART and max(number % 100 for number in numbers) <= 12:
        notes = (
            f"The periods {min(numbers)} to {max(numbers)} were taken for months. If they are weeks, give "
            "--every week.",
        )
    return _of_dates(dates, every, numbers[0] not in YEAR_AND_PART, "ymd", notes)


def _whole_number(cell: object, locate: Callable[[object], str]) -> int:
    if (number := month_named(cell)) or (
        found := re.fullmatch(r"[^\W\d_]*[ ._-]*(\d{1,4})(?:\.0+)?[^\W\d_]*", as_name(cell))
    ):
        return number or int(found[1] if found else 0)
    raise InputError(f"{locate(cell)}: '{as_name(cell)}' is not a year, or a number within one.")


def periods_of_parts(
    parts: Sequence[tuple[object, ...]],
    headers: Sequence[str],
    order: str | None,
    every: str | None,
    locate: Callable[[object], str],
) -> Periods:
    """From several columns: a year with its week, month or quarter; a year, month and day; or a date and a time."""
    dated = next(
        (k for k in range(len(headers)) if all(_is_a_day(part[k]) and date_readings(part[k]) for part in parts)), None
    )
    if dated is not None:
        return periods_of([part[dated] for part in parts], order, every, locate)
    columns = [[_whole_number(part[k], locate) for part in parts] for k in range(len(headers))]
    place = next((k for k, numbers in enumerate(columns) if all(number in YEARS for number in numbers)), 0)
    years = [full_year(number) for number in columns.pop(place)]
    others = [name for k, name in enumerate(headers) if k != place]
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


def can_add_up(periods: Periods, unit: str) -> bool:
    """Whether each of these periods lies within one of that longer unit."""
    return bool(periods.dates) and periods.unit != "week" and UNITS.index(periods.unit) < UNITS.index(unit)


def added_up(periods: Periods, unit: str) -> Periods:
    return _of_dates(list(periods.dates), unit, periods.by_day, periods.order or "ymd")
