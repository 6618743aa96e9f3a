"""How goods move in the event loop: on their way to a site, and out of a hub, first come, first served."""

import math
from typing import Any, TypeAlias

import numpy as np

from lotwise.formulations.compiling import NO_ENTRY, cached
from lotwise.solvers.rules.rationing import is_whole, ration
from lotwise.solvers.simulation.records import FREE, FULL, GROUPS, OWN_CUSTOMER

Record: TypeAlias = Any  # one of those in `records`, or an array of them, as Numba sees it

_PIECES = 64  # a production run reaches stock in this many parts
GOLDEN = np.uint64(0x9E3779B97F4A7C15)

# Counting the references to its arrays would take most of a small function's time. Only one that makes arrays must.
from_python = cached(_nrt=False)
# Only compiled code may call these. They have no entry from Python, which would take as long to compile as they do.
uncounted = cached(_nrt=False, **NO_ENTRY)
inlined = cached(_nrt=False, forceinline=True, **NO_ENTRY)
makes_arrays = cached(_nrt=True, **NO_ENTRY)
_ration, _is_whole = makes_arrays(ration), inlined(is_whole)

# Numba compiles a function again for each plain constant that it is called with. Hence calls such as f(np.int64(0)).


@inlined
def mixed(z: Record) -> Record:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(owner: Record) -> float:
    """In (0, 1). One word of state for each stream lets every site have its own."""
    owner.stream += GOLDEN
    return (np.int64(mixed(owner.stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _new_parcel(parcels: Record, lists: Record, time: float, quantity: float, site: int, after: int) -> int:
    slot = lists[FREE]
    if parcels[slot].next < 0:
        lists[FULL] = 1  # the caller starts again with more room
        return after
    lists[FREE] = parcels[slot].next
    parcel = parcels[slot]
    parcel.time, parcel.quantity, parcel.site, parcel.next = time, quantity, site, -1
    if after >= 0:
        parcels[after].next = slot
    return slot


@inlined
def _release(parcels: Record, lists: Record, slot: int) -> int:
    """Free a parcel and return the one after it."""
    following = parcels[slot].next
    parcels[slot].next, lists[FREE] = lists[FREE], slot
    return following


@from_python
def send(node: Record, parcels: Record, lists: Record, now: float, quantity: float) -> None:
    """Put goods on their way to a node. Deliveries never overtake each other."""
    arrival = now + node.lead
    if node.lead_sd > 0:  # wait for the next of a Poisson series of departures
        if now > node.departure:
            node.departure = now - node.lead_sd * math.log(uniform(node))
        arrival = node.departure + node.lead - node.lead_sd
    elif node.late + node.early > 0:
        kind, draw = uniform(node), uniform(node)
        if kind < node.late:
            arrival -= node.late_by * math.log(draw)
        elif kind < node.late + node.early and node.early_by > 0:
            arrival += node.early_by * math.log1p(draw * math.expm1(-node.lead / node.early_by))
    start, duration = max(arrival, node.latest), quantity / node.production_rate
    pieces = _PIECES if duration > 0 else 1
    for piece in range(pieces):
        time = start + duration * (piece + 0.5) / pieces
        after = node.last if node.first >= 0 else -1
        node.last = _new_parcel(parcels, lists, time, quantity / pieces, np.int64(0), after)
        if node.first < 0:
            node.first = node.last
    node.latest = start + duration


@inlined
def count_for(node: Record, time: float) -> None:
    node.stock_area += max(node.net * time, 0.0)
    node.backlog_area -= min(node.net * time, 0.0)
    node.own_area += node.own_backlog * time


@inlined
def count_to(node: Record, now: float) -> None:
    if not node.at_period_end:
        count_for(node, now - node.clock)
    node.clock = now


@inlined
def receive_next(node: Record, parcels: Record, lists: Record) -> float:
    parcel = parcels[node.first]
    quantity = parcel.quantity
    count_to(node, parcel.time)
    node.net += quantity
    node.received += quantity
    node.first = _release(parcels, lists, node.first)
    return quantity


@from_python
def enqueue(hub: Record, parcels: Record, lists: Record, quantity: float, site: int) -> None:
    """Have an order wait at a hub, in the latest group."""
    hub.newest = _new_parcel(parcels, lists, 0.0, quantity, site, hub.newest if hub.oldest >= 0 else -1)
    parcels[hub.newest].group = lists[GROUPS]
    if hub.oldest < 0:
        hub.oldest = hub.newest


@makes_arrays
def _ship_in_part(nodes: Record, hub: Record, parcels: Record, lists: Record, spare: float, count: int) -> None:
    """Share too little stock among the oldest orders, in whole units if it and they are whole."""
    asked = np.empty(count)
    steps = np.empty(count)
    slot = hub.oldest
    whole = _is_whole(spare)
    for k in range(count):
        asked[k], slot = parcels[slot].quantity, parcels[slot].next
        whole = whole and _is_whole(asked[k])
    for k in range(count):
        steps[k] = 1.0 if whole else 0.0
    slot = hub.oldest
    for shipped in _ration(asked, spare, steps):
        _hand_over(nodes, hub, parcels, lists, slot, shipped)
        slot = parcels[slot].next


@inlined
def _hand_over(nodes: Record, hub: Record, parcels: Record, lists: Record, slot: int, quantity: float) -> None:
    order = parcels[slot]
    order.quantity -= quantity
    if order.site == OWN_CUSTOMER:
        hub.own_backlog -= quantity
    elif quantity > 0:
        send(nodes[order.site], parcels, lists, hub.clock, quantity)


@uncounted
def ship(nodes: Record, hub: Record, parcels: Record, lists: Record, spare: float) -> None:
    """Hand stock to the waiting orders, a group at a time."""
    while spare > 0 and hub.oldest >= 0 and not lists[FULL]:
        group, wanted, count, end = parcels[hub.oldest].group, 0.0, 0, hub.oldest
        while end >= 0 and parcels[end].group == group:
            wanted, count, end = wanted + parcels[end].quantity, count + 1, parcels[end].next
        if spare < wanted and count == 1:
            _hand_over(nodes, hub, parcels, lists, hub.oldest, spare)
        elif spare < wanted:
            _ship_in_part(nodes, hub, parcels, lists, spare, count)
        else:
            for _ in range(count):
                _hand_over(nodes, hub, parcels, lists, hub.oldest, parcels[hub.oldest].quantity)
                hub.oldest = _release(parcels, lists, hub.oldest)
        spare -= wanted


@uncounted
def restock(nodes: Record, hubs: np.ndarray, parcels: Record, lists: Record, now: float) -> float:
    """Take in the hubs' deliveries due by now, from the top down, and ship them on. Returns when the next is due."""
    due = np.inf
    for index in hubs:
        hub = nodes[index]
        while hub.first >= 0 and parcels[hub.first].time <= now:
            ship(nodes, hub, parcels, lists, receive_next(hub, parcels, lists))
        if hub.first >= 0:
            due = min(due, parcels[hub.first].time)
    return due


@uncounted
def place_order(nodes: Record, parcels: Record, lists: Record, now: float, site: int, quantity: float) -> None:
    """A site orders, alone at this instant, and gets what its supplier has."""
    if nodes[site].supplier < 0:
        send(nodes[site], parcels, lists, now, quantity)
        return
    hub = nodes[nodes[site].supplier]
    count_to(hub, now)
    shipped = min(quantity, max(hub.net, 0.0))
    hub.net -= quantity
    hub.position -= quantity
    hub.demand += quantity
    hub.filled += shipped
    if shipped > 0:
        send(nodes[site], parcels, lists, now, shipped)
    if shipped < quantity:
        lists[GROUPS] += 1
        enqueue(hub, parcels, lists, quantity - shipped, site)
