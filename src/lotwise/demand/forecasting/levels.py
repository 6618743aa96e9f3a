"""Each series' level: a mix of short and long averages, weighted as has worked for series of its kind."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy.optimize import nnls

from lotwise.demand.forecasting.lifecycle import stopped
from lotwise.demand.forecasting.sales_matrix import SalesMatrix, fading_weights, one_step_ahead, ratio

_HALF_LIVES = (2.0, 6.0, 18.0, 54.0, np.inf)  # weeks; each is three times the last
_YOUNG = 12.0  # weeks on sale
_SHIFT = 3.0  # standard errors between the recent level and the year's
_FEWEST_ALIKE = 20  # series, for a kind's spread to tell of each
_WEIGHTS_MAY_MOVE = 0.2  # a deviation, before any evidence


class Kind(IntEnum):
    UNSOLD = 0
    RARE = 1  # a sale or two
    SLOW = 2
    PATCHY = 3
    REGULAR = 4
    FAST = 5
    YOUNG = 6
    RISEN = 7
    FALLEN = 8
    STOPPED = 9


# The weights before any evidence. After the five averages come the item's other sites, and series of the same kind.
_FIRST_WEIGHTS = {
    Kind.RARE: (0, 0, 0, 0.3, 0.7, 0, 0),
    Kind.SLOW: (0, 0, 0.1, 0.4, 0.5, 0, 0),
    Kind.YOUNG: (0.2, 0.3, 0.2, 0, 0.2, 0.1, 0),
    Kind.RISEN: (0.5, 0.5, 0, 0, 0, 0, 0),
    Kind.FALLEN: (0.5, 0.5, 0, 0, 0, 0, 0),
}
_EVEN_WEIGHTS = (0.05, 0.15, 0.25, 0.25, 0.3, 0, 0)


@dataclass(frozen=True)
class SeriesStatistics:
    """What was known of each series at the start of each origin, as [series, origin]."""

    averages: np.ndarray  # [series, origin, average]
    sale_size: np.ndarray  # the mean of the periods that sold anything
    dispersion: np.ndarray  # the variance of a period's errors, over its sales
    log_variance: np.ndarray  # the variance of that figure's log; large where a few periods make most of it
    usual: np.ndarray  # the sales of a period at which that was measured
    sales: np.ndarray  # how many periods sold anything, the older ones counting less
    kind: np.ndarray


def _kinds(
    history: SalesMatrix, sales: np.ndarray, periods: np.ndarray, age: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    share = ratio(sales, periods)
    conditions = {
        Kind.UNSOLD: sales == 0,
        Kind.YOUNG: age <= max(history.periods_in(_YOUNG), 3),
        Kind.RARE: sales < 2,
        Kind.SLOW: sales < 5,
        Kind.RISEN: shift > _SHIFT,
        Kind.FALLEN: shift < -_SHIFT,
        Kind.PATCHY: share < 0.4,
        Kind.REGULAR: share < 0.85,
    }
    return np.select(list(conditions.values()), list(conditions), Kind.FAST)


def _at_other_sites(history: SalesMatrix, recent: np.ndarray, lasting: np.ndarray, young: np.ndarray) -> np.ndarray:
    """The item's recent level, shared out as it usually is. A new site takes the mean of the others."""
    settled = ~young & (lasting > 0)
    total, usual, count = (history.by_item(each * settled)[history.item] for each in (recent, lasting, 1.0))
    return np.where(settled, lasting * ratio(total, usual), ratio(total, count, recent))


def statistics_at(history: SalesMatrix, factors: np.ndarray, origins: np.ndarray) -> SeriesStatistics:
    sold, seen = np.nan_to_num(history.sold), history.seen
    exposure = seen * factors[:, : history.length]

    def faded(values: np.ndarray, weeks: float) -> np.ndarray:
        return values @ fading_weights(history.length, origins, history.periods_in(weeks))

    # A period that is five times as busy has errors about five times as large, and says no more of the level.
    trust = 1 / np.maximum(exposure, 1.0)
    lasting = ratio(faded(sold * trust, np.inf), faded(exposure * trust, np.inf))
    averages = [lasting]
    for weeks in _HALF_LIVES[-2::-1]:  # after weeks out of stock or out of season, each leans on the next longer
        averages.insert(0, (faded(sold * trust, weeks) + 0.1 * averages[0]) / (faded(exposure * trust, weeks) + 0.1))
    memory = 2 * _HALF_LIVES[-2]
    expected = one_step_ahead(sold, exposure, max(history.periods_in(_HALF_LIVES[1]), 6))
    trial = ~np.isnan(expected)
    expected, sales = np.nan_to_num(expected), faded(1.0 * (sold > 0), memory)
    weights = trial * trust**2  # or a few busy periods would hide how far the ordinary ones stray
    squares = (sold - expected) ** 2 * weights
    dispersion = ratio(faded(squares, memory), faded(sold * weights, memory), np.nan)
    log_variance = ratio(faded(squares**2, memory / 2), faded(squares, memory) ** 2)
    sale_size, age = ratio(faded(sold, memory), sales), faded(1.0 * seen, np.inf)

    both = seen[:, 1:] & seen[:, :-1]
    changes = np.pad(np.diff(ratio(sold, exposure), axis=1) ** 2 * both * exposure[:, 1:] ** 2, ((0, 0), (1, 0)))
    calm = ratio(faded(changes, memory) / 2, faded(sold, memory))  # a dispersion that a shift of level hardly raises
    recent, year = (averages[0] + averages[1]) / 2, averages[3]
    error = np.sqrt(ratio(calm * np.maximum(recent, year), faded(exposure, _HALF_LIVES[1])))
    kind = _kinds(history, sales, faded(1.0 * seen, memory), age, ratio(recent - year, error))
    averages.append(_at_other_sites(history, averages[2], lasting, kind == Kind.YOUNG))
    usual = ratio(faded(expected**2 * weights, memory), faded(expected * weights, memory), sale_size)
    kind = np.where(stopped(history, exposure, origins), Kind.STOPPED, kind)
    return SeriesStatistics(np.stack(averages, axis=-1), sale_size, dispersion, log_variance, usual, sales, kind)


