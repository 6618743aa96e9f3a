"""From one starting point to a local optimum: warm where the start allows it, and round any corners."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lotwise.solvers.bridge.ipopt import ACCEPTABLE, INFEASIBLE, SOLVED, STEP_TOO_SMALL, Duals, Options, Run, Scale
from lotwise.solvers.bridge.plugin import run_or_check
from lotwise.solvers.constrained_start import constrained_start
from lotwise.solvers.workspace import TOLERANCE, Workspace

# The problem arrives scaled, and its loss integrals are undefined past the bounds.
COLD: Options = {
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 8,
    "mu_init": 1e-2,
    "min_refinement_steps": 0,  # Ipopt still refines a step whose residual asks for it
    "mumps_mem_percent": 100,  # and enlarges this if it must
    "max_iter": 200,
}
_LAST_BARRIER = 1e-10
_SHARP = 1e-3  # σ over a site's step, under which its cost has a corner for Newton's method
_BLURS = (1e-2, 7e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_WIDE_BLURS = (0.3, 0.1, 0.03)  # to begin with, from a start far away
_LOOSE: dict[str, Any] = {"tol": 1e-8, "acceptable_tol": 1e-4, "acceptable_iter": 5, "max_iter": 100}
_MOST_BOXES = 40


def warm_options(barrier: float) -> dict[str, Any]:
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    warm = {"warm_start_init_point": "yes", "mu_init": barrier, "max_iter": 60}
    return {**COLD, **warm, **{f"warm_start_{push}": barrier if barrier > _LAST_BARRIER else barrier / 100 for push in pushes}}


@dataclass
class Effort:
    """What all the runs of Ipopt for one solve took."""

    iterations: int = 0
    ipopt_seconds: float = 0.0
    callback_seconds: float = 0.0

    def count(self, run: Run) -> Run:
        self.iterations += run.iterations
        self.ipopt_seconds += run.seconds - run.callback_seconds
        self.callback_seconds += run.callback_seconds
        return run


def converged(run: Run) -> bool:
    return run.status in (SOLVED, ACCEPTABLE)


class Descent:
    """Runs of Ipopt on one model, with the user's options laid over ours."""

    def __init__(self, space: Workspace, scale: Scale, options: Options | None = None) -> None:
        self.space, self.scale, self.options, self.effort = space, scale, options or {}, Effort()

    def run(self, x: np.ndarray, options: Options, duals: Duals | None = None) -> Run:
        return self.effort.count(run_or_check(self.space.nlp, x, {**options, **self.options}, self.scale, duals))

    def estimate_duals(self, x: np.ndarray) -> Duals:
        """Multipliers that best balance the slope at x. For the delay's equation this is the paper's π̂₀D₀."""
        nlp, size = self.space.nlp, self.scale.x[self.space.nlp.free]
        jacobian = nlp.sparse_jacobian(x)
        jacobian.data *= size[jacobian.indices] / np.repeat(self.scale.rows, np.diff(jacobian.indptr))
        slope, rows = jacobian[[0]].toarray()[0], np.zeros(len(nlp.lower))
        at_lower, at_upper = (np.abs(x - bound)[nlp.free] < 1e-7 * size for bound in (nlp.x_lower, nlp.x_upper))
        if len(equations := np.flatnonzero(nlp.lower == nlp.upper)):
            inner = jacobian[equations + 1][:, ~(at_lower | at_upper)]
            normal = inner @ inner.T + 1e-12 * sparse.eye_array(len(equations))
            rows[equations] = spsolve(normal.tocsc(), -(inner @ slope[~(at_lower | at_upper)]))
        left = (slope + jacobian[1:].T @ rows) * self.scale.rows[0] / size
        rows *= self.scale.rows[0] / self.scale.rows[1:]
        return Duals(rows, np.maximum(left, 0.0) * at_lower, np.maximum(-left, 0.0) * at_upper)

    def _centred(self, x: np.ndarray) -> tuple[np.ndarray, Duals]:
        """A nearly optimal x and its multipliers, moved onto the central path at the last barrier.

        Each lower bound's slack s and multiplier z get s·z = μ, with z following s along the Hessian's diagonal.
        Otherwise the few sites that barely touch their bound cost an iteration for every halving of the error.
        """
        nlp, duals, free = self.space.nlp, self.estimate_duals(x), self.space.nlp.free
        diagonal, curve = nlp.hessian_rows == nlp.hessian_columns, np.zeros(len(free))
        multipliers = np.concatenate([[1.0], duals.rows])
        curve[nlp.hessian_rows[diagonal]] = nlp.hessian(x, multipliers)[diagonal]
        slope, slack = nlp.sparse_jacobian(x).T @ multipliers, (x - nlp.x_lower)[free]
        close = (slack < 1e-2 * self.scale.x[free]) & (curve > 0) & np.isinf(nlp.x_upper[free])
        barrier, at_bound = _LAST_BARRIER * self.scale.rows[0], (slope - curve * np.where(close, slack, 0.0))[close]
        root = np.sqrt(at_bound**2 + 4 * curve[close] * barrier)
        slack[close] = np.where(at_bound > 0, 2 * barrier / (root + np.abs(at_bound)), (root - at_bound) / (2 * curve[close]))
        x = x.copy()
        x[free[close]] = nlp.x_lower[free[close]] + slack[close]
        return x, replace(duals, lower=np.where(close | (duals.lower == 0), barrier / np.maximum(slack, 1e-7 * self.scale.x[free] * ~close), duals.lower))

    def _warm_point(self, x: np.ndarray) -> tuple[np.ndarray, Duals] | None:
        """A point and multipliers on the central path, from a heuristic's policy."""
        if np.all(self.space.violations(x, self.scale) <= TOLERANCE):
            return self._centred(x)
        with np.errstate(all="ignore"):
            return constrained_start(self.space, x, self.scale, self.estimate_duals(x).rows, _LAST_BARRIER)

    def _smooth(self, x: np.ndarray, near: bool, duals: Duals | None, tolerance: Options) -> Run:
        """A warm run if x is near the optimum, and an ordinary one if it is not or if that fails."""
        if near and (warm := (x, duals) if duals else self._warm_point(x)):
            run = self.run(warm[0], warm_options(1e-4 if duals else _LAST_BARRIER) | dict(tolerance), warm[1])
            if converged(run):
                return run
        run = self.run(x, {**COLD, **tolerance})
        if converged(run) or run.status == INFEASIBLE:
            return run
        stepped = self._in_short_steps(x, tolerance) if self.space.feasible(x, self.scale) else None
        return stepped or self.run(x, {**COLD, **tolerance, "mu_strategy": "adaptive"})

    def _in_short_steps(self, x: np.ndarray, tolerance: Options, widest: float = 0.5) -> Run | None:
        """Solve within a box round the policy, and move the box, where Ipopt's own steps go too far to recover."""
        space, nlp, reach = self.space, self.space.nlp, widest
        columns = np.intersect1d(np.concatenate([space.columns[name] for name in space.decisions]), nlp.free)
        lower, upper = nlp.x_lower[columns], nlp.x_upper[columns]

        def merit(point: np.ndarray) -> tuple[float, float]:
            return max(space.violations(point, self.scale).max(initial=0.0), TOLERANCE), nlp.values(point)[0]

        for _ in range(_MOST_BOXES):
            radius = reach * np.maximum(space.steps(x), np.abs(x) / 4)[columns]
            with space.bounded(columns, np.maximum(lower, x[columns] - radius), np.minimum(upper, x[columns] + radius)):
                run = self.run(x, {**COLD, **tolerance, "mu_init": 1e-4, "max_iter": 30})
            if converged(run) and np.all(np.abs(run.x - x)[columns] < 0.99 * radius):
                return run
            moved = nlp.with_sums(space.settled(run.x))
            x, reach = (moved, min(2 * reach, widest) if converged(run) else reach) if merit(moved) < merit(x) else (x, reach / 4)
            if reach < widest / 500:
                break
        return None

    def descend(self, x: np.ndarray, near: bool, duals: Duals | None = None) -> Run:
        """`near` says that x solves a problem much like this one."""
        space = self.space
        spreads = {part: space.tabulate([(part, "sigma"), (part, "step"), (part, "mu")], x) for part in space.parts}
        if not any(np.any((sigma < _SHARP * step) & (mu > 0)) for sigma, step, mu in spreads.values()):
            run = self._smooth(x, near, duals, {})
            if converged(run) or run.status == INFEASIBLE:
                return run
        if near and converged(run := self._round_corners(x, spreads, _BLURS)):
            return run
        return self._round_corners(x, spreads, (*_WIDE_BLURS, *_BLURS))

    def _round_corners(self, x: np.ndarray, spreads: dict[str, list[np.ndarray]], blurs: tuple[float, ...]) -> Run:
        """Solve with every σ raised to a floor, and lower the floor until it no longer matters."""
        runs: list[Run] = []
        try:
            for stage, blur in enumerate(blurs):
                # The delay moves μ, so a wide floor must also be wide beside μ.
                extra = {
                    part: np.maximum(blur * (step + blur * mu) - sigma, 0.0)
                    for part, (sigma, step, mu) in spreads.items()
                }
                self._set_blur(extra)
                run = self._follow(runs, blurs[: stage + 1]) if runs else self._smooth(self.space.settled(x), False, None, _LOOSE)
                if converged(run):
                    runs.append(run)
                elif runs:
                    # A floor of 1e-6 of the step changes the cost by about that share.
                    return runs[-1] if blur < 1e-6 else run
                elif run.status == INFEASIBLE:  # perhaps only because of the floor, so go on to a lower one
                    x = run.x
                if not any(values.any() for values in extra.values()):
                    break
            return run
        finally:
            self._set_blur(dict.fromkeys(spreads, np.zeros(1)))

    def _follow(self, runs: list[Run], blurs: tuple[float, ...]) -> Run:
        """The optimum at the last floor, from those at the earlier ones. Near a corner it moves in step with the floor."""
        x, nlp = runs[-1].x, self.space.nlp
        if len(runs) > 1:
            ahead = (blurs[-1] - blurs[-2]) / (blurs[-2] - blurs[-3])
            x = np.clip(x + ahead * (x - runs[-2].x), nlp.x_lower, nlp.x_upper)
        run = self.run(x, warm_options(1e-9) | _LOOSE | {"max_iter": 50}, runs[-1].duals)
        if run.status == STEP_TOO_SMALL:  # the corner is now so sharp that rounding in x shows in the slope
            return replace(run, status=ACCEPTABLE)
        # Past a corner the cost is linear and nothing limits a Newton step, which may even land at a worse optimum.
        if not converged(run) or run.objective > runs[-1].objective + 1e-3 * abs(runs[-1].objective):
            run = self._in_short_steps(x, _LOOSE, min(10 * blurs[-2], 0.5)) or run
        return run if converged(run) else self._smooth(runs[-1].x, True, runs[-1].duals, _LOOSE)

    def _set_blur(self, extra: dict[str, np.ndarray]) -> None:
        for part, values in extra.items():
            self.space.parts[part].blur.assign(values)
        self.space.refresh()

    def polished(self, run: Run) -> Run:
        """The run with its states exactly as its policy implies, and the cost that goes with them."""
        nlp = self.space.nlp
        x = nlp.with_sums(self.space.settled(run.x))
        # A user may have changed or switched off the model's own equations.
        x = x if self.space.feasible(x, self.scale) else run.x
        return replace(run, x=x, objective=float(nlp.values(x)[0]))
