"""The compiled loop of a replay. Within a period its sales flow evenly, and a share β of what is unmet waits."""

import math

import numpy as np

from lotwise.formulations.compiling import cached
from lotwise.solvers.simulation.goods import Record, enqueue, receive_next, restock, uncounted
from lotwise.solvers.simulation.kernel import review
from lotwise.solvers.simulation.records import FREE, FULL, GROUPS, OWN_CUSTOMER

TALLIES = ("stock_area", "backlog_area", "batches", "demand", "filled", "lost", "own_area", "own_demand", "own_filled")
_SOON = 1e-9  # of a period: events this close are one instant
_MOST_EVENTS = 2000  # for each node and period; past it, orders too small to matter are placed together


@uncounted
def _next_event(node: Record, parcels: Record, rate: float, now: float) -> float:
    """When the node next gets goods, looks at its stock, runs out, or falls to its reorder point."""
    soonest = min(node.next_review, parcels[node.first].time if node.first >= 0 else np.inf)
    if rate > 0 and node.net > 0:
        soonest = min(soonest, now + node.net / rate)
    falling = rate if node.net > 0 else rate * node.waiting_share
    if node.period == 0 and falling > 0:
        soonest = min(soonest, now + max((node.position - node.point) / falling, 1 / _MOST_EVENTS))
    return soonest


@uncounted
def _flow(node: Record, parcels: Record, lists: Record, rate: float, start: float, now: float, until: float) -> None:
    """A part of the period that began at `start`. Where sales are counted, each unit is met, waits or is lost whole."""
    counted, time = node.counts and node.period > 0, until - now
    wanted = (
        math.floor(rate * (until - start) + 0.5) - math.floor(rate * (now - start) + 0.5) if counted else rate * time
    )
    filled = min(wanted, max(node.net, 0.0))
    waiting = (wanted - filled) * node.waiting_share
    if counted and 0 < node.waiting_share < 1:
        unmet = node.own_demand - node.own_filled
        waited = math.floor(unmet * node.waiting_share + 0.5)
        waiting = min(math.floor((unmet + wanted - filled) * node.waiting_share + 0.5) - waited, wanted - filled)
    node.stock_area += (max(node.net, 0.0) - filled / 2) * time
    node.backlog_area += (max(-node.net, 0.0) + waiting / 2) * time
    node.own_area += (node.own_backlog + waiting / 2) * time
    node.net -= filled + waiting
    if 0 < node.net < _SOON * wanted:  # or rounding would leave a stock-out for ever just ahead
        node.net = 0.0
    node.position -= filled + waiting
    node.demand += wanted
    node.own_demand += wanted
    node.filled += filled
    node.own_filled += filled
    node.lost += wanted - filled - waiting
    node.clock = until
    if node.is_hub and waiting > 0:
        node.own_backlog += waiting
        lists[GROUPS] += 1
        enqueue(node, parcels, lists, waiting, np.int64(OWN_CUSTOMER))


@uncounted
def _take_deliveries(nodes: Record, hubs: np.ndarray, parcels: Record, lists: Record, now: float) -> None:
    restock(nodes, hubs, parcels, lists, now + _SOON)
    for node in nodes:
        while node.first >= 0 and parcels[node.first].time <= now + _SOON:
            receive_next(node, parcels, lists)


@uncounted
def _run_period(
    nodes: Record, hubs: np.ndarray, parcels: Record, lists: Record, rates: np.ndarray, start: float
) -> None:
    """One item, up to and including the deliveries at the period's end."""
    now, end = start, start + 1
    while now < end and not lists[FULL]:
        restock(nodes, hubs, parcels, lists, now + _SOON)
        review(nodes, hubs, parcels, lists, now, np.bool_(True))
        _take_deliveries(nodes, hubs, parcels, lists, now)
        until = end
        for index in range(len(nodes)):
            until = min(until, _next_event(nodes[index], parcels, rates[index], now))
        until = max(until, now + _SOON / 10) if until < end - _SOON else end
        for index in range(len(nodes)):
            _flow(nodes[index], parcels, lists, rates[index], start, now, until)
        now = until
    _take_deliveries(nodes, hubs, parcels, lists, end)


@cached()
def advance(
    nodes: Record,
    hubs: np.ndarray,
    ends: np.ndarray,
    clocks: np.ndarray,
    parcels: Record,
    lists: Record,
    sales: np.ndarray,
    points: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Run every item through the periods of `sales`, and write `TALLIES` as they stand at each period's end.

    An item's nodes lie together, and so do its hubs: `ends` has where each item's begin. It idles while its clock
    is under 0.
    """
    for item in range(len(clocks)):
        first, last = ends[item, 0], ends[item + 1, 0]
        own, own_hubs = nodes[first:last], hubs[ends[item, 1] : ends[item + 1, 1]]
        for period in range(len(sales)):
            if clocks[item] + period < 0:
                continue
            for index in range(first, last):
                nodes[index].point = points[period, index]
            _run_period(own, own_hubs, parcels, lists, sales[period, first:last], clocks[item] + period)
            for index in range(first, last):
                node, row = nodes[index], tallies[period, index]
                row[0], row[1], row[2] = node.stock_area, node.backlog_area, node.batches
                row[3], row[4], row[5] = node.demand, node.filled, node.lost
                row[6], row[7], row[8] = node.own_area, node.own_demand, node.own_filled


@cached()
def list_parcels(heads: np.ndarray, parcels: Record) -> tuple[np.ndarray, np.ndarray]:
    """Every parcel in the lists that begin at `heads`: the list that it is in, and its slot."""
    owners = np.empty(len(parcels), np.int64)
    slots = np.empty(len(parcels), np.int64)
    count = 0
    for owner in range(len(heads)):
        slot = heads[owner]
        while slot >= 0:
            owners[count], slots[count], count, slot = owner, slot, count + 1, parcels[slot].next
    return owners[:count], slots[:count]


@cached()
def add_transfers(
    nodes: Record, parcels: Record, lists: Record, takers: np.ndarray, times: np.ndarray, quantities: np.ndarray
) -> None:
    """A transfer may overtake what is on its way from the usual supplier."""
    for k in range(len(takers)):
        node, before = nodes[takers[k]], -1
        following = node.first
        while following >= 0 and parcels[following].time <= times[k]:
            before, following = following, parcels[following].next
        slot = lists[FREE]
        lists[FREE] = parcels[slot].next
        parcels[slot].time, parcels[slot].quantity, parcels[slot].next = times[k], quantities[k], following
        if before < 0:
            node.first = slot
        else:
            parcels[before].next = slot
        if following < 0:
            node.last = slot
        node.position += quantities[k]
