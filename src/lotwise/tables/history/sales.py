"""Read a sales history, long or wide, as one line for each figure."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.values.codes import in_order_met, paired
from lotwise.files.values.names import as_name
from lotwise.files.values.periods import Periods, added_up, can_add_up, periods_of
from lotwise.formulations.errors import InputError, argument, counted
from lotwise.tables.history.cutoffs import CUTOFF, Forecasts, first_usable
from lotwise.tables.history.layout import found_layout, is_whole, open_history
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.overlaps import repeated_by_overlap
from lotwise.tables.history.overruling import Kept, kept_by
from lotwise.tables.history.period_columns import periods_in, total_rows
from lotwise.tables.history.stray_dates import span_of_real_sales
from lotwise.tables.reader.cells import column_for
from lotwise.tables.reader.chain import settle
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import HISTORY
from lotwise.tables.reader.reading import Reading
from lotwise.tables.reader.status_words import Verdict

_FEWEST_WEEKS = 8  # a shorter history by the day is planned by the day
_MOST_STRAYS_LISTED = 3
_NEARLY_ALWAYS = 0.9
_SORTED_FROM = 5_000_000  # lines
_LONG_AGO = 10**6  # periods; a forecast with no cutoff is taken to have been known all along


@dataclass
class History:
    """`lines` has series, period, cell, quantity and row, and perhaps forecast. `series` has their names."""

    lines: pd.DataFrame
    series: pd.DataFrame
    periods: Periods
    export: Export
    layout: HistoryOptions
    carried: dict[str, str] = field(default_factory=dict)  # the table's column for each option's
    # For a series and period, the `share` of it that was not observed, such as days that were out of stock.
    unobserved: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["series", "period", "share"]))
    forecasts: Forecasts | None = None

    @property
    def table(self) -> Table:
        return self.export.table

    @property
    def kept(self) -> Kept:
        return kept_by(self.layout.keep)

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

    def forget_lines(self) -> None:
        """Once they are added up for the last time. They are most of a large plan's memory."""
        self.lines = self.lines.iloc[:0].copy()
        vars(self.export).update(vars(self.export.distinct_rows("item", "name", "unit", "stock_unit")))

    def within(self, first: float, last: float) -> "History":
        period = self.lines["period"].to_numpy()
        inside = (period >= first) & (period <= last)
        return self if inside.all() else replace(self, lines=self.lines[inside])


def _figures(export: Export, layout: HistoryOptions) -> np.ndarray:
    """As [column, row], net of what was taken back."""
    if export.periods:
        return export.figures_in(export.periods)
    figures = export.figures_in(export.all_of("sold")) if "sold" in export else np.ones((1, len(export)))
    if layout.sales_sign == "negative" or not ("taken_back" in export or export.verdicts.any()):
        return figures
    is_net = "sold" in export and any(word in export.columns["sold"].split("_") for word in ("net", "refund"))
    if "taken_back" in export and layout.returns == "net" and not is_net:
        figures -= np.abs(np.nan_to_num(export.figures_in(export.all_of("taken_back")))).sum(axis=0)
    figures = np.where(export.verdicts == Verdict.RETURN, -np.abs(figures), figures)
    return np.where(export.verdicts == Verdict.REFUNDED, np.minimum(figures, 0), figures)


def _stamps(periods: Periods) -> np.ndarray:
    """For each cell, its ordinal date if the cells are days or weeks, and else its period's number."""
    by_date = periods.dates and periods.by_day
    return np.array([date.toordinal() for date in periods.dates] if by_date else periods.numbers, np.int32)


