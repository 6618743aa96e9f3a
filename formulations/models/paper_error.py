"""A quick estimate of how far the paper's prediction is from what its policy would do.

It is the refined formulation cut down to normal demand and one pass, so that it costs next to nothing on any size
of network. It is good enough to decide on a warning, and no more.
"""

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.normal import power_loss


def _over_positions(power: int, policy: pd.DataFrame, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    Q, r = columns(policy, "order_quantity", "reorder_point")
    Q = np.maximum(Q, 1e-6 * np.sqrt(variance))
    above, beyond = (power_loss(power, point, mean, np.sqrt(variance), order=0)[()] for point in (r, r + Q))
    return (above - beyond) / (power * Q)


def likely_outcome(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each item's cost and each site's fill rate, with undershoot, batching and the spread of lead times."""
    D, S, l, spread = columns(problem.sites, "demand_mean", "demand_sd", "lead_time", "lead_time_sd")
    A, h, pi, P, beta = columns(
        problem.sites, "order_cost", "holding_cost", "backorder_cost", "lost_sale_cost", "backorder_fraction"
    )
    (Q, r), hub_cost, lead_variance = columns(sites, "order_quantity", "reorder_point"), 0.0, spread**2
    if len(hubs):
        l0, spread0, h0 = columns(problem.hubs, "lead_time", "lead_time_sd", "holding_cost")
        D0, batching = problem.per_network(D), problem.per_network(np.minimum(Q * Q / 6, Q * D * l0[problem.network]))
        variance = l0 * problem.per_network(S * S) + batching + (D0 * spread0) ** 2
        backlog, waiting = (_over_positions(power, hubs, D0 * l0, variance) for power in (2, 1))
        hub_cost = hubs["cost"].to_numpy() + h0 * (backlog - hubs["backorders"].to_numpy())
        # A wait that is uniform when there is one has this variance.
        lead_variance = (
            lead_variance + ((backlog / D0) ** 2 * (4 / (3 * np.maximum(waiting, 1e-9)) - 1))[problem.network]
        )
        l = l + (backlog / D0)[problem.network]
    mean, variance, undershoot = D * l, S * S * l + D * D * lead_variance, S * S / (2 * D)
    unmet, backlog = (
        _over_positions(1, sites, mean + undershoot, variance + undershoot**2),
        _over_positions(2, sites, mean, variance),
    )
    kept = 1 / (1 + (1 - beta) * unmet)
    stock = r + Q / 2 - mean + beta * backlog + (1 - beta) * unmet * Q
    cost = kept * (A * D / Q + h * stock + beta * pi * backlog + D * P * (1 - beta) * unmet)
    return problem.per_network(cost) + hub_cost, 1 - kept * unmet
