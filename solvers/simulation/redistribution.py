"""Sample periods: demand comes, surplus moves to short sites, and what is still short is charged."""

import numpy as np

from lotwise.formulations.contracts import Experiment, Observed, Ratio
from lotwise.formulations.inputs.problem import Policy, Problem, columns
from lotwise.formulations.inputs.stock import Stock
from lotwise.solvers.simulation.system import REPLICATIONS, stream_keys

_NUMBERS_AT_ONCE = 1_000_000


def _correlated(scores: np.ndarray, correlation: float | np.ndarray) -> np.ndarray:
    """Independent normal scores, as [period, site], times the square root of the correlation matrix."""
    if isinstance(correlation, np.ndarray):
        values, vectors = np.linalg.eigh(correlation)
        return scores @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    common, count = scores.mean(axis=1, keepdims=True), scores.shape[1]
    return np.sqrt(1 - correlation) * (scores - common) + np.sqrt(max(1 + (count - 1) * correlation, 0)) * common


def experiment(problem: Problem, policy: Policy, _: Stock | None = None) -> Experiment:
    mean, sd = columns(problem.sites, "demand_mean", "demand_sd")
    stock = policy["sites"]["stock_level"]
    keys = stream_keys(problem)[:-1].tolist()
    cost = problem.hubs.iloc[0]
    beta = cost["backorder_fraction"]

    def observe(horizon: float, seed: tuple[int, ...]) -> Observed:
        periods = int(np.ceil(horizon))
        streams = [np.random.default_rng([*seed, key]) for key in keys]
        sites, pool = np.zeros((3, REPLICATIONS, len(mean))), np.zeros((4, REPLICATIONS, 1))
        chunk = max(1, _NUMBERS_AT_ONCE // (len(mean) * REPLICATIONS))
        for done in range(0, periods, chunk):
            count = min(chunk, periods - done)
            scores = np.column_stack([stream.standard_normal(count * REPLICATIONS) for stream in streams])
            left = (stock - mean - sd * _correlated(scores, problem.correlation)).reshape(count, REPLICATIONS, -1)
            short, spare = np.maximum(-left, 0), np.maximum(left, 0)
            wanted, offered = short.sum(axis=2, keepdims=True), spare.sum(axis=2, keepdims=True)
            moved = np.minimum(wanted, offered)
            sites += np.array([part.sum(axis=0) for part in (short, spare, short > 0)]) / periods
            pool += (
                np.array([part.sum(axis=0) for part in (wanted - moved, offered - moved, wanted > moved, moved)])
                / periods
            )
        measures: dict[tuple[str, str], Ratio] = {("hubs", "transfers"): (pool[3], 1.0)}
        for part, (short, spare, out), demand in (("sites", sites, mean), ("hubs", pool[:3], mean.sum())):
            named = {"fill_rate": 1 - short / demand, "shortfall": short, "surplus": spare, "stockout_probability": out}
            measures |= {(part, name): (values, 1.0) for name, values in named.items()}
        costs = {
            "holding": cost["holding_cost"] * pool[1],
            "backorder": cost["backorder_cost"] * beta * pool[0],
            "lost_sale": cost["lost_sale_cost"] * (1 - beta) * pool[0],
            "transfer": cost["transfer_cost"] * pool[3],
        }
        return Observed(
            {kind: values[:, 0] for kind, values in costs.items()}, measures, periods * REPLICATIONS * len(mean)
        )

    return Experiment(observe, shortest=200, pace=REPLICATIONS * len(mean))
