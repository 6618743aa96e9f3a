"""The same models written for CasADi and for SciPy, each as fast as we know how to make it.

CasADi gets lotwise's scaling and Ipopt options, half as many quadrature nodes, and derivatives that are written
once for a retailer and mapped over all of them, which spares it colouring a Hessian that has a dense row.
"""

import contextlib
import tempfile

import casadi as ca
import numpy as np
from scipy import optimize

from lotwise.formulations.losses import normal
from lotwise.formulations.models.supply_tree import INPUTS, as_sites
from lotwise.solvers.continuous.descent import COLD, warm_options

NODES, WEIGHTS = np.polynomial.legendre.leggauss(22)


def _loss(r, mu, sigma):
    z = (r - mu) / sigma
    return sigma * (ca.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * (1 - ca.erf(z / np.sqrt(2))) / 2)


def _site(Q, r, d, data):
    """Cost, fill rate, average stock and backlog."""
    D, S, l, A, h, pi, P, beta = (data[k] for k in range(8))
    mu, sigma = (l + d) * D, S * ca.sqrt(l + d)
    low = ca.fmax(r, mu - 5.5 * sigma)
    half = (ca.fmax(r, mu) + 5.5 * sigma - low) / 2
    x = low + half * ca.DM(NODES + 1)
    J = (
        ca.dot(ca.DM(WEIGHTS), (x - r) ** 2 / x * ca.exp(-(((x - mu) / sigma) ** 2) / 2))
        * half
        / (sigma * np.sqrt(2 * np.pi))
    )
    y = _loss(r, mu, sigma)
    R = Q + (1 - beta) * y
    short = mu * J / (2 * R)
    stock = R / 2 + r - mu + short
    return A * D / R + h * stock + D * P * (1 - beta) * y / R + beta * pi * short, 1 - y / R, stock, short


def _tables(problem):
    hub = as_sites(problem, "hubs")
    return problem.sites[list(INPUTS)].to_numpy().T, hub[list(INPUTS)].to_numpy()[0]


def cold_start(problem):
    """Every Q at its EOQ and every r at its lead-time demand, the warehouse's last."""
    data = np.column_stack(_tables(problem))
    return np.sqrt(2 * data[3] * data[0] / data[4]), data[0] * data[2]


def arranged(values, rows, columns, shape):
    """A sparse matrix from its entries."""
    pattern, order = ca.Sparsity.triplet(*shape, rows.tolist(), columns.tolist(), False)
    return ca.MX(pattern, values[order])


def ipopt_settings(options):
    return {
        "print_time": False,
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "ipopt": {"sb": "yes", "print_level": 0, "mumps_pivot_order": 6, **options},
    }


def compiling(flag):
    """The settings of a function that a C compiler is to compile, in the current folder."""
    return {"jit": True, "jit_cleanup": False, "jit_options": {"flags": [flag], "cleanup": False}}


