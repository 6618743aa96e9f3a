"""Read a sales history, long or wide, as one line for each figure."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import TOTALS, Table
from lotwise.files.formats.text import Reader
from lotwise.files.history.columns import column_for, numbers_in, table_of
from lotwise.files.history.cutoffs import CUTOFF, Forecasts, first_usable
from lotwise.files.history.filters import filtered
from lotwise.files.history.guessing import holds_years, unsaid
from lotwise.files.history.measures import in_stock_units
from lotwise.files.history.options import HistoryOptions
from lotwise.files.history.period_columns import (
    period_columns,
    periods_in,
    total_rows,
    with_unused_year,
)
from lotwise.files.values.dates import is_period
from lotwise.files.values.names import as_name, column_name, folded
from lotwise.files.values.periods import Periods, added_up, can_add_up, periods_of
from lotwise.formulations.errors import InputError, some

_NEARLY_ALWAYS = 0.9
_LONG_AGO = 10**6  # periods; a forecast with no cutoff is taken to have been known all along


@dataclass
class History:
    """`lines` has series, period, cell, quantity and row, and perhaps forecast. `series` has their names."""

    lines: pd.DataFrame
    series: pd.DataFrame
    periods: Periods
    table: Table
    layout: HistoryOptions
    carried: dict[str, str] = field(default_factory=dict)  # the table's column for each option's
    # For a series and period, the `share` of it that was not observed, such as days that were out of stock.
    unobserved: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["series", "period", "share"]))
    forecasts: Forecasts | None = None

    def shares(self, lines: pd.DataFrame) -> np.ndarray:
        """How much of its period each line's cell is, as one day of a week."""
        numbers = np.array(self.periods.numbers)
        if not self.periods.own_unit:
            return np.ones(len(lines))
        cells = pd.Series(self.periods.dates).groupby(numbers).nunique()
        return 1 / cells.reindex(lines["period"]).to_numpy()

    def shares_missed(self, lines: pd.DataFrame) -> np.ndarray:
        """The same for cells that were not observed. A weekday that never is, such as Sunday, is no part of a week."""
        if self.periods.own_unit != "day" or not len(lines):
            return self.shares(lines)
        weekdays = np.array([date.weekday() for date in dict.fromkeys(self.periods.dates)])
        series = lines["series"].to_numpy()
        weekday = weekdays[lines["cell"]]
        usual = np.bincount(weekdays, minlength=7)
        missed = np.bincount(7 * series + weekday, minlength=7 * len(self.series)).reshape(-1, 7)
        never = (missed >= _NEARLY_ALWAYS * usual) & (usual > 2)
        never[never.sum(axis=1) == (usual > 2).sum()] = False
        open_share = 1 - (never @ usual)[series] / len(weekdays)
        return self.shares(lines) * ~never[series, weekday] / open_share

    def leaving_out(self, lines: pd.DataFrame) -> "History":
        """The history with the cells of these lines marked as not observed."""
        lines = lines.drop_duplicates(["series", "cell"])
        marked = lines[["series", "period"]].assign(share=self.shares_missed(lines))
        marked = pd.concat([self.unobserved, marked]) if len(self.unobserved) else marked
        return replace(self, unobserved=marked.groupby(["series", "period"], as_index=False).sum())

    def within(self, first: float, last: float) -> "History":
        period = self.lines["period"].to_numpy()
        inside = (period >= first) & (period <= last)
        return self if inside.all() else replace(self, lines=self.lines[inside])


def _value_columns(table: Table, layout: HistoryOptions, taken: list[str], reader: Reader) -> list[str]:
    if layout.is_long:
        return [] if layout.quantity is None else [column_for(table, layout.quantity, "quantity")]
    others = [name for name in table.frame if name not in taken]
    by_site = layout.period is not None
    kept = [
        name
        for name in others
        if (name not in TOTALS and not holds_years(table, name) if by_site else is_period(table.headers[name]))
    ]
    if not kept:
        raise InputError(
            f"{table.source}: no other column is headed by a {'site' if by_site else 'period'}. "
            "For a long table, give `site=`, `period=` and `quantity=`."
        )
    if left := [as_name(table.headers[name]) for name in others if name not in kept]:
        reader.notes.append(
            f"{table.source}: left out the columns {some(left)}, which are not {'sites' if by_site else 'periods'}."
        )
    return kept


