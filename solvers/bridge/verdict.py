"""Run Ipopt, and check what it hands back.

Ipopt judges its own copy of the problem: scaled by the slopes at the start, and with the bounds relaxed.
"""

from dataclasses import replace

import numpy as np

from lotwise.solvers.bridge.ipopt import (
    ACCEPTABLE,
    INFEASIBLE,
    SOLVED,
    UNCONFIRMED,
    Duals,
    Options,
    Run,
    Scale,
    Stop,
    run_ipopt,
)
from lotwise.solvers.bridge.nlp import Nlp

_FEASIBLE, _STATIONARY = 1e-6, 1e-5
_ROUNDING = 1e-12  # of a sum, as a share of its terms' sizes


def _broken_row(nlp: Nlp, x: np.ndarray, scale: Scale, tolerance: float) -> str | None:
    values = nlp.values(x)
    if not np.isfinite(values).all():
        return "the objective or a constraint is not a finite number"
    outside = np.maximum(nlp.lower - values[1:], values[1:] - nlp.upper)
    allowed = tolerance * np.maximum(scale.rows[1:], np.abs(values[1:]))
    if (outside > allowed).any():
        allowed += _ROUNDING * (abs(nlp.sparse_jacobian(x)) @ np.abs(x[nlp.free]))[1:]
    if not (outside > allowed).any():
        return None
    row = int(np.argmax(outside / allowed))
    name = f"'{nlp.constraints[row].name}'" if row < len(nlp.constraints) else "a long sum"
    return f"{name} is broken by {outside[row]:.3g}"


def _leftover_slope(nlp: Nlp, run: Run, scale: Scale, tolerance: float) -> str | None:
    x, duals, free = run.x, run.duals, nlp.free
    multipliers, jacobian = np.append(1.0, duals.rows), nlp.sparse_jacobian(x)
    own = jacobian.T @ (np.arange(len(multipliers)) == 0)
    slope = jacobian.T @ multipliers
    # A bound's multiplier counts only as far as its product with the distance to that bound is negligible.
    negligible = 10 * tolerance * max(scale.rows[0], abs(nlp.values(x)[0]))
    with np.errstate(all="ignore"):
        room = np.where(slope > 0, (x - nlp.x_lower)[free], (nlp.x_upper - x)[free])
        held = np.abs(slope) * room <= negligible
    allowed = tolerance * np.maximum(scale.rows[0] / scale.x[free], np.abs(own))
    allowed += 1e-9 * (abs(jacobian).T @ np.abs(multipliers))
    if not (~held & (np.abs(slope) > allowed)).any():
        return None
    # On a sharp curve, the nearest number to the optimum still has a slope.
    curves, size = np.abs(np.nan_to_num(nlp.hessian(x, multipliers))), np.abs(x[free])
    for rows, columns in ((nlp.hessian_rows, nlp.hessian_columns), (nlp.hessian_columns, nlp.hessian_rows)):
        allowed += _ROUNDING * np.bincount(rows, curves * size[columns], len(free))
    excess = np.where(held, 0.0, np.abs(slope) / allowed)
    if excess.max() <= 1:
        return None
    worst = int(np.argmax(excess))
    return f"the objective still has the slope {slope[worst]:.3g} in '{nlp.variables.members[free[worst]].name}'"


def doubt(nlp: Nlp, run: Run, options: Options, scale: Scale | None) -> str | None:
    """Why the run's point is not what Ipopt says it is. Sizes are the model's own, or those of `scale`."""
    scale = scale or Scale(np.ones(len(run.x)), np.ones(len(nlp.lower) + 1))
    asked = float(options.get("tol", 0.0) if run.status == SOLVED else options.get("acceptable_tol", 1e-6))
    feasible = max(_FEASIBLE, 10 * asked, float(options.get("constr_viol_tol", 0.0)))
    broken = _broken_row(nlp, run.x, scale, feasible)
    if broken or run.status == ACCEPTABLE:
        return broken
    return _leftover_slope(nlp, run, scale, max(_STATIONARY, 100 * asked))


def checked_run(
    nlp: Nlp, start: np.ndarray, options: Options, scale: Scale | None, duals: Duals | None, stop: Stop | None = None
) -> Run:
    """A run whose status can be believed. Ipopt is spared if nothing can move or the bounds contradict each other."""
    crossed = bool((nlp.x_lower > nlp.x_upper).any() or (nlp.lower > nlp.upper).any())
    if len(nlp.free) and not crossed:
        run = run_ipopt(nlp, start, options, scale, duals, stop)
    else:
        values = nlp.values(start)
        slack = 1e-8 * np.maximum(np.abs(values[1:]), 1.0)
        broken = crossed or np.any((values[1:] < nlp.lower - slack) | (values[1:] > nlp.upper + slack))
        message = "A lower bound exceeds its upper bound." if crossed else "Every variable is fixed."
        nothing = Duals(np.zeros(len(nlp.lower)), np.zeros(len(nlp.free)), np.zeros(len(nlp.free)))
        run = Run(INFEASIBLE if broken else SOLVED, message, start, values[0], nothing, 0, 0.0, 0.0)
    if run.status not in (SOLVED, ACCEPTABLE):
        return run
    if cause := doubt(nlp, run, options, scale):
        return replace(run, status=UNCONFIRMED, message=f"Ipopt ended at a point where {cause}.")
    return replace(run, objective=float(nlp.values(run.x)[0]))
