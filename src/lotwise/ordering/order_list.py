"""Apply the rules of operation to today's stock."""

from dataclasses import dataclass

import numpy as np

from lotwise.formulations.inputs.problem import PARTS, Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.policy.ordering_inputs import from_the_bottom_up
from lotwise.solvers.rules.order_size import order_size
from lotwise.solvers.rules.rationing import ration


@dataclass(frozen=True)
class OrderList:
    """A value for each node. `position` is after today's orders from the sites below, and before its own."""

    position: np.ndarray
    quantity: np.ndarray
    asked: np.ndarray  # by the sites below, today


def order_list(
    problem: Problem, position: np.ndarray, points: np.ndarray, quantities: np.ndarray, firm: np.ndarray | None = None
) -> OrderList:
    """New orders count against a supplier before it decides. A `firm` one, where that is not NaN, stands."""
    up_to = np.concatenate([problem.orders_up_to(part) for part in PARTS])
    terms = np.column_stack(
        [points, quantities, up_to, problem.by_node("pack_size"), problem.by_node("min_order_quantity")]
    )
    quantity, asked = np.zeros((2, len(position)))
    for level in from_the_bottom_up(problem):
        rows = np.column_stack([(position - asked)[level], terms[level]]).tolist()
        quantity[level] = [order_size(*row) for row in rows]
        if firm is not None:
            quantity[level] = np.where(np.isnan(firm[level]), quantity[level], firm[level])
        supplied = level[problem.parent[level] != OUTSIDE]
        np.add.at(asked, problem.parent[supplied], quantity[supplied])
    return OrderList(position - asked, quantity, asked)


def shipped_now(problem: Problem, stock: Stock, quantity: np.ndarray) -> np.ndarray:
    """What each supplier can send from stock, in whole packs or units. What it owes already comes first."""
    spare = np.maximum(stock.on_hand - stock.backorders, 0.0)
    packs = problem.by_node("pack_size")
    steps = np.where(packs > 0, packs, quantity % 1 == 0)
    shipped = np.where(problem.parent == OUTSIDE, np.nan, quantity)
    for hub, buyers in orders_by_supplier(problem, quantity).items():
        if quantity[buyers].sum() > spare[hub]:
            shipped[buyers] = ration(quantity[buyers], spare[hub], steps[buyers])
    return shipped


def orders_by_supplier(problem: Problem, quantity: np.ndarray) -> dict[int, list[int]]:
    buyers: dict[int, list[int]] = {}
    for node in np.flatnonzero((problem.parent != OUTSIDE) & (quantity > 0)).tolist():
        buyers.setdefault(int(problem.parent[node]), []).append(node)
    return buyers