def casadi_two_echelon(problem, start=None, compiled=False):
    """Cost and iterations. `start` is a policy's (Q, r); `compiled` runs a C compiler on the retailer's code."""
    sites, hub = _tables(problem)
    n, limits = sites.shape[1], problem.constraints
    Q, r = start or cold_start(problem)
    eoq, costs = cold_start(problem)[0], np.append(sites[4], hub[4])
    unit = np.exp(np.mean(np.log(costs * eoq)))
    size = eoq * np.sqrt(unit / (costs * eoq))
    d = float(_site(Q[-1], r[-1], 0, hub)[3]) / hub[0]

    v, data, weights = ca.SX.sym("v", 3), ca.SX.sym("data", 9), ca.SX.sym("weights", 3)
    cost, fill, stock, _ = _site(v[0] * data[8], v[1] * data[8], v[2] * d, data)
    rows = ca.vertcat(cost / unit, fill, stock / eoq[:-1].mean()) if limits else cost / unit
    m, w = rows.numel(), ca.SX.sym("w", 3)
    hub_cost, _, _, backlog = _site(w[0] * size[-1], w[1] * size[-1], 0, hub)
    hub_rows = ca.vertcat(hub_cost / unit, w[2] - backlog / hub[0] / d)
    upper = ca.Sparsity.upper(3)
    curvature = ca.project(ca.hessian(ca.dot(weights[:m], rows), v)[0], upper).nz[:]
    hub_curvature = ca.project(ca.hessian(ca.dot(weights[:2], hub_rows), w)[0], upper).nz[:]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        settings = {"cse": True} | (compiling("-O1") if compiled else {})
        value, slope, curve = (
            ca.Function(name, [v, data, weights], [ca.densify(output)], settings).map(
                n, *(("thread", 2) if n >= 1000 else ("serial",))
            )
            for name, output in (
                ("value", rows),
                ("slope", ca.vertcat(rows, ca.vec(ca.jacobian(rows, v)))),
                ("curve", curvature),
            )
        )
    hub_at = ca.Function("hub", [w, weights], [hub_rows, ca.densify(ca.jacobian(hub_rows, w)), hub_curvature])

    # x is Q and r of each retailer in turn, then Q₀, r₀ and d. g is the delay equation, each fill rate, and the budget.
    x = ca.MX.sym("x", 2 * n + 3)
    none = ca.MX.sym("p", 0)
    factor = ca.MX.sym("factor")
    duals = ca.MX.sym("duals", 1 + (n + 1) * bool(limits))
    each = ca.vertcat(ca.reshape(x[: 2 * n], 2, n), ca.repmat(x[-1], 1, n))
    table = ca.DM(np.vstack([sites, size[:-1]]))
    at_hub = hub_at(x[-3:], ca.vertcat(factor, duals[0], 0))
    plain_hub = hub_at(x[-3:], 0)

    def totals(values):
        return ca.sum2(values[0, :]) + plain_hub[0][0], ca.vertcat(
            plain_hub[0][1], *((values[1, :].T, ca.sum2(values[2, :])) if limits else ())
        )

    f, g = totals(value(each, table, 0))
    slopes = slope(each, table, 0)

    def spread(row):
        return ca.vertcat(ca.vec(slopes[[m + row, 2 * m + row], :]), 0, 0, ca.sum2(slopes[3 * m + row, :]))

    gradient = spread(0) + ca.vertcat(ca.DM(2 * n, 1), plain_hub[1][0, :].T)
    first, last = 2 * np.arange(n), np.full(n, 2 * n + 2)
    if limits:
        entries = ca.vertcat(plain_hub[1][1, :].T, ca.vec(slopes[[m + 1, 2 * m + 1, 3 * m + 1], :]), spread(2))
        jacobian = arranged(
            entries,
            np.concatenate([[0, 0, 0], np.repeat(1 + np.arange(n), 3), np.full(2 * n + 3, n + 1)]),
            np.concatenate(
                [2 * n + np.arange(3), np.column_stack([first, first + 1, last]).ravel(), np.arange(2 * n + 3)]
            ),
            (n + 2, 2 * n + 3),
        )
        site_weights = ca.vertcat(ca.repmat(factor, 1, n), duals[1:-1].T, ca.repmat(duals[-1], 1, n))
    else:
        jacobian = ca.horzcat(ca.MX(1, 2 * n), plain_hub[1][1, :])
        site_weights = ca.vertcat(factor, 0, 0)
    curves = curve(each, table, site_weights)
    hessian = arranged(
        ca.vertcat(ca.vec(curves[:5, :]), at_hub[2][:3], ca.sum2(curves[5, :])),
        np.concatenate(
            [np.column_stack([first, first, first + 1, first, first + 1]).ravel(), 2 * n + np.array([0, 0, 1, 2])]
        ),
        np.concatenate(
            [np.column_stack([first, first + 1, first + 1, last, last]).ravel(), 2 * n + np.array([0, 1, 1, 2])]
        ),
        (2 * n + 3, 2 * n + 3),
    )
    options = dict(COLD)
    if start and not limits:
        options = warm_options(1e-8) | {
            "warm_start_init_point": "no",
            "bound_push": 1e-8,
            "bound_mult_init_method": "mu-based",
            "constr_mult_init_max": 1e9,
        }
    settings = ipopt_settings(options) | {
        "grad_f": ca.Function("grad_f", [x, none], [totals(slopes)[0], ca.densify(gradient)]),
        "jac_g": ca.Function("jac_g", [x, none], [totals(slopes)[1], jacobian]),
        "hess_lag": ca.Function("hess_lag", [x, none, factor, duals], [hessian]),
    }
    solver = ca.nlpsol("peer", "ipopt", {"x": x, "f": f, "g": g}, settings)
    bounds = {"lbg": 0, "ubg": 0}
    if limits:
        bounds = {"lbg": [0, *[limits[0].min] * n, -np.inf], "ubg": [0, *[np.inf] * n, limits[1].max / eoq[:-1].mean()]}
    answer = solver(x0=np.append(np.column_stack([Q / size, r / size]).ravel(), 1.0), lbx=0, **bounds)
    return float(answer["f"]) * unit, solver.stats()["iter_count"]


def casadi_catalogue(items):
    """The total cost of items of one size, from one solver that takes each item's data as parameters."""
    n = len(items[0].sites)
    x, data = ca.SX.sym("x", 2 * n + 3), ca.SX.sym("data", 9, n + 1)
    Q, r, size = x[: n + 1] * data[8, :].T, x[n + 1 : -1] * data[8, :].T, data[8, :]
    hub_cost, _, _, backlog = _site(Q[n], r[n], 0, data[:, n])
    cost = hub_cost + sum(_site(Q[k], r[k], x[-1] * data[2, n], data[:, k])[0] for k in range(n))
    unit = ca.dot(size, data[4, :]) / (n + 1)
    nlp = {"x": x, "p": ca.vec(data), "f": ca.cse(cost / unit), "g": x[-1] - backlog / (data[0, n] * data[2, n])}
    solver, total = ca.nlpsol("peer", "ipopt", nlp, ipopt_settings(COLD)), 0.0
    for item in items:
        table, (eoq, mean) = np.column_stack(_tables(item)), cold_start(item)
        answer = solver(
            x0=np.concatenate([np.ones(n + 1), mean / eoq, [0.01]]),
            p=np.vstack([table, eoq]).ravel("F"),
            lbx=0,
            lbg=0,
            ubg=0,
        )
        total += float(answer["f"]) * np.mean(eoq * table[4])
    return total


