"""Where today lies among the history's periods, and how long it is until a date."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from lotwise.files.values.dates import date_readings
from lotwise.files.values.durations import number_and_unit
from lotwise.files.values.names import as_name
from lotwise.files.values.periods import Periods
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, as_flags
from lotwise.tables.history.sales import History
from lotwise.tables.history.stray_dates import trading_weekdays
from lotwise.tables.problem.target_options import number_given
from lotwise.tables.reader.reading import Check

STALE_AFTER = 14  # days; an export that is older has missed two Mondays
_MOST_DAYS_SINCE = 10 * 365.25  # from the last sale to today
_LONGEST_HORIZON = 3  # years
_LAST_YEAR = 9000  # dates end with 9999, and a plan looks some years ahead


@dataclass(frozen=True)
class Today:
    """Today lies in the period with this `number`, of which the share `gone` has passed."""

    number: int
    gone: float
    date: dt.date | None
    label: str

    @property
    def position(self) -> float:
        """In periods, as the history numbers them."""
        return self.number + self.gone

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


def on_date(date: dt.date, periods: Periods) -> Today:
    number = periods.number_at(date)
    number -= date.toordinal() < start_of(periods, number).ordinal
    start, end = (start_of(periods, number + more).ordinal for more in (0, 1))
    return Today(number, (date.toordinal() - start) / (end - start), date, date.isoformat())


def _after_the_last_sale(history: History) -> Today:
    """Totals end with their period. Dated lines end on a day, and today is the next on which anything usually sells."""
    periods, lines = history.periods, history.lines
    if not periods.dates or (periods.own_unit or periods.unit) != "day":
        return start_of(periods, int(lines["period"].max()) + 1)
    days = np.array([date.toordinal() for date in dict.fromkeys(periods.dates)])
    sign = -1 if history.layout.sales_sign == "negative" else 1
    cells = lines["cell"][~(sign * lines["quantity"] < 0)].unique()  # a return is no sale
    days = np.sort(days[cells if len(cells) else lines["cell"].unique()])
    is_open, day = trading_weekdays(days), int(days[-1]) + 1
    if 1 < is_open.sum() < 5:  # so few lines a week show no closing day but the weekend's
        is_open[:5] = True
    while not is_open[(day - 1) % 7]:
        day += 1
    return on_date(dt.date.fromordinal(day), periods)


def _as_given(history: History, given: object) -> Today:
    periods, following = history.periods, int(history.lines["period"].max()) + 1
    readings = date_readings(given)
    date = readings.get(periods.order or "ymd") or next(iter(readings.values()), None)
    if date is None and periods.dates:
        raise InputError(f"`today=` must be a date, such as 2026-03-30, not '{as_name(given)}'.")
    if date is None:
        return start_of(periods, periods.number_of(given, "today", last=False))
    if date.year >= _LAST_YEAR:
        raise InputError(f"`today=` is {date}. Is the year mistyped?")
    return on_date(date, periods) if periods.dates else Today(following, 0.0, date, date.isoformat())


def today_of(history: History, given: object, unit_of_periods: str) -> Today:
    export, periods = history.export, history.periods
    if periods.dates and (latest := max(periods.dates)).year >= _LAST_YEAR:
        raise InputError(f"{export.source}: it has the date {latest}. Correct it, or end the history with `until=`.")
    usual = _after_the_last_sale(history)
    today = usual if given is None else _as_given(history, given)
    if today.number <= history.lines["period"].min():
        named = "Today" if given is None else "`today=`"
        raise InputError(f"{named} is {today.label}, and the history has no whole period before that.")
    periods_since = today.number + today.gone - usual.number - usual.gone
    days_since = periods_since * DAYS_IN[unit_of_periods]
    if days_since > _MOST_DAYS_SINCE:
        raise InputError(
            f"`today=` is {today.label}, {days_since / 365.25:,.0f} years after the history ends. Is the year mistyped?"
        )
    if periods_since > 1.5 and days_since > STALE_AFTER:
        reason = (
            f"The sales end {days_since:,.0f} days before today, {today.label}. Export them again, or check `today=`."
        )
        export.reading.checks.append(Check(as_flags(reason), file=export.source))
    return today


def horizon_of(given: object, unit: str) -> float:
    """In that unit, which is also that of a bare number."""
    figure, own = number_and_unit(given)
    try:
        days = number_given("horizon", figure) * DAYS_IN[own or unit]
    except InputError:
        raise InputError(f"`horizon=` must be a time, such as '26 weeks' or '6 months', not '{given}'.") from None
    if not 0 < days <= _LONGEST_HORIZON * DAYS_IN["year"]:
        raise InputError(f"`horizon=` must be above 0 and at most {_LONGEST_HORIZON} years, not '{given}'.")
    return days / DAYS_IN[unit]
