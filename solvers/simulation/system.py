"""One network set up for the event loop, and independent replications of it."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotwise.formulations.inputs.problem import Policy, Problem, labels
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import depths
from lotwise.formulations.models.further_costs import at_period_end
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.solvers.simulation.indicator import Tables
from lotwise.solvers.simulation.kernel import advance
from lotwise.solvers.simulation.opening import open_with
from lotwise.solvers.simulation.records import (
    EACH_ITS_OWN,
    ECHELON,
    FIXED,
    FULL,
    GEOMETRIC,
    MARGINAL_SAVINGS,
    NO_WAREHOUSE,
    NODE,
    PARCEL,
    TALLIES,
    copy_of,
    tallies_of,
)

REPLICATIONS = 32
_EVENTS_PER_CALL = 5e6  # Ctrl-C is noticed between calls
_REMEMBERED_STATES = 2**20

_COLUMNS = {
    "order_quantity": "quantity", "reorder_point": "point", "lead_time": "lead", "lead_time_sd": "lead_sd",
    "backorder_fraction": "waiting_share", "demand_share": "share", "review_period": "period", "pack_size": "pack",
    "production_rate": "production_rate", "min_order_quantity": "minimum",
}  # fmt: skip


class State(NamedTuple):
    """The arrays that the kernel works on."""

    nodes: np.ndarray
    sources: np.ndarray
    parcels: np.ndarray
    lists: np.ndarray
    times: np.ndarray
    heap: np.ndarray


class Draws(NamedTuple):
    """What sets one replication apart at time 0."""

    node_streams: np.ndarray
    source_streams: np.ndarray
    positions: np.ndarray
    first_customers: np.ndarray


def nodes_for(problem: Problem, policy: Policy) -> np.ndarray:
    """A node for each site, and then one for each hub. Without any hub, an idle one stands last."""
    count = len(problem.sites)
    nodes = np.zeros(count + max(len(problem.hubs), 1), NODE)
    nodes["production_rate"], nodes["waiting_share"], nodes["quantity"], nodes["departure"] = np.inf, 1.0, 1.0, -1.0
    nodes["first"] = nodes["oldest"] = nodes["supplier"] = -1
    nodes["is_hub"][count:] = 1
    for part, rows in zip(parts_of(problem), (nodes[:count], nodes[count:]), strict=False):
        for column, name in _COLUMNS.items():
            rows[name] = policy.get(part, {}).get(column, problem.given(part, column, rows[name][0]))
        above = problem.tree.suppliers[part]
        rows["supplier"], rows["up_to"] = np.where(above < 0, -1, count + above), problem.orders_up_to(part)
        rows["at_period_end"] = at_period_end(problem, part)
    nodes["next_review"] = np.where(nodes["period"] > 0, 0.0, np.inf)
    return nodes


def stream_keys(problem: Problem) -> np.ndarray:
    """A number for each node. They follow names, so other sites do not disturb a stream."""
    unnamed = "\0" + problem.items[0]
    hubs = labels(problem.hubs) if problem.schema.is_tree and len(problem.hubs) > 1 else [unnamed]
    digests = (
        hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest() for name in labels(problem.sites) + hubs
    )
    return np.array([int.from_bytes(digest, "little") for digest in digests], dtype=np.uint64)


def _scrambled(words: np.ndarray) -> np.ndarray:
    for shift, factor in ((33, 0xFF51AFD7ED558CCD), (33, 0xC4CEB9FE1A85EC53)):  # MurmurHash3's finaliser
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(33))


def _uniform(words: np.ndarray) -> np.ndarray:
    """In (0, 1)."""
    return ((words >> np.uint64(12)) + 0.5) * 2.0**-52


@dataclass
class System:
    nodes: np.ndarray
    sources: np.ndarray  # one for each node with customers, and perhaps a last one that they share
    keys: np.ndarray
    rates: np.ndarray  # the mean demand of each node's own customers; hubs at the end may be left out
    rule: int
    tables: Tables | None = None  # for the rule of marginal savings
    settling: float = 0.0  # more warm-up, for what the usual one does not cover
    opening: Stock | None = None  # the stock to start from, in place of a warm-up
    notes: tuple[str, ...] = ()
    room: int = 0  # for parcels; it grows as needed, with the network and never with the run's length

    @cached_property
    def _memory(self) -> tuple[np.ndarray, np.ndarray]:
        size = _REMEMBERED_STATES if self.rule == MARGINAL_SAVINGS else 1
        return np.zeros(size, np.uint64), np.zeros(size)

    @cached_property
    def hubs(self) -> np.ndarray:
        """The hubs' nodes, from the top down."""
        found = np.flatnonzero(self.nodes["is_hub"] & (self.rule != NO_WAREHOUSE))
        return found[np.argsort(depths(self.nodes["supplier"])[found], kind="stable")]

    @cached_property
    def _flows(self) -> np.ndarray:
        """The mean demand that passes through each node."""
        flows = np.append(self.rates, np.zeros(len(self.nodes) - len(self.rates)))
        for hub in self.hubs[::-1]:
            flows[hub] += flows[self.nodes["supplier"] == hub].sum()
        return flows

    @cached_property
    def event_rate(self) -> float:
        periods = self.nodes["period"][self.nodes["period"] > 0]
        shared = self.nodes["joins"].sum() / self.sources["random_gap"][-1] if self.nodes["joins"].any() else 0.0
        return float(
            (1 / (self.sources["fixed_gap"] + self.sources["random_gap"])).sum() + (1 / periods).sum() + shared
        )

    @property
    def cycle(self) -> float:
        """The longest usual time between orders, or between customers, at any node."""
        used = self._flows > 0
        # A site's own stream may be all but idle, where its customers come with the crowd.
        gaps = self.sources["random_gap"][-1:] if self.nodes["joins"].any() else self.sources["random_gap"]
        return float(
            max((self.nodes["quantity"][used] / self._flows[used]).max(), gaps.max(), self.nodes["period"].max())
        )

    @property
    def pipeline(self) -> float:
        """The longest time from the outside supplier to a site."""
        nodes = self.nodes
        lead = nodes["lead"] + 5 * (nodes["lead_sd"] + nodes["late_by"]) + nodes["period"]
        for hub in self.hubs:
            lead[nodes["supplier"] == hub] += lead[hub] + max(-nodes["point"][hub], 0.0) / self._flows[hub]
        return float(lead.max())

    @property
    def warm_up(self) -> float:
        """Long enough to fill the pipeline. Positions start in their long-run spread, so little else has to settle."""
        return 0.0 if self.opening else 2 * self.pipeline + 4 * self.cycle + self.settling

    @cached_property
    def _grids(self) -> np.ndarray:
        """The step that each position keeps to, 0 if none: whole demands keep a site's whole, and the
        warehouse's stock is a sum of order quantities.
        """
        nodes = self.nodes
        own = self.sources[self.sources["first_site"] == self.sources["last_site"]]
        counted = np.zeros(len(nodes), bool)
        counted[own["first_site"]] = (own["kind"] == GEOMETRIC) | ((own["kind"] == FIXED) & (own["size"] == 1))
        split = len(own) < len(self.sources) and self.sources["kind"][-1] != EACH_ITS_OWN
        grids = 1.0 * (counted & (nodes["quantity"] % 1 == 0) & (not split))
        steps = np.where(nodes["up_to"], np.where(nodes["pack"] > 0, nodes["pack"], grids), nodes["quantity"])
        for hub in self.hubs[::-1]:
            sells = hub < len(self.rates) and self.rates[hub] > 0
            thousandths = 1000 * np.array(
                [nodes["quantity"][hub], *steps[nodes["supplier"] == hub], *grids[[hub] * int(sells)]]
            )
            rounded = thousandths.all() and np.allclose(thousandths, np.round(thousandths), rtol=1e-13, atol=0)
            grids[hub] = math.gcd(*map(round, thousandths)) / 1000 if rounded else 0.0
        return grids

    def _start_positions(self, draws: np.ndarray) -> np.ndarray:
        """Each uniform over its range. The draw sets the position modulo Q, so policies that differ only in their
        reorder points place the same orders, earlier or later. `draws` is [replication, node].
        """
        Q, grids = self.nodes["quantity"], self._grids
        r = np.tile(self.nodes["point"], (len(draws), 1))
        phases = np.where(grids > 0, np.floor(draws * Q / np.where(grids > 0, grids, 1.0)) * grids, draws * Q)
        if self.rule == ECHELON:
            r[:, -1] -= (phases + Q * (np.floor((r - phases) / Q) + 1))[:, :-1].sum(axis=1)
        positions = phases + Q * (np.floor((r - phases) / Q + 1e-7) + 1)
        return np.where((self.nodes["is_hub"] > 0) & (positions < 0), phases, positions)  # a hub starts with no backlog

    def _draws(self, seeds: Sequence[tuple[int, ...]]) -> list[Draws]:
        """For a replication with each seed."""
        of_sources = self.keys[
            np.where(self.sources["first_site"] < self.sources["last_site"], -1, self.sources["first_site"])
        ]
        of_sources ^= (self.sources["kind"] == EACH_ITS_OWN).astype(np.uint64)
        salts = np.array([np.random.SeedSequence(seed).generate_state(4, np.uint64) for seed in seeds])
        node_streams, source_streams, for_positions, for_gaps = (
            _scrambled(keys ^ salts[:, [k]]) for k, keys in enumerate((self.keys, of_sources, self.keys, of_sources))
        )
        positions = self._start_positions(_uniform(for_positions))
        gaps = _uniform(for_gaps)
        first = self.sources["fixed_gap"] * gaps - self.sources["random_gap"] * np.log(gaps)
        return [Draws(*each) for each in zip(node_streams, source_streams, positions, first, strict=True)]

    def begin(self, seed: tuple[int, ...]) -> State:
        """At time 0."""
        return self._begin_with(*self._draws([seed]))

    def _begin_with(self, draws: Draws) -> State:
        nodes, sources = copy_of(self.nodes), copy_of(self.sources)
        nodes["stream"], sources["stream"] = draws.node_streams, draws.source_streams
        nodes["net"] = nodes["position"] = draws.positions
        parcels = np.zeros(max(self.room, 16 * len(nodes) + 256), PARCEL)
        parcels["next"] = np.arange(1, len(parcels) + 1)
        parcels["next"][-1] = -1
        lists = np.zeros(3, np.int64)
        if self.opening:
            open_with(self.opening, nodes, self.hubs, parcels, lists, looking=self.rule != MARGINAL_SAVINGS)
        heap = draws.first_customers.argsort()
        return State(nodes, sources, parcels, lists, np.append(draws.first_customers[heap], np.inf), heap)

    def run_to(self, state: State, end: float) -> bool:
        """False if the parcels ran out."""
        start = state.nodes["clock"][0]
        per_call = _EVENTS_PER_CALL / (1 if self.rule != MARGINAL_SAVINGS else 10 * len(self.rates) ** 2)
        calls = 1 + int((end - start) * self.event_rate / per_call)
        for stop in np.linspace(start, end, calls + 1)[1:] if calls > 1 else [float(end)]:
            advance(*state, stop, self.hubs, self.rule, self.tables, *self._memory)
            if state.lists[FULL]:
                return False
        return True

    def replicate(self, horizon: float, seed: tuple[int, ...], count: int = REPLICATIONS) -> dict[str, np.ndarray]:
        """Each tally per unit of time after the warm-up, as an array of [replication, node]."""
        tallies = np.empty((len(TALLIES), count, len(self.nodes)))
        warm_up = self.warm_up
        for replication, draws in enumerate(self._draws([(*seed, k) for k in range(count)])):
            while True:
                state = self._begin_with(draws)
                if self.opening or self.run_to(state, warm_up):
                    before = tallies_of(self.nodes if self.opening else state.nodes).copy()
                    if self.run_to(state, warm_up + horizon):
                        break
                self.room = 4 * len(state.parcels)
            tallies[:, replication] = (tallies_of(state.nodes) - before).T / horizon
        return dict(zip(TALLIES, tallies, strict=True))
