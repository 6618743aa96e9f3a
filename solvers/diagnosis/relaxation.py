"""When no policy meets the constraints: which are in conflict, and how far they must give."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lotwise.solvers.bridge.ipopt import Scale, run_ipopt
from lotwise.solvers.continuous.descent import COLD, Descent, converged
from lotwise.solvers.vectors.workspace import TOLERANCE

_MOST_TRIED_ALONE, _ITERATIONS_ALONE = 6, 40
_MOST_SIZES_OFF = 5.0
_MAY_BE_FLAT = 0.5  # a distance; a fill rate that has fallen to 0 adds 1
_AGREEING_STARTS = 2  # that must each end in a conflict
# A step that strays far from the model's equations tends to end where a fill rate is flat.
_OPTIONS = {**COLD, "tol": 1e-7, "acceptable_tol": 1e-4, "acceptable_iter": 3, "theta_max_fact": 1.0}


class _Elastic:
    """The NLP with a free slack in each soft row, and the slacks' squares as the objective."""

    def __init__(self, descent: Descent, rows: np.ndarray, start: np.ndarray, unit: float) -> None:
        nlp = self._nlp = descent.space.nlp
        self._rows, self._count = rows + 1, len(nlp.x_lower)
        # A bound that is tiny beside what it bounds would outweigh every other row.
        self.size = np.maximum(
            descent.space.row_sizes(descent.scale)[rows], np.abs(self.lacking(start)) / _MOST_SIZES_OFF
        )
        self.lower, self.upper = nlp.lower, nlp.upper
        added = np.arange(len(rows))
        self.free = np.concatenate([nlp.free, self._count + added])
        self.x_lower = np.concatenate([nlp.x_lower, np.full(len(rows), -np.inf)])
        self.x_upper = np.concatenate([nlp.x_upper, np.full(len(rows), np.inf)])
        slacks = len(nlp.free) + added
        self.jacobian_rows = np.concatenate([0 * added, nlp.jacobian_rows, self._rows])
        self.jacobian_columns = np.concatenate([slacks, nlp.jacobian_columns, slacks])
        self.hessian_rows = np.concatenate([nlp.hessian_rows, slacks])
        self.hessian_columns = np.concatenate([nlp.hessian_columns, slacks])
        # A trace of the real cost keeps the sites that are not in conflict from drifting away.
        self._weights = np.ones(len(nlp.lower) + 1)
        self._weights[0] = 1e-10 / descent.scale.rows[0]
        self.scale = Scale(
            np.concatenate([descent.scale.x, np.ones(len(rows))]), np.concatenate([[unit], descent.scale.rows[1:]])
        )

    def lacking(self, x: np.ndarray) -> np.ndarray:
        values = self._nlp.values(x)[self._rows]
        return np.nan_to_num(values - values.clip(self._nlp.lower[self._rows - 1], self._nlp.upper[self._rows - 1]))

    def distance(self, x: np.ndarray) -> float:
        return float(np.sum((self.lacking(x) / self.size) ** 2))

    def values(self, x: np.ndarray) -> np.ndarray:
        values, slack = self._nlp.values(x[: self._count]) * self._weights, x[self._count :]
        values[0] += slack @ slack / 2
        values[self._rows] -= self.size * slack
        return values

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        inner = self._nlp.jacobian(x[: self._count]) * self._weights[self._nlp.jacobian_rows]
        return np.concatenate([x[self._count :], inner, -self.size])

    def hessian(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        inner = self._nlp.hessian(x[: self._count], multipliers * self._weights)
        return np.concatenate([inner, np.full(len(self._rows), multipliers[0])])


@dataclass(frozen=True)
class Relaxation:
    """The point nearest to feasible. `shifts` is how far each row's bound must move, 0 for most."""

    x: np.ndarray
    shifts: np.ndarray
    distance: float


def relax(
    descent: Descent,
    soft: np.ndarray,
    starts: list[np.ndarray],
    most_iterations: int = 100,
    mend: Callable[[np.ndarray], np.ndarray] | None = None,
    unit: float = 1e-2,
) -> Relaxation | None:
    """The least relaxation of the soft rows, by squared relative size. None if no start finds one.

    Ipopt's tolerance is a share of `unit`, so a distance far under that may be only what it left undone.
    """
    elastic = _Elastic(descent, np.flatnonzero(soft), starts[0], unit)
    found = []
    ends = []

    def search_from(start: np.ndarray) -> list[Relaxation]:
        # The slacks begin at what the start lacks, so that Ipopt begins at a feasible point.
        padded = np.append(start, elastic.lacking(start) / elastic.size)
        options = {**_OPTIONS, "max_iter": most_iterations}
        run = descent.effort.count(run_ipopt(elastic, padded, options, elastic.scale, stop=descent.stops_at))
        descent.check_time()
        x, slack = np.split(run.x, [len(start)])
        if not converged(run):
            ends.append(x)
            return []
        shifts = np.zeros(len(soft))
        shifts[soft] = np.where(np.abs(slack) > max(TOLERANCE, 1e-4 * np.abs(slack).max()), slack * elastic.size, 0.0)
        return [Relaxation(x, shifts, float(slack @ slack))]

    for start in starts:
        found += search_from(start)
        if len(found) == _AGREEING_STARTS or any(not each.shifts.any() for each in found):
            break
    nearest = min(found, key=lambda relaxation: relaxation.distance, default=None)
    if not mend or (nearest and not nearest.shifts.any()):
        return nearest
    # An end that is further from feasible than a start, or than itself mended, has stalled on a flat fill rate.
    rivals = [*starts, *([mend(nearest.x)] if nearest and nearest.distance > _MAY_BE_FLAT else [])]
    least = min(map(elastic.distance, rivals))
    if nearest and nearest.distance <= 1.01 * least:
        return nearest
    rivals += [descent.space.settled(x) for x in ends if np.isfinite(x).all()]
    again = search_from(min(rivals, key=elastic.distance))
    return again[0] if again and again[0].distance <= 1.01 * least else None


def shifts_alone(descent: Descent, together: Relaxation, families: np.ndarray) -> np.ndarray:
    """For each row in conflict, how far it must move if only its own constraint gives; NaN if that is not enough.

    `families` numbers the constraint that each row belongs to.
    """
    alone = np.full(len(families), np.nan)
    in_conflict = np.unique(families[together.shifts != 0])
    if len(in_conflict) == 1:
        return together.shifts
    for family in in_conflict[:_MOST_TRIED_ALONE]:
        if found := relax(
            descent, families == family, [together.x], _ITERATIONS_ALONE, unit=min(together.distance, 1e-2)
        ):
            alone[families == family] = found.shifts[families == family]
    return alone
