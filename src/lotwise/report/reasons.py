"""Why each line is there, in a planner's words."""

import numpy as np

from lotwise.ordering.purchase_orders import Waiting
from lotwise.ordering.today import Decisions
from lotwise.policy.ordering_inputs import OrderingInputs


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


def reasons(inputs: OrderingInputs, decided: Decisions, nodes: np.ndarray) -> list[str]:
    held, needs, bought, found = decided.held, decided.needs, decided.bought, []
    coming = needs.position + needs.asked - held.on_hand + held.backorders
    expected = inputs.flow.until(inputs.windows)
    minimum = inputs.problem.by_node("min_order_quantity")
    prices = inputs.prices.at(decided.quantity)
    for node in nodes:
        parts = [_state(*(float(each[node]) for each in (held.on_hand, held.backorders, coming, needs.asked)))]
        needed, level = float(needs.quantity[node]), float(needs.points[node]) + 1
        if needed > 0 and level > 0:
            parts.append(
                f"{units(level)} needed until the next delivery, with {units(expected[node])} expected to sell"
            )
        if needed > 0:
            parts += _size(
                needed,
                level - needs.position[node],
                float(inputs.quantity[node]),
                float(inputs.packs[node]),
                minimum[node],
            )
        if bought.for_a_break[node] > 0:
            parts.append(f"{units(bought.for_a_break[node])} more for the price break")
        if prices[node] < inputs.prices.price[node, 0]:
            parts.append(f"the price falls from {inputs.prices.price[node, 0]:,g} to {prices[node]:,g}")
        if bought.top_up[node] > 0:
            parts.append(f"{units(bought.top_up[node])} bought early to reach the supplier's minimum")
        if 0 < decided.shipped[node] < needed:
            parts.append(f"the hub can spare only {units(decided.shipped[node])}")
        found.append("; ".join(parts))
    return found


def reason_to_wait(waiting: Waiting, least_value: float) -> str:
    risk = f"Waiting for the next chance risks about {units(waiting.units_at_risk)} more units short."
    needed = f"Only {waiting.value:,.0f} is needed, and the minimum is {least_value:,.0f}"
    causes = {
        "closed": "The supplier is closed today.",
        "unreachable": f"{needed}, which a year's demand does not reach.",
        "perishable": f"{needed}, which is more than would sell within the items' shelf life.",
        "minimum": f"{needed}. Topping up would cost more than waiting.",
        "early": "It costs less to order these with the next purchase order.",
    }
    return f"{causes[waiting.cause]} {risk}"


def why_to_hurry(overdue: bool, short: float) -> str:
    if overdue:
        return "Overdue."
    return f"About {units(short)} short before it comes." if short > 0 else "It comes too late to count on."


def why_in_excess(spoiling: float, dead: bool, most: float, weeks: float) -> str:
    if spoiling > 0:
        return f"{units(spoiling)} will expire unsold."
    if dead:
        return "It does not sell."
    return f"The plan holds at most {units(most)}; this lasts about {units(weeks)} weeks."
