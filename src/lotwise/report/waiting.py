"""The suppliers that get no order today, though some of their items have reached their reorder points."""

import numpy as np
import pandas as pd

from lotwise.demand.gamma import shortage
from lotwise.formulations.errors import some
from lotwise.formulations.orders.problem import CostedOrders
from lotwise.ordering.limits import MINIMUM_VALUE
from lotwise.ordering.today import TodaysOrders
from lotwise.report.reasons import units


def units_at_risk(today: TodaysOrders, nodes: np.ndarray, with_these: np.ndarray, with_those: np.ndarray) -> np.ndarray:
    """How many more are short until the next chance's order comes, with the first quantities than with the second."""
    inputs = today.inputs
    flow, time = inputs.flow.at(nodes), (inputs.problem.by_node("lead_time") + inputs.chance)[nodes]
    short = [
        shortage(today.needs.position[nodes] + each, flow.until(time), flow.variance(time))
        for each in (with_these, with_those)
    ]
    return short[0] - short[1]


def _under_a_minimum(today: TodaysOrders, supplier: int, row: int, needed: float) -> str:
    problem, inputs = today.problem, today.inputs
    limits, options = problem.limits, problem.options.at(problem.supplier[problem.options.line] == supplier)
    name, bound = limits.table["name"].iat[row], limits.table["bound"].iat[row]
    most = np.zeros(len(problem.lines))
    np.maximum.at(most, options.line, options.most * (np.nan_to_num(options.price) if name == MINIMUM_VALUE else 1))
    what = "" if name == MINIMUM_VALUE else f"{name.partition('_')[2]} "
    start = f"Only {needed:,.0f} is needed, and the minimum {what}is {bound:,.0f}"
    if (limits.weights[[row]][:, : len(most)] @ most)[0] >= bound:
        return f"{start}. Topping up would cost more than waiting."
    nodes = problem.lines["node"].to_numpy()[problem.supplier == supplier]
    if (inputs.problem.own_column("shelf_life", np.inf)[nodes] < inputs.year).any():
        return f"{start}, which is more than would sell within the items' shelf life."
    return f"{start}, which a year's demand does not reach."


def _cause(
    today: TodaysOrders, supplier: int, needed: CostedOrders, free: CostedOrders, causes: dict[int, list[str]]
) -> str:
    problem, limits = today.problem, today.problem.limits
    if today.closed[0, supplier]:
        return "The supplier is closed today."
    minimums = np.flatnonzero((limits.column("of_supplier") == supplier) & limits.column("is_minimum"))
    if free.ordered[supplier]:
        lines = np.flatnonzero(problem.supplier == supplier).tolist()
        named = dict.fromkeys(name for line in lines for name in causes.get(line, ()))
        others = some(name for name in named if name not in limits.column("name")[minimums]) or "the limits"
        if len(minimums):
            return f"It is held back by {others}, together with its minimum of {limits.room[minimums[0]]:,.0f}."
        return f"It is held back by {others}."
    if len(unmet := minimums[needed.broken[minimums]]):
        return _under_a_minimum(today, supplier, int(unmet[0]), needed.usage[unmet[0]])
    return "It costs less to order these with the next purchase order."


def waiting_suppliers(
    today: TodaysOrders, orders: CostedOrders, free: CostedOrders, causes: dict[int, list[str]]
) -> pd.DataFrame:
    problem, rows = today.problem, []
    nodes = problem.lines["node"].to_numpy()
    needed = today.purchases.needed * (np.bincount(nodes, orders.bought)[nodes] == 0)
    as_needed = CostedOrders(problem, problem.with_best_flows(needed))
    for supplier in np.unique(problem.supplier[(needed > 0) & ~orders.ordered[problem.supplier]]).tolist():
        lines = np.flatnonzero((problem.supplier == supplier) & (needed > 0))
        value = np.nan_to_num(today.inputs.prices.at(needed[lines], nodes[lines]), posinf=0.0) @ needed[lines]
        risk = float(units_at_risk(today, nodes[lines], 0 * needed[lines], needed[lines]).sum())
        reason = (
            f"{_cause(today, supplier, as_needed, free, causes)} Waiting for the next chance risks about "
            f"{units(risk)} more units short."
        )
        rows.append((today.inputs.problem.suppliers.index[supplier], len(lines), value, risk, reason))
    return pd.DataFrame(rows, columns=["supplier", "lines", "value", "units_at_risk", "reason"])
