"""Run a policy through a real history. Within a period its sales flow evenly, and a share β of what is unmet waits."""

import math

import numpy as np
from numba import njit

from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.formulations.inputs.tree import depths
from lotwise.solvers.simulation.goods import Record, enqueue, receive_next, restock
from lotwise.solvers.simulation.kernel import review
from lotwise.solvers.simulation.records import FULL, GROUPS, OWN_CUSTOMER, PARCEL
from lotwise.solvers.simulation.system import nodes_for

TALLIES = ("stock_area", "backlog_area", "batches", "demand", "filled", "lost", "own_area", "own_demand", "own_filled")
_SOON = 1e-9  # of a period: events this close are one instant
_MOST_EVENTS = 2000  # for each node and period; past it, orders too small to matter are placed together


@njit(cache=True)
def _next_event(node: Record, parcels: Record, rate: float, now: float) -> float:
    """When the node next gets goods, looks at its stock, runs out, or falls to its reorder point."""
    soonest = min(node.next_review, parcels[node.first].time if node.first >= 0 else np.inf)
    if rate > 0 and node.net > 0:
        soonest = min(soonest, now + node.net / rate)
    falling = rate if node.net > 0 else rate * node.waiting_share
    if node.period == 0 and falling > 0:
        soonest = min(soonest, now + max((node.position - node.point) / falling, 1 / _MOST_EVENTS))
    return soonest


@njit(cache=True)
def _flow(node: Record, parcels: Record, lists: Record, wanted: float, now: float, until: float) -> None:
    filled = min(wanted, max(node.net, 0.0))
    waiting, time = (wanted - filled) * node.waiting_share, until - now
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
        enqueue(node, parcels, lists, waiting, OWN_CUSTOMER)


@njit(cache=True)
def _run(
    nodes: Record,
    hubs: np.ndarray,
    parcels: Record,
    lists: Record,
    sales: np.ndarray,
    points: np.ndarray,
    history: Record,
) -> None:
    """`history` takes the nodes as they are at each period's end."""
    for period in range(len(sales)):
        now, rates = float(period), sales[period]
        for index in range(len(nodes)):
            nodes[index].point = points[period, index]
        while now < period + 1 and not lists[FULL]:
            restock(nodes, hubs, parcels, lists, now + _SOON)
            review(nodes, hubs, parcels, lists, now, True)
            restock(nodes, hubs, parcels, lists, now + _SOON)
            until = period + 1.0
            for index in range(len(nodes)):
                node = nodes[index]
                while node.first >= 0 and parcels[node.first].time <= now + _SOON:
                    receive_next(node, parcels, lists)
                until = min(until, _next_event(node, parcels, rates[index], now))
            until = max(until, now + _SOON / 10) if until < period + 1 - _SOON else period + 1.0
            for index in range(len(nodes)):
                _flow(nodes[index], parcels, lists, rates[index] * (until - now), now, until)
            now = until
        history[period] = nodes


class Replay:
    """One item's network. Arrays are [period, node], with nodes as in `system.nodes_for`."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self.nodes = nodes_for(problem, policy)
        self.nodes["lead_sd"] = 0.0
        found = np.flatnonzero(self.nodes["is_hub"])[: len(problem.hubs)]
        self.hubs = found[np.argsort(depths(self.nodes["supplier"])[found], kind="stable")]
        self._room = 64 * len(self.nodes)

    @property
    def warm_up(self) -> int:
        """Periods enough for the first orders to pass down the whole network."""
        time = self.nodes["lead"] + self.nodes["period"]
        for hub in self.hubs:
            time[self.nodes["supplier"] == hub] += time[hub]
        return math.ceil(2 * time.max())

    def run(self, sales: np.ndarray, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each tally in each period. Sites start at r + Q/2, with nothing on its way."""
        while True:
            nodes, lists, parcels = self.nodes.copy(), np.zeros(3, np.int64), np.zeros(self._room, PARCEL)
            start = points[0] + nodes["quantity"] / 2
            nodes["net"] = nodes["position"] = np.where(
                nodes["is_hub"] | (nodes["waiting_share"] == 0), start.clip(0), start
            )
            parcels["next"], history = np.append(np.arange(1, self._room), -1), np.zeros(sales.shape, nodes.dtype)
            _run(nodes, self.hubs, parcels, lists, np.ascontiguousarray(sales), np.ascontiguousarray(points), history)
            if not lists[FULL]:
                return {name: np.diff(history[name], axis=0, prepend=0.0) for name in TALLIES}
            self._room *= 4
