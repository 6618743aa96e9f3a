"""What the policy asks of each site today, before any limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.stock import Stock, total_before, total_by
from lotwise.ordering import lost_sales
from lotwise.ordering import points as reorder_points
from lotwise.ordering.before_a_fall import spared_before_a_fall
from lotwise.ordering.bookings import passed_up
from lotwise.ordering.order_list import order_list
from lotwise.policy.ordering_inputs import OrderingInputs


@dataclass(frozen=True)
class Needs:
    """For each node. `position` counts what comes in time, less what the sites below ask for today."""

    position: np.ndarray
    points: np.ndarray
    quantity: np.ndarray
    asked: np.ndarray  # by the sites below
    booked: pd.DataFrame  # by customers, at the node or further down
    for_branches: np.ndarray  # the part of the point that follows from the stock below


def unsold_by_expiry(inputs: OrderingInputs, held: Stock) -> np.ndarray:
    """The oldest lots sell first."""
    if not len(lots := held.expiring.sort_values("time")):
        return np.zeros(len(held.on_hand))
    nodes, unsold = lots["node"].to_numpy(), np.zeros(len(held.on_hand))
    sold = inputs.flow.at(nodes).until(lots["time"].to_numpy()) + held.backorders[nodes]
    sold += total_by(held.booked, nodes, lots["time"].to_numpy())
    np.maximum.at(unsold, nodes, lots.groupby("node")["quantity"].cumsum().to_numpy() - sold)
    return np.minimum(np.floor(unsold), held.on_hand)


def in_time(inputs: OrderingInputs) -> np.ndarray:
    """An open order holds back a purchase only if it comes before the next purchase could."""
    return inputs.problem.by_node("lead_time") + np.maximum(inputs.problem.by_node("review_period"), 1e-6)


def needs_of(inputs: OrderingInputs, held: Stock, firm: np.ndarray) -> Needs:
    """`firm` has the shipments that the planner has settled, and NaN for the rest."""
    position = held.on_hand - held.backorders + held.change_before(in_time(inputs))
    own = lost_sales.at_sites(inputs, reorder_points.for_the_forecast(inputs), held)
    own = lost_sales.at_hubs(inputs, own, held)
    own = np.round(np.maximum(own - spared_before_a_fall(inputs), np.minimum(own, 0.0)))
    from_below, used = passed_up(inputs, held.booked, in_time(inputs), position - own - 1)
    booked = pd.concat([held.booked, from_below], ignore_index=True)
    position -= total_before(from_below, in_time(inputs))
    # A policy may let customers wait, but not those who have booked, and a display is kept out of season too.
    has_a_floor = (total_before(booked, in_time(inputs)) > 0) | (inputs.min_stock > 0)
    least = np.where(has_a_floor, inputs.min_stock + np.round(inputs.forecast.until(inputs.windows)) - 1, -np.inf)
    points = np.maximum(own, least)
    listed = order_list(inputs.problem, position, points, inputs.quantity, firm)
    for _ in inputs.problem.tree.levels:
        below = listed.position + listed.quantity - used
        points = np.maximum(np.round(reorder_points.for_the_stock_below(inputs, own, below)), least)
        listed = order_list(inputs.problem, position, points, inputs.quantity, firm)
    fresh = np.maximum(inputs.room(listed.position, np.inf), inputs.smallest_order)
    quantity = np.where(np.isnan(firm), np.minimum(listed.quantity, fresh), firm)
    return Needs(listed.position, points, quantity, listed.asked, booked, points - np.maximum(own, least))
