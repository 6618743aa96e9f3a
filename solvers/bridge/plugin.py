"""`SolverFactory("lotwise.ipopt")`: the bridge behind Pyomo's usual solver interface."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import capture_output
from pyomo.opt import ProblemFormat, SolverResults, SolverStatus, TerminationCondition

from lotwise.formulations.modelling.edits import is_lotwise_model, take_up_edits
from lotwise.formulations.pyomo_types import Block
from lotwise.solvers.bridge.ipopt import SOLVED, STEP_TOO_SMALL, UNCONFIRMED, Options, Run, Scale
from lotwise.solvers.bridge.nlp import Nlp
from lotwise.solvers.bridge.options import given_options, over_the_file
from lotwise.solvers.bridge.suffixes import deferred_solution, duals_from, load_solution, scale_from
from lotwise.solvers.bridge.verdict import checked_run, doubt

# By Ipopt's return code. Any other is an error.
_ENDINGS = {
    0: (SolverStatus.ok, TerminationCondition.optimal),
    1: (SolverStatus.ok, TerminationCondition.feasible),  # only Ipopt's looser "acceptable" tolerances are met
    2: (SolverStatus.warning, TerminationCondition.infeasible),
    3: (SolverStatus.warning, TerminationCondition.minStepLength),
    4: (SolverStatus.warning, TerminationCondition.unbounded),
    5: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    -1: (SolverStatus.warning, TerminationCondition.maxIterations),
    -4: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    -5: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    -10: (SolverStatus.error, TerminationCondition.invalidProblem),
    -11: (SolverStatus.error, TerminationCondition.invalidProblem),
}


_ABOUT_FILES = {
    "symbolic_solver_labels", "keepfiles", "file_determinism", "skip_trivial_constraints",
    "export_nonlinear_variables", "export_defined_variables", "include_all_variable_bounds", "io_options", "solnfile",
    "output_fixed_variable_bounds", "report_timing", "select", "default_variable_value",
}  # fmt: skip
_INVALID_NUMBER, _RESTORATION_FAILED = -13, -2
_SMALL_OBJECTIVE = 1e-3  # Ipopt scales a steep objective down, but never a flat one up


def _inside_bounds(nlp: Nlp, x: np.ndarray, options: Options, scale: Scale | None) -> np.ndarray:
    """x moved off its bounds as Ipopt will move it, so that the stand-ins for long sums start in step with it."""
    prefix = "warm_start_" if options.get("warm_start_init_point") == "yes" else ""
    push, share = (float(options.get(prefix + name, 1e-3 if prefix else 1e-2)) for name in ("bound_push", "bound_frac"))
    lower, upper, unit = nlp.x_lower, nlp.x_upper, scale.x if scale else 1.0
    with np.errstate(invalid="ignore"):
        low, high = (
            np.minimum(push * np.maximum(np.abs(end), unit), share * (upper - lower)) for end in (lower, upper)
        )
        return nlp.with_sums(np.fmin(np.fmax(x, lower + low), upper - high))


def _scale_for_a_flat_objective(nlp: Nlp, x: np.ndarray) -> Scale | None:
    slopes = np.abs(nlp.jacobian(x)[nlp.jacobian_rows == 0])
    rows = np.ones(len(nlp.lower) + 1)
    if not slopes.max(initial=0.0) < _SMALL_OBJECTIVE:
        return None
    curves = np.abs(nlp.hessian(x, 1.0 * (np.arange(len(rows)) == 0)))
    rows[0] = np.concatenate([slopes, curves, np.abs(nlp.values(x)[:1])]).max()
    return Scale(np.ones(len(x)), rows) if 0 < rows[0] < _SMALL_OBJECTIVE else None


def _run(model: Block, nlp: Nlp, settings: dict[str, str | int | float]) -> Run:
    if nlp.reading.program.functions:
        settings.setdefault("bound_relax_factor", 0.0)  # an external function may be undefined past a bound
    scale = None
    if settings.get("nlp_scaling_method") == "user-scaling":
        scale, settings["nlp_scaling_method"] = scale_from(model, nlp), "none"
    start = _inside_bounds(nlp, nlp.start(), settings, scale)
    if scale is None and "obj_scaling_factor" not in settings:
        scale = _scale_for_a_flat_objective(nlp, start)
    duals = duals_from(model, nlp) if settings.get("warm_start_init_point") == "yes" else None
    run = checked_run(nlp, start, settings, scale, duals)
    # Differences of a user's function are noisy, so Ipopt may stall a hair short of its tolerance.
    if run.status == STEP_TOO_SMALL and not doubt(nlp, solved := replace(run, status=SOLVED), settings, scale):
        return solved
    if run.status not in (UNCONFIRMED, _INVALID_NUMBER, _RESTORATION_FAILED):
        return run
    # Once more, on the problem just as it was written.
    exact: dict[str, str | int | float] = {**settings, "bound_relax_factor": 0.0, "warm_start_init_point": "no"}
    if run.status == UNCONFIRMED:
        start = _inside_bounds(nlp, run.x, exact, scale)
        exact["nlp_scaling_method"] = "none"
    again = checked_run(nlp, start, exact, scale, None)
    return replace(again, iterations=run.iterations + again.iterations, seconds=run.seconds + again.seconds)


class IpoptSolver:
    """Solves any smooth Pyomo NLP, Python `ExternalFunction`s included."""

    name = "lotwise.ipopt"

    def __init__(
        self,
        options: Options | None = None,
        *,
        solver_io: str | None = None,
        executable: str | None = None,
        validate: bool = True,
    ) -> None:
        """The keywords are for scripts written for the Ipopt executable, and change nothing."""
        self.options = Bunch(**(options or {}))

    def set_options(self, options: Options | str) -> None:
        self.options.update(given_options(options))

    def problem_format(self) -> ProblemFormat:
        return ProblemFormat.nl  # what it can solve is what that format can hold

    def has_capability(self, capability: str) -> bool:
        return capability in ("linear", "quadratic_objective", "quadratic_constraint")

    def warm_start_capable(self) -> bool:
        return True  # it always starts from the variables' values

    def available(self, exception_flag: bool = False) -> bool:
        try:
            import cyipopt  # noqa: F401
        except ImportError:
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        import cyipopt

        return tuple(cyipopt.IPOPT_VERSION)

    def __enter__(self) -> "IpoptSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def solve(
        self,
        model: Block,
        *,
        tee: bool = False,
        options: Options | None = None,
        options_string: str = "",
        load_solutions: bool = True,
        timelimit: float | None = None,
        logfile: str | None = None,
        suffixes: Sequence[str] = (),
        warmstart: bool = False,
        solver_io: str | None = None,
        **about_files: object,
    ) -> SolverResults:
        """Solve the model or block, from its variables' values. They change only if it ends at a solution.

        Multipliers go to whichever suffixes the model has. No problem file is written, so the keywords of Pyomo's
        writer, such as `keepfiles` and `symbolic_solver_labels`, are accepted and unused.
        """
        if unknown := about_files.keys() - _ABOUT_FILES:
            raise TypeError(f"solve() got an unexpected keyword argument '{min(unknown)}'")
        if is_lotwise_model(model):
            take_up_edits(model)
        nlp = Nlp(model)
        settings: dict[str, str | int | float] = {"print_level": 5} if tee else {}
        if timelimit is not None:
            settings["max_wall_time"] = float(timelimit)
        if logfile is not None:
            settings |= {"output_file": str(logfile), "file_print_level": 5}
        for source in (self.options, options, options_string):
            settings |= given_options(source)
        # Ipopt prints from C; passing that through sys.stdout lets notebooks show it too.
        with capture_output(sys.stdout, capture_fd=True) if tee else nullcontext():
            run = _run(model, nlp, over_the_file(settings))

        results = SolverResults()
        results.problem.name = model.name
        results.problem.sense = pyo.minimize if nlp.sign > 0 else pyo.maximize
        results.problem.number_of_variables = len(nlp.free)
        results.problem.number_of_constraints = len(nlp.lower)
        solver = results.solver
        solver.name, solver.message, solver.return_code = self.name, run.message, run.status
        solver.iterations, solver.wallclock_time = run.iterations, run.seconds
        solver.status, solver.termination_condition = _ENDINGS.get(
            run.status, (SolverStatus.error, TerminationCondition.error)
        )
        if solver.status == SolverStatus.ok:
            setattr(results.problem, "upper_bound" if nlp.sign > 0 else "lower_bound", nlp.sign * run.objective)
        if not load_solutions:
            deferred_solution(nlp, run, results)
        elif solver.status == SolverStatus.ok:
            load_solution(model, nlp, run)
        return results
