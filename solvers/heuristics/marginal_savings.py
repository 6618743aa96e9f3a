"""The reorder indicator (RIF) of sites that have no warehouse: sections 3.1 and 3.2 of the paper.

RIF is the cost rate that the next batch would add: h for each unit that would go on the shelf, and −p for each
that would meet a waiting customer. The rule orders as soon as RIF ≤ 0.
"""

import numpy as np
from scipy.special import pdtrc

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.models.shared_information import is_steady
from lotwise.solvers.vectors.roots import bisect


def at_least(count: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
    """P(X ≥ count) for Poisson X."""
    return np.where(count > 0, pdtrc(np.maximum(count, 1) - 1, mean), 1.0)


def _shortage(level: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """E(X − level)⁺ for Poisson X."""
    return mean * at_least(level, mean) - level * at_least(level + 1, mean)


def units_awaited(problem: Problem, positions: np.ndarray) -> np.ndarray:
    """How many units of a batch ordered now would find a customer waiting."""
    D, l, Q = columns(problem.sites, "demand_mean", "lead_time", "order_quantity")
    poisson = _shortage(positions, D * l) - _shortage(positions + Q, D * l)
    return np.where(is_steady(problem), np.clip(D * l - positions, 0, Q), poisson)


def indicator(problem: Problem, positions: np.ndarray) -> np.ndarray:
    Q, h, p = columns(problem.sites, "order_quantity", "holding_cost", "backorder_cost")
    return h * Q - (h + p) * units_awaited(problem, positions)


def reorder_points(problem: Problem) -> np.ndarray:
    """Those that the problem gives, and elsewhere the highest position at which the rule orders."""
    D, l, Q, h, p, given = columns(
        problem.sites, "demand_mean", "lead_time", "order_quantity", "holding_cost", "backorder_cost", "reorder_point"
    )
    mean = D * l
    first_to_wait = bisect(
        lambda x: indicator(problem, np.floor(x)) - 1e-12 * h * Q, -Q - 1, mean + 40 * np.sqrt(mean) + 200, steps=80
    )
    found = np.where(is_steady(problem), mean - Q * h / (h + p), np.floor(first_to_wait) - 1)
    return np.where(np.isnan(given), found, given)


def run(problem: Problem, tolerance: float) -> Attempt:
    return Attempt({"sites": {"reorder_point": reorder_points(problem)}}, 1)


def exact_measures(problem: Problem, points: np.ndarray) -> dict[str, np.ndarray]:
    """Long-run fill rate, stock and backorders of sites that have no warehouse."""
    D, l, Q = columns(problem.sites, "demand_mean", "lead_time", "order_quantity")
    mean, steady = D * l, is_steady(problem)

    def beyond(level: np.ndarray) -> np.ndarray:
        """Shortage summed over all positions above this level."""
        poisson = (
            mean**2 * at_least(level - 1, mean)
            - 2 * level * mean * at_least(level, mean)
            + level * (level + 1) * at_least(level + 1, mean)
        )
        return np.where(steady, np.maximum(mean - level, 0) ** 2, poisson) / 2

    backorders = (beyond(points) - beyond(points + Q)) / Q
    stock = points + (Q + ~steady) / 2 - mean + backorders
    return {"fill_rate": 1 - units_awaited(problem, points) / Q, "average_stock": stock, "backorders": backorders}
