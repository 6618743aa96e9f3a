"""Solve what fits in one Pyomo model, jointly or by the heuristic."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from pyomo.common.gc_manager import PauseGC

from lotwise.evaluation.prediction import point_of, priced, read_result, workspace_for
from lotwise.formulations.contracts import Attempt, Method, Status
from lotwise.formulations.errors import ConvergenceError, InfeasibleError
from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.formulations.modelling.edits import counts_exactly
from lotwise.formulations.pyomo_types import Block
from lotwise.results.result import Result
from lotwise.solvers.bridge.ipopt import Duals, Options, Run
from lotwise.solvers.bridge.suffixes import load_solution
from lotwise.solvers.continuous.descent import Descent
from lotwise.solvers.decomposition.basins import in_other_basins
from lotwise.solvers.decomposition.coordinator import PROVEN_GAP, PriceCoordinator
from lotwise.solvers.heuristics import COARSE, CONVERGED, LOOSE, ROUGH
from lotwise.solvers.joint import Solution, solve_jointly, without_a_solution
from lotwise.solvers.models import MODELS, Formulation
from lotwise.solvers.rules.stopping import can_stop, lowest_safe_points
from lotwise.solvers.starts.newton_start import FEWEST_SITES
from lotwise.solvers.starts.repair import repaired
from lotwise.solvers.starts.safety_stock import USUAL_HUB_FILL_RATE
from lotwise.solvers.vectors.constraint_table import constraint_table
from lotwise.solvers.vectors.workspace import Workspace

SECOND_START_UP_TO = 300  # sites in one network or tied problem; beyond, it would take most of the time
_SECOND_OWN_START_UP_TO = 8  # sites to a hub; with more, whether it holds stock is no longer a close choice
# Of the lowest safe point, in one solve after another. A hub that comes near stopping is slow, which the model misses.
_SAFE_SHARES = (0.5, 0.25, 0.0, 0.0)


@dataclass(frozen=True)
class Settings:
    method: str = Method.JOINT
    formulation: str = "paper"
    integer: bool = False
    starts: int | None = None
    options: Options | None = None
    deadline: float = np.inf  # on the clock of `time.time`
    by_prices: bool = False  # even where one joint solve would do
    prove: bool = True  # whether a solve by prices goes on to bound its gap
    simulate: bool = True  # whether the simulator checks networks that the model is unsure of


@dataclass
class Start:
    """Where an earlier solve ended, for the next point of a sweep to begin from."""

    policy: Policy | None = None
    duals: Duals | None = None
    catalogue: PriceCoordinator | None = None


@contextmanager
def _timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    started = perf_counter()
    yield
    timings[stage] = timings.get(stage, 0.0) + perf_counter() - started


def heuristic_result(problem: Problem, settings: Settings, model: Block = None) -> Result:
    """The paper's policy, or with the method "repaired" that policy raised to the service targets where it can be."""
    started = perf_counter()
    attempt = MODELS[problem.model].heuristic(problem, CONVERGED)
    seconds = perf_counter() - started
    if causes := list(attempt.breakdowns.values()):
        raise ConvergenceError(f"The heuristic breaks down: {causes[0]}.")
    space = Workspace(model) if model else workspace_for(problem, settings.formulation)
    policy = attempt.policy
    if settings.method == Method.REPAIRED:
        x, scale = point_of(space, policy, model is not None)
        if scale is not None and space.feasible(raised := repaired(space, x, scale), scale):
            policy = space.policy(raised)
    result = priced(space, policy, settings.method, Status.CONVERGED, model is not None)
    result.status = (Status.CONVERGED if result.feasible else Status.VIOLATES_CONSTRAINTS).value
    result.iterations, result.trace, result.seconds = attempt.iterations, attempt.trace, seconds
    return result


