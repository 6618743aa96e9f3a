"""Branch and bound over each site's whole (Q, r), for sites that buy from outside.

If every customer waits and orders are batches, the position is uniform on r + 1 to r + Q. A higher r or Q then only
adds higher positions: stock and service rise, while backorders and orders fall. So each measure in a box of policies
lies between its values at two corners, and most boxes can be ruled out unseen. At other sites this holds only
roughly, and the search is a way to find better policies, but no proof.
"""

from collections import deque
from dataclasses import dataclass
from time import time

import numpy as np

from lotwise.formulations.models.purchasing import standing_costs
from lotwise.solvers.decomposition.part import BROKEN, Measures, Part
from lotwise.solvers.decomposition.site_search import Policies

MONOTONE = {"fill_rate", "average_stock", "backorders", "order_rate", "order_quantity", "reorder_point", "max_stock"}
_COSTS = {"order_rate": "order_cost", "average_stock": "holding_cost", "backorders": "backorder_cost"}
_BOXES_AT_ONCE = 100_000
_PIECES = 2  # that a box is cut into, along each side


@dataclass
class Searched:
    """`bounds` has the least that each row's score can be, and `near` the policies within the margin of its best."""

    bounds: np.ndarray
    near: Policies
    complete: bool  # whether every policy within the margin is among them


class _Bounds:
    def __init__(self, part: Part, x: np.ndarray) -> None:
        problem, block = part.space.model.problem, part.space.parts["sites"]
        self.part, self.x = part, x
        self.rates = {name: problem.given("sites", cost) for name, cost in _COSTS.items()}
        lost = problem.given("sites", "demand_mean") * (1 - problem.given("sites", "backorder_fraction"))
        self.constant = lost * problem.given("sites", "lost_sale_cost")
        self.rates["fill_rate"] = -self.constant
        self.constant = sum(standing_costs(problem).values(), self.constant)
        for name, rate in part.rates.items():
            self.rates[name] = self.rates.get(name, 0.0) + rate
        (self.mean,) = part.space.tabulate([("sites", "mu")], x)
        # With ordering days, the smooth formulas for stock and backorders are sure to be monotone in r alone.
        counted = block.roles.whole_units.get("counted", 0)
        self.rough = (problem.given("sites", "review_period") > 0) & (counted < 1)

    def whole_range(self, found: Policies, margin: float) -> np.ndarray:
        """Stock is at least r + Q/2 − μ, so beyond some r and Q its cost alone is more than the best score."""
        part, rows = self.part, found.rows
        least = self.constant[rows] + np.minimum(self.rates["fill_rate"][rows], 0.0)
        most_stock = (np.minimum(found.score, BROKEN) + margin - least) / self.rates["average_stock"][rows]
        top = self.mean[rows] + np.where(found.score < BROKEN, most_stock, 10 * (found.quantity + self.mean[rows]))
        low_point = part.point_range[0][rows]
        low_point = np.maximum(low_point, self._lowest_worth_trying(found, most_stock))
        high_quantity = part.nearest_quantity(rows, 2 * (top - low_point) + part.quantity_step[rows])
        return np.array(
            [rows, part.quantity_range[0][rows], high_quantity, low_point, part.nearest_point(rows, top + 1)]
        )

    def _lowest_worth_trying(self, found: Policies, most_stock: np.ndarray) -> np.ndarray:
        """Of positions from −a to b, stock is about b²/2Q and the backlog a²/2Q. One of them costs too much."""
        rows = found.rows
        floor = self.part.limits.at_each.get("fill_rate", (np.zeros(self.part.count),))[0][rows].clip(0)
        stock = np.minimum(most_stock, 1e12) + self.mean[rows] + 1
        with np.errstate(divide="ignore"):
            # Under a floor f, at most 1 − f of the positions are under 1, so b ≥ fQ and Q ≤ 2·stock/f².
            by_floor = 2 * stock / floor**2
            # Either a ≥ b, and the backlog is at least a/4; or a < b, and the stock is.
            by_cost = (
                4 * stock * np.maximum(self.rates["average_stock"][rows] / self.rates["backorders"][rows].clip(0), 1)
            )
        return -np.ceil(np.minimum(by_floor, by_cost)) - 1

    def of(self, rows: np.ndarray, low: Measures, high: Measures) -> np.ndarray:
        """The least score in each box, from the measures at its lowest and its highest corner."""
        least, most = ({name: pick(low[name], high[name]) for name in low} for pick in (np.minimum, np.maximum))
        rough = self.rough[rows] & (low["order_quantity"] < high["order_quantity"])
        least["average_stock"] = np.where(
            rough, (low["average_stock"] - low["backorders"]).clip(0), least["average_stock"]
        )
        least["backorders"] = np.where(rough, 0.0, least["backorders"])
        bound = self.constant[rows].copy()
        for name, rate in self.rates.items():
            bound += rate[rows] * np.where(rate[rows] > 0, least[name], most[name])
        return np.where(self.part.violation(rows, least, most) > 0, np.inf, bound)


