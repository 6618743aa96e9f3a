"""Less safety stock for the last order of a promotion or a season, since what is left will be held for long.

The policy runs the risk at which one more unit saves as much as it costs to hold for one cycle. If that unit would
stay for n cycles, the right risk is n times as high.
"""

import numpy as np

from lotwise.demand.gamma import loss, shape_and_scale
from lotwise.ordering.bisection import root_of
from lotwise.ordering.points import scaled_safety
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below

_FALLS = 0.8  # of today's window's demand, in the next ones; a smaller fall changes next to nothing
_SOON, _LONGEST = 3, 26  # periods


def spared_before_a_fall(inputs: OrderingInputs) -> np.ndarray:
    """For each node, how far its reorder point falls."""
    flow, window, period = inputs.flow.uncertain, inputs.windows, inputs.forecast.period
    usual, found = with_those_below(inputs.problem, inputs.planned) * window, np.zeros(len(window))
    soon = np.min([flow.until(window + k * period) - flow.until(k * period) for k in range(1, _SOON + 1)], axis=0)
    if not len(nodes := np.flatnonzero((soon < _FALLS * flow.until(window)) & (inputs.safety_stock > 0) & (usual > 0))):
        return found
    times = period * np.arange(_LONGEST + 1)
    ends = np.array([flow.until(window + time) for time in times])
    means = ends - np.array([flow.until(time) for time in times])
    safety = (inputs.safety_stock + scaled_safety(inputs, usual, means))[:, nodes]
    # Safety stock above this is still there so many periods on, and holds back that day's order.
    used_up = np.maximum.accumulate((ends - ends[0])[1:, nodes] + safety[1:], axis=0)
    steps = np.diff(used_up, axis=0) + 1e-9
    mean, cycle = means[0, nodes], np.maximum(inputs.quantity * window / np.maximum(usual, 1e-9) / period, 1.0)[nodes]
    shape, scale = shape_and_scale(mean, (flow.variance(window) + inputs.lateness_variance)[nodes])
    risk = loss(0, mean + safety[0], shape, scale)

    def holding_over_saving(stock: np.ndarray) -> np.ndarray:
        further_periods = ((stock - used_up[:-1]) / steps).clip(0, 1).sum(axis=0)
        return risk * (1 + further_periods / cycle) - loss(0, mean + stock, shape, scale)

    found[nodes] = safety[0] - root_of(holding_over_saving, np.minimum(used_up[0], safety[0]), safety[0])
    return found
