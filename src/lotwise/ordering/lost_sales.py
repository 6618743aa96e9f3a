"""Reorder points where customers leave: sales that will be lost before an order can come need no stock.

A plain reorder point buys again what was sold. A gap in the deliveries then comes back a lead time later, for good.
Here the point moves with what is really on its way, so that the policy's risk of running out stays.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.gamma import loss, shape_and_scale
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below

_STEPS = 4  # into which a lead time is cut
_STEPS_AT_A_HUB = 10
_LONG = 4.0  # periods of lead time; a hub with less has no gaps to speak of


def _sold_of(supply: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of min(X, supply)."""
    shape, scale = shape_and_scale(mean, variance)
    beyond = loss(1, supply, shape, scale)
    first = shape * scale - beyond
    second = shape * (shape + 1) * scale**2 - 2 * loss(2, supply, shape, scale) - 2 * supply * beyond
    return first, np.maximum(second - first**2, 0.0)


def _taken(
    forecast: DemandForecast,
    supplies: list[np.ndarray],
    lead_time: np.ndarray,
    window: np.ndarray,
    stay: np.ndarray,
    lateness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The gamma of what customers take over the window. Until today's order comes, some find nothing and leave."""
    mean, variance, demand, spread = np.zeros((4, len(window)))
    times = [lead_time * (step + 1) / len(supplies) for step in range(len(supplies))]
    for time, supply in zip([*times, window], [*supplies, None], strict=True):
        mean = mean + forecast.until(time) - demand
        variance = variance + (forecast.variance(time) - spread).clip(0)
        demand, spread = forecast.until(time), forecast.variance(time)
        if supply is not None:
            sold, sold_variance = _sold_of(supply, mean, variance)
            mean = sold + stay * (mean - sold)
            variance = ((1 - stay) * np.sqrt(sold_variance) + stay * np.sqrt(variance)) ** 2
    return shape_and_scale(mean, variance + lateness)


def _usual_supplies(
    inputs: OrderingInputs, nodes: np.ndarray, points: np.ndarray, sales: np.ndarray, steps: int
) -> list[np.ndarray]:
    """What has come by each step of the lead time, at a site that orders today in the steady state."""
    lead_time, review = (inputs.problem.by_node(name)[nodes] for name in ("lead_time", "review_period"))
    batch = np.maximum(inputs.quantity[nodes], sales * review)
    undershoot = sales * review * (1 + sales * review / batch) / 2
    position = np.maximum(points + 1 - np.maximum(undershoot, 1.0), 0.0)
    to_come = [np.ceil(lead_time * (1 - (step + 0.5) / steps) * sales / batch) - 1 for step in range(steps)]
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


def _moved(inputs: OrderingInputs, points: np.ndarray, nodes: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Only as far as the days of the deliveries are known."""
    lateness, points = inputs.lateness_variance[nodes], points.copy()
    unknown = lateness / (lateness + inputs.flow.variance(inputs.windows)[nodes] + 1e-300)
    points[nodes] = unknown * points[nodes] + (1 - unknown) * to.clip(0)
    return points


def at_sites(inputs: OrderingInputs, points: np.ndarray, held: Stock) -> np.ndarray:
    problem = inputs.problem
    stay = problem.by_node("backorder_fraction", 1.0)
    lead_time = problem.by_node("lead_time")
    is_site = np.arange(len(points)) < len(problem.sites)
    if not len(nodes := np.flatnonzero(is_site & (stay < 1) & (points >= 0) & (inputs.planned > 0))):
        return points
    net = held.on_hand - held.backorders
    real = [(net + held.change_before(lead_time * (step + 0.5) / _STEPS))[nodes].clip(0) for step in range(_STEPS)]
    terms = lead_time[nodes], inputs.windows[nodes], stay[nodes], inputs.lateness_variance[nodes]
    forecast = inputs.forecast.at(nodes)
    sales = inputs.planned[nodes] * inputs.fill_rate[nodes].clip(0.1)
    steady = inputs.planned[nodes, None] * inputs.forecast.period
    shape, scale = _taken(
        replace(forecast, rates=steady, certain=None),
        _usual_supplies(inputs, nodes, inputs.point[nodes], sales, _STEPS),
        *terms,
    )
    risk = _risk_to_take(inputs, nodes, loss(0, inputs.point[nodes] + 1, shape, scale))
    shape, scale = _taken(forecast, real, *terms)
    return _moved(inputs, points, nodes, gammainccinv(shape, risk.clip(1e-9, 1 - 1e-6)) * scale - 1)


def at_hubs(inputs: OrderingInputs, points: np.ndarray, held: Stock) -> np.ndarray:
    """A hub that buys from far away counts its stock and its demand together with those below it."""
    problem, period = inputs.problem, inputs.forecast.period
    flow, lead_time = with_those_below(problem, inputs.planned), problem.by_node("lead_time")

    def mean_below(values: np.ndarray) -> np.ndarray:
        return with_those_below(problem, values * inputs.planned) / np.maximum(flow, 1e-300)

    def below(values: np.ndarray) -> np.ndarray:
        return with_those_below(problem, values) - values

    stay = mean_below(problem.by_node("backorder_fraction", 1.0))
    buys = (problem.parent == OUTSIDE) & (flow > inputs.planned) & (lead_time >= _LONG * period)
    if not len(nodes := np.flatnonzero(buys & (stay < 1 - 1e-9) & (points >= 0))):
        return points
    window = inputs.windows + mean_below(inputs.windows * (problem.parent != OUTSIDE))
    usually_below, today_below = (below(each + (inputs.quantity + 1) / 2)[nodes] for each in (inputs.point, points))
    net = held.on_hand - held.backorders + below(held.position)
    times = (np.arange(_STEPS_AT_A_HUB) + 0.5) / _STEPS_AT_A_HUB
    real = [(net + held.change_before(lead_time * time))[nodes].clip(0) for time in times]
    terms, forecast = (
        (lead_time[nodes], window[nodes], stay[nodes], inputs.lateness_variance[nodes]),
        inputs.flow.at(nodes),
    )
    steady = replace(forecast, rates=flow[nodes, None] * period, certain=None)
    point, sales = inputs.point[nodes] + usually_below, (flow * mean_below(inputs.fill_rate).clip(0.1))[nodes]
    shape, scale = _taken(steady, _usual_supplies(inputs, nodes, point, sales, _STEPS_AT_A_HUB), *terms)
    risk = loss(0, point + 1, shape, scale)
    shape, scale = _taken(forecast, real, *terms)
    return _moved(inputs, points, nodes, gammainccinv(shape, risk.clip(1e-9, 1 - 1e-6)) * scale - 1 - today_below)
