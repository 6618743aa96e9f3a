"""A quick estimate of how far the paper's prediction is from what its policy would do.

It is the refined formulation cut down to normal demand and one pass, so that it costs next to nothing on any size
of network. It is good enough to decide on a warning, and no more.
"""

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.normal import power_loss
from lotwise.formulations.models.supply_tree import pooled_demand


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
    (Q, r), lead_variance = columns(sites, "order_quantity", "reorder_point"), spread**2
    hub_cost = np.zeros(len(problem.items))
    if len(hubs):
        tree = problem.tree
        l0, spread0, h0 = columns(problem.hubs, "lead_time", "lead_time_sd", "holding_cost")
        (D0, S0), (Q0,) = pooled_demand(problem), columns(hubs, "order_quantity")
        batching = sum(
            tree.direct[part] @ np.minimum(size * size / 6, size * rate * tree.from_supplier(part, l0))
            for part, size, rate in (("sites", Q, D), ("hubs", Q0, D0))
        )
        exposure = l0 + tree.from_supplier("hubs", hubs["delay"].to_numpy())
        variance = exposure * S0 * S0 + batching + (D0 * spread0) ** 2
        backlog, waiting = (_over_positions(power, hubs, D0 * exposure, variance) for power in (2, 1))
        hub_cost = problem.per_item("hubs", hubs["cost"].to_numpy() + h0 * (backlog - hubs["delay"].to_numpy() * D0))
        # A wait that is uniform when there is one has this variance.
        wait_variance = (backlog / D0) ** 2 * (4 / (3 * np.maximum(waiting, 1e-9)) - 1)
        lead_variance = lead_variance + tree.from_supplier("sites", wait_variance)
        l = l + tree.from_supplier("sites", backlog / D0)
    mean = D * l
    variance = S * S * l + D * D * lead_variance
    undershoot = S * S / (2 * D)
    unmet = _over_positions(1, sites, mean + undershoot, variance + undershoot**2)
    backlog = _over_positions(2, sites, mean, variance)
    kept = 1 / (1 + (1 - beta) * unmet)
    stock = r + Q / 2 - mean + beta * backlog + (1 - beta) * unmet * Q
    cost = kept * (A * D / Q + h * stock + beta * pi * backlog + D * P * (1 - beta) * unmet)
    return problem.per_item("sites", cost) + hub_cost, 1 - kept * unmet
