"""`backtest`: plan on the start of a history, and replay the rest."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lotwise.demand.fitting import fitted
from lotwise.demand.sales import sales_of
from lotwise.evaluation.replay import Delivered, Replayer
from lotwise.evaluation.simulation import Predicted
from lotwise.files.formats.text import Reader
from lotwise.files.history.options import Layout
from lotwise.files.history.sales import History, read_history
from lotwise.files.problem.assembly import Source
from lotwise.files.problem.drafts import read_draft
from lotwise.files.problem.fitted_demand import draft_of, listed_names, with_demand
from lotwise.files.values.names import column_name
from lotwise.formulations.contracts import Method
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.expansion import least_of
from lotwise.formulations.inputs.problem import PARTS, Problem, labels
from lotwise.formulations.models.supply_tree import parts_of
from lotwise.planning.cost_planner import Optimised
from lotwise.planning.one_model import Settings
from lotwise.planning.workers import Pool, Progress
from lotwise.reports.backtest import Backtest
from lotwise.reports.result import by_customers, identity
from lotwise.solvers.heuristics.spreadsheet import spreadsheet_policy
from lotwise.solvers.models import formulation_for, has_reorder_policy

_USUAL_TARGET = 0.95  # the spreadsheet rule's, where the problem has none
_FAR_SHORT = 0.03


def _periods(history: History, split: object, has_policy: bool) -> tuple[int, int, int]:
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


def _usual_scores(problem: Problem) -> dict[str, np.ndarray | float]:
    """A spreadsheet takes the target for the chance of no stock-out."""
    targets = {part: least_of(problem, part, "fill_rate") for part in parts_of(problem)}
    usual = given.mean() if len(given := targets["sites"][targets["sites"] > 0]) else _USUAL_TARGET
    return {part: ndtri(np.where(target > 0, target, usual).clip(max=1 - 1e-9)) for part, target in targets.items()}


def _tables(given: Predicted, runs: dict[str, Delivered], counted: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    problem, tables = given.problem, [pd.DataFrame(), pd.DataFrame()]
    for k, part in enumerate(parts_of(problem)):
        rows = slice(len(problem.sites), None) if k else slice(len(problem.sites))
        columns = identity(problem, part) | given.policy[part]
        promised = None if given.prediction is None else given.prediction.warehouses if k else given.prediction.sites
        for name, promise in (
            ("fill_rate", "promised_fill_rate"),
            ("cost", "predicted_cost"),
            ("average_stock", "predicted_average_stock"),
        ):
            columns[promise] = np.nan if promised is None else promised[name].to_numpy()
            columns |= {prefix + name: run.rows[name].to_numpy()[rows] for prefix, run in runs.items()}
        columns |= {name: runs[""].rows[name].to_numpy()[rows] for name in ("demand", "unmet")}
        tables[k] = pd.DataFrame(columns | {"periods": counted[rows]})
    return by_customers(problem, *tables)


def _caveats(result: Backtest, problem: Problem) -> Iterator[str]:
    if result.promised_fill_rate is not None and result.fill_rate < result.promised_fill_rate - _FAR_SHORT:
        yield (
            "Service fell well short of the promise: the later sales were not like the earlier. Try --forecast, or "
            "a higher target."
        )
    if abs(result.tuned_baseline["fill_rate"] - result.fill_rate) > 0.002:
        yield "No safety factor gives the spreadsheet rule the same fill rate, so its cost is at the nearest one."
    if len(unseen := result.sites[result.sites["periods"] == 0]):
        yield f"There is no figure after the split for {some(labels(unseen))}, so they are not counted."
    if not problem.given("sites", "review_period").all():
        yield (
            "Within a period, the replay's sales flow evenly. Real ones come in lumps, so a site with no "
            "review_period does better here than it would."
        )
    if any(problem.given(part, "lead_time_sd").any() for part in PARTS):
        yield "A history holds no lead times, so the replay takes each at its mean."


def _replayed(
    given: Predicted, replayer: Replayer, formulation: str, history: History, split: int | None, first: int
) -> Backtest:
    problem, scores = given.problem, _usual_scores(given.problem)
    own, plain = replayer.delivered(given.policy), replayer.delivered(spreadsheet_policy(problem, scores))
    if np.isnan(own.fill_rate):
        raise InputError(f"{history.table.source}: nothing was sold in the periods to replay.")
    shift, tuned = replayer.tuned(
        lambda shift: spreadsheet_policy(problem, {part: z + shift for part, z in scores.items()}), own.fill_rate, 0.0
    )
    sites, warehouses = _tables(
        given, {"": own, "baseline_": plain, "tuned_baseline_": tuned}, replayer.periods_counted
    )
    periods = own.periods.assign(
        baseline_unmet=plain.periods["unmet"], baseline_average_stock=plain.periods["average_stock"]
    )
    periods.insert(0, "period", [history.periods.label(first + k) for k in range(len(periods))])
    weights = np.concatenate([problem.given(part, "demand_mean")[problem.sells(part)] for part in PARTS])
    counted = np.concatenate([sites["periods"], warehouses.get("periods", [])]) > 0
    predicted = np.concatenate([sites["predicted_cost"], warehouses.get("predicted_cost", [])])[counted].sum()
    promised = np.average(sites["promised_fill_rate"], weights=weights * counted[: len(sites)])
    return Backtest(
        model=problem.model,
        formulation=formulation,
        split=None if split is None else history.periods.label(split),
        period=history.periods.unit,
        promised_fill_rate=float(promised) if given.prediction else None,
        predicted_cost=float(predicted) if given.prediction else None,
        fill_rate=own.fill_rate,
        total_cost=own.total_cost,
        average_stock=own.summary()["average_stock"],
        cost_by_kind=own.cost_by_kind,
        baseline=plain.summary() | {"safety_factor": float(np.mean(scores["sites"]))},
        tuned_baseline=tuned.summary() | {"safety_factor": float(np.mean(scores["sites"]) + shift)},
        sites=sites,
        warehouses=warehouses,
        periods=periods,
        _exit_status=given.exit_status,
    )


def backtest(
    problem: Source,
    history: Any,
    *,
    split: object = None,
    policy: Any = None,
    formulation: str | None = None,
    integer: bool = False,
    site: str | None = None,
    period: str | None = None,
    quantity: str | None = None,
    item: str | None = None,
    missing: str | None = None,
    returns: str = "net",
    every: str | None = None,
    dates: str | None = None,
    constants: Mapping[str, float | str] | None = None,
    where: Mapping[str, object] | Iterable[str] | None = None,
    since: object = None,
    until: object = None,
    sales_sign: str = "positive",
    count: bool = False,
    carry: Iterable[str] = (),
    forecast: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Backtest:
    """Fit on the periods up to `split` (default: the first half), solve, and replay the rest.

    The problem gives the costs and the network, and needs no sites or demand of its own. With a `policy`, that is
    replayed instead, by default on every period. The history's options are those of `fit`, and the others of `solve`.

    >>> import io, lotwise, pandas as pd
    >>> sales = pd.read_csv(io.StringIO(lotwise.example("sales-history")), comment="#")
    >>> costs = dict(lead_time=1, review_period=1, order_cost=15, holding_cost=0.02, backorder_cost=0, lost_sale_cost=0)
    >>> problem = {"defaults": costs | {"backorder_fraction": 1, "target_fill_rate": 0.95}}
    >>> run = backtest(problem, sales, site="store", period="week", quantity="units")
    >>> round(run.promised_fill_rate, 2), run.fill_rate > 0.92
    (0.95, True)
    """
    reader = Reader(encoding, decimal, sheet)
    draft = draft_of(problem, read_draft({}, reader)) if isinstance(problem, Problem) else read_draft(problem, reader)
    layout = Layout(
        site,
        period,
        quantity,
        item,
        missing,
        returns,
        every,
        dates,
        where,
        since,
        until,
        sales_sign,
        count,
        carry,
        forecast,
    )
    lines = read_history(history, layout, reader, listed_names(draft))
    last_fitted, first, last = _periods(lines, split, policy is not None)
    fit, known = fitted(lines.within(-np.inf, last_fitted), reader, None, constants or {})
    reader.notes = fit.warnings
    added = [column_name(name) for name in (*layout.carried, *(constants or ()))]
    problem = with_demand(draft, fit.sites, lines.table.source, added)
    if not has_reorder_policy(problem):
        raise InputError(
            f"backtest replays reorder points and order quantities, which the {problem.model} model does not choose."
        )
    planner, reader.notes = Optimised(problem, formulation_for(problem, formulation)), list(problem.notes)
    if policy is None:
        policy = planner.solve(Settings(Method.JOINT, planner.formulation, integer), Pool(workers), progress)
        planner.problem, reader.notes = replace(policy._problem, rejected={}), policy.warnings
    given = planner.predicted(policy, reader, as_simulated=False)
    given.exit_status = given.exit_status or getattr(policy, "_exit_status", 0)
    sales = sales_of(lines, [], whole_lives=True, zeros_implied=known.zeros_implied)
    sales.first = known.first  # a series is not on sale before its launch
    replayer = Replayer(given.problem, given.policy, sales, first, last)
    result = _replayed(given, replayer, planner.formulation, lines, last_fitted if first > last_fitted else None, first)
    result.warnings = list(dict.fromkeys([*_caveats(result, given.problem), *reader.notes]))
    result._inputs = tuple(reader.files)
    return result