def casadi_redistribution(problem):
    mean = problem.sites["demand_mean"].to_numpy()
    sd = problem.sites["demand_sd"].to_numpy()
    costs, pooled = problem.hubs.iloc[0], np.sqrt(sd @ sd)
    h, beta, transfer = costs["holding_cost"], costs["backorder_fraction"], costs["transfer_cost"]
    c = beta * costs["backorder_cost"] + (1 - beta) * costs["lost_sale_cost"]
    z, total = ca.MX.sym("z", len(mean)), ca.MX.sym("total")
    cost = pooled * (h * total + (h + c - transfer) * _loss(total, 0, 1)) + transfer * ca.dot(ca.DM(sd), _loss(z, 0, 1))
    nlp = {"x": ca.vertcat(z, total), "f": cost / sd.mean(), "g": (ca.dot(ca.DM(sd), z) - pooled * total) / pooled}
    solver = ca.nlpsol("peer", "ipopt", nlp, ipopt_settings(COLD))
    answer = solver(x0=0, lbx=np.append(-mean / sd, -np.inf), lbg=0, ubg=0)
    return float(answer["f"]) * sd.mean(), solver.stats()["iter_count"]


class _Reduced:
    """The two-echelon model with the delay substituted, and exact gradients from lotwise's own loss integrals."""

    def __init__(self, problem):
        self.data = np.column_stack(_tables(problem))
        self.size = cold_start(problem)[0]
        self.unit = np.mean(self.size * self.data[4])
        self._at = None

    def _measures(self, Q, r, d, data):
        """Cost, fill rate, stock and backlog, each as (value, ∂Q, ∂r, ∂d)."""
        D, S, l, A, h, pi, P, beta = data
        mu, sigma, zero = (l + d) * D, S * np.sqrt(l + d), 0 * Q
        y, J = (
            np.array([jet[()], zero, jet[0,], jet[1,] * D + jet[2,] * sigma / (2 * (l + d))])
            for jet in (normal.power_loss(1, r, mu, sigma), normal.time_weighted_loss(r, mu, sigma))
        )
        R = np.array([Q, zero + 1, zero, zero]) + (1 - beta) * y

        def over_R(top):
            return np.vstack([top[0], top[1:] - top[0] * R[1:] / R[0]]) / R[0]

        short = over_R(mu * J + np.array([zero, zero, zero, D * J[0]])) / 2
        stock, unmet = R / 2 + np.array([r - mu, zero, zero + 1, -D]) + short, over_R(y)
        cost = over_R(np.array([A * D, zero, zero, zero])) + h * stock + D * P * (1 - beta) * unmet + beta * pi * short
        return cost, np.array([zero + 1, zero, zero, zero]) - unmet, stock, short

    def at(self, x):
        if self._at is None or not np.array_equal(self._at[0], x):
            Q, r = x.reshape(2, -1) * self.size
            hub = self._measures(Q[-1:], r[-1:], 0.0, self.data[:, -1:])
            delay = hub[3][:, 0] / self.data[0, -1]
            self._at = x.copy(), hub[0][:, 0], delay, self._measures(Q[:-1], r[:-1], delay[0], self.data[:, :-1])
        return self._at[1:]

    def total(self, x, which, with_hub=0.0):
        hub, delay, sites = self.at(x)
        slope = np.column_stack([sites[which][1:3], sites[which][3].sum() * delay[1:3] + with_hub * hub[1:3]])
        return (sites[which][0].sum() + with_hub * hub[0]) / self.unit, (slope * self.size).ravel() / self.unit

    def fill_slopes(self, x):
        _, delay, (_, fill, *_) = self.at(x)
        return np.hstack([np.column_stack([np.diag(fill[k]), fill[3] * delay[k]]) * self.size for k in (1, 2)])


def scipy_two_echelon(problem):
    """L-BFGS-B without constraints, and SLSQP, whose matrices are dense, with them."""
    model, limits = _Reduced(problem), problem.constraints
    start = (np.array(cold_start(problem)) / model.size).ravel()
    settings = {"method": "L-BFGS-B", "options": {"ftol": 1e-12, "gtol": 1e-7, "maxiter": 5000}}
    if limits:
        fill = {"type": "ineq", "fun": lambda x: model.at(x)[2][1][0] - limits[0].min, "jac": model.fill_slopes}
        budget = {
            "type": "ineq",
            "fun": lambda x: limits[1].max / model.unit - model.total(x, 2)[0],
            "jac": lambda x: -model.total(x, 2)[1],
        }
        settings = {"method": "SLSQP", "constraints": [fill, budget], "options": {"ftol": 1e-9, "maxiter": 1000}}
    answer = optimize.minimize(model.total, start, (0, 1.0), jac=True, bounds=optimize.Bounds(1e-9), **settings)
    return answer.fun * model.unit, answer.nit
