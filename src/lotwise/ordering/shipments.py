"""What a hub ships today. When it is short, whole packs go where they save most, its own shelf included."""

import numpy as np

from lotwise.demand.outlook import chance_of_selling
from lotwise.formulations.inputs.holdings import Holdings
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.guide import Guide
from lotwise.ordering.market import cleared, cut_into_lots

_AMPLE = 3.0  # deviations of its own customers' demand; a hub with that much to spare ships all that is asked


def shipments(guide: Guide, held: Holdings, position: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """For each node that a hub supplies, what it gets of what it `asked` for. `position` is before that."""
    problem, count, period = guide.problem, len(asked), guide.outlook.period
    supplied = problem.above != OUTSIDE
    spare = np.floor((held.on_hand - held.backorders).clip(0))
    total = np.bincount(problem.above[supplied], asked[supplied], count)
    own_mean, own_variance = guide.outlook.until(period), guide.outlook.variance(period)
    coming = held.arriving_before(np.full(count, period / 2))
    short = (total > 0) & (total > spare - (own_mean + _AMPLE * np.sqrt(own_variance) - coming).clip(0))
    if not short.any():
        return asked * supplied
    rationed, cost = supplied & short[problem.above], guide.cost_of_a_miss(period)
    mean, variance = guide.flow.until(guide.windows), guide.flow.variance(guide.windows)

    def saves(nodes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        level = position[nodes] + unit
        # Among units that are sure to sell, or sure not to, those of the site with the least cover go first.
        cover = level / (np.abs(level) + mean[nodes] + 1)
        return cost[nodes] * (chance_of_selling(np.ceil(level), mean[nodes], variance[nodes]) + 1e-3 * (1 - cover))

    def costs_at_home(nodes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        level = np.ceil(spare[nodes] + coming[nodes] - unit + 1)
        return cost[nodes] * chance_of_selling(level, own_mean[nodes], own_variance[nodes])

    wanted = cut_into_lots(np.minimum(asked, spare[problem.above]) * rationed, guide.packs, problem.above, saves)
    offered = cut_into_lots(spare * short, np.ones(count), np.arange(count), costs_at_home)
    taken = np.floor(cleared(wanted, offered, count)[0] / guide.packs + 1e-9) * guide.packs
    return np.where(rationed, taken, asked * supplied)
