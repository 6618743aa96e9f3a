"""A warm start under constraints, which the papers' heuristics know nothing of.

It takes Newton steps on the optimality conditions, with a barrier, and each site takes as much of its step as
its own bounds allow. Sites meet only through a few hubs and shared rows, so a step costs one
2 × 2 solve for each site and one small dense one: a tenth of an iteration of Ipopt. There is no line search and no
guarantee. If it does not settle it is dropped, and either way Ipopt solves the model.
"""

import numpy as np

from lotwise.solvers.bridge.ipopt import Duals, Scale
from lotwise.solvers.bridge.nlp import Nlp
from lotwise.solvers.starts.bordered import Bordered
from lotwise.solvers.vectors.workspace import Workspace

_FEWEST_SITES, _MOST_SHARED, _MOST_STEPS = 200, 1000, 30
_LONGEST_STEP, _SETTLED = 0.5, 5e-10
_GIVE = 1e-6  # in a site's own rows; rigid ones would drown its 2 × 2 solve in rounding


class _Newton:
    """The layout of a step's linear system. Rows that are `local` to a site are eliminated from it."""

    def __init__(self, nlp: Nlp, local: np.ndarray, n: int) -> None:
        rows, columns, width = nlp.jacobian_rows, nlp.jacobian_columns, len(nlp.free)
        own = np.flatnonzero(np.append(False, local)[rows])
        # Every pair of entries in one local row; the entries are sorted by row and then by column.
        earlier = own - np.searchsorted(rows, rows[own]) + 1
        self._first = np.repeat(own, earlier)
        self._second = self._first - (np.arange(earlier.sum()) - np.repeat(np.cumsum(earlier) - earlier, earlier))
        self._pair_rows = rows[self._first] - 1
        self._shared = np.flatnonzero(np.append(False, ~local)[rows])
        diagonal = np.arange(width + (~local).sum())
        border = width + np.cumsum(~local)[rows[self._shared] - 1] - 1
        self._system = Bordered(
            np.concatenate([nlp.hessian_rows, columns[self._first], border, diagonal]),
            np.concatenate([nlp.hessian_columns, columns[self._second], columns[self._shared], diagonal]),
            n,
            len(diagonal),
        )

    def step(
        self, curves: np.ndarray, slopes: np.ndarray, stiffness: np.ndarray, diagonal: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        eliminated = slopes[self._first] * slopes[self._second] * stiffness[self._pair_rows]
        return self._system.solve(np.concatenate([curves, eliminated, slopes[self._shared], diagonal]), right)


def constrained_start(
    space: Workspace, x: np.ndarray, scale: Scale, multipliers: np.ndarray, last_barrier: float
) -> tuple[np.ndarray, Duals] | None:
    """A nearly optimal point and its multipliers; None if the model has another shape or the steps do not settle."""
    nlp, x = space.nlp, x.copy()
    sites = np.concatenate([space.columns[name] for name in space.decisions if name[0] == "sites"])
    n, free, equal = len(space.model.problem.sites), nlp.free, nlp.lower == nlp.upper
    two_sided = np.isfinite(nlp.x_upper[free]).any() or (np.isfinite(nlp.lower) & np.isfinite(nlp.upper) & ~equal).any()
    if n < _FEWEST_SITES or two_sided or not np.array_equal(free[: 2 * n], sites):
        return None
    at_sites = nlp.jacobian_columns < 2 * n
    local = (np.bincount(nlp.jacobian_rows[at_sites], minlength=len(equal) + 1)[1:] <= 2) & ~equal
    if len(free) - 2 * n + (~local).sum() > _MOST_SHARED:
        return None

    # In scaled units, each row is c(x) ≥ 0 or c(x) = 0, and the Lagrangian is f − z·c − zx·(x − lower).
    size, unit = scale.x[free], scale.rows[0]
    factor = np.where(np.isfinite(nlp.lower), 1.0, -1.0) / scale.rows[1:]
    bound, bounded = np.where(factor > 0, nlp.lower, nlp.upper), np.isfinite(nlp.x_lower[free])
    floor, barrier = nlp.x_lower[free][bounded], 1e-2
    s = np.where(equal, 1.0, np.maximum((nlp.values(x)[1:] - bound) * factor, 0.1))  # an equation's is never used
    sx = np.maximum((x[free][bounded] - floor) / size[bounded], 1e-2)
    z, zx = np.where(equal, -multipliers / factor / unit, np.minimum(0.1 / s, 1.0)), barrier / sx
    # Whose step each variable and row is part of: a site's, or (n) the hubs'.
    owner, row_owner = np.append(np.tile(np.arange(n), 2), np.full(len(free) - 2 * n, n)), np.full(len(equal) + 1, n)
    row_owner[nlp.jacobian_rows[at_sites]] = owner[nlp.jacobian_columns[at_sites]]
    rows, columns, newton = nlp.jacobian_rows, nlp.jacobian_columns, _Newton(nlp, local, n)
    slope_factor = size[columns] * np.append(1 / unit, factor)[rows]
    curve_factor = size[nlp.hessian_rows] * size[nlp.hessian_columns]

    for _ in range(_MOST_STEPS):
        x[free[bounded]] = floor + sx * size[bounded]
        miss, slopes = (nlp.values(x)[1:] - bound) * factor - s * ~equal, nlp.jacobian(x) * slope_factor
        slopes[~np.isfinite(slopes)] = 0.0
        slope = np.bincount(columns, slopes * np.append(1.0, -z)[rows], len(free))
        slope[bounded] -= zx
        error = max(np.abs(slope[: 2 * n]).max(), np.abs(miss).max())
        if not np.isfinite(error):
            return None
        products = np.append((s * z)[~equal], sx * zx)
        if max(error, products.max()) < _SETTLED:
            lower = np.zeros(len(free))
            lower[bounded] = zx * unit / size[bounded]
            return x, Duals(-z * factor * unit, lower, 0 * lower)

        barrier = max(min(barrier, products.mean() * min(0.1, 10 * error**0.5)), last_barrier) if error < 1 else barrier
        curves = nlp.hessian(x, np.append(1 / unit, -z * factor)) * curve_factor
        span, at_bounds = s + _GIVE * z * local, np.zeros(len(free))
        stiffness, pull = z / span, np.where(equal, 0.0, (barrier - s * z) / span)
        at_bounds[bounded] = zx / sx
        slope[bounded] -= barrier / sx - zx
        softness = np.where(equal, 0.0, 1 / stiffness)
        pulled = np.bincount(columns, slopes * np.append(0.0, (pull - stiffness * miss) * local)[rows], len(free))
        right = np.append(pulled - slope, (softness * pull - miss)[~local])
        try:
            answer = newton.step(curves, slopes, stiffness, np.append(at_bounds, -softness[~local]), right)
        except np.linalg.LinAlgError:
            return None
        step = answer[: len(free)]
        ds = np.bincount(rows, slopes * step[columns], len(equal) + 1)[1:] + miss
        dz, dzx = pull - stiffness * ds, (barrier - zx * step[bounded]) / sx - zx
        dz[~local] = -answer[len(free) :]
        ds += _GIVE * dz * local

        kept = min(0.01, max(barrier, error))  # no slack or multiplier shrinks to less than this share in one step
        excess = np.ones(n + 1)
        np.maximum.at(excess, owner, np.abs(step) / np.where(owner < n, _LONGEST_STEP, np.inf))
        np.maximum.at(excess, owner[bounded], -step[bounded] / sx / (1 - kept))
        np.maximum.at(excess, row_owner[1:][local], -(ds / s)[local] / (1 - kept))
        step = step / excess[owner]
        x[free] += step * size
        sx, s = (
            sx + step[bounded],
            np.where(equal, 1.0, np.maximum(s + ds / np.where(local, excess[row_owner[1:]], 1.0), kept * s)),
        )
        z, zx = np.where(equal, z + dz, np.maximum(z + dz, kept * z)), np.maximum(zx + dzx, kept * zx)
    return None
