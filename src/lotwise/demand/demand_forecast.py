"""The demand that is coming at each place, over any stretch of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

Times = np.ndarray | float


def dispersion_at(rate: np.ndarray, dispersion: np.ndarray, usual: np.ndarray, growth: Times) -> np.ndarray:
    """The variance over the mean, when a period sells `rate` and not the `usual`. Poisson's part stays as it is."""
    change = np.clip(rate / np.maximum(usual, 1e-12), 0.05, 20.0) ** growth
    return np.where(dispersion >= 1, 1 + (dispersion - 1) * change, dispersion * change)


@dataclass(frozen=True)
class DemandForecast:
    """`rates` is [place, period from now], and the rest have a value for each place. Times are in time units."""

    rates: np.ndarray
    dispersion: np.ndarray
    usual: np.ndarray
    growth: np.ndarray
    drift: np.ndarray  # the error of the level, as a share of it
    period: float = 1.0
    certain: np.ndarray | None = None  # the part of the rates that has no error

    @cached_property
    def uncertain(self) -> "DemandForecast":
        return self if self.certain is None else replace(self, rates=(self.rates - self.certain).clip(0), certain=None)

    def _sum(self, time: Times, power: int) -> np.ndarray:
        periods = np.broadcast_to(np.maximum(time, 0.0) / self.period, len(self.rates))
        places = np.arange(len(self.rates))
        whole = np.minimum(periods, self.rates.shape[1] - 1).astype(int)
        rates = self.rates[:, : whole.max(initial=0) + 1]
        rates = rates if power == 1 else rates**power
        before = rates.sum(axis=1, dtype=float, where=np.arange(rates.shape[1]) < whole[:, None])
        return np.maximum(before + (periods - whole) * rates[places, whole], 0.0)

    def until(self, time: Times) -> np.ndarray:
        """The demand from now to then. Beyond the last period it goes on as in that one."""
        return self._sum(time, 1)

    def noise(self, time: Times) -> np.ndarray:
        """The variance of that, were the level known. A busy period among quiet ones makes most of it."""
        mean = self.uncertain.until(time)
        rate = self.uncertain._sum(time, 2) / np.maximum(mean, 1e-12)
        return mean * dispersion_at(rate, self.dispersion, self.usual, self.growth)

    def variance(self, time: Times) -> np.ndarray:
        return self.noise(time) + (self.drift * self.uncertain.until(time)) ** 2

    def with_rates(self, change: Callable[[np.ndarray], np.ndarray]) -> "DemandForecast":
        """With the same change to the rates and to their certain part."""
        return replace(self, rates=change(self.rates), certain=None if self.certain is None else change(self.certain))

    def at(self, places: np.ndarray) -> "DemandForecast":
        """A place of −1 has no demand."""

        def taken(rates: np.ndarray) -> np.ndarray:
            rows = rates[places]
            rows[places < 0] = 0.0
            return rows

        errors = {name: getattr(self, name)[places] for name in ("dispersion", "usual", "growth", "drift")}
        return replace(self.with_rates(taken), **errors)

    def later(self, periods: float) -> "DemandForecast":
        """As seen so many periods from now."""
        if not periods:
            return self
        whole, part = int(periods), periods % 1
        columns = np.minimum(np.arange(self.rates.shape[1]) + whole, self.rates.shape[1] - 1)
        following = np.minimum(columns + 1, self.rates.shape[1] - 1)
        return self.with_rates(lambda rates: (1 - part) * rates[:, columns] + part * rates[:, following])
