"""Solve a catalogue by prices on its shared constraints, in batches on this machine's cores or on a cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from lotwise.evaluation.prediction import read_result
from lotwise.evaluation.totals import constraints_of
from lotwise.formulations.contracts import Method, Progress, Status
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, LotwiseError, some
from lotwise.formulations.inputs.expansion import expansions_of
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.formulations.models.further_costs import at_period_end, further_costs_of
from lotwise.formulations.models.refined.data import whole_unit_columns
from lotwise.formulations.models.supply_tree import flows, tables_of
from lotwise.policy.merging import merged, record_failures, set_lower_bound
from lotwise.policy.one_model import Settings, Start
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.solvers.decomposition.batch import Answer, Batch, Request
from lotwise.solvers.decomposition.coordinator import Outcome, PriceCoordinator, UnitsAtFaultError
from lotwise.solvers.decomposition.limits import Limits, limits_as_arrays
from lotwise.solvers.models import MODELS

_MANY_IN_WHOLE_UNITS, _MANY_IN_FRACTIONS = 10, 100  # items; with fewer, one joint solve is as quick
_NODES_IN_A_BATCH, _FEWEST_FOR_A_CORE = 5000, 1000
Job = tuple[Batch, Any]
Done = TypeVar("Done")
_MOST_NODES_KEPT = 40_000
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads, and Pyomo can build in only one
_USUAL_ROUNDS = 5  # for showing progress
_OUT_OF_TIME = "The time limit passed before the search had ended"


def suits_prices(problem: Problem, settings: Settings) -> bool:
    if settings.method != Method.JOINT or not MODELS[problem.model].has_reorder_policy:
        return False
    if problem.most_service is not None or settings.by_prices:
        return True
    if settings.options or settings.starts:  # these are for Ipopt
        return False
    if not settings.integer:
        return settings.formulation == "refined" and problem.tied and len(problem.items) >= _MANY_IN_FRACTIONS
    many = _MANY_IN_WHOLE_UNITS if settings.formulation == "refined" else _MANY_IN_FRACTIONS
    # Costs at a period's end have a hollow for each number of reviews between orders, and this search tries each.
    has_hollows = settings.formulation == "refined" and bool(at_period_end(problem, "sites").any())
    return len(problem.items) >= many or ((problem.nobody_waits_on_purpose or has_hollows) and not len(problem.hubs))


def _answer(job: tuple[Batch, Request]) -> Answer:
    return job[0].answer(job[1])


def _read(job: tuple[Batch, tuple[np.ndarray, np.ndarray]]) -> Result:
    batch, policy = job
    return read_result(batch.space, batch.placed(*policy), Method.JOINT, Status.FEASIBLE)


def _on_a_new_model(work: Callable[[Job], Done], job: Job) -> Done:
    """The model is dropped afterwards."""
    with _ONE_AT_A_TIME, PauseGC():
        return work((copy(job[0]), job[1]))


class _Runner:
    """Threads share a few batches' models from one round to the next, and the compiled loops let them run at once.

    Many models would not fit in memory. Those, and any on a cluster, are built anew by a worker in each round.
    """

    def __init__(self, pool: Pool, progress: Progress | None, rounds: int) -> None:
        self._pool, self._progress, self._rounds, self._done = replace(pool, progress=None), progress, rounds, 0

    def __call__(self, jobs: Sequence[tuple[Batch, Request]]) -> list[Answer]:
        return self.outcomes(_answer, jobs)

    def _here(self, work: Callable[[Job], Done], jobs: Sequence[Job]) -> Iterator[tuple[int, Done]]:
        for batch, _ in jobs:
            batch.prepare()
        threads = ThreadPoolExecutor(self._pool.cores)
        try:
            yield from enumerate((threads.map if len(jobs) > 1 and work is _answer else map)(work, jobs))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def outcomes(self, work: Callable[[Job], Done], jobs: Sequence[Job]) -> list[Done]:
        is_apart = self._pool.scheduler or sum(len(batch.unit_of_node) for batch, _ in jobs) > _MOST_NODES_KEPT
        outcomes = {}
        for position, outcome in (
            self._pool.each(partial(_on_a_new_model, work), jobs) if is_apart else self._here(work, jobs)
        ):
            outcomes[position], self._done = outcome, self._done + 1
            if self._progress:
                self._progress(self._done, max(self._rounds * len(jobs), self._done + 1))
        return [outcomes[position] for position in range(len(jobs))]

    def finish(self) -> None:
        if self._progress:
            self._progress(self._done, self._done)


def _kinds(problem: Problem, whole: bool) -> np.ndarray:
    """Items of one kind use the same formulas, and a model leaves out those that none of its rows uses."""
    has_hubs = problem.per_item("hubs", np.ones(len(problem.hubs))) > 0
    counted = whole_unit_columns(problem, tables_of(problem), "sites")["counted"] * whole
    all_counted = problem.per_item("sites", counted < 1) == 0
    some_leave = problem.per_item("sites", problem.given("sites", "backorder_fraction") < 1) > 0
    large = len(problem.sites) >= 2 * _FEWEST_FOR_A_CORE
    return has_hubs + large * (2 * some_leave + 4 * all_counted)


def item_batches(problem: Problem, whole: bool) -> list[list[str]]:
    """They do not depend on how many cores there are, so neither does the result."""
    kinds = _kinds(problem, whole)
    sizes = np.bincount(problem.item_of_node)
    batches = []
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        nodes = sizes[members].sum()
        count = max(-(-nodes // _NODES_IN_A_BATCH), 2 if nodes >= _FEWEST_FOR_A_CORE else 1)
        batches += [[problem.items[k] for k in part] for part in np.array_split(members, min(count, len(members)))]
    return batches


def _batches(problem: Problem, settings: Settings, limits: Limits) -> tuple[list[Batch], np.ndarray]:
    """The batches, and the problem's node for each of theirs."""
    batches, nodes = [], []
    for items in item_batches(problem, settings.integer):
        nodes.append(problem.nodes_of(items))
        batches.append(Batch(problem.only(items), settings.formulation, limits.at(nodes[-1]), settings.integer))
    return batches, np.concatenate(nodes)


