"""Where nobody is to be kept waiting on purpose, so that no reorder point is under −1."""

import numpy as np

from lotwise.formulations.errors import some
from lotwise.formulations.inputs.expansion import expand, limits_of
from lotwise.formulations.inputs.problem import PARTS, Problem, labels

LEAST_POINT = -1.0  # orders as soon as anyone waits; with Q = 1 it means "do not stock"
_STOPS_ENDLESS_WAITS = {
    "min": ("fill_rate", "reorder_point", "safety_stock"),
    "max": ("backorders", "stockout_probability"),
}


def waits_for_free(problem: Problem, part: str) -> np.ndarray:
    """A mask of the rows with no optimum: an ever larger Q and an ever lower r would cost ever less."""
    free = problem.sells(part) & (problem.given(part, "backorder_fraction") == 1)
    free &= problem.given(part, "backorder_cost") == 0  # a `backorder_charge` does not grow with the wait
    for limit in limits_of(problem) if free.any() else ():
        sides = [side for side, measures in _STOPS_ENDLESS_WAITS.items() if limit.measure in measures]
        bounds_each = limit.over == "each" or limit.measure == "backorders"
        if sides and bounds_each and (expansion := expand(limit, problem)):
            terms = expansion.terms[expansion.terms["part"] == part]
            bounded = terms[sides[0]] > 0 if limit.measure == "fill_rate" else terms[sides[0]].notna()
            free[terms["position"][bounded]] = False
    return free


def least_points(problem: Problem, part: str) -> np.ndarray:
    if problem.nobody_waits_on_purpose:
        return np.full(len(problem.table(part)), LEAST_POINT)
    if part == "sites":
        free = waits_for_free(problem, part)
    else:
        free = problem.tree.totals(*(1.0 * waits_for_free(problem, each) for each in PARTS)) > 0
    return np.where(free, LEAST_POINT, -np.inf)


def free_waiting_notes(problem: Problem) -> list[str]:
    if not (free := np.concatenate([waits_for_free(problem, part) for part in PARTS])).any():
        return []
    return [
        f"Waiting costs nothing at {some(labels(problem.nodes[free]), 3)}, and no bound there limits it, so there is "
        "no cheapest policy. Reorder points were kept at −1 or more, so that nobody waits on purpose."
    ]