def _one_spelling(
    coded: tuple[np.ndarray, list[Any]], apart: Collection[str], reader: Reader
) -> tuple[np.ndarray, np.ndarray]:
    """Names that differ only in case or spacing become the first of them, unless the problem lists them `apart`."""
    spelling: dict[str, str] = {}
    codes, names = coded[0], [as_name(cell) for cell in coded[1]]
    twice = pd.Series([folded(name) for name in apart], dtype=object).value_counts()
    kept = [
        name if name in apart and twice[folded(name)] > 1 else spelling.setdefault(folded(name), name) for name in names
    ]
    if joined := [f"'{name}' and '{first}'" for name, first in zip(names, kept, strict=True) if name != first]:
        reader.notes.append(
            f"Names that differ only in case or spacing were taken for one: {some(dict.fromkeys(joined))}."
        )
    again, distinct = pd.factorize(np.array(kept, dtype=object))
    return again[codes], distinct


def _check_roles(table: Table, layout: HistoryOptions, named: list[str]) -> None:
    if layout.site is None and layout.period is None and layout.item is None and layout.quantity is None:
        raise unsaid(table)
    wide = (layout.period is None) != (layout.site is None) or (layout.period is None and layout.item is not None)
    if len(set(named)) < len(named) or not (layout.period is not None if layout.is_long else wide):
        raise InputError(
            "Name different columns with `site=`, `period=` and `quantity=` (or `count=True`) for a long table; with "
            "`site=` alone if each period has a column; or with `period=` alone if each site has one."
        )
    if layout.forecast is not None and not layout.is_long:
        raise InputError("`forecast=` needs a long table, with a row for each site and period.")


def _in_unit(periods: Periods, unit: str | None, source: str, reader: Reader) -> Periods:
    """Days are added up into the weeks that a problem counts in, and so on."""
    if unit is None or not can_add_up(periods, unit):
        return periods
    reader.notes.append(f"{source} is by the {periods.unit}, and was added up by the {unit}, the problem's time_unit.")
    return added_up(periods, unit)


def _with_forecasts(history: History, notes: list[str]) -> History:
    """Where forecasts have cutoffs, a sale comes again under each. It counts once, beside its earliest forecast."""
    lines, source = history.lines, history.table.source
    if "usable_from" in lines:
        lines = lines.sort_values("usable_from", kind="stable")
        if (
            "forecast" in lines
            and (late := lines["usable_from"] > lines["period"] + bool(history.periods.own_unit)).any()
        ):
            notes.append(f"{source}: left out {late.sum():,} forecasts whose cutoff is not before their own date.")
            lines = lines.assign(forecast=lines["forecast"].mask(late))
        earliest = lines.groupby(["series", "cell"])["usable_from"].transform("min")
        history = replace(history, lines=lines[lines["usable_from"] == earliest].sort_index())
    if "forecast" not in lines:
        return history
    lines = lines.dropna(subset="forecast")
    lines = lines if "usable_from" in lines else lines.assign(usable_from=lines["period"].min() - _LONG_AGO)
    lines = lines.groupby(["series", "period", "cell", "usable_from"], as_index=False)["forecast"].sum()
    return replace(history, forecasts=Forecasts(lines.assign(share=history.shares(lines))))


def _without_turned_down(history: History, turned_down: np.ndarray) -> History:
    """In a table with one row a day, a row that says "out of stock" is a day not observed. Elsewhere it is no sale."""
    lines = history.lines
    history = replace(history, lines=lines[~turned_down])
    if lines.duplicated(["series", "cell"]).any() or (lines["quantity"][turned_down] < 0).any():
        return history
    return history if history.layout.missing == "zero" else history.leaving_out(lines[turned_down])


def _in_window(history: History) -> History:
    layout, periods = history.layout, history.periods
    first = -np.inf if layout.since is None else periods.number_of(layout.since, "since", last=False)
    last = np.inf if layout.until is None else periods.number_of(layout.until, "until", last=True)
    if not len((history := history.within(first, last)).lines):
        ends = " to ".join(periods.label(end(periods.numbers)) for end in (min, max))
        raise InputError(
            f"{history.table.source}: no row lies between `since=` and `until=`. The history runs from {ends}."
        )
    return history


