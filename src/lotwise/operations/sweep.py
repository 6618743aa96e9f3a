"""`sweep`: the best policy as one or two inputs or bounds move."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, Unpack

import numpy as np
from pyomo.environ import Block

from lotwise.files.options import grouped, takes_options
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError
from lotwise.formulations.inputs.problem import Problem
from lotwise.operations.keywords import TargetKeywords
from lotwise.operations.load import load
from lotwise.policy.cost_planner import CostPlanner
from lotwise.policy.one_model import Settings, Start
from lotwise.policy.planners import ProblemOrModel, planner_for
from lotwise.policy.variation import MOST_POINTS, parameters_named, parse_values, varied
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.results.sweep import Sweep
from lotwise.solvers.models import formulation_for
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import with_targets

_Solver = Callable[[tuple[float, ...]], Result]


@dataclass(frozen=True)
class _Input:
    name: str
    values: list[float]
    relative: bool


def _inputs(vary: str | Mapping[str, Iterable[float | str]]) -> list[_Input]:
    pairs: list[Any] = [each.split("=", 1) for each in vary.split(";")] if isinstance(vary, str) else list(vary.items())
    if len(pairs) not in (1, 2) or any(len(pair) != 2 for pair in pairs):
        raise InputError("`vary=` takes one input and its values, as in backorder_fraction=0,0.5,1; or two inputs.")
    inputs = [_Input(name.strip(), *parse_values(values)) for name, values in pairs]
    if len({each.name for each in inputs}) < len(inputs):
        raise InputError(f"`vary=` names '{inputs[0].name}' twice.")
    if prod(len(each.values) for each in inputs) > MOST_POINTS:
        raise InputError(f"`vary=`: a sweep has at most {MOST_POINTS:,} points.")
    return inputs


def _at(problem: Problem, targets: Targets, inputs: list[_Input], point: tuple[float, ...]) -> Problem:
    """A target's own name varies that target, unless none is given and the problem has a constraint so named."""
    for each, value in zip(inputs, point, strict=True):
        option = each.name.replace("-", "_")
        in_the_file = any(each.name in (limit.name, limit.measure) for limit in problem.constraints)
        if option not in ("fill_rate", "floor", "budget") or (in_the_file and getattr(targets, option) is None):
            problem = varied(problem, each.name, value, each.relative)
        elif each.relative and getattr(targets, option) is None:
            raise InputError(f"`vary=`: '{each.name}' has no number to take a multiple of.")
        else:
            changed: dict[str, Any] = {option: value * getattr(targets, option) if each.relative else value}
            targets = replace(targets, **changed)
    return with_targets(problem, targets)


def _problem_solver(problem: Problem, targets: Targets, inputs: list[_Input], settings: Settings) -> _Solver:
    # The ends are tried first, so that a bad value is refused before the work. One formulation serves every point.
    ends = {
        formulation_for(_at(problem, targets, inputs, point), settings.formulation or None)
        for point in product(*((min(each.values), max(each.values)) for each in inputs))
    }
    settings, start = replace(settings, formulation="refined" if "refined" in ends else "paper"), Start()
    return lambda point: CostPlanner(_at(problem, targets, inputs, point), settings.formulation).solve(
        settings, Pool(), start=start
    )


def _model_solver(given: Block, targets: Targets, inputs: list[_Input], settings: Settings) -> _Solver:
    """It works on a copy, so the user's model stays as it is."""
    planner_for(given, settings.formulation or None, targets)
    model = given.clone()
    members = [[(member, member.value) for member in parameters_named(model, each.name)] for each in inputs]

    def solved(point: tuple[float, ...]) -> Result:
        for each, own, value in zip(inputs, members, point, strict=True):
            for member, first in own:
                member.set_value(value * first if each.relative else value)
        return planner_for(model, None).solve(replace(settings, formulation=model.formulation), Pool())

    return solved


def _where(points: list[tuple[float, ...]]) -> str:
    if len(points) == 1:
        return "At " + " and ".join(f"{value:g}" for value in points[0])
    if len(points[0]) > 1:
        return f"At {len(points)} points"
    return f"At {len(points)} values from {np.min(points):g} to {np.max(points):g}"


@takes_options(Targets)
def sweep(
    problem: ProblemOrModel,
    vary: str | Mapping[str, Iterable[float | str]],
    *,
    formulation: str | None = None,
    integer: bool = False,
    starts: int | None = None,
    progress: Progress | None = None,
    **keywords: Unpack[TargetKeywords],
) -> Sweep:
    """Solve at each value of an input, or at each pair of two, starting each solve from the last.

    `vary` is "backorder_fraction=0,0.5,1" or {"backorder_fraction": [0, 0.5, 1]}; docs/reference/commands.md lists the
    names. "fill_rate=0.9:0.99:10" gives a catalogue's curve of stock against service. The targets are as in `solve`.
    Two inputs are two keys, or two such texts with a semicolon between them. For a model from `build_model`, a name is
    an input, a mutable `Param` or a fixed `Var`: "lead_time", "site.lead_time[R1]" or your own "carbon_cap".

    >>> import lotwise, tomllib
    >>> swept = sweep(tomllib.loads(lotwise.example("two-echelon")), "backorder_fraction=0,1")
    >>> swept.table["total_cost"].round(1).tolist()
    [1819.8, 1645.8]
    """
    targets = grouped(Targets, keywords)
    inputs, settings = _inputs(vary), Settings("joint", formulation or "", integer, starts, prove=False)
    if isinstance(problem, Block):
        solved, files = _model_solver(problem, targets, inputs, settings), problem.problem.files
    else:
        solved, files = _problem_solver(loaded := load(problem), targets, inputs, settings), loaded.files
    first, points = inputs[0], list(product(*(each.values for each in inputs)))
    values = [point[0] for point in points]
    swept = Sweep(name=first.name, values=values, results=[], _errors={}, _relative=first.relative, _inputs=files)
    for second in inputs[1:]:
        swept.second_name, swept._second_relative = second.name, second.relative
        swept.second_values = [point[1] for point in points]

    found: dict[str, list[tuple[float, ...]]] = {}
    for k, point in enumerate(points):
        try:
            swept.results.append(result := solved(point))
            messages = result.warnings
            swept.exit_status = swept.exit_status or result.exit_status
        except (ConvergenceError, InfeasibleError) as error:
            swept.results.append(None)
            swept._errors[k], messages = error, [" ".join(str(error).split())]
            # Infeasible points are an expected end of a frontier; a failure to converge is not.
            swept.exit_status = error.exit_status if isinstance(error, ConvergenceError) else swept.exit_status
        for message in messages:
            found.setdefault(message, []).append(point)
        if progress:
            progress(k + 1, len(values))
    if not any(swept.results):
        raise swept._errors[0]
    for message, where in found.items():
        swept.warnings.append(message if len(where) == len(points) else f"{_where(where)}: {message}")
    return swept
