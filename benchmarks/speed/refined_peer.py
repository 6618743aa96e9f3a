"""The refined formulation for CasADi, with the same equations, scaling, Ipopt options and start as lotwise's.

The equations are carried over from the graph that lotwise reads, so that nothing differs but who evaluates them. As in
`peers`, one retailer's derivatives are written once and mapped over all of them on two threads. From that start
lotwise goes on by `newton_start`, and the peer by Ipopt.
"""

import contextlib
import operator
import tempfile

import casadi as ca
import numpy as np

from lotwise.evaluation.prediction import workspace_for
from lotwise.formulations.losses.hooks import POWERS
from lotwise.policy.one_model import first_point
from lotwise.solvers.continuous.descent import COLD, NEARLY_WARM

from speed.peers import arranged, compiling, ipopt_settings

_TERMS = 48  # of the incomplete gamma's series, enough for the costs to agree within 1e-6
_ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "neg": operator.neg,
}


def _log_gamma(k):
    z = k + 8
    stirling = (
        (z - 0.5) * ca.log(z) - z + np.log(2 * np.pi) / 2 + (1 / 12 - (1 / 360 - 1 / (1260 * z * z)) / (z * z)) / z
    )
    return stirling - ca.log(k * (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5) * (k + 6) * (k + 7))


def _tail_and_height(r, mu, sigma, at_hub):
    """P(X > r) and r·f(r). A hub's shape is so large that Wilson and Hilferty's cube root serves."""
    k, ratio = (mu / sigma) ** 2, ca.fmax(r / mu, 1e-12)
    if at_hub:
        z = (ratio ** (1 / 3) - 1 + 1 / (9 * k)) * 3 * ca.sqrt(k)
        return (1 - ca.erf(z / np.sqrt(2))) / 2, ca.exp(-z * z / 2) * ca.sqrt(k / (2 * np.pi)) * ratio ** (1 / 3)
    x, series = k * ratio, 1
    height = ca.exp(k * ca.log(x) - x - _log_gamma(k))
    for n in range(_TERMS, 0, -1):
        series = 1 + series * x / (k + n)
    # Far out, where the series has not converged, three levels of the continued fraction have.
    fraction = 1 / (x + 1 - k + (k - 1) / (x + 3 - k + 2 * (k - 2) / (x + 5 - k)))
    return ca.if_else(x < 18 + k / 2, 1 - height * series / k, height * fraction), height


def _loss(power, r, mu, sigma, at_hub):
    loss, height = _tail_and_height(r, mu, sigma, at_hub)
    for n in range(power):
        loss, height = (mu - r) * loss + sigma**2 / mu * (n * loss + height), (n + 1) * r * loss
    return loss


def _one_row(program, groups, at_hub):
    """These groups' terms for one row, from its variables and its data."""
    graph, found, columns, data = program.graph, {}, [], []
    reached = graph.reachable(group.node for group in groups)
    v = ca.SX.sym("v", sum(graph.nodes[node][0] == "var" for node in reached))
    p = ca.SX.sym("p", len(reached))
    for node in reached:
        operation, detail, children = graph.nodes[node]
        inputs = [found[child] for child in children]
        if operation == "var":
            found[node] = v[len(columns)]
            columns.append(program.columns[detail])
        elif operation == "data":
            found[node] = p[len(data)]
            data.append(program.data[detail])
        elif operation == "call":
            found[node] = _loss(POWERS[program.functions[detail].args[0]], *inputs[:3], at_hub)
        elif operation == "apply":
            found[node] = getattr(ca, detail)(*inputs)
        else:
            found[node] = (
                detail
                if operation == "const"
                else inputs[0]
                if operation == "part"
                else _ARITHMETIC[operation](*inputs)
            )
    return v, p[: len(data)], ca.vertcat(*(found[group.node] for group in groups)), np.array(columns), np.array(data)


