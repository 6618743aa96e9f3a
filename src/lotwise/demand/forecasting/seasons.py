"""Seasons of the year and days of the week: none, the catalogue's or the item's own, as the evidence says.

A period's factor comes only from other years, or other weeks. So the factors of the past are as uncertain as those of
the future, and a shape that does not repeat earns no trust.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from lotwise.demand.forecasting.sales_matrix import SalesMatrix, one_step_ahead, ratio, running_total

_LOWEST_FACTOR, _LOW_SEASON = 0.02, 0.2
_SHARP, _NEAR, _SMOOTH = 0.4, 1.0, 2.0  # weeks: how far a factor borrows from its neighbours
_JUDGED_AGAINST = 13.0  # weeks: the half-life of the level that a shape must improve on
_FEWEST_REPEATED = 8.0  # weeks that the history must hold in two years
# Two years vouch for each other, and errors come in runs, so each period says less than it seems to. This and the
# figures below were chosen on made-up seasons, so that steady sales get none. A test checks that.
_EVIDENCE_SHARE = 0.35
_PRIOR_ITEMS = 1.0  # that are taken to have no season before any is seen
_LEAST_PRIOR, _ROUNDS = 0.05, 100  # items for each shape, so that none is ruled out; and enough steps to settle
_NEGLIGIBLE = 0.15  # a shape with less probability is dropped
_DECISIVE = 2.0  # the log odds that an item's own shape must gain, for all the figures that it spends
_LEAST_AGREEMENT = 0.6  # the share of a pooled shape's variance that both halves of the catalogue must show
_FEWEST_ITEMS, _MOST_ITEMS, _FEWEST_SALES = 4, 5000, 12


class _Shapes(NamedTuple):
    """Factors as [item, period]. Those that the items share have one row."""

    pooled: list[np.ndarray]
    own: list[np.ndarray]


@dataclass(frozen=True)
class _Items:
    """As [item, period]: the units sold, and how much of the item was on sale."""

    sold: np.ndarray
    exposure: np.ndarray

    @property
    def sale_size(self) -> np.ndarray:
        """The variance over the mean, from the changes between periods, which a season hardly touches."""
        both = (self.exposure[:, 1:] > 0) & (self.exposure[:, :-1] > 0)
        changes = (np.diff(self.sold, axis=1) ** 2 * both).sum(axis=1, keepdims=True)
        total = self.sold.sum(axis=1, keepdims=True)
        return np.maximum(ratio(changes / 2, total), 1e-3 * ratio(total, self.exposure.sum(axis=1, keepdims=True), 1.0))

    def usual(self, cycle: int, shape: np.ndarray | float = 1.0) -> np.ndarray:
        """What each period would have sold at the mean of the whole cycle around it."""
        length = self.sold.shape[1]
        start = np.clip(np.arange(length) - cycle // 2, 0, length - cycle)
        units, time = running_total(self.sold), running_total(self.exposure * shape)
        return self.exposure * ratio(*(each[:, start + cycle] - each[:, start] for each in (units, time)))

    def misfit(self, shape: np.ndarray, half_life: float) -> np.ndarray:
        """Poisson deviance in each period, with a level that follows the sales."""
        expected = one_step_ahead(self.sold, self.exposure * shape[:, : self.sold.shape[1]], half_life)
        expected = expected + 0.02 * self.sold.mean(axis=1, keepdims=True) + 1e-12
        return np.nan_to_num(xlogy(self.sold, self.sold / expected) - self.sold + expected) * (self.exposure > 0)


def _items(history: SalesMatrix, shape: np.ndarray) -> _Items:
    sold, exposure = np.nan_to_num(history.sold), history.seen * shape[:, : history.length]
    rates = ratio(sold.sum(axis=1), exposure.sum(axis=1))
    shares = ratio(rates, history.by_item(rates)[history.item])
    return _Items(history.by_item(sold), history.by_item(exposure * shares[:, None]))


def _kernel(history: SalesMatrix, weeks: float) -> np.ndarray:
    """As [past period, any period]: how much the first says of the second."""
    apart = np.abs(history.time_of_year[: history.length, None] - history.time_of_year)
    in_periods = np.abs(apart - np.round(apart)) * history.periods_in_a_year
    return np.exp(-((in_periods / max(history.periods_in(weeks), 0.4)) ** 2) / 2) * (apart > 0.5)


def _pooled(items: _Items, usual: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """What two halves of the catalogue agree on. Large items count for more, but not in proportion."""
    size = items.sale_size
    weights = ratio(1.0, np.sqrt(size * (size + usual.mean(axis=1, keepdims=True))))

    def shape_of(rows: slice) -> np.ndarray:
        units, expected = ((weights * each)[rows].sum(axis=0) @ kernel for each in (items.sold, usual))
        return (units + 1) / (expected + 1)

    one, other = (np.log(shape_of(slice(first, None, 2))) for first in (0, 1))
    agreed = float(ratio(np.var(one + other) - np.var(one - other), np.var(one + other))) * (
        len(usual) >= _FEWEST_ITEMS
    )
    return shape_of(slice(None))[None, :] ** (agreed if agreed > _LEAST_AGREEMENT else 0.0)


def _own(items: _Items, usual: np.ndarray, kernel: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The item's departures from the shape `around`. One sale's worth of doubt holds sparse items to that shape."""
    size = items.sale_size + 1e-9
    return around * (items.sold @ kernel + size) / ((usual * around[:, : usual.shape[1]]) @ kernel + size)


