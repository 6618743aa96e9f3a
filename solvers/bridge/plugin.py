"""`SolverFactory("lotwise.ipopt")`: the bridge behind Pyomo's usual solver interface."""

import sys
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.tee import capture_output
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import Solution, SolutionStatus

from lotwise.solvers.bridge.ipopt import INFEASIBLE, SOLVED, Duals, Options, Run, Scale, run_ipopt
from lotwise.solvers.bridge.nlp import Nlp

# By Ipopt's return code. Any other is an error.
_ENDINGS = {
    0: (SolverStatus.ok, TerminationCondition.optimal),
    1: (SolverStatus.ok, TerminationCondition.feasible),  # only Ipopt's looser "acceptable" tolerances are met
    2: (SolverStatus.warning, TerminationCondition.infeasible),
    3: (SolverStatus.warning, TerminationCondition.minStepLength),
    4: (SolverStatus.warning, TerminationCondition.unbounded),
    5: (SolverStatus.aborted, TerminationCondition.userInterrupt),
    6: (SolverStatus.ok, TerminationCondition.feasible),
    -1: (SolverStatus.warning, TerminationCondition.maxIterations),
    -4: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    -5: (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    -10: (SolverStatus.error, TerminationCondition.invalidProblem),
    -11: (SolverStatus.error, TerminationCondition.invalidProblem),
}


def _suffix(model: Any, name: str) -> Any:
    suffix = model.component(name)
    return suffix if isinstance(suffix, pyo.Suffix) and suffix.active else None


def _free_members(nlp: Nlp) -> list[Any]:
    return [nlp.variables.members[column] for column in nlp.free.tolist()]


def _lookup(model: Any, name: str, members: list[Any], default: float) -> np.ndarray:
    suffix = _suffix(model, name)
    if suffix is None:
        return np.full(len(members), default)
    return np.array([suffix.get(member, default) if member is not None else default for member in members], float)


def _padded(nlp: Nlp, members: list[Any]) -> list[Any]:
    return members + [None] * len(nlp.reading.lifted)


def _scale_from(model: Any, nlp: Nlp) -> Scale | None:
    if _suffix(model, "scaling_factor") is None:
        return None
    rows = _padded(nlp, [nlp.reading.objective, *nlp.constraints])
    variables = _lookup(model, "scaling_factor", nlp.variables.members, 1.0)
    return Scale(1 / np.abs(variables), 1 / np.abs(_lookup(model, "scaling_factor", rows, 1.0)))


def _duals_from(model: Any, nlp: Nlp) -> Duals:
    free = _free_members(nlp)
    return Duals(
        -nlp.sign * _lookup(model, "dual", _padded(nlp, nlp.constraints), 0.0),
        nlp.sign * _lookup(model, "ipopt_zL_in", free, 0.0),
        -nlp.sign * _lookup(model, "ipopt_zU_in", free, 0.0),
    )


def _reported_duals(nlp: Nlp, run: Run) -> dict[str, tuple[list[Any], np.ndarray]]:
    """Pyomo's convention: each is the rise of the objective per unit rise of the bound."""
    free = _free_members(nlp)
    return {
        "dual": (nlp.constraints, -nlp.sign * run.duals.rows),
        "ipopt_zL_out": (free, nlp.sign * run.duals.lower),
        "ipopt_zU_out": (free, -nlp.sign * run.duals.upper),
    }


def load_solution(model: Any, nlp: Nlp, run: Run) -> None:
    """Write the point to the model's variables, and the multipliers to the suffixes that it has."""
    nlp.variables.store(run.x, nlp.free)
    wanted = [name for name in ("dual", "ipopt_zL_out", "ipopt_zU_out") if _suffix(model, name) is not None]
    for name in wanted:
        members, values = _reported_duals(nlp, run)[name]
        if model.component(name).import_enabled():
            model.component(name).clear_all_values()
            model.component(name).update(zip(members, values.tolist(), strict=False))


def _deferred_solution(nlp: Nlp, run: Run, results: Any) -> None:
    """Put the solution in the results, for `model.solutions.load_from(results)`."""
    solution, names = Solution(), pyo.SymbolMap()
    solution.status = SolutionStatus.optimal if run.status == SOLVED else SolutionStatus.other
    entries: dict[int, dict[str, float]] = {}
    for member, value in zip(_free_members(nlp), run.x[nlp.free].tolist(), strict=True):
        if member.parent_block() is not None:
            solution.variable[names.getSymbol(member, lambda v: v.name)] = entries[id(member)] = {"Value": value}
    for member in nlp.constraints:
        solution.constraint[names.getSymbol(member, lambda c: c.name)] = entries[id(member)] = {}
    for name, (members, values) in _reported_duals(nlp, run).items():
        for member, value in zip(members, values.tolist(), strict=False):
            entries.get(id(member), {})["Dual" if name == "dual" else name] = value
    results.solution.insert(solution)
    results._smap = names


def run_or_check(nlp: Nlp, start: np.ndarray, options: Options, scale: Scale | None, duals: Duals | None) -> Run:
    """Run Ipopt, unless there is nothing for it to move or the bounds contradict each other."""
    crossed = bool((nlp.x_lower > nlp.x_upper).any() or (nlp.lower > nlp.upper).any())
    if len(nlp.free) and not crossed:
        return run_ipopt(nlp, start, options, scale, duals)
    values = nlp.values(start)
    slack = 1e-8 * np.maximum(np.abs(values[1:]), 1.0)
    feasible = not crossed and bool(np.all((values[1:] >= nlp.lower - slack) & (values[1:] <= nlp.upper + slack)))
    message = "A lower bound exceeds its upper bound." if crossed else "Every variable is fixed."
    nothing = Duals(np.zeros(len(nlp.lower)), np.zeros(len(nlp.free)), np.zeros(len(nlp.free)))
    return Run(SOLVED if feasible else INFEASIBLE, message, start, values[0], nothing, 0, 0.0, 0.0)


class IpoptSolver:
    """Solves any smooth Pyomo NLP, Python `ExternalFunction`s included."""

    name = "lotwise.ipopt"

    def __init__(self, options: Options | None = None) -> None:
        self.options = Bunch(**(options or {}))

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
        model: Any,
        *,
        tee: bool = False,
        options: Options | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
    ) -> Any:
        """Solve the model or block. The last two arguments are accepted and unused: no file is written.

        The model's variables change only if Ipopt ends at a solution.
        """
        nlp = Nlp(model)
        settings: dict[str, Any] = {"print_level": 5} if tee else {}
        if nlp.reading.program.functions:
            settings["bound_relax_factor"] = 0.0  # an external function may be undefined past a bound
        if timelimit is not None:
            settings["max_wall_time"] = float(timelimit)
        settings |= {**self.options, **(options or {})}
        scale = _scale_from(model, nlp) if settings.get("nlp_scaling_method") == "user-scaling" else None
        if settings.get("nlp_scaling_method") == "user-scaling":
            settings["nlp_scaling_method"] = "none"
        duals = _duals_from(model, nlp) if settings.get("warm_start_init_point") == "yes" else None
        # Ipopt prints from C; passing that through sys.stdout lets notebooks show it too.
        with capture_output(sys.stdout, capture_fd=True) if tee else nullcontext():
            run = run_or_check(nlp, nlp.start(), settings, scale, duals)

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
            _deferred_solution(nlp, run, results)
        elif solver.status == SolverStatus.ok:
            load_solution(model, nlp, run)
        return results
