"""One interface for every model, whether it is optimised or is a rule."""

from collections.abc import Mapping
from typing import Protocol, TypeAlias

import pyomo.environ as pyo

from lotwise.evaluation.simulation import Predicted
from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.modelling.edits import is_lotwise_model, take_up_edits
from lotwise.policy.cost_planner import CostPlanner
from lotwise.policy.one_model import Settings
from lotwise.policy.workers import Pool
from lotwise.results.report import Report
from lotwise.results.result import Result
from lotwise.solvers.models import MODELS, formulation_for
from lotwise.tables.problem.assembly import Source, read_problem
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import with_targets

ProblemOrModel: TypeAlias = Source | pyo.Block
PolicySource: TypeAlias = Report | Mapping[str, object] | TableSource  # a result, what one wrote, or a table


class Planner(Protocol):
    problem: Problem
    formulation: str

    def solve(self, settings: Settings, pool: Pool, progress: Progress | None = None) -> Result: ...
    def evaluate(self, policy: object, reader: Reader) -> Result: ...
    def predicted(self, policy: object, reader: Reader) -> Predicted:
        """The given policy, or with None the best one, ready to be simulated."""

    def compare(
        self, settings: Settings, pool: Pool, progress: Progress | None, seed: int, precision: float
    ) -> Report: ...


def planner_for(source: ProblemOrModel, formulation: str | None, targets: Targets | None = None) -> Planner:
    """For anything that `load` takes, or for a model from `build_model` with the user's edits."""
    if isinstance(source, pyo.Block):
        if hasattr(source, "solved_plan"):
            raise InputError("A model of today's orders is only for `solve`. build_model(plan) gives a policy's.")
        if not is_lotwise_model(source):
            raise InputError(
                'This model is not from lotwise.build_model. Solve it with SolverFactory("lotwise.ipopt").'
            )
        if formulation not in (None, source.formulation):
            raise InputError(
                f"The model was built with the formulation '{source.formulation}'; choose it in build_model."
            )
        if targets and targets.given:
            raise InputError(
                "A Pyomo model has its constraints already. Give `fill_rate=` and the like to build_model."
            )
        take_up_edits(source)
        return CostPlanner(source.problem, source.formulation, source)
    problem = with_targets(read_problem(source), targets or Targets())
    formulation = formulation_for(problem, formulation)
    if MODELS[problem.model].formulations:
        return CostPlanner(problem, formulation)
    from lotwise.policy.rule_planner import RulePlanner

    return RulePlanner(problem)
