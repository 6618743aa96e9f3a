"""What follows from a result's tables: the constraints' values, costs by kind, and a catalogue's overall figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.expansion import expansions_of
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.further_costs import charged_further
from lotwise.formulations.models.purchasing import standing_costs
from lotwise.formulations.models.reorder_policy import CHARGED_ON
from lotwise.results.result import Result
from lotwise.solvers.vectors.constraint_table import COLUMNS
from lotwise.solvers.vectors.workspace import TOLERANCE


def by_node(result: Result, name: str) -> np.ndarray:
    """While the tables are still in the problem's order."""
    tables = [table for table in (result.sites, result._hubs) if len(table)]
    return np.concatenate([table[name] if name in table else np.full(len(table), np.nan) for table in tables])


def costs_by_kind(problem: Problem, measures: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each node. Only customers' shortages are charged for."""
    costs = {
        kind: problem.by_node(price) * measures[name] * (problem.selling if name in ("backorders", "lost_sales") else 1)
        for kind, (price, name) in CHARGED_ON.items()
    }
    demand = problem.by_node("demand_mean")
    further = charged_further(problem, demand, demand * (1 - measures["fill_rate"]), measures["lost_sales"])
    return costs | further | standing_costs(problem)


def constraints_of(
    problem: Problem, result: Result, prices: Mapping[tuple[int, int], float] | None = None
) -> pd.DataFrame:
    """`prices` has the shadow price of a constraint's row, by the numbers of both."""
    pieces = []
    for number, expansion in enumerate(expansions_of(problem)):
        terms, rows, limit = expansion.terms, expansion.rows, expansion.limit
        nodes = expansion.nodes(problem)
        value = np.bincount(terms["row"], terms["weight"] * by_node(result, limit.measure)[nodes], len(rows))
        low, high = (rows[side].to_numpy(float) for side in ("min", "max"))
        allowed = TOLERANCE * np.where(value != 0, np.abs(value), 1.0)
        satisfied = ~(value < low - allowed) & ~(value > high + allowed)
        if limit.measure == "order_quantity" and limit.over == "each":  # what is never bought needs no minimum
            never = (by_node(result, "order_rate") < 1e-9 * problem.by_node("demand_mean"))[nodes]
            satisfied |= never & (value < low)
        price = np.full(len(rows), np.nan)
        for (owner, row), shadow_price in (prices or {}).items():
            if owner == number:
                price[row] = np.nan_to_num(price[row]) + shadow_price
        binding = (np.fmin(np.abs(value - low), np.abs(value - high)) <= allowed) | (np.abs(price) > 0)
        found = {"value": value, "satisfied": satisfied, "binding": binding, "shadow_price": price}
        pieces.append(rows.assign(name=limit.label, measure=limit.measure, **found)[COLUMNS])
    if not pieces:
        return pd.DataFrame()
    return pd.concat(pieces, ignore_index=True).drop(columns=[] if "item" in problem.sites else ["item"])


def overall_figures(problem: Problem, result: Result) -> dict[str, float]:
    demand = problem.by_node("demand_mean") * problem.selling
    unit_cost = problem.own_column("unit_cost")
    fill_rate, stock = by_node(result, "fill_rate"), by_node(result, "average_stock")
    figures = {"fill_rate_by_units": float(demand @ fill_rate / demand.sum())}
    if (value := np.nan_to_num(demand * unit_cost)).sum() > 0:
        figures["fill_rate_by_value"] = float(value @ fill_rate / value.sum())
        figures["stock_value"] = float(np.nansum(stock * unit_cost))
    rows = result.constraints
    if len(rows) and len(
        targets := rows[(rows["measure"] == "fill_rate") & (rows["site"] == "")].dropna(subset="shadow_price")
    ):
        figures["price_of_a_point"] = float(targets["shadow_price"].abs().sum() / 100)
    holds = np.bincount(problem.item_of_node, by_node(result, "max_stock") > 0)
    return figures | {"items_not_stocked": int((holds == 0).sum())}
