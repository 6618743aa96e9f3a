"""Read past deliveries, and the open orders that are late, as evidence of the real lead times."""

import numpy as np
import pandas as pd

from lotwise.files.values.names import respelt
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, counted, some
from lotwise.formulations.inputs.fields import NUMBER
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.reader.export import Export

ORDER = ["supplier", "item", "ordered"]  # the deliveries that share these are parts of one order line


def stated_times(problem: Problem, sources: pd.DataFrame) -> pd.DataFrame:
    """For each node that buys, and then each further supplier: node, item, supplier, and the stated days."""
    nodes, days = np.flatnonzero(problem.parent == OUTSIDE), DAYS_IN[problem.time_unit or "week"]
    every = np.append(nodes, sources["node"].to_numpy(int))
    columns = {
        "node": every,
        "item": problem.nodes["item"].to_numpy(object)[every],
        "supplier": np.append(problem.texts("supplier")[nodes], sources["supplier"].to_numpy(object)),
        "stated": days * np.append(problem.by_node("lead_time")[nodes], sources["lead_time"].to_numpy(float)),
        "stated_sd": days * np.append(problem.by_node("lead_time_sd")[nodes], np.zeros(len(sources))),
        "is_usual": np.arange(len(every)) < len(nodes),
    }
    return pd.DataFrame(columns).astype({"item": object, "supplier": object})


def _with_terms(rows: pd.DataFrame, stated: pd.DataFrame) -> pd.DataFrame:
    """Each row's supplier and stated time. Where no item has a supplier, the receipts' own names play no part."""
    usual = stated[stated["is_usual"]].drop_duplicates("item").set_index("item")["supplier"]
    has_none = rows["item"].map(usual) == ""
    supplier = rows["supplier"].where((rows["supplier"] != "") & ~has_none, rows["item"].map(usual))
    rows = rows.assign(supplier=supplier.astype(object))
    own = rows[["item", "supplier"]].merge(stated.drop_duplicates(["item", "supplier"]), how="left")["stated"]
    return rows.assign(stated=own.fillna(supplier.map(stated.groupby("supplier")["stated"].median())).to_numpy())


def _late_orders(
    export: Export | None, held: Stock | None, stated: pd.DataFrame, today: Today, days: float
) -> pd.DataFrame:
    """With no order date, an order is taken to have been placed the stated time before it was due."""
    if export is None or held is None or "row" not in held.arrivals:
        return pd.DataFrame()
    orders = held.arrivals[held.arrivals["time"] < 0].dropna(subset="row").merge(stated[stated["is_usual"]], on="node")
    dated = pd.Series(export.days("order_date"), export.table.frame.index).groupby(level=0).first()
    ordered = orders["row"].map(dated).fillna(today.ordinal + orders["time"] * days - orders["stated"])
    columns = ["supplier", "item", "quantity", "stated", "row"]
    return orders[columns].assign(ordered=ordered, received=np.inf, file=export.source)


def read_receipts(
    tables: dict[str, Export], problem: Problem, sources: pd.DataFrame, held: Stock | None, today: Today
) -> pd.DataFrame:
    """Supplier, item, the ordinal dates `ordered` and `received` (infinite if open), `stated` days and `share`."""
    export, stated = tables["receipts"], stated_times(problem, sources)
    if today.date is None:
        raise InputError(f"{export.source} has dates, and the history has none. Give today's with `today=`.")
    ordered, received = export.days("order_date"), export.days("received_date")
    export.refuse(received < ordered, "received_date", "must not be before the order date")
    names = {
        role: np.array(respelt(export.names(role), set(stated[role]), export.source, export.reading.notes), object)
        for role in ("item", "supplier")
    }
    rows = pd.DataFrame(names, dtype=object).assign(
        ordered=ordered,
        received=received,
        quantity=export.numbers("quantity", NUMBER.optional(1.0)),
        row=export.table.frame.index,
        file=export.source,
    )
    rows = _with_terms(rows, stated)
    if (undated := np.isnan(ordered + received)).any():
        export.note(
            f"left out {counted(int(undated.sum()), 'row')} without both dates ({export.row_numbers(undated)})."
        )
    if (strangers := rows["stated"].isna().to_numpy()).any():
        named = np.where(names["supplier"] == "", names["item"], names["supplier"])[strangers]
        export.note(f"left out the receipts of {some(sorted(set(named)))}, since the plan buys nothing there.")
    rows = rows[~undated & ~strangers & (rows["quantity"] > 0)]
    late = _late_orders(tables.get("open_orders"), held, stated, today, DAYS_IN[problem.time_unit or "week"])
    rows = pd.concat([rows, late] if len(late) else [rows], ignore_index=True)
    return rows.assign(share=rows["quantity"] / rows.groupby(ORDER)["quantity"].transform("sum"))
