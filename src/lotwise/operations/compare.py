"""`compare`: the paper's heuristic beside the joint solve."""

from typing import Any

from lotwise.formulations.contracts import Method, Progress
from lotwise.policy.one_model import Settings
from lotwise.policy.planners import ProblemOrModel, planner_for
from lotwise.policy.workers import Pool


def compare(
    problem: ProblemOrModel,
    *,
    formulation: str | None = None,
    starts: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    seed: int = 0,
    precision: float = 0.002,
) -> Any:
    """The paper's heuristic beside the joint solve, both priced by the same formulation, as a `Comparison`.

    For shared-information it is the rule beside the best fixed reorder points, simulated with `seed` and
    `precision` as in `simulate`. The other options are as in `solve`.

    >>> import lotwise, tomllib
    >>> round(compare(tomllib.loads(lotwise.example("two-echelon"))).heuristic.total_cost, 3)
    1743.433
    """
    planner = planner_for(problem, formulation)
    return planner.compare(
        Settings(Method.JOINT, planner.formulation, starts=starts), Pool(workers, scheduler), progress, seed, precision
    )
