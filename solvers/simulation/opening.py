"""Start a run from the stock that sites have today."""

import numpy as np

from lotwise.formulations.inputs.stock import Stock
from lotwise.solvers.simulation.records import OWN_CUSTOMER


def opening_of(stock: Stock | None, count: int) -> Stock | None:
    """For so many nodes, with backorders served from what is on hand."""
    if stock is None:
        return None
    net, on_order = (
        np.pad(values, (0, count - len(values))) for values in (stock.on_hand - stock.backorders, stock.on_order)
    )
    return Stock.undated(np.maximum(net, 0.0), on_order, np.maximum(-net, 0.0))


def open_with(
    stock: Stock, nodes: np.ndarray, hubs: np.ndarray, parcels: np.ndarray, lists: np.ndarray, looking: bool
) -> None:
    """A hub's backorders are owed to the sites that have goods on order. All else on order is halfway there."""
    from lotwise.solvers.simulation.goods import enqueue, send
    from lotwise.solvers.simulation.kernel import review

    nodes["net"] = stock.on_hand - stock.backorders
    nodes["position"], moving = nodes["net"] + stock.on_order, stock.on_order.copy()
    for hub in hubs[stock.backorders[hubs] > 0]:
        awaited = stock.on_order * (nodes["supplier"] == hub)
        owed = awaited * min(stock.backorders[hub] / max(awaited.sum(), 1e-300), 1.0)
        moving -= owed
        for site in np.flatnonzero(owed):
            enqueue(nodes[hub], parcels, lists, owed[site], site)
        if (own := stock.backorders[hub] - owed.sum()) > 0:
            nodes["own_backlog"][hub] = own
            enqueue(nodes[hub], parcels, lists, own, OWN_CUSTOMER)
    for site in np.flatnonzero(moving > 0):
        send(nodes[site], parcels, lists, -nodes["lead"][site] / 2, moving[site])
    if looking:
        review(nodes, hubs, parcels, lists, 0.0, True)