def _adding(values, rows, columns, factors, shape):
    """A sparse matrix in which entries at one place add up."""
    places, slots = np.unique(rows.ravel() * shape[1] + columns.ravel(), return_inverse=True)
    into = ca.DM.triplet(slots.tolist(), list(range(len(slots))), factors.ravel(), len(places), len(slots))
    return arranged(into @ ca.vec(values), places // shape[1], places % shape[1], shape)


def prepare(problem, compiler_flag=None):
    """Reading the equations is not timed. The job that this returns is: lotwise's start, the derivatives and the
    solve. With a `compiler_flag`, such as "-O1", a C compiler is run on the retailer's code too.
    """
    space = workspace_for(problem, "refined")
    nlp, reading = space.nlp, space.nlp.reading

    def solve():
        start = space.settled(first_point(space, nlp.start())[0])
        scale, width, height = space.scale(start), len(start), len(nlp.lower) + 1
        y = ca.MX.sym("y", width)
        none = ca.MX.sym("p", 0)
        factor = ca.MX.sym("factor")
        duals = ca.MX.sym("duals", height - 1)
        x, multipliers = y * scale.x, ca.vertcat(factor, duals)
        linear = ca.DM.triplet(
            nlp.linear.row.tolist(),
            nlp.linear.col.tolist(),
            nlp.linear.data * scale.x[nlp.linear.col] / scale.rows[nlp.linear.row],
            height,
            width,
        )
        values = linear @ y + reading.constants / scale.rows
        jacobian = ca.MX(linear)
        hessian = ca.MX(width, width)
        for count in {len(group.rows) for group in reading.groups}:
            groups = [group for group in reading.groups if len(group.rows) == count]
            v, p, terms, columns, data = _one_row(reading.program, groups, at_hub=count == 1)
            rows = np.array([group.rows for group in groups]).T
            weights = np.array([group.coefficients for group in groups]).T / scale.rows[rows]
            size = scale.x[columns.T]
            w = ca.SX.sym("w", len(groups))
            slopes, curves = ca.jacobian(terms, v), ca.triu(ca.hessian(ca.dot(w, terms), v)[0])
            settings = {"cse": True} | (compiling(compiler_flag) if compiler_flag and count > 1 else {})
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                value, slope, curve = (
                    ca.Function("row", [v, p, w], [output], settings).map(
                        count, *(("thread", 2) if count >= 1000 else ("serial",))
                    )
                    for output in (terms, slopes.nz[:].reshape((-1, 1)), curves.nz[:].reshape((-1, 1)))
                )
            each = ca.reshape(x[columns.T.ravel().tolist()], -1, count), ca.DM(data)
            values += _adding(value(*each, 0), rows, 0 * rows, weights, (height, 1))
            i, j = slopes.sparsity().get_triplet()
            jacobian += _adding(
                slope(*each, 0), rows[:, i], columns.T[:, j], weights[:, i] * size[:, j], (height, width)
            )
            i, j = curves.sparsity().get_triplet()
            first = columns.T[:, i]
            second = columns.T[:, j]
            weighted = ca.reshape(multipliers[rows.ravel().tolist()] * weights.ravel(), -1, count)
            hessian += _adding(
                curve(*each, weighted),
                np.minimum(first, second),
                np.maximum(first, second),
                size[:, i] * size[:, j],
                (width, width),
            )
        values = ca.densify(values)
        settings = ipopt_settings({**COLD, **(NEARLY_WARM if len(problem.sites) > 200 else {})}) | {
            "grad_f": ca.Function("grad_f", [y, none], [values[0], ca.densify(jacobian[0, :].T)]),
            "jac_g": ca.Function("jac_g", [y, none], [values[1:], jacobian[1:, :]]),
            "hess_lag": ca.Function("hess_lag", [y, none, factor, duals], [hessian]),
        }
        solver = ca.nlpsol("peer", "ipopt", {"x": y, "f": values[0], "g": values[1:]}, settings)
        answer = solver(
            x0=start / scale.x,
            lbx=nlp.x_lower / scale.x,
            lbg=nlp.lower / scale.rows[1:],
            ubg=nlp.upper / scale.rows[1:],
        )
        return {"cost": float(answer["f"]) * scale.rows[0], "iterations": solver.stats()["iter_count"]}

    return solve
