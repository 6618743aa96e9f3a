"""Set what a policy delivers on real sales beside its promise, and beside the spreadsheet rule."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lotwise.backtests.accounts import Delivered
from lotwise.backtests.comparison import NO_SAVING, BesideTheRule
from lotwise.backtests.runner import BacktestRunner
from lotwise.demand.sales import Sales
from lotwise.evaluation.simulation import Predicted
from lotwise.files.values.time_units import length_of
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.expansion import least_of
from lotwise.formulations.inputs.problem import PARTS, Problem, labels
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.results.backtest import Backtest
from lotwise.results.result import by_customers, identity
from lotwise.solvers.heuristics.spreadsheet import spreadsheet_policy
from lotwise.solvers.rules.forecast_shift import ForecastShift
from lotwise.solvers.simulation.replay import warm_ups
from lotwise.tables.history.sales import History

_USUAL_TARGET = 0.95  # the spreadsheet rule's, where the problem has none
_FAR_SHORT = 0.03


def usual_scores(problem: Problem) -> dict[str, np.ndarray | float]:
    """A spreadsheet takes the target for the chance of no stock-out."""
    targets = {part: least_of(problem, part, "fill_rate") for part in parts_of(problem)}
    usual = given.mean() if len(given := targets["sites"][targets["sites"] > 0]) else _USUAL_TARGET
    return {part: ndtri(np.where(target > 0, target, usual).clip(max=1 - 1e-9)) for part, target in targets.items()}


def _tables(
    given: Predicted, runs: dict[str, Delivered], counted: np.ndarray, period: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    problem, tables = given.problem, [pd.DataFrame(), pd.DataFrame()]
    for k, part in enumerate(parts_of(problem)):
        rows = slice(len(problem.sites), None) if k else slice(len(problem.sites))
        columns = identity(problem, part) | given.policy[part]
        promised = None
        if given.prediction is not None:
            promised = given.prediction.warehouses if k else given.prediction.sites
        for name, promise in (
            ("fill_rate", "promised_fill_rate"),
            ("cost", "predicted_cost"),
            ("average_stock", "predicted_average_stock"),
        ):
            columns[promise] = (
                np.nan if promised is None else promised[name].to_numpy() * (period if name == "cost" else 1)
            )
            columns |= {prefix + name: run.rows[name].to_numpy()[rows] for prefix, run in runs.items()}
        columns |= {name: runs[""].rows[name].to_numpy()[rows] for name in ("demand", "unmet")}
        tables[k] = pd.DataFrame(columns | {"periods": counted[rows]})
    return by_customers(problem, *tables)


def caveats(result: Backtest, problem: Problem) -> Iterator[str]:
    if result.promised_fill_rate is not None and result.fill_rate < result.promised_fill_rate - _FAR_SHORT:
        yield (
            "Service fell well short of the promise: the later sales were not like the earlier. Try --forecast, or "
            "a higher target."
        )
    if result.saving is None:
        yield NO_SAVING
    if len(unseen := result.sites[result.sites["periods"] == 0]):
        yield f"There is no figure after the split for {some(labels(unseen))}, so they are not counted."
    if not problem.given("sites", "review_period").all():
        yield (
            "Within a period, the replay's sales flow evenly. Real ones come in lumps, so a site with no "
            "review_period does better here than it would."
        )
    if any(problem.given(part, "lead_time_sd").any() for part in PARTS):
        yield "A history holds no lead times, so the replay takes each at its mean."


def _runner_and_moves(
    problem: Problem, sales: Sales, first: int, last: int, period: float, weights: np.ndarray
) -> tuple[BacktestRunner, np.ndarray]:
    """With how far the history's forecasts move each reorder point in each period, from the warm-up on."""
    start, selling = first - int(warm_ups(problem, period).max()), np.flatnonzero(problem.selling)
    series = problem.own_column("series")[selling].astype(int)
    usual = problem.by_node("demand_mean") * problem.selling * period
    seen = np.full((last - start + 1, len(usual)), np.nan)
    seen[:, selling] = sales.matrices(series, start, last)[0].T
    moves, shift = np.zeros(seen.shape), ForecastShift(problem, period)
    if sales.forecasts is not None:
        expected = (usual - problem.own_column("forecast_bias", 0.0) * period)[selling]
        for now, known in enumerate(sales.forecasts.surprises(series, expected, start, last)):
            surprise = np.zeros((shift.horizon, len(usual)))
            surprise[: len(known), selling] = known[: len(surprise)]
            moves[now] = shift.moves(surprise)
    return BacktestRunner(problem, seen, usual, period, weights), moves


def replayed(
    given: Predicted,
    formulation: str,
    history: History,
    sales: Sales,
    periods: tuple[int, int, int],
    weights: np.ndarray,
) -> Backtest:
    """`periods` are those of `split_periods`."""
    problem, scores, (last_fitted, first, last) = given.problem, usual_scores(given.problem), periods
    runner, moves = _runner_and_moves(
        problem, sales, first, last, length_of(history.periods.unit, problem.time_unit), weights
    )
    whole = not any(np.any(values % 1) for part in given.policy.values() for values in part.values())

    def by_the_rule(shift: float) -> Delivered:
        return runner.by_policy(
            spreadsheet_policy(problem, {part: z + shift for part, z in scores.items()}, whole), moves
        )

    compared = BesideTheRule(
        runner.by_policy(given.policy, moves), by_the_rule, float(np.mean(scores["sites"])), history
    )
    sites, warehouses = _tables(given, compared.runs, runner.accounts.periods_counted, runner.period)
    weights = (problem.by_node("demand_mean") * runner.accounts.weights)[problem.selling]
    counted = np.concatenate([sites["periods"], warehouses.get("periods", [])]) > 0
    predicted = np.concatenate([sites["predicted_cost"], warehouses.get("predicted_cost", [])])[counted].sum()
    promised = np.average(sites["promised_fill_rate"], weights=weights * counted[: len(sites)])
    return Backtest(
        model=problem.model,
        formulation=formulation,
        split=history.periods.label(last_fitted) if first > last_fitted else None,
        period=history.periods.unit,
        promised_fill_rate=float(promised) if given.prediction else None,
        predicted_cost=float(predicted) * runner.period if given.prediction else None,
        sites=sites,
        warehouses=warehouses,
        **compared.figures(first),
        exit_status=given.exit_status,
    )


def sales_left_out(problem: Problem, sales: Sales, first: int) -> Iterator[str]:
    later = sales.totals[sales.totals["period"] >= first]
    units = np.bincount(later["series"], later["quantity"], len(sales.series))
    lacking = (units > 0) & ~np.isin(np.arange(len(units)), problem.own_column("series"))
    if lacking.any():
        yield (
            f"The replay leaves out {units[lacking].sum() / units.sum():.0%} of the later sales: those of "
            f"{sales.named(lacking)}, which have no policy or no history up to the split."
        )