@dataclass(frozen=True)
class _Spreads:
    """In logs, a kind's dispersion is about `base` + `slope` × the size of a sale. Series differ by `variance`."""

    base: float = 0.0
    slope: float = 1.0
    variance: float = np.inf
    log_variance: float = 0.0  # the usual one, since a series that has had no peak yet seems surer than it is


def _spreads(known: SeriesStatistics, chosen: np.ndarray) -> _Spreads:
    chosen = chosen & (known.dispersion > 0)
    if chosen.any(axis=1).sum() < _FEWEST_ALIKE:
        return _Spreads()
    sizes = np.log(known.sale_size[chosen])
    dispersions = np.log(known.dispersion[chosen])
    slope = float(np.clip(ratio(np.cov(sizes, dispersions)[0, 1], sizes.var(), 1.0), 0, 1.2))
    rest, log_variance = dispersions - slope * sizes, float(known.log_variance[chosen].mean())
    return _Spreads(float(rest.mean()), slope, max(float(rest.var()) - log_variance, 0.02), log_variance)


@dataclass(frozen=True)
class LevelWeights:
    """What one kind of series has taught."""

    weights: np.ndarray
    frequency: float  # of sales, in the periods after an origin
    spreads: _Spreads

    def candidates(self, known: SeriesStatistics, chosen: np.ndarray) -> np.ndarray:
        return np.column_stack([known.averages[chosen], self.frequency * known.sale_size[chosen]])

    def levels(self, known: SeriesStatistics, chosen: np.ndarray) -> np.ndarray:
        return self.candidates(known, chosen) @ self.weights

    def dispersions(self, known: SeriesStatistics, chosen: np.ndarray) -> np.ndarray:
        """Each series' own, drawn towards its kind's as far as it is in doubt."""
        own, spreads = known.dispersion[chosen], self.spreads
        typical = np.exp(spreads.base) * known.sale_size[chosen] ** spreads.slope
        log_variance = np.maximum(known.log_variance[chosen], spreads.log_variance)
        pull = np.where(np.isnan(own), 1.0, log_variance / (log_variance + spreads.variance))
        return typical**pull * np.nan_to_num(own) ** (1 - pull)


def _best_weights(
    candidates: np.ndarray, later: np.ndarray, counts: np.ndarray, first: np.ndarray, correlated_repeats: float
) -> np.ndarray:
    """Least squares, with weights of 0 or more that add up to 1, drawn towards the `first`."""
    errors = (candidates - later[:, None]) * np.sqrt(counts)[:, None]
    if not (noise := np.mean((errors @ first) ** 2)) > 0:
        return first
    squares = errors.T @ errors / noise
    root = np.linalg.cholesky(squares + 1e-9 * np.trace(squares) * np.eye(len(first))).T
    prior_weight = np.sqrt(correlated_repeats) / _WEIGHTS_MAY_MOVE
    firm = 1e3 * (np.abs(root).max() + prior_weight)  # on the row that makes them add up to 1
    rows = np.vstack([root, prior_weight * np.eye(len(first)), np.full(len(first), firm)])
    weights = nnls(rows, np.concatenate([0 * first, prior_weight * first, [firm]]), maxiter=1000)[0]
    return weights / weights.sum()


def level_weights_for(
    kind: Kind, known: SeriesStatistics, later: np.ndarray, exposure: np.ndarray, correlated_repeats: float
) -> LevelWeights:
    """From the origins that were followed by some `exposure`, with the units sold `later`.

    One error comes again about `correlated_repeats` times: at the item's other sites, and from the next origins.
    """
    first = np.array(_FIRST_WEIGHTS.get(kind, _EVEN_WEIGHTS), float)
    chosen = (known.kind == kind) & (exposure > 0)
    if kind in (Kind.UNSOLD, Kind.STOPPED) or not chosen.any():
        return LevelWeights(first * (kind != Kind.STOPPED), 0.0, _Spreads())
    later, exposure, sizes = later[chosen], exposure[chosen], known.sale_size[chosen]
    after = ratio(later, sizes)  # in sales of the series' own size
    mix = LevelWeights(first, float(after.clip(0, 5 * exposure).sum() / exposure.sum()), _spreads(known, chosen))
    # Between counting every series alike and counting every unit alike, as the cost of an error does.
    spread = np.sqrt(mix.dispersions(known, chosen) * known.averages[chosen].mean(axis=1) / exposure)
    counts = ratio(1.0, spread + 1e-3 * sizes)
    used = len(first) if kind <= Kind.PATCHY else len(first) - 1  # one that sells often needs no help from its kind
    weights = np.zeros(len(first))
    weights[:used] = _best_weights(
        mix.candidates(known, chosen)[:, :used], later / exposure, counts, first[:used], correlated_repeats
    )
    return replace(mix, weights=weights)
