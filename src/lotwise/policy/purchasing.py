"""Choose how often to order from each supplier, and which price break each site reaches.

Both are choices among a few values. A simple cost picks the first, and where items are not tied, solves try others.
"""

from collections.abc import Callable
from dataclasses import replace
from time import time

import numpy as np

from lotwise.evaluation.totals import by_node
from lotwise.formulations.contracts import Status
from lotwise.formulations.errors import ConvergenceError, InfeasibleError
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.models.purchasing import Prices, supplier_of, with_purchasing_costs
from lotwise.formulations.models.supply_tree import flows, pooled_demand
from lotwise.results.result import Result
from lotwise.solvers.decomposition.batch import roots

_USUAL_SAFETY = 1.3  # deviations in stock
_STEPS = (1.3, 1.12, 1.05, 1.02, 1.008)  # factors on a period, each tried up and down while that helps
_MOST_STRIDES, _MOST_NODES_FOR_TRIALS = 3, 2000


def _cycle_costs(problem: Problem, period: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Each node's cost of orders and stock, were demand steady."""
    flow = flows(problem)
    order = problem.by_node("order_cost")
    holding = problem.by_node("holding_cost")
    batch = np.max([np.sqrt(2 * order * flow / holding), least * (flow > 0), flow * period], axis=0) + 1e-300
    return order * flow / batch + holding * batch / 2


def has_terms_for_an_order(problem: Problem) -> np.ndarray:
    terms = problem.suppliers.reindex(columns=["order_cost", "min_order_value", "min_weight", "min_volume"])
    return np.append(terms.fillna(0).any(axis=1), False)[supplier_of(problem)].astype(bool)


def chooses_its_period(problem: Problem) -> np.ndarray:
    return (problem.own_column("review_period_is_assumed") > 0) & has_terms_for_an_order(problem)


def _cheapest_periods(problem: Problem, free: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """For each supplier, the best of its `choices`, which are [choice, supplier], for the `free` nodes."""
    suppliers, count = supplier_of(problem), len(problem.suppliers)
    sd = np.append(problem.given("sites", "demand_sd"), pooled_demand(problem)[1] if len(problem.hubs) else [])
    lead_time, least = problem.by_node("lead_time"), problem.by_node("min_order_quantity")
    costs = []
    for periods in choices:
        safety = _USUAL_SAFETY * problem.by_node("holding_cost") * sd * np.sqrt(lead_time + periods[suppliers])
        each = _cycle_costs(problem, periods[suppliers], least) + safety
        costs.append(
            problem.suppliers["order_cost"].to_numpy() / periods + np.bincount(suppliers[free], each[free], count)
        )
    return choices[np.argmin(costs, axis=0), np.arange(count)]


def likely_periods(problem: Problem, choices: np.ndarray) -> np.ndarray:
    """For each node with no review period of its own, the best of the `choices` for its supplier."""
    if not (free := chooses_its_period(problem)).any():
        return problem.by_node("review_period")
    best = _cheapest_periods(problem, free, np.tile(choices[:, None], len(problem.suppliers)))
    return np.where(free, best[supplier_of(problem)], problem.by_node("review_period"))


def likely_cycles(problem: Problem, longest: float) -> np.ndarray:
    """For each node, the usual time between its supplier's orders, in whole ordering intervals.

    That is at least as long as demand takes to gather a minimum order's value.
    """
    if not (free := has_terms_for_an_order(problem)).any():
        return problem.by_node("review_period")
    suppliers, count, intervals = supplier_of(problem), len(problem.suppliers), problem.own_column("ordering_interval")
    steps = np.full(count, intervals.max())
    np.minimum.at(steps, suppliers[free], intervals[free])
    most = np.maximum(np.floor(longest / steps + 1e-9), 1)
    best = _cheapest_periods(problem, free, steps * np.minimum(np.arange(1, most.max() + 1)[:, None], most))
    spent = np.bincount(suppliers[free], np.nan_to_num(flows(problem) * problem.own_column("unit_cost"))[free], count)
    gathering = problem.suppliers["min_order_value"].to_numpy() / np.maximum(spent, 1e-12)
    best = np.maximum(best, steps * np.minimum(np.round(gathering / steps), most))
    return np.where(free, np.maximum(best[suppliers], intervals), problem.by_node("review_period"))


def likely_levels(problem: Problem, most: np.ndarray | float = np.inf) -> np.ndarray:
    """For each node, the break whose discount most outweighs its holding. No batch is to be over `most`."""
    prices = Prices(problem)
    period = problem.by_node("review_period")
    own = problem.by_node("min_order_quantity")
    costs = [
        np.where(least > most, np.inf, _cycle_costs(problem, period, np.maximum(least, own)) + flows(problem) * price)
        for least, price in zip(prices.least.T, np.nan_to_num(prices.price.T), strict=True)
    ]
    return np.argmin(costs, axis=0)


def at_levels(problem: Problem, levels: np.ndarray) -> Problem:
    """Each break becomes a minimum, unless a review period's demand reaches it anyway."""
    least = Prices(problem).least[np.arange(len(levels)), levels]
    binding = least * (least > flows(problem) * problem.by_node("review_period"))
    own = np.maximum(problem.by_node("min_order_quantity"), binding)
    problem = problem.with_columns(min_order_quantity=np.where(own > 0, own, np.nan)) if binding.any() else problem
    return with_purchasing_costs(problem, np.maximum(least, own))


def _rounded(periods: np.ndarray) -> np.ndarray:
    return np.array([float(f"{period:.3g}") for period in periods])


def first_choices(problem: Problem) -> tuple[Problem, np.ndarray]:
    """The problem with its likely periods, and its likely levels."""
    problem = problem.with_columns(review_period=likely_periods(problem, _rounded(np.geomspace(1e-3, 1e3, 280))))
    return problem, likely_levels(problem)


def best_purchasing(problem: Problem, solve: Callable[[Problem], Result], deadline: float) -> Result:
    """`solve` keeps the rows in the problem's order."""
    problem, levels = first_choices(problem)
    periods = problem.by_node("review_period")
    free = chooses_its_period(problem)
    tree = roots(problem)

    def chosen(periods: np.ndarray, levels: np.ndarray) -> Problem:
        return at_levels(problem.with_columns(review_period=periods), levels)

    def costs(periods: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Of each node's whole network."""
        try:
            result = solve(chosen(periods, levels)) if time() < deadline else None
        except (InfeasibleError, ConvergenceError):
            result = None
        if result is None or len(result.failures):
            return np.full(len(tree), np.inf)
        return np.bincount(tree, by_node(result, "cost"))[tree]

    if not problem.tied and len(tree) <= _MOST_NODES_FOR_TRIALS:
        best, suppliers = costs(periods, levels), supplier_of(problem) + 1
        for factor in (step**way for step in (_STEPS if free.any() else ()) for way in (1, -1)):
            for _ in range(_MOST_STRIDES):
                other = np.where(free, _rounded(periods * factor), periods)
                tried = costs(other, levels)
                if not (
                    better := (np.bincount(suppliers, tried) < np.bincount(suppliers, best))[suppliers] & free
                ).any():
                    break
                periods, best = np.where(better, other, periods), np.where(better, tried, best)
        for level in range(Prices(problem).least.shape[1] if len(problem.price_breaks) else 0):
            tried = costs(periods, np.full(len(tree), level))
            levels, best = np.where(tried < best, level, levels), np.minimum(tried, best)
    result = solve(final := chosen(periods, levels))
    result.problem = final
    if free.any() or len(problem.price_breaks):  # a bound holds only for the choices that were made
        status = Status.FEASIBLE.value if result.status == Status.OPTIMAL else result.status
        result = replace(result, status=status, lower_bound=None, gap=None, continuous_cost=None)
    return result
