"""Today's decisions, in order: what each site needs, what hubs ship, what moves sideways, and what is bought."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.holdings import Holdings
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering import points as reorder_points
from lotwise.ordering.guide import Guide
from lotwise.ordering.order_list import order_list
from lotwise.ordering.purchase_orders import Purchases, purchases
from lotwise.ordering.shipments import shipments
from lotwise.ordering.transfers import after, no_transfers, transfers


@dataclass(frozen=True)
class Needs:
    """For each node. `position` counts what comes in time, less what the sites below ask for today."""

    position: np.ndarray
    points: np.ndarray
    quantity: np.ndarray
    asked: np.ndarray  # by the sites below


@dataclass(frozen=True)
class Decisions:
    held: Holdings  # after the transfers, and without what will expire unsold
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


def unsold_by_expiry(guide: Guide, held: Holdings) -> np.ndarray:
    """The oldest lots sell first."""
    if not len(lots := held.expiring.sort_values("time")):
        return np.zeros(len(held.on_hand))
    nodes, unsold = lots["node"].to_numpy(), np.zeros(len(held.on_hand))
    sold = guide.flow.at(nodes).until(lots["time"].to_numpy()) + held.backorders[nodes]
    np.maximum.at(unsold, nodes, lots.groupby("node")["quantity"].cumsum().to_numpy() - sold)
    return np.minimum(np.floor(unsold), held.on_hand)


def in_time(guide: Guide) -> np.ndarray:
    """An open order holds back a purchase only if it comes before the next purchase could."""
    return guide.problem.by_node("lead_time") + np.maximum(guide.problem.by_node("review_period"), 1e-6)


def _needs(guide: Guide, held: Holdings, looks_below: bool) -> Needs:
    position = held.on_hand - held.backorders + held.arriving_before(in_time(guide))
    own = np.round(reorder_points.for_lost_sales(guide, reorder_points.for_the_forecast(guide), held))
    points, listed = own, order_list(guide.problem, position, own, guide.quantity)
    for _ in guide.problem.tree.levels if looks_below else ():
        points = np.round(reorder_points.for_the_stock_below(guide, own, listed.position + listed.quantity))
        listed = order_list(guide.problem, position, points, guide.quantity)
    fresh = np.maximum(guide.room(listed.position, np.inf), guide.smallest_order)
    return Needs(listed.position, points, np.minimum(listed.quantity, fresh), listed.asked)


def decide(
    guide: Guide, held: Holdings, closed: np.ndarray, due: np.ndarray | bool = True, looks_below: bool = True
) -> Decisions:
    """`due` marks the nodes for which today is an ordering day."""
    problem, moves = guide.problem, no_transfers()
    held = replace(held, on_hand=held.on_hand - unsold_by_expiry(guide, held))
    buys = problem.above == OUTSIDE
    needs = _needs(guide, held, looks_below)
    shipped = shipments(guide, held, needs.position, needs.quantity * due)
    if not np.isnan(problem.own_column("transfer_cost")).all():
        moves = transfers(guide, held, needs.position, needs.points, buys | (shipped >= needs.quantity))
    if len(moves):
        needs = _needs(guide, held := after(held, moves), looks_below)
        shipped = shipments(guide, held, needs.position, needs.quantity * due)
    bought = purchases(guide, needs.quantity * buys * due * guide.may_order, needs.position, needs.points, closed)
    return Decisions(held, needs, shipped, bought, moves)
