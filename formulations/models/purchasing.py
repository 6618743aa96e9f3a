"""What buying from a supplier adds to a site's cost: its part of each purchase order, and the discount it forgoes.

A supplier's order cost K is shared among the n sites that buy from it, every T time units: K/(nT) each. A site whose
orders reach one price break but not the best pays the difference on all that it buys.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.modelling.blocks import add_inputs
from lotwise.formulations.modelling.components import Rule
from lotwise.formulations.models.supply_tree import flows
from lotwise.formulations.pyomo_types import Block

_INPUTS = {"supplier_orders": "supplier_order_cost", "forgone_discount": "price_over_best"}
_COSTS: Mapping[str, Rule] = {
    "supplier_orders": lambda s: s.supplier_order_cost / s.some_period,
    "forgone_discount": lambda s: s.price_over_best * s.demand_mean,
}


def purchasing_costs(block: Block, table: pd.DataFrame) -> dict[str, Rule]:
    """Adds the inputs that the table has, and returns the costs that go with them."""
    used = {kind: name for kind, name in _INPUTS.items() if name in table}
    add_inputs(block, **{name: table[name].to_numpy(float) for name in used.values()})
    return {kind: _COSTS[kind] for kind in used}


def standing_costs(problem: Problem) -> dict[str, np.ndarray]:
    """The same for each node. Once the ordering days and the breaks are chosen, r and Q do not move them."""
    used = {kind: name for kind, name in _INPUTS.items() if name in problem.sites}
    if not used:
        return {}
    period = problem.by_node("review_period")
    rates = {"supplier_orders": 1 / np.where(period > 0, period, 1.0), "forgone_discount": flows(problem)}
    return {kind: problem.own_column(name, 0.0) * rates[kind] for kind, name in used.items()}


def supplier_of(problem: Problem) -> np.ndarray:
    """For each node, its row among the suppliers, or −1."""
    if not len(problem.suppliers):
        return np.full(len(problem.parent), -1)
    return np.where(problem.parent == OUTSIDE, problem.suppliers.index.get_indexer(problem.texts("supplier")), -1)


def supplier_terms(problem: Problem, name: str, absent: float = 0.0) -> np.ndarray:
    """For each node, that term of its supplier."""
    return np.append(problem.suppliers.get(name, []), absent)[supplier_of(problem)]


class Prices:
    """Each node's list price and its breaks, as [node, level]. Level 0 is the list price, and a last one repeats."""

    def __init__(self, problem: Problem) -> None:
        listed, breaks = problem.own_column("unit_cost"), problem.price_breaks
        level = breaks.groupby("item").cumcount().to_numpy() + 1 if len(breaks) else np.zeros(0, int)
        self.least = np.zeros((len(listed), level.max(initial=0) + 1))
        self.price = np.repeat(listed[:, None], self.least.shape[1], axis=1)
        items = np.array(problem.items, object)[problem.item_of_node]
        buys = problem.parent == OUTSIDE
        for k in range(1, self.least.shape[1]):
            rows = breaks[level == k].set_index("item").reindex(items)
            cheaper = buys & (rows["unit_cost"].to_numpy() < self.price[:, k - 1])
            self.least[:, k] = np.where(cheaper, rows["min_quantity"], self.least[:, k - 1])
            self.price[:, k] = np.where(cheaper, rows["unit_cost"], self.price[:, k - 1])

    def at(self, quantity: np.ndarray, nodes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The price of every unit of a line of this size."""
        return np.where(self.least[nodes] <= quantity[:, None] + 1e-9, self.price[nodes], np.inf).min(axis=1)

    def over_best(self, quantity: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.at(quantity) - self.price[:, -1], posinf=0.0)


def with_purchasing_costs(problem: Problem, quantity: np.ndarray) -> Problem:
    """With the inputs of these costs, for sites that order in batches of this size."""
    columns = {}
    if (order_costs := supplier_terms(problem, "order_cost")).any():
        suppliers = supplier_of(problem) + 1
        columns["supplier_order_cost"] = order_costs / np.bincount(suppliers)[suppliers]
    if len(problem.price_breaks):
        usual_line = np.maximum(quantity, flows(problem) * problem.by_node("review_period"))
        columns["price_over_best"] = Prices(problem).over_best(usual_line)
    return problem.with_columns(**columns) if columns else problem


def has_purchasing_terms(problem: Problem) -> bool:
    return bool(len(problem.price_breaks) or supplier_terms(problem, "order_cost").any())
