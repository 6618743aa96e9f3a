"""`simulate`: what a policy does when the system is run."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.policies import read_policy
from lotwise.files.text import Reader
from lotwise.formulations.errors import ConvergenceError, InputError
from lotwise.formulations.inputs.problem import Policy, Problem
from lotwise.operations.network_solve import priced, workspace_for
from lotwise.operations.solving import is_rule, outside_bounds, solve, unpack
from lotwise.reports.result import Result
from lotwise.reports.simulation import Simulation
from lotwise.solvers.models import MODELS
from lotwise.solvers.simulation.experiment import MOST_EVENTS, Observed, conduct, interval


def _policy_and_prediction(
    problem: Problem, source: Any, formulation: str, reader: Reader
) -> tuple[Policy, Result | None]:
    space = workspace_for(problem, formulation)
    policy = read_policy(source, problem, space.decisions, reader)
    if cause := outside_bounds(space, policy):
        reader.notes.append(f"There is no prediction. {cause}")
        return policy, None
    try:
        return policy, priced(space, policy, "given", "evaluated")
    except ConvergenceError:
        reader.notes.append("There is no prediction: the model finds no steady state for this policy.")
        return policy, None


def _table(
    problem: Problem, part: str, policy: Policy, runs: list[Observed], predicted: pd.DataFrame | None
) -> pd.DataFrame:
    given = problem.table(part)
    if not len(given):
        return pd.DataFrame()
    table = {name: given[name].to_numpy() for name in ("item", "name", "order_quantity") if name in given} | policy.get(
        part, {}
    )
    # Runs are by item, and an item's sites need not be next to each other.
    order = np.argsort(np.argsort(problem.network, kind="stable")) if part == "sites" else slice(None)
    for name in (name for owner, name in runs[0].measures if owner == part):
        table[name], table[f"{name}_half_width"] = np.hstack([interval(*run.measures[part, name]) for run in runs])[
            :, order
        ]
        if predicted is not None and name in predicted:
            table[f"predicted_{name}"] = predicted[name].to_numpy()
    return pd.DataFrame(table)


def summarise(
    problem: Problem, policy: Policy, runs: list[Observed], prediction: Result | None, seed: int, horizon: float
) -> Simulation:
    rows = []
    for kind in runs[0].costs:
        mean, half_width = interval(np.sum([run.costs[kind] for run in runs], axis=0))
        expected = prediction.cost_by_kind.get(kind, np.nan) if prediction else np.nan
        rows.append({"kind": kind, "cost": float(mean), "half_width": float(half_width), "predicted_cost": expected})
    mean, half_width = interval(np.sum([run.total for run in runs], axis=0))
    simulation = Simulation(
        model=problem.model,
        formulation=prediction.formulation if prediction else "paper",
        total_cost=float(mean),
        total_cost_half_width=float(half_width),
        predicted_cost=prediction.total_cost if prediction else None,
        costs=pd.DataFrame(rows),
        sites=_table(problem, "sites", policy, runs, prediction.sites if prediction else None),
        seed=seed,
        replications=len(runs[0].total),
        horizon=horizon,
        events=round(sum(run.events for run in runs)),
    )
    setattr(
        simulation,
        f"{problem.schema.hub_name}s",
        _table(problem, "hubs", policy, runs, prediction._hubs if prediction else None),
    )
    return simulation


def check_settings(seed: int, precision: float, horizon: float | None = None) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"--seed must be a whole number, 0 or more, not {seed}.")
    if not 0 < precision < 1:
        raise InputError(f"--precision is a share of the cost, above 0 and below 1, not {precision:g}.")
    if horizon is not None and not 0 < horizon < np.inf:
        raise InputError(f"--horizon must be a positive length of time, not {horizon:g}.")


def simulate(
    problem: Any,
    policy: Any = None,
    *,
    seed: int = 0,
    precision: float = 0.005,
    horizon: float | None = None,
    formulation: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> Simulation:
    """Run a policy, or with none the best one, until its cost is known to within `precision` of itself.

    `horizon` fixes the length of each replication instead. With one seed and horizon, every policy meets the
    same customers. `policy` and the options for reading it are as in `evaluate`.
    """
    check_settings(seed, precision, horizon)
    source, (problem, _, formulation) = problem, unpack(problem, formulation or getattr(policy, "formulation", None))
    entry, reader = MODELS[problem.model], Reader(encoding, decimal, sheet)
    warnings, exit_status = list(problem.notes), 0
    if is_rule(problem, formulation):
        from lotwise.operations.rule import policy_and_prediction

        given, prediction = policy_and_prediction(problem, policy, reader)
    else:
        if policy is None:
            policy = solve(source if hasattr(source, "problem") else problem, formulation=formulation)
            problem = problem.only(policy.sites["item"].unique()) if len(policy.failures) else problem
            left_out, exit_status = policy.failures.get("item", []), policy._exit_status
        else:
            left_out, exit_status = list(problem.rejected), InputError.exit_status * bool(problem.rejected)
        warnings += [f"Item '{item}' is left out; `lotwise solve` says why." for item in left_out[:10]]
        given, prediction = _policy_and_prediction(problem, policy, formulation, reader)

    runs, longest, count = [], 0.0, len(problem.items)
    for k, item in enumerate(problem.items):
        rows = {"sites": problem.network == k, "hubs": np.arange(count) == k}
        own = {
            part: {name: values[rows[part]] for name, values in decisions.items()} for part, decisions in given.items()
        }
        experiment = import_module(f"lotwise.solvers.simulation.{entry.simulator}").experiment(
            problem.only([item]), own
        )
        observed, length = conduct(experiment, seed, precision, horizon, MOST_EVENTS / count)
        runs.append(observed)
        longest = max(longest, length)
        if progress:
            progress(k + 1, count)

    simulation = summarise(problem, given, runs, prediction, seed, longest)
    simulation.warnings = warnings + list(dict.fromkeys(reader.notes))
    simulation._inputs, simulation._exit_status = (*problem.files, *reader.files), exit_status
    if horizon is None and simulation.total_cost_half_width > precision * max(
        abs(simulation.total_cost), experiment.smallest_cost
    ):
        simulation.warnings.append(
            "The run reached its limit of work before the precision asked for. --horizon sets a longer one."
        )
    return simulation
