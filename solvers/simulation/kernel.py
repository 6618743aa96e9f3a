"""The compiled event loop: continuous time, partial backorders, and a first-come, first-served warehouse.

Only customers' arrivals go through the event queue. A site takes in its deliveries when its next customer comes,
which is the first moment at which they matter.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from lotwise.solvers.simulation.indicator import Tables, backlogged_orders, future_orders
from lotwise.solvers.simulation.records import ECHELON, FIXED, GEOMETRIC, INSTALLATION, MARGINAL_SAVINGS, NO_WAREHOUSE

_PIECES = 64  # a production run reaches stock in this many parts
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FREE, _FULL, _OLDEST, _NEWEST = 0, 1, 2, 3  # entries of `lists`: spare parcels, overflow, and the warehouse's queue

inlined = njit(cache=True, forceinline=True)


@inlined
def _mixed(z: Any) -> Any:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _uniform(owner: Any) -> float:
    """In (0, 1). One word of state for each stream lets every site have its own."""
    owner.stream += _GOLDEN
    return (np.int64(_mixed(owner.stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _new_parcel(parcels: Any, lists: Any, time: float, quantity: float, site: int, after: int) -> int:
    slot = lists[_FREE]
    if parcels[slot].next < 0:
        lists[_FULL] = 1  # the caller starts again with more room
        return after
    lists[_FREE] = parcels[slot].next
    parcel = parcels[slot]
    parcel.time, parcel.quantity, parcel.site, parcel.next = time, quantity, site, -1
    if after >= 0:
        parcels[after].next = slot
    return slot


@inlined
def _release(parcels: Any, lists: Any, slot: int) -> int:
    """Free a parcel and return the one after it."""
    following = parcels[slot].next
    parcels[slot].next, lists[_FREE] = lists[_FREE], slot
    return following


@njit(cache=True)
def _send(node: Any, parcels: Any, lists: Any, now: float, quantity: float) -> None:
    """Put goods on their way to a node. Deliveries never overtake each other."""
    arrival = now + node.lead
    if node.lead_sd > 0:  # wait for the next of a Poisson series of departures
        if now > node.departure:
            node.departure = now - node.lead_sd * math.log(_uniform(node))
        arrival = node.departure + node.lead - node.lead_sd
    elif node.late + node.early > 0:
        kind, draw = _uniform(node), _uniform(node)
        if kind < node.late:
            arrival -= node.late_by * math.log(draw)
        elif kind < node.late + node.early and node.early_by > 0:
            arrival += node.early_by * math.log1p(draw * math.expm1(-node.lead / node.early_by))
    start, duration = max(arrival, node.latest), quantity / node.production_rate
    pieces = _PIECES if duration > 0 else 1
    for piece in range(pieces):
        time = start + duration * (piece + 0.5) / pieces
        node.last = _new_parcel(parcels, lists, time, quantity / pieces, 0, node.last if node.first >= 0 else -1)
        if node.first < 0:
            node.first = node.last
    node.latest = start + duration


@inlined
def _count_to(node: Any, now: float) -> None:
    area = node.net * (now - node.clock)
    node.stock_area += max(area, 0.0)
    node.backlog_area -= min(area, 0.0)
    node.clock = now


@inlined
def _receive_next(node: Any, parcels: Any, lists: Any) -> float:
    parcel = parcels[node.first]
    quantity = parcel.quantity
    _count_to(node, parcel.time)
    node.net += quantity
    node.received += quantity
    node.first = _release(parcels, lists, node.first)
    return quantity


@njit(cache=True)
def _restock_warehouse(nodes: Any, parcels: Any, lists: Any, now: float) -> float:
    """Take in the deliveries due by now, ship to waiting retailers in turn, and return when the next is due."""
    hub = nodes[-1]
    while hub.first >= 0 and parcels[hub.first].time <= now:
        spare = _receive_next(hub, parcels, lists)
        while spare > 0 and lists[_OLDEST] >= 0:
            order = parcels[lists[_OLDEST]]
            shipped = min(spare, order.quantity)
            spare -= shipped
            order.quantity -= shipped
            _send(nodes[order.site], parcels, lists, hub.clock, shipped)
            if order.quantity <= 0:
                lists[_OLDEST] = _release(parcels, lists, lists[_OLDEST])
    return parcels[hub.first].time if hub.first >= 0 else np.inf


@inlined
def _reorder(node: Any, position: float) -> float:
    """Order the fewest batches that lift the position above the reorder point. The margin absorbs rounding."""
    batches = np.floor((node.point - position) / node.quantity + 1e-7) + 1
    if batches <= 0:
        return 0.0
    node.batches += batches
    node.position += batches * node.quantity
    return batches * node.quantity


@njit(cache=True)
def _order_from_warehouse(nodes: Any, parcels: Any, lists: Any, now: float, site: int, quantity: float) -> None:
    hub = nodes[-1]
    _count_to(hub, now)
    shipped = min(quantity, max(hub.net, 0.0))
    hub.net -= quantity
    hub.position -= quantity
    hub.demand += quantity
    hub.filled += shipped
    if shipped > 0:
        _send(nodes[site], parcels, lists, now, shipped)
    if shipped < quantity:
        waiting = lists[_OLDEST] >= 0
        lists[_NEWEST] = _new_parcel(parcels, lists, now, quantity - shipped, site, lists[_NEWEST] if waiting else -1)
        if not waiting:
            lists[_OLDEST] = lists[_NEWEST]


@njit(cache=True)
def _indicator(nodes: Any, parcels: Any, lists: Any, tables: Tables, known_states: Any, known_values: Any) -> float:
    """RIF now. The part that depends on positions alone is remembered by their hash."""
    positions, warehouse = np.empty(len(nodes) - 1, np.int64), round(nodes[-1].position)
    key = _mixed(np.uint64(warehouse) + _GOLDEN)
    for i in range(len(positions)):
        positions[i] = round(nodes[i].position)
        key = _mixed(key + np.uint64(positions[i]) + _GOLDEN)
    slot = key % np.uint64(len(known_states))
    if known_states[slot] != key:
        known_states[slot], known_values[slot] = key, future_orders(tables, positions, warehouse)
    value = tables.idle_cost + known_values[slot]
    if warehouse < 0:
        sites, sizes, order = [], [], lists[_OLDEST]
        while order >= 0:
            sites.append(parcels[order].site)
            sizes.append(round(parcels[order].quantity))
            order = parcels[order].next
        value += backlogged_orders(tables, positions, warehouse, np.array(sites), np.array(sizes))
    return value


@inlined
def _settle_top(times: Any, heap: Any, time: float, source: int) -> None:
    """Replace the earliest entry of the heap."""
    hole, count = 0, len(times) - 1  # the last entry is an infinite sentinel
    while 2 * hole + 1 < count:
        child = 2 * hole + 1 + int(times[2 * hole + 2] < times[2 * hole + 1])
        if times[child] >= time:
            break
        times[hole], heap[hole] = times[child], heap[child]
        hole = child
    times[hole], heap[hole] = time, source


@njit(cache=True)
def advance(
    nodes: Any,
    sources: Any,
    parcels: Any,
    lists: Any,
    times: Any,
    heap: Any,
    end: float,
    rule: int,
    tables: Tables,
    known_states: Any,
    known_values: Any,
) -> None:
    """Run until `end`. The last node is the warehouse; `times` and `heap` hold each source's next customer."""
    hub, site_positions = nodes[-1], 0.0
    for site in range(len(nodes) - 1):
        site_positions += nodes[site].position
    hub_due = _restock_warehouse(nodes, parcels, lists, hub.clock)
    while times[0] < end and not lists[_FULL]:
        now, source = times[0], sources[heap[0]]
        if now >= hub_due:
            hub_due = _restock_warehouse(nodes, parcels, lists, now)
        # Every customer takes three draws whatever happens, so that all policies see the same customers.
        size_draw, patience, gap_draw = _uniform(source), _uniform(source), _uniform(source)
        size = source.size
        if source.kind != FIXED:
            size *= -math.log(size_draw)
            size = np.floor(size) + 1 if source.kind == GEOMETRIC else size
        _settle_top(times, heap, now + source.fixed_gap - source.random_gap * math.log(gap_draw), heap[0])

        hub_must_look = rule in (ECHELON, MARGINAL_SAVINGS)
        for site in range(source.first_site, source.last_site + 1):
            node = nodes[site]
            while node.first >= 0 and parcels[node.first].time <= now:
                _receive_next(node, parcels, lists)
            _count_to(node, now)
            wanted = size if source.first_site == source.last_site else size * node.share
            filled = min(wanted, max(node.net, 0.0))
            taken = wanted if patience < node.waiting_share else filled
            node.net -= taken
            node.position -= taken
            site_positions -= taken
            node.customers += 1
            node.demand += wanted
            node.filled += filled
            node.lost += wanted - taken
            if node.position <= node.point + 5e-8 * node.quantity:
                ordered = _reorder(node, node.position)
                site_positions += ordered
                if rule == NO_WAREHOUSE:
                    _send(node, parcels, lists, now, ordered)
                else:
                    _order_from_warehouse(nodes, parcels, lists, now, site, ordered)
                    hub_must_look = True

        if hub_must_look:
            ordered = 0.0
            if rule == MARGINAL_SAVINGS:
                while _indicator(nodes, parcels, lists, tables, known_states, known_values) <= 0:
                    hub.batches += 1
                    hub.position += hub.quantity
                    ordered += hub.quantity
            else:
                ordered = _reorder(hub, hub.position + (0.0 if rule == INSTALLATION else site_positions))
            if ordered > 0:
                _send(hub, parcels, lists, now, ordered)
                hub_due = _restock_warehouse(nodes, parcels, lists, now)

    _restock_warehouse(nodes, parcels, lists, end)
    for node in nodes:
        while node.first >= 0 and parcels[node.first].time <= end:
            _receive_next(node, parcels, lists)
        _count_to(node, end)
