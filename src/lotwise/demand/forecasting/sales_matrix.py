"""What the forecast learns from: each series' sales in each period, and where those periods lie in the calendar."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

WEEKS_IN_A_YEAR = 365.25 / 7


@dataclass(frozen=True)
class SalesMatrix:
    """`sold` is [series, period], with NaN where nothing was observed. The calendar runs on into the future."""

    sold: np.ndarray
    item: np.ndarray  # of each series, counted from 0
    periods_in_a_year: float
    time_of_year: np.ndarray  # of each period, in years
    weekday: np.ndarray | None = None  # only where the periods are days

    @property
    def length(self) -> int:
        return self.sold.shape[1]

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.sold)

    def periods_in(self, weeks: float) -> float:
        return weeks * self.periods_in_a_year / WEEKS_IN_A_YEAR

    def by_item(self, values: np.ndarray) -> np.ndarray:
        """Rows for series, added up into rows for items."""
        count = len(self.item)
        return sparse.csr_array((np.ones(count), (self.item, np.arange(count)))) @ values

    def only(self, series: np.ndarray) -> "SalesMatrix":
        return replace(self, sold=self.sold[series], item=np.unique(self.item[series], return_inverse=True)[1])


def ratio(top: np.ndarray | float, bottom: np.ndarray | float, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    usable = np.asarray(bottom) > 1e-12
    return np.where(usable, top / np.where(usable, bottom, 1.0), otherwise)


def running_total(values: np.ndarray) -> np.ndarray:
    """Column t has the sum of the columns before t, so there is one more."""
    return np.concatenate([np.zeros((len(values), 1)), np.cumsum(values, axis=1)], axis=1)


def fading_weights(length: int, origins: np.ndarray, half_life: float) -> np.ndarray:
    """As [period, origin]: how much each period counts, seen from the start of each origin."""
    age = origins - 1 - np.arange(length)[:, None]
    return (age >= 0) * 0.5 ** (np.maximum(age, 0) / half_life)


def one_step_ahead(sold: np.ndarray, exposure: np.ndarray, half_life: float) -> np.ndarray:
    """Each period's sales as a fading average of the earlier ones expects them. NaN where there are none."""
    decay, expected = 0.5 ** (1 / half_life), np.full(sold.shape[::-1], np.nan)
    units, time = np.zeros((2, len(sold)))
    for period, (now, exposed) in enumerate(zip(sold.T, exposure.T, strict=True)):
        expected[period] = ratio(units, time, np.nan) * exposed
        units, time = decay * units + now, decay * time + exposed
    return expected.T
