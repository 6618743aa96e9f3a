"""Costs that textbooks have and the five papers do not. Only the refined formulation and the simulator count them."""

from collections.abc import Iterator

import numpy as np

from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, one_of
from lotwise.formulations.inputs.problem import PARTS, Fault, Problem

FIELDS = {
    "backorder_charge": NOT_NEGATIVE.optional(0.0),  # paid once for each unit that waits
    "transit_holding_cost": NOT_NEGATIVE.optional(0.0),  # for a unit and a time unit, on its way to the site
    "costs_counted": one_of("continuously", "period-end"),
}


def at_period_end(problem: Problem, part: str) -> np.ndarray:
    return problem.says(part, "costs_counted", "period-end")


def further_costs_of(problem: Problem) -> list[str]:
    """The columns of `FIELDS` that are in use."""
    used = [name for name in ("backorder_charge", "transit_holding_cost") if problem.by_node(name).any()]
    return used + ["costs_counted"] * any(at_period_end(problem, part).any() for part in PARTS)


def refuse_further_costs(problem: Problem, command: str) -> None:
    if used := further_costs_of(problem):
        raise InputError(
            f"{command} cannot count {' or '.join(used)}. Only solve, evaluate, compare, sweep and simulate can."
        )


def period_end_faults(problem: Problem, part: str) -> Iterator[Fault]:
    counted, period = at_period_end(problem, part), problem.given(part, "review_period")
    yield Fault(part, counted & (period == 0), "costs_counted", "period-end needs a review_period")
    periods = problem.given(part, "lead_time") / np.where(period > 0, period, np.inf)
    uneven = counted & (np.abs(periods - periods.round()) > 1e-9)
    yield Fault(part, uneven, "lead_time", "must be whole review periods where costs are counted at a period's end")


def charged_further(problem: Problem, demand: np.ndarray, unmet: np.ndarray, lost: np.ndarray) -> dict[str, np.ndarray]:
    """Each kind's cost at each node, from the rates of its own customers. Nodes are on the last axis."""
    costs = {}
    if (charge := problem.by_node("backorder_charge")).any():
        costs["backorder_charge"] = charge * problem.selling * (unmet - lost)
    if (holding := problem.by_node("transit_holding_cost")).any():
        received = problem.selling * (demand - lost)
        if len(problem.hubs):
            sites, hubs = np.split(received, [len(problem.sites)], axis=-1)
            received = np.concatenate([sites, problem.tree.totals(sites.T, hubs.T).T], axis=-1)
        costs["in_transit"] = holding * problem.by_node("lead_time") * received  # by Little's law
    return costs
