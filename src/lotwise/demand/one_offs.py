"""Set aside a sale, or a whole period, that is far beyond all others and of a kind that does not recur.

A peak is measured by its ratio to the next largest period or order line of its item. It is a habit, and stays, if the
item has had another like it or if such ratios are common in the catalogue. See docs/explanation/forecasts.md.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.sales_matrix import ratio

# Round figures, set so that made-up steady and lumpy sales have next to no one-offs. A test counts them.
# By how many periods of its sites the item has sold in: a few sales say little of the next one's size.
_LEAST_RATIO = {2: 8.0, 5: 6.0, 12: 4.0, 26: 3.0}
_BULK_PEAK = 4.0  # the least ratio of each peak in a period of bulk bookings
_COMMON_SHARE, _COMMON_COUNT = 0.02, 5  # of the series; a ratio that so many reach is common
_BEYOND_THE_COMMON = 3.0  # times the common ratio, or as many times as that ratio if it is less
_FEWEST_PERIODS, _FEWEST_UNITS = 6, 12  # of history, and in the peak
_CLEAR_PEAK = 1.2  # times the series' next largest period; a large line that makes no such peak does no harm
_IN_ONE_DAY = 0.5  # of the peak; sales that are spread over the period are a rush, and no single order
_FEWEST_IN_BULK, _BULK_RATIO = 4, 5.0  # items with a peak in one period, and that count over any other period's
_BULK_VALUE = 1.5  # times the next largest period of the whole catalogue


@dataclass(frozen=True)
class OneOff:
    """`series` and `row` are None for a whole period."""

    column: int  # of the period
    units: float
    otherwise: float  # the most of any other period
    value: float
    series: int | None = None
    row: int | None = None


@dataclass(frozen=True)
class Peaks:
    """For each series: its largest period, and the most that its item's other periods make plausible."""

    column: np.ndarray
    units: np.ndarray
    otherwise: np.ndarray
    selling: np.ndarray  # periods with a sale, at all its item's sites

    @property
    def ratios(self) -> np.ndarray:
        return ratio(self.units, self.otherwise) * (self.units >= _FEWEST_UNITS)


