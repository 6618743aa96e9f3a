"""A policy and today's decisions as the result of `plan`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from lotwise.demand.forecasting.levels import Kind
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import ConvergenceError, InputError, counted, some
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.notices import NoticeKind, is_about
from lotwise.formulations.orders.model import order_model
from lotwise.formulations.orders.problem import CostedOrders
from lotwise.formulations.pyomo_types import Block
from lotwise.ordering.bookings import with_customer_orders
from lotwise.ordering.position_costs import PositionCosts
from lotwise.ordering.schedule import schedule_of
from lotwise.ordering.today import Decisions, TodaysOrders, closures
from lotwise.policy.for_the_forecast import CataloguePolicy, policy_from, under_another_policy
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.policy.workers import Pool
from lotwise.report.checks import checks_of
from lotwise.report.classes import classes_table, cost_of_the_classes
from lotwise.report.forecast_tables import accuracy_table, forecast_of_all, forecast_table, periods_listed
from lotwise.report.included import Included
from lotwise.report.limits import LimitReport
from lotwise.report.order_tables import OrderTables, purchase_orders
from lotwise.report.plan import Plan
from lotwise.report.reasons import Reasons
from lotwise.report.report_data import items_that_matter, report_data_of
from lotwise.report.schedule_tables import months_table, purchases_table, running_out
from lotwise.report.sums import sums_of
from lotwise.report.supplier_tables import lead_times_table
from lotwise.report.waiting import units_at_risk, waiting_suppliers
from lotwise.results.result import Result
from lotwise.solvers.orders.best import SolvedOrders, best_orders, solve_model
from lotwise.solvers.orders.without_a_solver import by_the_simple_rule
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import demand_weights, weighs_by_value
from lotwise.tables.reader.matching import places_of
from lotwise.tables.stock_systems.keys import keys_of

_OF_THE_SOLVE = (NoticeKind.ITEM_NOT_SOLVED, NoticeKind.ITEMS_LEFT_OUT)  # its other warnings are for a modeller
_MOST_FORECAST_ROWS = 300_000  # in a workbook or JSON
_TRENDS = {
    Kind.YOUNG: "new",
    Kind.RISEN: "rising",
    Kind.FALLEN: "falling",
    Kind.STOPPED: "stopped",
    Kind.UNSOLD: "unsold",
}


def _policy(table: pd.DataFrame, policy: CataloguePolicy) -> pd.DataFrame:
    """With the demand and the terms that it is for."""
    if not len(table):
        return table
    problem, coming = policy.inputs.problem, policy.demand
    nodes = places_of(table[["item", "name"]], problem.nodes)
    terms = {name: problem.by_node(name)[nodes] for name in ("demand_mean", "demand_sd", "level_error", "lead_time")}
    return table.assign(
        **terms,
        unit_cost=problem.own_column("unit_cost")[nodes],
        trend=[_TRENDS.get(kind, "steady") for kind in coming.kind[nodes]],
        seasonal=coming.seasonal[nodes],
        **{"class": problem.texts("class")[nodes]},
    )


def _to_act_on(plan: Plan, policy: CataloguePolicy, held: Stock, decided: Decisions) -> Iterator[str]:
    if plan.gap is not None:
        yield f"Time ran out. These orders meet every limit, but others may save up to {plan.gap:.1%} more."
    if overdue := int((held.arrivals.get("due", held.arrivals["time"]) < 0).sum()):
        orders = counted(overdue, "open order is", "open orders are")
        when = "when their suppliers' receipts suggest" if len(plan.lead_times) else "today"
        yield f"{orders} overdue, and counted as coming {when}. Those that are needed are among the orders to hurry."
    if late := int((~plan.hurry["overdue"]).sum()):
        yield f"{counted(late, 'open order comes', 'open orders come')} too late. See the orders to hurry."
    supplied = policy.inputs.problem.parent >= 0
    if short := int((supplied & (decided.shipped < decided.needs.quantity)).sum()):
        yield f"The hub does not ship {counted(short, 'line')} in full. Its own orders allow for that."
    if len(plan.waiting):
        named = some(plan.waiting["supplier"], 4)
        yield f"{counted(len(plan.waiting), 'supplier gets', 'suppliers get')} no order, though items are low: {named}."


def _with_bookings(catalogue: Catalogue, policy: CataloguePolicy, held: Stock) -> tuple[OrderingInputs, Stock]:
    return with_customer_orders(policy.inputs, held, catalogue.demand_inputs.customer_orders, catalogue.today.position)


def _todays_orders(catalogue: Catalogue, policy: CataloguePolicy, pool: Pool, whole: bool = False) -> TodaysOrders:
    """With no stock list there is nothing to decide, and the tables are empty."""
    problem, held, nothing = catalogue.problem, catalogue.stock, np.zeros(len(catalogue.problem.parent))
    closed = closures(problem, catalogue.today.ordinal, DAYS_IN[catalogue.unit_of_periods])
    inputs, stock = _with_bookings(catalogue, policy, held or Stock(nothing, nothing))
    return TodaysOrders(inputs, catalogue.terms, stock, closed, held is not None, PositionCosts(inputs, pool), whole)


def _order_model(
    catalogue: Catalogue, policy: CataloguePolicy, targets: Targets, notes: list[str], other: Result | None
) -> Block:
    if catalogue.stock is None:
        raise InputError("This plan has no orders, since it was made without `stock=`.")
    if other is not None:
        policy = under_another_policy(policy, catalogue.problem, other, targets)
    today = _todays_orders(catalogue, policy, Pool(workers=1), whole=True)

    def solved_plan(model: Block, time_limit: float | None) -> Plan:
        solved = solve_model(model, today.problem, limit := time_limit or catalogue.terms.time_limit, explained=True)
        if solved is None:
            raise ConvergenceError(
                f"No orders that meet the model were found in {limit:g} seconds. Raise `time_limit=`."
            )
        return _plan(catalogue, policy, targets, notes, today, solved, model)

    with PauseGC():
        model = order_model(today.problem)
    model.solved_plan = solved_plan
    return model


def _policy_problem(policy: CataloguePolicy) -> Problem:
    if policy.result is None or policy.result.problem is None:
        raise InputError("This plan has no policy, since no item has any demand.")
    return policy.result.problem


def _held_back(today: TodaysOrders, orders: CostedOrders, limits: LimitReport) -> dict[str, float]:
    """What the limits keep from being bought or shipped, and how many more units may then be short."""
    problem, count, free = today.problem, len(today.problem.nodes), limits.free
    nodes = np.append(problem.lines["node"], problem.shipments.target)
    got, unlimited = (np.bincount(nodes, each.quantities[: len(nodes)], count) for each in (orders, free))
    has_a_cause = np.isin(np.arange(count), nodes[[place for place in limits.causes if place < len(nodes)]])
    unlimited[has_a_cause & (unlimited == 0)] = np.inf  # the free orders too keep to the suppliers' minimums
    # What would be bought beyond the policy's needs, as for a price break, is no part of the promise.
    wanted = np.minimum(unlimited, today.needs.quantity)
    cut = np.flatnonzero(got < wanted)
    value = (wanted - got)[cut] @ np.nan_to_num(today.inputs.problem.own_column("unit_cost"))[cut]
    risk = units_at_risk(today, cut, got[cut], wanted[cut]).sum()
    return {"lines": len(cut), "value": float(value), "units_at_risk": float(risk)}


def _months_ahead(
    catalogue: Catalogue, policy: CataloguePolicy, targets: Targets, decided: Decisions
) -> dict[str, pd.DataFrame]:
    if catalogue.horizon is None or catalogue.stock is None:
        return {}

    def policy_on(day: Today, periods_on: int) -> CataloguePolicy:
        return policy_from(catalogue, targets, day, policy.demand.later(periods_on), Pool())

    schedule = schedule_of(catalogue, policy, decided, policy_on)
    return {
        "schedule": purchases_table(catalogue, schedule),
        "months": months_table(catalogue, schedule),
        "running_out": running_out(catalogue, *_with_bookings(catalogue, policy, catalogue.stock)),
    }


def _items_whose_forecast_fits(catalogue: Catalogue, policy: CataloguePolicy, decided: Decisions) -> np.ndarray:
    most = _MOST_FORECAST_ROWS // periods_listed(catalogue, policy)
    return items_that_matter(catalogue, policy, decided, most, most, pd.Series(dtype=object))


def plan_of(catalogue: Catalogue, policy: CataloguePolicy, targets: Targets, notes: list[str], pool: Pool) -> Plan:
    today = _todays_orders(catalogue, policy, pool)
    solved = best_orders(today.problem, today.purchases.wanted, catalogue.terms.time_limit, explained=True)
    return _plan(catalogue, policy, targets, notes, today, solved)


def _plan(
    catalogue: Catalogue,
    policy: CataloguePolicy,
    targets: Targets,
    notes: list[str],
    todays: TodaysOrders,
    solved: SolvedOrders,
    model: Block | None = None,
) -> Plan:
    inputs, result, today, problem = policy.inputs, policy.result, catalogue.today, catalogue.problem
    held, decided, limits = catalogue.stock, todays.decisions(solved.orders), LimitReport(todays, solved, model)
    lists = OrderTables(*_with_bookings(catalogue, policy, held or decided.held), decided, today)
    included = Included(catalogue, policy.demand, inputs)
    sums, check = sums_of(todays, decided, held or decided.held), checks_of(catalogue, policy, decided)
    orders = lists.orders(Reasons(todays, decided, limits.free, limits.causes, included, sums), sums)
    hurry, postpone = lists.open_orders()
    simple = by_the_simple_rule(todays.problem, todays.purchases.wanted)
    is_comparable = not solved.added and not simple.broken.any()
    stopped = np.bincount(problem.item_of_node, inputs.planned) == 0
    plan = Plan(
        today=today.label,
        time_unit=problem.time_unit or "week",
        weighed_by="value" if weighs_by_value(problem, targets) else "units",
        promised_fill_rate=policy.promised_fill_rate,
        total_cost=result.total_cost if result else 0.0,
        cost_by_kind=result.cost_by_kind if result else {},
        overall=result.overall if result else {},
        stock_value_today=float(held.on_hand @ np.nan_to_num(problem.own_column("unit_cost"))) if held else None,
        items_without_demand=int(stopped.sum()),
        orders=orders,
        purchase_orders=purchase_orders(orders, problem.suppliers),
        waiting=waiting_suppliers(todays, solved.orders, limits.free, limits.causes),
        limits=limits.table,
        held_back=_held_back(todays, solved.orders, limits),
        saving=max(simple.cost - solved.orders.cost, 0.0) if is_comparable else None,
        gap=solved.gap,
        transfers=lists.transfers(),
        hurry=hurry,
        postpone=postpone,
        lead_times=lead_times_table(policy.lead_times, inputs),
        classes=classes_table(policy, targets),
        cost_of_classes=cost_of_the_classes(policy, targets),
        **_months_ahead(catalogue, policy, targets, decided),
        excess=lists.excess(),
        sites=_policy(result.sites, policy) if result else pd.DataFrame(),
        warehouses=_policy(result.warehouses, policy) if result else pd.DataFrame(),
        failures=result.failures if result else pd.DataFrame(),
        check=check,
        columns=pd.DataFrame(catalogue.reading.taken, columns=["file", "column", "taken_for"]).drop_duplicates(),
        unused_columns=pd.DataFrame(catalogue.reading.unused, columns=["file", "column"]),
        assumptions=[*catalogue.assumptions, *(policy.demand.drivers.findings() if policy.demand.drivers else ())],
        accuracy=accuracy_table(problem, policy.demand.record, demand_weights(problem, targets)),
        keys=keys_of(catalogue.tables, catalogue.history.export, problem),
        _forecast=partial(forecast_table, catalogue, policy),
        _forecast_of_all=partial(forecast_of_all, catalogue, policy),
        _items_in_files=_items_whose_forecast_fits(catalogue, policy, decided),
        exit_status=result.exit_status if result else InputError.exit_status * bool(problem.rejected),
        _order_model=partial(_order_model, catalogue, policy, targets, notes),
        _policy_problem=partial(_policy_problem, policy),
        _inputs=tuple(catalogue.reading.reader.files),
        _report_data=partial(report_data_of, catalogue, policy, targets, todays, decided, sums, orders, check["item"]),
    )
    of_the_solve = [text for text in result.warnings if is_about(text, *_OF_THE_SOLVE)] if result else []
    plan.warnings = list(
        dict.fromkeys([*of_the_solve, *(_to_act_on(plan, policy, held, decided) if held else ()), *notes])
    )
    if held is None and catalogue.terms.cash is not None:
        plan.warnings.append(
            "--cash limits today's orders, and without --stock there are none. --budget limits the policy."
        )
    if held is None and len(catalogue.demand_inputs.customer_orders):
        plan.warnings.append("--customer-orders bear on today's orders, and without --stock there are none.")
    if result is None and not len(orders):
        plan.warnings.insert(0, "No item has any demand to plan for.")
    return plan
