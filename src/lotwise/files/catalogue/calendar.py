"""Where today lies among the history's periods, and how long it is until a date."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from lotwise.files.history.sales import History
from lotwise.files.values.dates import date_readings
from lotwise.files.values.names import as_name
from lotwise.files.values.periods import Periods
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError


@dataclass(frozen=True)
class Today:
    """Today lies in the period with this `number`, of which the share `gone` has passed."""

    number: int
    gone: float
    date: dt.date | None
    label: str

    @property
    def ordinal(self) -> float:
        return np.nan if self.date is None else self.date.toordinal()

    def until(self, ordinals: np.ndarray, unit: str, what: str) -> np.ndarray:
        """In time units from now."""
        if self.date is None and not np.isnan(ordinals).all():
            raise InputError(f"{what} has dates, and the history has none. Give today's with `today=`.")
        return (ordinals - self.ordinal) / DAYS_IN[unit]


def start_of(periods: Periods, number: int) -> Today:
    if not periods.dates:
        return Today(number, 0.0, None, f"{periods.unit} {periods.label(number)}")
    date = periods.first_day(number)
    if periods.unit == "week" and not periods.own_unit and (weekday := periods.dates[0].weekday()) > 0:
        date += dt.timedelta(weekday)  # these weeks are dated by another day than Monday
    return Today(number, 0.0, date, date.isoformat())


def today_of(history: History, given: object) -> Today:
    periods, following = history.periods, int(history.lines["period"].max()) + 1
    if given is None:
        return start_of(periods, following)
    readings = date_readings(given)
    date = readings.get(periods.order or "ymd") or next(iter(readings.values()), None)
    if date is None and periods.dates:
        raise InputError(f"`today=` must be a date, such as 2026-03-30, not '{as_name(given)}'.")
    if date is None:
        today = start_of(periods, periods.number_of(given, "today", last=False))
    elif periods.dates:
        number = periods.number_at(date)
        number -= date.toordinal() < start_of(periods, number).ordinal
        start, end = (start_of(periods, number + more).ordinal for more in (0, 1))
        today = Today(number, (date.toordinal() - start) / (end - start), date, date.isoformat())
    else:
        today = Today(following, 0.0, date, date.isoformat())
    if today.number <= history.lines["period"].min():
        raise InputError(f"`today=` is {today.label}, and the history has no whole period before that.")
    return today
