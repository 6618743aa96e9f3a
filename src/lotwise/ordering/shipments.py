"""What a hub ships today. When it is short, whole packs go where they save most, its own shelf included."""

import numpy as np

from lotwise.demand.gamma import chance_of_selling
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.marginal_value import allocate_by_marginal_value, cut_into_lots
from lotwise.policy.ordering_inputs import OrderingInputs

_AMPLE = 3.0  # deviations of its own customers' demand; a hub with that much to spare ships all that is asked


def shipments(inputs: OrderingInputs, held: Stock, position: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """For each node that a hub supplies, what it gets of what it `asked` for. `position` is before that."""
    problem, count, period = inputs.problem, len(asked), inputs.forecast.period
    supplied = problem.parent != OUTSIDE
    spare = np.floor((held.on_hand - held.backorders).clip(0))
    total = np.bincount(problem.parent[supplied], asked[supplied], count)
    own_mean, own_variance = inputs.forecast.until(period), inputs.forecast.variance(period)
    coming = held.arriving_before(np.full(count, period / 2))
    short = (total > 0) & (total > spare - (own_mean + _AMPLE * np.sqrt(own_variance) - coming).clip(0))
    if not short.any():
        return asked * supplied
    rationed, cost = supplied & short[problem.parent], inputs.cost_of_a_miss(period)
    mean, variance = inputs.flow.until(inputs.windows), inputs.flow.variance(inputs.windows)

    def saves(nodes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        level = position[nodes] + unit
        # Among units that are sure to sell, or sure not to, those of the site with the least cover go first.
        cover = level / (np.abs(level) + mean[nodes] + 1)
        return cost[nodes] * (chance_of_selling(np.ceil(level), mean[nodes], variance[nodes]) + 1e-3 * (1 - cover))

    def costs_at_home(nodes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        level = np.ceil(spare[nodes] + coming[nodes] - unit + 1)
        return cost[nodes] * chance_of_selling(level, own_mean[nodes], own_variance[nodes])

    wanted = cut_into_lots(np.minimum(asked, spare[problem.parent]) * rationed, inputs.packs, problem.parent, saves)
    offered = cut_into_lots(spare * short, np.ones(count), np.arange(count), costs_at_home)
    taken = np.floor(allocate_by_marginal_value(wanted, offered, count)[0] / inputs.packs + 1e-9) * inputs.packs
    return np.where(rationed, taken, asked * supplied)
