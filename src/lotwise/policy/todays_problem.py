"""From the coming demand and the terms of buying to the problem whose solution is the policy."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.demand.catalogue_demand import CatalogueDemand
from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.gamma import quantile
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.constraint import Limit
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.least_points import LEAST_POINT
from lotwise.formulations.models.purchasing import supplier_terms
from lotwise.formulations.models.supply_tree import flows
from lotwise.policy.purchasing import at_levels, likely_cycles, likely_levels
from lotwise.supply.real_times import where_orders_overtake
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.item_rules import shelf_limits
from lotwise.tables.suppliers import LONGEST_CLOSURE

WEEKS_BETWEEN_PURCHASES, WEEKS_BETWEEN_SHIPMENTS = 4, 2  # of the middle item, where no order cost is given
LARGEST_BATCH = "largest batch"
_NO_DEMAND = 1e-3  # units in a year
_LEAST_SHARE = 0.01  # of the coming year's mean demand; a site out of season still has a policy
_LONGEST_PERIOD = 26  # weeks, that is chosen for a supplier
_FALLS = 0.8  # a batch is cut if the forecast sells less than this share of it in the batch's usual time
_MIN_STOCK_IS_KEPT = 0.95  # the chance of that, in each order cycle
_LASTS = 1 / 6  # years


def lasting(problem: Problem, demand: CatalogueDemand, year: float) -> DemandForecast:
    """What the policy is for. An event counts as far as it goes on after today's order; the rest moves the point."""
    coming, usual = demand.forecast.uncertain, demand.without_events
    if coming is usual or np.array_equal(coming.rates, usual.rates):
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


def before_a_closure(problem: Problem, today: Today) -> np.ndarray:
    """Where today's order is the last before the supplier closes: the time until the next chance. Elsewhere 0."""
    days = DAYS_IN[problem.time_unit or "week"]
    start, end = (
        today.until(supplier_terms(problem, name, np.nan), problem.time_unit or "week", "The suppliers table")
        for name in ("closed_from", "closed_until")
    )
    step = problem.own_column("ordering_interval")
    reopens = np.ceil((end + 1 / days) / step - 1e-9) * step
    is_next = (start > 0) & (start <= step + 1e-9) & (end >= step - 1e-9)
    return np.where(is_next & ((end - start) * days <= LONGEST_CLOSURE), reopens, 0.0)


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


def todays_problem(problem: Problem, period: float, forecast: DemandForecast, today: Today, year: float) -> Problem:
    week = year * DAYS_IN["week"] / DAYS_IN["year"]
    problem = _with_order_costs(_with_demand(problem, forecast, year), week)
    given = problem.by_node("review_period") * (problem.own_column("review_period_is_assumed") == 0)
    problem = problem.with_columns(ordering_interval=np.maximum(given, period))
    if len(problem.suppliers):
        cycles = likely_cycles(problem, _LONGEST_PERIOD * week)
        problem = problem.with_columns(review_period=np.maximum(cycles, before_a_closure(problem, today)))
        problem = _with_demand(problem, forecast, year)
    flow = np.maximum(flows(problem), 1e-12)
    economic = np.sqrt(2 * problem.by_node("order_cost") * flow / problem.by_node("holding_cost"))
    batch = np.max([economic, problem.by_node("min_order_quantity"), problem.by_node("pack_size", 1.0)], axis=0)
    return where_orders_overtake(problem, np.maximum(batch / flow, problem.by_node("review_period")))


def _least_points(problem: Problem, flow: DemandForecast) -> np.ndarray:
    """Those that keep the `min_stock` on the shelf until the next delivery, as far as the shelf's limit lets them."""
    time, least = problem.by_node("lead_time") + problem.by_node("review_period"), problem.own_column("min_stock", 0.0)
    variance = flow.variance(time) + (flows(problem) * problem.by_node("lead_time_sd")) ** 2
    smallest = np.maximum(problem.by_node("min_order_quantity"), problem.by_node("pack_size", 1.0))
    points = np.minimum(
        least + np.round(quantile(_MIN_STOCK_IS_KEPT, flow.until(time), variance)) - 1, shelf_limits(problem) - smallest
    )
    return np.where(least > 0, np.floor(points), LEAST_POINT)


def to_solve(problem: Problem, flow: DemandForecast, year: float, at_list_price: Collection[str] = ()) -> Problem:
    """The items `at_list_price` are not to reach a price break."""
    most = _largest_batches(problem, flow)
    in_a_year = flow.until(problem.by_node("lead_time") + year) - flow.until(problem.by_node("lead_time"))
    by_life = np.where(np.isnan(problem.own_column("shelf_life")), np.inf, most)
    for_a_break = np.minimum(in_a_year, by_life) * ~problem.nodes["item"].isin(at_list_price).to_numpy()
    live = with_demand_only(
        problem.with_columns(
            largest_batch=most, largest_for_a_break=for_a_break, least_point=_least_points(problem, flow)
        )
    )
    live = at_levels(live, likely_levels(live, live.own_column("largest_for_a_break")))
    packs = live.by_node("pack_size", 1.0)
    most = np.maximum(
        live.own_column("largest_batch", np.inf), np.ceil(live.by_node("min_order_quantity") / packs) * packs
    )
    if (most < 1e12).any():
        cap = Limit(name=LARGEST_BATCH, measure="order_quantity", max="largest_batch", include_warehouse=True)
        live = replace(live.with_columns(largest_batch=np.minimum(most, 1e12)), constraints=(*live.constraints, cap))
    if live.own_column("min_stock", 0.0).any():
        least = Limit(name="min_stock", measure="reorder_point", min="least_point", include_warehouse=True)
        live = replace(live, constraints=(*live.constraints, least))
    # The choices that these bear on are made, and their costs are in the columns.
    return replace(live, suppliers=pd.DataFrame(), price_breaks=pd.DataFrame(), nobody_waits_on_purpose=True)


def at_every_chance(problem: Problem, forecast: DemandForecast, year: float, items: Collection[str]) -> Problem:
    """These items are planned to be bought as often as the planner can order."""
    chosen = problem.nodes["item"].isin(items).to_numpy()
    review = problem.by_node("review_period")
    shortest = np.minimum(review, problem.own_column("ordering_interval"))
    return _with_demand(problem.with_columns(review_period=np.where(chosen, shortest, review)), forecast, year)
