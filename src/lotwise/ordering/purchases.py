"""Today's purchase lines with their options, and what an order from each supplier costs over waiting."""

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.purchasing import supplier_of
from lotwise.formulations.orders.problem import NONE, Options, OrderLimits
from lotwise.ordering.limits import MINIMUM_VALUE
from lotwise.ordering.needs import Needs
from lotwise.ordering.other_suppliers import OtherSupplier
from lotwise.ordering.position_costs import PositionCosts
from lotwise.ordering.purchase_options import LineCosts
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.policy.purchasing import has_terms_for_an_order
from lotwise.tables.catalogue.order_terms import OrderTerms


def purchase_lines(inputs: OrderingInputs, terms: OrderTerms) -> pd.DataFrame:
    """One for each node that buys, from its usual supplier, and then one for each further supplier."""
    problem, sources = inputs.problem, terms.sources
    nodes = np.flatnonzero(problem.parent == OUTSIDE)
    columns = {
        "node": (nodes, sources["node"].to_numpy(int)),
        "supplier_name": (problem.texts("supplier")[nodes], sources["supplier"].to_numpy(object)),
        "supplier": (supplier_of(problem)[nodes], problem.suppliers.index.get_indexer(sources["supplier"])),
        "pack": (inputs.packs[nodes], sources["pack_size"].to_numpy(float)),
        "least": (inputs.smallest_order[nodes], sources["min_order_quantity"].to_numpy(float)),
        "lead_time": (problem.by_node("lead_time")[nodes], sources["lead_time"].to_numpy(float)),
        "price": (problem.own_column("unit_cost")[nodes], sources["unit_cost"].to_numpy(float)),
        "is_usual": (np.ones(len(nodes), bool), np.zeros(len(sources), bool)),
    }
    return pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})


