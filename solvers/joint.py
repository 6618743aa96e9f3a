"""The joint solve: a warm start, further starts against poor local optima, and a diagnosis if all fail."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from time import time

import numpy as np

from lotwise.formulations.errors import ConvergenceError
from lotwise.solvers.bridge.ipopt import UNCONFIRMED, Duals, Options, Run
from lotwise.solvers.continuous.corners import has_corners, local_optimum
from lotwise.solvers.continuous.descent import NEARLY_WARM, AbandonedError, Descent, OutOfTimeError, converged
from lotwise.solvers.diagnosis.conflicts import by_plain_means, diagnose
from lotwise.solvers.starts.separate_sites import has_many_sites
from lotwise.solvers.vectors.workspace import Workspace

SAME_COST = 1e-6
_BEFORE_DOUBTING = 40  # iterations
_PATIENCE = 150  # iterations, the unit of what a run may take from an own start once a feasible policy is in hand
Elsewhere = Callable[[Descent, Run], np.ndarray | None]  # from an optimum, a start that may lead to a better one
OwnStart = Callable[[Workspace, np.ndarray, float], np.ndarray]  # from a point and a fill rate for the hubs


@dataclass
class Solution:
    """The best local optimum found, and the objective of a worse one, by item, where a start ended at one."""

    run: Run
    descent: Descent
    first_iterations: int
    starts: int
    elsewhere: dict[str, tuple[float, float]]
    unfinished: str = ""  # why the point is only feasible


def other_starts(
    space: Workspace, x: np.ndarray, own_start: OwnStart | None = None, seed: int = 0
) -> Iterator[np.ndarray]:
    """Starts that owe nothing to the heuristic: the other way to use the hub, the textbook policy, then random ones."""
    nlp, random = space.nlp, np.random.default_rng(seed)
    textbook = x.copy()
    for part, name in space.decisions:
        textbook[space.columns[part, name]] = space.parts[part].roles.textbook[name]

    def usable(point: np.ndarray) -> np.ndarray:
        moved = x.copy()
        moved[nlp.free] = np.clip(point, nlp.x_lower, nlp.x_upper)[nlp.free]
        return space.settled(moved)

    if own_start is not None:
        for hub_fill_rate in (0.2, 0.98) if "hubs" in space.parts else ():
            yield usable(own_start(space, x, hub_fill_rate))
    elif (hub_points := space.columns.get(("hubs", "reorder_point"))) is not None:
        # The main choice in a network is whether its hub holds stock at all.
        contrary, mean = textbook.copy(), textbook[hub_points]
        contrary[hub_points] = np.where(x[hub_points] > mean / 3, mean / 20, 1.2 * mean)
        yield usable(contrary)
    yield usable(textbook)
    while True:
        yield usable(textbook * random.lognormal(0.0, 0.7, len(x)))


def _unproven(descent: Descent, x: np.ndarray) -> Run:
    """A feasible point in the place of a run of Ipopt."""
    nlp = descent.space.nlp
    nothing = Duals(np.zeros(len(nlp.lower)), np.zeros(len(nlp.free)), np.zeros(len(nlp.free)))
    return Run(UNCONFIRMED, "", x, float(nlp.values(x)[0]), nothing, 0, 0.0, 0.0)


def without_a_solution(space: Workspace, x: np.ndarray, options: Options | None, deadline: float) -> Solution:
    """Only a place for the whole-unit search to begin."""
    descent = Descent(space, space.scale(x), options, deadline)
    return Solution(
        _unproven(descent, x),
        descent,
        0,
        1,
        {},
        "Only whole units meet the constraints, so no continuous optimum guided the search",
    )


def _best_by_plain_means(descent: Descent, starts: list[np.ndarray]) -> Run | None:
    """The cheapest of the starts and of where the search got to, each mended if it can be."""
    space = descent.space
    last = [space.settled(descent.last.x)] if descent.last and np.isfinite(descent.last.x).all() else []
    repaired_by_simulation = [
        by_plain_means(descent, x) for x in (*last, *descent.stepped_to[:3], *starts) if np.isfinite(x).all()
    ]
    runs = [
        _unproven(descent, x)
        for x in repaired_by_simulation
        if space.feasible(x, descent.scale) and space.followers.hold(x)
    ]
    return min(runs, key=lambda run: run.objective, default=None)


def _kept(descent: Descent, run: Run) -> list[Run]:
    return [run] if converged(run) and descent.space.feasible((run := descent.polished(run)).x, descent.scale) else []


def _solved_from(descent: Descent, x: np.ndarray, near: bool = False, duals: Duals | None = None) -> list[Run]:
    return _kept(descent, local_optimum(descent, x, near, duals))


def _solved_within(
    iterations: float,
    descent: Descent,
    x: np.ndarray,
    near: bool = False,
    duals: Duals | None = None,
    known: Sequence[Run] = (),
) -> list[Run]:
    """It gives up near a `known` optimum. A user's options set their own limit, so with those it is never cut off."""
    if not descent.options:
        descent.known = [run.x for run in known]
        if np.isfinite(iterations) and not has_corners(descent.space, x):  # corners take many short runs
            descent.iterations_left = iterations
    try:
        return _solved_from(descent, x, near, duals)
    except AbandonedError:
        return []
    finally:
        descent.iterations_left, descent.known = np.inf, []


def _first_run(descent: Descent, x: np.ndarray, near: bool, duals: Duals | None, patience: float) -> list[Run]:
    """From a start that breaks constraints, a conflict is looked for before any long fallback is tried."""
    doubtful = descent.space.violations(x, descent.scale)[descent.space.soft_rows].any()
    return _solved_within(_BEFORE_DOUBTING if doubtful else 3 * patience, descent, x, near, duals)


