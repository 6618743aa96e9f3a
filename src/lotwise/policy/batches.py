"""Solve many independent items: in batches that share one model, and so that a bad item costs no other."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import Progress, Status
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, LotwiseError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.reorder_policy import economic_quantity
from lotwise.policy.by_prices import item_batches, solve_by_prices
from lotwise.policy.merging import merged, record_failures
from lotwise.policy.one_model import Settings, solve_network
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.solvers.models import MODELS

# Enough sites in one model to spread Python's overhead, and few enough to keep every core busy.
_SITES_PER_BATCH = 1000
# Items are batched with others of like cost, or the largest would set the tolerance for all.
_WIDEST_COST_RATIO = 1e3

Outcome = tuple[list[Result], dict[str, LotwiseError]]


def _batches(problem: Problem, settings: Settings) -> list[list[str]]:
    if settings.by_prices:
        return item_batches(problem, settings.integer)
    if settings.integer:  # the search moves one item's warehouse at a time
        return [[item] for item in problem.items]
    sizes, weights = np.bincount(problem.item_of_site), np.ones(len(problem.sites))
    if MODELS[problem.model].has_reorder_policy:
        weights = economic_quantity(problem.sites) * problem.given("sites", "holding_cost")
    else:
        for column in problem.sites.columns.intersection(["demand_mean", "holding_cost"]):
            weights *= np.sqrt(problem.sites[column].to_numpy())
    bands = np.floor(np.log(problem.per_item("sites", weights) / weights.min()) / np.log(_WIDEST_COST_RATIO))
    batches = []
    for band in np.unique(bands):
        members = np.flatnonzero(bands == band)
        count = min(len(members), -(-sizes[members].sum() // _SITES_PER_BATCH))
        batches += [[problem.items[k] for k in part] for part in np.array_split(members, count)]
    return batches


def _halves(batch: Problem) -> list[Problem]:
    middle = len(batch.items) // 2
    return [batch.only(batch.items[:middle]), batch.only(batch.items[middle:])]


def _by_prices(settings: Settings, batch: Problem) -> Outcome:
    """An item for which the search finds nothing gets a joint solve of its own, which also says what is wrong."""
    try:
        result = solve_by_prices(replace(batch, rejected={}), settings, Pool(1), None)
    except (ConvergenceError, InfeasibleError):
        result = None
    left = list(result.failures.get("item", [])) if result else batch.items
    parts = [replace(result, failures=pd.DataFrame(), status=Status.FEASIBLE.value, exit_status=0)] if result else []
    errors: dict[str, LotwiseError] = {}
    for item in left:
        solved, failed = solve_batch(replace(settings, by_prices=False), batch.only([item]))
        parts, errors = parts + solved, errors | failed
    return [result] if result and not left else parts, errors


def solve_batch(settings: Settings, batch: Problem) -> Outcome:
    """Halve a batch that fails until the items at fault stand alone."""
    if settings.by_prices:
        return _by_prices(settings, batch)
    try:
        return [solve_network(batch, settings)], {}
    except (ConvergenceError, InfeasibleError) as error:
        if len(batch.items) == 1:
            return [], {batch.items[0]: error}
    first, second = (solve_batch(settings, half) for half in _halves(batch))
    return first[0] + second[0], first[1] | second[1]


def solve_catalogue(problem: Problem, settings: Settings, pool: Pool, progress: Progress | None) -> Result:
    parts: list[Result] = []
    errors: dict[str, LotwiseError] = {}
    jobs, done = [problem.only(items) for items in _batches(problem, settings)], 0
    while jobs:
        retries: list[Problem] = []
        outcomes: dict[int, Outcome] = {}
        for position, outcome in pool.run(partial(solve_batch, settings), jobs):
            batch = jobs[position]
            if outcome is None and len(batch.items) > 1:
                retries += _halves(batch)
                continue
            died: Outcome = [], {batch.items[0]: ConvergenceError("The process that was solving it died.")}
            outcomes[position] = outcome or died
            done += len(batch.items)
            if progress:
                progress(done, len(problem.items))
        for position in sorted(outcomes):  # so that sums do not depend on which worker was first
            parts += outcomes[position][0]
            errors |= outcomes[position][1]
        jobs = retries
    if not parts:
        item, error = next(iter(errors.items()))
        error.args = (f"No item could be solved. Item '{item}': {error}",)
        raise error
    result = merged(problem, parts)
    record_failures(result, problem, {item: errors[item] for item in problem.items if item in errors})
    return result
