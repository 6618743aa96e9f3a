"""What prices and promotion flags do to sales: a Poisson regression with a level for each series and quarter.

Each item's effects are drawn towards the catalogue's. A past quarter's factors come from the other quarters alone, so
that the forecast's errors are those of effects that it had not seen.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import xlogy

from lotwise.demand.forecasting.sales_matrix import SalesMatrix, one_step_ahead, ratio

_BLOCK, _FEWEST_BLOCKS, _SHORTEST_BLOCK = 13.0, 4, 3  # weeks with one level; and periods
_USUAL_OVER = 26.0  # weeks, whose median is the usual price
_JUDGED_AGAINST = 13.0  # weeks: the half-life of the level that tells whether a price's effect lasts
_SHARES_THAT_LAST = np.linspace(0, 1, 5)  # of a price's effect, that are tried
_STRETCH = 1.25  # times what has been seen; no value counts as further from the usual
_PRIOR_SD = 2.0  # of the log effect of a driver's whole range, before any evidence
_LEAST_DIFFERENCE = 0.2  # between items, as a share of the catalogue's effect
_ROUNDS, _LONGEST_STEP = 8, 1.5  # of Newton's method
_CLEAR_GAIN = 1.0  # standard errors, by which a driver must lower the errors


@dataclass(frozen=True)
class DriverValues:
    """`values` is [driver, series, period], for the past and the future, with NaN where nothing says."""

    values: np.ndarray
    is_a_level: np.ndarray  # like a price, whose ratio to the usual matters


@dataclass(frozen=True)
class DriverEffects:
    factors: np.ndarray  # [series, period]
    helps: np.ndarray  # a mask of the drivers
    slopes: np.ndarray  # the catalogue's, of log sales: on a level's log, or on one unit of any other
    is_cut: np.ndarray  # [driver, series, period]: a mask of the values that lie too far beyond what was seen


def _from_the_usual(history: SalesMatrix, values: np.ndarray, is_a_level: bool, lasts: bool) -> np.ndarray:
    """If a price's effect `lasts`, every period is set against today's usual price, and otherwise against its own."""
    if not is_a_level:
        return values - np.nan_to_num(pd.DataFrame(values[:, : history.length].T).median().to_numpy())[:, None]
    logs = pd.DataFrame(np.log(values.T))
    window = max(round(history.periods_in(_USUAL_OVER)), 5)
    medians = logs[: history.length].rolling(window, min_periods=1).median()
    first_whole = min(window, history.length) - 1  # an earlier median may be a promotion's price
    usual = medians[first_whole:].reindex(logs.index).ffill().bfill()
    usual = usual.fillna(logs.median())  # a new item has only its coming prices
    if lasts:
        unknown_in_the_past = usual[: history.length]
        return (logs.fillna(unknown_in_the_past) - usual.iloc[-1]).to_numpy().T
    return (logs - usual).to_numpy().T


def _reach(history: SalesMatrix, values: np.ndarray) -> np.ndarray:
    """For each series: how high its item's past values have been twice, or the middle item's if that is higher."""
    by_item = pd.DataFrame(np.nan_to_num(values[:, : history.length])).groupby(history.item).max().to_numpy()
    second = np.sort(by_item.clip(0), axis=1)[:, -min(2, history.length)]
    return np.maximum(second, np.median(second[second > 0]) if second.any() else 0.0)[history.item, None]


def _within_reach(history: SalesMatrix, values: np.ndarray) -> np.ndarray:
    return np.clip(values, -_STRETCH * _reach(history, -values), _STRETCH * _reach(history, values))


def _deviance(sold: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Poisson's, of each cell."""
    return 2 * (xlogy(sold, ratio(sold, expected, 1.0)) - sold + expected)