def _stray_rows(
    export: Export, layout: HistoryOptions, stamps: np.ndarray, sold: np.ndarray, periods: Periods
) -> np.ndarray:
    """A mask of them. In a table of totals, a 0 shows that a period has passed as well as a sale does."""
    counts = (sold >= 0) if np.mean(sold == 0) > 0.01 else sold * (-1 if layout.sales_sign == "negative" else 1) > 0
    kept = kept_by(layout.keep)
    if not counts.any() or kept.everything:
        return np.zeros(len(sold), bool)
    are_days = bool(periods.dates and periods.by_day)
    first, last = span_of_real_sales(stamps[counts], are_days)
    if kept.rows:
        believed = stamps[export.table.frame.index.isin(kept.rows)]
        first, last = believed.min(initial=first), believed.max(initial=last)
    # A late return or an empty row is no sale either, but needs no word unless it lies far out.
    margin = 7 if are_days else 1
    strays = ((stamps < first) | (stamps > last)) & (counts | (stamps > last + margin) | (stamps < first - margin))
    strays &= ~np.isnan(sold)

    def label(stamp: int) -> str:
        return dt.date.fromordinal(int(stamp)).isoformat() if are_days else periods.label(int(stamp))

    for count, position in enumerate(np.flatnonzero(strays)[:_MOST_STRAYS_LISTED], 1):
        more = int(strays.sum()) - count if count == _MOST_STRAYS_LISTED else 0
        export.query(
            position,
            f"It is dated {label(stamps[position])}, "
            f"and the other sales run from {label(first)} to {label(last)}. It is "
            f"left out{f', like {more:,} more rows' * bool(more)}. If the date is right, give "
            f"{argument('keep', 'all' if more else f'row={export.table.frame.index[position]}')}.",
        )
    return strays


def _dated_figures(export: Export, layout: HistoryOptions) -> tuple[np.ndarray, np.ndarray, Periods]:
    """The figures, the period cell of each, and the periods, once the rows that are no sales of theirs are left out."""
    reader, figures = export.reading.reader, _figures(export, layout)
    if "period" not in export:
        headers = [export.table.headers[name] for name in export.periods]
        periods = periods_of(headers, layout.dates, layout.every, lambda cell: f"{export.source}, header")
        return figures, np.arange(len(figures))[:, None], periods
    columns = export.all_of("period")
    export.keep(rows := ~total_rows(export.table, columns[-1], figures, reader))
    figures = figures if rows.all() else figures[:, rows]
    cells, periods = periods_in(export.table, columns, layout)
    if export.kind is not HISTORY or export.periods or CUTOFF in export.claimed:
        return figures, cells, periods
    stamps = _stamps(periods)[cells]
    left_out = _stray_rows(export, layout, stamps, figures[0], periods)
    if export.has_rows_to_come and not layout.forecast and (seen := ~np.isnan(figures[0]) & ~left_out).any():
        left_out |= np.isnan(figures[0]) & (stamps > stamps[seen].max())
    if not kept_by(layout.keep).repeats and (again := repeated_by_overlap(export, stamps, figures[0])).any():
        first, last = (
            periods.dates[k] if periods.dates else periods.label(periods.numbers[k])
            for k in cells[again][[stamps[again].argmin(), stamps[again].argmax()]]
        )
        export.note(
            f"the sales from {first} to {last} are there more than once, as when two exports overlap. "
            "Each counts once, "
            f"which leaves out {counted(int(again.sum()), 'row')}. If they are all real, give --keep repeats."
        )
        left_out |= again
    if not left_out.any():
        return figures, cells, periods
    export.keep(~left_out)
    return figures[:, ~left_out], *periods_in(export.table, columns, layout)


def _in_unit(periods: Periods, unit: str | None, export: Export, for_a_plan: bool) -> Periods:
    """Days are added up into the weeks that a problem counts in, and so on. For a plan, weeks are the default."""
    if for_a_plan and unit is None and periods.unit == "day" and np.ptp(periods.numbers) >= 7 * _FEWEST_WEEKS:
        unit = "week"
    if unit is None or not can_add_up(periods, unit):
        return periods
    if not for_a_plan:
        export.reading.notes.append(
            f"{export.source} is by the {periods.unit}, and was added up by the {unit}, the problem's time_unit."
        )
    return added_up(periods, unit)


