"""What there is to decide today, with the cost of every choice from today on.

A decision is a vector of quantities in stock units: the purchase lines, then the shipments, then the transfers.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

NONE = -1  # in place of a line or a supplier
TOLERANCE = 1e-6  # of a bound


@dataclass(frozen=True)
class Options:
    """The ways to buy. At most one of each `group`, which is an item at a site, is taken, and none costs 0.

    An option buys from `least` to `most` on its `line`, in whole packs at one `price`. Its cost is `cost` at the least,
    and rises by `slope` for each further unit. It may also buy a fixed quantity on another supplier's line.
    """

    group: np.ndarray
    line: np.ndarray
    least: np.ndarray
    most: np.ndarray
    price: np.ndarray
    cost: np.ndarray
    slope: np.ndarray
    other_line: np.ndarray
    other_quantity: np.ndarray
    other_price: np.ndarray

    def __len__(self) -> int:
        return len(self.group)

    def at(self, chosen: np.ndarray) -> "Options":
        return Options(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @staticmethod
    def joined(parts: list["Options"]) -> "Options":
        return Options(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Options)))

    @staticmethod
    def of(group: np.ndarray, line: np.ndarray, least: np.ndarray, price: np.ndarray, cost: np.ndarray) -> "Options":
        """Each for one quantity on one line."""
        nothing = np.zeros(len(group))
        return Options(group, line, least, least, price, cost, nothing, np.full(len(group), NONE), nothing, nothing)


@dataclass(frozen=True)
class Lots:
    """Units that a node would take or give, with what each is worth there. Only lots of one `group` meet."""

    node: np.ndarray
    group: np.ndarray
    size: np.ndarray
    worth: np.ndarray

    def worth_of(self, units: np.ndarray) -> np.ndarray:
        """For each node, that of its first so many units. A node's lots stand together, in their order."""
        earlier = np.cumsum(self.size) - self.size
        before = earlier - earlier[np.searchsorted(self.node, self.node)]
        return np.bincount(self.node, self.worth * np.clip(units[self.node] - before, 0, self.size), len(units))


@dataclass(frozen=True)
class Flows:
    """Shipments or transfers. A route takes what its `source` has `offered` to a `target` that `wanted` it."""

    source: np.ndarray
    target: np.ndarray
    pack: np.ndarray
    firm: np.ndarray  # what the planner has settled, beside the lots
    best: np.ndarray  # the cheapest quantities, where no limit bears on them
    wanted: Lots
    offered: Lots

    @staticmethod
    def none() -> "Flows":
        nodes, figures = np.zeros(0, np.intp), np.zeros(0)
        lots = Lots(nodes, nodes, figures, figures)
        return Flows(nodes, nodes, figures, figures, figures, lots, lots)

    def costs(self, quantity: np.ndarray, count: int) -> np.ndarray:
        given, taken = (np.bincount(nodes, quantity - self.firm, count) for nodes in (self.source, self.target))
        return self.offered.worth_of(given) - self.wanted.worth_of(taken)


@dataclass(frozen=True)
class OrderLimits:
    """`weights` is [limit, quantity]. `table` has these for each limit:

    name, item, site, supplier: what a report calls it.
    bound, is_minimum: a minimum holds only if the supplier with the number `of_supplier` gets an order.
    by_value: whether the weights are on the purchase lines' values, and not on quantities.
    already: what today's stock takes up. Stock that is over a bound already only stops more from coming.
    """

    table: pd.DataFrame
    weights: sparse.csr_array

    def at(self, chosen: np.ndarray) -> "OrderLimits":
        return OrderLimits(self.table[chosen].reset_index(drop=True), self.weights[np.flatnonzero(chosen)])

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()

    @cached_property
    def room(self) -> np.ndarray:
        return np.maximum(self.column("bound") - self.column("already"), 0.0).astype(float)

    def label(self, row: int) -> str:
        name, item, site, supplier = self.table[["name", "item", "site", "supplier"]].iloc[row]
        subject = supplier or " at ".join(filter(None, (item, site if site != "site" else "")))
        return f"{name} of {subject}" if subject else name


