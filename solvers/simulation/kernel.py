"""The compiled event loop: continuous time, partial backorders, reviews, and hubs at any depth.

Only customers' arrivals go through the event queue. A site takes in its deliveries when its next customer comes,
which is the first moment at which they matter.
"""

import math

import numpy as np

from lotwise.solvers.rules.order_size import order_size
from lotwise.solvers.simulation.goods import (
    GOLDEN,
    Record,
    count_for,
    count_to,
    enqueue,
    from_python,
    inlined,
    makes_arrays,
    mixed,
    place_order,
    receive_next,
    restock,
    send,
    ship,
    uncounted,
    uniform,
)
from lotwise.solvers.simulation.indicator import Tables, backlogged_orders, future_orders
from lotwise.solvers.simulation.records import (
    EACH_ITS_OWN,
    ECHELON,
    FIXED,
    FULL,
    GEOMETRIC,
    GROUPS,
    MARGINAL_SAVINGS,
    OWN_CUSTOMER,
    WEIBULL,
)

_SAME_INSTANT = 1 + 1e-12  # multiples of different periods meet only up to rounding
_order_size = inlined(order_size)


@inlined
def _reorder(node: Record, position: float) -> float:
    """`batches` counts what the order cost is paid on."""
    ordered = _order_size(position, node.point, node.quantity, node.up_to > 0, node.pack, node.minimum)
    if ordered > 0:
        node.batches += (
            1 if node.up_to or node.period > 0 else max(np.floor(ordered / max(node.quantity, node.pack) + 1e-7), 1)
        )
        node.position += ordered
    return ordered


@uncounted
def _ask(nodes: Record, parcels: Record, lists: Record, now: float, site: int, everyone: bool) -> None:
    """If a site looks at its stock at this instant, queue its order with the others'."""
    node = nodes[site]
    if node.next_review <= now * _SAME_INSTANT:
        node.next_review = (round(node.next_review / node.period) + 1) * node.period
    elif node.listed == 0 and (node.period > 0 or not (everyone or node.asked > 0)):
        return
    if node.listed > 0:
        ordered, node.listed = node.listed, 0.0
        node.batches += 1
        node.position += ordered
    else:
        ordered = _reorder(node, node.position)
    if ordered > 0 and node.supplier < 0:
        send(node, parcels, lists, now, ordered)
    elif ordered > 0:
        hub = nodes[node.supplier]
        hub.net -= ordered
        hub.position -= ordered
        hub.asked += ordered
        enqueue(hub, parcels, lists, ordered, site)


@from_python
def review(nodes: Record, hubs: np.ndarray, parcels: Record, lists: Record, now: float, everyone: bool) -> None:
    """Deliveries, then reviews from the bottom up, then shipments. With `everyone`, watched sites look as well."""
    restock(nodes, hubs, parcels, lists, now * _SAME_INSTANT)
    lists[GROUPS] += 1
    for index in hubs:
        count_to(nodes[index], now)
        nodes[index].shelf = max(nodes[index].net, 0.0)
    for index in range(len(nodes)):
        if not nodes[index].is_hub:
            _ask(nodes, parcels, lists, now, index, everyone)
    for index in hubs[::-1]:
        _ask(nodes, parcels, lists, now, index, everyone)
    for index in hubs:
        hub = nodes[index]
        hub.demand += hub.asked
        hub.filled += min(hub.asked, hub.shelf)
        hub.asked = 0.0
        ship(nodes, hub, parcels, lists, hub.shelf)


@uncounted
def _close_periods(nodes: Record, hubs: np.ndarray, parcels: Record, lists: Record, now: float) -> None:
    """Where costs are counted at a period's end, count them before this instant's deliveries."""
    for node in nodes:
        if node.at_period_end and node.next_review <= now * _SAME_INSTANT:
            restock(nodes, hubs, parcels, lists, now / _SAME_INSTANT)
            while not node.is_hub and node.first >= 0 and parcels[node.first].time < now / _SAME_INSTANT:
                receive_next(node, parcels, lists)
            count_for(node, node.period)


@uncounted
def _next_review(nodes: Record) -> float:
    soonest = np.inf
    for node in nodes:
        soonest = min(soonest, node.next_review)
    return soonest


@inlined
def _size(customers: Record, draw: float) -> float:
    kind, size = customers.kind, customers.size
    if kind == FIXED:
        return size
    if kind == WEIBULL:
        return size * (-math.log(draw)) ** customers.power
    amount = -size * math.log(draw)
    return np.floor(amount) + 1 if kind == GEOMETRIC else amount


@inlined
def _serve(node: Record, parcels: Record, lists: Record, now: float, wanted: float, patience: float) -> float:
    """One customer. Returns what they take, now or later."""
    while not node.is_hub and node.first >= 0 and parcels[node.first].time <= now:
        receive_next(node, parcels, lists)
    count_to(node, now)
    filled = min(wanted, max(node.net, 0.0))
    taken = wanted if patience < node.waiting_share else filled
    node.net -= taken
    node.position -= taken
    node.customers += 1
    node.demand += wanted
    node.filled += filled
    node.lost += wanted - taken
    if node.is_hub:
        node.own_demand += wanted
        node.own_filled += filled
        if taken > filled:
            node.own_backlog += taken - filled
            lists[GROUPS] += 1
            enqueue(node, parcels, lists, taken - filled, np.int64(OWN_CUSTOMER))
    return taken


