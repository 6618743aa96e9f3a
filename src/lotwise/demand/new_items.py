"""New items: the sales of a like item, or the planner's own figures, with errors that narrow as sales come in."""

from dataclasses import replace

import numpy as np

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.forecasting.forecast import CatalogueForecast
from lotwise.demand.forecasting.levels import Kind
from lotwise.demand.forecasting.sales_matrix import WEEKS_IN_A_YEAR, ratio

_FIRST_ERROR = 0.5  # of a new item's level, as a share of it: an assumption, since no history can tell
_HALF_LIFE = 13.0  # weeks, of its own sales as evidence
_UNTIL_ITS_OWN = 60.0  # weeks on sale, after which it can have a season of its own
_FEWEST_TO_COMPARE = 10  # series


def _since_first_sale(sold: np.ndarray, year: float) -> np.ndarray:
    """How much each period counts, as [node, period]."""
    age = np.arange(sold.shape[1])[::-1] * WEEKS_IN_A_YEAR / year
    return (np.cumsum(np.nan_to_num(sold), axis=1) > 0) * ~np.isnan(sold) * 0.5 ** (age / _HALF_LIFE)


def borrowing(
    found: CatalogueForecast, like: dict[int, int], sold: np.ndarray, drivers: np.ndarray, item: np.ndarray, year: float
) -> tuple[CatalogueForecast, np.ndarray]:
    """With a mask of the nodes that borrow. The level is the other's times a gamma variable, which sales update."""
    nodes, others = np.array(list(like), int), np.array(list(like.values()), int)
    on_sale = np.zeros(item.max() + 1)
    np.maximum.at(on_sale, item, (np.cumsum(np.nan_to_num(sold), axis=1) > 0).sum(axis=1))
    is_new = (on_sale[item[nodes]] < _UNTIL_ITS_OWN * year / WEEKS_IN_A_YEAR) & (found.kind[nodes] != Kind.STOPPED)
    nodes, others = nodes[is_new], others[is_new]
    counts, errors = _since_first_sale(sold[nodes], year), found.forecast
    lent = np.where(
        found.level[others] > 0,
        found.level[others],
        np.nansum(sold[others], axis=1) / np.maximum((sold[others] > 0).sum(axis=1), 1),
    )
    size = np.maximum(errors.dispersion[others], 1.0)
    came = (counts * np.nan_to_num(sold[nodes])).sum(axis=1) / size
    factors = found.season[others] * drivers[nodes]
    expected = (counts * factors[:, : sold.shape[1]]).sum(axis=1) * lent / size
    prior = 1 / _FIRST_ERROR**2
    of_the_item = (prior + np.bincount(item[nodes], came)[item[nodes]]) / (
        prior + np.bincount(item[nodes], expected)[item[nodes]]
    )
    scale = (prior + came) / (prior / of_the_item + expected)

    def with_theirs(values: np.ndarray, theirs: np.ndarray | None = None) -> np.ndarray:
        values = values.copy()
        values[nodes] = values[others] if theirs is None else theirs
        return values

    level, season = with_theirs(found.level, scale * lent), with_theirs(found.season)
    forecast = DemandForecast(
        with_theirs(errors.rates, level[nodes, None] * factors[:, sold.shape[1] :]),
        with_theirs(errors.dispersion),
        with_theirs(errors.usual),
        with_theirs(errors.growth),
        with_theirs(errors.drift, np.sqrt(errors.drift[others] ** 2 + 1 / (prior + came))),
    )
    trend, kind = with_theirs(found.trend, np.ones(1)), with_theirs(found.kind, np.array(Kind.YOUNG))
    seasonal = with_theirs(found.seasonal)
    found = replace(found, forecast=forecast, level=level, season=season, trend=trend, kind=kind, seasonal=seasonal)
    return found, np.isin(np.arange(len(sold)), nodes)


def with_errors_of_new_items(
    forecast: DemandForecast, is_new: np.ndarray, sold: np.ndarray, year: float
) -> DemandForecast:
    """For those with the planner's own figures. One with no errors of its own varies as others of its size do."""
    rates = forecast.uncertain.rates
    usual = ratio((rates**2).sum(axis=1), rates.sum(axis=1))
    settled = ~is_new & (forecast.usual > 0) & (forecast.dispersion > 0)
    typical = np.ones(len(usual))
    if settled.any():
        sizes, dispersions = np.log(forecast.usual[settled]), np.log(forecast.dispersion[settled])
        slope = (
            ratio(np.cov(sizes, dispersions)[0, 1], sizes.var()).clip(0, 1)
            if settled.sum() >= _FEWEST_TO_COMPARE
            else 0.0
        )
        typical = np.exp(np.median(dispersions - slope * sizes)) * np.maximum(usual, 1e-9) ** slope
    has_none = is_new & ((sold > 0).sum(axis=1) < 3)
    dispersion = np.where(has_none, np.maximum(typical, 1.0), forecast.dispersion)
    came = (_since_first_sale(sold, year) * np.nan_to_num(sold)).sum(axis=1) / np.maximum(dispersion, 1.0)
    drift = np.where(
        is_new, np.maximum(forecast.drift * ~has_none, 1 / np.sqrt(1 / _FIRST_ERROR**2 + came)), forecast.drift
    )
    return replace(forecast, dispersion=dispersion, usual=np.where(has_none, usual, forecast.usual), drift=drift)