@dataclass(frozen=True)
class OrderProblem:
    """`lines` has node, supplier_name, supplier (its number), pack and lead_time. The first groups are the nodes."""

    nodes: pd.DataFrame  # item and name
    lines: pd.DataFrame
    options: Options
    required: np.ndarray  # the groups that must take an option: the firm lines
    order_costs: np.ndarray  # for each supplier, what an order today costs over waiting for the next chance
    shipments: Flows
    transfers: Flows
    limits: OrderLimits

    @cached_property
    def supplier(self) -> np.ndarray:
        return self.lines["supplier"].to_numpy()

    def split(self, quantities: np.ndarray) -> list[np.ndarray]:
        """As purchases, shipments and transfers."""
        return np.split(quantities, np.cumsum([len(self.lines), len(self.shipments.target)]))

    def with_best_flows(self, bought: np.ndarray) -> np.ndarray:
        return np.concatenate([bought, self.shipments.best, self.transfers.best])

    def without(self, limits: np.ndarray) -> "OrderProblem":
        return replace(self, limits=self.limits.at(~limits))

    def ordered_from(self, bought: np.ndarray) -> np.ndarray:
        """A mask of the suppliers, and at its end True for `NONE`."""
        return np.append(np.isin(np.arange(len(self.order_costs)), self.supplier[bought > 0]), True)


class CostedOrders:
    """A decision, with what it costs and what it uses of each limit."""

    def __init__(self, problem: OrderProblem, quantities: np.ndarray) -> None:
        self.problem, self.quantities = problem, quantities
        self.bought, self.shipped, self.moved = problem.split(quantities)
        self.ordered = problem.ordered_from(self.bought)
        self.taken = self._options_taken()
        taken = problem.options.at(self.taken)
        self.prices = np.full(len(self.bought), np.nan)
        self.prices[taken.line] = taken.price
        has_other = taken.other_line != NONE
        self.prices[taken.other_line[has_other]] = taken.other_price[has_other]
        nodes, count = problem.lines["node"].to_numpy(), len(problem.nodes)
        of_purchases = taken.cost + taken.slope * (self.bought[taken.line] - taken.least)
        self.costs_of_lines = np.bincount(taken.line, of_purchases, len(nodes))
        self.costs_by_node = (
            np.bincount(nodes, self.costs_of_lines, count)
            + problem.shipments.costs(self.shipped, count)
            + problem.transfers.costs(self.moved, count)
        )
        self.cost = float(self.costs_by_node.sum() + problem.order_costs @ self.ordered[:-1])

    def _options_taken(self) -> np.ndarray:
        options, bought = self.problem.options, np.append(self.bought, 0.0)
        own, other = bought[options.line], bought[options.other_line]
        fits = (own >= options.least - TOLERANCE) & (own <= options.most + TOLERANCE)
        fits &= self.ordered[self.problem.supplier[options.line]]
        fitting = np.flatnonzero(fits & np.isclose(other, options.other_quantity))
        options = options.at(fitting)
        # Where two fit, the one that also buys from another supplier is the one that explains all the lines.
        order = np.lexsort((options.cost, options.other_line == NONE, options.group))
        return fitting[order[np.unique(options.group[order], return_index=True)[1]]]

    @cached_property
    def values(self) -> np.ndarray:
        return self.bought * np.nan_to_num(self.prices)

    @cached_property
    def usage(self) -> np.ndarray:
        limits = self.problem.limits
        values = np.append(self.values, np.zeros(len(self.quantities) - len(self.values)))
        return np.where(limits.column("by_value"), limits.weights @ values, limits.weights @ self.quantities)

    @cached_property
    def broken(self) -> np.ndarray:
        """A mask of the limits."""
        limits = self.problem.limits
        over = (self.usage - limits.room) / np.maximum(limits.room, 1.0)
        holds = self.ordered[limits.column("of_supplier").astype(int)]
        return np.where(limits.column("is_minimum"), holds & (over < -TOLERANCE), over > TOLERANCE)
