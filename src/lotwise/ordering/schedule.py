"""The purchases to expect: today's order model run forward on the forecast, with the stock followed day by day."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.stock import Stock, dated, total_before
from lotwise.ordering.bookings import with_customer_orders
from lotwise.ordering.needs import unsold_by_expiry
from lotwise.ordering.position_costs import PositionCosts
from lotwise.ordering.today import Decisions, TodaysOrders, closures, ordering_days
from lotwise.policy.for_the_forecast import CataloguePolicy
from lotwise.policy.ordering_inputs import OrderingInputs
from lotwise.policy.todays_problem import before_a_closure
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.order_terms import OrderTerms
from lotwise.tables.catalogue.reading import Catalogue

PolicyOn = Callable[[Today, int], CataloguePolicy]  # for that day, so many periods from today
_DAYS_BETWEEN_POLICIES = 91


@dataclass(frozen=True)
class Schedule:
    """`purchases` has the lines of `Decisions`, each with the `position` of its day. `days` has values at unit cost."""

    purchases: pd.DataFrame
    days: pd.DataFrame  # position, received, sold, expired, and the stock at the day's end
    opening_stock: float


class _Shelves:
    """Times count from today. Goods on their way from one site to another are still stock."""

    def __init__(self, inputs: OrderingInputs, held: Stock) -> None:
        problem = self._problem = inputs.problem
        self._cost, self._stay = (
            np.nan_to_num(problem.own_column("unit_cost")),
            problem.by_node("backorder_fraction", 1.0),
        )
        self.expired = unsold_by_expiry(inputs, held)
        self.on_hand, self.owed = held.on_hand - self.expired, held.backorders.copy()
        self.arrivals = held.arrivals[["node", "time", "quantity"]].assign(is_move=False)

    def value_of(self, units: np.ndarray) -> float:
        return float(units @ self._cost)

    @property
    def value(self) -> float:
        moving = self.arrivals[self.arrivals["is_move"]]
        return self.value_of(self.on_hand + np.bincount(moving["node"], moving["quantity"], len(self._cost)))

    def stock(self, now: float) -> Stock:
        return Stock(self.on_hand.copy(), self.owed.copy(), self.arrivals.assign(time=self.arrivals["time"] - now))

    def carry_out(self, decided: Decisions, now: float) -> None:
        to, moves = np.flatnonzero(decided.shipped), decided.transfers
        bought = decided.purchases[decided.purchases["quantity"] > 0]
        np.subtract.at(self.on_hand, self._problem.parent[to], decided.shipped[to])
        np.subtract.at(self.on_hand, moves["source"], moves["quantity"])
        coming = [
            dated(bought["node"], now + bought["lead_time"], bought["quantity"], is_move=False),
            dated(to, now + self._problem.by_node("lead_time")[to], decided.shipped[to], is_move=True),
            dated(moves["node"], now + moves["time"], moves["quantity"], is_move=True),
        ]
        self.arrivals = pd.concat([self.arrivals, *coming], ignore_index=True)

    def receive(self, now: float) -> float:
        """Returns the value of what came from outside."""
        is_here = self.arrivals["time"].to_numpy() <= now + 1e-9
        here, self.arrivals = self.arrivals[is_here], self.arrivals[~is_here]
        self.on_hand += np.bincount(here["node"], here["quantity"], len(self._cost))
        return float((here["quantity"] * ~here["is_move"]).to_numpy() @ self._cost[here["node"]])

    def sell(self, booked: np.ndarray, demand: np.ndarray) -> float:
        """Returns the value of what left. Those who have booked always wait."""
        wanted = self.owed + booked
        sold = np.minimum(self.on_hand, wanted + demand)
        self.owed = (wanted - sold).clip(0) + np.round(self._stay * np.minimum(wanted + demand - sold, demand))
        self.on_hand -= sold
        return self.value_of(sold)


def _day(catalogue: Catalogue, periods_on: int) -> Today:
    today, timeline = catalogue.today, catalogue.timeline
    position = today.position + periods_on
    return Today(today.number + periods_on, today.gone, timeline.date_at(position), timeline.label(position))


class _Planner:
    """The policy is solved again each quarter and around a closure. Cash and firm lines are today's alone."""

    def __init__(self, catalogue: Catalogue, first: OrderingInputs, policy_on: PolicyOn) -> None:
        self._catalogue, self._policy_on = catalogue, policy_on
        self._terms = replace(catalogue.terms, cash=None, firm=OrderTerms().firm)
        self._inputs, self._made, self._costs = first, 0, PositionCosts(first)

    def decisions(self, periods_on: int, held: Stock) -> Decisions:
        catalogue, day, problem = self._catalogue, _day(self._catalogue, periods_on), self._inputs.problem
        days = DAYS_IN[catalogue.unit_of_periods]
        is_stale = (periods_on - self._made) * days >= _DAYS_BETWEEN_POLICIES
        if is_stale or any(before_a_closure(problem, each).any() for each in (day, _day(catalogue, self._made))):
            self._inputs, self._made = self._policy_on(day, periods_on).inputs, periods_on
            self._costs = PositionCosts(self._inputs)
        orders = catalogue.demand_inputs.customer_orders
        orders = orders[orders["due"] >= day.position - 1e-9]
        inputs, held = with_customer_orders(self._inputs.later(periods_on - self._made), held, orders, day.position)
        closed, due = closures(problem, day.ordinal, days), ordering_days(catalogue, periods_on)
        return TodaysOrders(inputs, self._terms, held, closed, due, self._costs).decide()


def schedule_of(catalogue: Catalogue, policy: CataloguePolicy, today: Decisions, policy_on: PolicyOn) -> Schedule:
    """Sales are the forecast's, in whole units."""
    assert catalogue.stock is not None and catalogue.horizon is not None
    now, period, orders = catalogue.today.position, catalogue.period, catalogue.demand_inputs.customer_orders
    inputs, held = with_customer_orders(policy.inputs, catalogue.stock, orders, now)
    shelves, planner = _Shelves(inputs, held), _Planner(catalogue, policy.inputs, policy_on)
    steps, expired = max(round(DAYS_IN[catalogue.unit_of_periods]), 1), shelves.value_of(shelves.expired)
    opening, purchases, days = shelves.value + expired, [], []
    so_far = np.zeros((2, len(held.on_hand)))
    for step in range(int(np.ceil(catalogue.horizon / period * steps - 1e-9))):
        time, end = step / steps * period, (step + 1) / steps * period
        received = shelves.receive(time) if step else 0.0
        if step % steps == 0:
            decided = planner.decisions(step // steps, shelves.stock(time)) if step else today
            shelves.carry_out(decided, time)
            purchases.append(decided.purchases[decided.purchases["quantity"] > 0].assign(position=now + step // steps))
            received += shelves.receive(time)
        totals = np.array(
            [total_before(held.booked, np.full(len(held.on_hand), end)), np.round(inputs.forecast.until(end))]
        )
        sold, so_far = shelves.sell(*(totals - so_far)), totals
        days.append((now + step / steps, received, sold, expired * (not step), shelves.value))
    columns = ["position", "received", "sold", "expired", "stock"]
    return Schedule(pd.concat(purchases, ignore_index=True), pd.DataFrame(days, columns=columns), opening)
