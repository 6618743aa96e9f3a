"""`solve`, `evaluate` and `build_model`."""

from time import time
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from lotwise.files.text import Reader
from lotwise.formulations.contracts import Method
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.pyomo_types import Block
from lotwise.operations.loading import Source, load
from lotwise.operations.network_solve import Settings, first_point
from lotwise.operations.planners import planner_for
from lotwise.operations.pricing import workspace_for
from lotwise.operations.workers import Pool, Progress
from lotwise.reports.result import Result
from lotwise.solvers.bridge.ipopt import Options
from lotwise.solvers.models import formulation_for


def deadline_after(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"`time_limit=` must be a positive number of seconds, not {time_limit:g}.")
    return time() + (time_limit or np.inf)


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
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> Result:
    """The best policy for a problem, for anything that `load` takes, or for a model from `build_model`.

    `method` is "joint" or "heuristic", and `formulation` "paper" or "refined". By default it is the
    problem's own, else "refined" where an input needs it, else "paper". `integer` asks for whole units and packs,
    `starts` sets how many starting points are tried, and `options` go to Ipopt.
    Independent items run on `workers` processes or at a Dask `scheduler`, calling `progress(done, total)`.
    After `time_limit` seconds it returns the best feasible policy so far, with the status "feasible".
    Raises `InfeasibleError` or `ConvergenceError` where there is no policy.

    >>> import lotwise, tomllib
    >>> round(solve(tomllib.loads(lotwise.example("two-echelon"))).total_cost, 3)
    1743.433
    """
    deadline, planner = deadline_after(time_limit), planner_for(problem, formulation)
    if method not in (Method.JOINT, Method.HEURISTIC):
        raise InputError(f"Unknown method '{method}'.{suggest(method, [Method.JOINT, Method.HEURISTIC])}")
    if integer and method != Method.JOINT:
        raise InputError("`integer=True` needs the joint solve; the papers' heuristics give no whole-unit policies.")
    settings = Settings(method, planner.formulation, integer, starts, options, deadline)
    return planner.solve(settings, Pool(workers, scheduler), progress)


def build_model(problem: Source, *, formulation: str | None = None) -> Block:
    """The problem as an ordinary Pyomo `ConcreteModel`, started near its optimum, for you to add to.

    Each measure is a component indexed by site name, or by (item, name).

    >>> import lotwise, tomllib, pyomo.environ as pyo
    >>> model = build_model(tomllib.loads(lotwise.example("two-echelon")))
    >>> model.shelf = pyo.Constraint(expr=model.max_stock["R1"] <= 50)
    >>> round(solve(model).sites["max_stock"][0].item())
    50
    """
    problem = load(problem)
    with PauseGC():
        space = workspace_for(problem, formulation_for(problem, formulation))
        x, _ = first_point(space, space.variables.values())
        space.variables.store(space.settled(x), np.arange(len(x)))
    return space.model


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

    >>> import lotwise, tomllib
    >>> problem = tomllib.loads(lotwise.example("single-site"))
    >>> round(evaluate(problem, solve(problem)).total_cost, 3)
    150.003
    """
    return planner_for(problem, formulation).evaluate(policy, Reader(encoding, decimal, sheet))
