"""A forecast is a level times a trend, a season and any drivers. Levels and errors are learnt on rolling origins."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.forecasting import errors
from lotwise.demand.forecasting.accuracy import record_of
from lotwise.demand.forecasting.calibration import Trials, leftovers, widening
from lotwise.demand.forecasting.errors import ForecastErrors
from lotwise.demand.forecasting.levels import Kind, LevelWeights, SeriesStatistics, level_weights_for, statistics_at
from lotwise.demand.forecasting.lifecycle import since_launch
from lotwise.demand.forecasting.sales_matrix import SalesMatrix, ratio, running_total
from lotwise.demand.forecasting.seasons import seasonal_factors
from lotwise.demand.forecasting.trends import trend_factors
from lotwise.solvers.threads import with_one_thread

_MOST_TRAINING_SERIES, _MOST_ORIGINS = 6000, 110  # series and origins; more would teach nothing new
_SHORTEST_SPAN = 3  # periods; over fewer, the error of a level cannot be told from noise
_COULD_BE_POISSON = 0.6  # whole units with this dispersion or more are planned as no steadier than Poisson
_BEFORE_A_FIRST_DELIVERY = 1 / 3  # beside a new series' first sale: what more it sells before stock can come
_PEAK_CAP = 3.0  # times a series' second largest period; chosen on made-up order lines, among 2 to 5
_PEAKS_THAT_RECUR, _FEWEST_TO_COMPARE = 3, 10  # items: with a peak of some size, and in the catalogue
_ABOVE_OTHERS = 2.0  # times the smallest of those peaks; clean sales seldom reach it
_SEASONAL = 1.25  # the highest factor of the coming year over the lowest


@dataclass(frozen=True)
class ForecastPurpose:
    """What the forecast is for. For each series: the periods that an order must cover, and what a unit counts for."""

    windows: np.ndarray
    weights: np.ndarray
    holding_costs: np.ndarray  # for one period
    order_costs: np.ndarray
    service: float
    share_in_one_offs: float = 0.0  # of demand; no stock will meet it, so the rest must be served better

    def at(self, series: np.ndarray) -> "ForecastPurpose":
        arrays = ("windows", "weights", "holding_costs", "order_costs")
        return replace(self, **{name: getattr(self, name)[series] for name in arrays})


@dataclass(frozen=True)
class Learnt:
    """What some series teach of all. For each kind: how to mix its averages, and how its errors behave."""

    mixes: dict[Kind, LevelWeights]
    drift: np.ndarray
    growth: np.ndarray
    widening: float


@dataclass(frozen=True)
class CatalogueForecast:
    """For each series. The factors are [series, period], and end with the forecast's last period."""

    forecast: DemandForecast
    kind: np.ndarray
    seasonal: np.ndarray
    level: np.ndarray
    trend: np.ndarray
    season: np.ndarray
    record: pd.DataFrame  # of some series: see `accuracy.record_of`
    learnt: Learnt


def _training_sample(history: SalesMatrix) -> np.ndarray:
    """Whole items, so that each site keeps its neighbours."""
    if len(history.sold) <= _MOST_TRAINING_SERIES:
        return np.arange(len(history.sold))
    lots = np.random.default_rng(0).random(history.item.max() + 1)[history.item]
    return np.sort(np.argsort(lots, kind="stable")[:_MOST_TRAINING_SERIES])


