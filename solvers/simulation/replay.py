"""Run a policy through real sales: start every item, and then advance them all from where they stand."""

import numpy as np

from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.formulations.inputs.stock import Stock, dated
from lotwise.formulations.inputs.tree import OUTSIDE, depths
from lotwise.solvers.simulation.records import FREE, FULL, PARCEL
from lotwise.solvers.simulation.replay_kernel import TALLIES, add_transfers, advance, list_parcels
from lotwise.solvers.simulation.system import nodes_for

_PARCELS_FOR_A_NODE = 16  # to begin with


def warm_ups(problem: Problem, period: float = 1.0) -> np.ndarray:
    """For each item, periods enough for the first orders to pass down its whole network twice."""
    own = (problem.by_node("lead_time") + problem.by_node("review_period")) / period
    time = own
    for _ in problem.tree.levels:
        time = own + np.append(time, 0.0)[problem.parent]
    longest = np.zeros(len(problem.items))
    np.maximum.at(longest, problem.item_of_node, time)
    return np.ceil(2 * longest).astype(int)


class Replay:
    """Arrays are [period, node], with the problem's sites and then its hubs. A `period` lasts so many time units.

    `counts` marks the items that sell whole units.
    """

    def __init__(self, problem: Problem, policy: Policy, period: float = 1.0, counts: np.ndarray | None = None) -> None:
        item, self._period = problem.item_of_node, period
        self._order = np.argsort(item, kind="stable")  # the loop wants each item's nodes together
        self._place = np.argsort(self._order)
        firsts = np.searchsorted(item[self._order], np.arange(len(problem.items) + 1))
        within_item = self._place - firsts[item]

        nodes = nodes_for(problem, policy)[: len(item)]
        nodes["lead"] /= period
        nodes["period"] /= period
        nodes["production_rate"] *= period
        nodes["lead_sd"] = 0.0
        nodes["supplier"] = np.where(problem.parent == OUTSIDE, OUTSIDE, within_item[problem.parent])
        if counts is not None:
            fractional = np.bincount(item, nodes["quantity"] % 1 + nodes["pack"] % 1) > 0
            nodes["counts"] = (counts & ~fractional)[item]
        hubs = np.flatnonzero(nodes["is_hub"])
        hubs = hubs[np.lexsort((depths(problem.parent)[hubs], item[hubs]))]
        self._problem, self._nodes, self._hubs = problem, nodes[self._order], within_item[hubs]
        self._ends = np.column_stack([firsts, np.searchsorted(item[hubs], np.arange(len(firsts)))])
        self._clocks = np.zeros(len(problem.items))
        self._parcels, self._lists = np.zeros(0, PARCEL), np.zeros(3, np.int64)
        self._add_parcels(_PARCELS_FOR_A_NODE * len(nodes))

    def _add_parcels(self, count: int) -> None:
        more, first = np.zeros(count, PARCEL), len(self._parcels)
        more["next"] = np.append(first + np.arange(1, count), self._lists[FREE] if first else -1)
        self._parcels, self._lists[FREE] = np.concatenate([self._parcels, more]), first

    def _column(self, name: str) -> np.ndarray:
        return self._nodes[name][self._place]

    @property
    def counted(self) -> np.ndarray:
        """A mask of the nodes that are replayed in whole units."""
        return self._column("counts") > 0

    def _steps(self) -> np.ndarray:
        """What each whole position is a multiple of. A hub with no customers ships only sums of the batches below."""
        problem, quantity = self._problem, self._column("quantity").astype(np.int64)
        batch = np.where(self._column("up_to"), 1, quantity)
        steps = np.where(problem.selling, 1, batch)
        supplied = problem.parent != OUTSIDE
        np.gcd.at(steps, problem.parent[supplied], batch[supplied])
        return np.maximum(steps, 1)

    def start(self, points: np.ndarray, waits: np.ndarray | None = None) -> None:
        """Each site holds r + Q/2, with nothing on its way. An item joins in after its `waits`, in periods."""
        held, steps = points + self._column("quantity") / 2, self._steps()
        whole = np.maximum(np.floor(held / steps + 0.5), np.floor(points / steps) + 1) * steps
        held = np.where(self.counted, whole, held)
        never_owes = (self._column("is_hub") > 0) | (self._column("waiting_share") == 0)
        self._nodes["net"] = self._nodes["position"] = np.where(never_owes, held.clip(0), held)[self._order]
        self._clocks = np.zeros(len(self._clocks)) if waits is None else -1.0 * waits

    def advance(
        self, sales: np.ndarray, points: np.ndarray, lead_times: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Each tally in each period. With `lead_times` for each period's orders, one may overtake another."""
        if lead_times is None:
            return self._advance(sales, points)
        tallies = []
        for now, times in enumerate(lead_times):
            self._nodes["lead"], self._nodes["latest"] = times[self._order] / self._period, -np.inf
            tallies.append(self._advance(sales[now : now + 1], points[now : now + 1]))
            nodes, slots = list_parcels(self._column("first"), self._parcels)
            by_arrival = slots[np.lexsort((self._parcels["time"][slots], nodes))]
            for name in ("time", "quantity"):
                self._parcels[name][slots] = self._parcels[name][by_arrival]
        return {name: np.concatenate([each[name] for each in tallies]) for name in TALLIES}

    def _advance(self, sales: np.ndarray, points: np.ndarray) -> dict[str, np.ndarray]:
        sales, points = (np.ascontiguousarray(values[:, self._order], float) for values in (sales, points))
        before = np.column_stack([self._nodes[name] for name in TALLIES])
        while True:
            nodes, parcels, lists = self._nodes.copy(), self._parcels.copy(), self._lists.copy()
            tallies = np.zeros((*sales.shape, len(TALLIES)))
            advance(nodes, self._hubs, self._ends, self._clocks, parcels, lists, sales, points, tallies)
            if not lists[FULL]:
                break
            self._add_parcels(3 * len(parcels))
        self._nodes = nodes
        self._parcels = parcels
        self._lists = lists
        self._clocks = self._clocks + len(sales)
        tallies = np.diff(tallies, axis=0, prepend=before[None])
        return {name: tallies[:, self._place, k] for k, name in enumerate(TALLIES)}

    @property
    def position(self) -> np.ndarray:
        return self._column("position")

    def stock(self) -> Stock:
        """What a hub still owes is on order too, and is taken to come in a lead time."""
        net, (nodes, slots) = self._column("net"), list_parcels(self._column("first"), self._parcels)
        times = (self._parcels["time"][slots] - self._clocks[self._problem.item_of_node[nodes]]) * self._period
        quantities = self._parcels["quantity"][slots]
        owed = (self.position - net - np.bincount(nodes, quantities, len(net))).round(6)
        waiting = np.flatnonzero(owed > 0)
        arrivals = dated(
            np.append(nodes, waiting),
            np.append(times, self._problem.by_node("lead_time")[waiting]),
            np.append(quantities, owed[waiting]),
        )
        return Stock(net.clip(0), (-net).clip(0), arrivals)

    def set_quantities(self, quantities: np.ndarray) -> None:
        self._nodes["quantity"] = quantities[self._order]

    def place(self, orders: np.ndarray) -> None:
        """Orders that were decided outside, for the start of the next period."""
        self._nodes["listed"] = orders[self._order]

    def transfer(self, givers: np.ndarray, takers: np.ndarray, times: np.ndarray, quantities: np.ndarray) -> None:
        """From the givers' shelves now, to arrive after so many time units."""
        for name in ("net", "position"):
            np.subtract.at(self._nodes[name], self._place[givers], quantities)
        self.deliver(takers, times, quantities)

    def deliver(self, takers: np.ndarray, times: np.ndarray, quantities: np.ndarray) -> None:
        """Goods that come after so many time units, and not from the usual supplier."""
        if len(takers):
            self._add_parcels(len(takers))
            arrivals = self._clocks[self._problem.item_of_node[takers]] + times / self._period
            add_transfers(self._nodes, self._parcels, self._lists, self._place[takers], arrivals, quantities.copy())
