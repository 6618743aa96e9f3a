"""Section 5 of the two-echelon paper: retailers and warehouse in turn, linked by the delay and its price."""

from dataclasses import replace

import numpy as np

from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.two_echelon import as_sites, pooled_demand
from lotwise.solvers.heuristics import Attempt
from lotwise.solvers.heuristics.alternation import Conditions, Sites, alternate
from lotwise.solvers.heuristics.single_site import site_policy

_MOST_ROUNDS, _ROUNDS_AFTER_STOPPING = 100, 15


def run(problem: Problem, tolerance: float, most_rounds: int = _MOST_ROUNDS) -> Attempt:
    """Every item's network is iterated at once, until each total cost has converged."""
    retailers = Sites.of(problem.sites)
    warehouse = Sites.of(as_sites(problem.hubs, *pooled_demand(problem)))
    R, r = retailers.economic_quantity(), retailers.D * retailers.l
    Q0, r0 = warehouse.economic_quantity(), warehouse.D * warehouse.l
    # The paper starts at d = 0, where (29) is undefined for a retailer with no lead time of its own.
    delay = 1e-3 * warehouse.l * (problem.per_network(retailers.l == 0) > 0)
    cost, trace = np.full(len(Q0), np.inf), []
    stalls = np.zeros(len(Q0), int)
    stopped: dict[int, tuple[int, float]] = {}
    for iteration in range(1, most_rounds + 1):
        waiting = retailers.delayed(delay[problem.network])
        R, r, _, settled = alternate(waiting, R, r, tolerance)
        price = problem.per_network(Conditions(waiting, r).cost_of_delay(R)) / warehouse.D  # π̂₀
        # With h₀ + π̂₀ ≤ 0 the paper's procedure stops, since (32) has no root. Going on from its limit,
        # r₀ = 0, still gives the joint solve a good start.
        for network in np.flatnonzero(warehouse.h + price <= 0).tolist():
            stopped.setdefault(network, (iteration, warehouse.h[network] + price[network]))
        priced = replace(warehouse, pi=np.maximum(price, -warehouse.h))
        Q0, r0, _, hub_settled = alternate(priced, Q0, r0, tolerance)
        at_warehouse = Conditions(warehouse, r0)
        delay = warehouse.l * at_warehouse.J[()] / (2 * Q0)

        waiting = retailers.delayed(delay[problem.network])
        previous, cost = cost, problem.per_network(Conditions(waiting, r).cost(R)) + at_warehouse.cost(Q0)
        trace.append({"iteration": iteration, "total_cost": float(cost.sum())})
        if len(Q0) == 1:
            trace[-1] |= {
                "delay": delay[0],
                "backorder_price": price[0],
                "order_quantity": Q0[0],
                "reorder_point": r0[0],
            }
        converged = hub_settled & (np.abs(cost - previous) <= tolerance * cost)
        stalls += ~hub_settled | (problem.per_network(~settled) > 0)
        given_up = (stalls > 2) | (np.isin(np.arange(len(Q0)), list(stopped)) & (iteration >= _ROUNDS_AFTER_STOPPING))
        if (converged | given_up).all():
            break

    policy, breakdowns = site_policy(problem, waiting, R, r, settled)
    for network in np.flatnonzero(~converged).tolist():
        breakdowns[problem.items[network]] = f"its total cost has not converged after {iteration} rounds"
    for network, (when, margin) in stopped.items():
        breakdowns[problem.items[network]] = (
            f"in round {when}, h₀ + π̂₀ = {margin:.4g} is not positive, so the warehouse's equation (32) has no "
            "solution. Carrying on with r₀ = 0, which the paper does not provide for, ends at a "
            f"cost of {cost[network]:.7g}"
        )
    return Attempt({"sites": policy, "hubs": {"order_quantity": Q0, "reorder_point": r0}}, iteration, trace, breakdowns)
