"""From lines to purchase orders: price breaks, minimum values, and whether an order is worth placing today."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from lotwise.demand.gamma import shortage
from lotwise.formulations.models.purchasing import supplier_of
from lotwise.policy.ordering_inputs import OrderingInputs

_FOR_AN_EXTRA_ORDER = 2.0  # times its cost, since the policy's safety stock has paid for the usual wait already
_PARTS_OF_A_LINE = 16  # in which a break's further units are timed


@dataclass(frozen=True)
class Waiting:
    """A supplier that gets no order today, though some of its items have reached their reorder points."""

    supplier: int
    cause: str  # "closed", "minimum", "unreachable", "perishable" or "early"
    needed: np.ndarray  # nodes
    value: float
    units_at_risk: float


@dataclass
class Purchases:
    """For each node: the quantity to buy, and what a break and a top-up added to it."""

    quantity: np.ndarray
    for_a_break: np.ndarray
    top_up: np.ndarray
    waiting: list[Waiting] = field(default_factory=list)


def _time_to_sell(inputs: OrderingInputs, node: int, units: np.ndarray | float) -> np.ndarray:
    """From a delivery on, by the forecast."""
    flow = inputs.flow
    times = flow.period * np.arange(flow.rates.shape[1] + 1)
    sold = np.append(0.0, np.cumsum(flow.rates[node] + 1e-9))
    start = inputs.windows[node]
    return np.interp(np.interp(start, times, sold) + np.maximum(units, 0.0), sold, times) - start


def with_breaks(inputs: OrderingInputs, quantity: np.ndarray, headroom: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Each line, raised to the break that saves most. `headroom` is the position over the reorder point."""
    prices, problem, best = inputs.prices, inputs.problem, quantity.copy()
    usual_price, holding = prices.at(inputs.quantity), problem.by_node("holding_cost")
    order_cost = problem.by_node("order_cost")
    sizes = np.column_stack([inputs.in_packs(least) for least in prices.least.T])
    for node in np.flatnonzero((quantity > 0) & (sizes[:, -1] > quantity)).tolist():
        now, savings = quantity[node], {quantity[node]: 0.0}
        usual_wait = _time_to_sell(inputs, node, max(inputs.quantity[node], now)) / 2
        for size in sizes[node][(sizes[node] > now) & (sizes[node] <= room[node])]:
            old_price, price = prices.at(np.array([now, size]), np.array([node, node]))
            further = now + (size - now) * (np.arange(_PARTS_OF_A_LINE) + 0.5) / _PARTS_OF_A_LINE
            longer = _time_to_sell(inputs, node, headroom[node] + further).mean() - usual_wait
            for_each = min(usual_price[node], old_price) - price + order_cost[node] / max(inputs.quantity[node], now)
            savings[size] = now * (old_price - price) + (size - now) * (for_each - holding[node] * longer)
        best[node] = max(savings, key=savings.__getitem__)
    return best


def _topped_up(
    inputs: OrderingInputs,
    nodes: np.ndarray,
    quantity: np.ndarray,
    headroom: np.ndarray,
    room: np.ndarray,
    least_value: float,
) -> np.ndarray | None:
    """These nodes' quantities, raised to that value by what costs least to hold until it would have been bought."""
    quantity, holding = quantity[nodes], inputs.problem.by_node("holding_cost")[nodes]
    packs, first = inputs.packs[nodes], inputs.smallest_order[nodes]
    strides = inputs.in_packs(inputs.flow.until(inputs.forecast.period / 2))[nodes]
    prices = inputs.prices.price[nodes, 0]
    values = np.nan_to_num(quantity * inputs.prices.at(quantity, nodes), posinf=0.0)
    steps: list[tuple[float, int]] = []

    def step_at(k: int) -> float:
        enough = np.ceil((least_value - values.sum()) / prices[k] / packs[k]) * packs[k]
        return max(min(strides[k], enough), packs[k] if quantity[k] else first[k])

    def offer(k: int) -> None:
        if prices[k] > 0 and quantity[k] + (step := step_at(k)) <= room[nodes[k]]:
            early = _time_to_sell(inputs, nodes[k], headroom[nodes[k]] + quantity[k] + step / 2)
            # Of a step that overshoots the minimum, only a part helps.
            helps = min(step * prices[k], max(least_value - values.sum(), 1e-9))
            heapq.heappush(steps, (float(holding[k] * step * early / helps), k))

    for k in range(len(nodes)):
        offer(k)
    while values.sum() < least_value and steps:
        k = heapq.heappop(steps)[1]
        quantity[k] += step_at(k)
        values[k] = quantity[k] * inputs.prices.at(quantity[[k]], nodes[[k]])[0]
        offer(k)
    return quantity if values.sum() >= least_value else None


