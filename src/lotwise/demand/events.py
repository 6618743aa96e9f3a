"""What events do to past sales, and to the forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.demand.forecasting.sales_matrix import ratio
from lotwise.tables.catalogue.demand_inputs.events import Effect
from lotwise.tables.catalogue.demand_inputs.reading import DemandInputs

_LONGEST_LEFT_OUT = 0.25  # years; without a longer event's periods, the level would be out of date
_FEWEST_LEFT = 3  # periods


@dataclass(frozen=True)
class Contribution:
    """Something in the forecast that a reason may name. `units` is [one of the nodes, period from today's]."""

    label: str
    nodes: np.ndarray
    units: np.ndarray
    start: float | None = None  # a position, where it is not simply that of the first period with any units
    is_an_edit: bool = False


def _events(inputs: DemandInputs, edges: np.ndarray) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
    """Each that touches the periods between these edges, with its nodes and how much of each period it covers."""
    events = inputs.events
    events = events[(events["start"] < edges[-1]) & (events["end"] > edges[0])]
    for effect in Effect:
        for event in events[events["effect"] == effect].itertuples():
            covered = (np.minimum(event.end, edges[1:]) - np.maximum(event.start, edges[:-1])).clip(0)
            if event.Index in inputs.nodes_of_events:
                yield event, inputs.nodes_of_events[event.Index], covered / np.diff(edges)


def periods_with_events(inputs: DemandInputs, count: int, first: int, length: int) -> np.ndarray:
    """A mask, as [node, period]."""
    touched = np.zeros((count, length), bool)
    for event, nodes, share in _events(inputs, first + np.arange(length + 1.0)):
        touched[nodes] |= (share > 1e-9) & (event.effect != Effect.EDIT)
    return touched


def without_events(inputs: DemandInputs, sold: np.ndarray, first: int, year: float) -> np.ndarray:
    """`sold` is [node, period]. A short event's periods are left out, since what it really did is not known."""
    sold = sold.copy()
    for event, nodes, share in _events(inputs, first + np.arange(sold.shape[1] + 1.0)):
        own, touched = sold[nodes], share > 1e-9
        leaves_enough = (own[:, ~touched] > 0).sum(axis=1) >= _FEWEST_LEFT
        is_short = share.sum() <= _LONGEST_LEFT_OUT * year + 1e-9
        if event.effect == Effect.UPLIFT:
            own = ratio(own, 1 + event.amount * share, np.nan)
        elif event.effect == Effect.EXTRA:
            parts = ratio(np.nansum(own * share, axis=1), np.nansum(own * share))
            own = (own - event.amount / (event.end - event.start) * parts[:, None] * share).clip(0)
        is_closure = event.effect == Effect.DEMAND and event.amount == 0
        if event.effect == Effect.IGNORE or is_closure:
            own[:, touched] = np.nan
        elif event.effect != Effect.EDIT and is_short:
            own[np.ix_(leaves_enough, touched)] = np.nan
        sold[nodes] = own
    return sold


def _shares(weights: np.ndarray, sizes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of each group's total: as the `weights` go, or else as the sites' `sizes` do."""
    for fallback in (sizes, np.ones(len(sizes))):
        weights = np.where(np.bincount(groups, weights)[groups] > 1e-12, weights, fallback)
    return weights / np.bincount(groups, weights)[groups]


def with_events(
    inputs: DemandInputs, rates: np.ndarray, now: float, item: np.ndarray, site: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[Contribution]]:
    """The rates, their extra units, and what each event adds. The first period counts from `now` on."""
    edges = np.append(now, int(now) + np.arange(1.0, rates.shape[1] + 1))
    rates, extra, found = rates.copy(), np.zeros(rates.shape), []
    sizes = np.bincount(site, rates.sum(axis=1))[site]
    for event, nodes, share in _events(inputs, edges):
        before = rates[nodes]
        if event.effect == Effect.UPLIFT:
            added = before * event.amount * share
        elif event.effect == Effect.EXTRA:
            parts = _shares(before @ share, sizes[nodes], np.zeros(len(nodes), int))
            added = event.amount / (event.end - event.start) * parts[:, None] * share
            extra[nodes] += added
        elif event.effect == Effect.IGNORE:
            continue
        else:  # for an item at no one site, it is all its sites' together
            parts = _shares(before @ share, sizes[nodes], np.unique(item[nodes], return_inverse=True)[1])
            added = (event.amount * parts[:, None] - before) * share
        rates[nodes] = before + added
        usual = {Effect.UPLIFT: "the uplift", Effect.EXTRA: "the extra units"}.get(event.effect, "your figure")
        found.append(Contribution(event.label or usual, nodes, added, event.start, event.effect == Effect.EDIT))
    return rates.clip(0), np.minimum(extra, rates.clip(0)), found
