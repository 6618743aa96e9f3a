"""Today's reorder points: the policy's, moved by the forecast and by the real state of the stock."""

import numpy as np

from lotwise.demand.gamma import chance_of_selling, shortage
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.own_customers import for_own_customers_first
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below
from lotwise.solvers.rules.forecast_shift import ForecastShift

_BATCHES_COUNTED = 4  # of a site's coming orders; later ones are taken as a steady stream


def scaled_safety(inputs: OrderingInputs, usual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """What safety stock gains, if it grows as the forecast's errors do."""
    change = np.clip(expected / np.maximum(usual, 1e-9), 0.0, 50.0) ** ((1 + inputs.flow.growth) / 2) - 1
    return inputs.safety_stock.clip(0) * change * (usual > 0)


def for_the_forecast(inputs: OrderingInputs) -> np.ndarray:
    """A hub buys for the demand of its own lead time, which may lie in another season than its sites' does."""
    problem, forecast, certain = inputs.problem, inputs.forecast.uncertain, inputs.forecast.certain
    shift = ForecastShift(problem, forecast.period)
    usual = with_those_below(problem, inputs.planned) * inputs.windows
    moves = shift.moves(forecast.rates.T - inputs.planned * forecast.period)
    points = shift.moved(inputs.point, moves + scaled_safety(inputs, usual, usual + moves))
    points = np.where(usual + moves > 1e-6 * usual, points - for_own_customers_first(inputs), -1.0)
    points = np.where((usual > 0) & (inputs.point + inputs.quantity > 0), np.maximum(points, -1.0), inputs.point)
    if certain is None:
        return points
    extra = shift.moves(certain.T)
    return np.where(extra > 0, np.maximum(points, -1.0) + extra, points)


def for_the_stock_below(inputs: OrderingInputs, points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A hub's point falls where its sites are well stocked, and rises where they are about to order.

    `positions` are after today's orders.
    """
    problem, flow = inputs.problem, inputs.flow
    supplied, count = problem.parent != OUTSIDE, len(points)
    start, window = inputs.windows, np.append(inputs.windows, 0.0)[problem.parent]
    mean = flow.until(start + window) - flow.until(start)
    uncertain = flow.uncertain.until(start + window) - flow.uncertain.until(start)
    variance = uncertain * flow.variance(window) / np.maximum(flow.uncertain.until(window), 1e-9)
    headroom, batch = np.maximum(positions - points, 0.0), inputs.quantity
    ordered = sum(
        batch * chance_of_selling(np.ceil(headroom) + k * batch, mean, variance) for k in range(_BATCHES_COUNTED)
    )
    ordered = ordered + shortage(headroom + (_BATCHES_COUNTED - 0.5) * batch - 0.5, mean, variance)
    unspent = mean - shortage(np.maximum(headroom - batch, 0.0), mean, variance)  # met from stock over the policy's

    def at_hubs(values: np.ndarray) -> np.ndarray:
        return np.bincount(problem.parent[supplied], values[supplied], count)

    usual = at_hubs(mean) + inputs.forecast.until(inputs.windows)
    moved = points + at_hubs(ordered - mean) + scaled_safety(inputs, usual, usual - at_hubs(unspent))
    return np.where(at_hubs(np.ones(count)) > 0, np.maximum(moved, np.minimum(points, -1.0)), points)
