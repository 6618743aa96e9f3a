"""Today's decisions as the tables that a planner reads."""

import datetime as dt

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.stock import Stock, total_before
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.needs import in_time, unsold_by_expiry
from lotwise.ordering.today import Decisions
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.report.open_orders import OpenOrders
from lotwise.report.reasons import Reasons, units, why_in_excess, why_to_hurry, why_to_postpone
from lotwise.report.sums import Sums
from lotwise.tables.catalogue.calendar import Today


class OrderTables:
    def __init__(self, inputs: OrderingInputs, held: Stock, decided: Decisions, today: Today) -> None:
        self._inputs, self._held, self._decided, self._today = inputs, held, decided, today
        problem = self._problem = inputs.problem
        self._buys, self._cost = problem.parent == OUTSIDE, problem.own_column("unit_cost")
        self._supplier = np.array([name or None for name in problem.texts("supplier") * self._buys], object)
        self._rows = problem.nodes[["item", "name"]].assign(description=problem.texts("description"))

    def _dates(self, times: np.ndarray) -> list[str | None]:
        days = np.ceil(times * DAYS_IN[self._problem.time_unit or "week"] - 1e-6).clip(-1e4, 1e5)
        today = self._today.date
        return [(today + dt.timedelta(day)).isoformat() if today else None for day in days]

    def orders(self, reasons: Reasons, sums: Sums) -> pd.DataFrame:
        """Purchases by supplier, and then shipments, each with the most urgent first."""
        inputs, decided, needs = self._inputs, self._decided, self._decided.needs
        bought, shipped = decided.purchases[decided.purchases["quantity"] > 0], np.flatnonzero(decided.shipped > 0)
        nodes = np.append(bought["node"], shipped)
        suppliers = np.append(bought["supplier_name"].to_numpy(object), [""] * len(shipped))
        quantity, price = (
            np.append(bought["quantity"], decided.shipped[shipped]),
            np.append(bought["price"], self._cost[shipped]),
        )
        hubs = self._problem.nodes["supplied_by"].to_numpy()[nodes]
        prices, least_values = inputs.prices, np.append(self._problem.suppliers.get("min_order_value", []), 0.0)
        is_usual = np.append(bought["is_usual"], np.zeros(len(shipped), bool)).astype(bool)
        reached = np.where(prices.price[nodes] <= price[:, None], prices.least[nodes], np.inf).min(axis=1)
        table = (
            self._rows.iloc[nodes]
            .reset_index(drop=True)
            .assign(
                supplied_by=pd.Series([hub or None for hub in hubs], dtype=object),
                supplier=pd.Series([name or None for name in suppliers], dtype=object),
                quantity=quantity,
                unit_cost=price,
                value=quantity * price,
                due_date=self._dates(np.append(bought["lead_time"], self._problem.by_node("lead_time")[shipped])),
                on_hand=(self._held.on_hand - self._held.backorders)[nodes],
                position=needs.position[nodes],
                reorder_point=needs.points[nodes],
                expected_sales=sums.expected[nodes],
                safety_stock=sums.safety_stock[nodes],
                risk=sums.risk(nodes, (decided.bought + decided.shipped)[nodes]),
                pack_size=np.append(bought["pack"], inputs.packs[shipped]),
                min_order_quantity=np.append(bought["least"], inputs.smallest_order[shipped]),
                min_order_value=np.append(least_values[bought["supplier"]], np.zeros(len(shipped))),
                price_break=np.where(is_usual & np.isfinite(reached), reached, 0.0),
                reason=[*map(reasons.of_a_purchase, bought.index), *map(reasons.of_a_shipment, shipped.tolist())],
            )
        )
        cover = (needs.position / (inputs.flow.until(inputs.windows) + 1))[nodes]
        return table.iloc[np.lexsort((cover, suppliers.astype(str), ~self._buys[nodes]))].reset_index(drop=True)

    def transfers(self) -> pd.DataFrame:
        moves = self._decided.transfers
        to = moves["node"].to_numpy()
        source = moves["source"].to_numpy()
        net = self._held.on_hand - self._held.backorders
        names, quantity = self._rows["name"].to_numpy(), moves["quantity"].to_numpy()
        table = self._rows.iloc[to][["item", "description"]].assign(**{"from": names[source], "to": names[to]})
        why = [
            f"{names[giver]} has {units(net[giver])} and {names[taker]} has {units(max(net[taker], 0))}; "
            f"saves about {saving:,.2f} after the cost of moving"
            for giver, taker, saving in zip(source, to, moves["saving"], strict=True)
        ]
        return table.assign(
            quantity=quantity,
            unit_cost=self._cost[to],
            value=quantity * self._cost[to],
            due_date=self._dates(moves["time"].to_numpy()),
            reason=why,
        ).reset_index(drop=True)

    def open_orders(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those to hurry, and those to put off or cancel."""
        orders = OpenOrders(self._inputs, self._held, self._decided)
        nodes, lines = orders.nodes, orders.lines
        table = self._rows.iloc[nodes].assign(
            supplier=self._supplier[nodes],
            reference=lines["reference"].to_numpy() if "reference" in lines else "",
            quantity=orders.quantity,
            value=orders.quantity * self._cost[nodes],
            due_date=self._dates(orders.due),
        )
        why = [why_to_hurry(*each) for each in zip(orders.due < 0, orders.short, orders.is_replaced, strict=True)]
        hurry = table.assign(overdue=orders.due < 0, reason=why)[orders.is_worth_hurrying]
        needed_by = self._dates(np.nan_to_num(orders.needed_by, posinf=0.0))
        weeks = (orders.needed_by - orders.time.clip(0)) * DAYS_IN[self._problem.time_unit or "week"] / 7
        cancels = orders.unneeded > 0
        quantity = np.where(cancels, orders.unneeded, orders.quantity)
        postpone = table.assign(
            quantity=quantity,
            value=quantity * self._cost[nodes],
            action=np.where(cancels, "cancel", "put off"),
            needed_by=pd.Series(
                [None if no else day for no, day in zip(cancels, needed_by, strict=True)], table.index, object
            ),
            reason=[why_to_postpone(*each) for each in zip(orders.quantity, orders.unneeded, weeks, strict=True)],
        )[(cancels | orders.is_early) & ~orders.is_worth_hurrying]
        return hurry.reset_index(drop=True), postpone.sort_values(
            ["value", "quantity"], ascending=False, ignore_index=True
        )

    def excess(self) -> pd.DataFrame:
        """Stock and open orders above the most that the plan holds, after today's moves, the most valuable first."""
        inputs, decided = self._inputs, self._decided
        shipping = np.bincount(self._problem.parent[~self._buys], decided.shipped[~self._buys], len(self._buys))
        booked = total_before(decided.needs.booked, np.full(len(shipping), np.inf))
        a_year = inputs.flow.until(inputs.year)
        spoiling = unsold_by_expiry(inputs, self._held)
        # An order that is due after the next one could come may be for a later season.
        on_order = total_before(self._held.arrivals, np.where(a_year < 0.5, np.inf, in_time(inputs)))
        stock = (decided.held.on_hand + on_order - decided.held.backorders - shipping - booked).clip(0)
        dead = a_year < 0.5
        most = np.maximum(np.maximum(decided.needs.points, inputs.point) + inputs.quantity, 0.0)
        most = np.where(inputs.may_order, most + a_year - inputs.flow.uncertain.until(inputs.year), a_year)
        surplus = (stock - np.where(dead & (inputs.planned == 0), inputs.min_stock, most)).clip(0) + spoiling
        nodes = np.flatnonzero(surplus >= 1)
        weeks = np.ceil(52 * stock / np.maximum(a_year, 1e-9))
        why = [why_in_excess(spoiling[node], dead[node], most[node], weeks[node], on_order[node]) for node in nodes]
        table = self._rows.iloc[nodes].assign(
            on_hand=self._held.on_hand[nodes],
            on_order=on_order[nodes],
            quantity=surplus[nodes],
            value=(surplus * self._cost)[nodes],
            sells=~dead[nodes],
            reason=why,
        )
        return table.sort_values(["value", "quantity"], ascending=False, ignore_index=True)


def purchase_orders(orders: pd.DataFrame, suppliers: pd.DataFrame) -> pd.DataFrame:
    bought = orders[orders["supplied_by"].isna()]
    groups = bought.groupby(bought["supplier"].fillna(""))
    table = pd.DataFrame(
        {"lines": groups.size(), "quantity": groups["quantity"].sum(), "value": groups["value"].sum(min_count=1)}
    )
    if len(suppliers):
        table = table.join(suppliers[["order_cost", "min_order_value"]])
    table.insert(0, "supplier", pd.Series([name or None for name in table.index], table.index, object))
    return table.sort_values("value", ascending=False, ignore_index=True)