def _after_failure(
    descent: Descent, tried: list[np.ndarray], others: Iterator[np.ndarray], patience: float
) -> list[Run]:
    """Solve on from a feasible point if one can be found. Raises if the constraints are found to conflict."""
    space, feasible = descent.space, by_plain_means(descent, tried[0])
    if not space.feasible(feasible, descent.scale):
        if (nearest := diagnose(descent, [feasible, next(others), tried[0]])) is None:
            stepped = descent.in_short_steps(feasible, {}) if space.soft_rows.any() else None
            return _kept(descent, stepped) if stepped else _solved_from(descent, tried[0])
        feasible = nearest
    spent = np.isfinite(patience) and space.feasible(tried[0], descent.scale)  # the first run began there
    for x in (feasible, by_plain_means(descent, next(others)))[int(spent) :]:
        tried.append(x)
        if found := _solved_within(patience if spent else 3 * patience, descent, x):
            return found
    return []


def _best(descent: Descent, found: list[Run], independent: bool) -> tuple[Run, dict[str, tuple[float, float]]]:
    """The best of the runs. Independent items each take their own best."""
    space, problem = descent.space, descent.space.model.problem
    if len(found) == 1:
        return found[0], {}
    costs = np.array([space.item_costs(run.x) if independent else [run.objective] for run in found])
    margin = SAME_COST * np.maximum(np.abs(costs[0]), 0.0 if independent else descent.scale.rows[0])
    # The first start wins a tie, so that further starts do not stir the last digits.
    winners = np.argmax(costs <= costs.min(axis=0) + margin / 100, axis=0)
    best = found[winners[0]]
    if len(set(winners)) > 1:
        x = best.x.copy()
        for (part, _), columns in space.columns.items():
            chosen = winners[problem.item_positions(part)]
            x[columns] = np.array([run.x[columns] for run in found])[chosen, np.arange(len(columns))]
        if not converged(best := local_optimum(descent, x, near=True)):
            raise ConvergenceError(f"Ipopt stopped without a solution: {best.message}")
        best = descent.polished(best)
    names = problem.items if independent else [""]
    lowest, highest = costs.min(axis=0), costs.max(axis=0)
    sign = space.nlp.sign
    return best, {names[k]: (sign * lowest[k], sign * highest[k]) for k in np.flatnonzero(highest > lowest + margin)}


def solve_jointly(
    space: Workspace,
    starts: int = 1,
    *,
    start: np.ndarray | None = None,
    near: bool = True,
    duals: Duals | None = None,
    options: Options | None = None,
    independent: bool = False,
    deadline: float = np.inf,
    own_start: OwnStart | None = None,
    look_elsewhere: Elsewhere | None = None,
) -> Solution:
    """Solve from `start`, or else from the model's current point.

    `near` says that it comes from a heuristic or an earlier solve, and `independent` that nothing ties the items.
    """
    nlp = space.nlp
    x = nlp.start() if start is None else start.copy()
    x[nlp.free] = np.clip(x, nlp.x_lower, nlp.x_upper)[nlp.free]
    x = space.settled(x)
    if duals is not None and (len(duals.rows), len(duals.lower)) != (len(nlp.lower), len(nlp.free)):
        duals = None
    descent = Descent(space, space.scale(x), options, deadline)
    others = other_starts(space, x, own_start)
    tried = [x]
    found = []
    first_iterations = 0
    patience = _PATIENCE if own_start else np.inf
    descent.own_start = own_start is not None
    try:
        descent.first_barrier = NEARLY_WARM if own_start and has_many_sites(space) and not space.soft_rows.any() else {}
        found += _first_run(descent, x, near, duals, patience)
        first_iterations, descent.first_barrier = descent.effort.iterations, {}
        found = found or _after_failure(descent, tried, others, patience)
        while found and len(tried) < starts:
            tried.append(next(others))
            found += _solved_within(patience, descent, tried[-1], known=found)
        if found and look_elsewhere:
            best = min(found, key=lambda run: run.objective)
            if (better := look_elsewhere(descent, best)) is not None:
                # It is at least as good at every site, so the runs that it beats are no further optima to warn of.
                ended = _solved_within(patience, descent, better, near=True, duals=best.duals)
                found = ended if ended and ended[0].objective < best.objective else found
        cause = f"Ipopt stopped without a solution after {descent.effort.iterations} iterations"
    except OutOfTimeError:
        cause = "The time limit passed before a solution was found"
    if not found:
        # Whoever limits Ipopt through its options wants to hear that it did not finish.
        if (options and time() < deadline) or (plain := _best_by_plain_means(descent, tried[:2])) is None:
            ending = descent.last.message if descent.last and time() < deadline else ""
            raise ConvergenceError(f"{cause}: {ending}" if ending else f"{cause}.")
        return Solution(plain, descent, descent.effort.iterations, len(tried), {}, cause)

    descent.deadline = np.inf
    best, elsewhere = _best(descent, found, independent)
    descent.deadline = deadline
    met = not space.violations(x, descent.scale)[space.soft_rows].any() and space.feasible(x, descent.scale)
    if met and nlp.values(x)[0] < best.objective:
        # An interior point stops a hair short of a corner or bound that the start may sit on exactly.
        best = replace(best, x=x, objective=float(nlp.values(x)[0]))
    return Solution(best, descent, first_iterations, len(tried), elsewhere)
