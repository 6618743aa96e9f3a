"""Section 5 of the two-echelon paper, a level at a time: each hub's delay is priced by the level below it."""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.inputs.problem import Problem
from lotwise.solvers.heuristics import single_site
from lotwise.solvers.heuristics.alternation import Conditions, Sites, alternate

_MOST_ROUNDS, _ROUNDS_AFTER_STOPPING = 100, 15


@dataclass
class _Hubs:
    """Every hub's cycle R, reorder point, delay and price π̂₀, as the iteration has them."""

    problem: Problem
    inputs: Sites
    R: np.ndarray
    r: np.ndarray
    delay: np.ndarray
    price: np.ndarray

    def waiting(self, level: np.ndarray) -> Sites:
        return self.inputs[level].delayed(self.problem.tree.from_supplier("hubs", self.delay)[level])

    def solve_upwards(self, sites_cost_of_delay: np.ndarray, tolerance: float) -> np.ndarray:
        """Returns which hubs settled."""
        tree, settled = self.problem.tree, np.ones(len(self.R), bool)
        from_sites = tree.direct["sites"] @ sites_cost_of_delay
        cost_of_delay = np.zeros(len(self.R))
        for depth, level in reversed(list(enumerate(tree.levels))):
            hubs = self.waiting(level)
            self.price[level] = (from_sites + tree.direct["hubs"] @ cost_of_delay)[level] / hubs.D
            # With h₀ + π̂₀ ≤ 0 the paper's procedure stops, since (32) has no root. Going on from its limit,
            # r₀ = 0, still gives the joint solve a good start.
            priced = replace(hubs, price=np.maximum(self.price[level], -hubs.h - hubs.beta * hubs.pi))
            self.R[level], self.r[level], _, settled[level] = alternate(priced, self.R[level], self.r[level], tolerance)
            if depth:
                cost_of_delay[level] = Conditions(priced, self.r[level]).cost_of_delay(self.R[level])
        return settled

    def pass_delays_down(self) -> np.ndarray:
        """Returns each hub's own cost."""
        cost = np.zeros(len(self.R))
        for level in self.problem.tree.levels:
            at_level = Conditions(self.waiting(level), self.r[level])
            self.delay[level], cost[level] = at_level.delay(self.R[level]), at_level.cost(self.R[level])
        return cost


def run(problem: Problem, tolerance: float, most_rounds: int = _MOST_ROUNDS) -> Attempt:
    """Every item's network is iterated at once, until each total cost has converged."""
    if not len(problem.hubs):
        return single_site.run(problem, tolerance)
    tree, retailers, inputs = problem.tree, Sites.of(problem), Sites.of(problem, "hubs")
    R, r = retailers.economic_quantity(), retailers.D * retailers.l
    # The paper starts at d = 0, where (29) is undefined for a site with no lead time of its own.
    instant = tree.direct["sites"] @ (retailers.l == 0) + tree.direct["hubs"] @ (inputs.l == 0) > 0
    delay = 1e-3 * (tree.below["hubs"].T @ inputs.l) * instant
    hubs = _Hubs(problem, inputs, inputs.economic_quantity(), inputs.D * inputs.l, delay, np.zeros(len(delay)))
    items, item_of = len(problem.items), problem.item_positions("hubs")
    cost, stalls, trace = np.full(items, np.inf), np.zeros(items, int), []
    stopped: dict[int, tuple[int, float]] = {}
    for iteration in range(1, most_rounds + 1):
        waiting = retailers.delayed(tree.from_supplier("sites", hubs.delay))
        R, r, _, settled = alternate(waiting, R, r, tolerance)
        unsettled = (
            problem.per_item("hubs", ~hubs.solve_upwards(Conditions(waiting, r).cost_of_delay(R), tolerance)) > 0
        )
        margins = inputs.h + inputs.beta * inputs.pi + hubs.price
        for hub in np.flatnonzero(margins <= 0):
            stopped.setdefault(int(item_of[hub]), (iteration, margins[hub]))
        at_hubs = problem.per_item("hubs", hubs.pass_delays_down())
        waiting = retailers.delayed(tree.from_supplier("sites", hubs.delay))
        previous = cost
        cost = problem.per_item("sites", Conditions(waiting, r).cost(R)) + at_hubs
        trace.append({"iteration": iteration, "total_cost": float(cost.sum())})
        if len(delay) == 1:
            policy = {"order_quantity": hubs.R[0], "reorder_point": hubs.r[0]}
            trace[-1] |= {"delay": hubs.delay[0], "backorder_price": hubs.price[0]} | policy
        converged = ~unsettled & (np.abs(cost - previous) <= tolerance * cost)
        stalls += unsettled | (problem.per_item("sites", ~settled) > 0)
        given_up = (stalls > 2) | (np.isin(np.arange(items), list(stopped)) & (iteration >= _ROUNDS_AFTER_STOPPING))
        if (converged | given_up).all():
            break

    at_sites, breakdowns = single_site.site_policy(problem, waiting, R, r, settled)
    for item in np.flatnonzero(~converged).tolist():
        breakdowns[problem.items[item]] = f"its total cost has not converged after {iteration} rounds"
    for item, (when, margin) in stopped.items():
        breakdowns[problem.items[item]] = (
            f"in round {when}, h₀ + π̂₀ = {margin:.4g} is not positive, so the warehouse's equation (32) has no "
            "solution. Carrying on with r₀ = 0, which the paper does not provide for, ends at a cost of "
            f"{cost[item]:.7g}"
        )
    Q0 = hubs.waiting(np.arange(len(delay))).order_quantity(hubs.R, hubs.r)
    for hub in np.flatnonzero(Q0 <= 0):
        breakdowns[problem.items[item_of[hub]]] = (
            f"the order quantity comes out at 0 or less at {problem.hubs['name'].iat[hub]}"
        )
    at_hub = {"order_quantity": np.where(Q0 > 0, Q0, inputs.economic_quantity() / 10), "reorder_point": hubs.r}
    return Attempt({"sites": at_sites, "hubs": at_hub}, iteration, trace, breakdowns)
