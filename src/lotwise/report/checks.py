"""The last guard: what a careful buyer would query before sending anything."""

from collections.abc import Iterator
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.stock import Stock, total_before
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.today import Decisions
from lotwise.policy.for_the_forecast import CataloguePolicy
from lotwise.policy.ordering_inputs import with_those_below
from lotwise.report.late_bookings import late_bookings
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.reader.reading import Check

# These decide only what is listed, and never an order. They keep the list short on clean data.
_FAR_BEYOND = 3.0  # times the most that has ever sold in so long
_WORTH_A_LOOK = 0.02  # of the value of today's purchases
_MUCH_OF_THE_STOCK = 0.1  # of the value of all that is on hand or on order
_OUT_OF_LINE = 10.0  # times the next highest, or the median of the others
_MUCH_OF_THE_SALES = 0.25
_MOST_LISTED = 5  # of one kind


class _Guard:
    def __init__(self, catalogue: Catalogue, policy: CataloguePolicy) -> None:
        self._catalogue, self._inputs = catalogue, policy.inputs
        self._problem = problem = policy.inputs.problem
        self._sold = policy.demand.usual_sales
        self._cost = problem.own_column("unit_cost")
        self._weights = np.nan_to_num(self._cost, nan=1.0)
        self._days = DAYS_IN[problem.time_unit or "week"]

    def _check(self, node: int, reason: str, units: float | None, table: str = "") -> Check:
        """With the first row that this table has for the node."""
        item, name = self._problem.nodes[["item", "name"]].iloc[node]
        value = None if units is None or np.isnan(self._cost[node]) else float(units * self._cost[node])
        if (export := self._catalogue.tables.get(table)) is None:
            return Check(reason, item, name, value=value)
        rows = np.isin(export.names("item"), (item, "")) & np.isin(export.names("name"), (name, ""))
        row = int(export.table.frame.index[rows.argmax()]) if rows.any() else None
        return Check(reason, item, name, export.source, row, value)

    def _most_sold(self, node: int, time: float) -> float:
        """In any stretch of so long. A shorter history is scaled up."""
        below, parent = np.array([node]), self._problem.parent
        nodes = np.flatnonzero(self._problem.item_of_node == self._problem.item_of_node[node])
        for _ in self._problem.tree.levels:
            below = np.union1d(below, nodes[np.isin(parent[nodes], below)])
        sold, periods = (
            np.nansum(self._sold[below], axis=0, dtype=float),
            max(int(np.ceil(time / self._catalogue.period)), 1),
        )
        if periods >= len(sold):
            return float(sold.sum() * periods / len(sold))
        return float(np.convolve(sold, np.ones(periods), "valid").max())

    def _largest(self, units: np.ndarray, least_value: float) -> np.ndarray:
        values = units * self._weights
        order = np.argsort(-values, kind="stable")
        return order[(values[order] >= least_value) & (units[order] > 0)]

    def purchases(self, decided: Decisions) -> Iterator[Check]:
        inputs, bought = self._inputs, decided.bought
        booked, in_a_year = total_before(decided.needs.booked, inputs.windows), inputs.flow.until(inputs.year)
        displays = with_those_below(inputs.problem, inputs.min_stock)
        for node in self._largest(bought, _WORTH_A_LOOK * bought @ self._weights):
            batch_lasts = inputs.quantity[node] * inputs.year / max(in_a_year[node], 1e-9)
            time = inputs.windows[node] + min(batch_lasts, inputs.year / 2)
            if bought[node] > _FAR_BEYOND * max(most := self._most_sold(node, time), 1):
                causes = {
                    "Its minimum or its pack is that large.": bought[node] <= inputs.smallest_order[node],
                    "The stock list says that much is owed.": decided.held.backorders[node] > most,
                    "Customers have booked that much.": booked[node] > most,
                    "It is bought for its min_stock.": displays[node] > most,
                    "It is taken to sell like another item.": node in self._catalogue.demand_inputs.like,
                    "Your own figures or events expect that much.": inputs.flow.until(time)[node] > _FAR_BEYOND * most,
                    "It is a firm line.": node in set(self._catalogue.terms.firm["node"]),
                    "It is bought for a price break or the supplier's minimum.": bought[node]
                    > decided.needs.quantity[node] + most,
                }
                so_far = f" over {most:,.0f} in {time * self._days / 7:,.0f} weeks" if most > 0 else ""
                cause = next((text for text, holds in causes.items() if holds), "")
                reason = f"The plan buys {bought[node]:,.0f}, and it has never sold{so_far}. {cause}"
                yield self._check(node, reason.strip(), bought[node])

    def minimums(self, decided: Decisions) -> Iterator[Check]:
        """One that is not bought today still shapes the policy."""
        inputs = self._inputs
        smallest = inputs.smallest_order * (inputs.quantity > 1) * (decided.bought == 0)
        for node in self._largest(smallest, _MUCH_OF_THE_STOCK * inputs.quantity @ self._weights):
            if smallest[node] > _FAR_BEYOND * (most := self._most_sold(node, inputs.year)):
                reason = (
                    f"Its minimum or its pack is {smallest[node]:,.0f}, "
                    f"and it has never sold over {most:,.0f} in a year."
                )
                yield self._check(node, reason, smallest[node], "items")

    def top_ups(self, decided: Decisions) -> Iterator[Check]:
        lines, suppliers = decided.purchases, self._problem.suppliers
        weights = self._weights[lines["node"]]
        values = lines["quantity"] * weights
        needed = np.minimum(lines["quantity"], decided.needs.quantity[lines["node"]]) * weights
        for k, whole in values[lines["supplier"] >= 0].groupby(lines["supplier"]).sum().items():
            own, least = needed[lines["supplier"] == k].sum(), suppliers["min_order_value"].iat[k]
            if _FAR_BEYOND * own < min(whole, least) and whole > _MUCH_OF_THE_SALES * values.sum():
                reason = (
                    f"Only {own:,.0f} is needed from {suppliers.index[k]}. "
                    f"The rest is bought for a minimum of {least:,.0f}."
                )
                yield Check(reason, value=float(whole - own))

    def firm_lines(self, decided: Decisions) -> Iterator[Check]:
        lines = decided.purchases[decided.purchases["node"].isin(self._catalogue.terms.firm["node"])]
        for line in lines[lines["quantity"] > 0].itertuples():
            if (
                not np.isclose(line.quantity / line.pack, round(line.quantity / line.pack))
                or line.quantity < line.least
            ):
                terms = f"the pack is {line.pack:g}, and the least order {max(line.least, line.pack):,g}"
                yield self._check(line.node, f"A firm line is for {line.quantity:,g}, but {terms}.", line.quantity)

    def other_suppliers(self, decided: Decisions) -> Iterator[Check]:
        lines = decided.purchases[~decided.purchases["is_usual"] & (decided.purchases["quantity"] > 0)]
        for line in lines[lines["price"] < self._cost[lines["node"]] / 2].itertuples():
            reason = (
                f"It is bought from {line.supplier_name} at {line.price:,g}, under half its usual cost of "
                f"{self._cost[line.node]:,g}. Are both for the same unit?"
            )
            yield self._check(line.node, reason, line.quantity, "sources")

    def stock(self, held: Stock) -> Iterator[Check]:
        on_order = held.on_order
        least = _MUCH_OF_THE_STOCK * (held.on_hand + on_order) @ self._weights
        for units, words, table in ((held.on_hand, "on hand", "stock"), (on_order, "on order", "open_orders")):
            for node in self._largest(units, least):
                most = self._most_sold(node, max(self._inputs.year, self._inputs.windows[node]))
                if most and units[node] > _FAR_BEYOND * most:
                    reason = f"{units[node]:,.0f} are {words}, and it has never sold over {most:,.0f} in a year."
                    yield self._check(node, reason, units[node], table)

    def costs(self) -> Iterator[Check]:
        """One item that is much of the sales by value sets the service of all the others."""
        item = self._problem.item_of_node
        values = np.bincount(item, self._inputs.planned * self._weights)
        costs = pd.Series(self._weights).groupby(item).max().to_numpy()
        top = int(values.argmax())
        others = np.delete(costs, top)[np.delete(values, top) > 0]
        is_out_of_line = len(others) > 1 and costs[top] > _OUT_OF_LINE * np.median(others)
        if is_out_of_line and values[top] > _MUCH_OF_THE_SALES * values.sum() and costs[top] > others.max():
            reason = (
                f"At {costs[top]:,g} each, it is {values[top] / values.sum():.0%} of all sales by value, so it decides "
                "the other items' service. Is the cost for a pack?"
            )
            nodes = np.flatnonzero(item == top)
            yield self._check(int(nodes[self._problem.parent[nodes].argmin()]), reason, None, "items")

    def lead_times(self) -> Iterator[Check]:
        buying = np.flatnonzero((self._problem.parent == OUTSIDE) & self._sold.any(axis=1))
        days = self._problem.by_node("lead_time")[buying] * self._days
        if len(days) > 1:
            usual = np.quantile(days, 0.9, method="lower")
            for k in np.flatnonzero(days > max(DAYS_IN["year"], _FAR_BEYOND * usual)):
                reason = f"Its lead time is {days[k]:,.0f} days, and few others are over {usual:,.0f}."
                yield self._check(int(buying[k]), reason, None, "items")

    def order_costs(self) -> Iterator[Check]:
        export, costs = self._catalogue.tables.get("suppliers"), self._problem.suppliers.get("order_cost", ())
        if export is not None and len(costs) > 1 and 0 < _OUT_OF_LINE * np.sort(costs)[-2] < np.max(costs):
            k = int(np.argmax(costs))
            reason = (
                f"An order from {self._problem.suppliers.index[k]} costs {np.max(costs):,g}, and none from another "
                f"supplier over {np.sort(costs)[-2]:,g}. So it is ordered from seldom, and much at a time."
            )
            yield Check(reason, file=export.source, row=int(export.table.frame.index[k]))


