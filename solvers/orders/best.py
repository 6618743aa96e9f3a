"""The cheapest orders within the limits. HiGHS gets only the part that needs it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from lotwise.formulations.errors import ConvergenceError, InfeasibleError, some
from lotwise.formulations.orders.model import order_model, start_from
from lotwise.formulations.orders.problem import NONE, CostedOrders, Flows, OrderLimits, OrderProblem
from lotwise.formulations.pyomo_types import Block
from lotwise.solvers.orders.highs import HighsRun
from lotwise.solvers.orders.without_a_solver import by_the_simple_rule, each_line_alone, each_supplier_alone

_MOST_LINES_IN_EVERY_PACK = 100  # under a limit that more share, some one of the listed quantities fills it as well
# The components of `order_model`. Any other constraint is the user's.
_OWN = ("one_option", "line_quantity", "within_option", "whole_packs", "needs_order", "hub_stock", "limit")


@dataclass(frozen=True)
class SolvedOrders:
    """`gap` is None unless time ran out. `savings` has, for each limit, what one unit more of it would save."""

    orders: CostedOrders
    gap: float | None = None
    savings: np.ndarray | None = None
    added: dict[Any, float] = field(default_factory=dict)  # the same for each constraint that the user added


def added_constraints(model: Block) -> list[Any]:
    own = {id(model.component(name)) for name in _OWN}
    listed = model.component_data_objects(pyo.Constraint, active=True)
    flows = (model.shipments, model.transfers)
    return [
        each
        for each in listed
        if id(each.parent_component()) not in own and all(each.parent_block() is not block for block in flows)
    ]


def _conflict(run: HighsRun, model: Block, problem: OrderProblem) -> InfeasibleError:
    suspects = {problem.limits.label(k): [row] for k, row in model.limit.items() if row.active}
    suspects |= {each.name: [each] for each in added_constraints(model)}
    if len(problem.required):
        suspects["the firm lines"] = [model.one_option[group] for group in problem.required.tolist()]
    names = [list(suspects)[k] for k in run.conflict(list(suspects.values()))]
    alone = (
        "It asks for more than a year's sales, or goes against a pack, a minimum, a closure, "
        "a firm line or a hub's stock."
    )
    if len(names) > 1:
        message = f"No orders meet all of these at once: {some(names, 8)}. Loosen one of them."
    else:
        message = f"No orders meet {names[0] if names else 'a quantity that was fixed'}. {alone}"
    return InfeasibleError(message, [{"name": name} for name in names])


def solve_model(model: Block, problem: OrderProblem, time_limit: float, explained: bool) -> SolvedOrders | None:
    """None if time ran out before any orders were found."""
    run = HighsRun(model, time_limit)
    outcome = run.optimum()
    if outcome.is_infeasible:
        raise _conflict(run, model, problem)
    if outcome.quantities is None:
        return None
    solved = SolvedOrders(CostedOrders(problem, outcome.quantities), outcome.gap)
    if not explained:
        return solved
    rows, added = [k for k, row in model.limit.items() if row.active], added_constraints(model)
    found, savings = run.savings([*(model.limit[k] for k in rows), *added]), np.zeros(len(problem.limits.table))
    savings[rows] = found[: len(rows)]
    return replace(solved, savings=savings, added=dict(zip(added, found[len(rows) :].tolist(), strict=True)))


def _worth_considering(problem: OrderProblem) -> OrderProblem:
    """Without the options that only buy more at a higher cost, unless a minimum could need them."""
    options, limits = problem.options, problem.limits
    minimums = limits.column("of_supplier")[limits.column("is_minimum").astype(bool)]
    suppliers = np.append(problem.supplier, NONE)
    may_top_up = np.isin(suppliers[options.line], minimums) | np.isin(suppliers[options.other_line], minimums)
    has_rivals = np.bincount(problem.lines["node"])[problem.lines["node"].to_numpy()[options.line]] > 1
    best = each_line_alone(problem)[options.line]
    kept = may_top_up | has_rivals | (options.least <= best)
    options = options.at(kept)
    smallest_limit = np.diff(limits.weights.indptr)[~limits.column("is_minimum").astype(bool)].min(
        initial=len(problem.lines)
    )
    if min(smallest_limit, len(np.unique(options.line))) > _MOST_LINES_IN_EVERY_PACK:
        options = replace(options, most=np.where(may_top_up[kept], options.most, options.least))
    return replace(problem, options=options)


def _part(problem: OrderProblem, suppliers: np.ndarray) -> tuple[OrderProblem, np.ndarray]:
    """These suppliers' lines and limits alone, and the positions of those lines."""
    lines = np.flatnonzero(np.isin(problem.supplier, suppliers))
    options = problem.options.at(np.isin(problem.options.line, lines))
    limits = problem.limits.at(np.isin(problem.limits.column("of_supplier"), suppliers))
    part = replace(
        problem,
        lines=problem.lines.iloc[lines],
        options=replace(options, line=np.searchsorted(lines, options.line)),
        required=np.intersect1d(problem.required, options.group),
        shipments=Flows.none(),
        transfers=Flows.none(),
        limits=OrderLimits(limits.table, limits.weights[:, lines]),
    )
    return part, lines


def _by_highs(problem: OrderProblem, asked: np.ndarray, time_limit: float, explained: bool) -> SolvedOrders | None:
    with PauseGC():
        model = order_model(smaller := _worth_considering(problem))
        start_from(model, by_the_simple_rule(smaller, asked))
        return solve_model(model, smaller, time_limit, explained)


def best_orders(problem: OrderProblem, asked: np.ndarray, time_limit: float, explained: bool = False) -> SolvedOrders:
    """If time runs out, the simple rule's orders for what the policy has `asked` stand in for any that are worse."""
    orders, suppliers = each_supplier_alone(problem), problem.limits.column("of_supplier")
    if orders is not None and not orders.broken.any():
        return SolvedOrders(orders)
    if orders is not None and (suppliers[orders.broken] != NONE).all():
        part, lines = _part(problem, suppliers[orders.broken])
        if (solved := _by_highs(part, asked[lines], time_limit, explained)) and solved.gap is None:
            quantities, savings = orders.quantities.copy(), np.zeros(len(suppliers))
            quantities[lines] = solved.orders.bought
            savings[np.isin(suppliers, suppliers[orders.broken])] = 0.0 if solved.savings is None else solved.savings
            if not (orders := CostedOrders(problem, quantities)).broken.any():
                return SolvedOrders(orders, savings=savings)
    solved = _by_highs(problem, asked, time_limit, explained)
    if solved is not None:
        solved = replace(solved, orders=CostedOrders(problem, solved.orders.quantities))
    if solved is not None and solved.gap is None:
        return solved
    simple = by_the_simple_rule(problem, asked)
    if solved is not None and (simple.broken.any() or solved.orders.cost <= simple.cost):
        return solved
    if simple.broken.any():
        raise ConvergenceError(
            f"No orders within the limits were found in {time_limit:g} seconds. Raise `time_limit=`."
        )
    least = CostedOrders(problem, problem.with_best_flows(each_line_alone(problem))).costs_by_node.sum()
    return SolvedOrders(simple, gap=float((simple.cost - least) / max(abs(simple.cost), abs(least), 1e-9)))
