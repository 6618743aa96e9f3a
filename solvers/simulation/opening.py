"""Start a run from the stock that sites have today."""

from dataclasses import dataclass

import numpy as np

from lotwise.formulations.inputs.problem import PARTS, Policy
from lotwise.solvers.simulation.records import OWN_CUSTOMER

STOCK_COLUMNS = ("on_hand", "on_order", "backorders")


@dataclass(frozen=True)
class Opening:
    """A value for each node. No site has both stock on hand and backorders."""

    on_hand: np.ndarray
    on_order: np.ndarray
    backorders: np.ndarray


def opening_of(policy: Policy, count: int) -> Opening | None:
    """From a policy that also carries `STOCK_COLUMNS`."""
    if "on_hand" not in policy["sites"]:
        return None
    joined = (
        np.concatenate([policy[part][name] for part in PARTS if name in policy.get(part, {})]) for name in STOCK_COLUMNS
    )
    on_hand, on_order, backorders = (np.pad(values, (0, count - len(values))) for values in joined)
    return Opening(np.maximum(on_hand - backorders, 0.0), on_order, np.maximum(backorders - on_hand, 0.0))


def open_with(
    stock: Opening, nodes: np.ndarray, hubs: np.ndarray, parcels: np.ndarray, lists: np.ndarray, looking: bool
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