def _series(export: Export, shape: tuple[int, ...]) -> tuple[np.ndarray, pd.DataFrame]:
    """The series of each figure, and the item and name of each series."""

    def coded(role: str, otherwise: tuple[np.ndarray, list[str]]) -> tuple[np.ndarray, np.ndarray]:
        codes, names = export.texts_in(export.columns[role], role) if role in export else otherwise
        same, distinct = pd.factorize(np.array(names, dtype=object))
        return same.astype(np.int32)[codes], distinct

    alone = np.zeros(1, int)
    headers = [export.reading.aliased(as_name(export.table.headers[name])) for name in export.periods]
    has_sites_across = "period" in export and export.periods
    items, item_names = coded("item", (alone, [""]))
    sites, site_names = coded(
        "name", (np.arange(shape[0])[:, None], headers) if has_sites_across else (alone, ["site"])
    )
    codes, pairs = in_order_met(np.broadcast_to(paired(items, sites, len(site_names)), shape).ravel())
    names = {"item": item_names[pairs // len(site_names)], "name": site_names[pairs % len(site_names)]}
    return codes, pd.DataFrame(names, dtype=object)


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


def _as_frame(lines: dict[str, np.ndarray], shape: tuple[int, ...]) -> pd.DataFrame:
    """Very many lines are put series by series, so that they can serve as their own totals. It empties `lines`."""
    series = lines["series"].ravel()
    is_mixed = len(series) > _SORTED_FROM and (series[1:] < series[:-1]).any()
    order = np.argsort(series, kind="stable") if is_mixed else slice(None)
    del series
    return pd.DataFrame(
        {name: np.broadcast_to(lines.pop(name), shape).ravel()[order] for name in list(lines)}, copy=False
    )


def history_of(export: Export, layout: HistoryOptions, unit: str | None = None, for_a_plan: bool = False) -> History:
    """Every line within the window, from a table that the reader has settled. `unit` is a problem's time_unit."""
    figures, cells, periods = _dated_figures(export, layout)
    export.reading.notes.extend(periods.notes)
    periods = periods if layout.every else _in_unit(periods, unit, export, for_a_plan)
    table = export.table
    codes, series = _series(export, figures.shape)
    same_day = pd.factorize(pd.Series(periods.dates or periods.numbers))[0]  # however each cell spells it
    lines = {"quantity": figures, "period": np.array(periods.numbers, np.int32)[cells]}
    lines |= {"cell": same_day.astype(np.int32)[cells], "row": table.row_numbers()}
    del cells
    if layout.forecast is not None:
        factors = export.factors.get(export.columns.get("sold", ""), 1.0)
        lines["forecast"] = export.figures_in([column_for(table, layout.forecast, "forecast")]) * factors
    if CUTOFF in export.claimed:
        lines["usable_from"] = first_usable(table, periods)
    lines["series"], shape = codes.reshape(figures.shape), figures.shape
    lines |= {"turned_down": export.turned_down} if export.turned_down.any() else {}
    del codes, figures
    frame = _as_frame(lines, shape)
    carried = {name: column_for(table, name, "carry") for name in layout.carried}
    history = History(frame, series, periods, export, layout, carried)
    if export.turned_down.any():
        history = _without_turned_down(history, frame.pop("turned_down").to_numpy())
    if periods.own_unit and layout.missing != "zero" and history.lines["quantity"].hasnans:
        seen = history.lines.groupby(["series", "cell"])["quantity"].transform("count") > 0
        history = history.leaving_out(history.lines[~seen])
    return _in_window(_with_forecasts(history, export.reading.notes))


def read_history(
    source: object, layout: HistoryOptions, reading: Reading, listed: Collection[str] = (), unit: str | None = None
) -> History:
    """A history that is read alone. Unless its columns are all named, it is read just as `plan` would read it."""
    export = open_history(source, layout, reading, as_named=True)
    as_a_plan_would = not is_whole(export, layout)
    settle([export], listed)
    layout = found_layout(export, layout)
    reading.raise_questions()
    return history_of(export, layout, unit, as_a_plan_would)
