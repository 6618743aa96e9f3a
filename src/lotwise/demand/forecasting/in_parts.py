"""Forecast a large catalogue a part at a time, here or on a cluster. The parts do not depend on the workers.

Each part is an even sample of the items, large enough to find the catalogue's season and trend for itself. How to mix
the averages and how wide the errors are is learnt from the first part, and passed to the others.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.forecasting.forecast import CatalogueForecast, ForecastPurpose, Learnt, forecast
from lotwise.demand.forecasting.sales_matrix import SalesMatrix
from lotwise.formulations.contracts import Workers

SERIES_IN_A_PART = 25_000


def parts_of(item: np.ndarray) -> list[np.ndarray]:
    """The series of each. An item's stay together."""
    count = min(-(-len(item) // SERIES_IN_A_PART), item.max() + 1)
    return [series for part in range(count) if len(series := np.flatnonzero(item % count == part))]


@dataclass(frozen=True)
class _Job:
    history: SalesMatrix
    purpose: ForecastPurpose
    given: np.ndarray | None
    drivers: np.ndarray
    first_factor: int  # the period from which the trend and the season are wanted
    learnt: Learnt | None = None


def _forecast_of(job: _Job) -> CatalogueForecast:
    history = replace(job.history, sold=job.history.sold.astype(float))
    found = forecast(history, job.purpose, job.given, job.drivers, job.learnt)
    trend, season = (each[:, job.first_factor :].astype(np.float32) for each in (found.trend, found.season))
    coming = found.forecast.with_rates(lambda rates: rates.astype(np.float32))  # seven digits halve the memory
    return replace(found, forecast=coming, trend=trend, season=season)


def _arrays_of(found: CatalogueForecast) -> dict[str, np.ndarray]:
    values = vars(found) | {each.name: getattr(found.forecast, each.name) for each in fields(DemandForecast)}
    return {name: each for name, each in values.items() if isinstance(each, np.ndarray)}


def forecast_in_parts(
    history: SalesMatrix,
    purpose: ForecastPurpose,
    given: np.ndarray | None,
    drivers: np.ndarray,
    with_past_factors: bool,
    workers: Workers,
) -> CatalogueForecast:
    if len(parts := parts_of(history.item)) == 1:
        return forecast(replace(history, sold=history.sold.astype(float, copy=False)), purpose, given, drivers)
    first_factor = 0 if with_past_factors else history.length
    jobs = [
        _Job(history.only(part), purpose.at(part), None if given is None else given[part], drivers[part], first_factor)
        for part in parts
    ]
    first = _forecast_of(jobs[0])
    whole = {
        name: np.empty((len(history.item), *each.shape[1:]), each.dtype) for name, each in _arrays_of(first).items()
    }

    def put(part: np.ndarray, found: CatalogueForecast) -> None:
        for name, values in _arrays_of(found).items():
            whole[name][part] = values

    put(parts[0], first)
    for position, found in workers.each(_forecast_of, [replace(job, learnt=first.learnt) for job in jobs[1:]]):
        put(parts[position + 1], found)
    coming = {each.name: whole.pop(each.name) for each in fields(DemandForecast) if each.name in whole}
    record = first.record.set_axis(parts[0][first.record.index])
    return replace(first, forecast=replace(first.forecast, **coming), record=record, **whole)  # type: ignore[arg-type]
