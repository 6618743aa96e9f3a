"""Each site's best policy at given prices, with the hubs as they stand. All sites are searched side by side."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lotwise.solvers.decomposition.part import Part

Scorer = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of x, rows, Q and r
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])  # in strides
_MOST_STEPS = 60
_FALLS_WITH_Q = 0.25  # about how far the best r falls for each unit that Q rises
_OTHER_SIZES = (0.0, 0.5, 1.0, 2.0)  # of the economic quantity, to start from
_OTHER_PERIODS = (
    0.5,
    1.3,
    2.3,
    3.3,
)  # of a period's demand: such a site orders at every review, or every second, and so on


@dataclass
class Policies:
    """One for each of `rows`, which may name a row several times."""

    rows: np.ndarray
    quantity: np.ndarray
    point: np.ndarray
    score: np.ndarray

    def take_better(self, places: np.ndarray, tried: "Policies") -> np.ndarray:
        """`tried` has equally many for each of these places. Returns which of them each took, or −1."""
        scores = tried.score.reshape(len(places), -1)
        best = scores.argmin(axis=1)
        picked = np.arange(len(places)) * scores.shape[1] + best
        better = tried.score[picked] + 1e-12 * np.abs(tried.score[picked]) < self.score[places]
        for name in ("quantity", "point", "score"):
            getattr(self, name)[places[better]] = getattr(tried, name)[picked[better]]
        return np.where(better, best, -1)


def best_points(
    part: Part,
    x: np.ndarray,
    rows: np.ndarray,
    quantity: np.ndarray,
    point: np.ndarray,
    stride: np.ndarray,
    scorer: Scorer | None = None,
) -> Policies:
    """The best r for each Q, by steps from `point` that grow while they help and then shrink."""
    step, scorer = part.point_step[rows], scorer or part.score_of
    found = Policies(rows, quantity.copy(), part.nearest_point(rows, point), np.full(len(rows), np.inf))
    strides = np.maximum(np.round(stride / step), 1)
    active = np.arange(len(rows))
    offsets = np.append(0.0, _OFFSETS)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        each, quantities = (values[active].repeat(len(offsets)) for values in (rows, quantity))
        points = part.nearest_point(
            each, (found.point[active, None] + (strides * step)[active, None] * offsets).ravel()
        )
        taken = found.take_better(active, Policies(each, quantities, points, scorer(x, each, quantities, points)))
        at_an_end = (taken >= 0) & (np.abs(offsets[taken]) == _OFFSETS[-1])
        finished = ~at_an_end & (strides[active] == 1)
        strides[active] = np.where(at_an_end, 2 * strides[active], np.ceil(strides[active] / 3))
        active, offsets = active[~finished], _OFFSETS
    return found


def _at_other_quantities(
    part: Part, x: np.ndarray, found: Policies, places: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Try each place's row of `sizes`, each with its own best r."""
    rows, quantity, point = (each[places].repeat(sizes.shape[1]) for each in (found.rows, found.quantity, found.point))
    sizes = part.nearest_quantity(rows, sizes.ravel())
    change = _FALLS_WITH_Q * (sizes - quantity)
    return found.take_better(places, best_points(part, x, rows, sizes, point - change, np.abs(change) / 2))


def best_policies(part: Part, x: np.ndarray, found: Policies, reach: float) -> None:
    """Move Q both ways, at first by the share `reach` of itself."""
    step, active = part.quantity_step[found.rows], np.arange(len(found.rows))
    strides = np.maximum(np.round(reach * found.quantity / step), 1)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        sizes = found.quantity[active, None] + (strides * step)[active, None] * np.array([-1.0, 1.0])
        moved = _at_other_quantities(part, x, found, active, sizes) >= 0
        # Q matters so little near its best that a step under a hundredth of it is not worth trying.
        finished = ~moved & (strides[active] <= np.maximum(found.quantity[active] / step[active] / 100, 1))
        strides[active] = np.where(moved, np.floor(1.5 * strides[active]), np.ceil(strides[active] / 3))
        active = active[~finished]


def try_other_basins(part: Part, x: np.ndarray, found: Policies, period_demand: np.ndarray) -> None:
    """With ordering days the cost has a hollow for each number of reviews between orders."""
    rows, everywhere = found.rows, np.arange(len(found.rows))
    _at_other_quantities(part, x, found, everywhere, np.outer(part.economic[rows], _OTHER_SIZES))
    if len(reviewed := np.flatnonzero(period_demand[rows] > part.economic[rows] / 4)):
        _at_other_quantities(part, x, found, reviewed, np.outer(period_demand[rows[reviewed]], _OTHER_PERIODS))


def search_every_basin(part: Part, x: np.ndarray, found: Policies, period_demand: np.ndarray) -> None:
    """Where the hollows are about equally deep, only their very bottoms tell them apart."""
    for periods in _OTHER_PERIODS:
        quantity = part.nearest_quantity(found.rows, periods * period_demand[found.rows])
        tried = best_points(part, x, found.rows, quantity, found.point, np.abs(found.point) / 10)
        best_policies(part, x, tried, 0.1)
        found.take_better(np.arange(len(found.rows)), tried)


def try_holding_nothing(part: Part, x: np.ndarray, found: Policies) -> None:
    found.take_better(np.arange(len(found.rows)), least_stock(part, x, found.rows))


def least_stock(part: Part, x: np.ndarray, rows: np.ndarray) -> Policies:
    quantity = part.quantity_range[0][rows]
    point = part.nearest_point(rows, np.full(len(rows), -1.0))
    unstocked = part.may_be_unstocked[rows]
    quantity = np.where(unstocked, 1.0, quantity)
    point = np.where(unstocked, -1.0, point)
    return Policies(rows, quantity, point, part.score_of(x, rows, quantity, point))
