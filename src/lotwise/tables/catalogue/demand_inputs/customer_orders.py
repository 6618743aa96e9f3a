"""Read the orders that customers have booked, and that are not yet shipped."""

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import counted, some
from lotwise.tables.catalogue.demand_inputs.places import KEYS, Places
from lotwise.tables.catalogue.demand_inputs.timeline import Timeline
from lotwise.tables.catalogue.todays_stock import outstanding
from lotwise.tables.reader.export import Export

_LONG_OVERDUE, _FAR_AHEAD = 60, 730  # days
_MOST_LISTED = 5


def no_customer_orders() -> pd.DataFrame:
    """`due` and `booked_on` are positions. `reserved` is the part that the stock list has already taken off."""
    figures = {name: np.zeros(0) for name in ("due", "booked_on", "quantity", "reserved")}
    return pd.DataFrame(figures | {name: np.zeros(0, int) for name in ("node", "row")} | {"reference": []})


def _sites(export: Export, items: np.ndarray, places: Places) -> np.ndarray:
    """With no column for it: the hub, or else the item's only site."""
    if "name" in export:
        return places.names(export, "name")
    only = dict(zip(places.selling["item"], places.selling["name"], strict=True))
    return np.array([places.hub or only.get(item, min(places.sites)) for item in items], object)


def read_customer_orders(export: Export, places: Places, timeline: Timeline) -> pd.DataFrame:
    items = places.names(export, "item", strangers_too=True)
    items = items if "item" in export else np.full(len(export), places.selling["item"].iat[0], object)
    quantity, due = outstanding(export), timeline.starts(export, "due_date")
    is_known = np.array([item in places.items for item in items], bool)
    if (strangers := ~is_known & (quantity > 0)).any():
        export.query(
            int(strangers.argmax()),
            f"No other table has {some(np.unique(items[strangers]), 3)}, so "
            f"{counted(int(strangers.sum()), 'booked line does', 'booked lines do')} not count.",
        )
    counts = is_known & (quantity > 0)
    if (undated := counts & np.isnan(due)).any():
        export.note(f"{counted(int(undated.sum()), 'order has', 'orders have')} no due date, and so today's.")
    days_late = (timeline.today.position - due) * DAYS_IN[timeline.unit]
    for position in np.flatnonzero(counts & (days_late > _LONG_OVERDUE))[:_MOST_LISTED]:
        export.query(
            position,
            f"A customer's order for {quantity[position]:,g} is {days_late[position]:,.0f} days overdue. "
            "It counts as owed today. If it is not, close it.",
        )
    for position in np.flatnonzero(counts & (-days_late > _FAR_AHEAD))[:_MOST_LISTED]:
        export.query(
            position,
            f"A customer's order for {quantity[position]:,g} is due in {-days_late[position] / 365:,.0f} years, "
            "so nothing is bought for it. Is the year right?",
        )
    orders = pd.DataFrame({"item": items, "name": _sites(export, items, places)}, dtype=object).assign(
        due=np.nan_to_num(due, nan=timeline.today.position),
        booked_on=np.nan_to_num(timeline.starts(export, "order_date"), nan=-np.inf),
        quantity=quantity,
        row=export.table.frame.index,
        reference=export.names("sales_order"),
    )[counts]
    places.add(orders[KEYS])
    return orders.sort_values("due", kind="stable", ignore_index=True)
