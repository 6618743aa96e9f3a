"""Read a forecast for the periods from now on."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.values.names import as_name, column_name, respelt, with_known_names
from lotwise.files.values.periods import periods_of
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import labels
from lotwise.tables.history.cutoffs import CUTOFF
from lotwise.tables.history.layout import found_layout
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.period_columns import period_codes
from lotwise.tables.history.sales import History, history_of
from lotwise.tables.reader.cells import column_for, find_column
from lotwise.tables.reader.chain import open_cells, settle
from lotwise.tables.reader.columns import recognise
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import FORECAST
from lotwise.tables.reader.reading import Reading

_A_FORECAST = re.compile(r"forecast|fcst|yhat|predict|expected|demand|qty|quantity|units|sales|^mean$")
_NO_FORECAST = re.compile(r"price|cost|revenue|value|amount|promo|^index$|(^|_)(lo|hi|lower|upper|sd|std|error)(_|$)")
_NO_NAME = ("site", "0", "1")  # of the one series of a file that does not say whose it is
_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
_MOST_PERIODS = 10_000


def _keep_latest(export: Export) -> None:
    """Of forecasts that were made at several cutoffs, the latest are those for now."""
    codes, cells = period_codes(export.table, CUTOFF)
    numbers = np.array(periods_of(cells, None, None, lambda _: f"{export.source}, column '{CUTOFF}'").numbers)
    if len(set(numbers)) > 1:
        export.note(f"took the forecasts of the latest cutoff, {as_name(cells[numbers.argmax()])}.")
    export.keep(numbers[codes] == numbers.max())


def _model_column(table: Table, spare: list[str], asked: str | None) -> str:
    if asked is not None:
        return column_for(table, asked, "forecast_column")
    if "forecast" in spare:
        return "forecast"
    # statsforecast and its like name the column after the model.
    by_a_library = "ds" in table.frame or CUTOFF in table.frame
    likely = [name for name in spare if (by_a_library or _A_FORECAST.search(name)) and not _NO_FORECAST.search(name)]
    headers = [as_name(table.headers[name]) for name in likely or spare]
    if len(likely) > 1:
        raise InputError(
            f"{table.source}: {some(headers)} could each be the forecast. Pick one, as with "
            f"`forecast_column='{headers[0]}'`."
        )
    if not likely:
        raise InputError(
            f"{table.source}: no column is plainly a forecast of units. Head it 'forecast', or name it with "
            f"`forecast_column=`. Found: {some(map(as_name, table.headers.values()), 12)}."
        )
    return likely[0]


def _opened(source: object, reading: Reading, asked: str | None, like: HistoryOptions) -> Export:
    """The columns go by their usual names, or by those of a history that it is `like`."""
    export = open_cells(FORECAST, source, reading, ["forecast", column_name(asked)])
    for role, given in (("name", like.site), ("item", like.item), ("period", like.period)):
        if given and (column := find_column(export.table, given)):
            export.take(role, column)
    recognise(export)
    if CUTOFF in export.table.frame:
        _keep_latest(export)
    if "period" in export and "year" in export.spare:
        export.take("period", "year", export.columns["period"])
    if "period" in export:
        export.take(
            "sold", _model_column(export.table, [name for name in export.spare if name not in ("y", CUTOFF)], asked)
        )
    return export


def _counted_on(numbers: np.ndarray, header: str, unit: str | None) -> np.ndarray:
    """Weeks 52, 1 and 2 run on across the year's end, and so do months."""
    distinct = np.unique(numbers)
    kind = next((name for name in _IN_A_YEAR if name in header), unit)
    if (
        kind not in _IN_A_YEAR
        or len(distinct) < 2
        or distinct[0] < 1
        or distinct[-1] > _IN_A_YEAR[kind] + (kind == "week")
    ):
        return numbers
    year, gaps = max(_IN_A_YEAR[kind], distinct[-1]), np.diff(distinct)
    if gaps.max() > distinct[0] + year - distinct[-1]:
        first = distinct[gaps.argmax() + 1]
    else:  # a whole year starts where the file does
        first = numbers[0] if len(distinct) == year else distinct[0]
    return (numbers - first) % year


