"""`solve`, `evaluate` and `build_model`."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from lotwise.files.policies import read_policy
from lotwise.files.text import Reader
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.problem import Policy, Problem, labels
from lotwise.formulations.models.policy_warnings import unreachable
from lotwise.operations.catalogue import record_failures, solve_catalogue
from lotwise.operations.loading import load
from lotwise.operations.network_solve import Settings, priced, solve_network, start_at, workspace_for
from lotwise.operations.workers import Pool
from lotwise.reports.cells import number
from lotwise.reports.result import Result
from lotwise.solvers.bridge.ipopt import Options
from lotwise.solvers.heuristics import ROUGH
from lotwise.solvers.models import MODELS
from lotwise.solvers.vectors.workspace import Workspace


def unpack(source: Any, formulation: str | None) -> tuple[Problem, Any, str]:
    """The problem, the user's Pyomo model if that is what was given, and the formulation."""
    if not isinstance(source, pyo.Block):
        return load(source), None, formulation or "paper"
    if not isinstance(getattr(source, "problem", None), Problem):
        raise InputError('This model is not from lotwise.build_model. Solve it with SolverFactory("lotwise.ipopt").')
    if formulation not in (None, source.formulation):
        raise InputError(f"The model was built with the formulation '{source.formulation}'; choose it in build_model.")
    return source.problem, source, source.formulation


def is_rule(problem: Problem, formulation: str) -> bool:
    """Whether the model is a rule with no Pyomo model. Raises for a formulation that it does not have."""
    entry = MODELS[problem.model]
    if entry.formulations or formulation != "paper":
        entry.formulation(formulation)
    return not entry.formulations


def _warnings(result: Result, problem: Problem, settings: Settings) -> Iterator[str]:
    yield from problem.notes
    if len(result.failures):
        for row in result.failures.head(10).itertuples():
            yield f"Item '{row.item}' was not solved: {row.message}"
        yield (
            f"The total cost leaves out {len(result.failures):,} of "
            f"{len(problem.items) + len(problem.rejected):,} items."
        )
        problem = problem.only(result.sites["item"].unique())
    if not result.feasible:
        broken = result.constraints[~result.constraints["satisfied"]]
        yield (
            f"This policy breaks {len(broken):,} of {len(result.constraints):,} bounds: "
            f"{some(broken['name'].unique())}."
        )
    yield from unreachable(result.constraints)
    for item, (best, other) in list(result._elsewhere.items())[:5]:
        which = f" for item '{item}'" if item else ""
        yield (
            f"Another start ended at a different local optimum{which}, with objective {number(other, 7)} against "
            f"{number(best, 7)} here. More may exist; --starts tries further ones."
        )
    packed = any("pack_size" in table and (table["pack_size"] > 1).any() for table in (problem.sites, problem.hubs))
    if packed and not settings.integer and settings.method == "joint":
        yield "pack_size takes effect only with --integer; these quantities are not in whole packs."
    yield from MODELS[problem.model].formulation(settings.formulation).cautions(problem, result.sites, result._hubs)


def finished(result: Result, problem: Problem, settings: Settings) -> Result:
    if result.failures.empty:
        record_failures(result, problem, {})
    result.warnings = list(_warnings(result, problem, settings))
    return result


def run(
    problem: Problem, model: Any, settings: Settings, pool: Pool, progress: Callable[[int, int], Any] | None = None
) -> Result:
    for name, value in (("starts", settings.starts), ("workers", pool.workers)):
        if value is not None and value < 1:
            raise InputError(f"--{name} must be 1 or more, not {value}.")
    started = perf_counter()
    if model is None and not problem.tied and (len(problem.items) > 1 or pool.scheduler):
        result = solve_catalogue(problem, settings, pool, progress)
    else:
        result = solve_network(problem, settings, model)
    result.seconds = result.seconds or perf_counter() - started
    return finished(result, problem, settings)


def solve(
    problem: Any,
    *,
    method: str = "joint",
    formulation: str | None = None,
    integer: bool = False,
    starts: int | None = None,
    options: Options | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> Result:
    """The best policy for a problem, for anything that `load` takes, or for a model from `build_model`.

    `method` is "joint" or "heuristic", and `formulation` "paper" (the default) or "refined". `integer` asks
    for whole units and packs, `starts` sets how many starting points are tried, and `options` go to Ipopt.
    Independent items run on `workers` processes or at a Dask `scheduler`, calling `progress(done, total)`.
    Raises `InfeasibleError` or `ConvergenceError` where there is no policy.

    >>> import lotwise, tomllib
    >>> round(solve(tomllib.loads(lotwise.example("two-echelon"))).total_cost, 3)
    1743.433
    """
    problem, model, formulation = unpack(problem, formulation)
    if method not in ("joint", "heuristic"):
        raise InputError(f"Unknown method '{method}'.{suggest(method, ['joint', 'heuristic'])}")
    if integer and method != "joint":
        raise InputError("--integer needs the joint solve; the papers' heuristics give no whole-unit policies.")
    if is_rule(problem, formulation):
        from lotwise.operations.rule import outcome

        return outcome(problem)
    return run(
        problem, model, Settings(method, formulation, integer, starts, options), Pool(workers, scheduler), progress
    )


def build_model(problem: Any, *, formulation: str = "paper") -> Any:
    """The problem as an ordinary Pyomo `ConcreteModel`, started at the heuristic's policy, for you to add to.

    Each measure is a component indexed by site name, or by (item, name): `model.fill_rate["R1"]`.
    """
    problem = load(problem)
    with PauseGC():
        space = workspace_for(problem, formulation)
        start_at(space, MODELS[problem.model].heuristic(problem, ROUGH).policy)
    return space.model


def outside_bounds(space: Workspace, policy: Policy) -> str | None:
    """Why the formulation cannot price this policy, if it cannot."""
    for part, name in space.decisions:
        lowest = space.parts[part].roles.lowest[name]
        if (below := policy[part][name] < lowest).any():
            where = some(labels(space.model.problem.table(part)[below]))
            return (
                f"The policy's {name} is below {np.max(lowest):g} at {where}, where the "
                f"{space.model.formulation} formulation does not hold."
            )
    return None


def evaluate(
    problem: Any,
    policy: Any,
    *,
    formulation: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Result:
    """The cost and service of a given policy: a result, a file that one wrote, or a table with a row for each site.

    The last three options are for reading the policy, as in `load`.
    """
    problem, model, formulation = unpack(problem, formulation)
    reader = Reader(encoding, decimal, sheet)
    if is_rule(problem, formulation):
        from lotwise.operations.rule import outcome

        return outcome(problem, policy, reader)
    space = Workspace(model) if model else workspace_for(problem, formulation)
    given = read_policy(policy, problem, space.decisions, reader)
    if cause := outside_bounds(space, given):
        raise InputError(cause)
    result = finished(
        priced(space, given, "given", "evaluated", model is not None), problem, Settings("given", formulation)
    )
    result.warnings[:0] = dict.fromkeys(reader.notes)
    result._inputs += tuple(reader.files)
    return result
