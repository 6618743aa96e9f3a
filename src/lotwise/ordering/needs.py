"""What the policy asks of each site today, before any limit."""

from dataclasses import dataclass

import numpy as np

from lotwise.formulations.inputs.stock import Stock
from lotwise.ordering import points as reorder_points
from lotwise.ordering.order_list import order_list
from lotwise.policy.ordering_inputs import OrderingInputs


@dataclass(frozen=True)
class Needs:
    """For each node. `position` counts what comes in time, less what the sites below ask for today."""

    position: np.ndarray
    points: np.ndarray
    quantity: np.ndarray
    asked: np.ndarray  # by the sites below


def unsold_by_expiry(inputs: OrderingInputs, held: Stock) -> np.ndarray:
    """The oldest lots sell first."""
    if not len(lots := held.expiring.sort_values("time")):
        return np.zeros(len(held.on_hand))
    nodes, unsold = lots["node"].to_numpy(), np.zeros(len(held.on_hand))
    sold = inputs.flow.at(nodes).until(lots["time"].to_numpy()) + held.backorders[nodes]
    np.maximum.at(unsold, nodes, lots.groupby("node")["quantity"].cumsum().to_numpy() - sold)
    return np.minimum(np.floor(unsold), held.on_hand)


def in_time(inputs: OrderingInputs) -> np.ndarray:
    """An open order holds back a purchase only if it comes before the next purchase could."""
    return inputs.problem.by_node("lead_time") + np.maximum(inputs.problem.by_node("review_period"), 1e-6)


def needs_of(inputs: OrderingInputs, held: Stock, firm: np.ndarray) -> Needs:
    """`firm` has the shipments that the planner has settled, and NaN for the rest."""
    position = held.on_hand - held.backorders + held.arriving_before(in_time(inputs))
    own = np.round(reorder_points.for_lost_sales(inputs, reorder_points.for_the_forecast(inputs), held))
    points, listed = own, order_list(inputs.problem, position, own, inputs.quantity, firm)
    for _ in inputs.problem.tree.levels:
        points = np.round(reorder_points.for_the_stock_below(inputs, own, listed.position + listed.quantity))
        listed = order_list(inputs.problem, position, points, inputs.quantity, firm)
    fresh = np.maximum(inputs.room(listed.position, np.inf), inputs.smallest_order)
    return Needs(
        listed.position, points, np.where(np.isnan(firm), np.minimum(listed.quantity, fresh), firm), listed.asked
    )
