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


def chooses_its_period(problem: Problem) -> np.ndarray:
    suppliers = supplier_of(problem)
    costly = np.append(
        problem.suppliers[["order_cost", "min_order_value"]].any(axis=1) if len(problem.suppliers) else [], 0
    )
    return (problem.own_column("review_period_is_assumed") > 0) & (costly[suppliers] > 0)


def likely_periods(problem: Problem, choices: np.ndarray, reach_minimums: bool = False) -> np.ndarray:
    """For each node, the best of the `choices` for its supplier. It may have to gather a minimum order's value."""
    free = chooses_its_period(problem)
    suppliers = supplier_of(problem)
    count = len(problem.suppliers)
    if not free.any():
        return problem.by_node("review_period")
    sd = np.append(problem.given("sites", "demand_sd"), pooled_demand(problem)[1] if len(problem.hubs) else [])
    lead_time = problem.by_node("lead_time")
    least = problem.by_node("min_order_quantity")
    costs = []
    for period in choices:
        safety = _USUAL_SAFETY * problem.by_node("holding_cost") * sd * np.sqrt(lead_time + period)
        each = _cycle_costs(problem, np.full(len(free), period), least) + safety
        costs.append(
            problem.suppliers["order_cost"].to_numpy() / period + np.bincount(suppliers[free], each[free], count)
        )
    best = choices[np.argmin(costs, axis=0)]
    if reach_minimums:
        spent = np.bincount(
            suppliers[free], np.nan_to_num(flows(problem) * problem.own_column("unit_cost"))[free], count
        )
        needed = problem.suppliers["min_order_value"].to_numpy() / np.maximum(spent, 1e-12)
        best = np.maximum(best, choices[np.abs(choices - needed[:, None].clip(0, choices[-1])).argmin(axis=1)])
    return np.where(free, best[suppliers], problem.by_node("review_period"))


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
