"""The demand that is coming at each place, over any stretch of time."""

from dataclasses import dataclass, fields, replace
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

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.cumsum(self.rates, axis=1)

    def until(self, time: Times) -> np.ndarray:
        """The demand from now to then. Beyond the last period it goes on as in that one."""
        periods = np.broadcast_to(np.maximum(time, 0.0) / self.period, len(self.rates))
        places = np.arange(len(self.rates))
        whole = np.minimum(periods, self.rates.shape[1] - 1).astype(int)
        return np.maximum(self._totals[places, whole] + (periods - whole - 1) * self.rates[places, whole], 0.0)

    def noise(self, time: Times) -> np.ndarray:
        """The variance of that, were the level known."""
        mean = self.until(time)
        rate = mean * self.period / np.maximum(time, 1e-12)
        return mean * dispersion_at(rate, self.dispersion, self.usual, self.growth)

    def variance(self, time: Times) -> np.ndarray:
        return self.noise(time) + (self.drift * self.until(time)) ** 2

    def at(self, places: np.ndarray) -> "DemandForecast":
        """A place of −1 has no demand."""
        arrays = {each.name: getattr(self, each.name)[places] for each in fields(self) if each.name != "period"}
        return DemandForecast(**arrays | {"rates": arrays["rates"] * (places >= 0)[:, None]}, period=self.period)

    def later(self, periods: float) -> "DemandForecast":
        """As seen so many periods from now."""
        if not periods:
            return self
        whole, part = int(periods), periods % 1
        columns = np.minimum(np.arange(self.rates.shape[1]) + whole, self.rates.shape[1] - 1)
        following = np.minimum(columns + 1, self.rates.shape[1] - 1)
        return replace(self, rates=(1 - part) * self.rates[:, columns] + part * self.rates[:, following])
