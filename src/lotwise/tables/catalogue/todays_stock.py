"""Today's stock and open orders, joined."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock, dated
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.reader.export import Export
from lotwise.tables.stock import lots_of, stock_at

# An order is forgotten when it is overdue by so many days and by its lead time. One due so late is a placeholder.
_FORGOTTEN_AFTER, _FAR_AHEAD = 60, 730
_MOST_LISTED = 5


def _query_orders(export: Export, rows: np.ndarray, values: np.ndarray, reason: Callable[[int], str]) -> None:
    """The most valuable are listed, and the rest are counted."""
    listed = np.flatnonzero(rows)[np.argsort(-np.nan_to_num(values[rows]), kind="stable")][:_MOST_LISTED]
    for position in listed:
        more = int(rows.sum()) - _MOST_LISTED if position == listed[-1] else 0
        others = f" So it is with {more:,} smaller ones." * (more > 0)
        export.query(position, reason(position) + others, float(values[position]))


def outstanding(export: Export) -> np.ndarray:
    """Of each line of an order."""
    if "outstanding" in export:
        return export.numbers("outstanding", NUMBER)
    done = sum(export.numbers(role, NOT_NEGATIVE.optional(0.0)) for role in ("received", "taken_back"))
    return export.numbers("quantity", NOT_NEGATIVE) - done


def _arrivals(export: Export, nodes: np.ndarray, problem: Problem, today: Today, notes: list[str]) -> pd.DataFrame:
    quantity = outstanding(export)
    dues = export.names("due_date")
    if today.date is None and all(text.isdecimal() and len(text) < 5 for text in dues if text):  # numbers of periods
        time = export.numbers("due_date", NUMBER.optional()) - today.number
    else:
        time = today.until(export.days("due_date"), problem.time_unit or "week", export.source)
    if (undated := np.isnan(time) & (quantity > 0)).any():
        notes.append(
            f"{export.source}: {undated.sum():,} open orders have no due date, and are taken to need a full lead time."
        )
    time = np.where(np.isnan(time), problem.by_node("lead_time")[nodes], time)
    days, lead_days = (
        each * DAYS_IN[problem.time_unit or "week"] for each in (time, problem.by_node("lead_time")[nodes])
    )
    is_open, values = (quantity > 0) & (nodes >= 0), quantity * problem.own_column("unit_cost")[nodes]
    forgotten = is_open & (-days > np.maximum(_FORGOTTEN_AFTER, lead_days))
    _query_orders(
        export,
        forgotten,
        values,
        lambda k: (
            f"An open order for {quantity[k]:,g} is {-days[k]:,.0f} days overdue, "
            "so it is taken to be forgotten and does "
            "not count. Close it, or give it a new due date."
        ),
    )
    _query_orders(
        export,
        is_open & (days > lead_days + _FAR_AHEAD),
        values,
        lambda k: (
            f"An open order for {quantity[k]:,g} is due in {days[k] / 365.25:,.0f} years, so it holds back no purchase."
        ),
    )
    if "order_lines_received_qty" in export.table.frame:
        _query_orders(
            export,
            is_open & ~forgotten & (days < 0) & (export.numbers("received", NOT_NEGATIVE.optional(0.0)) > 0),
            values,
            lambda k: (
                f"The rest of this order, {quantity[k]:,g}, is overdue and counts as coming. Odoo's export looks the "
                "same where an order was closed short. If this one was, leave it out."
            ),
        )
    rows = export.table.frame.index.to_numpy()
    table = dated(nodes, time, quantity, reference=export.names("reference"), row=rows, due=time, forgotten=forgotten)
    return table[is_open].reset_index(drop=True)


def stock_of(
    problem: Problem,
    today: Today,
    stock: tuple[Export, np.ndarray],
    orders: tuple[Export, np.ndarray] | None,
    notes: list[str],
) -> Stock:
    """Each table comes with the node of each row."""
    (export, nodes), count = stock, len(problem.parent)
    lots = lots_of(export)
    lots["time"] = today.until(lots["expires"].to_numpy(), problem.time_unit or "week", export.source)
    held = stock_at(lots, nodes, count, today.ordinal)
    if (expired := lots["on_hand"][lots["time"] < 0].sum()) > 0:
        notes.append(f"{export.source}: {expired:,g} units have expired, and do not count.")
    arrivals = dated(reference=()) if orders is None else _arrivals(*orders, problem, today, notes)
    # What the stock list has on order beyond the open orders has no date, and is on average half way.
    unlisted = held.on_order - np.bincount(arrivals["node"], arrivals["quantity"], count)
    arrivals = arrivals[~arrivals.pop("forgotten")].reset_index(drop=True) if "forgotten" in arrivals else arrivals
    if len(further := np.flatnonzero(unlisted > 0)):
        more = dated(further, problem.by_node("lead_time")[further] / 2, unlisted[further], reference="")
        arrivals = pd.concat([arrivals, more], ignore_index=True) if len(arrivals) else more
    fresh = ((lots["time"] >= 0) & (lots["on_hand"] > 0)).to_numpy() & (nodes >= 0)
    expiring = dated(nodes[fresh], lots["time"][fresh], (lots["on_hand"] - lots["reserved"]).clip(lower=0)[fresh])
    return Stock(held.on_hand, held.backorders, arrivals, expiring)


def min_and_max(export: Export, nodes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Today's rules, with NaN where a site has none. The rows of one site's lots repeat them."""
    if "min" not in export or "max" not in export:
        return None
    least, most = (export.numbers(role, NUMBER.optional()) for role in ("min", "max"))
    found = np.full((2, count), np.nan)
    for values, column in zip((least, np.fmax(most, least)), found, strict=True):
        np.fmax.at(column, nodes[nodes >= 0], values[nodes >= 0])
    return found[0], found[1]
