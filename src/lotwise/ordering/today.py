"""Today's decisions: from the policy and the stock to one problem of buying, shipping and moving, and its solution."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.orders.problem import CostedOrders, Flows, OrderProblem
from lotwise.ordering.bookings import with_stock_set_aside
from lotwise.ordering.limits import bounds_on_today, limits_of
from lotwise.ordering.needs import Needs, needs_of, unsold_by_expiry
from lotwise.ordering.position_costs import PositionCosts
from lotwise.ordering.purchases import Purchases, purchase_lines
from lotwise.ordering.shipments import Shipments
from lotwise.ordering.transfers import Transfers, after, no_transfers
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.solvers.orders.best import best_orders
from lotwise.tables.catalogue.order_terms import OrderTerms
from lotwise.tables.catalogue.reading import Catalogue


@dataclass(frozen=True)
class Decisions:
    held: Stock  # after the transfers, and without what will expire unsold or is set aside for booked orders
    needs: Needs
    shipped: np.ndarray  # to each node
    purchases: pd.DataFrame  # the lines of `purchase_lines`, with the quantity and price of each
    transfers: pd.DataFrame

    @property
    def bought(self) -> np.ndarray:
        """By each node, from all its suppliers."""
        return np.bincount(self.purchases["node"], self.purchases["quantity"], len(self.shipped))


def closures(problem: Problem, today: float, days: float) -> np.ndarray:
    """For each supplier, as two rows: whether it is closed on this ordinal date, and so many days later."""
    start, end = (np.asarray(problem.suppliers.get(name, []), float) for name in ("closed_from", "closed_until"))
    return np.array([(start <= day) & (day <= end) for day in (today, today + days)])


def ordering_days(catalogue: Catalogue, periods_on: int) -> np.ndarray:
    """A mask of the nodes that order so many periods after a first day. The user's review period sets those days."""
    reviews = np.maximum(catalogue.problem.by_node("review_period") / catalogue.period, 1.0)
    return np.floor(periods_on / reviews + 1e-9) > np.floor((periods_on - 1) / reviews + 1e-9)


class TodaysOrders:
    """`due` marks the nodes for which today is an ordering day. `costs` may be those of an earlier day of this policy.

    Where no limit bears on them, shipments and transfers are found by their marginal values and need no solver. With
    `whole`, they are a part of the problem all the same, and every line has its choices: a user may add any constraint.
    """

    def __init__(
        self,
        inputs: OrderingInputs,
        terms: OrderTerms,
        held: Stock,
        closed: np.ndarray,
        due: np.ndarray | bool = True,
        costs: PositionCosts | None = None,
        whole: bool = False,
    ) -> None:
        problem = inputs.problem
        self.inputs, self.terms, self.closed, self._due = inputs, terms, closed, np.broadcast_to(due, len(inputs.point))
        self._firm = np.full(len(inputs.point), np.nan)
        self._firm[terms.firm["node"].to_numpy(int)] = terms.firm["quantity"]
        self._firm[problem.parent == OUTSIDE] = np.nan
        unspoilt = replace(held, on_hand=held.on_hand - unsold_by_expiry(inputs, held))
        self._unspoilt = with_stock_set_aside(inputs, unspoilt)
        self.set_aside = unspoilt.on_hand - self._unspoilt.on_hand  # for booked orders
        self._transfers: Transfers | None = None
        self._start_from(self._unspoilt)
        if due is not False and not np.isnan(problem.own_column("transfer_cost")).all():
            restocked = (problem.parent == OUTSIDE) | (self._shipments.best >= self.needs.quantity)
            self._transfers = Transfers(inputs, self.held, self.needs.position, self.needs.points, restocked)
            if len(self._transfers.best):
                self._start_from(after(self.held, self._transfers.best))
        lines = purchase_lines(inputs, terms)
        self.purchases = Purchases(
            inputs, costs or PositionCosts(inputs), terms, lines, self.held, self.needs, self._due, closed
        )
        self._has_flows = whole or bool(bounds_on_today(problem))
        flows = Flows.none(), Flows.none()
        if self._has_flows:
            flows = self._shipments.flows(), self._transfers.flows() if self._transfers else Flows.none()
        limits = limits_of(problem, terms, held.position, lines, flows)
        options, required = self.purchases.options(limits, whole)
        self.problem = OrderProblem(problem.nodes, lines, options, required, self.purchases.order_costs, *flows, limits)

    def _start_from(self, held: Stock) -> None:
        self.held, self.needs = held, needs_of(self.inputs, held, self._firm)
        self._shipments = Shipments(self.inputs, held, self.needs.position, self.needs.quantity * self._due, self._firm)

    def decisions(self, orders: CostedOrders) -> Decisions:
        shipped, moves = self._shipments.best, self._transfers.best if self._transfers else no_transfers()
        held, needs, problem = self.held, self.needs, self.problem
        if self._has_flows:
            shipped = np.bincount(problem.shipments.target, orders.shipped, len(shipped)).astype(float)
        if self._has_flows and self._transfers and not np.array_equal(orders.moved, problem.transfers.best):
            used = orders.moved > 0
            moves = self._transfers.table(
                problem.transfers.target[used], problem.transfers.source[used], orders.moved[used]
            )
            needs = needs_of(self.inputs, held := after(self._unspoilt, moves), self._firm)
        return Decisions(held, needs, shipped, problem.lines.assign(quantity=orders.bought, price=orders.prices), moves)

    def decide(self) -> Decisions:
        return self.decisions(best_orders(self.problem, self.purchases.wanted, self.terms.time_limit).orders)
