"""`sweep`: the best policy as one input or bound moves."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from lotwise.files.options import grouped, takes_options
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError
from lotwise.formulations.inputs.problem import Problem
from lotwise.operations.keywords import TargetKeywords
from lotwise.operations.load import load
from lotwise.policy.cost_planner import CostPlanner
from lotwise.policy.one_model import Settings, Start
from lotwise.policy.variation import parse_values, varied
from lotwise.policy.workers import Pool
from lotwise.results.sweep import Sweep
from lotwise.solvers.models import formulation_for
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import with_targets


def _at(problem: Problem, targets: Targets, name: str, value: float, relative: bool) -> Problem:
    """A target's own name varies that target, unless none is given and the problem has a constraint so named."""
    option = name.replace("-", "_")
    in_the_file = any(name in (limit.name, limit.measure) for limit in problem.constraints)
    if option not in ("fill_rate", "floor", "budget") or (in_the_file and getattr(targets, option) is None):
        return with_targets(varied(problem, name, value, relative), targets)
    if relative and getattr(targets, option) is None:
        raise InputError(f"`vary=`: '{name}' has no number to take a multiple of.")
    changed: dict[str, Any] = {option: value * getattr(targets, option) if relative else value}
    return with_targets(problem, replace(targets, **changed))


@takes_options(Targets)
def sweep(
    problem: Source,
    vary: str | Mapping[str, Iterable[float | str]],
    *,
    formulation: str | None = None,
    integer: bool = False,
    starts: int | None = None,
    progress: Progress | None = None,
    **keywords: Unpack[TargetKeywords],
) -> Sweep:
    """Solve at each value of one input, starting each solve from the last.

    `vary` is "backorder_fraction=0,0.5,1" or {"backorder_fraction": [0, 0.5, 1]}; docs/reference/commands.md lists the
    names. "fill_rate=0.9:0.99:10" gives a catalogue's curve of stock against service. The targets are as in `solve`.

    >>> import lotwise, tomllib
    >>> swept = sweep(tomllib.loads(lotwise.example("two-echelon")), "backorder_fraction=0,1")
    >>> swept.table["total_cost"].round(1).tolist()
    [1819.8, 1645.8]
    """
    targets = grouped(Targets, keywords)
    problem = load(problem)
    pairs = [vary.partition("=")[::2]] if isinstance(vary, str) else list(vary.items())
    if len(pairs) != 1 or (isinstance(vary, str) and "=" not in vary):
        raise InputError("`vary=` takes one input and its values, as in backorder_fraction=0,0.5,1.")
    name, (values, relative) = pairs[0][0].strip(), parse_values(pairs[0][1])
    # The ends are tried first, so that a bad value is refused before the work. One formulation serves every point.
    ends = {
        formulation_for(_at(problem, targets, name, value, relative), formulation)
        for value in (min(values), max(values))
    }
    formulation = "refined" if "refined" in ends else "paper"

    settings = Settings("joint", formulation, integer, starts, prove=False)
    start = Start()
    swept = Sweep(name=name, values=values, results=[], _errors={}, _relative=relative, _inputs=problem.files)
    found: dict[str, list[float]] = {}
    for k, value in enumerate(values):
        try:
            planner = CostPlanner(_at(problem, targets, name, value, relative), formulation)
            swept.results.append(result := planner.solve(settings, Pool(), start=start))
            messages = result.warnings
            swept.exit_status = swept.exit_status or result.exit_status
        except (ConvergenceError, InfeasibleError) as error:
            swept.results.append(None)
            swept._errors[k], messages = error, [" ".join(str(error).split())]
            # Infeasible points are an expected end of a frontier; a failure to converge is not.
            swept.exit_status = error.exit_status if isinstance(error, ConvergenceError) else swept.exit_status
        for message in messages:
            found.setdefault(message, []).append(value)
        if progress:
            progress(k + 1, len(values))
    if not any(swept.results):
        raise swept._errors[0]
    for message, where in found.items():
        at = (
            f"At {where[0]:g}"
            if len(where) == 1
            else f"At {len(where)} values from {np.min(where):g} to {np.max(where):g}"
        )
        swept.warnings.append(message if len(where) == len(values) else f"{at}: {message}")
    return swept
