"""What the next batches of a shared-information problem would do, and the model that chooses among them."""

from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np
import pandas as pd

from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError, suggest
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.models.order_or_wait import FATES, order_or_wait_model
from lotwise.formulations.pyomo_types import Block
from lotwise.results.advice import Advice
from lotwise.solvers.heuristics.marginal_savings import reorder_points, units_awaited
from lotwise.solvers.simulation.indicator import batch_worth, tabulate

Batch = tuple[list[float], list[float]]  # its units and its costs, by fate

_MOST_BATCHES, _SPARE_BATCHES = 1000, 10  # in a model; and beyond those that the rule would order


def _at_one_site(problem: Problem, position: np.ndarray) -> Iterator[Batch]:
    if len(position) > 1:
        raise InputError(
            "Without a [warehouse], each site decides alone: give one site, or run `lotwise "
            "solve` for all their reorder points."
        )
    Q, h, p = (column[0] for column in columns(problem.sites, "order_quantity", "holding_cost", "backorder_cost"))
    for ordered in count():
        awaited = float(units_awaited(problem, position + ordered * Q)[0])
        yield [0.0, Q - awaited, awaited], [0.0, h * (Q - awaited), -p * awaited]


def _at_warehouse(
    problem: Problem, positions: np.ndarray, hub: int, backlog: Sequence[str], notes: list[str]
) -> Iterator[Batch]:
    names, points = problem.sites["name"].tolist(), reorder_points(problem)
    Q, h, p = columns(problem.sites, "order_quantity", "holding_cost", "backorder_cost")
    if unknown := sorted(set(backlog) - set(names)):
        raise InputError(f"`backlog=` names an unknown site '{unknown[0]}'.{suggest(unknown[0], names)}")
    queue = [names.index(name) for name in backlog]
    if Q[queue].sum() < -hub:
        raise InputError(
            f"The warehouse's position is {hub}, so retailers' orders for at least {-hub} units "
            "are waiting, but `backlog=` "
            f"accounts for {Q[queue].sum():g}. List the site of each waiting order, oldest first."
        )
    due = np.maximum((points - positions) // Q + 1, 0).astype(int)
    if due.sum() > 1e6:
        raise InputError("A site's position is over a million orders below its reorder point.")
    for site in np.flatnonzero(due):
        notes.append(
            f"{names[site]} is at or below its reorder point of {points[site]:g}, so its "
            "order is counted as placed now."
        )
        queue += [site] * due[site]
    positions, hub = positions + due * Q, hub - int(due @ Q)

    batch, h0 = (column[0] for column in columns(problem.hubs, "order_quantity", "holding_cost"))
    one, none = np.ones(len(Q)), np.zeros(len(Q))
    worths = (one, none), (none, one), (h, -h), (none, -p)
    tables, waiting = [tabulate(problem, points, hub, each) for each in worths], np.array(queue, dtype=np.int64)
    for position in count(hub, int(batch)):
        asked, awaited, held, saved = (batch_worth(each, positions, position, waiting) for each in tables)
        yield [batch - asked, asked - awaited, awaited], [h0 * (batch - asked), held, saved]


def next_batches(
    problem: Problem, positions: list[np.ndarray], backlog: Sequence[str], notes: list[str]
) -> Iterator[Batch]:
    """Without end. `positions` has the sites', and the warehouse's if there is one."""
    sites, *hub = positions
    return _at_warehouse(problem, sites, int(hub[0][0]), backlog, notes) if hub else _at_one_site(problem, sites)


def advice_on(problem: Problem, batch: Batch, notes: Sequence[str], files: Sequence[str]) -> Advice:
    table = pd.DataFrame({"fate": FATES.values(), "units": batch[0], "cost": batch[1]})
    indicator = float(sum(batch[1]))
    return Advice(
        order_now=indicator <= 0,
        indicator=indicator,
        units=table if len(problem.hubs) else table[1:].reset_index(drop=True),
        warnings=[*problem.notes, *notes],
        _inputs=(*problem.files, *files),
    )


def _solve(model: Block, time_limit: float | None) -> None:
    from pyomo.contrib.appsi.base import TerminationCondition
    from pyomo.contrib.appsi.solvers.highs import DegreeError, Highs

    solver = Highs()
    solver.config.load_solution, solver.config.mip_gap, solver.config.time_limit = False, 0.0, time_limit
    try:
        results = solver.solve(model)
    except DegreeError:
        raise InputError("This model takes only linear constraints and a linear objective.") from None
    if results.termination_condition == TerminationCondition.infeasible:
        raise InfeasibleError(f"No order of up to {len(model.batches)} batches meets your constraints.")
    if results.termination_condition != TerminationCondition.optimal:
        raise ConvergenceError(f"HiGHS found no optimum: {results.termination_condition.name}.")
    results.solution_loader.load_vars()


def model_of(problem: Problem, batches: Iterator[Batch], notes: list[str], files: Sequence[str]) -> Block:
    offered = []
    for batch in islice(batches, _MOST_BATCHES):
        offered.append(batch)
        if sum(batch[1]) > 0:
            break
    offered += islice(batches, _SPARE_BATCHES)
    units, costs = (pd.DataFrame([each[k] for each in offered], columns=list(FATES)) for k in (0, 1))
    size = float(problem.by_node("order_quantity")[-1])

    def solved_plan(model: Block, time_limit: float | None) -> Advice:
        _solve(model, time_limit)
        ordered = round(sum(each.value for each in model.order_now.values()))
        chosen = units[: ordered or 1].sum().tolist(), costs[: ordered or 1].sum().tolist()
        advice = advice_on(problem, chosen, notes, files)
        advice.order_now, advice.order_quantity = ordered > 0, ordered * size
        return advice

    model = order_or_wait_model(units, costs, size)
    model.solved_plan = solved_plan
    return model
