"""`orders`: from today's stock, what each site orders now."""

from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.history.forecasts import read_surprises
from lotwise.files.problem.policies import read_policy
from lotwise.files.problem.unused import ONLY_FOR_VALUE
from lotwise.files.stock_systems.stock_lists import read_stock
from lotwise.formulations.contracts import Method
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import PARTS, Policy, Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.supply_tree import as_sites, parts_of
from lotwise.planning.one_model import Settings
from lotwise.planning.planners import planner_for
from lotwise.planning.workers import Pool
from lotwise.reports.orders import Orders
from lotwise.solvers.forecasts import moves, windows
from lotwise.solvers.models import has_reorder_policy
from lotwise.solvers.order_rules import order_size

_DAYS = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}


def _rows(problem: Problem, part: str, policy: Policy, stock: Policy) -> pd.DataFrame:
    table, held = problem.table(part), stock[part]
    suppliers = np.append(problem.hubs["name"].to_numpy(object) if len(problem.hubs) else [], "").astype(object)
    columns = {name: table[name].to_numpy() for name in ("item", "name") if name in table}
    columns |= {"supplied_by": suppliers[problem.tree.suppliers[part]], **held}
    columns |= {"position": held["on_hand"] + held["on_order"] - held["backorders"], **policy[part]}
    columns |= {name: problem.given(part, name) for name in ("pack_size", "min_order_quantity", "lead_time")}
    columns |= {"up_to": problem.orders_up_to(part), "rate": as_sites(problem, part)["demand_mean"].to_numpy(float)}
    if "unit_cost" in table:
        columns["unit_cost"] = pd.to_numeric(table["unit_cost"], errors="coerce").to_numpy(float)
    return pd.DataFrame(columns)


def _decide(problem: Problem, rows: pd.DataFrame) -> pd.DataFrame:
    """From the bottom up, since new orders count against a supplier before it decides."""
    first_hub = len(problem.sites)
    above = np.concatenate([problem.tree.suppliers[part] for part in PARTS])
    position, quantity, asked = rows["position"].to_numpy().copy(), np.zeros(len(rows)), np.zeros(len(rows))
    terms = (
        rows[["reorder_point", "order_quantity", "up_to", "pack_size", "min_order_quantity"]].to_numpy(object).tolist()
    )
    for k in [*range(first_hub), *(first_hub + hub for level in reversed(problem.tree.levels) for hub in level)]:
        position[k] -= asked[k]
        quantity[k] = order_size(position[k], *terms[k])
        if above[k] != OUTSIDE:
            asked[first_hub + above[k]] += quantity[k]
    # What a supplier owes already comes first, and today's orders share the rest in proportion.
    spare = (rows["on_hand"] - rows["backorders"]).clip(lower=0).to_numpy()
    share = np.minimum(spare / np.where(asked > 0, asked, 1.0), 1.0)
    ships_now = np.where(above == OUTSIDE, np.nan, quantity * share[np.where(above == OUTSIDE, 0, first_hub + above)])
    return rows.assign(position=position, quantity=quantity, ships_now=ships_now)


def _with_forecast(problem: Problem, rows: pd.DataFrame, forecast: object, reader: Reader) -> pd.DataFrame:
    surprises = read_surprises(forecast, problem, reader)
    if len(surprises) < windows(problem)[: len(problem.sites)].max():
        reader.notes.append(
            "The forecast ends before the lead time and review period do. Mean demand stands for the rest."
        )
    points = rows["reorder_point"].to_numpy()
    leaving = np.concatenate([problem.given(part, "backorder_fraction", 1.0) for part in PARTS]) < 1
    moved = points + moves(problem, surprises, 1)[0]
    return rows.assign(reorder_point=np.where(leaving, np.maximum(moved, np.minimum(points, 0.0)), moved))


def _for_people(problem: Problem, rows: pd.DataFrame) -> pd.DataFrame:
    """Sites that are out come first. Then comes the one that runs out longest before an order could arrive."""
    cover = (rows["on_hand"] - rows["backorders"]) / rows["rate"]
    rows = rows.assign(cover=cover.clip(lower=0), stocked=cover > 0, slack=cover - rows["lead_time"])
    if problem.time_unit:
        rows["days_of_cover"] = rows["cover"] * _DAYS[problem.time_unit]
    if "unit_cost" in rows:
        rows["value"] = rows["quantity"] * rows["unit_cost"]
    shown = (
        "item",
        "name",
        "supplied_by",
        "position",
        "reorder_point",
        "quantity",
        "ships_now",
        "value",
        "days_of_cover",
        "cover",
        "on_hand",
        "on_order",
        "backorders",
    )
    return rows.sort_values(["stocked", "slack"], ignore_index=True)[[name for name in shown if name in rows]]


def orders(
    problem: Any,
    stock: Any,
    *,
    policy: Any = None,
    forecast: Any = None,
    formulation: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Orders:
    """What each site orders now, if today is its ordering day. With no `policy`, the best one in whole units is used.

    `stock` is a table of name, item if there are several, on_hand, and perhaps on_order and backorders. A `forecast`
    of name, period and forecast moves the reorder points as in `backtest`.

    >>> import lotwise, tomllib
    >>> problem = tomllib.loads(lotwise.example("single-site"))
    >>> name = problem["sites"][0]["name"]
    >>> rule = [{"name": name, "order_quantity": 40, "reorder_point": 30}]
    >>> orders(problem, [{"name": name, "on_hand": -15}], policy=rule).orders["quantity"].tolist()
    [80.0]
    """
    planner, reader = planner_for(problem, formulation), Reader(encoding, decimal, sheet)
    problem, notes, exit_status = planner.problem, list(planner.problem.notes), 0
    if not has_reorder_policy(problem):
        hint = (
            " `lotwise reorder` says when its warehouse should order." if problem.model == "shared-information" else ""
        )
        raise InputError(
            f"orders needs reorder points and order quantities, which the {problem.model} model does not choose.{hint}"
        )
    held = read_stock(stock, problem, reader)
    if policy is None:
        policy = planner.solve(Settings(Method.JOINT, planner.formulation, integer=True), Pool())
        notes, exit_status = policy.warnings, policy._exit_status
        if len(policy.failures):
            problem = policy._problem
            held = read_stock(stock, problem, Reader(encoding, decimal, sheet))
    elif problem.rejected:
        notes, exit_status = (
            [*notes, *(f"Item '{item}' is left out: {cause}" for item, cause in problem.rejected.items())],
            InputError.exit_status,
        )
    decisions = [(part, name) for part in parts_of(problem) for name in ("order_quantity", "reorder_point")]
    given = read_policy(policy, problem, decisions, reader)
    rows = pd.concat([_rows(problem, part, given, held) for part in parts_of(problem)], ignore_index=True)
    rows = rows if forecast is None else _with_forecast(problem, rows, forecast, reader)
    sites = _for_people(problem, _decide(problem, rows))
    if (sites["quantity"] % 1 != 0).any() and not rows["pack_size"].any():
        reader.notes.append("Some quantities are fractions. Use a policy from --integer, or set pack_size = 1.")
    return Orders(
        orders=sites[sites["quantity"] > 0].reset_index(drop=True),
        sites=sites,
        warnings=[note for note in dict.fromkeys([*reader.notes, *notes]) if note != ONLY_FOR_VALUE],
        _inputs=(*problem.files, *reader.files),
        _exit_status=exit_status,
    )
