"""Widen the errors until a plan, tried on rolling origins, would have missed just what it foresaw.

The trial holds about what the real plan would: much of what is cheap and little of what is dear. That matters, because
a plan for one overall target leans hardest on the far tail of its cheap items.
"""

from dataclasses import dataclass

import numpy as np

from lotwise.demand.forecasting.errors import ForecastErrors
from lotwise.demand.forecasting.sales_matrix import ratio
from lotwise.demand.gamma import loss, quantile, shape_and_scale

_WIDENINGS = np.log([0.7, 1.0, 1.3, 1.8, 2.6])
_PRIOR_TRIALS = 60.0  # with fewer, a series' own spread is trusted more than its record of misses
_CAUTION = 1.0  # standard errors that are added to what was missed
_ENOUGH_FOR_A_PRICE, _ENOUGH_FOR_MISSES = 600, 20_000  # trials
_MOST_UNFORESEEN = 0.5  # of what the target lets go unmet; other series make up for new ones only so far
_LEAST_SHARE_THAT_CAME = 0.5  # of what was expected; a steeper fall is the level's to follow, not the spread's
_USUAL_SAFETY_FACTOR = 2.0  # only to tell which of two origins asks for more stock


def leftovers(
    forecast: np.ndarray, spread: np.ndarray, sold_between: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stock that was bought for a busy time and did not sell is still there, and meets later peaks.

    For each [series, origin] that `counts`, this finds the origin so far that leaves it the most stock. It returns
    that origin's forecast less the sales since, and its spread.
    """
    forecast, spread = forecast.copy(), spread.copy()
    for origin, sold in enumerate(sold_between.T, start=1):
        left, its_spread = forecast[:, origin - 1] - sold, spread[:, origin - 1]
        more = left - forecast[:, origin] + _USUAL_SAFETY_FACTOR * (its_spread - spread[:, origin])
        stays = (more > 0) & counts[:, origin]
        forecast[stays, origin], spread[stays, origin] = left[stays], its_spread[stays]
    return forecast, spread


@dataclass(frozen=True)
class Trials:
    """Each is one series from one origin. What a window's last period adds to the backlog goes unmet in it."""

    window: ForecastErrors
    but_the_last: ForecastErrors
    growth: np.ndarray
    drift: np.ndarray
    weight: np.ndarray  # of a unit short
    holding_cost: np.ndarray
    batch: np.ndarray
    cluster: np.ndarray  # a number for the item and the time; one peak makes all its trials miss
    leftover: np.ndarray  # see `leftovers`
    leftover_spread: np.ndarray

    def at(self, chosen: np.ndarray) -> "Trials":
        window, but_the_last, *arrays = vars(self).values()
        return Trials(window.at(chosen), but_the_last.at(chosen), *(values[chosen] for values in arrays))

    def sample(self, size: int, by_misses: bool) -> tuple["Trials", np.ndarray]:
        """About so many trials, and for how many each stands. One that can move the totals much is always taken."""
        window = self.window
        spread = np.sqrt(window.variance(self.growth, self.drift))
        sizes = [self.weight * spread, np.ones(len(spread))]
        if by_misses:
            sizes.append(self.weight * (window.sold - window.forecast - spread).clip(0))
        chance = np.minimum(size * np.mean([ratio(each, each.sum()) for each in sizes], axis=0), 1.0)
        chance = np.maximum(chance, len(chance) <= size)
        taken = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0) > 0
        return self.at(taken), 1 / chance[taken]

    def unmet(self, price: float, widening: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """What was missed and what was foreseen, both weighted, if a unit short has this price."""
        window, batch = self.window, self.batch
        cycle = np.maximum(batch * window.periods / window.forecast, 1.0)
        risk = np.clip(self.holding_cost * cycle / (price * self.weight), 1e-5, 0.999)
        spread = np.sqrt(window.variance(self.growth, self.drift))
        point = quantile(1 - risk, window.forecast, (widening * spread) ** 2)
        excess = (self.leftover + ratio(point - window.forecast, spread) * self.leftover_spread - point).clip(0)
        missed, foreseen = np.zeros((2, len(batch)))
        for trial, sign in ((window, 1), (self.but_the_last, -1)):
            variance = widening**2 * trial.variance(self.growth, self.drift)
            for stock, end in ((point, sign), (point + batch, -sign)):  # the position is uniform between the two
                missed += end * (trial.sold - stock - excess).clip(0) ** 2 / 2
                foreseen += end * loss(2, stock, *shape_and_scale(trial.forecast, variance))
        return self.weight * missed / batch, self.weight * foreseen.clip(0) / batch


def _price_for(unmet: float, some: Trials, copies: np.ndarray, widening: float) -> float:
    prices = np.median(some.holding_cost / some.weight) * np.geomspace(0.3, 1e5, 7)
    foreseen = np.array([some.unmet(price, widening)[1] @ copies for price in prices])
    return float(np.exp(np.interp(-np.log(unmet + 1e-300), -np.log(foreseen + 1e-300), np.log(prices))))


def _balance(missed: np.ndarray, foreseen: np.ndarray) -> float:
    """The log of the widening at which the two are equal. Each has a value for each of `_WIDENINGS`."""
    surprises = np.log((missed + foreseen / 100 + 1e-300) / (1.01 * foreseen + 1e-300))
    if not np.ptp(surprises) > 1e-6:
        return 0.0
    return float(np.interp(0.0, -np.minimum.accumulate(surprises), _WIDENINGS))


def _relative_error(missed: np.ndarray, foreseen: np.ndarray, cluster: np.ndarray, copies: np.ndarray) -> float:
    """The standard error of all that was missed, as a share of it. Each trial stands for so many `copies`."""
    surprises = missed - foreseen * ratio(copies @ missed, copies @ foreseen)
    together = np.bincount(cluster, copies * surprises)
    variance = together @ together - (copies * (copies - 1)) @ surprises**2  # less what the sampling adds
    return float(ratio(np.sqrt(max(variance, 0.0)), copies @ missed).clip(0, 1))


def widening(trials: Trials, service: float, unforeseen: float) -> float:
    """The factor on every deviation. `unforeseen` demand fell on new or stopped series, or came in rare peaks."""
    if not len(trials.batch):
        return 1.0
    expected = float(trials.weight @ (trials.window.forecast / trials.window.periods))
    came = float(trials.weight @ (trials.window.sold / trials.window.periods))
    unmet = (1 - service) * expected
    for_prices = trials.sample(_ENOUGH_FOR_A_PRICE, by_misses=False)
    trials, copies = trials.sample(_ENOUGH_FOR_MISSES, by_misses=True)
    each = [trials.unmet(_price_for(unmet, *for_prices, factor), factor) for factor in np.exp(_WIDENINGS)]
    missed, foreseen = (np.array([copies @ pair[side] for pair in each]) for side in (0, 1))
    plain_missed, plain_foreseen = each[list(_WIDENINGS).index(0.0)]
    # Where a few large lumps make most of the misses, the next stretch may well hold more.
    caution = 1 + _CAUTION * _relative_error(plain_missed, plain_foreseen, trials.cluster, copies)
    left_for_these = 1 - min(float(ratio(unforeseen, unmet)), _MOST_UNFORESEEN)
    # The promise is a share of real demand. If less came than was expected, the same misses are more of it.
    share_that_came = np.clip(came / expected, _LEAST_SHARE_THAT_CAME, 1.0)
    missed = missed.clip(0) * caution / left_for_these / share_that_came
    evidence = float(ratio((copies @ plain_foreseen) ** 2, copies @ plain_foreseen**2))  # in trials of equal size
    return float(np.exp(_balance(missed, foreseen) * evidence / (evidence + _PRIOR_TRIALS)))
