"""The forecast in its layers, so that a planner can see what each adds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.events import Contribution


@dataclass(frozen=True)
class Layers:
    """Arrays are [node, period], by whole periods from today's on. Each total has those before it in it."""

    level: np.ndarray  # one column
    with_trend: np.ndarray
    with_season: np.ndarray
    with_drivers: np.ndarray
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
        totals = {
            "level": self.level,
            "trend": self.with_trend,
            "season": self.with_season,
            "drivers": self.with_drivers,
            "own_forecast": self.with_own_forecast,
            "events": self.with_events.rates,
        }
        stacked = [np.broadcast_to(each, shape)[np.ix_(nodes, columns)] for each in totals.values()]
        stacked[-1] -= edits
        return dict(zip(totals, np.diff(stacked, axis=0, prepend=0.0), strict=True)) | {"edited": edits}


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
