"""When a series began to sell, and whether it has stopped: a run of zeros too long to be chance."""

import numpy as np
from scipy.special import betaln

from lotwise.demand.forecasting.sales_matrix import SalesMatrix, running_total

_TOO_UNLIKELY = 1e-3
_SHORTEST_STOP = 6.0  # weeks; a shorter gap may be a supplier's delay that nobody recorded
_MOST_TRUSTED = 40.0  # periods with a sale; rates wander, so a longer record is no surer
_QUIET = 0.2  # of the usual sales: the same weeks a year later were as good as empty


def implausible(run: np.ndarray, selling: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Whether so many empty periods are unlikely beside a `span` of periods of which so many were `selling`."""
    trust = np.minimum(_MOST_TRUSTED / np.maximum(selling, 1), 1.0)
    empty = trust * np.maximum(span - selling, 0) + 0.5
    full = np.maximum(trust * selling - 0.5, 0.5)
    return (selling > 0) & (betaln(empty + run, full) - betaln(empty, full) < np.log(_TOO_UNLIKELY))


def _launches(sold: np.ndarray, seen: np.ndarray, year: int) -> np.ndarray:
    """Each row's first period on sale."""
    rows, first = np.arange(len(sold)), (sold > 0).argmax(axis=1)
    periods, units = running_total(seen), running_total(sold)
    before, after = periods[rows, first], periods[:, -1] - periods[rows, first]
    launched = implausible(before, (sold > 0).sum(axis=1), after)
    if sold.shape[1] > year:
        end = np.minimum(first + year, sold.shape[1])
        a_year_on = (units[rows, end] - units[:, year]) / np.maximum(end - year, 1)
        launched &= (first >= year) | (a_year_on > _QUIET * units[:, -1] / np.maximum(after, 1))
    return first * launched


def since_launch(history: SalesMatrix) -> np.ndarray:
    """The sales, with the time before each launch as not observed. An item's launch holds at all its sites."""
    sold = np.nan_to_num(history.sold)
    seen = history.seen
    year = round(history.periods_in_a_year)
    of_items = _launches(history.by_item(sold), history.by_item(1.0 * seen) > 0, year)
    first = np.maximum(_launches(sold, seen, year), of_items[history.item])
    return np.where(np.arange(history.length) < first[:, None], np.nan, history.sold)


def _stopped(sold: np.ndarray, exposure: np.ndarray, origins: np.ndarray, history: SalesMatrix) -> np.ndarray:
    rows = np.arange(len(sold))[:, None]
    time = running_total(exposure)
    selling = running_total(sold > 0)
    after_last_sale = np.maximum.accumulate((sold > 0) * np.arange(1, sold.shape[1] + 1), axis=1)[:, origins - 1]
    start = np.maximum(after_last_sale - round(2 * history.periods_in_a_year), 0)
    run = time[:, origins] - time[rows, after_last_sale]
    earlier = (each[rows, after_last_sale] - each[rows, start] for each in (selling, time))
    return (run >= history.periods_in(_SHORTEST_STOP)) & implausible(run, *earlier)


def stopped(history: SalesMatrix, exposure: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """As [series, origin]. Weeks out of season or out of stock have little `exposure`, and count for little."""
    sold, exposure = np.nan_to_num(history.sold), np.minimum(exposure, 1.0)
    of_items = history.by_item(exposure) / np.maximum(history.by_item(1.0 * history.seen), 1)
    return (
        _stopped(sold, exposure, origins, history)
        | _stopped(history.by_item(sold), of_items, origins, history)[history.item]
    )