def _cut(boxes: np.ndarray, side: int, step: np.ndarray) -> np.ndarray:
    """Each box cut along one side. Boxes are columns of: row, least and most Q, least and most r."""
    count = np.round((boxes[side + 1] - boxes[side]) / step) + 1
    edges = np.floor(count[:, None] * np.arange(_PIECES + 1) / _PIECES) * step[:, None] + boxes[side][:, None]
    pieces = boxes.repeat(_PIECES, axis=1)
    pieces[side], pieces[side + 1] = edges[:, :-1].ravel(), (edges[:, 1:] - step[:, None]).ravel()
    return pieces[:, pieces[side] < pieces[side + 1] + step.repeat(_PIECES) / 2]


def _keep_best(found: Policies, rows: np.ndarray, measures: Measures, scores: np.ndarray) -> None:
    better = np.flatnonzero(scores < found.score[rows])
    better = better[np.argsort(-scores[better], kind="stable")]  # the best of a row is written last
    found.quantity[rows[better]] = measures["order_quantity"][better]
    found.point[rows[better]] = measures["reorder_point"][better]
    found.score[rows[better]] = scores[better]


def branch_and_bound(
    part: Part, x: np.ndarray, found: Policies, slack: np.ndarray, margin: float, most_boxes: float, deadline: float
) -> Searched:
    """Improve `found`, which has every row once. A box that cannot beat it by more than its `slack` is left.

    With a `margin`, no box is left that could come within that of the best.
    """
    limits, bounds, near = _Bounds(part, x), np.full(part.count, np.inf), []
    waiting, complete = deque([limits.whole_range(found, margin)]), True
    while waiting:
        boxes = waiting.popleft()
        rows = boxes[0].astype(np.intp)
        single = (boxes[1] == boxes[2]) & (boxes[3] == boxes[4])
        low_corner = np.cumsum(2 - single) - (2 - single)
        each, high_corner = rows.repeat(2 - single), low_corner + ~single
        quantity, point = (boxes[side].repeat(2 - single) for side in (1, 3))
        quantity[high_corner], point[high_corner] = boxes[2], boxes[4]
        measures = part.measures(x, each, quantity, point)
        scores = part.score(each, measures)
        _keep_best(found, each, measures, scores)
        low, high = (
            {name: values[corner] for name, values in measures.items()} for corner in (low_corner, high_corner)
        )
        known = np.where(single, scores[low_corner], np.nan_to_num(limits.of(rows, low, high), nan=-np.inf))
        promising = known < np.minimum(found.score + margin - slack, BROKEN)[rows]
        if margin:
            near.append(np.vstack([boxes[[0, 1, 3]], known])[:, single & promising])
        opened = promising & ~single
        if opened.sum() * _PIECES**2 > most_boxes or time() > deadline:
            complete, opened = complete and not opened.any(), np.zeros(len(rows), bool)
        np.minimum.at(bounds, rows[~opened], known[~opened])
        boxes = _cut(boxes[:, opened], 1, part.quantity_step[rows[opened]])
        boxes = _cut(boxes, 3, np.ones(boxes.shape[1]))
        most_boxes -= boxes.shape[1]
        waiting += (boxes[:, first : first + _BOXES_AT_ONCE] for first in range(0, boxes.shape[1], _BOXES_AT_ONCE))
    listed = np.hstack([np.empty((4, 0)), *near])
    listed = listed[:, listed[3] <= found.score[listed[0].astype(np.intp)] + margin]
    return Searched(np.minimum(bounds, found.score), Policies(listed[0].astype(np.intp), *listed[1:]), complete)
