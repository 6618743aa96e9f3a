"""From the coming demand to a problem, its policy, and the guide for today's orders."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lotwise.demand.catalogue_demand import CatalogueDemand, catalogue_demand
from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.gamma import quantile
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import ConvergenceError, InfeasibleError, InputError
from lotwise.formulations.inputs.constraint import Limit
from lotwise.formulations.inputs.problem import PARTS, Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.purchasing import supplier_terms
from lotwise.formulations.models.supply_tree import flows
from lotwise.policy.cost_planner import CostPlanner
from lotwise.policy.one_model import Settings, Start
from lotwise.policy.ordering_inputs import OrderingInputs, through_each
from lotwise.policy.purchasing import at_levels, likely_cycles, likely_levels
from lotwise.policy.workers import Pool
from lotwise.results.result import Result
from lotwise.solvers.rules.forecast_shift import windows
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import OVERALL, OWN_TARGET, demand_weights, with_targets
from lotwise.tables.reader.matching import places_of
from lotwise.tables.suppliers import LONGEST_CLOSURE

USUAL_TARGET, USUAL_FLOOR = 0.95, 0.5
WEEKS_BETWEEN_PURCHASES, WEEKS_BETWEEN_SHIPMENTS = 4, 2  # of the middle item, where no order cost is given
LARGEST_BATCH = "largest batch"
_NO_DEMAND = 1e-3  # units in a year
_STAND_IN = 1e-9  # for the demand of a site that has none, which the rules of operation divide by
_LEAST_SHARE = 0.01  # of the coming year's mean demand; a site out of season still has a policy
_LONGEST_PERIOD = 26  # weeks, that is chosen for a supplier
_FALLS = 0.8  # a batch is cut if the forecast sells less than this share of it in the batch's usual time
_LASTS = 1 / 6  # years
_SETTINGS = Settings(formulation="refined", integer=True, by_prices=True, prove=False, simulate=False)


@dataclass(frozen=True)
class CataloguePolicy:
    """`result` is for the nodes that have demand, and None if there are none."""

    demand: CatalogueDemand
    inputs: OrderingInputs
    result: Result | None
    promised_fill_rate: float | None
    untargeted: Problem | None = None  # for solving again at other targets


def _has_own_target(problem: Problem) -> np.ndarray:
    """A mask of the nodes whose service a cost or a constraint sets."""
    found = np.any(
        [problem.by_node(name) > 0 for name in ("backorder_cost", "lost_sale_cost", "target_fill_rate")], axis=0
    )
    for limit in (limit for limit in problem.constraints if limit.measure == "fill_rate"):
        found |= np.concatenate([problem.covered(limit, part) for part in PARTS])
    return found


def targets_for(catalogue: Catalogue, targets: Targets) -> Targets:
    """With no target and nothing that makes a shortage costly, the usual target. A target brings the usual floor."""
    problem = catalogue.problem
    stated = _has_own_target(problem)[problem.selling]
    if targets.fill_rate is None and targets.budget is None and not stated.all():
        targets = replace(targets, fill_rate=USUAL_TARGET)
        whose = "Where no target or shortage cost is given, the" if stated.any() else "The"
        catalogue.assumptions.append(
            f"{whose} target is to meet {USUAL_TARGET:.0%} of demand from stock. Change it with --fill-rate 97%."
        )
        catalogue.problem = problem = problem.with_columns(**{OWN_TARGET: 1.0 * _has_own_target(problem)})
    if targets.floor is None and (targets.fill_rate is not None or targets.budget is not None):
        targets = replace(targets, floor=USUAL_FLOOR)
        catalogue.assumptions.append(
            f"Every item meets at least {USUAL_FLOOR:.0%} of its demand at every site. Change it with --floor 0."
        )
    if problem.own_column("order_cost_is_assumed").any():
        catalogue.assumptions.append(
            f"An order line costs so much that the middle item is bought every {WEEKS_BETWEEN_PURCHASES} weeks"
            + f", and shipped to a branch every {WEEKS_BETWEEN_SHIPMENTS}" * bool(len(problem.hubs))
            + ". Change it with --set order_cost=5."
        )
    return targets


def _likely_service(problem: Problem, targets: Targets) -> float:
    if targets.fill_rate is not None:
        return targets.fill_rate
    stay = problem.by_node("backorder_fraction", 1.0)
    time = np.maximum(problem.by_node("review_period"), 1e-9)
    miss = (1 - stay) * problem.by_node("lost_sale_cost") / time + stay * problem.by_node("backorder_cost")
    service = np.maximum(miss / (miss + problem.by_node("holding_cost")), problem.by_node("target_fill_rate"))
    return float(np.clip(np.median(service[problem.selling]) or USUAL_TARGET, 0.5, 0.995))


def _lasting(problem: Problem, demand: CatalogueDemand, year: float) -> DemandForecast:
    """What the policy is for. An event counts as far as it goes on after today's order; the rest moves the point."""
    coming, usual = demand.forecast.uncertain, demand.without_events
    if np.array_equal(coming.rates, usual.rates):
        return coming
    time, further = problem.by_node("lead_time") + problem.by_node("review_period") + coming.period, _LASTS * year
    without = usual.until(time) / time
    middle = np.median(
        [without, coming.until(time) / time, (coming.until(time + further) - coming.until(time)) / further], axis=0
    )
    scaled = usual.rates * (middle / np.maximum(without, 1e-12))[:, None]
    return replace(coming, rates=np.where((without > 0)[:, None] & (middle > 0)[:, None], scaled, coming.rates))


