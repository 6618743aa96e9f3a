"""Solve where demand is so nearly certain that the cost has a corner at r = μ, which Newton's method cannot see.

Every σ is raised to a floor, and the floor is lowered in stages until it no longer matters.
"""

from dataclasses import replace

import numpy as np

from lotwise.solvers.bridge.ipopt import ACCEPTABLE, INFEASIBLE, STEP_TOO_SMALL, Duals, Run
from lotwise.solvers.continuous.descent import Descent, converged, warm_options
from lotwise.solvers.vectors.workspace import Workspace

_SHARP = 1e-3  # σ over a site's step, under which it has a corner
_FLOORS = (1e-2, 7e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # over the step too
_WIDE_FLOORS = (0.3, 0.1, 0.03)  # to begin with, from a start far away
_LOOSE: dict[str, str | int | float] = {"tol": 1e-8, "acceptable_tol": 1e-4, "acceptable_iter": 5, "max_iter": 100}

Spreads = dict[str, list[np.ndarray]]  # σ, the step and μ, for sites and for hubs


def _blur(space: Workspace, extra: dict[str, np.ndarray]) -> None:
    for part, values in extra.items():
        space.parts[part].eps_sd.assign(values)
    space.refresh()


def _follow(descent: Descent, runs: list[Run], floors: tuple[float, ...]) -> Run:
    """The optimum at the last floor, from those at the earlier ones. Near a corner it moves with the floor."""
    last, nlp = runs[-1], descent.space.nlp
    x = last.x
    if len(runs) > 1:
        ahead = (floors[-1] - floors[-2]) / (floors[-2] - floors[-3])
        x = np.clip(x + ahead * (x - runs[-2].x), nlp.x_lower, nlp.x_upper)
    run = descent.run(x, warm_options(1e-9) | _LOOSE | {"max_iter": 50}, last.duals)
    if run.status == STEP_TOO_SMALL:  # the corner is now so sharp that rounding in x shows in the slope
        return replace(run, status=ACCEPTABLE)
    # Past a corner the cost is linear and nothing limits a Newton step, which may even land at a worse optimum.
    if not converged(run) or run.objective > last.objective + 1e-3 * abs(last.objective):
        run = descent.in_short_steps(x, _LOOSE, min(10 * floors[-2], 0.5)) or run
    return run if converged(run) else descent.smooth(last.x, True, last.duals, _LOOSE)


def _lower_floors(descent: Descent, x: np.ndarray, spreads: Spreads, floors: tuple[float, ...]) -> Run:
    space = descent.space
    runs: list[Run] = []
    try:
        for stage, floor in enumerate(floors, 1):
            # The delay moves μ, so a wide floor must also be wide beside μ.
            extra = {
                part: np.maximum(floor * (step + floor * mu) - sigma, 0.0)
                for part, (sigma, step, mu) in spreads.items()
            }
            _blur(space, extra)
            if runs:
                run = _follow(descent, runs, floors[:stage])
            else:
                run = descent.smooth(space.settled(x), False, None, _LOOSE)
            if converged(run):
                runs.append(run)
            elif runs:
                # A floor of 1e-6 of the step changes the cost by about that share.
                return runs[-1] if floor < 1e-6 else run
            elif run.status == INFEASIBLE:  # perhaps only because of the floor, so go on to a lower one
                x = run.x
            if not any(values.any() for values in extra.values()):
                break
        return run
    finally:
        _blur(space, dict.fromkeys(spreads, np.zeros(1)))


def _spreads(space: Workspace, x: np.ndarray) -> Spreads:
    return {part: space.tabulate([(part, "sigma"), (part, "step"), (part, "mu")], x) for part in space.parts}


def has_corners(space: Workspace, x: np.ndarray) -> bool:
    return any(np.any((sigma < _SHARP * step) & (mu > 0)) for sigma, step, mu in _spreads(space, x).values())


def local_optimum(descent: Descent, x: np.ndarray, near: bool, duals: Duals | None = None) -> Run:
    """Descend from x, by way of floors if there are corners. `near` says that x solves a problem much like this."""
    space = descent.space
    if not has_corners(space, x):
        run = descent.smooth(x, near, duals, {})
        if converged(run) or run.status == INFEASIBLE:
            return run
    spreads = _spreads(space, x)
    if near and converged(run := _lower_floors(descent, x, spreads, _FLOORS)):
        return run
    return _lower_floors(descent, x, spreads, (*_WIDE_FLOORS, *_FLOORS))
