"""Today's decisions, in order: what each site needs, what hubs ship, what moves sideways, and what is bought."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering import points as reorder_points
from lotwise.ordering.order_list import order_list
from lotwise.ordering.purchase_orders import Purchases, purchases
from lotwise.ordering.shipments import shipments
from lotwise.ordering.transfers import after, no_transfers, transfers
from lotwise.policy.ordering_inputs import OrderingInputs


@dataclass(frozen=True)
class Needs:
    """For each node. `position` counts what comes in time, less what the sites below ask for today."""

    position: np.ndarray
    points: np.ndarray
    quantity: np.ndarray
    asked: np.ndarray  # by the sites below


@dataclass(frozen=True)
class Decisions:
    held: Stock  # after the transfers, and without what will expire unsold
    needs: Needs
    shipped: np.ndarray
    bought: Purchases
    transfers: pd.DataFrame

    @property
    def quantity(self) -> np.ndarray:
        return self.shipped + self.bought.quantity


def closures(problem: Problem, today: float, days: float) -> np.ndarray:
    """For each supplier, as two rows: whether it is closed on this ordinal date, and so many days later."""
    start, end = (np.asarray(problem.suppliers.get(name, []), float) for name in ("closed_from", "closed_until"))
    return np.array([(start <= day) & (day <= end) for day in (today, today + days)])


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


def _needs(inputs: OrderingInputs, held: Stock, looks_below: bool) -> Needs:
    position = held.on_hand - held.backorders + held.arriving_before(in_time(inputs))
    own = np.round(reorder_points.for_lost_sales(inputs, reorder_points.for_the_forecast(inputs), held))
    points, listed = own, order_list(inputs.problem, position, own, inputs.quantity)
    for _ in inputs.problem.tree.levels if looks_below else ():
        points = np.round(reorder_points.for_the_stock_below(inputs, own, listed.position + listed.quantity))
        listed = order_list(inputs.problem, position, points, inputs.quantity)
    fresh = np.maximum(inputs.room(listed.position, np.inf), inputs.smallest_order)
    return Needs(listed.position, points, np.minimum(listed.quantity, fresh), listed.asked)


def decide(
    inputs: OrderingInputs, held: Stock, closed: np.ndarray, due: np.ndarray | bool = True, looks_below: bool = True
) -> Decisions:
    """`due` marks the nodes for which today is an ordering day."""
    problem, moves = inputs.problem, no_transfers()
    held = replace(held, on_hand=held.on_hand - unsold_by_expiry(inputs, held))
    buys = problem.parent == OUTSIDE
    needs = _needs(inputs, held, looks_below)
    shipped = shipments(inputs, held, needs.position, needs.quantity * due)
    if not np.isnan(problem.own_column("transfer_cost")).all():
        moves = transfers(inputs, held, needs.position, needs.points, buys | (shipped >= needs.quantity))
    if len(moves):
        needs = _needs(inputs, held := after(held, moves), looks_below)
        shipped = shipments(inputs, held, needs.position, needs.quantity * due)
    bought = purchases(inputs, needs.quantity * buys * due * inputs.may_order, needs.position, needs.points, closed)
    return Decisions(held, needs, shipped, bought, moves)
