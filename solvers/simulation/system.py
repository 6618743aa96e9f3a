"""One network set up for the event loop, and independent replications of it."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import labels
from lotwise.solvers.simulation.indicator import Tables, no_tables
from lotwise.solvers.simulation.kernel import advance
from lotwise.solvers.simulation.records import (
    ECHELON,
    FIXED,
    GEOMETRIC,
    MARGINAL_SAVINGS,
    NO_WAREHOUSE,
    NODE,
    PARCEL,
    TALLIES,
)

REPLICATIONS = 32
_EVENTS_PER_CALL = 5e6  # Ctrl-C is noticed between calls
_REMEMBERED_STATES = 2**20

_COLUMNS = {
    "order_quantity": "quantity", "reorder_point": "point", "lead_time": "lead", "lead_time_sd": "lead_sd",
    "backorder_fraction": "waiting_share", "demand_share": "share",
}  # fmt: skip


def nodes_for(sites: pd.DataFrame, hub: pd.DataFrame) -> np.ndarray:
    """A node for each site and a last one for the warehouse, from tables that hold the policy too."""
    nodes = np.zeros(len(sites) + 1, NODE)
    nodes["production_rate"], nodes["waiting_share"], nodes["quantity"], nodes["first"] = np.inf, 1.0, 1.0, -1
    for rows, table in ((nodes[:-1], sites), (nodes[-1:], hub)):
        for column in _COLUMNS.keys() & set(table.columns):
            rows[_COLUMNS[column]] = table[column]
    nodes["departure"] = -1.0
    return nodes


def stream_keys(sites: pd.DataFrame) -> np.ndarray:
    """A number for each site and one for their hub. They follow names, so other sites do not disturb a stream."""
    names = [*labels(sites), "\0" + (sites["item"].iat[0] if "item" in sites else "")]
    digests = (hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest() for name in names)
    return np.array([int.from_bytes(digest, "little") for digest in digests], dtype=np.uint64)


def _scrambled(words: np.ndarray) -> np.ndarray:
    for shift, factor in ((33, 0xFF51AFD7ED558CCD), (33, 0xC4CEB9FE1A85EC53)):  # MurmurHash3's finaliser
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(33))


@dataclass
class System:
    nodes: np.ndarray
    sources: np.ndarray  # one for each site, and perhaps a last one that they share
    keys: np.ndarray
    rates: np.ndarray  # each site's mean demand
    rule: int
    tables: Tables = field(default_factory=no_tables)
    settling: float = 0.0  # more warm-up, for what the usual one does not cover
    room: int = 0  # for parcels; it grows as needed, with the network and never with the run's length

    @cached_property
    def _memory(self) -> tuple[np.ndarray, np.ndarray]:
        size = _REMEMBERED_STATES if self.rule == MARGINAL_SAVINGS else 1
        return np.zeros(size, np.uint64), np.zeros(size)

    @property
    def event_rate(self) -> float:
        return float((1 / (self.sources["fixed_gap"] + self.sources["random_gap"])).sum())

    @property
    def cycle(self) -> float:
        """The longest usual time between orders, or between customers, at any node."""
        times = self.nodes["quantity"] / np.append(self.rates, self.rates.sum())
        return float(max(times[: -1 if self.rule == NO_WAREHOUSE else None].max(), self.sources["random_gap"].max()))

    @property
    def warm_up(self) -> float:
        """Long enough to fill the pipeline. Positions start in their long-run spread, so little else has to settle."""
        lead = self.nodes["lead"] + 5 * (self.nodes["lead_sd"] + self.nodes["late_by"])
        surplus = max(-self.nodes["point"][-1], 0.0) / self.rates.sum()
        return float(2 * (lead[-1] + lead[:-1].max() + surplus) + 4 * self.cycle + self.settling)

    @cached_property
    def _grids(self) -> np.ndarray:
        """The step that each position keeps to, 0 if none: whole demands keep a site's whole, and the
        warehouse's stock is a sum of order quantities.
        """
        own, thousandths = self.sources[: len(self.rates)], 1000 * self.nodes["quantity"]
        counted = (own["kind"] == GEOMETRIC) | ((own["kind"] == FIXED) & (own["size"] == 1))
        whole = counted & (self.nodes["quantity"][:-1] % 1 == 0) & (len(own) == len(self.sources))
        rounded = np.allclose(thousandths, np.round(thousandths), rtol=1e-13, atol=0)
        return np.append(whole, math.gcd(*map(round, thousandths)) / 1000 if rounded else 0.0)

    def _start_positions(self, draws: np.ndarray) -> np.ndarray:
        """Each uniform over its range. The draw sets the position modulo Q, so policies that differ only in their
        reorder points place the same orders, earlier or later.
        """
        Q, r, grids = self.nodes["quantity"], self.nodes["point"].copy(), self._grids
        phases = np.where(grids > 0, np.floor(draws * Q / np.where(grids > 0, grids, 1.0)) * grids, draws * Q)
        if self.rule == ECHELON:
            r[-1] -= (phases + Q * (np.floor((r - phases) / Q) + 1))[:-1].sum()
        positions = phases + Q * (np.floor((r - phases) / Q + 1e-7) + 1)
        positions[-1] = positions[-1] if positions[-1] >= 0 else phases[-1]  # it starts with no backlog
        return positions

    def begin(self, seed: tuple[int, ...]) -> tuple[Any, ...]:
        """The arrays that the kernel works on, at time 0."""
        words = [_scrambled(self.keys ^ word) for word in np.random.SeedSequence(seed).generate_state(4, np.uint64)]
        draws = [((word >> np.uint64(12)) + 0.5) * 2.0**-52 for word in words]
        nodes, sources = self.nodes.copy(), self.sources.copy()
        nodes["stream"], sources["stream"] = words[0], words[1][: len(sources)]
        nodes["net"] = nodes["position"] = self._start_positions(draws[2])
        parcels = np.zeros(max(self.room, 16 * len(nodes) + 256), PARCEL)
        parcels["next"] = np.append(np.arange(1, len(parcels)), -1)
        first = sources["fixed_gap"] * draws[3][: len(sources)] - sources["random_gap"] * np.log(
            draws[3][: len(sources)]
        )
        heap = np.argsort(first)
        return nodes, sources, parcels, np.array([0, 0, -1, -1]), np.append(first[heap], np.inf), heap

    def run_to(self, state: tuple[Any, ...], end: float) -> bool:
        """False if the parcels ran out."""
        start = state[0]["clock"][0]
        per_call = _EVENTS_PER_CALL / (1 if self.rule != MARGINAL_SAVINGS else 10 * len(self.rates) ** 2)
        for stop in np.linspace(start, end, 2 + int((end - start) * self.event_rate / per_call))[1:]:
            advance(*state, stop, self.rule, self.tables, *self._memory)
            if state[3][1]:
                return False
        return True

    def replicate(self, horizon: float, seed: tuple[int, ...], count: int = REPLICATIONS) -> dict[str, np.ndarray]:
        """Each tally per unit of time after the warm-up, as an array of [replication, node]."""
        tallies, warm_up = {name: np.empty((count, len(self.nodes))) for name in TALLIES}, self.warm_up
        for replication in range(count):
            while True:
                state = self.begin((*seed, replication))
                if self.run_to(state, warm_up):
                    before = state[0].copy()
                    if self.run_to(state, warm_up + horizon):
                        break
                self.room = 4 * len(state[2])
            for name, values in tallies.items():
                values[replication] = (state[0][name] - before[name]) / horizon
        return tallies