def _with_demand(problem: Problem, forecast: DemandForecast, year: float) -> Problem:
    """The demand of each node's lead time and review period. Nodes with none have 0."""
    time = np.maximum(problem.by_node("lead_time") + problem.by_node("review_period"), forecast.period)
    in_a_year = forecast.until(year)
    mean = np.maximum(forecast.until(time) / time, _LEAST_SHARE * in_a_year / year) * (in_a_year > _NO_DEMAND)
    mean = mean * (problem.own_column("discontinued", 0.0) == 0)
    dispersion = np.where(
        forecast.until(time) > 0, forecast.noise(time) / np.maximum(forecast.until(time), 1e-300), 1.0
    )
    return problem.with_columns(
        demand_mean=mean, demand_sd=np.sqrt(mean * dispersion), level_error=forecast.drift * (mean > 0)
    )


def _with_order_costs(problem: Problem, week: float) -> Problem:
    assumed = problem.own_column("order_cost_is_assumed") > 0
    costs = problem.by_node("order_cost")
    held = flows(problem) * problem.by_node("holding_cost")
    buys = problem.parent == OUTSIDE
    for group, weeks in ((buys, WEEKS_BETWEEN_PURCHASES), (~buys, WEEKS_BETWEEN_SHIPMENTS)):
        if (group & assumed & (held > 0)).any():
            cost = np.median(held[group & (held > 0)]) * (weeks * week) ** 2 / 2
            costs = np.where(group & assumed, float(f"{cost:.2g}"), costs)
    return problem.with_columns(order_cost=costs)


def with_demand_only(problem: Problem) -> Problem:
    """The nodes that have demand, or supply any. A hub with nobody left to supply is a site."""
    live = flows(problem) > 0
    supplies = np.isin(np.arange(len(live)), problem.parent[live])
    rows = pd.concat([problem.sites, problem.hubs]) if len(problem.hubs) else problem.sites
    return replace(problem, sites=rows[live & ~supplies], hubs=rows[supplies] if supplies.any() else pd.DataFrame())