class Purchases:
    """`due` marks the nodes that may order today. `closed` has two rows: today, and at the next chance."""

    def __init__(
        self,
        inputs: OrderingInputs,
        costs: PositionCosts,
        terms: OrderTerms,
        lines: pd.DataFrame,
        held: Stock,
        needs: Needs,
        due: np.ndarray,
        closed: np.ndarray,
    ) -> None:
        self._inputs, self._costs, self._terms, self._held, self._needs = inputs, costs, terms, held, needs
        self._lines, self._closed = lines, np.pad(closed, ((0, 0), (0, 1)))
        self._nodes, self._suppliers, self._is_usual = (
            lines[name].to_numpy() for name in ("node", "supplier", "is_usual")
        )
        self._may_buy = (due & inputs.may_order & ~np.isin(np.arange(len(due)), terms.firm["node"]))[self._nodes]
        self._is_open = ~self._closed[0, self._suppliers]
        self.needed = needs.quantity[self._nodes] * (self._is_usual & self._may_buy)
        self.wanted = self.needed * self._is_open  # by each line alone, at the usual price
        self.order_costs = np.asarray(inputs.problem.suppliers.get("order_cost", []), float).copy()
        self._may_wait = np.zeros(len(self.order_costs) + 1, bool)  # for each supplier, and last for none
        self._parts: list[Options] = []

    def _line_costs(self, lines: np.ndarray) -> LineCosts:
        """A supplier that is about to close gets the order that the policy has made to last."""
        today, next_time = self._closed[:, self._suppliers[lines]]
        return LineCosts(self._inputs, self._costs, self._needs, self._nodes[lines], today | next_time)

    def _has_a_choice(self, is_limited: bool, every_line: bool) -> np.ndarray:
        """A mask of the usual lines that could end with another quantity than the policy's."""
        problem, prices = self._inputs.problem, self._inputs.prices
        has_terms = has_terms_for_an_order(problem)[self._nodes]
        has_breaks = (prices.least[:, -1] > 0)[self._nodes]
        has_rivals = np.bincount(self._nodes)[self._nodes] > 1
        found = every_line | has_terms | has_rivals | ((self.needed > 0) & (has_breaks | is_limited))
        return found & self._is_usual & self._may_buy & self._is_open

    def _is_due(self, usual: LineCosts, suppliers: np.ndarray, over_waiting: np.ndarray) -> np.ndarray:
        """For each supplier, whether the wanted lines reach its minimum value and are better ordered today."""
        prices = usual.prices_at(usual.wanted)
        costs = usual.least_cost + usual.over_the_usual(prices) * usual.wanted
        gain, value = (
            np.bincount(suppliers + 1, each[:, 0], len(over_waiting) + 1)[1:]
            for each in (-costs, usual.wanted * np.nan_to_num(prices))
        )
        least_value = np.asarray(self._inputs.problem.suppliers.get(MINIMUM_VALUE, []), float)
        return (gain > np.maximum(over_waiting, self.order_costs)) & (value >= least_value)

    def _add_the_usual(self, lines: np.ndarray, is_capped: bool) -> None:
        usual, count = self._line_costs(lines), len(self.order_costs)
        self._parts.append(usual.options(lines))
        self.wanted[lines] = usual.wanted[:, 0]
        # What the lines save by an order today counts against not ordering until the next usual day. Against waiting
        # for the next chance they save only what `of_waiting` says, and the rest is the price of ordering now.
        suppliers = self._suppliers[lines]
        is_spaced = (suppliers != NONE) & (self._inputs.cycle > self._inputs.chance)[usual.nodes]
        self._may_wait[suppliers[is_spaced | self._costs.has_a_say[usual.nodes]]] = True
        self._may_wait &= ~self._closed[1]
        losses = usual.of_waiting(0 * usual.wanted)
        over_waiting = np.bincount(suppliers + 1, -(usual.least_cost + losses)[:, 0], count + 1)[1:].clip(0)
        if is_capped:  # a cap may bind at the next chance too, so an order that is due does not wait for a whole one
            over_waiting = np.where(self._is_due(usual, suppliers, over_waiting), self.order_costs, over_waiting)
        self.order_costs = np.where(self._may_wait[:-1], over_waiting, self.order_costs)
        self.order_costs[self._closed[1, :-1]] = 0.0

    def _add_other_suppliers(self) -> None:
        others = self._lines.assign(line=np.arange(len(self._lines)))[~self._is_usual & self._may_buy & self._is_open]
        if len(others):
            usual_lines = np.searchsorted(self._nodes[self._is_usual], others["node"])
            others = others.assign(usual_may_wait=self._may_wait[self._suppliers[usual_lines]])
            other = OtherSupplier(self._inputs, self._costs.periods, self._held, self._line_costs(usual_lines), others)
            both = other.beside_the_usual(usual_lines)
            self._parts += [other.alone(), both.at(self._is_open[both.line])]

    def _add_firm_lines(self) -> np.ndarray:
        """Each is a group of its own. Returns those groups."""
        firm = self._terms.firm.rename(columns={"supplier": "supplier_name"})
        if not len(firm):
            return np.zeros(0, int)
        firm = firm[firm["quantity"] > 0].merge(self._lines.assign(line=np.arange(len(self._lines))))
        nodes, quantity = firm["node"].to_numpy(int), firm["quantity"].to_numpy(float)
        prices = np.where(firm["is_usual"], self._inputs.prices.at(quantity, nodes), firm["price"])
        groups = len(self._inputs.point) + np.arange(len(firm))
        self._parts.append(
            Options.of(
                groups,
                firm["line"].to_numpy(int),
                quantity,
                np.where(np.isfinite(prices), prices, np.nan),
                0 * quantity,
            )
        )
        self.wanted[firm["line"]] = quantity
        return groups

    def options(self, limits: OrderLimits, every_line: bool) -> tuple[Options, np.ndarray]:
        """With the groups that must take one. `every_line` gives choices also to lines that nothing now ties."""
        has_a_choice = self._has_a_choice(len(limits.table) > 0, every_line)
        plain = np.flatnonzero((self.wanted > 0) & ~has_a_choice)
        prices = self._lines["price"].to_numpy()[plain]
        self._parts = [Options.of(self._nodes[plain], plain, self.wanted[plain], prices, np.full(len(plain), -1e-6))]
        if has_a_choice.any():
            self._add_the_usual(np.flatnonzero(has_a_choice), every_line or not limits.column("is_minimum").all())
        self._add_other_suppliers()
        required = self._add_firm_lines()
        return Options.joined(self._parts), required