def history_table(source: object, layout: HistoryOptions, reader: Reader) -> Table:
    numeric = [column_name(name) for name in (layout.quantity, layout.forecast) if name is not None]
    given = [layout.site, layout.item, *(layout.period or "").split(","), *layout.filters, *layout.carried]
    return table_of(source, [*numeric, *(column_name(name) for name in given if name)], numeric, reader)


def read_history(
    source: object, layout: HistoryOptions, reader: Reader, apart: Collection[str] = (), unit: str | None = None
) -> History:
    """Every line within the window. `apart` has the names that a problem lists, and `unit` is its time_unit."""
    table = source if isinstance(source, Table) else history_table(source, layout, reader)
    roles = {
        role: column_for(table, name, role)
        for role in ("site", "item", "quantity", "forecast")
        if (name := getattr(layout, role)) is not None
    }
    by_period = period_columns(table, layout)
    carried = {name: column_for(table, name, "carry") for name in layout.carried}
    _check_roles(table, layout, [*roles.values(), *by_period])
    table, turned_down = filtered(table, layout)
    by_period = with_unused_year(table, by_period, [*roles.values(), *by_period], reader)
    taken = [
        *roles.values(),
        *by_period,
        *carried.values(),
        *(column_for(table, name, "where") for name in layout.filters),
    ]
    columns = _value_columns(table, layout, taken, reader)
    figures = numbers_in(table, columns, reader) if columns else np.ones((1, len(table.frame)))
    if by_period and (totals := total_rows(table, by_period[-1], figures, reader)).any():
        table = replace(table, frame=table.frame[~totals])
        figures = figures[:, ~totals]
        turned_down = turned_down[~totals]

    headers = [table.headers[name] for name in columns]
    down = np.arange(len(figures))[:, None]
    if by_period:
        cells, periods = periods_in(table, by_period, layout)
    else:
        cells = down
        periods = periods_of(headers, layout.dates, layout.every, lambda cell: f"{table.source}, header")
    reader.notes += periods.notes
    periods = _in_unit(periods, None if layout.every else unit, table.source, reader)
    nameless = np.zeros(1, int)
    items, item_names = _one_spelling(
        table.coded(roles["item"]) if "item" in roles else (nameless, [""]), apart, reader
    )
    headed = (down, headers) if by_period and not layout.is_long else (nameless, ["site"])
    sites, site_names = _one_spelling(table.coded(roles["site"]) if "site" in roles else headed, apart, reader)
    codes, pairs = pd.factorize(np.broadcast_to(items * len(site_names) + sites, figures.shape).ravel())
    series = {"item": item_names[pairs // len(site_names)], "name": site_names[pairs % len(site_names)]}

    same_day = pd.factorize(pd.Series(periods.dates or periods.numbers))[0]  # however each cell spells it
    lines = {"quantity": figures, "period": np.array(periods.numbers)[cells], "cell": same_day[cells]}
    lines["row"] = table.frame.index.to_numpy()
    if "forecast" in roles:
        lines["forecast"] = numbers_in(table, [roles["forecast"]], reader)
    if "quantity" in roles:
        factor = in_stock_units(table, roles["quantity"], np.broadcast_to(items, len(table.frame)), taken, reader)
        lines |= {name: lines[name] * factor for name in ("quantity", "forecast") if name in lines}
    if layout.is_long and CUTOFF in table.frame and CUTOFF not in taken:
        lines["usable_from"] = first_usable(table, periods)
    flat = {name: np.broadcast_to(values, figures.shape).ravel() for name, values in lines.items()}
    frame = pd.DataFrame({"series": codes, **flat}, copy=False)
    history = History(frame, pd.DataFrame(series, dtype=object), periods, table, layout, carried)
    if turned_down.any():
        history = _without_turned_down(history, np.broadcast_to(turned_down, figures.shape).ravel())
    if periods.own_unit and layout.missing != "zero" and history.lines["quantity"].hasnans:
        seen = history.lines.groupby(["series", "cell"])["quantity"].transform("count") > 0
        history = history.leaving_out(history.lines[~seen])
    return _in_window(_with_forecasts(history, reader.notes))
