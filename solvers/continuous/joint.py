"""The joint solve: a warm start, further starts against poor local optima, and a diagnosis if all fail."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lotwise.formulations.errors import ConvergenceError
from lotwise.formulations.inputs.problem import Policy
from lotwise.solvers.bridge.ipopt import Duals, Options, Run
from lotwise.solvers.continuous.corners import local_optimum
from lotwise.solvers.continuous.descent import Descent, converged
from lotwise.solvers.diagnosis.relaxation import relax, shifts_alone
from lotwise.solvers.vectors.constraint_table import describe_rows, infeasible
from lotwise.solvers.vectors.workspace import Workspace

SAME_COST = 1e-6


@dataclass
class Solution:
    """The best local optimum found, and the objective of a worse one, by item, where a start ended at one."""

    run: Run
    descent: Descent
    first_iterations: int
    starts: int
    elsewhere: dict[str, tuple[float, float]]


def other_starts(space: Workspace, x: np.ndarray, seed: int = 0) -> Iterator[np.ndarray]:
    """Starts that owe nothing to the heuristic: the other way to use the hub, the textbook policy, then random ones."""
    nlp, random = space.nlp, np.random.default_rng(seed)
    textbook = x.copy()
    for part, name in space.decisions:
        textbook[space.columns[part, name]] = space.parts[part].roles.textbook[name]

    def usable(point: np.ndarray) -> np.ndarray:
        moved = x.copy()
        moved[nlp.free] = np.clip(point, nlp.x_lower, nlp.x_upper)[nlp.free]
        return space.settled(moved)

    if (hub_points := space.columns.get(("hubs", "reorder_point"))) is not None:
        # The main choice in a network is whether its hub holds stock at all.
        contrary, mean = textbook.copy(), textbook[hub_points]
        contrary[hub_points] = np.where(x[hub_points] > mean / 3, mean / 20, 1.2 * mean)
        yield usable(contrary)
    yield usable(textbook)
    while True:
        yield usable(textbook * random.lognormal(0.0, 0.7, len(x)))


def _diagnose(descent: Descent, starts: list[np.ndarray], failure: Run) -> Run:
    """Raise the reason why no start converged, unless a feasible point turns up from which Ipopt does."""
    space = descent.space
    if space.soft_rows.any() and len(space.nlp.free) and (space.nlp.x_lower <= space.nlp.x_upper).all():
        nearest = relax(descent, space.soft_rows, starts)
        if nearest is not None and nearest.shifts.any():
            families = np.full(len(space.soft_rows), -1)
            families[space.soft_rows] = describe_rows(space)["family"]
            raise infeasible(space, nearest.shifts, shifts_alone(descent, nearest, families))
        if nearest is not None and converged(failure := local_optimum(descent, nearest.x, near=False)):
            return descent.polished(failure)
    raise ConvergenceError(
        f"Ipopt stopped without a solution after {descent.effort.iterations} iterations: {failure.message}"
    )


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
            chosen = winners[problem.network] if part == "sites" else winners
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
    policy: Policy | None = None,
    near: bool = True,
    duals: Duals | None = None,
    options: Options | None = None,
    independent: bool = False,
) -> Solution:
    """Solve from the policy, or else from the model's current point.

    `near` says that it comes from a heuristic or an earlier solve, and `independent` that nothing ties the items.
    """
    nlp = space.nlp
    x = nlp.start()
    for part, name in space.decisions if policy else ():
        x[space.columns[part, name]] = (policy or {})[part][name]
    x[nlp.free] = np.clip(x, nlp.x_lower, nlp.x_upper)[nlp.free]
    x = space.settled(x)
    if duals is not None and (len(duals.rows), len(duals.lower)) != (len(nlp.lower), len(nlp.free)):
        duals = None
    descent = Descent(space, space.scale(x), options)
    others, tried, found = other_starts(space, x), [x], []
    run = local_optimum(descent, x, near, duals)
    first_iterations = descent.effort.iterations
    while True:
        if converged(run) and space.feasible((run := descent.polished(run)).x, descent.scale):
            found.append(run)
        if len(tried) >= (starts if found else max(starts, 3)):
            break
        tried.append(next(others))
        run = local_optimum(descent, tried[-1], near=False)
    found = found or [_diagnose(descent, tried, run)]

    best, elsewhere = _best(descent, found, independent)
    if (
        nlp.values(x)[0] < best.objective
        and not space.violations(x, descent.scale)[space.soft_rows].any()
        and space.feasible(x, descent.scale)
    ):
        # An interior point stops a hair short of a corner or bound that the start may sit on exactly.
        best = replace(best, x=x, objective=float(nlp.values(x)[0]))
    return Solution(best, descent, first_iterations, len(tried), elsewhere)
