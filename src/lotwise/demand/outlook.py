"""The demand that is coming at each place, over any stretch of time."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import betainc, gammaincc, gammaincinv

Times = np.ndarray | float


def gamma_of(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and the scale."""
    mean = np.maximum(mean, 1e-9)
    scale = np.maximum(variance, 1e-7 * mean**2) / mean
    return mean / scale, scale


def shortage(stock: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E(X − stock)⁺ for gamma demand."""
    shape, scale = gamma_of(mean, variance)
    level = np.maximum(stock, 0.0) / scale
    return shape * scale * gammaincc(shape + 1, level) - stock * gammaincc(shape, level)


def quantile(share: Times, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    shape, scale = gamma_of(mean, variance)
    return gammaincinv(shape, share) * scale


def chance_of_selling(unit: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """P(X ≥ unit) for whole demand: negative binomial, or a rounded gamma where that would be too wide."""
    unit, mean, variance = np.broadcast_arrays(unit, mean, variance)
    chance, counted = np.ones(unit.shape), (variance > 1.0001 * mean) & (mean > 0)
    wide, narrow = counted & (unit > 0), ~counted & (unit > 0)
    share = mean[wide] / variance[wide]
    chance[wide] = betainc(unit[wide], mean[wide] * share / (1 - share), 1 - share)
    shape, scale = gamma_of(mean[narrow], variance[narrow])
    chance[narrow] = gammaincc(shape, np.maximum(unit[narrow] - 0.5, 1e-6) / scale)
    return chance


def dispersion_at(rate: np.ndarray, dispersion: np.ndarray, usual: np.ndarray, growth: Times) -> np.ndarray:
    """The variance over the mean, when a period sells `rate` and not the `usual`. Poisson's part stays as it is."""
    change = np.clip(rate / np.maximum(usual, 1e-12), 0.05, 20.0) ** growth
    return np.where(dispersion >= 1, 1 + (dispersion - 1) * change, dispersion * change)


@dataclass(frozen=True)
class Outlook:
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

    def at(self, places: np.ndarray) -> "Outlook":
        """A place of −1 has no demand."""
        arrays = {each.name: getattr(self, each.name)[places] for each in fields(self) if each.name != "period"}
        return Outlook(**arrays | {"rates": arrays["rates"] * (places >= 0)[:, None]}, period=self.period)

    def later(self, periods: float) -> "Outlook":
        """As seen so many periods from now."""
        if not periods:
            return self
        whole, part = int(periods), periods % 1
        columns = np.minimum(np.arange(self.rates.shape[1]) + whole, self.rates.shape[1] - 1)
        following = np.minimum(columns + 1, self.rates.shape[1] - 1)
        return replace(self, rates=(1 - part) * self.rates[:, columns] + part * self.rates[:, following])
