"""Search for a cheaper policy by simulation alone, with no use of any formulation.

Each round simulates many random neighbours of the current policy, fits a quadratic to their costs, and moves to
its minimum. That uses every run for every decision, where a search one decision at a time would drown in noise.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize

from lotwise.solvers.simulation.reorder_policy import observed, system_for


@cache
def _system(problem):
    ones = np.ones(len(problem.sites) + 1)
    return system_for(problem, _policy(ones, ones))


def _policy(Q, r):
    return {
        part: {"order_quantity": Q[rows], "reorder_point": r[rows]}
        for part, rows in (("sites", np.s_[:-1]), ("hubs", np.s_[-1:]))
    }


def simulated_cost(problem, Q, r, seed, events, replications=1):
    system = replace(_system(problem), nodes=_system(problem).nodes.copy())
    system.nodes["quantity"], system.nodes["point"] = Q, r
    horizon = events / system.event_rate / replications
    return observed(problem, system.replicate(horizon, seed, replications), horizon).total.mean()


def _features(moves):
    """For each node a full quadratic in its Q and r, and the warehouse's terms times the retailers' mean moves."""
    Q, r = np.split(np.atleast_2d(moves), 2, axis=1)
    shared = [hub[:, -1:] * sites[:, :-1].mean(axis=1, keepdims=True) for hub in (Q, r) for sites in (Q, r)]
    return np.hstack([np.ones((len(Q), 1)), Q, r, Q * Q, r * r, Q * r, *shared])


def search(problem, Q, r, seed, events, widths=(0.3, 0.2)):
    """The policy after each round. Q and r list the retailers and then the warehouse."""
    random, count = np.random.default_rng(seed), len(Q)
    sites = problem.sites
    lowest = np.append(np.where(sites["backorder_fraction"] == 0, 0.0, -np.inf), -np.inf)
    spread = np.sqrt(
        np.append(
            sites["demand_sd"] ** 2 * sites["lead_time"], (sites["demand_sd"] ** 2).sum() * problem.hubs["lead_time"]
        )
    )
    for round_number, width in enumerate(widths):
        reach = width * np.concatenate([Q, (Q + spread) / 2])
        centre = np.concatenate([Q, r])
        low = np.maximum(-1.0, (np.concatenate([0 * Q, lowest]) - centre) / reach)
        moves = random.uniform(low, 1.0, (30 * count + 100, 2 * count))
        costs = [
            simulated_cost(problem, *np.split(centre + move * reach, 2), (*seed, round_number, k), events / len(moves))
            for k, move in enumerate(moves)
        ]
        surface = np.linalg.lstsq(_features(moves), costs / np.mean(costs), rcond=None)[0]
        best = minimize(
            lambda move, surface=surface: _features(move)[0] @ surface,
            0 * centre,
            bounds=np.column_stack([low, 0 * low + 1]),
        )
        Q, r = np.split(centre + best.x * reach, 2)
        yield Q, r
