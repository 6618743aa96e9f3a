"""The warehouse's reorder indicator, exact and in polynomial time.

Retailer i's k-th next order comes at an Erlang time τ. Given τ, its place in the warehouse's queue is set by the
other retailers' orders up to τ, which is a convolution, and the demand that i sees afterwards is independent of
it. One quadrature over τ, with one pass over the retailers at each node, replaces the paper's sum over every
joint outcome. Quantities are counted in blocks of their greatest common divisor.
"""

import math
from typing import NamedTuple

import numpy as np

from lotwise.formulations.compiling import cached
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.jet import unit_quadrature
from lotwise.solvers.heuristics.marginal_savings import at_least

_MOST_ENTRIES = 100_000_000
_NEGLIGIBLE = 1e-15


class Tables(NamedTuple):
    """A unit that a retailer gets is worth `on_shelf`, plus `if_awaited` when a customer is waiting for it."""

    block: int
    batch: int  # the warehouse's order quantity
    idle_cost: float  # of a batch that no retailer has asked for
    quantities: np.ndarray
    points: np.ndarray
    weights: np.ndarray  # [site, node]: the quadrature's weight times the site's demand rate
    reached: np.ndarray  # [site, node, n]: P(n or more demands by τ)
    worth: np.ndarray  # [site, node, u]: of block u of an order placed at τ
    awaited: np.ndarray  # [site, n]: P(n or more demands before a batch ordered now could arrive)
    on_shelf: np.ndarray
    if_awaited: np.ndarray


def tabulate(
    problem: Problem, points: np.ndarray, position: int = 0, worth: tuple[np.ndarray, np.ndarray] | None = None
) -> Tables:
    """Tables for any state whose warehouse position is a multiple of the block. `worth` defaults to the costs."""
    rates, leads, quantities, h, p = columns(
        problem.sites, "demand_mean", "lead_time", "order_quantity", "holding_cost", "backorder_cost"
    )
    batch, h0, lead = (column[0] for column in columns(problem.hubs, "order_quantity", "holding_cost", "lead_time"))
    on_shelf, if_awaited = worth or (h - h0, -(h + p))
    block = math.gcd(int(batch), position, *map(int, quantities))
    most = float((rates * (lead + leads)).max())
    nodes = 24 + int(3 * math.sqrt(rates.sum() * lead))
    depth = int(most + 9 * math.sqrt(most)) + 25
    if len(rates) * nodes * (depth + quantities.max()) + batch + abs(position) > _MOST_ENTRIES:
        raise InputError(
            "Demand or order quantities are too large for the rule, which counts single "
            "units. Count in cases or pallets."
        )
    times, weights = (lead * values for values in unit_quadrature(nodes))
    counts = np.arange(depth)
    blocks = np.zeros((len(rates), nodes, int(quantities.max()) // block))
    for i, size in enumerate(quantities.astype(int)):
        # Unit u of an order placed at τ serves the (r + u)-th demand after τ.
        awaited = at_least(points[i] + 1 + np.arange(size), (rates[i] * (lead - times + leads[i]))[:, None])
        blocks[i, :, : size // block] = (on_shelf[i] + if_awaited[i] * awaited).reshape(nodes, -1, block).sum(axis=2)
    return Tables(
        block,
        int(batch),
        0.0 if worth else float(h0 * batch),
        quantities.astype(np.int64),
        points.astype(np.int64),
        np.outer(rates, weights),
        at_least(counts, np.outer(rates, times)[:, :, None]),
        blocks,
        at_least(counts, (rates * (lead + leads))[:, None]),
        np.array(on_shelf),
        np.array(if_awaited),
    )


@cached(fastmath=True, inline="always")
def _add_shifted(target: np.ndarray, source: np.ndarray, factor: float, shift: int, low: int, high: int) -> None:
    ahead, kept = target[low + shift :], source[low:high]
    for a in range(min(len(kept), len(ahead))):
        ahead[a] += factor * kept[a]


@cached(fastmath=True)
def future_orders(tables: Tables, positions: np.ndarray, warehouse: int) -> float:
    """The worth of the batch's units that go to orders not yet placed."""
    first = max(warehouse // tables.block, 0)
    last = (warehouse + tables.batch) // tables.block
    total, depth = 0.0, tables.reached.shape[2]
    if last <= 0:
        return total
    # chance[a]: that the retailers so far have ordered a blocks by τ. worth[a]: of block a + 1 in the queue.
    chance, worth, next_chance, next_worth, start = np.zeros((5, last))
    no_worth = _NEGLIGIBLE * (np.abs(tables.on_shelf).max() + np.abs(tables.if_awaited).max())
    for node in range(tables.weights.shape[1]):
        # Only the places from `low` up to `high` hold anything that matters.
        chance[0], worth[0], low, high = 1.0, 0.0, 0, 1
        for i in range(len(positions)):
            size, reached = tables.quantities[i] // tables.block, tables.reached[i, node]
            next_chance[low:], next_worth[low:], start[low:] = 0.0, 0.0, 0.0
            needed, shift, before = positions[i] - tables.points[i], 0, 1.0
            while before > _NEGLIGIBLE and shift < last:
                after = reached[needed] if needed < depth else 0.0
                if before - after > _NEGLIGIBLE:
                    _add_shifted(next_chance, chance, before - after, shift, low, high)
                    _add_shifted(next_worth, worth, before - after, shift, low, high)
                    if needed < depth:  # the Erlang density of this order's time
                        _add_shifted(
                            start, chance, tables.weights[i, node] * (reached[needed - 1] - after), shift, low, high
                        )
                needed, shift, before = needed + tables.quantities[i], shift + size, after
            high = min(high + shift, last)
            for u in range(min(size, last)):
                _add_shifted(next_worth, start, tables.worth[i, node, u], u, low, high)
            chance, next_chance, worth, next_worth = next_chance, chance, next_worth, worth
            while high > low and chance[high - 1] < _NEGLIGIBLE and abs(worth[high - 1]) <= no_worth:
                high -= 1
            while low < high and chance[low] < _NEGLIGIBLE and abs(worth[low]) <= no_worth:
                low += 1
        total += worth[max(first, low) : high].sum()
    return total


@cached()
def backlogged_orders(
    tables: Tables, positions: np.ndarray, warehouse: int, sites: np.ndarray, sizes: np.ndarray
) -> float:
    """The worth of the batch's units that go to waiting orders, which are given oldest first.

    The last −position units of that queue have no stock on its way, and the batch goes to the oldest of those.
    """
    serves, place, total = positions.copy(), -warehouse, 0.0
    for k in range(len(sites) - 1, -1, -1):
        i = sites[k]
        for _ in range(min(sizes[k], place)):
            # A retailer's newest unit serves its demand number `position`, counted from now.
            if place <= tables.batch:
                chance = 1.0
                if serves[i] > 0:
                    chance = tables.awaited[i, serves[i]] if serves[i] < tables.awaited.shape[1] else 0.0
                total += tables.on_shelf[i] + tables.if_awaited[i] * chance
            serves[i] -= 1
            place -= 1
    return total


def batch_worth(tables: Tables, positions: np.ndarray, warehouse: int, backlog: np.ndarray) -> float:
    """RIF, with the default tables. `backlog` has the sites of the waiting orders, oldest first."""
    positions, sizes = positions.astype(np.int64), tables.quantities[backlog]
    return (
        tables.idle_cost
        + future_orders(tables, positions, warehouse)
        + backlogged_orders(tables, positions, warehouse, backlog, sizes)
    )