def _usual_cost(problem: Problem) -> float:
    """Of economic quantities, and of a deviation or two in stock."""
    flow, holding = flows(problem), problem.by_node("holding_cost")
    time = problem.by_node("lead_time") + problem.by_node("review_period")
    cycles = (
        np.sqrt(2 * problem.by_node("order_cost") * flow * holding)
        + holding * flow * problem.by_node("review_period") / 2
    )
    return float(np.sum(cycles + holding * problem.by_node("demand_sd") * np.sqrt(time)))


def _no_policy(problem: Problem, limits: Limits, outcome: Outcome) -> LotwiseError:
    if outcome.out_of_time:
        return ConvergenceError("The time limit passed before a policy that meets the constraints was found.")
    expansions, conflicts, lines = expansions_of(problem, with_goal=True), [], []
    for k in np.flatnonzero(outcome.excess > 1e-8):
        row, bound = limits.rows.iloc[k], limits.bounds[k]
        expansion, side = expansions[row["constraint"]], "max" if row["sign"] > 0 else "min"
        needed = row["sign"] * (bound + outcome.excess[k] * (abs(bound) or 1.0))
        place = expansion.rows.iloc[row["row"]].to_dict()
        conflicts.append({"name": expansion.limit.label, "measure": row["measure"], **place, "needed": needed})
        where = f" at {place['site'] or place['item']}" if place["site"] or place["item"] else ""
        move = "rise" if side == "max" else "fall"
        lines.append(f"  {expansion.limit.label}{where}: {side} {place[side]:.6g} must {move} to {needed:.6g}.")
    return InfeasibleError(
        "\n".join(["No policy was found that meets the constraints. They must give this much, all together:", *lines]),
        conflicts,
    )


def _result(problem: Problem, catalogue: PriceCoordinator, outcome: Outcome, runner: _Runner) -> Result:
    splits = np.cumsum([len(batch.unit_of_node) for batch in catalogue.batches])[:-1]
    policies = zip(np.split(outcome.quantity, splits), np.split(outcome.point, splits), strict=True)
    parts = runner.outcomes(_read, list(zip(catalogue.batches, policies, strict=True)))
    runner.finish()
    result, rows = merged(problem, parts), catalogue.limits.rows
    prices: dict[tuple[int, int], float] = {}
    for row, price in zip(rows.itertuples(), outcome.prices, strict=True):
        prices[row.constraint, row.row] = prices.get((row.constraint, row.row), 0.0) - row.sign * price
    result.constraints = constraints_of(problem, result, prices if problem.most_service is None else None)
    result.iterations, result.solved_by_prices = outcome.rounds, True
    set_lower_bound(result, outcome.lower_bound)
    result._unfinished = (_OUT_OF_TIME,) if outcome.out_of_time and result.status != Status.OPTIMAL else ()
    if problem.most_service is not None:
        result._notes += (
            "A budget alone buys service whatever the orders cost, so batches are as small as they may be. With "
            "--fill-rate too, you get the cheapest policy that meets both.",
        )
    return result


def _unreachable(problem: Problem, nodes: np.ndarray) -> dict[str, LotwiseError]:
    names = pd.Series(labels(problem.nodes.iloc[nodes][["name"]])).groupby(problem.item_of_node[nodes]).agg(some)
    return {
        problem.items[item]: InfeasibleError(f"No policy was found that meets the bounds at {sites}.")
        for item, sites in names.items()
    }


def solve_by_prices(
    problem: Problem, settings: Settings, pool: Pool, progress: Progress | None, start: Start | None = None
) -> Result | None:
    """None if the constraints are not of a kind that prices can handle."""
    errors: dict[str, LotwiseError] = {}
    whole, start = problem, start or Start()
    while (limits := limits_as_arrays(problem)) is not None:
        batches, nodes = _batches(problem, settings, limits)
        runner = _Runner(pool, progress, _USUAL_ROUNDS if len(limits.bounds) else 2)
        if start.catalogue is None or not start.catalogue.is_for(batches, limits):
            start.catalogue = PriceCoordinator(batches, limits, _usual_cost(problem), runner)
        try:
            prove = settings.prove and not further_costs_of(problem)  # the bound knows only the papers' costs
            outcome = start.catalogue.solve(limits.bounds, settings.deadline, prove)
        except UnitsAtFaultError as fault:
            errors |= _unreachable(problem, nodes[fault.nodes])
            if not (sound := [item for item in problem.items if item not in errors]):
                raise next(iter(errors.values())) from None
            problem, start.catalogue = problem.only(sound), None
            continue
        if not outcome.feasible:
            raise _no_policy(problem, limits, outcome)
        result = _result(problem, start.catalogue, outcome, runner)
        record_failures(result, whole, errors)
        return result
    return None