def _evidence(items: _Items, shapes: list[np.ndarray], judged: np.ndarray, half_life: float) -> np.ndarray:
    """As [shape, item]: the log odds of each shape against the first, by how well it forecast the `judged` periods."""
    misfits = np.array([items.misfit(shape, half_life) @ judged for shape in shapes])
    periods = (items.exposure > 0) @ judged
    noise = np.maximum(ratio(2 * misfits.min(axis=0), periods), items.sale_size[:, 0] / 2)
    return _EVIDENCE_SHARE * ratio(misfits[0] - misfits, noise)


def _for_the_first_that_helps(evidence: np.ndarray) -> np.ndarray:
    """Of the pooled shapes, only the first that helps the items beyond chance stays in the running."""
    bounded = evidence.clip(-_DECISIVE, _DECISIVE)
    helps = bounded.sum(axis=1) > np.sqrt(evidence.shape[1]) * bounded.std(axis=1)
    is_the_first = helps & (np.cumsum(helps) == 1)
    return np.where(is_the_first[:, None], evidence, -np.inf)


def _shares_of_the_items(evidence: np.ndarray) -> np.ndarray:
    """How common each shape is, by expectation maximisation. The first shape is flat."""
    count, items = evidence.shape
    sample = evidence[:, :: -(-items // _MOST_ITEMS)]
    prior = _PRIOR_ITEMS * np.eye(count)[0] + _LEAST_PRIOR
    shares = np.full(count, 1 / count)
    for _ in range(_ROUNDS):
        weights = softmax(sample + np.log(shares)[:, None], axis=0)
        shares = (weights.sum(axis=1) + prior) / (sample.shape[1] + _PRIOR_ITEMS)
    return shares


def _weighted_shape(items: _Items, shapes: _Shapes, judged: np.ndarray, half_life: float) -> np.ndarray:
    """The mean of the shapes, each weighted by its probability for the item."""
    listed = [np.ones((1, shapes.pooled[0].shape[1])), *shapes.pooled, *shapes.own]
    flat, pooled, own = np.split(_evidence(items, listed, judged, half_life), [1, 1 + len(shapes.pooled)])
    has_enough_sales = (items.sold > 0).sum(axis=1) >= _FEWEST_SALES
    evidence = np.vstack(
        [flat, _for_the_first_that_helps(pooled), np.where(has_enough_sales, own - _DECISIVE, -np.inf)]
    )
    weights = softmax(evidence + np.log(_shares_of_the_items(evidence))[:, None], axis=0)
    weights = np.where(weights < _NEGLIGIBLE, 0.0, weights)
    weights /= weights.sum(axis=0)
    return np.sum([share[:, None] * shape for share, shape in zip(weights, listed, strict=True)], axis=0)


def _yearly_shapes(history: SalesMatrix, items: _Items) -> _Shapes:
    year, flat = round(history.periods_in_a_year), np.ones((1, len(history.time_of_year)))
    usual = items.usual(year)
    sharp = _kernel(history, _SHARP)
    smooth = _kernel(history, _SMOOTH)
    pooled = _pooled(items, usual, sharp)
    around_it = _own(items, items.usual(year, pooled[:, : history.length]), _kernel(history, _NEAR), pooled)
    return _Shapes([pooled, np.sqrt(pooled)], [_own(items, usual, smooth, flat), around_it])


def _of_the_year(history: SalesMatrix, shape: np.ndarray) -> np.ndarray | float:
    repeated = history.length - history.periods_in_a_year
    if repeated < max(history.periods_in(_FEWEST_REPEATED), 3):
        return 1.0
    items, period = _items(history, shape), np.arange(history.length)
    judged = 1.0 * ((period < repeated) | (period >= history.periods_in_a_year))
    return _weighted_shape(items, _yearly_shapes(history, items), judged, history.periods_in(_JUDGED_AGAINST))[
        history.item
    ]


def _of_the_week(history: SalesMatrix, weekday: np.ndarray, shape: np.ndarray) -> np.ndarray:
    items, period = _items(history, shape), np.arange(history.length)
    kernel = 1.0 * (weekday[period, None] == weekday) * (period[:, None] != np.arange(len(weekday)))
    usual = items.usual(7)
    pooled = _pooled(items, usual, kernel)
    shapes = _Shapes([pooled], [_own(items, usual, kernel, pooled)])
    return _weighted_shape(items, shapes, np.ones(history.length), history.periods_in(2))[history.item]


def _out_of_season(history: SalesMatrix, shape: np.ndarray | float) -> np.ndarray:
    """A mask of the coming periods that lie in an item's low season, at a time of year when it has never sold."""
    near = (_kernel(history, _NEAR) > 0.1) * (np.arange(len(history.time_of_year)) >= history.length)
    sold, seen = (history.by_item(1.0 * each) @ near for each in (history.sold > 0, history.seen))
    return (shape < _LOW_SEASON) & ((sold == 0) & (seen > 0))[history.item]


def seasonal_factors(history: SalesMatrix, others: np.ndarray) -> np.ndarray:
    """As [series, period], for the past and the future. `others` are the factors of all else that moves sales."""
    shape = np.ones((len(history.sold), len(history.time_of_year)))
    if history.weekday is not None and history.length >= 21:
        shape = _of_the_week(history, history.weekday, others)
    yearly = _of_the_year(history, shape * others)
    factors = np.maximum(shape * yearly, _LOWEST_FACTOR)
    return factors * ~_out_of_season(history, yearly) if np.min(yearly) < _LOW_SEASON else factors
