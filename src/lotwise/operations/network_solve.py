"""Solve or price what fits in one Pyomo model, and read the result from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from lotwise.formulations.errors import ConvergenceError
from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.reports.result import Result
from lotwise.solvers.bridge.ipopt import Duals, Options, Scale
from lotwise.solvers.bridge.suffixes import load_solution
from lotwise.solvers.continuous.joint import solve_jointly
from lotwise.solvers.heuristics import COARSE, CONVERGED, ROUGH, Attempt
from lotwise.solvers.models import MODELS
from lotwise.solvers.starts.repair import repaired
from lotwise.solvers.vectors.constraint_table import constraint_table
from lotwise.solvers.vectors.workspace import Workspace

SECOND_START_UP_TO = 300  # sites in one network or tied problem; beyond, it would take most of the time
_COARSE_START_ABOVE = 300  # sites in the model; with fewer, the heuristic's last rounds cost little
PROVEN_GAP = 1e-3


@dataclass(frozen=True)
class Settings:
    method: str = "joint"
    formulation: str = "paper"
    integer: bool = False
    starts: int | None = None
    options: Options | None = None


@dataclass
class Start:
    """Where an earlier solve ended, for the next point of a sweep to begin from."""

    policy: Policy | None = None
    duals: Duals | None = None


@contextmanager
def _timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    started = perf_counter()
    yield
    timings[stage] = timings.get(stage, 0.0) + perf_counter() - started


def workspace_for(problem: Problem, formulation: str) -> Workspace:
    model = MODELS[problem.model].formulation(formulation).build(problem)
    model.formulation = formulation
    return Workspace(model)


def start_at(space: Workspace, policy: Policy) -> None:
    x = space.placed(policy, space.variables.values())
    space.variables.store(x, np.arange(len(x)))


def read_result(space: Workspace, x: np.ndarray, method: str, status: str) -> Result:
    """Every measure at x, without the constraints."""
    problem = space.model.problem
    names = [
        (part, name)
        for part, block in space.parts.items()
        for name in (*block.roles.measures, *(f"cost_of_{kind}" for kind in block.roles.cost_kinds))
    ]
    values = dict(zip(names, space.tabulate(names, x), strict=True))
    tables = {"hubs": pd.DataFrame()}
    kinds: dict[str, float] = {}
    for part, block in space.parts.items():
        given = problem.table(part)
        order = problem.schema.site_measures if part == "sites" else problem.schema.hub_measures
        identity = {column: given[column].to_numpy() for column in ("item", "name") if column in given}
        tables[part] = pd.DataFrame(identity | {name: values[part, name] for name in order})
        for kind in block.roles.cost_kinds:
            kinds[kind] = kinds.get(kind, 0.0) + float(values[part, f"cost_of_{kind}"].sum())
    if add_columns := MODELS[problem.model].add_columns:
        add_columns(problem, tables["sites"], tables["hubs"])
    total = float(sum(column.sum() for (_, name), column in values.items() if name == "cost"))
    if not np.isfinite(total):
        raise ConvergenceError("The cost of this policy is not a finite number.")
    result = Result(
        model=problem.model,
        formulation=space.model.formulation,
        method=method,
        status=status,
        total_cost=total,
        cost_by_kind=kinds,
        sites=tables["sites"],
        _inputs=problem.files,
    )
    setattr(result, f"{problem.schema.hub_name}s", tables["hubs"])
    return result


def _has_constraints(space: Workspace, extended: bool) -> bool:
    # Reading the NLP is skipped where it can only hold the model's own equations.
    return bool((extended or space.model.expansions) and space.soft_rows.any())


def _point(space: Workspace, policy: Policy, extended: bool) -> tuple[np.ndarray, Scale | None]:
    if not _has_constraints(space, extended):
        return space.placed(policy, space.variables.values()), None
    x = space.placed(policy, space.nlp.start())
    return x, space.scale(x)


def priced(space: Workspace, policy: Policy, method: str, status: str, extended: bool = False) -> Result:
    """A given policy's cost, service and constraints. `extended` says that the user may have added to the model."""
    x, scale = _point(space, policy, extended)
    if not space.followers.hold(x):
        raise ConvergenceError("The model finds no steady state for this policy. `lotwise simulate` can still run it.")
    result = read_result(space, x, method, status)
    if scale is not None:
        result.constraints = constraint_table(space, x, scale, None)
    return result