def _spans(
    history: History, unit: str | None, today: dt.date | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """When each line's period starts and ends, in the problem's time units from now."""
    periods = history.periods
    numbers = history.lines["period"].to_numpy()
    source = history.table.source
    header, own = history.layout.period or "", history.periods.unit
    if own == "period":
        numbers = _counted_on(numbers, header, unit)
        own = header if header in DAYS_IN else unit or own
    elif periods.dates and len(set(periods.dates)) == 1 and own == "day":
        own = unit or own  # one date does not show how long its period is
    if unit is None and own != "period":
        notes.append(f"{source} is by the {own}. The problem has no time_unit, so that is taken to be its own.")
    if unit is None or (own == unit and not (today and periods.dates)):
        return (start := 1.0 * (numbers - numbers.min())), start + 1
    if own != unit:
        notes.append(f"{source} is by the {own}, and was converted to the problem's time_unit, the {unit}.")
    if not periods.dates or own != periods.unit:
        start = (numbers - numbers.min()) * DAYS_IN[own] / DAYS_IN[unit]
        return start, start + DAYS_IN[own] / DAYS_IN[unit]
    distinct, codes = np.unique(numbers, return_inverse=True)
    start, end = (np.array([periods.first_day(int(k) + more).toordinal() for k in distinct]) for more in (0, 1))
    now = today.toordinal() if today else start[0]
    return (start[codes] - now) / DAYS_IN[unit], (end[codes] - now) / DAYS_IN[unit]


def _keyed_as_the_problem(series: pd.DataFrame, rows: pd.DataFrame, has_items: bool) -> pd.DataFrame:
    if "item" not in rows:
        unnamed = len(rows) == len(series) == 1 and series["name"].iat[0] in _NO_NAME
        return rows[["name"]].reset_index(drop=True) if unnamed else series[["name"]]
    if has_items or rows["item"].nunique() == 1:
        series = series if has_items else series.assign(item=rows["item"].iat[0])
        if set(series["name"]) == {"site"} and not rows["item"].duplicated().any():
            return series.assign(name=series["item"].map(rows.set_index("item")["name"]).fillna("site"))
        return series
    parts = series["name"].str.partition("/")  # one identifier, as in "juice/North"
    if (parts[2] == "").all() and not rows["item"].duplicated().any():
        return _keyed_as_the_problem(pd.DataFrame({"item": parts[0], "name": "site"}), rows, True)
    return pd.DataFrame({"item": parts[0], "name": parts[2].where(parts[2] != "", parts[0])})


@dataclass(frozen=True)
class ForecastByPeriod:
    """As [period from now, row]: the `units` that are forecast, and the share of the period that is `covered`."""

    units: np.ndarray
    covered: np.ndarray

    def surprises(self, usual: np.ndarray) -> np.ndarray:
        return self.units - self.covered * usual


def _by_period(lines: pd.DataFrame, count: int) -> ForecastByPeriod:
    """Each line's units are spread evenly from its start to its end."""
    start, end, row = (lines[name].to_numpy() for name in ("start", "end", "node"))
    length = int(min(np.ceil(end.max() - 1e-9), _MOST_PERIODS))
    units, covered = np.zeros((2, max(length, 1), count))
    rate = lines["quantity"].to_numpy().clip(0) / (end - start)
    period = np.floor(start + 1e-9).clip(0).astype(int)
    while (inside := (period < end - 1e-9) & (period < length)).any():
        overlap = (np.minimum(end, period + 1) - np.maximum(start, period))[inside]
        np.add.at(units, (period[inside], row[inside]), rate[inside] * overlap)
        np.add.at(covered, (period[inside], row[inside]), overlap)
        period = period + 1
    return ForecastByPeriod(units, covered)


def forecast_lines(
    source: object,
    rows: pd.DataFrame,
    unit: str | None,
    reading: Reading,
    column: str | None = None,
    like: HistoryOptions | None = None,
    today: dt.date | None = None,
    others: tuple[Collection[str], Collection[str]] = ((), ()),
) -> tuple[pd.DataFrame, History]:
    """Each figure with its `node` among the `rows`, and its `start` and `end` from `today` or its first period.

    A figure for one of the `others`, which are items and sites, stays too, with the node −1.
    """
    like, reader = like or HistoryOptions(), reading.reader
    settle([export := _opened(source, reading, column, like)], set(rows["name"]))
    reading.raise_questions()
    layout = found_layout(export, HistoryOptions(dates=like.dates))
    history, table = history_of(export, layout), export.table
    series = _keyed_as_the_problem(history.series, rows, layout.item is not None)
    series = with_known_names(series, [rows], table.source, reader.notes)
    is_other = np.zeros(len(series), bool)
    if others[0]:
        only = next(iter(others[1])) if len(others[1]) == 1 else "site"
        series = series.assign(
            item=respelt(series["item"], others[0], table.source, []), name=series["name"].replace("site", only)
        )
        is_other = (series["item"].isin(others[0]) & series["name"].isin(others[1])).to_numpy()
    node = pd.MultiIndex.from_frame(rows[list(series)]).get_indexer(pd.MultiIndex.from_frame(series))
    start, end = _spans(history, unit, today, reader.notes)
    lines = history.lines.assign(node=node[history.lines["series"]], start=start, end=end).dropna(subset="quantity")
    hint = " A new item needs a row in the items or in the stock." if others[0] else ""
    if not len(lines := lines[(lines["node"] >= 0) | is_other[lines["series"]]]):
        raise InputError(f"{table.source}: it forecasts no site of the problem. It has {some(labels(series))}.{hint}")
    if (unknown := (node < 0) & ~is_other).any():
        reader.notes.append(f"{table.source}: left out {some(labels(series[unknown]))}, which no site sells.{hint}")
    if len(
        twice := lines[lines.assign(new=lines["series"] * (lines["node"] < 0)).duplicated(["node", "new", "period"])]
    ):
        raise InputError(f"{table.source}, row {twice['row'].iat[0]}: this site and period are forecast twice.")
    return lines, replace(history, series=series)


def read_forecast(
    source: object, rows: pd.DataFrame, unit: str | None, reading: Reading, column: str | None = None
) -> ForecastByPeriod:
    """For the `rows` of name and item that have customers. Its first period starts now."""
    lines, history = forecast_lines(source, rows, unit, reading, column)
    table, reader = history.table, reading.reader
    forecast = _by_period(lines, len(rows))
    if len(lacking := rows[~forecast.covered.any(axis=0)]):
        reader.notes.append(f"{table.source} has no forecast for {some(labels(lacking))}, so their mean demand stands.")
    followed = np.cumsum(forecast.covered[::-1], axis=0)[::-1] > forecast.covered + 1e-9
    if len(gappy := rows[(followed & (forecast.covered < 1 - 1e-6)).any(axis=0)]):
        reader.notes.append(f"{table.source} skips periods for {some(labels(gappy))}. Mean demand stands in for those.")
    return forecast
