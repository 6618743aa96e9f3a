"""The booked customer orders that no stock or order can meet on their day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.stock import Stock, dated, total_by
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.today import Decisions
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.reader.reading import Check


def _after_todays_orders(inputs: OrderingInputs, decided: Decisions) -> Stock:
    parent, bought, held = inputs.problem.parent, decided.purchases, decided.held
    to = np.flatnonzero(decided.shipped)
    coming = [
        held.arrivals,
        dated(bought["node"], bought["lead_time"], bought["quantity"]),
        dated(to, inputs.problem.by_node("lead_time")[to], decided.shipped[to]),
    ]
    sent = np.bincount(parent[to], decided.shipped[to], len(parent))
    return Stock(held.on_hand - sent, held.backorders, pd.concat(coming, ignore_index=True), booked=held.booked)


def _obtainable(inputs: OrderingInputs, held: Stock, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What later orders could still bring to these nodes by then."""
    parent, found = inputs.problem.parent[nodes], np.zeros(len(nodes))
    placed_by = times - inputs.problem.by_node("lead_time")[nodes]
    in_time = placed_by >= inputs.chance[nodes] - 1e-9
    found[in_time & (parent == OUTSIDE) & inputs.may_order[nodes]] = np.inf
    if (asks := in_time & (parent != OUTSIDE)).any():
        hubs, then = parent[asks], placed_by[asks]
        own = (
            (held.on_hand - held.backorders)[hubs]
            + total_by(held.arrivals, hubs, then)
            - total_by(held.booked, hubs, then)
        )
        found[asks] = (own + _obtainable(inputs, held, hubs, then)).clip(0)
    return found


def late_bookings(catalogue: Catalogue, inputs: OrderingInputs, decided: Decisions) -> Iterator[Check]:
    """Booked orders are served before other customers, and the earliest first."""
    if not len(orders := catalogue.demand_inputs.customer_orders):
        return
    held, nodes = _after_todays_orders(inputs, decided), orders["node"].to_numpy()
    times = (orders["due"].to_numpy() - catalogue.today.position).clip(0) * catalogue.period
    # The stock has lost what is reserved or set aside for these orders, and `booked` is what is left of them.
    whole = np.bincount(nodes, orders["quantity"], len(held.on_hand))
    spoken_for = whole - np.bincount(held.booked["node"], held.booked["quantity"], len(whole))
    supply = (held.on_hand - held.backorders + spoken_for)[nodes] + total_by(held.arrivals, nodes, times)
    supply += _obtainable(inputs, held, nodes, times)
    short = np.minimum(orders.groupby("node")["quantity"].cumsum().to_numpy() - supply, orders["quantity"].to_numpy())
    costs, timeline = inputs.problem.own_column("unit_cost"), catalogue.timeline
    for order, units in zip(orders[short > 1e-6].itertuples(), short[short > 1e-6], strict=True):
        item, name = inputs.problem.nodes[["item", "name"]].iloc[order.node]
        cause = "Stock and orders do not come in time" if inputs.may_order[order.node] else "The item is discontinued"
        reason = (
            f"{f'Order {order.reference}' if order.reference else 'A booked order'} for {order.quantity:,.13g}, due on "
            f"{timeline.in_words(order.due)}, will be {round(units, 2):,.13g} short. {cause}."
        )
        value = None if np.isnan(costs[order.node]) else float(units * costs[order.node])
        yield Check(reason, item, name, catalogue.tables["customer_orders"].source, int(order.row), value)
