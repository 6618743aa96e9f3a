"""Section 4.1 of the redistribution paper: equal fractiles and equation (13), adding one site at a time."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from lotwise.formulations.contracts import Attempt
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.losses.normal import power_loss
from lotwise.formulations.models.redistribution import running_pool_variance, shortage_cost, site_groups
from lotwise.solvers.vectors.roots import bisect

_WIDEST = 40.0  # standard deviations


def common_scores(sd: np.ndarray, correlation: float | np.ndarray, h: float, c: float, r: float) -> np.ndarray:
    """The z in sᵢ = μᵢ + zσᵢ that solves (13) for the first 1, 2, … sites."""
    pooled = np.sqrt(running_pool_variance(sd, correlation))
    gain = np.divide(np.cumsum(sd), pooled, out=np.full(len(sd), 1e12), where=pooled > 0)
    reach = np.full(len(sd), _WIDEST)
    return bisect(lambda z: (h + c - r) * ndtr(gain * z) + r * ndtr(z) - c, -reach, reach, steps=90)


def run(problem: Problem, tolerance: float) -> Attempt:
    mean, sd = columns(problem.sites, "demand_mean", "demand_sd")
    h, r = columns(problem.hubs, "holding_cost", "transfer_cost")
    c = shortage_cost(problem)
    stock, attempt = mean.copy(), Attempt({}, 0)
    for k, rows in enumerate(site_groups(problem)):
        scores = common_scores(sd[rows], problem.correlation, h[k], c[k], r[k])
        stock[rows] += scores[-1] * sd[rows]
        attempt.iterations = max(attempt.iterations, len(rows))
        if len(problem.items) == 1:
            shown = np.unique(np.geomspace(1, len(rows), 60).round().astype(int))  # all of them, up to about 20
            attempt.trace = [
                {
                    "iteration": int(n),
                    "fractile": ndtr(scores[n - 1]),
                    "first_stock_level": mean[0] + scores[n - 1] * sd[0],
                }
                for n in shown
            ]
        if (negative := stock[rows] < 0).any():
            attempt.breakdowns[problem.items[k]] = (
                f"it asks for negative stock at {some(problem.sites['name'].iloc[rows[negative]])}"
            )
    attempt.policy = {"sites": {"stock_level": np.maximum(stock, 0.0)}}
    return attempt


def add_saving(problem: Problem, sites: pd.DataFrame, pools: pd.DataFrame) -> None:
    """The best cost with every site a newsvendor on its own, and what redistribution saves on that."""
    mean, sd = columns(problem.sites, "demand_mean", "demand_sd")
    h = columns(problem.hubs, "holding_cost")[0][problem.item_of_site]
    c = shortage_cost(problem)[problem.item_of_site]
    stock = np.maximum(mean + np.clip(ndtri(c / (h + c)), -_WIDEST, _WIDEST) * sd, 0.0) * (c > 0)
    short = power_loss(1, stock, mean, sd, order=0)[()]
    pools["cost_without_transfers"] = problem.per_item("sites", h * (stock - mean + short) + c * short)
    pools["saving"] = (
        pools["cost_without_transfers"] - pools["cost"] - problem.per_item("sites", sites["cost"].to_numpy())
    )