def _over_closures(problem: Problem, today: Today) -> np.ndarray:
    """Review periods. The last order before a supplier closes must last until the first chance after it opens."""
    review = problem.by_node("review_period")
    days = DAYS_IN[problem.time_unit or "week"]
    start, end = (
        today.until(supplier_terms(problem, name, np.nan), problem.time_unit or "week", "The suppliers table")
        for name in ("closed_from", "closed_until")
    )
    step = problem.own_column("ordering_interval")
    reopens = np.ceil((end + 1 / days) / step - 1e-9) * step
    is_next = (start > 0) & (start <= step + 1e-9) & (end >= step - 1e-9)
    return np.where(is_next & ((end - start) * days <= LONGEST_CLOSURE), np.maximum(review, reopens), review)


def _largest_batches(problem: Problem, flow: DemandForecast) -> np.ndarray:
    """No batch outlasts the season or the shelf life. Infinite where neither bears on it."""
    lead_time, demand = problem.by_node("lead_time"), np.maximum(flows(problem), 1e-12)
    usual = np.sqrt(2 * problem.by_node("order_cost") * demand / problem.by_node("holding_cost"))

    def sold_within(time: np.ndarray) -> np.ndarray:
        return flow.until(lead_time + time) - flow.until(lead_time)

    in_its_time, life = sold_within(usual / demand), problem.own_column("shelf_life")
    most = np.where(in_its_time < _FALLS * usual, in_its_time, np.inf)
    most = np.where(np.isnan(life), most, np.minimum(most, sold_within(np.nan_to_num(life))))
    packs = problem.by_node("pack_size", 1.0)
    return np.maximum(most, np.ceil(np.maximum(problem.by_node("min_order_quantity"), packs) / packs - 1e-9) * packs)


def _todays_problem(catalogue: Catalogue, forecast: DemandForecast, today: Today, year: float) -> Problem:
    week = year * DAYS_IN["week"] / DAYS_IN["year"]
    problem = _with_order_costs(_with_demand(catalogue.problem, forecast, year), week)
    given = problem.by_node("review_period") * (problem.own_column("review_period_is_assumed") == 0)
    problem = problem.with_columns(ordering_interval=np.maximum(given, catalogue.period))
    if len(problem.suppliers):
        problem = problem.with_columns(review_period=likely_cycles(problem, _LONGEST_PERIOD * week))
        problem = problem.with_columns(review_period=_over_closures(problem, today))
        problem = _with_demand(problem, forecast, year)
    return problem


def _to_solve(problem: Problem, flow: DemandForecast, year: float, at_list_price: Collection[str] = ()) -> Problem:
    """The items `at_list_price` are not to reach a price break."""
    most = _largest_batches(problem, flow)
    in_a_year = flow.until(problem.by_node("lead_time") + year) - flow.until(problem.by_node("lead_time"))
    by_life = np.where(np.isnan(problem.own_column("shelf_life")), np.inf, most)
    for_a_break = np.minimum(in_a_year, by_life) * ~problem.nodes["item"].isin(at_list_price).to_numpy()
    live = with_demand_only(problem.with_columns(largest_batch=most, largest_for_a_break=for_a_break))
    live = at_levels(live, likely_levels(live, live.own_column("largest_for_a_break")))
    packs = live.by_node("pack_size", 1.0)
    most = np.maximum(
        live.own_column("largest_batch", np.inf), np.ceil(live.by_node("min_order_quantity") / packs) * packs
    )
    if (most < 1e12).any():
        cap = Limit(name=LARGEST_BATCH, measure="order_quantity", max="largest_batch", include_warehouse=True)
        live = replace(live.with_columns(largest_batch=np.minimum(most, 1e12)), constraints=(*live.constraints, cap))
    # The choices that these bear on are made, and their costs are in the columns.
    return replace(live, suppliers=pd.DataFrame(), price_breaks=pd.DataFrame(), nobody_waits_on_purpose=True)


def solved(
    problem: Problem, targets: Targets, pool: Pool, progress: Progress | None = None, start: Start | None = None
) -> Result:
    return CostPlanner(with_targets(problem, targets), "refined").solve(_SETTINGS, pool, progress, start)


