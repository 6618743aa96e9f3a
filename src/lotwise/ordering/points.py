"""Today's reorder points: the policy's, moved by the forecast and by the real state of the stock."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.gamma import chance_of_selling, loss, shape_and_scale, shortage
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below
from lotwise.solvers.rules.forecast_shift import ForecastShift

_STEPS = 4  # into which a lead time is cut
_BATCHES_COUNTED = 4  # of a site's coming orders; later ones are taken as a steady stream


def _scaled_safety(inputs: OrderingInputs, usual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """What safety stock gains, if it grows as the forecast's errors do."""
    change = np.clip(expected / np.maximum(usual, 1e-9), 0.0, 50.0) ** ((1 + inputs.flow.growth) / 2) - 1
    return inputs.safety_stock.clip(0) * change * (usual > 0)


def for_the_forecast(inputs: OrderingInputs) -> np.ndarray:
    """A hub buys for the demand of its own lead time, which may lie in another season than its sites' does."""
    problem, forecast, certain = inputs.problem, inputs.forecast.uncertain, inputs.forecast.certain
    shift = ForecastShift(problem, forecast.period)
    usual = with_those_below(problem, inputs.planned) * inputs.windows
    moves = shift.moves(forecast.rates.T - inputs.planned * forecast.period)
    points = shift.moved(inputs.point, moves + _scaled_safety(inputs, usual, usual + moves))
    points = np.where((usual > 0) & (inputs.point + inputs.quantity > 0), np.maximum(points, -1.0), inputs.point)
    if certain is None:
        return points
    extra = shift.moves(certain.T)
    return np.where(extra > 0, np.maximum(points, -1.0) + extra, points)


def _sold_of(supply: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of min(X, supply)."""
    shape, scale = shape_and_scale(mean, variance)
    beyond = loss(1, supply, shape, scale)
    first = shape * scale - beyond
    second = shape * (shape + 1) * scale**2 - 2 * loss(2, supply, shape, scale) - 2 * supply * beyond
    return first, np.maximum(second - first**2, 0.0)


def _taken(
    forecast: DemandForecast, supplies: list[np.ndarray], lead_time: np.ndarray, window: np.ndarray, stay: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gamma of what customers take over the window. Until today's order comes, some find nothing and leave."""
    mean, variance, demand, spread = np.zeros((4, len(window)))
    times = [lead_time * (step + 1) / _STEPS for step in range(_STEPS)]
    for time, supply in zip([*times, window], [*supplies, None], strict=True):
        mean = mean + forecast.until(time) - demand
        variance = variance + (forecast.variance(time) - spread).clip(0)
        demand, spread = forecast.until(time), forecast.variance(time)
        if supply is not None:
            sold, sold_variance = _sold_of(supply, mean, variance)
            mean = sold + stay * (mean - sold)
            variance = ((1 - stay) * np.sqrt(sold_variance) + stay * np.sqrt(variance)) ** 2
    return shape_and_scale(mean, variance)


def _usual_supplies(inputs: OrderingInputs, nodes: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """What has come by each step of the lead time, at a site that orders today in the steady state."""
    lead_time, review = (inputs.problem.by_node(name)[nodes] for name in ("lead_time", "review_period"))
    sales = inputs.planned[nodes] * inputs.fill_rate[nodes].clip(0.1)
    batch = np.maximum(inputs.quantity[nodes], sales * review)
    undershoot = sales * review * (1 + sales * review / batch) / 2
    position = np.maximum(points + 1 - np.maximum(undershoot, 1.0), 0.0)
    to_come = [np.ceil(lead_time * (1 - (step + 0.5) / _STEPS) * sales / batch) - 1 for step in range(_STEPS)]
    return [np.maximum(position - batch * count.clip(0), 0.0) for count in to_come]


def _risk_to_take(inputs: OrderingInputs, nodes: np.ndarray, under_the_policy: np.ndarray) -> np.ndarray:
    """The chance of running out before the order after this one comes.

    A site that orders at every review can weigh one period's holding against a miss. That alone buys a little too
    much, since it overlooks later periods, and a fixed level too little, since it cannot see what is on its way.
    On Zipkin's cases either alone costs 1 to 2% over the optimum, and their mean at most 0.2%.
    """
    review = inputs.problem.by_node("review_period")
    held = inputs.problem.by_node("holding_cost") * review
    miss = inputs.cost_of_a_miss(review)
    every_time = (review > 0) & (inputs.quantity <= np.maximum(inputs.planned * review, 1.0))
    by_the_costs = np.where(every_time, held / (miss + held / 2), 1.0)[nodes]
    return np.minimum(under_the_policy, (under_the_policy + by_the_costs) / 2)


def for_lost_sales(inputs: OrderingInputs, points: np.ndarray, held: Stock) -> np.ndarray:
    """Sales that will be lost before an order can come need no stock. The point moves so that its risk stays."""
    problem = inputs.problem
    stay = problem.by_node("backorder_fraction", 1.0)
    lead_time = problem.by_node("lead_time")
    is_site = np.arange(len(points)) < len(problem.sites)
    if not len(nodes := np.flatnonzero(is_site & (stay < 1) & (points >= 0) & (inputs.planned > 0))):
        return points
    net = held.on_hand - held.backorders
    real = [(net + held.change_before(lead_time * (step + 0.5) / _STEPS))[nodes].clip(0) for step in range(_STEPS)]
    terms = lead_time[nodes], inputs.windows[nodes], stay[nodes]
    forecast = inputs.forecast.at(nodes)
    steady = inputs.planned[nodes, None] * inputs.forecast.period
    shape, scale = _taken(
        replace(forecast, rates=steady, certain=None), _usual_supplies(inputs, nodes, inputs.point[nodes]), *terms
    )
    risk = _risk_to_take(inputs, nodes, loss(0, inputs.point[nodes] + 1, shape, scale))
    shape, scale = _taken(forecast, real, *terms)
    points = points.copy()
    points[nodes] = np.maximum(gammainccinv(shape, risk.clip(1e-9, 1 - 1e-6)) * scale - 1, 0.0)
    return points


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
    moved = points + at_hubs(ordered - mean) + _scaled_safety(inputs, usual, usual - at_hubs(unspent))
    return np.where(at_hubs(np.ones(count)) > 0, np.maximum(moved, np.minimum(points, -1.0)), points)
