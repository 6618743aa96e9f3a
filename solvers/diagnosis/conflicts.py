"""After a failed solve: a feasible point found by plain means, or evidence that there is none."""

import numpy as np

from lotwise.solvers.continuous.descent import COLD, NEARLY_WARM, Descent
from lotwise.solvers.diagnosis.relaxation import relax, shifts_alone
from lotwise.solvers.starts.repair import repaired
from lotwise.solvers.vectors.constraint_table import describe_rows, infeasible

_HALVINGS, _ROUNDS = 16, 3
# Distances from feasible. The search stops short by about so much even where there is no conflict at all.
_SLIGHT, _WITHIN_REACH = 1e-3, 1e-4
_ROUGH_HALVINGS, _ROUGHLY_SETTLED = 9, 1e-3


def _with_minimum_quantities(descent: Descent, x: np.ndarray) -> np.ndarray:
    space, x = descent.space, x.copy()
    for part, name in space.decisions:
        if name == "order_quantity":
            columns = space.columns[part, name]
            x[columns] = np.where(space.fixed[columns], x[columns], np.maximum(x[columns], space.least(part, name)))
    return space.settled(x)


def _with_more_at_the_hubs(descent: Descent, x: np.ndarray) -> np.ndarray:
    space, x = descent.space, x.copy()
    if (columns := space.columns.get(("hubs", "reorder_point"))) is not None:
        mu, sigma, step = space.tabulate([("hubs", name) for name in ("mu", "sigma", "step")], x)
        x[columns] = np.where(space.fixed[columns], x[columns], np.maximum(x[columns], mu + 2 * sigma + step / 2))
    return space.settled(x)


def by_plain_means(descent: Descent, x: np.ndarray) -> np.ndarray:
    """x with higher reorder points, and if need be more stock at the hubs. It may still break constraints."""
    space, x = descent.space, _with_minimum_quantities(descent, x)
    for round_number in range(_ROUNDS):
        if space.feasible(x, descent.scale) or not space.soft_rows.any():
            break
        before = _with_more_at_the_hubs(descent, x) if round_number == 1 else x
        x = repaired(space, before, descent.scale, _HALVINGS)
        if round_number and np.array_equal(x, before):
            break
    return x


def _roughly_mended(descent: Descent, x: np.ndarray) -> np.ndarray:
    """Enough to tell whether higher reorder points bring x nearer to feasible."""
    states = descent.space.followers
    exact, states.tolerance = states.tolerance, _ROUGHLY_SETTLED
    try:
        return repaired(descent.space, _with_minimum_quantities(descent, x), descent.scale, _ROUGH_HALVINGS)
    finally:
        states.tolerance = exact


def _feasible_near(descent: Descent, x: np.ndarray) -> np.ndarray | None:
    if descent.space.feasible(x := by_plain_means(descent, x), descent.scale):
        return x
    run = descent.run(x, {**COLD, **NEARLY_WARM, "max_iter": 100})
    x = descent.space.settled(run.x)
    return x if descent.space.feasible(x, descent.scale) else None


def diagnose(descent: Descent, starts: list[np.ndarray]) -> np.ndarray | None:
    """A feasible point, or None if the search fails. Raises where every start that settles finds a conflict."""
    space = descent.space
    if not space.soft_rows.any() or not len(space.nlp.free) or (space.nlp.x_lower > space.nlp.x_upper).any():
        return None
    nearest = relax(descent, space.soft_rows, starts, mend=lambda x: _roughly_mended(descent, x))
    if nearest is None or not nearest.shifts.any():
        return None if nearest is None else nearest.x
    if nearest.distance < _SLIGHT:
        closer = relax(descent, space.soft_rows, [nearest.x], unit=nearest.distance / 10)
        if closer is None or closer.distance < nearest.distance / 4 or not closer.shifts.any():
            return by_plain_means(descent, (closer or nearest).x)
        nearest = closer
    if nearest.distance < _WITHIN_REACH and (x := _feasible_near(descent, nearest.x)) is not None:
        return x
    rows = describe_rows(space)
    # More stock always raises a fill rate, so a conflict among those alone is only a search that stalled.
    broken = rows[nearest.shifts[space.soft_rows] != 0]
    if (
        (rows["measure"] == "fill_rate").all()
        and rows["max"].isna().all()
        and (broken["min"] < 1).all()
        and not _user_bounds(descent)
    ):
        return None
    families = np.full(len(space.soft_rows), -1)
    families[space.soft_rows] = rows["family"]
    raise infeasible(space, nearest.shifts, shifts_alone(descent, nearest, families))


def _user_bounds(descent: Descent) -> bool:
    """Whether any decision is fixed or has an upper bound."""
    space = descent.space
    columns = np.concatenate([space.columns[name] for name in space.decisions])
    return bool(space.fixed[columns].any() or np.isfinite(space.nlp.x_upper[columns]).any())
