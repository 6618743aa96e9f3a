"""`orders`: from today's stock, what each site orders now."""

from typing import Unpack

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.contracts import Method
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem, decisions
from lotwise.formulations.models.supply_tree import flows, parts_of
from lotwise.operations.keywords import TableKeywords
from lotwise.ordering.order_list import order_list, shipped_now
from lotwise.policy.one_model import Settings
from lotwise.policy.planners import PolicySource, ProblemOrModel, planner_for
from lotwise.policy.workers import Pool
from lotwise.results.orders import Orders
from lotwise.solvers.models import MODELS
from lotwise.solvers.rules.forecast_shift import ForecastShift
from lotwise.solvers.rules.stopping import stopping_warnings
from lotwise.tables.history.forecasts import read_forecast
from lotwise.tables.problem.policies import policy_rows, read_policy, with_terms_of
from lotwise.tables.reader.options import Answers
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock import read_stock

_SHOWN = (
    "item name supplied_by position reorder_point quantity ships_now value days_of_cover cover "
    "on_hand on_order backorders"
)


def _moved_points(
    problem: Problem, points: np.ndarray, source: object, column: str | None, reading: Reading
) -> np.ndarray:
    forecast = read_forecast(source, problem.nodes[problem.selling], problem.time_unit, reading, column)
    usual = problem.by_node("demand_mean") - problem.own_column("forecast_bias", 0.0)
    shift = ForecastShift(problem)
    surprises = np.zeros((len(forecast.units), len(points)))
    surprises[:, problem.selling] = forecast.surprises(usual[problem.selling])
    if forecast.covered.max(axis=1).sum() < shift.windows[: len(problem.sites)].max() - 1e-9:
        reading.notes.append(
            "The forecast ends before the lead time and review period do. Mean demand stands for the rest."
        )
    return shift.moved(points, shift.moves(surprises))


def _for_people(problem: Problem, rows: pd.DataFrame) -> pd.DataFrame:
    """Sites that are out come first. Then comes the one that runs out longest before an order could arrive."""
    cover = (rows["on_hand"] - rows["backorders"]) / flows(problem)
    rows = rows.assign(cover=cover.clip(lower=0), stocked=cover > 0, slack=cover - problem.by_node("lead_time"))
    if problem.time_unit:
        rows["days_of_cover"] = rows["cover"] * DAYS_IN[problem.time_unit]
    if "unit_cost" in problem.sites or "unit_cost" in problem.hubs:
        rows["value"] = rows["quantity"] * problem.own_column("unit_cost")
    return rows.sort_values(["stocked", "slack"], ignore_index=True)[[name for name in _SHOWN.split() if name in rows]]


@takes_options(Answers, Reader)
def orders(
    problem: ProblemOrModel,
    stock: TableSource,
    *,
    policy: PolicySource | None = None,
    forecast: TableSource | None = None,
    formulation: str | None = None,
    forecast_column: str | None = None,
    **keywords: Unpack[TableKeywords],
) -> Orders:
    """What each site orders now, if today is its ordering day. With no `policy`, the best one in whole units is used.

    `stock` is a table of name, item if there are several, on_hand, and perhaps on_order and backorders. A `forecast`
    of name, period and forecast moves the reorder points as in `backtest`, and `forecast_column` picks one model's.

    >>> import lotwise, tomllib
    >>> problem = tomllib.loads(lotwise.example("single-site"))
    >>> name = problem["sites"][0]["name"]
    >>> rule = [{"name": name, "order_quantity": 40, "reorder_point": 30}]
    >>> orders(problem, [{"name": name, "on_hand": -15}], policy=rule).orders["quantity"].tolist()
    [80.0]
    """
    answers = grouped(Answers, keywords)
    reader = grouped(Reader, keywords)
    planner = planner_for(problem, formulation)
    problem, notes, exit_status = planner.problem, list(planner.problem.notes), 0
    if not MODELS[problem.model].has_reorder_policy:
        hint = (
            " `lotwise reorder` says when its warehouse should order." if problem.model == "shared-information" else ""
        )
        raise InputError(
            f"orders needs reorder points and order quantities, which the {problem.model} model does not choose.{hint}"
        )
    reading = Reading(reader, answers)
    held = read_stock(stock, problem, reading)
    if policy is None:
        policy = planner.solve(Settings(Method.JOINT, planner.formulation, integer=True), Pool())
        notes, exit_status = policy.warnings, policy.exit_status
        if len(policy.failures):
            problem = policy.problem or problem
            held = read_stock(stock, problem, Reading(reader.afresh(), answers))
    elif problem.rejected:
        notes = [*notes, *(f"Item '{item}' is left out: {cause}" for item, cause in problem.rejected.items())]
        exit_status = InputError.exit_status
    problem = with_terms_of(policy := policy_rows(policy, reader), problem, reader)
    wanted = [(part, name) for part in parts_of(problem) for name in ("order_quantity", "reorder_point")]
    given = read_policy(policy, problem, wanted, reader)
    points = decisions(given, "reorder_point")
    if forecast is not None:
        points = _moved_points(problem, points, forecast, forecast_column, reading)
    reading.refuse_unmet()
    listed = order_list(problem, held.position, points, decisions(given, "order_quantity"))
    rows = problem.nodes.assign(
        **held.columns(), position=listed.position, reorder_point=points, quantity=listed.quantity
    )
    sites = _for_people(problem, rows.assign(ships_now=shipped_now(problem, held, listed.quantity)))
    reader.notes[:0] = stopping_warnings(problem, given)
    if (sites["quantity"] % 1 != 0).any() and not problem.by_node("pack_size").any():
        reader.notes.append("Some quantities are fractions. Use a policy from --integer, or set pack_size = 1.")
    return Orders(
        orders=sites[sites["quantity"] > 0].reset_index(drop=True),
        sites=sites,
        warnings=list(dict.fromkeys([*reader.notes, *reading.as_warnings(), *notes])),
        _inputs=(*problem.files, *reader.files),
        exit_status=exit_status,
    )