def _origins(history: SalesMatrix) -> np.ndarray:
    """Over the last year or the later half, whichever is longer. Earlier forecasts had too little to go on.

    Every period is one if it can be. Otherwise a peak would count in one plan and be passed over in the next.
    """
    first = max(min(history.length - round(history.periods_in_a_year), history.length // 2), history.length // 3, 1)
    every = np.arange(max(min(first, history.length - 1), 1), max(history.length, 2))
    stride = -(-len(every) // _MOST_ORIGINS)
    stride += stride % 7 == 0  # so that daily origins fall on every day of the week
    return every[every % stride == 0]


def _capped(history: SalesMatrix, weights: np.ndarray) -> SalesMatrix:
    """What all series are taught must not hang on the one largest period of any.

    That period may stand above the series' next largest by no more, in value, than the peaks of some other items do.
    """
    if history.length < 2 * _SHORTEST_SPAN:
        return history
    second, largest = np.partition(np.nan_to_num(history.sold), -2, axis=1)[:, -2:].T
    over = np.where(second > 0, np.minimum(largest, _PEAK_CAP * second), largest) - second
    by_item = np.zeros(max(history.item.max() + 1, _PEAKS_THAT_RECUR))
    np.maximum.at(by_item, history.item, weights * over)
    if history.item.max() >= _FEWEST_TO_COMPARE:
        over = np.minimum(over, ratio(_ABOVE_OTHERS * np.sort(by_item)[-_PEAKS_THAT_RECUR], weights, np.inf))
    return replace(history, sold=np.minimum(history.sold, (second + over)[:, None]))


def share_left_out(sold: np.ndarray, kept: np.ndarray, weights: np.ndarray, periods: np.ndarray | bool = True) -> float:
    """Of all demand, what was cut from peaks. The largest do not count, since only peaks that recur will come again."""
    whole, left = (each.sum(axis=1, where=~np.isnan(each) & periods, dtype=float) for each in (sold, kept))
    cut = np.sort(weights * (whole - left))
    return float(ratio(cut[: 1 - _PEAKS_THAT_RECUR].sum(), weights @ left))


def _applied(mixes: dict[Kind, LevelWeights], known: SeriesStatistics) -> tuple[np.ndarray, np.ndarray]:
    levels, dispersions = np.zeros((2, *known.kind.shape))
    for kind, mix in mixes.items():
        chosen = known.kind == kind
        levels[chosen], dispersions[chosen] = mix.levels(known, chosen), mix.dispersions(known, chosen)
    return levels, dispersions


class _FittedForecaster:
    """It tries the forecast from rolling origins, for what is `Learnt`."""

    def __init__(
        self, history: SalesMatrix, factors: np.ndarray, purpose: ForecastPurpose, trusted: np.ndarray
    ) -> None:
        capped = _capped(history, purpose.weights)
        self._share_in_peaks = purpose.share_in_one_offs + share_left_out(history.sold, capped.sold, purpose.weights)
        self._history = history = capped
        self._origins = _origins(history)
        self._sold = np.nan_to_num(history.sold)
        self._exposure = history.seen * factors[:, : history.length]
        windows = np.ceil(purpose.windows - 1e-9).clip(1, max(history.length // 4, 1)).astype(int)
        spans = np.maximum(windows, _SHORTEST_SPAN)
        known = statistics_at(history, factors, self._origins)
        self._known = known
        self._correlated_repeats = _SHORTEST_SPAN * len(history.item) / (history.item.max() + 1)
        later, exposure = (self._ahead(each, spans) for each in (self._sold, self._exposure))
        self.mixes = {kind: level_weights_for(kind, known, later, exposure, self._correlated_repeats) for kind in Kind}
        levels, self._dispersions = _applied(self.mixes, known)
        self._levels = np.where(trusted[:, None], 1.0, levels)
        in_the_window = self._errors_over(windows)
        self.drift, self.growth = self._shapes_of_errors(spans, in_the_window)
        self.widening = self._widening(windows, in_the_window, purpose)
        self.record = record_of(history, in_the_window, self._origins, windows, known.kind != Kind.UNSOLD)

    def _ahead(self, values: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """As [series, origin]: the sum over the series' span of periods from each origin on."""
        totals = running_total(values)
        ends = np.minimum(self._origins + spans[:, None], values.shape[1])
        return np.take_along_axis(totals, ends, axis=1) - totals[:, self._origins]

    def _errors_over(self, spans: np.ndarray) -> ForecastErrors:
        units, exposed, count = (self._ahead(each, spans) for each in (self._sold, self._exposure, self._history.seen))
        busy_rate = self._levels * ratio(self._ahead(self._exposure**2, spans), exposed)
        return ForecastErrors(
            self._levels * exposed, units, np.maximum(count, 1), busy_rate, self._dispersions, self._known.usual
        )

    def _shapes_of_errors(self, spans: np.ndarray, own: ForecastErrors) -> tuple[np.ndarray, np.ndarray]:
        sold = self._sold
        exposure = self._exposure
        long = self._errors_over(spans)
        squared_forecasts = self._levels**2 * self._ahead(exposure**2, spans)
        squared_errors = (
            squared_forecasts + self._ahead(sold**2, spans) - 2 * self._levels * self._ahead(sold * exposure, spans)
        )
        drift, growth = np.zeros((2, len(Kind)))
        for kind in Kind:
            chosen = (own.forecast > 1e-9) & (self._known.kind == kind)
            drift[kind] = errors.drift_of(
                long.at(chosen), squared_errors[chosen], squared_forecasts[chosen], kind <= Kind.PATCHY
            )
            if kind > Kind.PATCHY:  # sparse series sell more often or less, in lots of the same size
                growth[kind] = errors.best_growth(own.at(chosen), drift[kind], 0.5)
        return drift, growth

    def _widening(self, windows: np.ndarray, window: ForecastErrors, purpose: ForecastPurpose) -> float:
        before = self._errors_over(windows - 1)
        kinds = self._known.kind
        weights, holding_costs, order_costs = (
            np.broadcast_to(each[:, None], kinds.shape)
            for each in (purpose.weights, purpose.holding_costs, purpose.order_costs)
        )
        rate = window.forecast / window.periods
        whole = self._origins + windows[:, None] <= self._history.length
        batch = np.maximum(np.sqrt(2 * order_costs * rate / holding_costs), np.maximum(rate / 10, 1e-3))
        usable = whole & (rate > 1e-9) & (weights > 0)
        without_stock = (kinds == Kind.STOPPED) + _BEFORE_A_FIRST_DELIVERY * (kinds == Kind.UNSOLD)
        unforeseen = float((weights * (window.sold - before.sold) * without_stock)[whole].sum())
        unforeseen += self._share_in_peaks * float((weights * rate)[usable].sum())
        growth, drift = self.growth[kinds], self.drift[kinds]
        cluster = self._history.item[:, None] * self._history.length + self._origins // windows[:, None]
        sold_between = np.diff(running_total(self._sold)[:, self._origins], axis=1)
        # Not for sparse series: counting their leftovers took a point off the service on real spare parts.
        left = leftovers(window.forecast, np.sqrt(window.variance(growth, drift)), sold_between, kinds > Kind.PATCHY)
        trials = Trials(window, before, growth, drift, weights, holding_costs, batch, cluster, *left)
        return widening(trials.at(usable), purpose.service, unforeseen)


def _following(given: np.ndarray, history: SalesMatrix, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the user's forecast has a record, it takes the season's place and the level is 1."""
    record = ~np.isnan(given[:, : history.length]) & history.seen
    trusted = record.sum(axis=1) >= np.maximum(history.seen.sum(axis=1) / 4, _SHORTEST_SPAN)
    mean = ratio(np.nansum(history.sold, axis=1), (history.seen * factors[:, : history.length]).sum(axis=1))
    filled = np.where(np.isnan(given), mean[:, None] * factors, given)
    return np.where(trusted[:, None], np.maximum(filled, 1e-3 * mean[:, None]), factors), trusted


def _trend_and_season(history: SalesMatrix, drivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    season = seasonal_factors(history, drivers)
    if (trend := trend_factors(history, season * drivers)) is None:
        return np.ones((len(season), 1)), season
    season = seasonal_factors(history, drivers * trend)  # without it, growth within a year looks like a season
    trend = trend_factors(history, season * drivers)
    return np.ones((len(season), 1)) if trend is None else trend, season


@with_one_thread
def forecast(
    history: SalesMatrix,
    purpose: ForecastPurpose,
    given: np.ndarray | None = None,
    drivers: np.ndarray | float = 1.0,
    learnt: Learnt | None = None,
) -> CatalogueForecast:
    """`given` is the user's own forecast, with NaN for none, and `drivers` are factors. Both are [series, period]."""
    whole = ~(np.nan_to_num(history.sold) % 1).any(axis=1)
    history = replace(history, sold=since_launch(history))
    drivers = np.broadcast_to(drivers, (len(history.sold), len(history.time_of_year)))
    trend, season = _trend_and_season(history, drivers)
    factors, trusted = trend * season * drivers, np.zeros(len(history.sold), bool)
    coming = season[:, history.length : history.length + round(history.periods_in_a_year)]
    if given is not None:
        factors, trusted = _following(given, history, factors)
    record = pd.DataFrame()
    if learnt is None:
        some = _training_sample(history)
        fitted = _FittedForecaster(history.only(some), factors[some], purpose.at(some), trusted[some])
        learnt, record = (
            Learnt(fitted.mixes, fitted.drift, fitted.growth, fitted.widening),
            fitted.record.set_axis(some),
        )

    known = statistics_at(history, factors, np.array([history.length]))
    level, dispersion = (each[:, 0] for each in _applied(learnt.mixes, known))
    kind = known.kind[:, 0]
    rates = np.where(trusted, 1.0, level)[:, None] * factors[:, history.length :]
    if given is not None:
        rates = np.where(np.isnan(given[:, history.length :]), rates, given[:, history.length :])
    dispersion = np.where(dispersion > 0, dispersion, 1.0 * (known.sales[:, 0] < 2)) * learnt.widening**2
    dispersion = np.where(whole & (dispersion > _COULD_BE_POISSON), np.maximum(dispersion, 1.0), dispersion)
    drift = learnt.drift[kind] * learnt.widening
    forecast = DemandForecast(rates, dispersion, known.usual[:, 0], learnt.growth[kind], drift)
    is_seasonal = coming.max(axis=1) > _SEASONAL * coming.min(axis=1)
    mean = ratio(
        np.nansum(history.sold, axis=1), (history.seen * (trend * season * drivers)[:, : history.length]).sum(axis=1)
    )
    return CatalogueForecast(
        forecast,
        kind,
        is_seasonal,
        np.where(trusted, mean, level),
        np.broadcast_to(trend, season.shape),
        season,
        record,
        learnt,
    )
