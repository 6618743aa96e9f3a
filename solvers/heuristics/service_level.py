"""Sections 2.1 and 3.1 of the service-level paper: reorder points from planned levels, as if never late."""

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.normal import power_loss
from lotwise.formulations.models.service_level import branches_with_demand
from lotwise.solvers.vectors.roots import bisect


def _planned_points(table: pd.DataFrame) -> dict[str, np.ndarray]:
    D, S, t, Q, level = columns(table, "demand_mean", "demand_sd", "lead_time", "order_quantity", "planned_fill_rate")
    mu, sigma = D * t, S * np.sqrt(t)
    point = bisect(
        lambda r: (1 - level) * Q - power_loss(1, r, mu, sigma, order=0)[()], np.zeros(len(D)), mu + 40 * sigma
    )
    return {"reorder_point": point}


def run(problem: Problem, tolerance: float) -> Attempt:
    return Attempt({"sites": _planned_points(branches_with_demand(problem)), "hubs": _planned_points(problem.hubs)}, 1)
