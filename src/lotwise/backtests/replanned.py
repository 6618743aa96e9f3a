"""Run `plan` through history with stock carried on, beside the spreadsheet rule and today's rules."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lotwise.backtests.accounts import Delivered
from lotwise.backtests.comparison import NO_SAVING, BesideTheRule, split_periods
from lotwise.backtests.deliveries import drawn_lead_times
from lotwise.backtests.runner import BacktestRunner, Rule
from lotwise.demand.catalogue_demand import sales_between
from lotwise.demand.forecasting.levels import Kind
from lotwise.demand.forecasting.lifecycle import since_launch
from lotwise.demand.forecasting.sales_matrix import SalesMatrix, ratio
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.problem import PARTS, Problem, decisions
from lotwise.formulations.inputs.stock import Stock
from lotwise.ordering.bookings import with_customer_orders
from lotwise.ordering.limits import bounds_on_today
from lotwise.ordering.position_costs import PositionCosts
from lotwise.ordering.today import Decisions, TodaysOrders, closures, ordering_days
from lotwise.policy.catalogue_targets import USUAL_TARGET
from lotwise.policy.for_the_forecast import CataloguePolicy, policy_for
from lotwise.policy.ordering_inputs import moved_to_the_shelves, with_those_below
from lotwise.policy.purchasing import at_levels, likely_levels
from lotwise.policy.workers import Pool
from lotwise.results.backtest import Backtest
from lotwise.results.result import by_customers
from lotwise.solvers.heuristics.spreadsheet import spreadsheet_policy
from lotwise.solvers.simulation.replay import warm_ups
from lotwise.supply.real_times import as_expected, with_real_lead_times
from lotwise.tables.catalogue.calendar import start_of
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import demand_weights, weighs_by_value

_FAR_SHORT, _WORTH_SAYING = 0.02, 0.0005
_CURVE = (-1.0, -0.5, 0.5, 1.0)  # further safety factors, around the tuned one


def _at_the_shelves(problem: Problem, sold: np.ndarray) -> np.ndarray:
    """`sold` is [node, period], with NaN where nothing was observed."""
    if problem.own_column("stocked", 1.0).all():
        return sold
    seen = moved_to_the_shelves(problem, 1.0 * ~np.isnan(sold)) > 0
    return np.where(seen, moved_to_the_shelves(problem, np.nan_to_num(sold)), np.nan)


class Spreadsheet:
    """The spreadsheet rule as fitted on one day: each series' mean and deviation since its launch."""

    def __init__(self, problem: Problem, sold: np.ndarray, period: float) -> None:
        sold = since_launch(SalesMatrix(sold, np.arange(len(sold)), sold.shape[1], np.zeros(0)))
        count = (~np.isnan(sold)).sum(axis=1)
        mean = ratio(np.nansum(sold, axis=1), count)
        variance = ratio(np.nansum((sold - mean[:, None]) ** 2, axis=1), count - 1, mean)
        self._sells = with_those_below(problem, mean) > 0
        fitted = problem.with_columns(
            demand_mean=np.maximum(mean / period, 1e-9 * problem.selling), demand_sd=np.sqrt(variance / period)
        )
        self._problem = at_levels(fitted, likely_levels(fitted)) if len(problem.price_breaks) else fitted

    def rule(self, score: float) -> Rule:
        policy = spreadsheet_policy(self._problem, dict.fromkeys(PARTS, score), whole=True)
        quantity, point = (decisions(policy, name) for name in ("order_quantity", "reorder_point"))
        return np.where(self._sells, quantity, 1.0), np.where(self._sells, point, -1.0)


