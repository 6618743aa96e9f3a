"""Search for a cheaper policy by simulation alone, with no use of any formulation.

Each round simulates many random neighbours of the current policy, fits a quadratic to their costs, and moves to
its minimum. That uses every run for every decision, where a search one decision at a time would drown in noise.
Q and r list the sites and then the hubs.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize

from lotwise.formulations.models.supply_tree import as_sites
from lotwise.solvers.simulation.reorder_policy import observed, system_for


@cache
def _system(problem):
    ones = {part: np.ones(len(problem.table(part))) for part in ("sites", "hubs")}
    return system_for(
        problem, {part: dict.fromkeys(("order_quantity", "reorder_point"), one) for part, one in ones.items()}
    )


def policy_of(problem, result):
    rows = (
        pd.concat([result.sites, result.warehouses])
        .set_index("name")
        .loc[[*problem.sites["name"], *problem.hubs["name"]]]
    )
    return rows["order_quantity"].to_numpy(), rows["reorder_point"].to_numpy()


def simulated_cost(problem, Q, r, seed, events, replications=1):
    system = replace(_system(problem), nodes=_system(problem).nodes.copy())
    system.nodes["quantity"], system.nodes["point"] = Q, r
    horizon = events / system.event_rate / replications
    return observed(problem, system.replicate(horizon, seed, replications), horizon).total.mean()


@cache
def _supplied(problem):
    below = sparse.hstack(list(problem.tree.direct.values())).toarray()
    return below / below.sum(axis=1, keepdims=True)


def _features(problem, moves):
    """For each node a full quadratic in its Q and r, and each hub's terms times the mean moves of those it supplies."""
    Q, r = np.split(np.atleast_2d(moves), 2, axis=1)
    below = _supplied(problem)
    shared = [own[:, -len(below) :] * (others @ below.T) for own in (Q, r) for others in (Q, r)]
    return np.hstack([np.ones((len(Q), 1)), Q, r, Q * Q, r * r, Q * r, *shared])


def _lowest(problem):
    return np.append(
        np.where(problem.sites["backorder_fraction"] == 0, 0.0, -np.inf), np.full(len(problem.hubs), -np.inf)
    )


def search(problem, Q, r, seed, events, widths=(0.3, 0.2)):
    """The policy after each round."""
    random, count = np.random.default_rng(seed), len(Q)
    rows = pd.concat([as_sites(problem, part) for part in ("sites", "hubs")])
    spread = (rows["demand_sd"] * np.sqrt(rows["lead_time"])).to_numpy(float)
    for round_number, width in enumerate(widths):
        reach = width * np.concatenate([Q, (Q + spread) / 2])
        centre = np.concatenate([Q, r])
        low = np.maximum(-1.0, (np.concatenate([0 * Q, _lowest(problem)]) - centre) / reach)
        moves = random.uniform(low, 1.0, (30 * count + 100, 2 * count))
        costs = [
            simulated_cost(problem, *np.split(centre + move * reach, 2), (*seed, round_number, k), events / len(moves))
            for k, move in enumerate(moves)
        ]
        surface = np.linalg.lstsq(_features(problem, moves), costs / np.mean(costs), rcond=None)[0]
        best = minimize(
            lambda move, surface=surface: _features(problem, move)[0] @ surface,
            0 * centre,
            bounds=np.column_stack([low, 0 * low + 1]),
        )
        Q, r = np.split(centre + best.x * reach, 2)
        yield Q, r


def search_in_whole_units(problem, Q, r, seed, events):
    """Steps of a unit or two at one node at a time, all on the same customers, until none helps."""
    best = simulated_cost(problem, Q, r, seed, events)
    lowest = _lowest(problem)
    improved = True
    while improved:
        improved = False
        for node, more, higher in product(range(len(Q)), (-2, -1, 0, 1, 2), (-1, 0, 1)):
            tried = Q + more * (np.arange(len(Q)) == node), r + higher * (np.arange(len(Q)) == node)
            allowed = tried[0][node] >= 1 and tried[1][node] >= lowest[node]
            if allowed and (cost := simulated_cost(problem, *tried, seed, events)) < best:
                (Q, r), best, improved = tried, cost, True
    yield Q, r