def first_point(space: Workspace, x: np.ndarray, near: bool = False) -> tuple[np.ndarray, Attempt | None]:
    """x with the formulation's own start, or the heuristic's policy. Fixed decisions stay as they are."""
    problem = space.model.problem
    entry = MODELS[problem.model]
    if own_start := entry.formulation(space.model.formulation).own_start:
        return own_start(space, x, USUAL_HUB_FILL_RATE), None
    # The heuristic stops early if it breaks a constraint anyway.
    if near and space.model.expansions:
        attempt = entry.heuristic(problem, COARSE)
        if not space.feasible(x := space.placed(attempt.policy, x, keep_fixed=True), space.scale(x)):
            return x, attempt
    attempt = entry.heuristic(problem, LOOSE if near and len(problem.sites) < FEWEST_SITES else ROUGH)
    return space.placed(attempt.policy, x, keep_fixed=True), attempt


def _default_starts(problem: Problem, formulation: Formulation, independent: bool, attempt: Attempt | None) -> int:
    if formulation.own_start:
        few_sites_under_hubs = len(problem.sites) <= _SECOND_OWN_START_UP_TO * len(problem.hubs)
        return 2 if few_sites_under_hubs else 1
    size = np.bincount(problem.item_of_site).max() if independent else len(problem.sites)
    return 2 if size <= SECOND_START_UP_TO or (attempt is not None and attempt.breakdowns) else 1


def _only_the_problems_terms(space: Workspace) -> bool:
    """The look into other basins knows nothing of a user's own objective, constraints or fixed decisions."""
    objective = space.nlp.reading.objective
    rows = sum(len(each.rows) for each in space.model.expansions.values())
    fixed = any(space.fixed[space.columns["sites", name]].any() for name in ("order_quantity", "reorder_point"))
    return (
        objective is not None
        and objective.expr is space.model.total_cost
        and len(space.soft_rows) == rows
        and not fixed
    )


def _other_basins(descent: Descent, run: Run) -> np.ndarray | None:
    space = descent.space
    if not space.model.problem.given("sites", "review_period").any() or not _only_the_problems_terms(space):
        return None
    return in_other_basins(space, run.x, -run.duals.rows[space.soft_rows])


def _with_whole_units(solution: Solution) -> tuple[Workspace, np.ndarray, Result]:
    from lotwise.solvers.integer.search import whole_unit_policy

    run, scale, smooth = solution.run, solution.descent.scale, solution.descent.space
    continuous_cost = float(smooth.item_costs(run.x).sum())
    duals = None if solution.unfinished else run.duals
    prices = constraint_table(smooth, run.x, scale, duals)["shadow_price"] if smooth.soft_rows.any() else None
    space, x = whole_unit_policy(solution)
    result = read_result(space, x, Method.JOINT, Status.FEASIBLE)
    result.continuous_cost = continuous_cost
    result.gap = (float(space.nlp.values(x)[0]) - run.objective) / max(abs(run.objective), 1e-9 * scale.rows[0])
    if solution.unfinished:  # there is no optimum to measure against
        result.continuous_cost = result.gap = None
    elif result.gap <= PROVEN_GAP and space.for_ipopt:
        result.status = Status.OPTIMAL.value
    if prices is not None:
        # A constraint that has a price binds, though whole units seldom meet it exactly.
        table = constraint_table(space, x, scale, None)
        result.constraints = table.assign(shadow_price=prices, binding=table["binding"] | (prices.abs() > 0))
    return space, x, result


def _despite(
    conflict: InfeasibleError, space: Workspace, x: np.ndarray, settings: Settings
) -> tuple[Solution, tuple[Workspace, np.ndarray, Result]]:
    """Slow movers, counted exactly, may meet constraints that the smooth formulas cannot."""
    if not (settings.integer and counts_exactly(space.model)):
        raise conflict
    solution = without_a_solution(space, space.settled(x), settings.options, settings.deadline)
    try:
        priced_by, x, result = _with_whole_units(solution)
    except (InfeasibleError, ConvergenceError):
        raise conflict from None
    return solution, (priced_by, x, result)