def _at_every_chance(problem: Problem, forecast: DemandForecast, year: float, items: Collection[str]) -> Problem:
    """These items are planned to be bought as often as the planner can order."""
    chosen = problem.nodes["item"].isin(items).to_numpy()
    review = problem.by_node("review_period")
    shortest = np.minimum(review, problem.own_column("ordering_interval"))
    return _with_demand(problem.with_columns(review_period=np.where(chosen, shortest, review)), forecast, year)


def _solved_with_the_choices_that_fit(
    problem: Problem, forecast: DemandForecast, year: float, solve: Callable[[Problem], Result]
) -> tuple[Problem, Problem, Result]:
    """A price break and a supplier's long cycle are choices. An item that fails with them is solved without.

    Returns the problem, its part that was solved, and the result.
    """
    flow, items = through_each(problem, forecast), problem.nodes["item"]
    with_breaks = set(problem.price_breaks.get("item", ()))
    is_spaced = problem.by_node("review_period") > problem.own_column("ordering_interval")
    spaced = set(items[is_spaced]) if problem.constraints else set()
    at_list_price: set[str] = set()
    while True:
        try:
            result = solve(live := _to_solve(problem, flow, year, at_list_price))
            failed = set(result.failures.get("item", ()))
            if not failed & (with_breaks | spaced):
                return problem, live, result
        except (InfeasibleError, ConvergenceError):
            if not (failed := with_breaks | spaced):
                raise
        if failed & with_breaks:
            at_list_price, with_breaks = at_list_price | (failed & with_breaks), with_breaks - failed
        else:
            problem, spaced = _at_every_chance(problem, forecast, year, failed), spaced - failed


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


def _ordering_inputs(
    whole: Problem, problem: Problem, forecast: DemandForecast, result: Result | None, weights: np.ndarray, year: float
) -> OrderingInputs:
    count = len(problem.parent)
    columns = {"reorder_point": -1.0, "order_quantity": 1.0, "fill_rate": USUAL_TARGET, "safety_stock": 0.0}
    found = {name: np.full(count, absent) for name, absent in columns.items()}
    price, weights = 0.0, weights * (problem.own_column(OWN_TARGET, 0.0) == 0)
    if result is not None:
        rows = pd.concat([table for table in (result.sites, result.warehouses) if len(table)])
        nodes = places_of(rows[["item", "name"]], problem.nodes)
        for name in found:
            found[name][nodes] = rows[name]
        if len(result.constraints) and len(overall := result.constraints[result.constraints["name"] == OVERALL]):
            price = abs(np.nan_to_num(overall["shadow_price"].iat[0])) / (weights @ problem.by_node("demand_mean"))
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
        price * weights,
        year,
    )


def policy_for(
    catalogue: Catalogue, targets: Targets, today: Today, pool: Pool, notes: list[str], progress: Progress | None = None
) -> CataloguePolicy:
    year = DAYS_IN["year"] / DAYS_IN[catalogue.problem.time_unit or "week"]
    weights = demand_weights(catalogue.problem, targets)
    if not weights.any():
        raise InputError("`weigh_by='value'` needs a column unit_cost.")
    demand = catalogue_demand(catalogue, today, weights, _likely_service(catalogue.problem, targets), notes)
    lasting = _lasting(catalogue.problem, demand, year)
    problem = _todays_problem(catalogue, lasting, today, year)
    if not flows(problem).any():
        return CataloguePolicy(
            demand, _ordering_inputs(catalogue.problem, problem, demand.forecast, None, weights, year), None, None
        )
    if problem.own_column(OWN_TARGET, 0.0)[problem.by_node("demand_mean") > 0].all():
        targets = Targets(weigh_by=targets.weigh_by)  # all that sells has a target of its own
    solve = partial(solved, targets=targets, pool=pool, progress=progress)
    problem, live, result = _solved_with_the_choices_that_fit(problem, lasting, year, solve)
    inputs = _ordering_inputs(catalogue.problem, problem, demand.forecast, result, weights, year)
    return CataloguePolicy(
        demand, inputs, result, float(np.average(inputs.fill_rate, weights=inputs.planned * weights)), live
    )
