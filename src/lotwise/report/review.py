"""What a plan's page needs for the buyer to change its lines: their terms, and their suppliers'."""

import hashlib

import numpy as np
import pandas as pd

from lotwise.ordering.today import TodaysOrders
from lotwise.report.sums import Sums
from lotwise.tables.reader.kinds import ORDER_SIZES

LINE = "line"  # a column with each order's position in the plan, which the page does not show


def review_of(
    today: TodaysOrders, sums: Sums, orders: pd.DataFrame, nodes: np.ndarray, shown: np.ndarray
) -> dict[str, object]:
    """`nodes` are the orders', and `shown` masks those that are on the page. Totals count the others too."""
    problem, prices = today.inputs.problem, today.inputs.prices
    buys, quantity = orders["supplied_by"].isna().to_numpy(), orders["quantity"].to_numpy()
    supplier = orders["supplier"].fillna("").to_numpy(object)
    sizes = {measure: each[nodes] for measure, each in today.terms.sizes.items()}
    used = pd.DataFrame(
        {"value": orders["value"].fillna(0.0)} | {name: each * quantity for name, each in sizes.items()}
    )
    limits = [name for name in ("min_order_value", *ORDER_SIZES) if name in problem.suppliers]
    suppliers = used[buys].groupby(supplier[buys]).sum().join(problem.suppliers[limits]).fillna(0.0)

    has_breaks = buys & (supplier == problem.texts("supplier")[nodes]) & (prices.least[nodes, -1] > 0)
    hubs = problem.parent[nodes]
    shipped = np.bincount(hubs[~buys], quantity[~buys], len(problem.parent))
    spare = (sums.on_hand - sums.leaving - sums.owed - today.set_aside).clip(0) - shipped
    columns = {
        "item": orders["item"].to_numpy(),
        "site": orders["name"].to_numpy(),
        "supplier": supplier,
        "hub": hubs,
        "node": nodes,
        "quantity": quantity,
        "price": orders["unit_cost"].to_numpy(),
        "pack": orders["pack_size"].to_numpy(),
        "least": orders["min_order_quantity"].to_numpy(),
        "cover": sums.cover[nodes],
        "expected": sums.expected[nodes],
        "variance": sums.variance[nodes].round(3),
        "spare": spare[hubs] * ~buys,  # what the hub has left after today's shipments
        **sizes,
    }
    lines = pd.DataFrame(columns)[shown]
    figures = pd.util.hash_pandas_object(
        orders[["item", "name", "supplier", "quantity", "due_date"]].astype({"quantity": float})
    )
    return {
        "plan": hashlib.sha256(figures.to_numpy().tobytes()).hexdigest()[:16],
        "cash": today.terms.cash,
        "suppliers": suppliers.rename_axis("name").reset_index(),
        "lines": {"number": lines.index.to_numpy(), **{name: lines[name].to_numpy() for name in lines}},
        "breaks": {
            int(line): np.column_stack([prices.least[nodes[line]], prices.price[nodes[line]]]).tolist()
            for line in np.flatnonzero(has_breaks & shown)
        },
    }
