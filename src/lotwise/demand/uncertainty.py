"""How far a history's mean and deviation can be trusted. docs/uncertainty.md explains each step.

Arrays are [item, series, period], with NaN where there is no figure.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import gammaincc

from lotwise.solvers.vectors.roots import bisect

_MOST_POOLING, _MOST_TAIL = 0.8, 0.8
# The variance that is added for each unit of relative variance in the estimated variance. Checked on steady gamma
# histories.
_FOR_THE_ERROR_OF_THE_VARIANCE = 0.6
_FOR_PEAKS_UNSEEN = (
    2.0  # on a sample's kurtosis, which understates heavy tails. Set on the first 61 weeks of real sales
)
_LAG_WEIGHTS = (3, 2, 1)  # how often each lag lies within four periods, a usual lead time and review
_ORIGINS, _FEWEST_BEFORE = (0.4, 0.6, 0.8), 12
_TRIAL_SHORTFALL = 0.05  # of the policy that rolling origins put to the test: review and lead time of one period
_TRIAL_FACTORS = np.log([0.8, 1.0, 1.3, 1.7, 2.3])
_USUAL_MISS = 0.25  # in the log of the deviation: what is thought likely before a history is seen


@dataclass
class Estimate:
    """For each series: the mean, and relative to it the deviation to plan with and the error of the level."""

    mean: np.ndarray
    variation: np.ndarray
    level_error: np.ndarray
    tail_weight: np.ndarray
    persistence: np.ndarray  # for each item, the correlation from one period to the next


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Over the entries that are not NaN; 0 where there are none."""
    seen = ~np.isnan(values)
    return np.where(seen, values, 0.0).sum(axis, keepdims=True) / np.maximum(seen.sum(axis, keepdims=True), 1)


