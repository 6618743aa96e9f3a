"""`build_model`: the problem as a Pyomo model."""

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
from pyomo.common.gc_manager import PauseGC

from lotwise.evaluation.prediction import workspace_for
from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.errors import InputError
from lotwise.formulations.models.purchasing import has_purchasing_terms
from lotwise.formulations.pyomo_types import Block
from lotwise.operations.keywords import TargetKeywords
from lotwise.operations.load import load
from lotwise.policy.one_model import first_point
from lotwise.policy.purchasing import at_levels, first_choices
from lotwise.report.plan import Plan
from lotwise.solvers.models import formulation_for
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.positions import read_positions
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import with_targets


@takes_options(Targets)
def build_model(
    problem: Source | Plan,
    *,
    formulation: str | None = None,
    positions: Mapping[str, float] | TableSource | None = None,
    backlog: Sequence[str] = (),
    **keywords: Unpack[TargetKeywords],
) -> Block:
    """The problem as an ordinary Pyomo `ConcreteModel`, started near its optimum, for you to add to.

    Each measure is a component indexed by site name, or by (item, name). The targets are as in `solve`. For a plan,
    it is the model of that plan's policy. For a shared-information problem, it is the choice between ordering now
    and later, from the `positions` and `backlog` that `reorder` takes.

    >>> import lotwise, tomllib, pyomo.environ as pyo
    >>> model = build_model(tomllib.loads(lotwise.example("two-echelon")))
    >>> model.shelf = pyo.Constraint(expr=model.max_stock["R1"] <= 50)
    >>> round(lotwise.solve(model).sites["max_stock"][0].item())
    50
    """
    targets = grouped(Targets, keywords)
    if isinstance(problem, Plan):
        if targets.given:
            raise InputError("A plan has its targets already. Give `fill_rate=` and the like to plan.")
        problem = problem._policy_problem()
    else:
        problem = with_targets(load(problem), targets)
    if (problem.model == "shared-information") != (positions is not None):
        raise InputError("A shared-information problem needs `positions=`, and no other model takes them.")
    if positions is not None:
        from lotwise.policy.next_batches import model_of, next_batches  # Numba is slow to import

        reader = Reader()
        batches = next_batches(problem, read_positions(problem, positions, reader), backlog, reader.notes)
        return model_of(problem, batches, reader.notes, reader.files)
    if has_purchasing_terms(problem):
        problem = at_levels(*first_choices(problem))
    with PauseGC():
        space = workspace_for(problem, formulation_for(problem, formulation))
        x, _ = first_point(space, space.variables.values())
        space.variables.store(space.settled(x), np.arange(len(x)))
    return space.model