@makes_arrays
def _indicator(nodes: Record, parcels: Record, tables: Tables, known_states: Record, known_values: Record) -> float:
    """RIF now. The part that depends on positions alone is remembered by their hash."""
    positions, warehouse = np.empty(len(nodes) - 1, np.int64), round(nodes[-1].position)
    key = mixed(np.uint64(warehouse) + GOLDEN)
    for i in range(len(positions)):
        positions[i] = round(nodes[i].position)
        key = mixed(key + np.uint64(positions[i]) + GOLDEN)
    slot = key % np.uint64(len(known_states))
    if known_states[slot] != key:
        known_states[slot], known_values[slot] = key, future_orders(tables, positions, warehouse)
    value = tables.idle_cost + known_values[slot]
    if warehouse < 0:
        sites, sizes, order = [], [], nodes[-1].oldest
        while order >= 0:
            sites.append(parcels[order].site)
            sizes.append(round(parcels[order].quantity))
            order = parcels[order].next
        value += backlogged_orders(tables, positions, warehouse, np.array(sites), np.array(sizes))
    return value


@inlined
def _settle_top(times: Record, heap: Record, time: float, source: int) -> None:
    """Replace the earliest entry of the heap."""
    hole, count = 0, len(times) - 1  # the last entry is an infinite sentinel
    while 2 * hole + 1 < count:
        child = 2 * hole + 1 + int(times[2 * hole + 2] < times[2 * hole + 1])
        if times[child] >= time:
            break
        times[hole], heap[hole] = times[child], heap[child]
        hole = child
    times[hole], heap[hole] = time, source


@from_python
def advance(
    nodes: Record,
    sources: Record,
    parcels: Record,
    lists: Record,
    times: Record,
    heap: Record,
    end: float,
    hubs: np.ndarray,
    rule: int,
    tables: Tables | None,
    known_states: Record,
    known_values: Record,
) -> None:
    """Run until `end`. `hubs` lists them from the top down; `times` and `heap` hold each source's next customer."""
    # Under these rules the last node is the one warehouse, and it looks at the sites' stock too.
    informed, site_positions = rule in (ECHELON, MARGINAL_SAVINGS), 0.0
    for site in range(len(nodes) - 1):
        site_positions += nodes[site].position
    hub_due = restock(nodes, hubs, parcels, lists, nodes[-1].clock)
    review_due = _next_review(nodes)
    while min(times[0], review_due) < end and not lists[FULL]:
        if review_due <= times[0]:
            _close_periods(nodes, hubs, parcels, lists, review_due)
            review(nodes, hubs, parcels, lists, review_due, np.bool_(False))
            hub_due = restock(nodes, hubs, parcels, lists, review_due)
            review_due = _next_review(nodes)
            continue
        now, source = times[0], sources[heap[0]]
        if now >= hub_due:
            hub_due = restock(nodes, hubs, parcels, lists, now)
        # Every customer takes the same draws whatever happens, so that all policies see the same customers.
        size_draw, patience, gap_draw = uniform(source), uniform(source), uniform(source)
        crowd = uniform(source) if source.kind == EACH_ITS_OWN else -1.0
        size = _size(source, size_draw)
        wait = -source.random_gap * math.log(gap_draw) if source.random_gap > 0 else 0.0
        _settle_top(times, heap, now + source.fixed_gap + wait, heap[0])
        hub_ordered = False
        for site in range(source.first_site, source.last_site + 1):
            node = nodes[site]
            if crowd >= node.joins:
                continue
            if source.kind == EACH_ITS_OWN:
                wanted = _size(node, size_draw)
            else:
                wanted = size if source.first_site == source.last_site else size * node.share
            site_positions -= _serve(node, parcels, lists, now, wanted, patience)
            # An order may take the supplier to its own reorder point, and so on up.
            buyer = site
            while node.period == 0 and node.position <= node.point + 5e-8 * node.quantity:
                ordered = _reorder(node, node.position)
                place_order(nodes, parcels, lists, now, buyer, ordered)
                site_positions += ordered
                hub_ordered = hub_ordered or node.is_hub > 0
                if node.supplier < 0 or informed:
                    break
                buyer = node.supplier
                node = nodes[buyer]
        if informed:
            hub, ordered = nodes[-1], 0.0
            if rule == ECHELON:
                ordered = _reorder(hub, hub.position + site_positions)
            if tables is not None:  # Numba leaves this out for None, and it is a third of the time to compile
                while _indicator(nodes, parcels, tables, known_states, known_values) <= 0:
                    hub.batches += 1
                    hub.position += hub.quantity
                    ordered += hub.quantity
            if ordered > 0:
                send(hub, parcels, lists, now, ordered)
                hub_ordered = True
        if hub_ordered:
            hub_due = restock(nodes, hubs, parcels, lists, now)
    restock(nodes, hubs, parcels, lists, end)
    for node in nodes:
        while node.first >= 0 and parcels[node.first].time <= end:
            receive_next(node, parcels, lists)
        count_to(node, end)
