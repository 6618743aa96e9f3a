"""A warm start under constraints, which the papers' heuristics know nothing of.

It takes Newton steps on the optimality conditions, with a barrier, and each site takes as much of its step as
its own bounds allow. Sites meet only through a few hubs and shared rows, so a step costs one
2 × 2 solve for each site and one small dense one: a tenth of an iteration of Ipopt. There is no line search and no
guarantee. If it does not settle it is dropped, and either way Ipopt solves the model.
"""

import numpy as np
from scipy import sparse

from lotwise.solvers.bridge.ipopt import Duals, Scale
from lotwise.solvers.workspace import Workspace

_FEWEST_SITES, _MOST_SHARED, _MOST_STEPS = 200, 1000, 30
_LONGEST_STEP, _SETTLED = 0.5, 1e-9


def _solve_bordered(
    matrix: sparse.csr_array, rows: sparse.csr_array, softness: np.ndarray, right: np.ndarray, n: int
) -> np.ndarray:
    """Solve [matrix, rowsᵀ; rows, −softness]·answer = right, where unknowns i and n + i belong to site i."""
    diagonal, b = matrix.diagonal(), matrix.diagonal(n)[:n]
    a, c = diagonal[:n], diagonal[n : 2 * n]
    lowest = (a + c) / 2 - np.hypot((a - c) / 2, b)
    shift = np.where(
        lowest < 1e-6 - 1e-14 * (a + c), 0.1 - 2 * lowest, 0.0
    )  # where the cost is not convex, lean downhill
    a, c = a + shift, c + shift
    determinant = a * c - b * b
    inverse = sparse.diags_array(
        [-b / determinant, np.append(c / determinant, a / determinant), -b / determinant],
        offsets=[-n, 0, n],
        format="csr",
    )
    rest = sparse.vstack([matrix[2 * n :], rows], format="csr")
    border, square = rest[:, : 2 * n], rest[:, 2 * n :].toarray()
    hubs = square.shape[1]
    corner = np.hstack([square, np.vstack([square[hubs:].T, -np.diag(softness)])])
    passed = border @ inverse
    shared = np.linalg.solve(corner - (passed @ border.T).toarray(), right[2 * n :] - passed @ right[: 2 * n])
    return np.concatenate([inverse @ right[: 2 * n] - passed.T @ shared, shared])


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
    curve_factor = (
        size[nlp.hessian_rows] * size[nlp.hessian_columns] * np.where(nlp.hessian_rows == nlp.hessian_columns, 0.5, 1.0)
    )

    for _ in range(_MOST_STEPS):
        x[free[bounded]] = floor + sx * size[bounded]
        miss, jacobian = (nlp.values(x)[1:] - bound) * factor - s * ~equal, nlp.sparse_jacobian(x)
        jacobian.data *= size[jacobian.indices] * np.repeat(np.append(1 / unit, factor), np.diff(jacobian.indptr))
        slope = jacobian.T @ np.append(1.0, -z)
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
        half = sparse.csr_array(
            (nlp.hessian(x, np.append(1 / unit, -z * factor)) * curve_factor, (nlp.hessian_rows, nlp.hessian_columns)),
            (len(free),) * 2,
        )
        own, shared = jacobian[1 + np.flatnonzero(local)], jacobian[1 + np.flatnonzero(~local)]
        stiffness, at_bounds, pull = z / s, np.zeros(len(free)), np.where(equal, 0.0, barrier / s - z)
        at_bounds[bounded] = zx / sx
        slope[bounded] -= barrier / sx - zx
        softness = np.where(equal, 0.0, 1 / stiffness)
        matrix = half + half.T + sparse.diags_array(at_bounds) + own.T @ (sparse.diags_array(stiffness[local]) @ own)
        right = np.concatenate([own.T @ (pull - stiffness * miss)[local] - slope, (softness * pull - miss)[~local]])
        try:
            answer = _solve_bordered(matrix.tocsr(), shared, softness[~local], right, n)
        except np.linalg.LinAlgError:
            return None
        step = answer[: len(free)]
        ds = (jacobian @ step)[1:] + miss
        dz, dzx = pull - stiffness * ds, (barrier - zx * step[bounded]) / sx - zx
        dz[~local] = -answer[len(free) :]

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
