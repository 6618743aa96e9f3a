"""Read the events: what the planner says of a stretch of time."""

from enum import StrEnum

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError, counted
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.tables.catalogue.demand_inputs.places import Places
from lotwise.tables.catalogue.demand_inputs.timeline import Timeline
from lotwise.tables.catalogue.items import yes_or_no
from lotwise.tables.reader.export import Export

_LARGEST_BARE_UPLIFT = 5.0  # above it, 30 may mean 30% as well as 3,000%
_NO_END = 1e9  # periods


class Effect(StrEnum):
    """In the order in which they apply."""

    DEMAND = "demand"
    UPLIFT = "uplift"
    EXTRA = "extra"
    IGNORE = "ignore"
    EDIT = "edit"  # a figure that was changed on a plan's forecast sheet


def no_events() -> pd.DataFrame:
    """`start` and `end` are positions, and `row` is the file's."""
    texts = {name: np.zeros(0, object) for name in ("item", "name", "effect", "label", "file")}
    return pd.DataFrame(texts | {name: np.zeros(0) for name in ("start", "end", "amount", "row")})


def _uplifts(export: Export) -> np.ndarray:
    values = export.numbers("uplift", NUMBER.optional())
    if "uplift" not in export:
        return values
    is_bare = np.array(["%" not in text for text in export.names("uplift")], bool)
    header = export.header("uplift").lower()
    if any(word in header for word in ("%", "percent", "pct")) and (np.abs(values[is_bare]) > 1).any():
        values = np.where(is_bare, values / 100, values)
    else:
        export.refuse(is_bare & (np.abs(values) >= _LARGEST_BARE_UPLIFT), "uplift", "must have its % sign, as in 30%")
        if len(factors := values[is_bare & (values >= 1)]):
            export.note(
                f"an uplift of {factors[0]:g} is read as {factors[0]:.0%} more. "
                f"If it is a factor on the forecast, write {factors[0] - 1:.0%}."
            )
    export.refuse(values < -1, "uplift", "must be -100% or more")
    return values


def _effects(export: Export) -> tuple[np.ndarray, np.ndarray]:
    """Each row's one effect, and its amount."""
    demand, extra = (export.numbers(role, NOT_NEGATIVE.optional()) for role in ("demand", "extra"))
    amounts = np.array([demand, _uplifts(export), extra, np.where(yes_or_no(export, "ignore") == 1, 1.0, np.nan)])
    has_a_figure = (np.nan_to_num(amounts) != 0).any(axis=0)
    amounts[1:3][(amounts[1:3] == 0) & has_a_figure] = np.nan  # sheets have 0 where they mean nothing
    if (wrong := (~np.isnan(amounts)).sum(axis=0) != 1).any():
        given = [effect for effect, amount in zip(Effect, amounts[:, wrong.argmax()], strict=False) if amount == amount]
        raise InputError(
            f"{export.source}, row {export.table.frame.index[wrong.argmax()]}: give one of uplift, demand, extra and "
            f"ignore. It has {' and '.join(given) or 'none'}."
        )
    return np.array(list(Effect), object)[np.isnan(amounts).argmin(axis=0)], np.nansum(amounts, axis=0)


def read_events(export: Export, places: Places, timeline: Timeline) -> pd.DataFrame:
    """With no end, an uplift or a demand goes on, and the others are for their first day."""
    effect, amount = _effects(export)
    start, end = timeline.starts(export, "from"), timeline.ends(export, "until")
    export.refuse(np.isnan(start) & (np.isnan(end) | (effect != Effect.IGNORE)), "from", "is missing", quote=False)
    goes_on = np.isin(effect, [Effect.UPLIFT, Effect.DEMAND])
    end = np.where(np.isnan(end), np.where(goes_on, _NO_END, timeline.ends(export, "from")), end)
    start = np.nan_to_num(start, nan=-_NO_END)
    export.refuse(end <= start, "until", "must be on or after the event's start")
    to_come = (effect == Effect.IGNORE) & (start >= timeline.today.position)
    export.refuse(to_come, "from", f"`ignore` is for past sales, so this must be before {timeline.today.label}")
    events = places.keys(export).assign(start=start, end=end, effect=effect, amount=amount)
    events = events.assign(label=export.names("description"), file=export.source)
    if (again := events.duplicated().to_numpy()).any():
        export.note(f"{counted(int(again.sum()), 'row repeats', 'rows repeat')} earlier ones, and each counts once.")
    return events.assign(row=export.table.frame.index)[~again].reset_index(drop=True)


def add_new_places(events: pd.DataFrame, places: Places) -> None:
    """A figure of the planner's own needs no sales."""
    is_in_units = events["effect"].isin([Effect.DEMAND, Effect.EXTRA, Effect.EDIT])
    own = events[is_in_units & (events["amount"] > 0) & (events["item"] != "")]
    places.add(own[own["name"] != ""])
    places.add(places.where_it_would_sell(own["item"][own["name"] == ""].to_numpy()))
