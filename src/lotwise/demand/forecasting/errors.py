"""How wrong the forecast has been, from rolling origins inside the history."""

from dataclasses import dataclass

import numpy as np

from lotwise.demand.demand_forecast import dispersion_at
from lotwise.demand.forecasting.sales_matrix import ratio

_GROWTHS = (0.0, 0.5, 1.0)  # a dispersion grows as this power of the forecast
# Where sales are frequent, a larger error of the level only reflects a few lumps. A sparse series' level can be far
# off. Chosen on made-up order lines and real spare parts.
_MOST_DRIFT, _MOST_DRIFT_IF_SPARSE = 0.5, 1.5
_FEWEST_TRIALS = 300  # to tell how errors grow


@dataclass(frozen=True)
class ForecastErrors:
    """Forecasts over several periods beside what came, with a value for each series and origin."""

    forecast: np.ndarray
    sold: np.ndarray
    periods: np.ndarray
    busy_rate: np.ndarray  # of the period that the average unit is forecast for
    dispersion: np.ndarray
    usual: np.ndarray

    def at(self, chosen: np.ndarray) -> "ForecastErrors":
        return ForecastErrors(*(values[chosen] for values in vars(self).values()))

    def variance(self, growth: np.ndarray, drift: np.ndarray) -> np.ndarray:
        return self.noise(growth) + (drift * self.forecast) ** 2

    def noise(self, growth: np.ndarray | float) -> np.ndarray:
        return self.forecast * dispersion_at(self.busy_rate, self.dispersion, self.usual, growth)


def best_growth(trial: ForecastErrors, drift: float, usual: float) -> float:
    if len(trial.sold) < _FEWEST_TRIALS:
        return usual

    def misfit(growth: float) -> float:
        """That of Laplace errors, which one wild week cannot rule."""
        spread = np.sqrt(trial.noise(growth) + (drift * trial.forecast) ** 2) + 1e-6 * trial.forecast
        return float(np.log(np.mean(np.abs(trial.sold - trial.forecast) / spread) + 1e-12) + np.log(spread).mean())

    # The lowest point of a parabola, so that the answer does not jump from one plan to the next.
    misfits = [misfit(growth) for growth in _GROWTHS]
    curve, slope, _ = np.polyfit(_GROWTHS, misfits, 2)
    return float(np.clip(-slope / (2 * curve), 0, 1)) if curve > 1e-12 else _GROWTHS[int(np.argmin(misfits))]


def drift_of(
    trial: ForecastErrors, squared_errors: np.ndarray, squared_forecasts: np.ndarray, is_sparse: bool
) -> float:
    """The error of the level, as a share of it: what the errors of different periods have in common."""
    weights = ratio(1.0, (trial.noise(0.0) + trial.forecast**2 / 10) ** 0.75)
    shared = weights @ ((trial.sold - trial.forecast) ** 2 - squared_errors)
    most = _MOST_DRIFT_IF_SPARSE if is_sparse else _MOST_DRIFT
    return float(np.sqrt(ratio(shared, weights @ (trial.forecast**2 - squared_forecasts)).clip(0, most**2)))
