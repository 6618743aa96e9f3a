"""A chain in which each site replaces every unit as it goes, and every customer waits: its exact costs and optimum.

The optimum is by Clark and Scarf, "Optimal Policies for a Multi-Echelon Inventory Problem". Arrays run over the
problem's nodes, and demand is Poisson.
"""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import gammaln, xlogy

from lotwise.formulations.inputs.problem import PARTS, Policy, Problem, decisions, has_other_distribution, policy_of
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.refined.data import POISSON_WITHIN
from lotwise.formulations.models.supply_tree import UNCERTAINTY

_MOST_UNITS = 100_000  # of demand in the whole chain's lead time


def is_poisson_chain(problem: Problem) -> bool:
    """For one item."""
    if len(problem.sites) != 1 or problem.selling.sum() != 1 or has_other_distribution(problem).any():
        return False
    rate, sd, waiting = (problem.by_node(name)[0] for name in ("demand_mean", "demand_sd", "backorder_fraction"))
    plain = ("review_period", "lead_time_sd", "production_rate", *UNCERTAINTY)
    return (
        abs(sd * sd / rate - 1) < POISSON_WITHIN
        and waiting == 1
        and rate * problem.by_node("lead_time").sum() <= _MOST_UNITS
        and not any(problem.by_node(name).any() for name in plain)
    )


def is_one_for_one(policy: Policy) -> bool:
    points = decisions(policy, "reorder_point")
    return bool((decisions(policy, "order_quantity") == 1).all() and (points >= -1).all() and not (points % 1).any())


def has_known_optimum(problem: Problem) -> bool:
    """Were orders free. Stock must cost more the nearer it is to the customer; then no policy beats one for one."""
    if not is_poisson_chain(problem):
        return False
    return (
        not problem.by_node("backorder_charge").any()
        and all(
            (problem.given(part, name) <= 1).all() for part in PARTS for name in ("pack_size", "min_order_quantity")
        )
        and problem.by_node("backorder_cost")[0] > 0
        and bool((np.diff(problem.by_node("holding_cost")[_upwards(problem)]) <= 0).all())
    )


def _upwards(problem: Problem) -> list[int]:
    """The nodes from the customers' site to the top."""
    chain = [0]
    while problem.parent[chain[-1]] != OUTSIDE:
        chain.append(int(problem.parent[chain[-1]]))
    return chain


def _lead_time_demands(problem: Problem) -> list[np.ndarray]:
    """For each node, the chance of each number of units."""
    chances = []
    for mean in problem.by_node("demand_mean")[0] * problem.by_node("lead_time"):
        units = np.arange(int(mean + 10 * np.sqrt(mean)) + 20)
        chances.append(np.exp(xlogy(units, mean) - mean - gammaln(units + 1)))
    return chances


def exact_measures(problem: Problem, policy: Policy) -> dict[str, np.ndarray]:
    """What a site has on order is its supplier's backlog a lead time ago, and the demand since."""
    levels, demands = decisions(policy, "reorder_point").astype(int) + 1, _lead_time_demands(problem)
    fill_rate, stock, backlog = np.zeros((3, len(levels)))
    owed = np.ones(1)
    for node in reversed(_upwards(problem)):
        on_order, level = fftconvolve(owed, demands[node]).clip(0), levels[node]
        net = level - np.arange(len(on_order))
        fill_rate[node], stock[node], backlog[node] = (
            on_order @ each for each in (net > 0, net.clip(0), (-net).clip(0))
        )
        owed = np.append(on_order[: level + 1].sum(), on_order[level + 1 :])
    rate = np.full(len(levels), problem.by_node("demand_mean")[0])
    measures = {"fill_rate": fill_rate, "average_stock": stock, "backorders": backlog, "order_rate": rate}
    return measures | {"lost_sales": 0 * rate, "delay": backlog / rate}


def best_policy(problem: Problem) -> Policy:
    """Each echelon's level in turn, from the bottom, against the cost that being short passes on to those below."""
    chain, demands = _upwards(problem), _lead_time_demands(problem)
    holding = problem.by_node("holding_cost")[chain]
    added = holding - np.append(holding[1:], 0.0)
    most = sum(len(each) for each in demands)
    # slope[x] is the cost of lifting the echelon's stock from x to x + 1. Under 0, that is `below`.
    below = -(problem.by_node("backorder_cost")[0] + holding[0])
    slope, echelon = np.zeros(most), []
    for node, extra in zip(chain, added, strict=True):
        reach = len(demands[node]) - 1
        slope = extra + fftconvolve(np.append(np.full(reach, below), slope), demands[node], "valid")
        below += extra
        echelon.append(int(np.argmax(slope > -1e-12 * holding[0])))
        slope[echelon[-1] :] = 0.0
    reachable = np.minimum.accumulate(echelon[::-1])[::-1]
    levels = np.empty(len(chain))
    levels[chain] = np.diff(reachable, prepend=0)
    return policy_of(problem, np.ones(len(chain)), levels - 1)
