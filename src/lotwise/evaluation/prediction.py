"""Build a problem's model, price a policy on it, and read the result."""

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import CostKind
from lotwise.formulations.errors import ConvergenceError
from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.formulations.modelling.edits import count_whole_units, counts_exactly
from lotwise.results.result import Result, identity
from lotwise.solvers.bridge.ipopt import Scale
from lotwise.solvers.models import MODELS, built
from lotwise.solvers.vectors.constraint_table import constraint_table
from lotwise.solvers.vectors.workspace import Workspace

_ROUNDING_IN_A_RATE = 1e-6


def workspace_for(problem: Problem, formulation: str) -> Workspace:
    return Workspace(built(problem, formulation))


def _kinds_of_cost(space: Workspace, values: dict[tuple[str, str], np.ndarray], total: float) -> dict[str, float]:
    kinds: dict[str, float] = {}
    for part, block in space.parts.items():
        for kind in block.roles.cost_kinds:
            kinds[kind] = kinds.get(kind, 0.0) + float(values[part, f"cost_of_{kind}"].sum())
    if abs(other := total - sum(kinds.values())) > 1e-9 * sum(map(abs, kinds.values())):
        kinds[CostKind.OTHER.value] = other
    return kinds


def _without_rounding_error(rates: np.ndarray) -> np.ndarray:
    inside = rates.clip(0, 1)
    return np.where(np.abs(rates - inside) < _ROUNDING_IN_A_RATE, inside, rates)


def read_result(space: Workspace, x: np.ndarray, method: str, status: str) -> Result:
    """Every measure at x, without the constraints."""
    problem = space.model.problem
    names = [
        (part, name)
        for part, block in space.parts.items()
        for name in (*block.roles.measures, *(f"cost_of_{kind}" for kind in block.roles.cost_kinds))
    ]
    values = dict(zip(names, space.tabulate(names, x), strict=True))
    tables = {} if "hubs" in space.parts else {"hubs": pd.DataFrame()}
    for part in space.parts:
        measures = {name: values[part, name] for name in problem.schema.measures(part)}
        for name in measures.keys() & {"fill_rate", "stockout_probability"}:
            measures[name] = _without_rounding_error(measures[name])
        tables[part] = pd.DataFrame(identity(problem, part) | measures)
    if add_columns := MODELS[problem.model].formulation(space.model.formulation).add_columns:
        add_columns(problem, tables["sites"], tables["hubs"])
    total = float(sum(column.sum() for (_, name), column in values.items() if name == "cost"))
    if not np.isfinite(total):
        raise ConvergenceError("The cost of this policy is not a finite number.")
    result = Result(
        model=problem.model,
        formulation=space.model.formulation,
        method=str(method),
        status=str(status),
        total_cost=total,
        cost_by_kind=_kinds_of_cost(space, values, total),
        sites=tables["sites"],
        _inputs=problem.files,
    )
    setattr(result, f"{problem.schema.hub_name}s", tables["hubs"])
    return result


def _has_constraints(space: Workspace, extended: bool) -> bool:
    # Reading the NLP is skipped where it can only hold the model's own equations.
    return bool((extended or space.model.expansions) and space.soft_rows.any())


def point_of(space: Workspace, policy: Policy, extended: bool) -> tuple[np.ndarray, Scale | None]:
    if not _has_constraints(space, extended):
        return space.placed(policy, space.variables.values()), None
    x = space.placed(policy, space.nlp.start())
    return x, space.scale(x)


def _in_whole_units(space: Workspace, policy: Policy) -> bool:
    """Whether the policy is whole at every site whose demand is."""
    return not any(
        np.any(policy[part][name] % 1 * space.parts[part].roles.whole_units.get("half", 0))
        for part, name in space.decisions
    )


def priced(space: Workspace, policy: Policy, method: str, status: str, extended: bool = False) -> Result:
    """A given policy's cost, service and constraints. `extended` says that the user may have added to the model."""
    if count_whole_units(space.model, _in_whole_units(space, policy)):
        space = Workspace(space.model, for_ipopt=not counts_exactly(space.model))
    x, scale = point_of(space, policy, extended)
    if not space.followers.hold(x):
        raise ConvergenceError("The model finds no steady state for this policy. `lotwise simulate` can still run it.")
    result = read_result(space, x, method, status)
    if scale is not None:
        result.constraints = constraint_table(space, x, scale, None)
    return result
