"""A history's lines as each series' demand in each period of its life."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import betaln

from lotwise.demand.returns import as_sales, never_negative, without_returns
from lotwise.demand.totals import total_series
from lotwise.files.values.codes import added_up_by, paired
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import labels
from lotwise.formulations.notices import Notice, NoticeKind
from lotwise.tables.history.cutoffs import Forecasts
from lotwise.tables.history.sales import History
from lotwise.tables.reader.spellings import no_site

_IMPLAUSIBLE = 1e-3  # the chance of a run of zeros, at the item's own rate, under which the item was not on sale
_MOSTLY_REPEATED = 0.2  # of the lines; above it, they are single sales and not totals for a period
_ODD_ZEROS, _ABSENT_FOR_EACH_ZERO = 0.01, 10  # of the lines; and days with no row, for each row of 0
_MOST_SLIPS = 3
_MOST_UNOBSERVED = 0.5  # of a period that still counts


@dataclass
class Sales:
    """`totals` has series, period, quantity and perhaps forecast, sorted. A series lives from `first` to `last`.

    With `zeros_implied`, a period of its life that has no total sold nothing; otherwise it was not observed.
    """

    totals: pd.DataFrame
    series: pd.DataFrame
    first: np.ndarray
    last: np.ndarray
    zeros_implied: bool
    lines: pd.DataFrame
    present: np.ndarray  # a mask of the series that have lines here, and are no totals
    unobserved: pd.DataFrame  # series and period, of those that imply no zero
    forecasts: Forecasts | None = None

    @property
    def unobserved_counts(self) -> np.ndarray:
        """For each series, within its life."""
        series, period = (self.unobserved[name].to_numpy(int) for name in ("series", "period"))
        alive = (period >= self.first[series]) & (period <= self.last[series])
        return np.bincount(series[alive], minlength=len(self.series))

    def named(self, rows: np.ndarray, most: int = 3) -> str:
        """For a message: how many series, and the first few."""
        chosen = self.series[rows]
        return (
            f"{len(chosen):,} of {self.present.sum():,} series "
            f"({some(labels(chosen if self.series['item'].any() else chosen[['name']]), most)})"
        )

    def matrices(self, rows: np.ndarray, start: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The quantities and any forecasts of these series, as [series, period], with NaN where there is no figure."""
        totals, periods = self.totals, np.arange(start, end + 1)
        series = totals["series"].to_numpy()
        low, high = (np.searchsorted(series, rows.astype(series.dtype), side) for side in ("left", "right"))
        place = np.repeat(np.arange(len(rows)), high - low)
        picked = np.arange(len(place)) + (low - np.cumsum(high - low) + high - low)[place]
        column = totals["period"].to_numpy()[picked] - start
        inside = (column >= 0) & (column < len(periods))
        found = {}
        for name in {"quantity", "forecast"} & set(totals):
            alive = (periods >= self.first[rows, None]) & (periods <= self.last[rows, None])
            found[name] = np.where(alive & self.zeros_implied & (name == "quantity"), 0.0, np.nan)
            found[name][place[inside], column[inside]] = totals[name].to_numpy()[picked[inside]]
        if self.zeros_implied and len(unseen := self.unobserved[self.unobserved["period"].between(start, end)]):
            place = pd.Index(rows).get_indexer(unseen["series"])
            found["quantity"][place[place >= 0], unseen["period"].to_numpy(int)[place >= 0] - start] = np.nan
        return found["quantity"], found.get("forecast")


def _without_totals(history: History, notes: list[str]) -> pd.DataFrame:
    lines, series, layout = history.lines, history.series, history.layout
    if (totals := total_series(lines, series)).any():
        named = labels(series[totals] if layout.item else series[totals][["name"]])
        notes.append(f"{history.table.source}: left out {some(named)}, whose figures are the sums of other series'.")
        lines = lines[~totals[lines["series"]]]
    nameless = (series["name"] == "").to_numpy() & ~totals
    if nameless.any() and len(rows := lines["row"][nameless[lines["series"]]]):
        raise InputError(no_site(history.export, history.table.frame.index.isin(rows)))
    return lines


