"""Whether a policy can stop ordering for good.

A site whose customers all leave stops selling once its shelf is empty. If it is then owed more than its reorder point,
it orders no more. Should that hold at every site below a hub, the hub's position stops falling too, and it may stop
above the hub's own reorder point.
"""

import numpy as np

from lotwise.formulations.errors import some
from lotwise.formulations.inputs.problem import Policy, Problem, decisions, labels
from lotwise.formulations.inputs.tree import OUTSIDE


def lowest_safe_points(problem: Problem, policy: Policy, whole: bool) -> np.ndarray:
    """For each node, the lowest reorder point that it is sure to reach, given the points below it."""
    points, sells = decisions(policy, "reorder_point"), problem.selling
    some_wait = sells & (problem.by_node("backorder_fraction", 1.0) > 0)
    owes = np.where(some_wait, np.inf, 0.0)  # the least that a node owes once all below it have stopped
    first_hub = len(problem.sites)
    for nodes in [np.arange(first_hub), *(first_hub + level for level in reversed(problem.tree.levels))]:
        nodes = nodes[problem.parent[nodes] != OUTSIDE]
        own = np.maximum(points[nodes], -owes[nodes])
        np.add.at(owes, problem.parent[nodes], own + whole + owes[nodes])
    return 0.0 - owes


def can_stop(problem: Problem, policy: Policy) -> np.ndarray:
    """A mask of the nodes that might never order again. A site that only says "do not stock" is not among them."""
    points, quantities = (decisions(policy, name) for name in ("reorder_point", "order_quantity"))
    not_stocked = (np.arange(len(points)) < len(problem.sites)) & (points + quantities <= 0)
    whole = not np.any(points % 1) and not np.any(quantities % 1)
    return (points < lowest_safe_points(problem, policy, whole) - 1e-7 * quantities) & ~not_stocked


def stopping_warnings(problem: Problem, policy: Policy) -> list[str]:
    if not (stopping := can_stop(problem, policy)).any():
        return []
    return [
        f"This policy can stop ordering for good at {some(labels(problem.nodes[stopping]))}. Customers "
        "who find an empty shelf leave, so the position there may never fall to the reorder point. Raise that point."
    ]
