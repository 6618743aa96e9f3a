"""A policy and today's decisions as the result of `plan`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.levels import Kind
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, counted, some
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.notices import NoticeKind, is_about
from lotwise.ordering.today import Decisions, closures, decide
from lotwise.policy.for_the_forecast import CataloguePolicy
from lotwise.report.checks import checks_of
from lotwise.report.order_tables import Lists, purchase_orders
from lotwise.report.plan import Plan
from lotwise.report.report_data import report_data_of
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import weighs_by_value
from lotwise.tables.reader.matching import places_of

_OF_THE_SOLVE = (NoticeKind.ITEM_NOT_SOLVED, NoticeKind.ITEMS_LEFT_OUT)  # its other warnings are for a modeller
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
    )


def _to_act_on(plan: Plan, policy: CataloguePolicy, decided: Decisions) -> Iterator[str]:
    if overdue := int(plan.hurry["overdue"].sum()):
        orders = counted(overdue, "open order is", "open orders are")
        yield f"{orders} overdue, and counted as coming today. See the orders to hurry."
    if late := len(plan.hurry) - overdue:
        yield f"{counted(late, 'open order comes', 'open orders come')} too late. See the orders to hurry."
    supplied = policy.inputs.problem.parent >= 0
    if short := int((supplied & (decided.shipped < decided.needs.quantity)).sum()):
        yield f"The hub cannot ship in full to {counted(short, 'site')}. Its own orders allow for that."
    if len(plan.waiting):
        named = some(plan.waiting["supplier"], 4)
        yield f"{counted(len(plan.waiting), 'supplier gets', 'suppliers get')} no order, though items are low: {named}."


def plan_of(catalogue: Catalogue, policy: CataloguePolicy, targets: Targets, notes: list[str]) -> Plan:
    inputs, result, today, problem = policy.inputs, policy.result, catalogue.today, catalogue.problem
    count = len(problem.parent)
    held = catalogue.stock
    closed = closures(problem, today.ordinal, DAYS_IN[catalogue.unit_of_periods])
    # With no stock list there is nothing to decide, and the tables are empty.
    decided = decide(inputs, held or Stock(np.zeros(count), np.zeros(count)), closed, due=held is not None)
    lists = Lists(inputs, held or decided.held, decided, today)
    orders = lists.orders()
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
        waiting=lists.waiting(),
        transfers=lists.transfers(),
        hurry=lists.to_hurry(),
        excess=lists.excess(),
        sites=_policy(result.sites, policy) if result else pd.DataFrame(),
        warehouses=_policy(result.warehouses, policy) if result else pd.DataFrame(),
        failures=result.failures if result else pd.DataFrame(),
        check=checks_of(catalogue, policy, decided),
        columns=pd.DataFrame(catalogue.reading.taken, columns=["file", "column", "taken_for"]).drop_duplicates(),
        unused_columns=pd.DataFrame(catalogue.reading.unused, columns=["file", "column"]),
        assumptions=catalogue.assumptions,
        exit_status=result.exit_status if result else InputError.exit_status * bool(problem.rejected),
        _report_data=partial(report_data_of, catalogue, policy, targets, decided),
    )
    of_the_solve = [text for text in result.warnings if is_about(text, *_OF_THE_SOLVE)] if result else []
    plan.warnings = list(dict.fromkeys([*of_the_solve, *(_to_act_on(plan, policy, decided) if held else ()), *notes]))
    if result is None:
        plan.warnings.insert(0, "No item has any demand to plan for.")
    return plan
