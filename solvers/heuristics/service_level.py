"""Sections 2.1 and 3.1 of the service-level paper: reorder points from planned levels, as if never late."""

import numpy as np
import pandas as pd

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.normal import power_loss
from lotwise.formulations.models.service_level import branches_with_demand, chooses_quantities, usual_quantities
from lotwise.solvers.vectors.roots import bisect


def _planned(table: pd.DataFrame, with_quantities: bool) -> dict[str, np.ndarray]:
    D, S, t, level = columns(table, "demand_mean", "demand_sd", "lead_time", "planned_fill_rate")
    Q, mu, sigma = usual_quantities(table), D * t, S * np.sqrt(t)
    point = bisect(
        lambda r: (1 - level) * Q - power_loss(1, r, mu, sigma, order=0)[()], np.zeros(len(D)), mu + 40 * sigma
    )
    return {"order_quantity": Q, "reorder_point": point} if with_quantities else {"reorder_point": point}


def run(problem: Problem, tolerance: float) -> Attempt:
    tables = {"sites": branches_with_demand(problem), "hubs": problem.hubs}
    return Attempt({part: _planned(table, chooses_quantities(problem)) for part, table in tables.items()}, 1)
