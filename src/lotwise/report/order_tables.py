"""Today's decisions as the tables that a planner reads."""

import datetime as dt

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.stock import Stock, total_before, total_by
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.ordering.needs import in_time, unsold_by_expiry
from lotwise.ordering.today import Decisions
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.report.reasons import Reasons, units, why_in_excess, why_to_hurry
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

    def orders(self, reasons: Reasons) -> pd.DataFrame:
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
            value=quantity * self._cost[to],
            due_date=self._dates(moves["time"].to_numpy()),
            reason=why,
        ).reset_index(drop=True)

    def to_hurry(self) -> pd.DataFrame:
        """Open orders that are overdue, or that come after the shelf will have run empty."""
        due = self._held.arrivals.sort_values("time", kind="stable")
        nodes, time, quantity = (due[name].to_numpy() for name in ("node", "time", "quantity"))
        earlier = due.groupby("node")["quantity"].cumsum().to_numpy() - quantity
        net = (self._held.on_hand - self._held.backorders)[nodes] + earlier
        net -= total_by(self._held.booked, nodes, time - 1e-6)
        short, overdue = np.floor(self._inputs.flow.at(nodes).until(time) - net), time < 0
        late = time >= in_time(self._inputs)[nodes]
        replaced = late & (self._decided.needs.quantity[nodes] > 0)
        why = list(map(why_to_hurry, overdue, short))
        table = self._rows.iloc[nodes].assign(
            supplier=self._supplier[nodes],
            reference=due["reference"].to_numpy() if "reference" in due else "",
            quantity=quantity,
            value=quantity * self._cost[nodes],
            due_date=self._dates(time),
            overdue=overdue,
            reason=[
                text + " Today's order does not wait for it." * bool(flag)
                for text, flag in zip(why, replaced, strict=True)
            ],
        )
        return table[overdue | (short > 0) | replaced].reset_index(drop=True)

    def excess(self) -> pd.DataFrame:
        """Stock above the most that the plan holds, once today's moves are made, with the most valuable first."""
        inputs, decided = self._inputs, self._decided
        shipping = np.bincount(self._problem.parent[~self._buys], decided.shipped[~self._buys], len(self._buys))
        booked = total_before(decided.needs.booked, np.full(len(shipping), np.inf))
        spoiling = unsold_by_expiry(inputs, self._held)
        stock = (decided.held.on_hand - decided.held.backorders - shipping - booked).clip(0)
        a_year = inputs.flow.until(inputs.year)
        dead = a_year < 0.5
        most = np.maximum(np.maximum(decided.needs.points, inputs.point) + inputs.quantity, 0.0)
        most = np.where(inputs.may_order, most + a_year - inputs.flow.uncertain.until(inputs.year), a_year)
        surplus = (stock - np.where(dead & (inputs.planned == 0), 0.0, most)).clip(0) + spoiling
        nodes = np.flatnonzero(surplus >= 1)
        weeks = np.ceil(52 * stock / np.maximum(a_year, 1e-9))
        why = [why_in_excess(spoiling[node], dead[node], most[node], weeks[node]) for node in nodes]
        table = self._rows.iloc[nodes].assign(
            on_hand=self._held.on_hand[nodes],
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
