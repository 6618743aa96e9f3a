"""How wrong the forecast has been, from rolling origins inside the history."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from lotwise.demand.forecasting.past import ratio
from lotwise.demand.outlook import dispersion_at, shortage

_GROWTHS = (0.0, 0.5, 1.0)  # a dispersion grows as this power of the forecast
_WIDENINGS = np.log([0.6, 0.8, 1.0, 1.25, 1.6, 2.2, 3.0])
_MOST_DRIFT = 1.5
_ORIGINS_OF_DOUBT = 150.0  # with fewer, a series' own spread is trusted more than its record of misses
_MOST_TRIED = 30_000  # origins, which is ample


@dataclass(frozen=True)
class Tried:
    """Forecasts over several periods beside what came, with a value for each series and origin."""

    forecast: np.ndarray
    sold: np.ndarray
    periods: np.ndarray
    dispersion: np.ndarray
    usual: np.ndarray

    def at(self, chosen: np.ndarray) -> "Tried":
        return Tried(*(values[chosen] for values in vars(self).values()))

    def noise(self, growth: float) -> np.ndarray:
        return self.forecast * dispersion_at(self.forecast / self.periods, self.dispersion, self.usual, growth)


def best_growth(tried: Tried, drift: float, usual: float) -> float:
    if len(tried.sold) < 2 * _ORIGINS_OF_DOUBT:
        return usual

    def misfit(growth: float) -> float:
        """That of Laplace errors, which one wild week cannot rule."""
        spread = np.sqrt(tried.noise(growth) + (drift * tried.forecast) ** 2) + 1e-6 * tried.forecast
        return float(np.log(np.mean(np.abs(tried.sold - tried.forecast) / spread) + 1e-12) + np.log(spread).mean())

    return min(_GROWTHS, key=misfit)


def drift_of(tried: Tried, squared_errors: np.ndarray, squared_forecasts: np.ndarray) -> float:
    """The error of the level, as a share of it: what the errors of different periods have in common."""
    weights = ratio(1.0, (tried.noise(0.0) + tried.forecast**2 / 10) ** 0.75)
    shared = weights @ ((tried.sold - tried.forecast) ** 2 - squared_errors)
    return float(np.sqrt(ratio(shared, weights @ (tried.forecast**2 - squared_forecasts)).clip(0, _MOST_DRIFT**2)))


def widening(tried: Tried, variance: np.ndarray, weights: np.ndarray, service: float, otherwise: float = 1.0) -> float:
    """The factor on the deviation at which stock for this `service` would have missed just what was foreseen."""
    if not len(tried.sold):
        return otherwise
    some = np.random.default_rng(0).permutation(len(tried.sold))[:_MOST_TRIED]
    mean, sold, weights, spread = tried.forecast[some], tried.sold[some], weights[some], np.sqrt(variance[some])
    surprises = []
    for factor in np.exp(_WIDENINGS):
        stock = mean + max(ndtri(service), 0.5) * factor * spread
        foreseen, missed = weights @ shortage(stock, mean, (factor * spread) ** 2), weights @ (sold - stock).clip(0)
        surprises.append(np.log((missed + 1e-9 + foreseen / 100) / (1.01 * foreseen + 1e-9)))
    if not np.ptp(surprises) > 1e-6:
        return otherwise
    found = np.interp(0.0, -np.minimum.accumulate(surprises), _WIDENINGS)
    count = ratio((weights @ spread) ** 2, ((weights * spread) ** 2).sum())  # a few large series are few trials
    return float(otherwise * np.exp((found - np.log(otherwise)) * count / (count + _ORIGINS_OF_DOUBT)))
