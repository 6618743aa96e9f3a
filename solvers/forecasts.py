"""Move reorder points with a forecast, over the time that each site's order must cover."""

import numpy as np

from lotwise.formulations.inputs.problem import PARTS, Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.refined.data import pulses
from lotwise.formulations.models.supply_tree import tables_of


def windows(problem: Problem) -> np.ndarray:
    """For each site and then each hub, its lead time and review period. A hub has already seen this round's orders."""
    lead, review = (
        np.concatenate([problem.given(part, name) for part in PARTS]) for name in ("lead_time", "review_period")
    )
    pulse = np.append(np.zeros(len(problem.sites)), pulses(problem, tables_of(problem))[0] if len(problem.hubs) else [])
    return lead + np.maximum(review - pulse, 0.0)


def moves(problem: Problem, surprise: np.ndarray, count: int) -> np.ndarray:
    """How far each reorder point moves at the start of each of the first `count` periods, as [period, node].

    `surprise` is the forecast less the mean, as [period, node], and 0 after its end. A hub looks as much further
    ahead as the sites below it order ahead themselves.
    """
    length = windows(problem)
    above = np.concatenate([problem.tree.suppliers[part] for part in PARTS])
    above = np.where(above == OUTSIDE, OUTSIDE, above + len(problem.sites))
    totals, rates = np.cumsum(np.vstack([0 * surprise[:1], surprise]), axis=0), np.vstack([surprise, 0 * surprise[:1]])
    now, moved = np.arange(count)[:, None], np.zeros((len(length), count))

    def up_to(times: np.ndarray, sellers: np.ndarray) -> np.ndarray:
        whole = np.minimum(times, len(surprise)).astype(int)
        return totals[whole, sellers] + (times - whole) * rates[whole, sellers]

    sellers = node = np.arange(len(length))
    ahead = np.zeros(len(length))
    while len(node):
        np.add.at(moved, node, (up_to(now + ahead + length[node], sellers) - up_to(now + ahead, sellers)).T)
        further = above[node] != OUTSIDE
        sellers, ahead, node = sellers[further], (ahead + length[node])[further], above[node][further]
    return moved.T
