"""From the coming demand to a problem, its policy, and the guide for today's orders."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lotwise.demand.catalogue_demand import CatalogueDemand, catalogue_demand
from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.gamma import quantile
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.contracts import announce
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.supply_tree import flows
from lotwise.policy.catalogue_targets import USUAL_TARGET, likely_service
from lotwise.policy.cost_planner import CostPlanner
from lotwise.policy.one_model import Settings
from lotwise.policy.ordering_inputs import OrderingInputs, at_the_shelves, through_each
from lotwise.policy.todays_problem import at_every_chance, lasting, to_solve, todays_problem
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.solvers.rules.forecast_shift import windows
from lotwise.supply.lead_times import LeadTimes
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.item_rules import classes_of
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import (
    CLASS_TARGET,
    OVERALL,
    OWN_TARGET,
    demand_weights,
    label_of_class,
    with_targets,
)
from lotwise.tables.reader.matching import places_of

_STAND_IN = 1e-9  # for the demand of a site that has none, which the rules of operation divide by
_SETTINGS = Settings(formulation="refined", integer=True, by_prices=True, prove=False, simulate=False)


@dataclass(frozen=True)
class CataloguePolicy:
    """`result` is for the nodes that have demand, and None if there are none."""

    demand: CatalogueDemand
    inputs: OrderingInputs
    result: Result | None
    promised_fill_rate: float | None
    untargeted: Problem | None = None  # for solving again at other targets
    lead_times: LeadTimes | None = None  # where they were learnt from receipts


def solved(problem: Problem, targets: Targets, pool: Pool) -> Result:
    return CostPlanner(with_targets(problem, targets), "refined").solve(_SETTINGS, pool, pool.progress)


def _solved_with_the_choices_that_fit(
    problem: Problem, forecast: DemandForecast, year: float, solve: Callable[[Problem], Result]
) -> tuple[Problem, Problem, Result]:
    """A price break and a supplier's long cycle are choices. An item that fails with them is solved without.

    Returns the problem, its part that was solved, and the result.
    """
    items = problem.nodes["item"]
    with_breaks = set(problem.price_breaks.get("item", ()))
    is_spaced = problem.by_node("review_period") > problem.own_column("ordering_interval")
    spaced = set(items[is_spaced]) if problem.constraints else set()
    at_list_price: set[str] = set()
    while True:
        try:
            result = solve(live := to_solve(problem, through_each(problem, forecast), year, at_list_price))
            failed = set(result.failures.get("item", ()))
            if not failed & (with_breaks | spaced):
                return problem, live, result
        except (InfeasibleError, ConvergenceError):
            if not (failed := with_breaks | spaced):
                raise
        if failed & with_breaks:
            at_list_price, with_breaks = at_list_price | (failed & with_breaks), with_breaks - failed
        else:
            problem, spaced = at_every_chance(problem, forecast, year, failed), spaced - failed


def under_another_policy(policy: CataloguePolicy, whole: Problem, result: Result, targets: Targets) -> CataloguePolicy:
    """With the reorder points and quantities of a result, such as that of an edited model, in whole units and packs."""
    before, weights = policy.inputs, demand_weights(whole, targets)
    problem = before.problem.with_columns(demand_mean=before.planned)
    rows = pd.concat([result.sites, result.warehouses])
    if "item" not in rows or (places_of(rows[["item", "name"]], problem.nodes) < 0).any():
        raise InputError("`policy=` must be for this plan's items and sites, as from solve(build_model(plan)).")
    inputs = _ordering_inputs(whole, problem, before.forecast, result, weights, before.year)
    quantity = np.maximum(np.round(inputs.quantity / inputs.packs), 1) * inputs.packs
    inputs = replace(inputs, point=np.round(inputs.point), quantity=quantity)
    promised = float(np.average(inputs.fill_rate, weights=inputs.planned * weights))
    return replace(policy, inputs=inputs, result=result, promised_fill_rate=promised)


def _prices_of_a_miss(problem: Problem, result: Result, weights: np.ndarray) -> np.ndarray:
    """What its target's shadow price puts on one unit short at each node."""
    classes, names = pd.factorize(problem.texts("class"))
    labels = np.array([*map(label_of_class, names), OVERALL], object)
    labels = labels[np.where(np.isnan(problem.own_column(CLASS_TARGET)), -1, classes)]
    prices, demand = np.zeros(len(weights)), weights * problem.by_node("demand_mean")
    for row in (
        result.constraints[result.constraints["name"].isin(set(labels))].itertuples() if len(result.constraints) else ()
    ):
        own = labels == row.name
        prices[own] = abs(np.nan_to_num(row.shadow_price)) / demand[own].sum() * weights[own]
    return prices


