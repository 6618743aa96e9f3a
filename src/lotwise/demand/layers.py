"""The forecast in its layers, so that a planner can see what each adds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.events import Contribution


@dataclass(frozen=True)
class Layers:
    """Arrays are [node, period], by whole periods from today's on. One that is the same in all has one column."""

    level: np.ndarray
    trend: np.ndarray  # this and the next two are factors
    season: np.ndarray
    drivers: np.ndarray
    with_own_forecast: np.ndarray
    with_events: DemandForecast
    contributions: list[Contribution]

    def parts(self, nodes: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
        """What each layer adds at these nodes, in these periods."""
        shape, places = self.with_events.rates.shape, pd.Index(nodes)
        edits = np.zeros((len(nodes), len(columns)))
        for each in (each for each in self.contributions if each.is_an_edit):
            rows = places.get_indexer(each.nodes)
            edits[rows[rows >= 0]] += each.units[rows >= 0][:, columns]
        level, trend, season, drivers, own, whole = (
            np.broadcast_to(each, shape)[np.ix_(nodes, columns)]
            for each in (
                self.level,
                self.trend,
                self.season,
                self.drivers,
                self.with_own_forecast,
                self.with_events.rates,
            )
        )
        with_season = level * trend * season
        # A large catalogue's factors have few digits, and their rounding is no forecast of the planner's.
        with_drivers = np.where(np.isclose(with_season * drivers, own, rtol=1e-6, atol=0), own, with_season * drivers)
        totals = {
            "level": level,
            "trend": level * trend,
            "season": np.where(drivers == 1, with_drivers, with_season),
            "drivers": with_drivers,
            "own_forecast": own,
            "events": whole - edits,
        }
        return dict(zip(totals, np.diff(list(totals.values()), axis=0, prepend=0.0), strict=True)) | {"edited": edits}


def booked_by_period(orders: pd.DataFrame, shape: tuple[int, ...], start: float) -> np.ndarray:
    """As [node, period], where the first period begins at the position `start`. What is overdue is in none."""
    column, booked = np.floor(orders["due"].to_numpy() - start + 1e-9), np.zeros(shape)
    inside = (column >= 0) & (column < shape[1])
    np.add.at(
        booked, (orders["node"].to_numpy()[inside], column[inside].astype(int)), orders["quantity"].to_numpy()[inside]
    )
    return booked


def less_what_is_booked(forecast: DemandForecast, booked: np.ndarray) -> DemandForecast:
    """Booked orders use up their period's forecast: first its extra units, and then the rest."""
    certain = None if forecast.certain is None else (forecast.certain - booked).clip(0)
    return replace(forecast, rates=(forecast.rates - booked).clip(0), certain=certain)