def _wait_if_cheaper(
    inputs: OrderingInputs,
    nodes: np.ndarray,
    position: np.ndarray,
    needed: np.ndarray,
    quantity: np.ndarray,
    order_cost: float,
) -> tuple[bool, float]:
    """Whether to wait for the next chance, and how many more units would then be short. `quantity` has any top-up.

    Where the plan chose to order every few periods, an order is due once that much demand has gathered. Before then,
    the shortage that it prevents must pay for a whole further order.
    """
    problem, period, flow = inputs.problem, inputs.forecast.period, inputs.flow.at(nodes)
    review = problem.by_node("review_period")[nodes]
    holding = problem.by_node("holding_cost")[nodes]
    spaced = (problem.own_column("review_period_is_assumed")[nodes] > 0) & (review > period)
    wait = np.where(spaced, period, np.maximum(review, period))
    time = problem.by_node("lead_time")[nodes] + wait
    without, with_it = (
        shortage(level, flow.until(time), flow.variance(time))
        for level in (position[nodes], position[nodes] + quantity)
    )
    at_risk = without - with_it
    early = (quantity - needed) * np.maximum(review, period) / 2
    saved = wait * ((inputs.urgency[nodes] + holding) * at_risk - holding * quantity) - holding * early
    if not spaced.any():
        return bool(saved.sum() < order_cost), float(at_risk.sum())
    is_due = holding @ needed >= holding @ flow.until(review - period / 2)
    return bool(not is_due and saved.sum() < _FOR_AN_EXTRA_ORDER * order_cost), float(at_risk.sum())


def purchases(
    inputs: OrderingInputs, needed: np.ndarray, position: np.ndarray, points: np.ndarray, closed: np.ndarray
) -> Purchases:
    """`needed` is what the policy asks of each node that buys. `closed` has two rows: today, and at the next chance."""
    problem = inputs.problem
    headroom = position - points
    room = inputs.room(position, inputs.year)
    quantity = with_breaks(inputs, needed, headroom, room)
    found = Purchases(quantity, quantity - needed, np.zeros(len(needed)))
    suppliers = supplier_of(problem)
    for supplier in np.unique(suppliers[(suppliers >= 0) & (needed > 0)]):
        nodes = np.flatnonzero(suppliers == supplier)
        terms = problem.suppliers.iloc[supplier]
        value = float(np.nan_to_num(quantity[nodes] * inputs.prices.at(quantity[nodes], nodes), posinf=0.0).sum())
        too_small = value < terms["min_order_value"]
        full: np.ndarray | None = quantity[nodes]
        if too_small:
            full = _topped_up(inputs, nodes, quantity, headroom, room, terms["min_order_value"])
        cheaper, at_risk = _wait_if_cheaper(
            inputs, nodes, position, quantity[nodes], quantity[nodes] if full is None else full, terms["order_cost"]
        )
        may_wait = (too_small or terms["order_cost"] > 0 or terms["min_order_value"] > 0) and not closed[1, supplier]
        if closed[0, supplier]:
            cause = "closed"
        elif full is None:
            spoils = (problem.own_column("shelf_life", np.inf)[nodes] < inputs.year).any()
            cause = "perishable" if spoils else "unreachable"
        elif cheaper and may_wait:
            cause = "minimum" if too_small else "early"
        else:
            found.top_up[nodes] = full - quantity[nodes]
            quantity[nodes] = full
            continue
        found.waiting.append(Waiting(int(supplier), cause, nodes[needed[nodes] > 0], value, at_risk))
        quantity[nodes] = found.for_a_break[nodes] = 0.0
    return found