def _largest_but(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Of each of these rows, without that column."""
    second, largest = np.partition(values, -2, axis=1)[:, -2:].T
    return np.where(values.argmax(axis=1)[rows] == columns, second[rows], largest[rows])


def _peaks(sold: np.ndarray, item: np.ndarray, weights: np.ndarray) -> Peaks:
    series, column, usual = np.arange(len(sold)), sold.argmax(axis=1), np.median(sold, axis=1)
    above_usual = pd.DataFrame(sold - usual[:, None]).groupby(item).max().to_numpy()
    otherwise = np.maximum(_largest_but(sold, series, column), usual + _largest_but(above_usual, item, column))
    if len(above_usual) > _COMMON_COUNT:  # an item's only sale is set against the largest of any other item
        values = pd.Series(sold.max(axis=1) * weights).groupby(item).max().to_numpy()
        of_others = _largest_but(values[None, :], np.zeros(len(item), int), item)
        otherwise = np.where(otherwise > 0, otherwise, ratio(of_others, weights))
    return Peaks(column, sold[series, column], otherwise, np.bincount(item, (sold > 0).sum(axis=1))[item])


def _common_ratio(ratios: np.ndarray, columns: np.ndarray) -> float:
    """It must have been reached in three periods at least, or one wild week would vouch for itself."""
    count = max(_COMMON_COUNT, round(_COMMON_SHARE * len(ratios)))
    ranked = pd.Series(ratios).sort_values(ascending=False)
    ranked = ranked[ranked.groupby(columns[ranked.index]).cumcount() < count // 3]
    return float(ranked.iat[count - 1]) if len(ranked) >= count else 0.0


def _line_ratios(sold: np.ndarray, peaks: Peaks, lines: pd.DataFrame, item: np.ndarray) -> np.ndarray:
    """Where one order line makes a series' peak: that line over the next largest of its item, at any site."""
    series, quantity = lines["series"].to_numpy(), lines["quantity"].to_numpy()
    in_the_peak = lines["column"].to_numpy() == peaks.column[series]
    own, rest = np.zeros((2, len(sold)))
    np.maximum.at(own, series[in_the_peak], quantity[in_the_peak])
    is_that_line = in_the_peak & (quantity == own[series])
    np.maximum.at(rest, series[~is_that_line], quantity[~is_that_line])
    by_item = pd.DataFrame({"own": own, "rest": rest}).groupby(item)
    is_the_largest = by_item["own"].rank(method="max", ascending=False).to_numpy() == 1
    of_others = pd.Series(np.maximum(rest, own * ~is_the_largest)).groupby(item).transform("max").to_numpy()
    stands_out = peaks.units > _CLEAR_PEAK * _largest_but(sold, np.arange(len(sold)), peaks.column)
    is_alone = np.bincount(series[is_that_line], minlength=len(sold)) == 1
    return ratio(own, of_others) * (stands_out & is_alone & (own >= _FEWEST_UNITS))


def _rare_peaks(peaks: Peaks, ratios: np.ndarray) -> np.ndarray:
    group = np.searchsorted(list(_LEAST_RATIO), peaks.selling, "right").clip(1) - 1
    found = np.zeros(len(ratios), bool)
    for k, least in enumerate(_LEAST_RATIO.values()):
        alike = (group == k) & (peaks.units > 0)
        common = _common_ratio(ratios[alike], peaks.column[alike])
        found |= alike & (ratios > max(least, common * min(common, _BEYOND_THE_COMMON)))
    return np.flatnonzero(found)


def _bulk_period(sold: np.ndarray, peaks: Peaks, item: np.ndarray, weights: np.ndarray) -> OneOff | None:
    high = peaks.ratios > _BULK_PEAK
    pairs = np.unique(np.column_stack([peaks.column[high], item[high]]), axis=0)
    counts, values, units = np.bincount(pairs[:, 0], minlength=sold.shape[1]), weights @ sold, sold.sum(axis=0)
    column = int(counts.argmax())
    if counts[column] < max(_FEWEST_IN_BULK, _BULK_RATIO * np.delete(counts, column).max()):
        return None
    if values[column] < _BULK_VALUE * np.delete(values, column).max():
        return None
    return OneOff(column, float(units[column]), float(np.delete(units, column).max()), float(values[column]))


def _large_order(lines: pd.DataFrame, total: float, otherwise: float) -> tuple[float, int] | None:
    """The units and the row of the order that makes a period's peak: its largest line, or else all of that day's."""
    days = lines.groupby("cell")["quantity"].sum()
    if days.max() < _IN_ONE_DAY * days.sum():
        return None
    largest = lines.loc[lines["quantity"][lines["cell"] == days.idxmax()].idxmax()]
    units = largest["quantity"] if total - largest["quantity"] <= 2 * otherwise else days.max()
    return float(units * total / days.sum()), int(largest["row"])


def without_one_offs(
    figures: np.ndarray, lines: pd.DataFrame, item: np.ndarray, weights: np.ndarray, believed: np.ndarray
) -> tuple[np.ndarray, list[OneOff]]:
    """`figures` and the mask `believed` are [series, period]. `lines` has series, column, cell, quantity and row."""
    if figures.shape[1] < _FEWEST_PERIODS:
        return figures, []
    figures, sold, found = figures.copy(), np.nan_to_num(figures), []
    peaks = _peaks(sold, item, weights)
    if (bulk := _bulk_period(sold, peaks, item, weights)) and not believed[:, bulk.column].all():
        left_out = ~believed[:, bulk.column]
        figures[left_out, bulk.column], sold[left_out, bulk.column] = np.nan, 0.0
        found.append(bulk)
        lines = lines[(lines["column"] != bulk.column) | ~left_out[lines["series"]]]
        peaks = _peaks(sold, item, weights)
    rare = _rare_peaks(peaks, np.maximum(peaks.ratios, _line_ratios(sold, peaks, lines, item)))
    rare = rare[~believed[rare, peaks.column[rare]]]
    lines = lines[lines["series"].isin(rare)]
    for series, own in lines[lines["column"] == peaks.column[lines["series"]]].groupby("series"):
        column, total = int(peaks.column[series]), peaks.units[series]
        if order := _large_order(own, total, peaks.otherwise[series]):
            rest = total - order[0]
            # Where the order was all that a steady seller's period had, the period's usual sales are not known.
            figures[series, column] = rest if rest > 1e-9 or not np.median(sold[series]) else np.nan
            otherwise = float(np.delete(sold[series], column).max())
            found.append(OneOff(column, order[0], otherwise, order[0] * weights[series], int(series), order[1]))
    return figures, found