def _by_period(lines: pd.DataFrame) -> pd.DataFrame:
    """A forecast is added up as the sales are."""
    values = [name for name in ("quantity", "forecast") if name in lines]
    start, span = lines["period"].min(), np.ptp(lines["period"].to_numpy()) + 1
    keys = paired(lines["series"].to_numpy(), lines["period"].to_numpy() - start, int(span))
    if (keys[1:] > keys[:-1]).all():  # they are totals already
        return lines[["series", "period", *values]].reset_index(drop=True)
    if keys.max() > 4 * len(keys) + 1000:
        return lines.groupby(["series", "period"], as_index=False)[values].sum(min_count=1)
    found = np.flatnonzero(np.bincount(keys))
    sums = {name: np.bincount(keys, lines[name].to_numpy())[found] for name in values}
    return pd.DataFrame({"series": found // span, "period": found % span + start} | sums, copy=False)


def _are_sales_records(history: History, lines: pd.DataFrame, totals: pd.DataFrame) -> bool:
    """Whether the lines record single sales, so that a period with none sold nothing."""
    layout, written = history.layout, history.lines["quantity"].to_numpy()
    # An empty cell marks a period that was not observed, unless it is the odd one among dated lines.
    slips = max(_MOST_SLIPS, _ODD_ZEROS * len(written)) * (history.periods.own_unit == "day" and not layout.forecast)
    if not layout.is_long or np.isnan(written).sum() > slips:
        return False
    repeated = len(totals) < (1 - _MOSTLY_REPEATED) * len(lines)
    if layout.count or layout.sales_sign == "negative":
        return True
    # A till has the odd line for 0 units, where a table of totals has one wherever nothing was sold.
    if not (history.periods.by_day or repeated):
        return False
    zeros = np.count_nonzero(written == 0)
    if zeros <= _ODD_ZEROS * len(written) * repeated:
        return True
    if zeros > _ODD_ZEROS * len(written) + 1:
        return False
    cells = history.lines.groupby("series")["cell"].nunique()
    absent = len(cells) * history.lines["cell"].nunique() - cells.sum()
    return bool(absent >= _ABSENT_FOR_EACH_ZERO * zeros)


def _as_observed(totals: pd.DataFrame, unobserved: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A period that was mostly observed is scaled up to a whole one. The others are returned apart."""
    if not len(unobserved):
        return totals, unobserved
    share = totals[["series", "period"]].merge(unobserved, how="left")["share"].fillna(0.0).to_numpy(float)
    kept = share <= _MOST_UNOBSERVED
    scaled = {
        name: totals[name].to_numpy()[kept] / (1 - share[kept]) for name in ("quantity", "forecast") if name in totals
    }
    return totals[kept].assign(**scaled), unobserved[unobserved["share"] > _MOST_UNOBSERVED]


def _lives(sales: Sales, trim_implied: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each series' first and last period, without a run of zeros at an end that is too long to be chance."""
    totals, count = sales.totals, len(sales.series)
    series = totals["series"].to_numpy()
    period = totals["period"].to_numpy()
    sold = totals["quantity"].to_numpy() > 0
    selling = np.bincount(series[sold], minlength=count)
    first_sale, last_sale = sales.first.copy(), sales.last.copy()
    ends = np.cumsum(selling)[selling > 0]
    first_sale[selling > 0], last_sale[selling > 0] = period[sold][ends - selling[selling > 0]], period[sold][ends - 1]
    early, late = (
        np.bincount(series[~sold], side[~sold], count)
        for side in (period < first_sale[series], period > last_sale[series])
    )
    between = np.bincount(series, minlength=count) - selling - early - late
    if sales.zeros_implied:
        between = np.maximum(last_sale - first_sale + 1 - selling - sales.unobserved_counts, 0)
        if trim_implied:
            early, late = first_sale - sales.first, sales.last - last_sale
    # The chance of the run, with the share of empty periods as uncertain as the life leaves it.
    a, b = between + 0.5, np.maximum(selling - 0.5, 0.5)
    launched, delisted = (betaln(a + run, b) - betaln(a, b) < np.log(_IMPLAUSIBLE) for run in (early, late))
    return np.where(launched, first_sale, sales.first), np.where(delisted, last_sale, sales.last)


def sales_of(history: History, notes: list[str], whole_lives: bool = False, zeros_implied: bool | None = None) -> Sales:
    """`whole_lives` keeps the zeros at a series' ends. `zeros_implied` is what an earlier reading decided."""
    layout, periods = history.layout, history.periods
    if len(partial := periods.partial & {history.lines["period"].min(), history.lines["period"].max()}):
        notes.append(
            f"The history covers its first or last {periods.unit} only in part, so that {periods.unit} is left out."
        )
        history = replace(history, lines=history.lines[~history.lines["period"].isin(partial)])
    if not history.lines["quantity"].notna().any():
        raise InputError(f"{history.table.source}: no whole {periods.unit} has a figure.")
    start, end = history.lines["period"].min(), history.lines["period"].max()
    lines = as_sales(replace(history, lines=_without_totals(history, notes)), notes)
    present = added_up_by(lines["series"].to_numpy(), None, len(history.series)) > 0
    lines = without_returns(
        lines[lines["quantity"].notna()] if lines["quantity"].hasnans else lines, layout.returns, notes
    )
    totals = never_negative(_by_period(lines), lines, history.table.source, notes)
    if zeros_implied is None:
        zeros_implied = layout.missing == "zero" if layout.missing else _are_sales_records(history, lines, totals)
    if len(totals) < len(lines) and not (layout.every or periods.own_unit) and not layout.count:
        notes.append(Notice.of(NoticeKind.ROWS_ADDED_UP, count=len(lines) - len(totals)))
    count = len(history.series)
    totals, unobserved = _as_observed(totals, history.unobserved)
    first, last = np.full(count, start), np.full(count, end)
    sales = Sales(totals, history.series, first, last, zeros_implied, lines, present, unobserved, history.forecasts)
    if whole_lives:
        return sales
    sales.first, sales.last = _lives(sales, trim_implied=layout.missing is None)
    for rows, words in (
        (
            sales.first > start,
            "before the first sale are too many to be chance in {}, and were left out as before a launch",
        ),
        (
            sales.last < end,
            "after the last sale are too many to be chance in {}, and were left out. Drop what is delisted, or let "
            "`lotwise plan` fade it out",
        ),
    ):
        if rows.any():
            notes.insert(0, f"The zeros {words.format(sales.named(rows))}. --since and --until set a window.")
            period = sales.totals["period"].to_numpy()
            series = sales.totals["series"].to_numpy()
            sales.totals = sales.totals[(period >= sales.first[series]) & (period <= sales.last[series])]
    return sales
