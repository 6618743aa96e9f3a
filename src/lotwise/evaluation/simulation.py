"""Simulate a policy item by item, and set what happened beside what was predicted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import DECISIONS, Observed, Progress
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import Policy, Problem, has_other_distribution, labels, policy_for
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.purchasing import standing_costs
from lotwise.results.result import Result, by_customers, identity
from lotwise.results.simulation import Simulation
from lotwise.solvers.models import MODELS
from lotwise.solvers.simulation.experiment import MOST_EVENTS, conduct, interval


@dataclass
class Predicted:
    """A policy for the items that have one, and what the model expects of it, if it can say."""

    problem: Problem
    policy: Policy
    prediction: Result | None
    exit_status: int = 0
    stock: Stock | None = None  # to start a simulation from


def _table(
    problem: Problem, part: str, policy: Policy, runs: list[Observed], predicted: pd.DataFrame | None
) -> pd.DataFrame:
    given = problem.table(part)
    if not len(given):
        return pd.DataFrame()
    table = identity(problem, part) | {
        name: given[name].to_numpy() for name in ("order_quantity",) if name in problem.schema.fields(part)
    }
    table |= {name: values for name, values in policy.get(part, {}).items() if name in DECISIONS}
    # Runs are by item, and an item's sites need not be next to each other.
    order = np.argsort(np.argsort(problem.item_positions(part), kind="stable"))
    runs = [run for run in runs if (part, "fill_rate") in run.measures]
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
    if problem.schema.is_tree:
        simulation.sites, simulation.warehouses = by_customers(problem, simulation.sites, simulation.warehouses)
    return simulation


def check_settings(seed: int, precision: float, horizon: float | None = None) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"`seed=` must be a whole number, 0 or more, not {seed}.")
    if not 0 < precision < 1:
        raise InputError(f"`precision=` is a share of the cost, above 0 and below 1, not {precision:g}.")
    if horizon is not None and not 0 < horizon < np.inf:
        raise InputError(f"`horizon=` must be a positive length of time, not {horizon:g}.")


def run_simulation(
    given: Predicted,
    seed: int = 0,
    precision: float = 0.005,
    horizon: float | None = None,
    progress: Progress | None = None,
) -> Simulation:
    problem, runs, longest, notes = given.problem, [], 0.0, list(given.problem.notes)
    count, from_stock = len(problem.items), given.stock is not None
    for k, item in enumerate(problem.items):
        own = policy_for(given.policy, problem, [item])
        stock = given.stock and given.stock.at(problem.nodes_of([item]))
        experiment = MODELS[problem.model].simulator(problem.only([item]), own, stock)
        length = horizon or (experiment.shortest if from_stock else None)
        observed, length = conduct(experiment, seed, precision, length, MOST_EVENTS / count)
        runs.append(observed)
        longest, notes = max(longest, length), [*notes, *experiment.notes]
        if progress:
            progress(k + 1, count)
    simulation = summarise(problem, given.policy, runs, given.prediction, seed, longest)
    simulation.warnings, simulation._inputs = list(dict.fromkeys(notes)), problem.files
    simulation.exit_status = given.exit_status
    if (others := has_other_distribution(problem)).any():
        simulation.warnings.append(
            f"At {some(labels(problem.nodes[others]))}, the simulator follows the distribution's mean, variance and "
            "skew, as far as a stream of single customers can. The prediction follows its whole shape."
        )
    if standing_costs(problem):
        simulation.warnings.append(
            "Each supplier's order cost is charged on every ordering day, and each item at the price of its usual "
            "line. Minimum order values, closures and transfers are left out; `lotwise backtest --replan` has them."
        )
    if from_stock:
        simulation.warnings.append(
            f"The figures are for the first {longest:.4g} time units from the given stock, and the prediction "
            "is for the "
            "long run. --horizon sets another length."
        )
    elif horizon is None and simulation.total_cost_half_width > precision * max(
        abs(simulation.total_cost), experiment.smallest_cost
    ):
        simulation.warnings.append(
            "The run reached its limit of work before the precision asked for. --horizon sets a longer one."
        )
    return simulation
