"""Growth and decline, where they have been steady from quarter to quarter.

The test is on the changes between quarters. A level that wanders, or that jumped once, has no steady change.
"""

import numpy as np

from lotwise.demand.forecasting.sales_matrix import SalesMatrix, ratio

_BLOCK, _SHORTEST_HISTORY = 13.0, 26.0  # weeks
_FEWEST_BLOCKS, _MOST_BLOCKS = 6, 9
_CHANCE = 2.0  # standard errors of the catalogue's change that count for nothing
_CHANCE_OF_ONE = 3.5  # the same for an item, of which there are many
_FEWEST_TO_COMPARE = 10  # items, to tell whether their own trends last
_MOSTLY = 0.75  # of the items, for the rest to be exceptions
_FULL_EVIDENCE = 104.0  # weeks; a trend seen for so long halves in as long, and one seen for half that in a quarter
_STEEPEST = np.log(4)  # in a year


def _mean_and_error(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = changes.shape[-1]
    return changes.mean(axis=-1), changes.var(axis=-1, ddof=1) / count


def _drift_and_error(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A quarter that is high by chance makes one change large and the next small, which does the mean no harm."""
    mean, error = _mean_and_error(changes)
    apart = changes - mean[..., None]
    correlation = ratio((apart[..., 1:] * apart[..., :-1]).sum(axis=-1), (apart**2).sum(axis=-1))
    return mean, error * (1 + correlation.clip(-0.5, 0.5))


def _beyond_chance(mean: np.ndarray, error: np.ndarray, chance: float) -> np.ndarray:
    """The share of a mean to believe: none at `chance` standard errors, and all at one more. `error` is a variance."""
    return (np.abs(mean) / np.sqrt(error + 1e-12) - chance).clip(0, 1)


def _share_that_lasts(apart: np.ndarray, error: np.ndarray) -> np.ndarray | float:
    """By how far items' earlier departures from the catalogue's trend went on in their later ones."""
    if len(apart) < _FEWEST_TO_COMPARE:
        return 0.0
    half = apart.shape[1] // 2
    products = apart[:, :half].mean(axis=1) * apart[:, half + 1 :].mean(axis=1)  # these share no quarter
    mean, doubt = _mean_and_error(np.clip(products, *np.quantile(products, [0.02, 0.98])))
    variance = max(float(mean * _beyond_chance(mean, doubt, _CHANCE)), 0.0)
    return ratio(variance, variance + error)


def _growth(history: SalesMatrix, factors: np.ndarray, size: int, blocks: int) -> np.ndarray:
    """Each item's, in logs for one block. It is told by the series that were on sale throughout."""

    def in_blocks(values: np.ndarray) -> np.ndarray:
        return values[:, -size * blocks :].reshape(len(values), blocks, size).sum(axis=2)

    sold, exposure = in_blocks(np.nan_to_num(history.sold)), in_blocks(history.seen * factors[:, : history.length])
    throughout = (exposure > 0).all(axis=1, keepdims=True)
    usual = exposure * ratio(sold.sum(axis=1), exposure.sum(axis=1))[:, None]
    sold, usual = history.by_item(sold * throughout), history.by_item(usual * throughout)
    growth, telling = np.zeros(len(sold)), (sold > 0).all(axis=1)
    if not telling.any():
        return growth
    sold, usual = sold[telling], usual[telling]
    changes = np.diff(np.log(sold / usual))
    own, own_error = _drift_and_error(changes)
    # An item that clearly goes its own way says nothing of the others.
    is_typical = _beyond_chance(own - np.median(own), own_error, _CHANCE_OF_ONE) < 1
    is_typical |= is_typical.mean() < _MOSTLY
    weights = is_typical / np.sqrt(sold.sum(axis=1))  # large items count for more, but not in proportion
    mean, error = _drift_and_error(np.diff(np.log((weights @ sold) / (weights @ usual))))
    pooled = mean * _beyond_chance(mean, error, _CHANCE)
    lasting = _share_that_lasts(changes - changes.mean(axis=0), own_error)
    share = np.maximum(_beyond_chance(own - pooled, own_error, _CHANCE_OF_ONE), lasting * (telling.sum() > 1))
    # Items that sell too seldom to tell follow the catalogue, as far as the others stand for it.
    growth[:] = pooled * (telling.sum() >= _FEWEST_TO_COMPARE) * min(2 * telling.mean(), 1.0)
    growth[telling] = pooled + share * (own - pooled)
    return growth


def trend_factors(history: SalesMatrix, factors: np.ndarray) -> np.ndarray | None:
    """As [series, period], and 1 today. `factors` are what else moves sales. None if nothing has a trend."""
    if history.length < max(history.periods_in(_SHORTEST_HISTORY), _FEWEST_BLOCKS):
        return None
    size = max(min(round(history.periods_in(_BLOCK)), history.length // _FEWEST_BLOCKS), 1)
    blocks = min(history.length // size, _MOST_BLOCKS)
    steepest, span = _STEEPEST / history.periods_in_a_year, size * blocks
    growth = np.clip(_growth(history, factors, size, blocks) / size, -steepest, steepest)
    if not growth.any():
        return None
    time = np.arange(len(history.time_of_year)) + 0.5 - history.length
    lasts = span * min(span / history.periods_in(_FULL_EVIDENCE), 1.0) / np.log(2)
    reach = np.where(time < 0, time, -lasts * np.expm1(-time.clip(0) / lasts))
    return np.exp(growth[history.item, None] * reach)
