"""What a hub that also sells can do without, since it keeps stock for its own customers when it is short.

The policy's model serves them and the branches' orders as they come. In today's orders they come before a period's
shipments, so for them the stock is that much higher. The reorder point falls until the item's shortages, at the hub and
at its branches together, are again those that the policy promised.
"""

import numpy as np

from lotwise.demand.gamma import shortage
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.bisection import root_of
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below


def for_own_customers_first(inputs: OrderingInputs) -> np.ndarray:
    """For each node."""
    problem, count = inputs.problem, len(inputs.point)
    supplied, flow = problem.parent != OUTSIDE, with_those_below(problem, inputs.planned)
    found, hubs = np.zeros(count), np.flatnonzero((inputs.planned > 0) & (flow > inputs.planned * (1 + 1e-9)))
    if not len(hubs):
        return found

    def of_the_branches(values: np.ndarray) -> np.ndarray:
        return np.bincount(problem.parent[supplied], (values * (flow > 0))[supplied], count)[hubs]

    own, batch = (inputs.planned / np.maximum(flow, 1e-300))[hubs], inputs.quantity[hubs]
    time = np.maximum(inputs.windows, inputs.forecast.period)
    mean = (flow * time)[hubs]
    variance = mean * (inputs.flow.variance(time) / np.maximum(inputs.flow.until(time), 1e-9))[hubs]
    variance += of_the_branches(inputs.quantity**2 / 6) + inputs.lateness_variance[hubs]
    held_back = of_the_branches(flow * inputs.forecast.period)
    in_the_branches = np.maximum(of_the_branches(inputs.safety_stock.clip(0) + inputs.quantity / 2), held_back)

    def unmet(point: np.ndarray) -> np.ndarray:
        return (shortage(point, mean, variance) - shortage(point + batch, mean, variance)) / batch

    promised = 1 - inputs.fill_rate[hubs]
    point = root_of(lambda point: promised - unmet(point), -batch, mean + 6 * np.sqrt(variance))

    def over_the_promise(fall: np.ndarray) -> np.ndarray:
        at_the_hub = unmet(point - fall + held_back) - unmet(point)
        return own * at_the_hub + (1 - own) * (unmet(point - fall + in_the_branches) - unmet(point + in_the_branches))

    found[hubs] = root_of(over_the_promise, np.zeros(len(hubs)), held_back)
    return found
