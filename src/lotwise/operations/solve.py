"""`solve`: the best policy."""

from time import time
from typing import Any, Unpack

import numpy as np
from pyomo.environ import Block

from lotwise.files.options import grouped, takes_options
from lotwise.formulations.contracts import Method, Progress
from lotwise.formulations.errors import InputError, suggest
from lotwise.operations.keywords import TargetKeywords
from lotwise.policy.one_model import Settings
from lotwise.policy.planners import ProblemOrModel, planner_for
from lotwise.policy.workers import Pool
from lotwise.solvers.bridge.ipopt import Options
from lotwise.tables.problem.target_options import Targets


def deadline_after(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"`time_limit=` must be a positive number of seconds, not {time_limit:g}.")
    return time() + (time_limit or np.inf)


@takes_options(Targets)
def solve(
    problem: ProblemOrModel,
    *,
    method: str = "joint",
    formulation: str | None = None,
    integer: bool = False,
    starts: int | None = None,
    options: Options | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
    **keywords: Unpack[TargetKeywords],
) -> Any:
    """The best policy for a problem, for anything that `load` takes, or for a model from `build_model`.

    For a model from a plan's `order_model`, the result is a plan with that model's orders.

    `method` is "joint" or "heuristic", and `formulation` "paper" or "refined". By default it is the
    problem's own, else "refined" where an input needs it, else "paper". `integer` asks for whole units and packs,
    `starts` sets how many starting points are tried, and `options` go to Ipopt.
    `fill_rate`, `weigh_by`, `floor` and `budget` set targets for the whole catalogue.
    Independent items run on `workers` processes or at a Dask `scheduler`, calling `progress(done, total)`.
    After `time_limit` seconds it returns the best feasible policy so far, with the status "feasible".
    Raises `InfeasibleError` or `ConvergenceError` where there is no policy.

    >>> import lotwise, tomllib
    >>> round(solve(tomllib.loads(lotwise.example("two-echelon"))).total_cost, 3)
    1743.433
    """
    targets = grouped(Targets, keywords)
    deadline = deadline_after(time_limit)
    if isinstance(problem, Block) and hasattr(problem, "solved_plan"):
        if targets.given or (method, formulation, starts, options, scheduler) != ("joint", None, None, None, None):
            raise InputError("A model of today's orders is solved as it stands, and takes no option but `time_limit=`.")
        return problem.solved_plan(problem, time_limit)
    planner = planner_for(problem, formulation, targets)
    if method not in (Method.JOINT, Method.HEURISTIC):
        raise InputError(f"Unknown method '{method}'.{suggest(method, [Method.JOINT, Method.HEURISTIC])}")
    if integer and method != Method.JOINT:
        raise InputError("`integer=True` needs the joint solve; the papers' heuristics give no whole-unit policies.")
    settings = Settings(method, planner.formulation, integer, starts, options, deadline)
    return planner.solve(settings, Pool(workers, scheduler), progress)