@dataclass
class RollingPlanner:
    """It plans anew `every` so many periods, from period `first` on, and follows the last plan in between."""

    catalogue: Catalogue
    targets: Targets
    first: int
    every: int
    pool: Pool

    def __post_init__(self) -> None:
        self.promises: list[tuple[float | None, float, np.ndarray]] = []
        self.not_solved: set[str] = set()
        self.spreadsheets: dict[int, Spreadsheet] = {}
        self.opening = self.latest = self._planned(0)

    def _planned(self, now: int) -> CataloguePolicy:
        today = start_of(self.catalogue.history.periods, self.first + now)
        catalogue = self._as_known = with_real_lead_times(self.catalogue, today)[0]
        policy = policy_for(catalogue, self.targets, today, self.pool, [])
        self.not_solved |= set(policy.result.failures.get("item", ())) if policy.result else set()
        terms = (self.opening if now else policy).inputs.problem
        self.spreadsheets[now] = Spreadsheet(terms, _at_the_shelves(terms, policy.demand.sold), catalogue.period)
        return policy

    def decisions(self, now: int, held: Stock) -> Decisions:
        catalogue, problem = self.catalogue, self.catalogue.problem
        if now and now % self.every == 0:
            self.latest = self._planned(now)
        inputs, result = self.latest.inputs, self.latest.result
        self.promises.append(
            (
                self.latest.promised_fill_rate,
                result.total_cost if result else 0.0,
                np.where(inputs.planned > 0, inputs.fill_rate, np.nan),
            )
        )
        today = start_of(catalogue.history.periods, self.first + now)
        due, held = ordering_days(catalogue, now), as_expected(held, inputs.problem)
        closed = closures(problem, today.ordinal, DAYS_IN[catalogue.unit_of_periods])
        if now % self.every == 0:
            self._costs = PositionCosts(inputs, self.pool)
        orders = catalogue.demand_inputs.customer_orders
        orders = orders[(orders["booked_on"] < today.position) & (orders["due"] >= today.position)].assign(reserved=0.0)
        inputs, held = with_customer_orders(inputs.later(now % self.every), held, orders, today.position)
        return TodaysOrders(inputs, self._as_known.terms, held, closed, due, self._costs).decide()


