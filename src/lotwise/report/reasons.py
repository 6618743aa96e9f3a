"""Why each line is there, in a planner's words."""

from typing import Any

import numpy as np

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import some
from lotwise.formulations.orders.problem import NONE, CostedOrders
from lotwise.ordering.today import Decisions, TodaysOrders
from lotwise.report.included import Included
from lotwise.report.sums import Sums


def units(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 10 or amount == round(amount) else f"{amount:.1f}"


def _exactly(amount: float) -> str:
    """For the terms of a sum."""
    return f"{round(amount, 2) + 0:,.12g}"


def _what_is_needed(expected: float, safety_stock: float, for_branches: float) -> str:
    terms = [f"{expected:,.0f} should sell before the next delivery"]
    terms.append(
        f"safety stock is {safety_stock + 0:,.0f}"
        + " (running short costs less than holding more)" * (safety_stock < 0)
    )
    if for_branches:
        terms.append(
            f"the branches will ask for {for_branches:,.0f} more"
            if for_branches > 0
            else f"the branches' stock covers {-for_branches:,.0f}"
        )
    return f"{', '.join(terms[:-1])}, and {terms[-1]}, so you need {expected + safety_stock + for_branches:,.0f}."


def _what_is_there(on_hand: float, on_order: float, later: float, leaving: float, *claims: float) -> str:
    text = f"You have {_exactly(on_hand)}" + (f", and {_exactly(on_order)} on order." if on_order else ".")
    wordings = ("{} are owed", "customers have booked {}", "the branches ask for {}")
    terms = [words.format(_exactly(amount)) for words, amount in zip(wordings, claims, strict=True) if amount]
    if abs(leaving) > 1e-9:
        terms.insert(
            0, f"{_exactly(abs(leaving))} {'are transferred or will expire' if leaving > 0 else 'come by transfer'}"
        )
    if terms:
        text += f" As {' and '.join(terms)}, that leaves {_exactly(on_hand + on_order - leaving - sum(claims))}."
    return text + (f" Another {_exactly(later)} on order come too late to count." if later > 1e-9 else "")


def _size(needed: float, shortfall: float, batch: float, pack: float, minimum: float) -> str:
    """What follows the shortfall."""
    packs = f"{needed / pack:,.0f} pack{'s' * (needed > pack)} of {units(pack)}" if pack > 1 else units(needed)
    if needed < shortfall - 1e-9:
        return f", cut to {packs}"
    if needed <= shortfall:
        return ""
    if needed < shortfall + pack:
        return f", rounded up to {packs}"
    if needed < minimum + pack:
        return f", raised to the minimum of {packs}"
    if needed > batch and needed % batch == 0:
        return f", rounded up to {needed / batch:,.0f} order quantities of {units(batch)}"
    if needed == batch:
        return f", raised to the order quantity of {packs}"
    return f", raised to {packs}, which costs least with the supplier's order"


class Reasons:
    """`causes` names the limits that changed each quantity. Without them the orders would be the `free` ones."""

    def __init__(
        self,
        today: TodaysOrders,
        decided: Decisions,
        free: CostedOrders,
        causes: dict[int, list[str]],
        included: Included,
        sums: Sums,
    ) -> None:
        inputs = today.inputs
        self._today, self._decided, self._free, self._causes, self._included = today, decided, free, causes, included
        self._needed = np.column_stack([sums.expected, sums.safety_stock, sums.for_branches])
        self._there = np.column_stack(
            [sums.on_hand, sums.on_order, sums.later, sums.leaving, sums.owed, sums.booked, sums.asked]
        )
        self._terms = np.column_stack([inputs.quantity, inputs.packs, inputs.smallest_order])
        self._firm = set(today.terms.firm["node"])
        self._lines = list(decided.purchases.itertuples())
        self._usual = {line.node: line for line in self._lines if line.is_usual}
        self._days = DAYS_IN[inputs.problem.time_unit or "week"]

    def _sum(self, node: int, verb: str, wanted: float, changes: list[str]) -> str:
        """`wanted` is what the line would order alone, and `changes` say why it orders otherwise."""
        needs, included = self._decided.needs, self._included.of(node)
        sentences = [_what_is_needed(*self._needed[node].tolist())]
        sentences += [f"That {' and '.join(included)}."] if included else []
        sentences.append(_what_is_there(*self._there[node].tolist()))
        point, usual = float(needs.points[node]), float(self._today.inputs.point[node])
        shortfall = point + 1 - float(needs.position[node])
        if node in self._firm:
            return " ".join([*sentences, "This is a firm line."])
        if wanted > 0 and shortfall > 0:
            action = f"{verb} {_exactly(shortfall)}{_size(wanted, shortfall, *self._terms[node].tolist())}"
        elif wanted > 0:
            action = f"That is enough, but {units(wanted)} joins the supplier's order, which saves one of its own"
        else:
            action = "That is enough for now" if shortfall <= 0 else f"That is {_exactly(shortfall)} too few"
        sentences.append("; ".join([action, *changes]) + ".")
        if point != usual:
            sentences.append(
                f"{self._what_moves(node, point - usual)} the reorder point from {usual:,.0f} to {point:,.0f}."
            )
        return " ".join(sentences)

    def _what_moves(self, node: int, change: float) -> str:
        for_branches = self._decided.needs.for_branches[node]
        if not for_branches:
            return "The forecast moves"
        return "The branches' stock moves" if for_branches == change else "The forecast and the branches' stock move"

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
        parts = []
        if line.node in self._firm:
            return self._sum(line.node, "Buy", wanted, [])
        if not line.is_usual:
            whence = f"{units(line.quantity)} come {self._from_another(line)}"
            return self._sum(line.node, "Buy", wanted, [whence, *self._by_the_limits(place, line.quantity)])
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
        return self._sum(line.node, "Buy", wanted, parts)

    def of_a_shipment(self, node: int) -> str:
        problem, asked = self._today.problem, float(self._decided.needs.quantity[node])
        shipped, routes = float(self._decided.shipped[node]), problem.shipments.target
        limited = (
            self._by_the_limits(len(problem.lines) + int(np.searchsorted(routes, node)), shipped) if len(routes) else []
        )
        short = [f"the hub can spare only {units(shipped)}"] * (shipped < asked and not limited)
        return self._sum(node, "Ship", asked, [*limited, *short])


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