def _ordering_inputs(
    whole: Problem, problem: Problem, forecast: DemandForecast, result: Result | None, weights: np.ndarray, year: float
) -> OrderingInputs:
    count = len(problem.parent)
    columns = {"reorder_point": -1.0, "order_quantity": 1.0, "fill_rate": USUAL_TARGET, "safety_stock": 0.0}
    found = {name: np.full(count, absent) for name, absent in columns.items()}
    prices, weights = np.zeros(count), weights * (problem.own_column(OWN_TARGET, 0.0) == 0)
    if result is not None:
        rows = pd.concat([table for table in (result.sites, result.warehouses) if len(table)])
        nodes = places_of(rows[["item", "name"]], problem.nodes)
        for name in found:
            found[name][nodes] = rows[name]
        prices = _prices_of_a_miss(problem, result, weights)
    point, quantity, fill_rate, safety_stock = found.values()
    planned = problem.by_node("demand_mean")
    problem = problem.with_columns(demand_mean=np.maximum(planned, _STAND_IN * whole.selling))
    selling_out = (problem.own_column("discontinued", 0.0) > 0) & (problem.parent != OUTSIDE)
    if selling_out.any():  # it has no policy, and its hub sends what it will sell until the next delivery
        flow, time = through_each(problem, forecast), windows(problem)
        point[selling_out] = np.round(quantile(USUAL_TARGET, flow.until(time), flow.variance(time)))[selling_out] - 1
        quantity[selling_out] = problem.by_node("pack_size", 1.0)[selling_out]
    return OrderingInputs(
        problem,
        forecast,
        point,
        quantity,
        planned,
        fill_rate,
        safety_stock,
        prices,
        year,
    )


def policy_for(
    catalogue: Catalogue, targets: Targets, today: Today, pool: Pool, notes: list[str], is_last_use: bool = False
) -> CataloguePolicy:
    """On its `is_last_use`, the catalogue's history forgets its lines."""
    weights = demand_weights(catalogue.problem, targets)
    if not weights.any():
        raise InputError("`weigh_by='value'` needs a column unit_cost.")
    announce(pool.progress, "Forecasting")
    service = likely_service(catalogue.problem, targets)
    demand = catalogue_demand(catalogue, today, weights, service, notes, pool, is_last_use)
    announce(pool.progress, "Finding the policy")
    return policy_from(catalogue, targets, today, demand, pool)


def _with_classes(catalogue: Catalogue, demand: CatalogueDemand, year: float) -> Problem:
    """By the last year's sales, or for an item that has had none by its forecast."""
    problem, sales = (
        catalogue.problem,
        np.nansum(demand.sold[:, -round(year / catalogue.period) :], axis=1, dtype=float),
    )
    has_sold = np.bincount(problem.item_of_node, sales)[problem.item_of_node] > 0
    classes = classes_of(problem, np.where(has_sold, sales, demand.forecast.until(year)))
    own = np.array([catalogue.class_targets.get(name, np.nan) for name in classes])
    return problem.with_columns(**{"class": classes, CLASS_TARGET: own})


def policy_from(
    catalogue: Catalogue,
    targets: Targets,
    today: Today,
    demand: CatalogueDemand,
    pool: Pool,
) -> CataloguePolicy:
    year, whole = DAYS_IN["year"] / DAYS_IN[catalogue.problem.time_unit or "week"], catalogue.problem
    weights = demand_weights(whole, targets)
    coming, usual = (at_the_shelves(whole, each) for each in (demand.forecast, lasting(whole, demand, year)))
    problem = todays_problem(_with_classes(catalogue, demand, year), catalogue.period, usual, today, year)
    if not flows(problem).any():
        return CataloguePolicy(demand, _ordering_inputs(whole, problem, coming, None, weights, year), None, None)
    if problem.own_column(OWN_TARGET, 0.0)[problem.by_node("demand_mean") > 0].all():
        targets = Targets(weigh_by=targets.weigh_by)  # all that sells has a target of its own
    solve = partial(solved, targets=targets, pool=pool)
    problem, live, result = _solved_with_the_choices_that_fit(problem, usual, year, solve)
    inputs = _ordering_inputs(whole, problem, coming, result, weights, year)
    return CataloguePolicy(
        demand, inputs, result, float(np.average(inputs.fill_rate, weights=inputs.planned * weights)), live
    )
