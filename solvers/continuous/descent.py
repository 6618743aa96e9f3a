"""Runs of Ipopt on a smooth model from one starting point: warm where the start allows it, with fallbacks."""

from dataclasses import dataclass, replace
from time import time

import numpy as np

from lotwise.solvers.bridge.ipopt import ACCEPTABLE, INFEASIBLE, SOLVED, Duals, Options, Run, Scale
from lotwise.solvers.bridge.verdict import checked_run
from lotwise.solvers.starts.repair import QUICK_HALVINGS, repaired
from lotwise.solvers.starts.warm_start import LAST_BARRIER, warm_point
from lotwise.solvers.vectors.workspace import TOLERANCE, Workspace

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
NEARLY_WARM: Options = {"mu_init": 1e-5, "bound_push": 1e-4, "bound_mult_init_method": "mu-based"}
_MOST_BOXES = 40
_ROUNDING_PER_VARIABLE = 3e-13
_SAME_POINT = 0.03  # of each variable's typical size


def warm_options(barrier: float) -> dict[str, str | int | float]:
    names = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    pushes = dict.fromkeys(names, barrier)
    if barrier <= LAST_BARRIER:
        # Ipopt multiplies a slack's push by its bound, which is large for a total over many sites.
        pushes = dict.fromkeys(names, barrier / 100) | {"slack_bound_push": barrier / 1e4}
    warm: Options = {"warm_start_init_point": "yes", "mu_init": barrier, "max_iter": 60}
    return {**COLD, **warm, **{f"warm_start_{name}": push for name, push in pushes.items()}}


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


class OutOfTimeError(Exception):
    """The time limit has passed. Whoever holds the best policy so far catches this."""


class AbandonedError(Exception):
    """An attempt has used the iterations that it was allowed, or has come to an optimum that is known."""


class Descent:
    """Runs of Ipopt on one model, with the user's options laid over ours."""

    def __init__(
        self, space: Workspace, scale: Scale, options: Options | None = None, deadline: float = np.inf
    ) -> None:
        self.space = space
        self.scale = scale
        self.options = options or {}
        self.effort = Effort()
        self.deadline = deadline  # on the clock of `time.time`, which other processes share
        self.last: Run | None = None
        self.stepped_to: list[np.ndarray] = []  # where each search other than Ipopt's own last stood
        self.iterations_left = np.inf
        self.known: list[np.ndarray] = []  # optima that a further start need not find again
        self.own_start = False  # whether a start that is not near is the formulation's own, which is not far either
        self.first_barrier: Options = {}  # a lower one, for a start that is near but has no multipliers

    def _is_known(self, x: np.ndarray) -> bool:
        return any(np.all(np.abs(x - known) < _SAME_POINT * self.scale.x) for known in self.known)

    def stops_at(self, x: np.ndarray) -> bool:
        return time() >= self.deadline or self._is_known(x)

    def check_time(self) -> None:
        if time() >= self.deadline:
            raise OutOfTimeError

    def run(self, x: np.ndarray, options: Options, duals: Duals | None = None) -> Run:
        self.check_time()
        options = {**options, "max_iter": int(min(float(options["max_iter"]), self.iterations_left)), **self.options}
        run = self.last = self.effort.count(checked_run(self.space.nlp, x, options, self.scale, duals, self.stops_at))
        self.iterations_left -= run.iterations
        if not converged(run):
            self.check_time()
            if self.iterations_left <= 0 or self._is_known(run.x):
                raise AbandonedError
        return run

    def smooth(self, x: np.ndarray, near: bool, duals: Duals | None, tolerance: Options) -> Run:
        """A warm run if x is near the optimum, and an ordinary one if it is not or if that fails."""
        duals, warm = duals if near else None, None
        if near or self.own_start:
            warm = (x, duals) if duals else warm_point(self.space, x, self.scale, near, self.check_time)
        if warm and warm[1]:
            # A hub's slopes are sums over all its sites, and carry the rounding of each.
            reachable = {"tol": max(float(COLD["tol"]), _ROUNDING_PER_VARIABLE * len(x))}
            run = self.run(
                warm[0], {**warm_options(1e-4 if duals else LAST_BARRIER), **reachable, **tolerance}, warm[1]
            )
            if converged(run):
                return run
        if warm and self.own_start and not near:
            x = self._better_of(x, warm[0])
        # An own start meets the model's equations, and a step that strays far from them seldom finds its way back.
        close = {"theta_max_fact": max(2.0, len(self.space.nlp.lower) / 100)} if self.own_start else {}
        run = self.run(x, {**COLD, **close, **self.first_barrier, **tolerance})
        if converged(run):
            return run
        # From a feasible start, "infeasible" only says that Ipopt stepped to where a fill rate is flat.
        if not (feasible := self.space.feasible(x, self.scale)) and run.status == INFEASIBLE:
            return run
        stepped = self.in_short_steps(x, tolerance) if feasible else None
        return stepped or self.run(x, {**COLD, **tolerance, "mu_strategy": "adaptive"})

    def _better_of(self, start: np.ndarray, reached: np.ndarray) -> np.ndarray:
        """Steps that do not settle have often come most of the way."""
        space = self.space
        reached = space.settled(reached)
        if not space.feasible(reached, self.scale):
            reached = repaired(space, reached, self.scale, QUICK_HALVINGS)
        if not space.feasible(reached, self.scale) or space.nlp.values(reached)[0] >= space.nlp.values(start)[0]:
            return start
        self.stepped_to.append(reached)
        return reached

    def in_short_steps(self, x: np.ndarray, tolerance: Options, widest: float = 0.5) -> Run | None:
        """Solve within a box round the policy, and move the box, where Ipopt's own steps go too far to recover."""
        space, nlp, reach = self.space, self.space.nlp, widest
        columns = np.intersect1d(np.concatenate([space.columns[name] for name in space.decisions]), nlp.free)
        lower, upper = nlp.x_lower[columns], nlp.x_upper[columns]

        def merit(point: np.ndarray) -> tuple[float, float]:
            return max(space.violations(point, self.scale).max(initial=0.0), TOLERANCE), nlp.values(point)[0]

        self.stepped_to.append(x)
        for _ in range(_MOST_BOXES):
            radius = reach * np.maximum(space.steps(x), np.abs(x) / 4)[columns]
            with space.bounded(columns, np.maximum(lower, x[columns] - radius), np.minimum(upper, x[columns] + radius)):
                run = self.run(x, {**COLD, **tolerance, "mu_init": 1e-4, "max_iter": 30})
            if converged(run) and np.all(np.abs(run.x - x)[columns] < 0.99 * radius):
                return run
            moved = space.settled(run.x)
            if merit(moved) < merit(x):
                x, reach = moved, min(2 * reach, widest) if converged(run) else reach
                self.stepped_to[-1] = x
            else:
                reach /= 4
            if reach < widest / 500:
                break
        return None

    def polished(self, run: Run) -> Run:
        """The run with its states exactly as its policy implies, and the cost that goes with them."""
        nlp = self.space.nlp
        x = self.space.settled(run.x)
        # A user may have changed or switched off the model's own equations.
        x = x if self.space.feasible(x, self.scale) else run.x
        return replace(run, x=x, objective=float(nlp.values(x)[0]))