def heuristic_result(problem: Problem, settings: Settings, model: Any = None) -> Result:
    """The paper's policy, or with the method "repaired" that policy raised to the service targets where it can be."""
    started = perf_counter()
    attempt = MODELS[problem.model].heuristic(problem, CONVERGED)
    seconds = perf_counter() - started
    for cause in attempt.breakdowns.values():
        raise ConvergenceError(f"The heuristic breaks down: {cause}.")
    space = Workspace(model) if model else workspace_for(problem, settings.formulation)
    policy = attempt.policy
    if settings.method == "repaired":
        x, scale = _point(space, policy, model is not None)
        if scale is not None and (raised := repaired(space, x, scale)) is not None:
            policy = space.policy(raised)
    result = priced(space, policy, settings.method, "converged", model is not None)
    result.status = "converged" if result.feasible else "violates constraints"
    result.iterations, result.trace, result.seconds = attempt.iterations, attempt.trace, seconds
    return result


def _first_attempt(space: Workspace, near: bool) -> Attempt:
    """The heuristic as a warm start. On many sites it stops early if it breaks a constraint anyway."""
    problem = space.model.problem
    heuristic = MODELS[problem.model].heuristic
    if near and problem.constraints and len(problem.sites) > _COARSE_START_ABOVE:
        attempt = heuristic(problem, COARSE)
        x, scale = _point(space, attempt.policy, extended=False)
        if scale is not None and not space.feasible(x, scale):
            return attempt
    return heuristic(problem, ROUGH)


def _default_starts(problem: Problem, independent: bool, attempt: Attempt | None) -> int:
    size = np.bincount(problem.network).max() if independent else len(problem.sites)
    return 2 if size <= SECOND_START_UP_TO or (attempt is not None and attempt.breakdowns) else 1


def joint_result(problem: Problem, settings: Settings, model: Any = None, start: Start | None = None) -> Result:
    """Solve a user's `model` from its current point, or else the problem from `start` or from the heuristic."""
    timings: dict[str, float] = {}
    entry, attempt, start = MODELS[problem.model], None, start or Start()
    near = start.policy is not None or entry.formulation(settings.formulation).near_heuristic
    with PauseGC():
        with _timed(timings, "build"):
            space = Workspace(model) if model else workspace_for(problem, settings.formulation)
        with _timed(timings, "compile"):
            nlp = space.nlp
        if model is None and start.policy is None:
            with _timed(timings, "heuristic"):
                attempt = _first_attempt(space, near)
                start.policy = attempt.policy
        independent = model is None and not problem.tied
        with _timed(timings, "solve"):
            solution = solve_jointly(
                space,
                settings.starts or _default_starts(problem, independent, attempt),
                policy=start.policy,
                near=near,
                duals=start.duals,
                options=settings.options,
                independent=independent,
            )
        run, scale, effort = solution.run, solution.descent.scale, solution.descent.effort
        start.policy, start.duals = space.policy(run.x), run.duals
        x = run.x
        if settings.integer:
            from lotwise.solvers.integer.search import whole_unit_policy

            x = whole_unit_policy(solution)
        with _timed(timings, "result"):
            result = read_result(space, x, "joint", "optimal")
            if space.soft_rows.any():
                result.constraints = constraint_table(space, x, scale, None if settings.integer else run.duals)

    objective = float(nlp.values(x)[0])
    if nlp.reading.objective is None or nlp.reading.objective.expr is not space.model.total_cost:
        result.objective = nlp.sign * objective
    if settings.integer:
        result.continuous_cost = float(space.item_costs(run.x).sum())
        result.gap = max(objective - run.objective, 0.0) / max(abs(run.objective), 1e-9 * scale.rows[0])
        result.status = "optimal" if result.gap <= PROVEN_GAP else "feasible"
        if space.soft_rows.any():
            result.constraints["shadow_price"] = constraint_table(space, run.x, scale, run.duals)["shadow_price"]
    if model is not None:
        load_solution(model, nlp, run)
        space.variables.store(x, nlp.free)
    result.iterations, result._elsewhere = solution.first_iterations, solution.elsewhere
    result._timings = timings | {"ipopt": effort.ipopt_seconds, "callbacks": effort.callback_seconds}
    return result


def solve_network(problem: Problem, settings: Settings, model: Any = None) -> Result:
    return (joint_result if settings.method == "joint" else heuristic_result)(problem, settings, model)
