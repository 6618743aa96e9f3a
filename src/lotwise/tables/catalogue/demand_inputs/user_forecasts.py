"""The user's own forecast: a column beside the sales, or a table that may also cover the past."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError
from lotwise.tables.catalogue.calendar import Today, start_of
from lotwise.tables.catalogue.demand_inputs.places import Places
from lotwise.tables.history.forecasts import forecast_lines
from lotwise.tables.history.sales import History
from lotwise.tables.reader.cells import is_a_table
from lotwise.tables.reader.matching import places_of

_KNOWN_ALL_ALONG = -(10**9)


@dataclass(frozen=True)
class UserForecast:
    """`lines` has series, period, cell, forecast, the `share` of its period that it covers, and `usable_from`."""

    lines: pd.DataFrame

    def known_at(self, now: int, count: int, first: int, length: int) -> np.ndarray:
        """As [series, period from `first`], with NaN for none. Nothing is used that was made after `now`."""
        lines = self.lines[(self.lines["usable_from"] <= now) & self.lines["period"].between(first, first + length - 1)]
        lines = lines.sort_values("usable_from", kind="stable")
        # The past is judged by its oldest forecasts, which looked furthest ahead.
        keys = ["series", "period", "cell"]
        past = lines["period"] < now
        lines = pd.concat([lines[past].drop_duplicates(keys), lines[~past].drop_duplicates(keys, keep="last")])
        places = lines["series"].to_numpy() * length + lines["period"].to_numpy() - first
        units, covered = (np.bincount(places, lines[name], count * length) for name in ("forecast", "share"))
        return (units.clip(0) / np.where(covered > 0, covered, np.nan)).reshape(count, length)


def _from_a_table(source: object, column: str | None, history: History, places: Places, today: Today) -> pd.DataFrame:
    periods, reading = history.periods, history.export.reading
    unit = None if periods.unit == "period" else periods.unit
    start = start_of(periods, today.number).date
    series = pd.concat([places.series, places.added], ignore_index=True)
    lines, theirs = forecast_lines(
        source, series, unit, reading, column, history.layout, start, (places.items, places.sites)
    )
    new = theirs.series[
        np.isin(np.arange(len(theirs.series)), lines["series"][(lines["node"] < 0) & (lines["quantity"] > 0)])
    ]
    places.add(new)
    series = pd.concat([places.series, places.added], ignore_index=True)
    lines = lines.assign(node=places_of(theirs.series, series)[lines["series"]]).query("node >= 0")
    if not (theirs.periods.dates and start):
        # Numbered periods go on from the history's, unless they lie wholly elsewhere and so start today.
        first, last = theirs.lines["period"].min(), theirs.lines["period"].max()
        go_on = not theirs.periods.dates and not periods.dates and first <= today.number + 1 and last >= today.number
        lines = lines.assign(**{end: lines[end] + (first - today.number) * go_on for end in ("start", "end")})
    if not (lines["end"] > 0).any():
        raise InputError(f"{theirs.table.source}: all of its periods end before today, {today.label}.")
    if periods.dates and theirs.periods.unit == periods.unit and theirs.periods.dates:
        lines = lines.assign(start=lines["period"] - today.number, end=lines["period"] - today.number + 1)
    pieces, period = [], np.floor(lines["start"] + 1e-6)
    while (inside := period < lines["end"] - 1e-6).any():
        share = np.minimum(lines["end"], period + 1) - np.maximum(lines["start"], period)
        units = lines["quantity"] * share / (lines["end"] - lines["start"])
        piece = {"series": lines["node"], "period": (period + today.number).astype(int), "cell": lines["cell"]}
        pieces.append(pd.DataFrame(piece | {"forecast": units, "share": share})[inside])
        period = period + 1
    return pd.concat(pieces).assign(usable_from=today.number if "cutoff" in theirs.table.frame else _KNOWN_ALL_ALONG)


def user_forecast(
    given: object, column: str | None, history: History, places: Places, today: Today
) -> UserForecast | None:
    """What is forecast and has never sold is added to the `places`, and numbered on from the history's series."""
    if is_a_table(given):
        return UserForecast(_from_a_table(given, column, history, places, today))
    return UserForecast(history.forecasts.lines) if history.forecasts else None
