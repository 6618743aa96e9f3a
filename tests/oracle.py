"""The papers' cost functions and their optima by brute force, sharing no code with lotwise."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import log_ndtr, ndtr

_U, _W = np.polynomial.legendre.leggauss(160)


def losses(r, mu, sigma):
    """y, y₂ and J over arrays. Nodes are even in √(x − lowest), which crowds them where J's pole is."""
    r, mu, sigma = (np.asarray(v, float)[..., None] for v in np.broadcast_arrays(r, mu, sigma))
    certain = sigma <= 1e-12 * mu
    sigma = np.where(certain, 1.0, sigma)
    low = np.maximum(r, mu - 9 * sigma)
    root = np.sqrt(np.maximum(r, mu) + 9 * sigma - low)
    t = root * (_U + 1) / 2
    x = np.where(certain, np.maximum(mu, 1e-300), low + t * t)
    weights = np.where(
        certain, _W / 2, _W * root * t * np.exp(-(((x - mu) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    )
    short = np.maximum(x - r, 0)
    return [(weights * g).sum(axis=-1) for g in (short, short**2, short**2 / x)]


def site_measures(s, Q, r, delay=0.0, known_losses=None):
    """K̂i, or with a production rate K(R, r), and the measures that tests constrain."""
    D, A, h, pi, P, beta = (
        s[k]
        for k in ("demand_mean", "order_cost", "holding_cost", "backorder_cost", "lost_sale_cost", "backorder_fraction")
    )
    L = s["lead_time"] + delay
    y, y2, J = known_losses or losses(r, D * L, s["demand_sd"] * np.sqrt(L))
    R = Q + (1 - beta) * y
    cost = A * D / R + h * (R / 2 + r - D * L) + D * P * (1 - beta) * y / R + (h + beta * pi) * D * L * J / (2 * R)
    if V := s.get("production_rate"):
        cost = cost + D / (2 * R) * (pi * beta**2 * y2 / (V - D) - h / V * Q**2)
    return {"cost": cost, "fill_rate": 1 - y / R, "max_stock": Q + r, "delay": L * J / (2 * R)}


def sites_of(problem):
    return [problem.get("defaults", {}) | site for site in problem["sites"]]


def warehouse_of(problem):
    sites = sites_of(problem)
    demand = {
        "demand_mean": sum(s["demand_mean"] for s in sites),
        "demand_sd": sum(s["demand_sd"] ** 2 for s in sites) ** 0.5,
    }
    return problem["warehouse"] | demand | {"backorder_cost": 0, "lost_sale_cost": 0, "backorder_fraction": 1}


def zoom(cost, low, high, rounds, points=9):
    """The least value on a grid that closes in on its best point. `cost` takes one array for each axis."""
    floor, low, high = np.array(low, float), np.array(low, float), np.array(high, float)
    for _ in range(rounds):
        grid = np.meshgrid(*np.linspace(low, high, points).T, indexing="ij", sparse=True)
        values = cost(*grid)
        lowest = np.unravel_index(values.argmin(), values.shape)
        best = np.array([axis.flat[k] for axis, k in zip(grid, lowest, strict=True)])
        low, high = np.maximum(best - (high - low) / 4, floor), best + (high - low) / 4
    return values.min()


def _box(s, delay=0.0):
    L = s["lead_time"] + delay
    most = s["demand_mean"] * L + 5 * s["demand_sd"] * np.sqrt(L)
    eoq = np.sqrt(
        2
        * s["order_cost"]
        * s["demand_mean"]
        / s["holding_cost"]
        / (1 - s["demand_mean"] / s.get("production_rate", np.inf))
    )
    return eoq, most


def best_site_cost(s, delay=0.0, rounds=22):
    eoq, most = _box(s, delay)
    return zoom(lambda Q, r: site_measures(s, Q, r, delay)["cost"], [1e-9 * eoq, 0], [4 * eoq + 2 * most, most], rounds)


def best_network_cost(problem):
    """Every delay is tried: the retailers' best cost at that delay, plus the warehouse's least cost of giving it."""
    hub, sites = warehouse_of(problem), sites_of(problem)
    eoq, most = _box(hub)

    def hub_cost(delay):
        def at(r):  # d is inversely proportional to Q₀
            known = losses(r, hub["demand_mean"] * hub["lead_time"], hub["demand_sd"] * np.sqrt(hub["lead_time"]))
            Q = np.maximum(site_measures(hub, 1.0, r, known_losses=known)["delay"] / delay, 1e-9 * eoq)
            return site_measures(hub, Q, r, known_losses=known)["cost"]

        return zoom(at, [0], [most], 18, points=33)

    def total(log_delays):
        return np.array([hub_cost(d) + sum(best_site_cost(s, d, 14) for s in sites) for d in np.exp(log_delays)])

    return zoom(total, [np.log(1e-5 * hub["lead_time"])], [np.log(2 * hub["lead_time"])], 11, points=7)


def normal_loss(r, mu, sigma):
    z = (r - mu) / sigma
    return sigma * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))


def best_redistribution_cost(problem):
    mu, sigma = (np.array([s[k] for s in problem["sites"]]) for k in ("demand_mean", "demand_sd"))
    c = problem["costs"]
    short = c["backorder_fraction"] * c["backorder_cost"] + (1 - c["backorder_fraction"]) * c["lost_sale_cost"]
    pooled = np.sqrt((1 - c["correlation"]) * sigma @ sigma + c["correlation"] * sigma.sum() ** 2)

    def cost(*stocks):
        y = normal_loss(sum(stocks), mu.sum(), pooled)
        own = sum(normal_loss(*each) for each in zip(stocks, mu, sigma, strict=True))
        return c["holding_cost"] * (sum(stocks) - mu.sum() + y) + short * y + c["transfer_cost"] * (own - y)

    # The valley runs diagonally, which a grid follows badly.
    coarse, bounds = (
        zoom(cost, np.maximum(mu - 4 * sigma, 0), mu + 4 * sigma, 6, points=33),
        [(-m / s, None) for m, s in zip(mu, sigma, strict=True)],
    )
    fine = minimize(
        lambda z: cost(*(mu + z * sigma)) / coarse,
        0 * mu + 0.3,
        method="Powell",
        bounds=bounds,
        options={"ftol": 1e-12, "xtol": 1e-8},
    )
    return coarse * min(1, fine.fun)


def centre_service(centre, r):
    """Fill rate, stock-out probability and duration: equations (3) to (17) of the service-level paper."""
    t, late, early = centre["lead_time"], centre["mean_late_by"], centre["mean_early_by"]
    u, w = (_U + 1) / 2, _W / 2
    cut = min(t, 30 * early)
    times = np.concatenate([[t], t + 30 * late * u**2, t - cut * u])
    sooner = w * np.exp(-cut * u / early)
    weights = np.concatenate(
        [
            [1 - centre["late_probability"] - centre["early_probability"]],
            centre["late_probability"] * 60 * u * w * np.exp(-30 * u**2),
            centre["early_probability"] * sooner / sooner.sum(),
        ]
    )
    mu, sigma = centre["demand_mean"] * times, centre["demand_sd"] * np.sqrt(times)
    z = (r - mu) / sigma
    y, tail = normal_loss(r, mu, sigma), ndtr(-z)
    backlog = sigma * (np.exp(-z * z / 2 - log_ndtr(-z)) / np.sqrt(2 * np.pi) - z)
    return 1 - weights @ y / centre["order_quantity"], weights @ tail, weights @ (backlog * times / (r + backlog))


def least_safety_stock_cost(problem):
    """For each reorder point of the centre, each branch takes the least one that meets its planned level."""
    centre = problem["warehouse"]
    mean = centre["demand_mean"] * centre["lead_time"]

    def total(r0):
        _, chance, duration = centre_service(centre, r0)
        cost = centre.get("holding_cost", 1) * (r0 - mean)
        for b in problem["sites"]:
            p = b["demand_share"]
            D, S = (
                centre["demand_mean"] * p,
                np.sqrt(centre["demand_mean"] * p * abs(1 - p) + (p * centre["demand_sd"]) ** 2),
            )
            lead = {"late_probability": chance, "mean_late_by": duration, "early_probability": 0, "mean_early_by": 1}
            branch = b | lead | {"demand_mean": D, "demand_sd": S}

            def miss(r, branch=branch):
                return centre_service(branch, r)[0] - branch["planned_fill_rate"]

            r = 0.0 if miss(0.0) >= 0 else brentq(miss, 0, 50 * (mean + D * b["lead_time"] + S))
            cost += b.get("holding_cost", 1) * (r - D * b["lead_time"])
        return cost

    grid = np.linspace(0, 3 * mean + 3 * centre["demand_sd"] * np.sqrt(centre["lead_time"]), 25)
    start = grid[np.argmin([total(r0) for r0 in grid])]
    return minimize(
        lambda x: total(x[0] * mean), [start / mean], method="Nelder-Mead", bounds=[(0, None)], options={"xatol": 1e-5}
    ).fun