def checks_of(catalogue: Catalogue, policy: CataloguePolicy, decided: Decisions) -> pd.DataFrame:
    """Those that bear on the whole plan come first, and then the costliest."""
    guard = _Guard(catalogue, policy)
    kinds = [guard.costs(), guard.lead_times(), guard.order_costs(), guard.minimums(decided)]
    if catalogue.stock is not None:
        kinds += [
            guard.purchases(decided),
            guard.top_ups(decided),
            guard.firm_lines(decided),
            guard.other_suppliers(decided),
            guard.stock(catalogue.stock),
        ]
    found = [*catalogue.reading.checks, *policy.demand.one_offs]
    if drivers := policy.demand.drivers:
        found += drivers.checks(catalogue, catalogue.today.number, policy.demand.sold.shape[1])
    if catalogue.stock is not None:
        found += late_bookings(catalogue, policy.inputs, decided)
    found += [check for kind in kinds for check in list(kind)[:_MOST_LISTED]]
    rows = sorted(dict.fromkeys(found), key=lambda check: -np.inf if check.value is None else -check.value)
    names = ["item", "name", *(each.name for each in fields(Check) if each.name not in ("item", "name"))]
    return pd.DataFrame(list(map(asdict, rows)), columns=names, dtype=object).astype({"value": float})
