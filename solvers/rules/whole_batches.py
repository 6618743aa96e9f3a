"""Whether a policy's cost depends on the stock that a hub starts with."""

import numpy as np

from lotwise.formulations.inputs.problem import PARTS, Policy, Problem, decisions, labels


def whole_batch_notes(problem: Problem, policy: Policy) -> tuple[str, ...]:
    """Where all that a hub buys and ships comes in one size of batch, a part of one is never used up."""
    quantities, notes = decisions(policy, "order_quantity"), []
    takes_any_amount = np.concatenate([problem.orders_up_to(part) for part in PARTS])
    for hub in np.flatnonzero(~problem.selling & ~takes_any_amount):
        buyers = problem.parent == hub
        batch = quantities[buyers].min()
        counts = np.append(quantities[buyers], quantities[hub]) / batch
        if batch > 1 and np.allclose(counts, counts.round(), rtol=0, atol=1e-9) and not takes_any_amount[buyers].any():
            notes.append(
                f"This cost holds only if {labels(problem.nodes.iloc[[hub]])[0]} starts with whole batches of "
                f"{batch:g}, on hand and on order together. It would hold any remainder for good."
            )
    return tuple(notes[:3])
