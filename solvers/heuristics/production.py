"""Section 4 of the production paper: solve at β = 1, where the cost is convex, then step β down."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.inputs.problem import Problem
from lotwise.solvers.heuristics import CONVERGED
from lotwise.solvers.heuristics.alternation import Conditions, Sites, alternate
from lotwise.solvers.heuristics.single_site import site_policy

_BETA_STEP = 0.1


def continuation(
    sites: Sites, tolerance: float, squared_loss: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, float]]]:
    """R, r, which sites settled, and the trace. `squared_loss` puts y² for y₂, as the paper's tables do."""
    planned_backorders = np.sqrt(1 + np.divide(sites.h, sites.pi, out=np.zeros(len(sites.h)), where=sites.pi > 0))
    R, r = sites.economic_quantity() * planned_backorders, sites.D * sites.l
    trace: list[dict[str, float]] = []
    for step in range(int(np.ceil((1 - sites.beta.min()) / _BETA_STEP - 1e-9)) + 1):
        stepped = replace(sites, beta=np.maximum(sites.beta, round(1 - step * _BETA_STEP, 9)))
        R, r, rounds, settled = alternate(stepped, R, r, tolerance, squared_loss)
        so_far = int(rounds.max()) + (trace[-1]["iteration"] if trace else 0)
        cost = float(Conditions(stepped, r, squared_loss).cost(R).sum())
        trace.append({"iteration": so_far, "total_cost": cost, "backorder_fraction": float(stepped.beta.min())})
    return R, r, settled, trace


def run(problem: Problem, tolerance: float) -> Attempt:
    sites = Sites.of(problem)
    R, r, settled, trace = continuation(sites, tolerance)
    policy, breakdowns = site_policy(problem, sites, R, r, settled)
    return Attempt({"sites": policy}, int(trace[-1]["iteration"]), trace, breakdowns)


def add_cost_of_uncertainty(problem: Problem, sites: pd.DataFrame, hubs: pd.DataFrame) -> None:
    """The best cost were demand certain, and how much more each product costs than that."""
    certain = replace(Sites.of(problem), S=np.zeros(len(sites)))
    R, r, _, _ = continuation(certain, CONVERGED)
    sites["deterministic_cost"] = Conditions(certain, r).cost(R)
    sites["cost_of_uncertainty"] = sites["cost"] - sites["deterministic_cost"]