class _Regression:
    """Arrays are [series, block, period in it], after any axis of drivers."""

    def __init__(self, history: SalesMatrix, features: np.ndarray, counts: np.ndarray) -> None:
        self._history = history
        self._size = max(min(round(history.periods_in(_BLOCK)), history.length // _FEWEST_BLOCKS), _SHORTEST_BLOCK)
        self._counts = self._in_blocks(1.0 * counts)
        self._sold = self._in_blocks(np.nan_to_num(history.sold) * counts)
        self._features = self._in_blocks(features[..., : history.length])

    def _in_blocks(self, values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (-values.shape[-1] % self._size, 0)])
        return padded.reshape(*values.shape[:-1], -1, self._size)

    def _by_item(self, values: np.ndarray) -> np.ndarray:
        return self._history.by_item(values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def _log_factors(self, effects: np.ndarray) -> np.ndarray:
        """`effects` is [item, block or 1, driver]."""
        own = np.moveaxis(effects[self._history.item], -1, 0)[..., None]
        return (own * self._features).sum(axis=0).clip(-10, 10)

    def _expected(self, effects: np.ndarray) -> np.ndarray:
        shape = np.exp(self._log_factors(effects)) * self._counts
        return shape * ratio(self._sold.sum(axis=2, keepdims=True), shape.sum(axis=2, keepdims=True))

    def dispersions(self, expected: np.ndarray) -> np.ndarray:
        """Of each item's sites together, since they share each period's surprises."""
        errors, totals = self._by_item(self._sold - expected), self._by_item(expected).sum(axis=(1, 2))
        return np.maximum(ratio((errors**2).sum(axis=(1, 2)), totals, 1.0), 1e-4 * totals / errors[0].size + 1e-9)

    def _slopes_and_curvatures(self, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the log-likelihood, as [item, block, driver] and [item, block, driver, driver]."""
        expected = self._expected(effects[:, None])
        means = ratio((self._features * expected).sum(axis=3, keepdims=True), expected.sum(axis=2, keepdims=True))
        centred, weights = np.moveaxis(self._features - means, 0, 2), 1 / self.dispersions(expected)
        slopes = self._by_item((centred * (self._sold - expected)[:, :, None]).sum(axis=3))
        curvatures = self._by_item((centred * expected[:, :, None]) @ centred.swapaxes(2, 3))
        return slopes * weights[:, None, None], curvatures * weights[:, None, None, None]

    def fit(self) -> None:
        count, items = len(self._features), self._history.item.max() + 1
        prior, self.pooled = np.eye(count) / _PRIOR_SD**2, np.zeros(count)
        for _ in range(_ROUNDS):
            slopes, curvatures = self._slopes_and_curvatures(np.tile(self.pooled, (items, 1)))
            step = _step(curvatures.sum(axis=(0, 1)) + prior, slopes.sum(axis=(0, 1)) - prior @ self.pooled)
            self.pooled = self.pooled + step
            if np.abs(step).max() < 1e-2:
                break
        of_blocks = curvatures.sum(axis=0)
        pooled_without = self.pooled + _step(of_blocks.sum(axis=0) - of_blocks + prior, -slopes.sum(axis=0))

        # How much items differ, by DerSimonian and Laird's moments.
        scores, information = slopes.sum(axis=1), np.einsum("ibdd->id", curvatures)
        excess = (ratio(scores**2, information) - (information > 1e-12)).sum(axis=0)
        variance = np.maximum(ratio(excess, information.sum(axis=0)), (_LEAST_DIFFERENCE * self.pooled) ** 2 + 1e-6)
        pull, self.effects = np.diag(1 / variance), np.tile(self.pooled, (items, 1))
        for _ in range(_ROUNDS):
            slopes, curvatures = self._slopes_and_curvatures(self.effects)
            step = _step(curvatures.sum(axis=1) + pull, slopes.sum(axis=1) - (self.effects - self.pooled) @ pull)
            if np.abs(step).max() < 1e-2:
                break
            self.effects = self.effects + step
        others, their_curvature = (each.sum(axis=1, keepdims=True) - each for each in (slopes, curvatures))
        apart = self.effects[:, None] - pooled_without
        self.without_each_block = self.effects[:, None] + _step(their_curvature + pull, others - apart @ pull)

    def past_log_factors(self) -> np.ndarray:
        return self._log_factors(self.without_each_block).reshape(len(self._sold), -1)[:, -self._history.length :]

    def misfits(self) -> tuple[np.ndarray, np.ndarray]:
        """The deviance of each item and period, with effects from the other blocks; and the items' dispersions."""
        expected = self._expected(self.without_each_block)
        deviance = _deviance(self._sold, expected)
        return self._by_item(deviance).reshape(len(self.effects), -1), self.dispersions(expected)


def _step(curvatures: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return np.linalg.solve(curvatures, slopes[..., None])[..., 0].clip(-_LONGEST_STEP, _LONGEST_STEP)


def _with_those_that_help(
    history: SalesMatrix, features: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, _Regression]:
    """Drops the driver that helps least, until each lowers the errors by more than chance would."""

    def fitted(used: np.ndarray) -> _Regression:
        regression = _Regression(history, features * used[:, None, None], counts)
        regression.fit()
        return regression

    used = np.array([each[:, : history.length].any() for each in features])
    whole = fitted(used)
    while used.any():
        misfits, dispersions = whole.misfits()
        fewer = {k: fitted(used & (np.arange(len(used)) != k)) for k in np.flatnonzero(used)}
        gains = {k: (1 / dispersions) @ (each.misfits()[0] - misfits) for k, each in fewer.items()}  # by period
        scores = {k: (gain.sum() - 1) / np.sqrt(gain @ gain + 1e-12) for k, gain in gains.items()}
        if scores[least := min(scores, key=lambda k: scores[k])] > _CLEAR_GAIN:
            break
        used, whole = used & (np.arange(len(used)) != least), fewer[least]
    return used, whole


def _effects(history: SalesMatrix, drivers: DriverValues, lasts: bool) -> DriverEffects:
    each_driver = zip(drivers.values, drivers.is_a_level, strict=True)
    raw = np.array([_from_the_usual(history, values, is_a_level, lasts) for values, is_a_level in each_driver])
    # Order lines show a driver only where something sold. To take the other periods as usual would make up an effect.
    counts = history.seen & ~np.isnan(drivers.values[..., : history.length]).all(axis=0)
    raw = np.nan_to_num(raw)
    departures = np.array([_within_reach(history, each) for each in raw])
    ranges = np.abs(departures[..., : history.length]).max(axis=(1, 2)) + 1e-12
    features = departures / ranges[:, None, None]
    helps, regression = _with_those_that_help(history, features, counts)
    logs = np.einsum("sd,dst->st", regression.effects[history.item] * helps, features)
    logs = np.clip(logs, -_reach(history, -logs) - np.log(_STRETCH), _reach(history, logs) + np.log(_STRETCH))
    logs[:, : history.length] = regression.past_log_factors()
    is_cut = (np.abs(raw - departures) > 0.05 * ranges[:, None, None]) & helps[:, None, None]
    return DriverEffects(np.exp(logs), helps, regression.pooled / ranges, is_cut)


def _misfits(history: SalesMatrix, factors: np.ndarray) -> np.ndarray:
    """For each item: the Poisson deviance of forecasts for the next period, with a level that follows the sales."""
    sold, exposure = np.nan_to_num(history.sold), history.seen * factors[:, : history.length]
    expected = one_step_ahead(sold, exposure, max(history.periods_in(_JUDGED_AGAINST), 3))
    sold, expected = history.by_item(sold * ~np.isnan(expected)), history.by_item(np.nan_to_num(expected))
    return _deviance(sold, expected).sum(axis=1)


def driver_effects(history: SalesMatrix, drivers: DriverValues) -> DriverEffects:
    """Customers may get used to a new price, as under inflation, or go on buying less. The history tells how far."""
    fading = _effects(history, drivers, lasts=False)
    if not drivers.is_a_level.any():
        return fading
    lasting = _effects(history, drivers, lasts=True)

    def factors(share: float) -> np.ndarray:
        return fading.factors ** (1 - share) * lasting.factors**share

    share = min(_SHARES_THAT_LAST, key=lambda share: np.log(_misfits(history, factors(share)) + 1e-9).sum())
    return replace(lasting if share > 0.5 else fading, factors=factors(share))
