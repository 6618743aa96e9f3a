"""How far a history's mean and deviation can be trusted. docs/explanation/forecasts.md explains each step.

Arrays are [item, series, period], with NaN where there is no figure.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from lotwise.demand.gamma import loss
from lotwise.solvers.vectors.roots import bisect

_ITEMS, _SERIES, _PERIODS = range(3)  # axes
_MOST_POOLING, _MOST_TAIL, _MOST_LASTING = 0.8, 0.8, 0.9
_STEIN = 3  # James and Stein's shrinking gains only among more means than this
_WILDEST = 3.0  # a variation; beyond it a gamma's formulas overstate the error of an estimate
# The variance that is added for each unit of relative variance in the estimated variance. Checked on steady gamma
# histories.
_FOR_THE_ERROR_OF_THE_VARIANCE = 0.6
# On a sample's kurtosis, which understates heavy tails. Set on the first 61 weeks of real sales.
_FOR_PEAKS_UNSEEN = 2.0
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


class _Sample:
    """The moments that every step uses. A series' `variation` is its variance over its squared mean."""

    def __init__(self, values: np.ndarray, correlation: np.ndarray) -> None:
        self.count = np.maximum((~np.isnan(values)).sum(axis=_PERIODS, keepdims=True), 2)
        self.mean = _mean(values, _PERIODS)
        variance = _mean((values - self.mean) ** 2, _PERIODS) * self.count / (self.count - 1)
        self.varying = (self.mean > 0) & (variance > 1e-12 * self.mean**2)
        with np.errstate(all="ignore"):
            self.scores = np.where(self.varying, (values - self.mean) / np.sqrt(variance), np.nan)
            self.variation = np.where(self.varying, variance / self.mean**2, np.nan)
        self.item_variation = np.exp(_mean(np.log(self.variation), _SERIES))
        self.members = np.maximum(self.varying.sum(axis=_SERIES, keepdims=True), 1)
        self.periods = _mean(1.0 * self.count, _SERIES)
        # One over the number of independent series that the item's are worth. Those that move together tell less.
        self.shared = correlation**2 + (1 - correlation**2) / self.members


def _pooled_within_items(sample: _Sample) -> tuple[np.ndarray, np.ndarray]:
    """Step 1. Each variation, moved towards its item's by the share of their differences that is chance."""
    by_chance = (2 + 2 * np.minimum(sample.item_variation, _WILDEST)) / sample.count
    seen = _mean((np.log(sample.variation) - np.log(sample.item_variation)) ** 2, _SERIES)
    seen = seen * sample.members / np.maximum(sample.members - _STEIN, 1e-9)
    share = np.minimum(by_chance / np.maximum(seen, 1e-12), _MOST_POOLING) * (sample.members > _STEIN)
    return np.nan_to_num(sample.variation + share * (_mean(sample.variation, _SERIES) - sample.variation)), share


def _pull_between_items(sample: _Sample) -> np.ndarray:
    """Step 1. The factor that moves each item's variation towards the others', where a few peaks make most of it."""
    kurtosis = _mean((sample.scores * sample.scores) ** 2, (_SERIES, _PERIODS))
    own = np.where(sample.varying.any(axis=_SERIES, keepdims=True), np.log(sample.item_variation), np.nan)
    usual, items = _mean(own, _ITEMS), len(own)
    by_chance = _FOR_PEAKS_UNSEEN * np.maximum(kurtosis - 1, 0) * sample.shared / np.maximum(sample.periods, 1)
    by_chance = by_chance * max(items - _STEIN, 0) / items
    pull = by_chance / np.maximum(_mean((own - usual) ** 2, _ITEMS) + by_chance, 1e-12) * np.nan_to_num(usual - own)
    return np.exp(pull.clip(-np.sqrt(by_chance), np.sqrt(by_chance)))


def _for_its_own_error(sample: _Sample, variation: np.ndarray, pooled_share: np.ndarray) -> np.ndarray:
    """Step 2. The factor on a variation for how unsure its estimate is."""
    unpooled = sample.shared + (1 - sample.shared) * (1 - pooled_share) ** 2
    relative_variance = (2 + 6 * np.minimum(variation, _WILDEST)) / sample.count * unpooled  # as for a gamma
    return 1 + _FOR_THE_ERROR_OF_THE_VARIANCE * np.minimum(relative_variance, 1.0)


def _persistence(sample: _Sample) -> tuple[np.ndarray, np.ndarray]:
    """Step 3. The share of the variance that lasts from period to period, and the plain correlation at one lag."""
    scores, bias = sample.scores, 1 / sample.periods
    lags = [_mean(scores[..., lag:] * scores[..., :-lag], (_SERIES, _PERIODS)) + bias for lag in (1, 2, 3)]
    lasting = _beyond_chance(np.average(lags, axis=0, weights=_LAG_WEIGHTS), np.sqrt(sample.shared / sample.periods))
    return np.minimum(lasting, _MOST_LASTING), lags[0] - bias


