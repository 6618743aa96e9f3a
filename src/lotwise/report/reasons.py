"""Why each line is there, in a planner's words."""

from typing import Any

import numpy as np

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.stock import total_before
from lotwise.formulations.orders.problem import NONE, CostedOrders
from lotwise.ordering.needs import in_time
from lotwise.ordering.today import Decisions, TodaysOrders
from lotwise.report.included import Included


def units(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 10 or amount == round(amount) else f"{amount:.1f}"


def _state(on_hand: float, owed: float, coming: float, asked: float) -> str:
    parts = [f"{units(owed - on_hand)} short now" if owed > on_hand else f"{units(on_hand - owed)} in stock"]
    parts += [f"{units(coming)} on the way"] * (coming > 0) + [f"branches ask for {units(asked)}"] * (asked > 0)
    return ", ".join(parts)


def _size(needed: float, shortfall: float, batch: float, pack: float, minimum: float) -> list[str]:
    packs = f"{needed / pack:,.0f} pack{'s' * (needed > pack)} of {units(pack)}" if pack > 1 else units(needed)
    if needed <= shortfall:
        return []
    if needed < shortfall + pack:
        return [f"rounded up to {packs}"]
    if needed < minimum + pack:
        return [f"the minimum is {packs}"]
    if needed > batch and needed % batch == 0:
        return [f"rounded up to {needed / batch:,.0f} batches of {units(batch)}"]
    return [f"an economic batch of {packs}"]


class Reasons:
    """`causes` names the limits that changed each quantity. Without them the orders would be the `free` ones."""

    def __init__(
        self,
        today: TodaysOrders,
        decided: Decisions,
        free: CostedOrders,
        causes: dict[int, list[str]],
        included: Included,
    ) -> None:
        inputs, held, needs = today.inputs, decided.held, decided.needs
        self._today, self._decided, self._free, self._causes = today, decided, free, causes
        self._included, self._on_hand = included, held.on_hand + today.set_aside
        self._coming = total_before(held.arrivals, in_time(inputs))
        self._booked = total_before(needs.booked, in_time(inputs)) + today.set_aside
        self._expected = inputs.flow.until(inputs.windows)
        self._firm = set(today.terms.firm["node"])
        self._lines = list(decided.purchases.itertuples())
        self._usual = {line.node: line for line in self._lines if line.is_usual}
        self._days = DAYS_IN[inputs.problem.time_unit or "week"]

    def _need(self, node: int, wanted: float) -> list[str]:
        inputs, held, needs = self._today.inputs, self._decided.held, self._decided.needs
        parts = [_state(*(float(each[node]) for each in (self._on_hand, held.backorders, self._coming, needs.asked)))]
        parts += [f"customers have booked {units(self._booked[node])}"] * bool(self._booked[node] > 0)
        level = float(needs.points[node]) + 1
        if node in self._firm:
            return [*parts, "a firm line"]
        if wanted > 0 and needs.position[node] >= level:
            return [*parts, "it joins the supplier's order, which saves one of its own", *self._included.of(node)]
        if wanted > 0 and level > 0:
            parts.append(
                f"{units(level)} needed until the next delivery, with {units(self._expected[node])} expected to sell"
            )
        parts += self._included.of(node)
        if wanted > 0:
            terms = (float(each[node]) for each in (inputs.quantity, inputs.packs, inputs.smallest_order))
            parts += _size(wanted, level - needs.position[node], *terms)
        return parts

    def _by_the_limits(self, place: int, quantity: float) -> list[str]:
        free = float(self._free.quantities[place]) if place < len(self._free.quantities) else quantity
        if quantity == free:
            return []
        names = [name for name in self._causes.get(place, ()) if not name.startswith("min_")]
        return [
            f"{'cut' if quantity < free else 'raised'} from {units(free)} by "
            f"{some(dict.fromkeys(names)) or 'the limits'}"
        ]

    def _from_another(self, line: Any) -> str:
        usual = self._usual[line.node]
        name, sooner = usual.supplier_name or "its usual supplier", (usual.lead_time - line.lead_time) * self._days
        if usual.supplier != NONE and self._today.closed[0, usual.supplier]:
            return f"from {line.supplier_name}, since {name} is closed"
        if any(cause.startswith("min_") for cause in self._causes.get(line.Index, ())):
            return f"from {line.supplier_name} and not {name}, to reach its minimum"
        inputs, needs = self._today.inputs, self._decided.needs
        if sooner > 0 and (
            usual.quantity > 0
            or needs.position[line.node] < inputs.flow.at(np.array([line.node])).until(usual.lead_time)[0]
        ):
            return f"from {line.supplier_name}, which delivers {sooner:,.0f} days sooner than {name}, to fill the gap"
        if line.price < self._today.problem.lines["price"].iat[usual.Index]:
            return f"from {line.supplier_name}, which is cheaper than {name}"
        return f"from {line.supplier_name}, since that costs less in all than an order from {name}"

    def of_a_purchase(self, place: int) -> str:
        line, prices = self._lines[place], self._today.inputs.prices
        wanted = float(self._today.purchases.wanted[self._usual[line.node].Index])
        parts = self._need(line.node, wanted)
        if line.node in self._firm:
            return "; ".join(parts)
        if not line.is_usual:
            return "; ".join([*parts, self._from_another(line), *self._by_the_limits(place, line.quantity)])
        free, listed = float(self._free.bought[place]), prices.price[line.node, 0]
        if (more := min(free, line.quantity) - wanted) > 0:
            for_a_minimum = any(cause.startswith("min_") for cause in self._causes.get(place, ()))
            parts.append(
                f"{units(more)} bought early to reach the supplier's minimum"
                if for_a_minimum or line.price >= listed
                else f"{units(more)} more for the price break"
            )
        elif free < wanted and self._decided.bought[line.node] > line.quantity:
            parts.append(f"{units(wanted - free)} fewer, since another supplier fills the gap")
        parts += self._by_the_limits(place, line.quantity)
        if line.price < listed:
            parts.append(f"the price falls from {listed:,g} to {line.price:,g}")
        return "; ".join(parts)

    def of_a_shipment(self, node: int) -> str:
        problem, asked = self._today.problem, float(self._decided.needs.quantity[node])
        shipped, routes = float(self._decided.shipped[node]), problem.shipments.target
        limited = (
            self._by_the_limits(len(problem.lines) + int(np.searchsorted(routes, node)), shipped) if len(routes) else []
        )
        short = [f"the hub can spare only {units(shipped)}"] * (shipped < asked and not limited)
        return "; ".join([*self._need(node, asked), *limited, *short])


def why_to_hurry(overdue: bool, short: float, is_replaced: bool) -> str:
    if overdue:
        return "Overdue, and needed."
    cause = f"About {units(short)} short before it comes." if short > 0 else "It comes too late to count on."
    return cause + " Today's order does not wait for it." * bool(is_replaced)


def why_to_postpone(quantity: float, unneeded: float, weeks_early: float) -> str:
    if unneeded >= quantity:
        return "Cancel it: none of it would sell within a year."
    if unneeded > 0:
        return f"Cut it from {units(quantity)} to {units(quantity - unneeded)}: the rest would not sell within a year."
    return f"Put it off: it comes {weeks_early:,.0f} weeks before it is needed."


def why_in_excess(spoiling: float, dead: bool, most: float, weeks: float, on_order: float) -> str:
    if spoiling > 0:
        return f"{units(spoiling)} will expire unsold."
    if dead:
        return "It does not sell." + f" {units(on_order)} are on order." * bool(on_order)
    with_orders = f"with {units(on_order)} on order, " * bool(on_order)
    return f"The plan holds at most {units(most)}; {with_orders}this lasts about {units(weeks)} weeks."
