"""Set what a policy delivers on real sales beside its promise, and beside the spreadsheet rule."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lotwise.demand.sales import Sales
from lotwise.evaluation.replay import Delivered, Replayer, tuned_to
from lotwise.evaluation.simulation import Predicted
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.expansion import least_of
from lotwise.formulations.inputs.problem import PARTS, Problem, labels
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.reports.backtest import Backtest
from lotwise.reports.result import by_customers, identity
from lotwise.solvers.heuristics.spreadsheet import spreadsheet_policy
from lotwise.tables.history.sales import History

_USUAL_TARGET = 0.95  # the spreadsheet rule's, where the problem has none
_FAR_SHORT = 0.03


def split_periods(history: History, split: object, has_policy: bool) -> tuple[int, int, int]:
    """The last period to fit on, and the first and last to replay."""
    periods, seen = history.periods, history.lines["period"]
    start, end = int(seen.min()), int(seen.max())
    start, end = start + (start in periods.partial), end - (end in periods.partial)
    if split is None and has_policy:
        return end, start, end
    last_fitted = (start + end + 1) // 2 - 1 if split is None else periods.number_of(split, "split", last=True)
    if not start < last_fitted < end:
        raise InputError(
            f"`split=` must leave two periods or more to fit on and one or more to replay. The history runs from "
            f"{periods.label(start)} to {periods.label(end)}."
        )
    return last_fitted, last_fitted + 1, end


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
        yield "No safety factor gives the spreadsheet rule the same fill rate, so no saving on it is claimed."
    if len(unseen := result.sites[result.sites["periods"] == 0]):
        yield f"There is no figure after the split for {some(labels(unseen))}, so they are not counted."
    if not problem.given("sites", "review_period").all():
        yield (
            "Within a period, the replay's sales flow evenly. Real ones come in lumps, so a site with no "
            "review_period does better here than it would."
        )
    if any(problem.given(part, "lead_time_sd").any() for part in PARTS):
        yield "A history holds no lead times, so the replay takes each at its mean."


def replayed(
    given: Predicted, replayer: Replayer, formulation: str, history: History, split: int | None, first: int
) -> Backtest:
    problem, scores = given.problem, usual_scores(given.problem)
    whole = not any(np.any(values % 1) for part in given.policy.values() for values in part.values())

    def by_the_rule(shift: float) -> Delivered:
        return replayer.delivered(spreadsheet_policy(problem, {part: z + shift for part, z in scores.items()}, whole))

    own, plain = replayer.delivered(given.policy), by_the_rule(0.0)
    if np.isnan(own.fill_rate):
        raise InputError(f"{history.table.source}: nothing was sold in the periods to replay.")
    shift, tuned = tuned_to(own.fill_rate, by_the_rule)
    sites, warehouses = _tables(
        given,
        {"": own, "baseline_": plain, "tuned_baseline_": tuned},
        replayer.accounts.periods_counted,
        replayer.period,
    )
    periods = own.periods.assign(
        baseline_unmet=plain.periods["unmet"], baseline_average_stock=plain.periods["average_stock"]
    )
    if "stock_value" in periods:
        periods["tuned_baseline_stock_value"] = tuned.periods["stock_value"]
    periods.insert(0, "period", [history.periods.label(first + k) for k in range(len(periods))])
    weights = (problem.by_node("demand_mean") * replayer.accounts.weights)[problem.selling]
    counted = np.concatenate([sites["periods"], warehouses.get("periods", [])]) > 0
    predicted = np.concatenate([sites["predicted_cost"], warehouses.get("predicted_cost", [])])[counted].sum()
    promised = np.average(sites["promised_fill_rate"], weights=weights * counted[: len(sites)])
    return Backtest(
        model=problem.model,
        formulation=formulation,
        split=None if split is None else history.periods.label(split),
        period=history.periods.unit,
        promised_fill_rate=float(promised) if given.prediction else None,
        predicted_cost=float(predicted) * replayer.period if given.prediction else None,
        fill_rate=own.fill_rate,
        total_cost=own.total_cost,
        average_stock=own.summary()["average_stock"],
        stock_value=own.summary().get("stock_value"),
        cost_by_kind=own.cost_by_kind,
        baseline=plain.summary() | {"safety_factor": float(np.mean(scores["sites"]))},
        tuned_baseline=tuned.summary() | {"safety_factor": float(np.mean(scores["sites"]) + shift)},
        sites=sites,
        warehouses=warehouses,
        periods=periods,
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
