"""The cost from today on of each position, by dynamic programming on a grid. Arrays are [line, position].

Costs are relative: each period is charged only what it costs over the long-run average.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lotwise.demand.gamma import whole_shortage

POINTS = 64  # of the grid; up to that many units it is exact
_MOST_ITERATIONS = 12  # of policy iteration, which seldom needs half as many
_SWEEPS = 20  # of value iteration, from a good start; twice as many change no order in the exact cases
_DISCOUNT = 1 - 1e-7  # keeps the equations regular where demand is so steady that some positions are never met


def transitions(mean: np.ndarray, variance: np.ndarray, step: np.ndarray) -> np.ndarray:
    """As [line, from, to]. Demand is shared out between the grid's points so that its mean is kept."""
    spread_by_the_grid = (step**2 - 1) / 6
    mean = np.maximum(mean, step / POINTS)
    short = whole_shortage(
        step * np.arange(POINTS + 1), mean, np.maximum(variance - spread_by_the_grid, variance / 100)
    )
    at_least = np.hstack([np.ones((len(mean), 1)), (-np.diff(short) / step).clip(0, 1)])
    falling = np.pad((-np.diff(at_least)).clip(0)[:, ::-1], ((0, 0), (0, POINTS - 1)))
    chances = sliding_window_view(falling, POINTS, axis=1)[:, ::-1].copy()
    chances[:, :, 0] = at_least[:, :POINTS]
    return chances


def expected(chances: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (chances @ values[:, :, None])[:, :, 0]


def best_order(after: np.ndarray, line_cost: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each position: the cost, and the position to order up to, which is at `least` so many points higher."""
    points = np.arange(POINTS)
    lowest = np.minimum.accumulate(after[:, ::-1], axis=1)[:, ::-1]
    place = np.minimum.accumulate(np.where(after == lowest, points, POINTS)[:, ::-1], axis=1)[:, ::-1]
    first = np.minimum(points + least, POINTS - 1)
    ordering = line_cost + np.take_along_axis(lowest, first, axis=1)
    orders = (ordering < after) | (points == 0)  # the grid begins where a line would always order
    return np.where(orders, ordering, after), np.where(orders, np.take_along_axis(place, first, axis=1), points)


def at_fixed_intervals(
    costs: np.ndarray, chances: np.ndarray, line_cost: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values before ordering and an interval's average cost, by policy iteration. `costs` are an interval's."""
    lines, points = np.arange(len(costs)), np.arange(POINTS)
    target = best_order(costs, line_cost, least)[1]
    values, average = np.zeros(costs.shape), np.zeros((len(costs), 1))
    for _ in range(_MOST_ITERATIONS):
        chosen = lines[:, None], target[lines]
        equations = -_DISCOUNT * chances[chosen]
        equations[:, points, points] += 1.0
        equations[:, :, 0] = 1.0  # the first value is 0, and the average cost takes its place
        paid = costs[chosen] + line_cost[lines] * (target[lines] != points)
        values[lines] = np.linalg.solve(equations, paid[:, :, None])[:, :, 0]
        average[lines, 0], values[lines, 0] = values[lines, 0], 0.0
        before, target = target, best_order(costs + expected(chances, values), line_cost, least)[1]
        if not len(lines := np.flatnonzero((before != target).any(axis=1))):
            break
    return values, average


def with_a_say_in_the_timing(
    costs: np.ndarray,
    chances: np.ndarray,
    terms: tuple[np.ndarray, np.ndarray],
    order_after: np.ndarray,
    start: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a line that can bring its supplier's order forward or put it off. `costs` are those of one chance to order.

    `order_after` is [line, chances since the last order]: what an order then costs this line. `terms` are the line's
    cost and its least order. Returns the values before ordering, those one chance after an order, and the average cost.
    """
    values, average = start
    for _ in range(_SWEEPS):
        going_on, time = order_after[:, -1:] + values, np.zeros(values.shape)
        for order in order_after.T[-2::-1]:
            waiting, ordering = costs - average + expected(chances, going_on), order[:, None] + values
            time = (waiting < ordering) * (1 + expected(chances, time))
            going_on = np.minimum(waiting, ordering)
        following = expected(chances, going_on)
        values, target = best_order(costs - average + following, *terms)
        # What a whole cycle from the lowest position costs beyond the average is that average's error.
        average = average + values[:, :1] / (1 + np.take_along_axis(expected(chances, time), target[:, :1], axis=1))
        values, following = values - values[:, :1], following - values[:, :1]
    return values, following, average
