"""Today's stock and open orders, joined."""

import numpy as np
import pandas as pd

from lotwise.files.catalogue.calendar import Today
from lotwise.files.formats.tables import EmptyTableError
from lotwise.files.formats.text import Reader
from lotwise.files.stock_systems.recognition import Export, Naming, read_export
from lotwise.files.stock_systems.stock_lists import lots_of, stock_at
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.formulations.inputs.holdings import Holdings, dated
from lotwise.formulations.inputs.problem import Problem

_ROLES = ("item", "name", "outstanding", "quantity", "received", "due_date", "reference")


def open_orders(source: object, reader: Reader, naming: Naming) -> Export | None:
    """None for a table with no rows, since a week may well have no open orders."""
    try:
        export = read_export(source, "open_orders", _ROLES, reader, naming)
    except EmptyTableError:
        return None
    export.require("due_date", *([] if "outstanding" in export else ["quantity"]))
    return export


def _arrivals(export: Export, nodes: np.ndarray, problem: Problem, today: Today, notes: list[str]) -> pd.DataFrame:
    if "outstanding" in export:
        quantity = export.numbers("outstanding", NUMBER)
    else:
        quantity = export.numbers("quantity", NOT_NEGATIVE) - export.numbers("received", NOT_NEGATIVE.optional(0.0))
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
    table = dated(nodes, time, quantity, reference=export.names("reference"))
    return table[(quantity > 0) & (nodes >= 0)].reset_index(drop=True)


def holdings_of(
    problem: Problem,
    today: Today,
    stock: tuple[Export, np.ndarray],
    orders: tuple[Export, np.ndarray] | None,
    notes: list[str],
) -> Holdings:
    """Each table comes with the node of each row."""
    (export, nodes), count = stock, len(problem.above)
    lots = lots_of(export)
    lots["time"] = today.until(lots["expires"].to_numpy(), problem.time_unit or "week", export.source)
    held = stock_at(lots, nodes, count, today.ordinal)
    if (expired := lots["on_hand"][lots["time"] < 0].sum()) > 0:
        notes.append(f"{export.source}: {expired:,g} units have expired, and do not count.")
    arrivals = dated(reference=()) if orders is None else _arrivals(*orders, problem, today, notes)
    # What the stock list has on order beyond the open orders has no date, and is on average half way.
    unlisted = held.on_order - np.bincount(arrivals["node"], arrivals["quantity"], count)
    if len(further := np.flatnonzero(unlisted > 0)):
        more = dated(further, problem.by_node("lead_time")[further] / 2, unlisted[further], reference="")
        arrivals = pd.concat([arrivals, more], ignore_index=True) if len(arrivals) else more
    fresh = ((lots["time"] >= 0) & (lots["on_hand"] > 0)).to_numpy() & (nodes >= 0)
    expiring = dated(nodes[fresh], lots["time"][fresh], (lots["on_hand"] - lots["reserved"]).clip(lower=0)[fresh])
    return Holdings(held.on_hand, held.backorders, arrivals, expiring)


def min_and_max(export: Export, nodes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Today's rules, with NaN where a site has none. The rows of one site's lots repeat them."""
    if "min" not in export or "max" not in export:
        return None
    least, most = (export.numbers(role, NUMBER.optional()) for role in ("min", "max"))
    found = np.full((2, count), np.nan)
    for values, column in zip((least, np.fmax(most, least)), found, strict=True):
        np.fmax.at(column, nodes[nodes >= 0], values[nodes >= 0])
    return found[0], found[1]