def _tail_weight(sample: _Sample) -> np.ndarray:
    """Step 4. From the skewness beyond a gamma's."""
    of_a_gamma = 2 * np.sqrt(sample.item_variation)
    skewness = _mean(sample.scores * sample.scores * sample.scores, (_SERIES, _PERIODS))
    error = np.sqrt(6 * (1 + 3 * sample.item_variation) * sample.shared / sample.periods)
    excess = _beyond_chance(skewness - of_a_gamma, error)
    return np.minimum(excess / (excess + of_a_gamma), _MOST_TAIL) * sample.varying


def estimate(values: np.ndarray, correlation: np.ndarray) -> Estimate:
    """What theory says of the error of estimates from these periods. `correlation` is each item's, between series."""
    sample = _Sample(values, correlation)
    variation, pooled_share = _pooled_within_items(sample)
    variation = variation * _pull_between_items(sample)
    variation = variation * _for_its_own_error(sample, variation, pooled_share)
    lasting, persistence = _persistence(sample)
    error_of_the_mean = (1 + 2 * lasting * len(_LAG_WEIGHTS)) / sample.count
    level_error = np.sqrt(variation * (lasting + error_of_the_mean))
    return Estimate(sample.mean, np.sqrt(variation * (1 - lasting)), level_error, _tail_weight(sample), persistence)


@cache
def _trial_levels() -> RegularGridInterpolator:
    """The trial policy's level, in a period's deviations above two periods' mean, by variation and tail weight."""
    axes = np.geomspace(0.01, 10, 30), np.linspace(0, _MOST_TAIL, 5)
    variation, tail = np.meshgrid(*axes, indexing="ij")
    shape, scale = ((1 - tail) / variation) ** 2, variation**2 / (1 - tail)

    def short(periods: int, score: np.ndarray) -> np.ndarray:
        return loss(1, 2 + score * variation - periods * tail, periods * shape, scale)

    scores = bisect(
        lambda score: _TRIAL_SHORTFALL - short(2, score) + short(1, score), -6 + 0 * tail, 300 + 0 * tail, 30
    )
    return RegularGridInterpolator((np.log(axes[0]), axes[1]), scores, bounds_error=False, fill_value=None)


def _missed_and_wanted(values: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By item and period, added up over the origins: what the trial policy misses at each factor, and the demand."""
    items, _, periods = values.shape
    missed = np.zeros((len(_TRIAL_FACTORS), items, periods))
    wanted = np.zeros((items, periods))
    for origin in (origin for share in _ORIGINS if _FEWEST_BEFORE <= (origin := round(share * periods)) < periods - 1):
        known = estimate(values[..., :origin], correlation)
        enough = (~np.isnan(values[..., :origin])).sum(axis=2, keepdims=True) >= _FEWEST_BEFORE
        later = np.where(enough & (known.variation > 0), values[..., origin - 1 :], np.nan)
        seen = ~np.isnan(later[..., :-1] + later[..., 1:])
        before = np.where(seen, later[..., :-1], 0.0)
        both = np.where(seen, later[..., :-1] + later[..., 1:], 0.0)
        wanted[:, origin:] += (both - before).sum(axis=1)
        for k, factor in enumerate(np.exp(_TRIAL_FACTORS)):
            variation = np.maximum(factor * np.sqrt(known.variation**2 + 2 * known.level_error**2), 0.01)
            level = known.mean * (2 + variation * _trial_levels()((np.log(variation), known.tail_weight)))
            missed[k, :, origin:] += (np.maximum(both, level) - np.maximum(before, level)).sum(axis=1)
    return missed, wanted


def trial_shortfalls(values: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Step 5. For each item: the share of unseen demand that the trial policy misses at each of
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
    """Step 5. The factor on each item's deviation that its trials call for, pooled with those of the other items."""
    tried = np.isfinite(errors)
    if not tried.any():
        return np.ones(len(errors))
    shares, errors = shares[tried], errors[tried]
    slope = np.maximum((shares[:, 0] - shares[:, 3]) / (_TRIAL_FACTORS[3] - _TRIAL_FACTORS[0]), _TRIAL_SHORTFALL / 2)
    # An item that happened to have no peak shows no error either, so each is given at least the usual one.
    error = np.maximum(errors, np.sqrt(np.mean(errors**2)))
    usual = np.asarray(np.interp(-_TRIAL_SHORTFALL, -shares.mean(axis=0), _TRIAL_FACTORS))
    usual_error = np.sqrt(np.mean(errors**2) / len(errors)) / slope.mean()
    usual = _beyond_chance(usual, usual_error) * _USUAL_MISS**2 / (_USUAL_MISS**2 + usual_error**2)
    miss = shares[:, 1] - shares[:, 1].mean()
    between = max(np.sum(miss**2) / max(len(miss) - 1, 1) - 2 * np.mean(error**2), 0.0)
    factors = np.full(len(tried), float(usual))
    factors[tried] += miss / slope * between / (between + error**2 + 1e-12)
    return np.exp(factors.clip(0, _TRIAL_FACTORS[-1]))
