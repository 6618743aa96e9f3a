"""From a heuristic's policy to a point and multipliers on Ipopt's central path, so that it needs only a few steps."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lotwise.solvers.bridge.ipopt import Duals, Scale
from lotwise.solvers.bridge.nlp import Nlp
from lotwise.solvers.starts.newton_start import FEWEST_SITES, newton_start
from lotwise.solvers.vectors.workspace import TOLERANCE, Workspace

LAST_BARRIER = 1e-10


def _estimated_duals(nlp: Nlp, x: np.ndarray, scale: Scale) -> Duals:
    """Multipliers that best balance the slope at x. For the delay's equation this is the paper's π̂₀D₀."""
    size, jacobian = scale.x[nlp.free], nlp.sparse_jacobian(x)
    jacobian.data *= size[jacobian.indices] / np.repeat(scale.rows, np.diff(jacobian.indptr))
    slope, rows = jacobian[[0]].toarray()[0], np.zeros(len(nlp.lower))
    at_lower, at_upper = (np.abs(x - bound)[nlp.free] < 1e-7 * size for bound in (nlp.x_lower, nlp.x_upper))
    if len(equations := np.flatnonzero(nlp.lower == nlp.upper)):
        inner = jacobian[equations + 1][:, ~(at_lower | at_upper)]
        normal = inner @ inner.T + 1e-12 * sparse.eye_array(len(equations))
        rows[equations] = spsolve(normal.tocsc(), -(inner @ slope[~(at_lower | at_upper)]))
    left = (slope + jacobian[1:].T @ rows) * scale.rows[0] / size
    rows *= scale.rows[0] / scale.rows[1:]
    return Duals(rows, np.maximum(left, 0.0) * at_lower, np.maximum(-left, 0.0) * at_upper)


def _centred(nlp: Nlp, x: np.ndarray, scale: Scale, duals: Duals) -> tuple[np.ndarray, Duals]:
    """Give each lower bound's slack s and multiplier z the product μ, with z following s along the Hessian's diagonal.

    Otherwise the few sites that barely touch their bound cost an iteration for every halving of the error.
    """
    free, multipliers = nlp.free, np.concatenate([[1.0], duals.rows])
    diagonal, curve = nlp.hessian_rows == nlp.hessian_columns, np.zeros(len(free))
    curve[nlp.hessian_rows[diagonal]] = nlp.hessian(x, multipliers)[diagonal]
    slope, slack = nlp.sparse_jacobian(x).T @ multipliers, (x - nlp.x_lower)[free]
    close = (slack < 1e-2 * scale.x[free]) & (curve > 0) & np.isinf(nlp.x_upper[free])
    barrier, curve = LAST_BARRIER * scale.rows[0], curve[close]
    at_bound = slope[close] - curve * slack[close]
    root = np.sqrt(at_bound**2 + 4 * curve * barrier)
    slack[close] = np.where(at_bound > 0, 2 * barrier / (root + np.abs(at_bound)), (root - at_bound) / (2 * curve))
    x = x.copy()
    x[free[close]] = nlp.x_lower[free[close]] + slack[close]
    central = barrier / np.maximum(slack, 1e-7 * scale.x[free] * ~close)
    return x, Duals(duals.rows, np.where(close | (duals.lower == 0), central, duals.lower), duals.upper)


def warm_point(
    space: Workspace, x: np.ndarray, scale: Scale, near: bool, check_time: Callable[[], None]
) -> tuple[np.ndarray, Duals | None] | None:
    """x, if it is `near` the optimum and feasible, or else where `newton_start` gets to."""
    if not len(space.nlp.free):
        return None
    with np.errstate(all="ignore"):
        if near and np.all(space.violations(x, scale) <= TOLERANCE):
            return _centred(space.nlp, x, scale, _estimated_duals(space.nlp, x, scale))
        if len(space.model.problem.sites) < FEWEST_SITES:
            return None
        return newton_start(space, x, scale, _estimated_duals(space.nlp, x, scale).rows, LAST_BARRIER, check_time)