def _beyond_chance(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A positive estimate, shrunk to 0 where it is no larger than its standard error."""
    return np.maximum(estimate, 0.0) * np.maximum(1 - error**2 / np.maximum(estimate**2, 1e-300), 0.0)


def estimate(values: np.ndarray, correlation: np.ndarray) -> Estimate:
    """What theory says of the error of estimates from these periods. `correlation` is each item's, between series."""
    count = np.maximum((~np.isnan(values)).sum(axis=2, keepdims=True), 2)
    mean = _mean(values, 2)
    square = _mean((values - mean) ** 2, 2) * count / (count - 1)
    varying = (mean > 0) & (square > 1e-12 * mean**2)
    with np.errstate(all="ignore"):
        scores, own = (
            np.where(varying, (values - mean) / np.sqrt(square), np.nan),
            np.where(varying, square / mean**2, np.nan),
        )
    members, periods = np.maximum(varying.sum(axis=1, keepdims=True), 1), _mean(1.0 * count, 1)
    # Series that move together tell less of what they share than as many separate ones would.
    shared = correlation**2 + (1 - correlation**2) / members
    lags = [_mean(scores[..., lag:] * scores[..., :-lag], (1, 2)) + 1 / periods for lag in (1, 2, 3)]
    persisting = np.minimum(
        _beyond_chance(np.average(lags, axis=0, weights=_LAG_WEIGHTS), np.sqrt(shared / periods)), 0.9
    )

    usual, cubes = np.exp(_mean(np.log(own), 1)), _mean(scores * scores * scores, (1, 2))
    skew_error = np.sqrt(6 * (1 + 3 * usual) * shared / periods)
    excess = _beyond_chance(cubes - 2 * np.sqrt(usual), skew_error)
    tail = np.minimum(excess / (excess + 2 * np.sqrt(usual)), _MOST_TAIL)

    # Each squared variation moves towards its item's, as far as chance could explain their differences.
    noise = (2 + 2 * np.minimum(usual, 3)) / count
    spread = _mean((np.log(own) - np.log(usual)) ** 2, 1) * members / np.maximum(members - 3, 1e-9)
    pooling = np.minimum(noise / np.maximum(spread, 1e-12), _MOST_POOLING) * (members > 3)
    pooled = np.nan_to_num(own + pooling * (_mean(own, 1) - own))
    # So does each item's towards the others', where a few peaks make most of it.
    fourth = _mean((scores * scores) ** 2, (1, 2))
    level = np.where(varying.any(axis=1, keepdims=True), np.log(usual), np.nan)
    scatter = _mean((level - _mean(level, 0)) ** 2, 0)
    chance = (
        _FOR_PEAKS_UNSEEN
        * np.maximum(fourth - 1, 0)
        * shared
        / np.maximum(periods, 1)
        * max(len(level) - 3, 0)
        / len(level)
    )
    pull = chance / np.maximum(scatter + chance, 1e-12) * np.nan_to_num(_mean(level, 0) - level)
    pooled *= np.exp(pull.clip(-np.sqrt(chance), np.sqrt(chance)))
    doubt = (2 + 6 * np.minimum(pooled, 3)) / count * (shared + (1 - shared) * (1 - pooling) ** 2)
    pooled *= 1 + _FOR_THE_ERROR_OF_THE_VARIANCE * np.minimum(doubt, 1.0)
    unsure = pooled * (persisting + (1 + 2 * persisting * len(_LAG_WEIGHTS)) / count)
    return Estimate(mean, np.sqrt(pooled * (1 - persisting)), np.sqrt(unsure), tail * varying, lags[0] - 1 / periods)


@cache
def _trial_levels() -> RegularGridInterpolator:
    """The trial policy's level, in a period's deviations above two periods' mean, by variation and tail weight."""
    axes = np.geomspace(0.01, 10, 30), np.linspace(0, _MOST_TAIL, 5)
    variation, tail = np.meshgrid(*axes, indexing="ij")
    shape, scale = ((1 - tail) / variation) ** 2, variation**2 / (1 - tail)

    def short(periods: int, score: np.ndarray) -> np.ndarray:
        level = (2 + score * variation - periods * tail) / scale
        k, above = periods * shape, np.maximum(level, 0.0)
        return scale * (k * gammaincc(k + 1, above) - level * gammaincc(k, above))

    scores = bisect(
        lambda score: _TRIAL_SHORTFALL - short(2, score) + short(1, score), -6 + 0 * tail, 300 + 0 * tail, 30
    )
    return RegularGridInterpolator((np.log(axes[0]), axes[1]), scores, bounds_error=False, fill_value=None)


def _missed_and_wanted(values: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By item and period, added up over the origins: what the trial policy misses at each factor, and the demand."""
    items, _, periods = values.shape
    missed, wanted = np.zeros((len(_TRIAL_FACTORS), items, periods)), np.zeros((items, periods))
    for origin in (origin for share in _ORIGINS if _FEWEST_BEFORE <= (origin := round(share * periods)) < periods - 1):
        known = estimate(values[..., :origin], correlation)
        enough = (~np.isnan(values[..., :origin])).sum(axis=2, keepdims=True) >= _FEWEST_BEFORE
        later = np.where(enough & (known.variation > 0), values[..., origin - 1 :], np.nan)
        seen = ~np.isnan(later[..., :-1] + later[..., 1:])
        before, both = np.where(seen, later[..., :-1], 0.0), np.where(seen, later[..., :-1] + later[..., 1:], 0.0)
        wanted[:, origin:] += (both - before).sum(axis=1)
        for k, factor in enumerate(np.exp(_TRIAL_FACTORS)):
            variation = np.maximum(factor * np.sqrt(known.variation**2 + 2 * known.level_error**2), 0.01)
            level = known.mean * (2 + variation * _trial_levels()((np.log(variation), known.tail_weight)))
            missed[k, :, origin:] += (np.maximum(both, level) - np.maximum(before, level)).sum(axis=1)
    return missed, wanted


def trial_shortfalls(values: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rolling origins. For each item: the share of unseen demand that the trial policy misses at each of
    `_TRIAL_FACTORS` on its deviation, and the standard error of that share at the factor 1. NaN if there is too little.

    They roll both ways. Forwards alone, a late peak would count twice: in the deviation, and again as a miss.
    """
    forwards, backwards = (_missed_and_wanted(values[..., ::way], correlation) for way in (1, -1))
    missed, wanted = (one + other[..., ::-1] for one, other in zip(forwards, backwards, strict=True))
    with np.errstate(all="ignore"):
        shares = missed.sum(axis=2) / wanted.sum(axis=1)
        # A period's miss is counted once for each origin before it, and comes again in the next period.
        return shares.T, np.sqrt(2 * ((missed[1] - shares[1][:, None] * wanted) ** 2).sum(axis=1)) / wanted.sum(axis=1)


def widening(shares: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The factor on each item's deviation that its trials call for, pooled with those of the other items."""
    tried = np.isfinite(errors)
    if not tried.any():
        return np.ones(len(errors))
    shares, errors = shares[tried], errors[tried]
    slope = np.maximum((shares[:, 0] - shares[:, 3]) / (_TRIAL_FACTORS[3] - _TRIAL_FACTORS[0]), _TRIAL_SHORTFALL / 2)
    # An item that happened to have no peak shows no error either, so each is given at least the usual one.
    error = np.maximum(errors, np.sqrt(np.mean(errors**2)))
    usual: Any = np.interp(-_TRIAL_SHORTFALL, -shares.mean(axis=0), _TRIAL_FACTORS)
    usual_error = np.sqrt(np.mean(errors**2) / len(errors)) / slope.mean()
    usual = _beyond_chance(usual, usual_error) * _USUAL_MISS**2 / (_USUAL_MISS**2 + usual_error**2)
    miss = shares[:, 1] - shares[:, 1].mean()
    between = max(np.sum(miss**2) / max(len(miss) - 1, 1) - 2 * np.mean(error**2), 0.0)
    factors = np.full(len(tried), float(usual))
    factors[tried] += miss / slope * between / (between + error**2 + 1e-12)
    return np.exp(factors.clip(0, _TRIAL_FACTORS[-1]))
