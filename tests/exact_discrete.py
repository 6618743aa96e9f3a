"""Exact costs of whole-unit policies under Poisson demand, by plain sums that share nothing with the product."""

import numpy as np
from scipy.stats import poisson


def _by_position(site, positions):
    """The share of demand met, the stock and the backlog, for each position just after a review."""
    D, L, T = site["demand_mean"], site["lead_time"], site.get("review_period", 0)
    units = np.arange(int(D * (L + T) + 12 * np.sqrt(D * (L + T)) + 20))
    times = L + T * (np.arange(200) + 0.5) / 200 if T else np.array([L])
    chance, net = poisson.pmf(units, D * times[:, None]).mean(axis=0), positions[:, None] - units
    return (net > 0) @ chance, net.clip(0) @ chance, (-net).clip(0) @ chance


def _weights_and_order_rate(site, Q):
    """The chance of each position from the top down."""
    D, T = site["demand_mean"], site.get("review_period", 0)
    if not T:
        return np.full(Q, 1 / Q), D / Q
    if site.get("order_rule") != "up-to":
        return np.full(Q, 1 / Q), poisson.sf(np.arange(Q), D * T).mean() / T
    staying = poisson.pmf(np.arange(Q)[:, None] - np.arange(Q), D * T)
    visits = np.linalg.solve(np.eye(Q) - staying, np.eye(Q)[0])
    return visits / visits.sum(), 1 / (T * visits.sum())


def every_policy(site, most_quantity, lowest, highest):
    """{(Q, r): (cost, fill rate)} when every customer waits."""
    positions = np.arange(lowest + 1, highest + most_quantity + 1)
    met, stock, backlog = _by_position(site, positions)
    found, cost = {}, site["holding_cost"] * stock + site["backorder_cost"] * backlog
    for Q in range(1, most_quantity + 1):
        weights, order_rate = _weights_and_order_rate(site, Q)
        costs, fill_rates = (np.convolve(values, weights, "valid") for values in (cost, met))
        for k in range(highest - lowest + 1):
            found[Q, lowest + k] = costs[k] + site["order_cost"] * order_rate, fill_rates[k]
    return found
