"""Rows whose dates lie far beyond the end of the others, or far before their start, as a mistyped year does."""

import numpy as np

_LEAST_EXPECTED = 12  # lines that the empty time would have had; with fewer, a lull may be chance
_MOST_AS_BUSY = 0.1  # the strays' stretch has at most this share of the lines that it should have
_THIN = 0.34  # of a usual day's lines; a fuller day, as after a holiday, is real trading
_FEW, _FEW_SHARE = 3, 0.02  # at most so many lines are strays, or this share of all
_RECENT = 20  # trading days, or periods, over which the usual rate is measured
_FAR = 3.0  # times the longest lull that the history has had
_USUAL_WEEKDAY = 0.05  # of the busiest weekday's dates with a sale


def trading_weekdays(days: np.ndarray) -> np.ndarray:
    """A mask from Monday to Sunday, for distinct ordinal dates. A few dates rule no weekday out."""
    counts = np.bincount((days - 1) % 7, minlength=7)
    return counts > _USUAL_WEEKDAY * counts.max() if len(days) > 20 else np.ones(7, bool)


def _trading_time(days: np.ndarray) -> np.ndarray:
    """Dates counted in trading days, so that a weekend is no lull."""
    is_open = trading_weekdays(days)
    weeks, weekday = np.divmod(days - 1, 7)
    return weeks * is_open.sum() + np.cumsum(is_open)[weekday]


def _has_been_as_quiet(times: np.ndarray, counts: np.ndarray, span: int, lines: int) -> bool:
    """As a business with an off season has."""
    before = np.append(0, np.cumsum(counts))
    starts = np.flatnonzero(times + span < times[-1])
    within = before[np.searchsorted(times, times[starts] + span, "right")] - before[starts + 1]
    return bool((within <= 2 * lines).any())


def _last_real(times: np.ndarray, counts: np.ndarray, only_if_far: bool) -> int:
    """The position of the last time that is no stray. `times` are sorted, and each has so many lines."""
    last, most = len(times) - 1, max(_FEW, _FEW_SHARE * counts.sum())
    for cut in range(len(times) - 2, 3, -1):
        strays = counts[cut + 1 : last + 1]
        if counts[cut + 1 :].sum() > most:
            break
        recent = slice(max(cut - _RECENT, 0), cut + 1)
        rate = counts[recent].sum() / (np.ptp(times[recent]) + 1)
        span, lull = times[last] - times[cut], times[cut + 1] - times[cut] - 1
        is_far = lull > _FAR * np.diff(times[: cut + 1]).max() and lull >= _RECENT and rate * lull >= _LEAST_EXPECTED
        is_thin = strays.max() <= max(1, _THIN * np.median(counts[recent]))
        is_quiet = (
            span - len(strays) >= 2 and lull > 0 and rate * span >= max(_LEAST_EXPECTED, strays.sum() / _MOST_AS_BUSY)
        )
        if is_quiet and strays.sum() > _FEW:
            is_quiet = not _has_been_as_quiet(times[: cut + 1], counts[: cut + 1], span, strays.sum())
        if is_far or (is_thin and is_quiet and not only_if_far):
            last = cut
    return last


def span_of_real_sales(stamps: np.ndarray, are_days: bool) -> tuple[int, int]:
    """The first and the last that are no strays, of the ordinal dates or period numbers of the lines that sold."""
    distinct, counts = np.unique(stamps, return_counts=True)
    times = _trading_time(distinct) if are_days else distinct
    last = _last_real(times, counts, only_if_far=False)
    first = last - _last_real(-times[: last + 1][::-1], counts[: last + 1][::-1], only_if_far=True)
    return int(distinct[first]), int(distinct[last])