def _continuous(solution: Solution) -> tuple[Workspace, np.ndarray, Result]:
    run, space = solution.run, solution.descent.space
    result = read_result(space, run.x, Method.JOINT, Status.FEASIBLE if solution.unfinished else Status.OPTIMAL)
    if space.soft_rows.any():
        result.constraints = constraint_table(
            space, run.x, solution.descent.scale, None if solution.unfinished else run.duals
        )
    return space, run.x, result


def joint_result(problem: Problem, settings: Settings, model: Block = None, start: Start | None = None) -> Result:
    """Solve a user's `model` from its current point, or else the problem from `start` or from the heuristic.

    Where the policy could stop ordering for good, it is solved again with that hub's reorder point held higher.
    """
    floors = np.full(len(problem.hubs), -np.inf)
    for share in _SAFE_SHARES:
        result = _solved_above(floors, problem, settings, model, start)
        if settings.formulation != "refined" or not len(floors):
            return result
        policy, hubs = result._policy(), slice(len(problem.sites), None)
        if not (stopping := can_stop(problem, policy)[hubs]).any():
            return result
        floors = np.where(
            stopping, np.maximum(floors, share * lowest_safe_points(problem, policy, False)[hubs]), floors
        )
    return result  # only what the user has fixed can be left, and a warning names it


def _solved_above(
    floors: np.ndarray, problem: Problem, settings: Settings, model: Block, start: Start | None
) -> Result:
    timings: dict[str, float] = {}
    formulation = MODELS[problem.model].formulation(settings.formulation)
    attempt = None
    start = start or Start()
    near = start.policy is not None or formulation.near_heuristic
    independent = model is None and not problem.tied
    with PauseGC():
        with _timed(timings, "build"):
            space = Workspace(model) if model else workspace_for(problem, settings.formulation)
        with _timed(timings, "compile"):
            x = space.nlp.start()
        if np.isfinite(floors).any():
            points = space.columns["hubs", "reorder_point"]
            lowest = np.maximum(space.nlp.x_lower[points], np.minimum(floors, space.nlp.x_upper[points]))
            space.nlp.x_lower[points] = np.where(space.fixed[points], space.nlp.x_lower[points], lowest)
        if start.policy is not None:
            x = space.placed(start.policy, x)
        elif model is None or model.start_is_stale:
            with _timed(timings, "heuristic"):
                x, attempt = first_point(space, x, near)
        try:
            with _timed(timings, "solve"):
                solution = solve_jointly(
                    space,
                    settings.starts or _default_starts(problem, formulation, independent, attempt),
                    start=x,
                    near=near,
                    duals=start.duals,
                    options=settings.options,
                    independent=independent,
                    deadline=settings.deadline,
                    own_start=formulation.own_start,
                    look_elsewhere=_other_basins if formulation.own_start else None,
                )
        except InfeasibleError as conflict:
            solution, (priced_by, x, result) = _despite(conflict, space, x, settings)
        else:
            with _timed(timings, "result"):
                priced_by, x, result = (_with_whole_units if settings.integer else _continuous)(solution)
        run, effort = solution.run, solution.descent.effort
        start.policy = space.policy(run.x)
        start.duals = None if solution.unfinished else run.duals

    nlp = priced_by.nlp
    if nlp.reading.objective is None or nlp.reading.objective.expr is not space.model.total_cost:
        result.objective = nlp.sign * float(nlp.values(x)[0])
    if model is not None:
        load_solution(model, space.nlp, run)
        priced_by.variables.store(x, nlp.free)
        model.start_is_stale = False
    result.iterations, result._elsewhere = solution.first_iterations, solution.elsewhere
    result._unfinished = (solution.unfinished,) if solution.unfinished else ()
    result._timings = timings | {"ipopt": effort.ipopt_seconds, "callbacks": effort.callback_seconds}
    return result


def solve_network(problem: Problem, settings: Settings, model: Block = None) -> Result:
    return (joint_result if settings.method == Method.JOINT else heuristic_result)(problem, settings, model)