def runner_for(
    catalogue: Catalogue,
    opening: CataloguePolicy,
    first: int,
    last: int,
    every: int,
    weights: np.ndarray,
    seed: int = 0,
) -> BacktestRunner:
    """Where demand has moved, the warm-up sells at today's rate, so that nobody starts with last season's stock."""
    problem, coming = opening.inputs.problem, opening.demand
    warm_up = int(warm_ups(problem, catalogue.period).max())
    sales = sales_between(catalogue, first - warm_up, last).T
    sales = _at_the_shelves(problem, sales.T).T
    moved = coming.seasonal | (coming.kind >= Kind.YOUNG)
    sales[:warm_up, moved] = np.nan
    # A series counts from the first plan that has seen it sell. No rule can be blamed for the time before.
    selling = np.vstack([sales[warm_up:] > 0, np.ones(len(moved), bool)])
    known = (
        (np.nansum(_at_the_shelves(problem, coming.sold), axis=1) > 0)
        | ~selling[:-1].any(axis=0)
        | ~(np.arange(len(moved)) < len(problem.sites))
    )
    counted_from = np.where(known, 0, (selling.argmax(axis=0) // every + 1) * every)
    days = np.array(
        [start_of(catalogue.history.periods, number).ordinal for number in range(first - warm_up, last + 1)]
    )
    return BacktestRunner(
        problem,
        sales,
        opening.inputs.planned * catalogue.period,
        catalogue.period,
        weights,
        counted_from,
        drawn_lead_times(catalogue, days, seed),
    )


def _tables(
    problem: Problem, planner: RollingPlanner, runs: dict[str, Delivered], counted: np.ndarray, weights: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    inputs = planner.latest.inputs
    promised = pd.DataFrame([rates for _, _, rates in planner.promises]).mean()
    columns = {"order_quantity": inputs.quantity, "reorder_point": inputs.point, "promised_fill_rate": promised}
    for prefix, run in runs.items():
        columns |= {
            prefix + name: run.rows[name]
            for name in ("fill_rate", "cost", "average_stock", "stock_value")
            if name in run.rows
        }
    rows = problem.nodes.assign(
        **columns,
        **{name: runs[""].rows[name] for name in ("demand", "unmet")},
        periods=counted,
        missed=runs[""].rows["unmet"] * counted * weights,
    )
    return by_customers(
        problem, rows.iloc[: len(problem.sites)], rows.iloc[len(problem.sites) :].reset_index(drop=True)
    )


def _caveats(result: Backtest, catalogue: Catalogue) -> Iterator[str]:
    problem = catalogue.problem
    if result.share_left_out > _WORTH_SAYING:
        yield (
            f"The figures leave out {result.share_left_out:.1%} of demand: first sales, before any plan could know of "
            f"them. With those as not met, the plan met {result.fill_rate * (1 - result.share_left_out):.1%}."
        )
    if result.promised_fill_rate is not None and result.fill_rate < result.promised_fill_rate - _FAR_SHORT:
        limited = catalogue.terms.cash is not None or catalogue.terms.sizes
        cause = "the limits held orders back, or " * bool(limited)
        yield f"Service fell short of the promise: {cause}the later sales were harder to foresee than the earlier."
    if result.saving is None:
        yield NO_SAVING
    if len(problem.suppliers) and (
        problem.suppliers["min_order_value"].any() or problem.suppliers["closed_from"].notna().any()
    ):
        yield "Only the plan keeps to the suppliers' minimum values and closures. The other rules are let off."
    terms = catalogue.terms
    if terms.cash is not None or terms.sizes or len(terms.sources) or bounds_on_today(problem):
        yield "Only the plan keeps to the limits on each period's orders, and buys from further suppliers."
    if np.isinf(catalogue.demand_inputs.customer_orders["booked_on"]).any():
        yield "Customer orders with no order date are taken to have been known from the start, which flatters the plan."
    if len(catalogue.demand_inputs.events) or catalogue.demand_inputs.drivers:
        yield "The plan knows the events and drivers ahead of time. The other rules know nothing of them."
    if catalogue.receipts is not None:
        yield "Lead times are drawn from the receipts, alike for every rule. Another --seed gives other draws."
    elif problem.by_node("lead_time_sd").any():
        yield "The replay takes each lead time at its mean. With --receipts it draws them."
    if not np.isnan(problem.own_column("shelf_life")).all():
        yield "The replay lets no stock expire."
    if problem.own_column("min_stock", 0.0).any() or catalogue.class_targets:
        yield "Only the plan keeps to min_stock and to the targets by class."


def replanned(
    catalogue: Catalogue,
    targets: Targets,
    split: object,
    every: int,
    against: tuple[Problem, Rule] | None,
    pool: Pool,
    progress: Progress | None,
    seed: int,
) -> Backtest:
    history, weights = catalogue.history, demand_weights(catalogue.problem, targets)
    last_fitted, first, last = split_periods(
        replace(history, lines=history.lines.dropna(subset="quantity")), split, False
    )
    planner = RollingPlanner(catalogue, targets, first, every, pool)
    runner = runner_for(catalogue, planner.opening, first, last, every, weights, seed)
    inputs = planner.opening.inputs

    def decided(now: int, held: Stock) -> Decisions:
        if progress:
            progress(now, runner.length)
        return planner.decisions(now, held)

    usual = float(ndtri(targets.fill_rate or USUAL_TARGET))

    def by_the_rule(shift: float) -> Delivered:
        return runner.by_rules({now: sheet.rule(usual + shift) for now, sheet in planner.spreadsheets.items()})

    compared = BesideTheRule(runner.by_decisions((inputs.quantity, inputs.point), decided), by_the_rule, usual, history)
    runs = compared.runs
    if against:
        runs["against_"] = runner.by_rules({0: against[1]}, against[0])
    promises = [promise for promise, _, _ in planner.promises if promise is not None]
    sites, warehouses = _tables(runner.problem, planner, runs, runner.accounts.periods_counted, runner.accounts.weights)
    result = Backtest(
        model="network",
        formulation="refined",
        split=history.periods.label(last_fitted),
        period=catalogue.unit_of_periods,
        replan=every,
        share_left_out=runner.share_left_out,
        weighed_by="value" if weighs_by_value(catalogue.problem, targets) else "units",
        promised_fill_rate=float(np.mean(promises)) if promises else None,
        predicted_cost=float(np.mean([cost for _, cost, _ in planner.promises])) * catalogue.period,
        **compared.figures(first),
        against=runs["against_"].summary() if against else None,
        sites=sites,
        warehouses=warehouses,
        assumptions=catalogue.assumptions,
        _curve=lambda: pd.DataFrame([by_the_rule(compared.shift + more).summary() for more in sorted((0, *_CURVE))]),
    )
    result.warnings = [
        *[f"Some of the plans could not solve {some(sorted(planner.not_solved))}, and ordered none."]
        * bool(planner.not_solved),
        *_caveats(result, catalogue),
        *(planner.latest.demand.drivers.warnings() if planner.latest.demand.drivers else ()),
        *(each.as_warning() for each in planner.latest.demand.one_offs[:3]),
    ]
    return result
