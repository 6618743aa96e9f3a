"""Problems from Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes", by their numbers."""

from math import inf, pi

import pyomo.environ as pyo
import pytest
from pyomo.environ import cos, exp, log, sin

import lotwise  # noqa: F401

R2, R3 = 2**0.5, 3**0.5


def rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2, []


def hs38(a, b, c, d):
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1), []


def hs43(a, b, c, d):
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [
        a**2 + b**2 + c**2 + d**2 + a - b + c - d <= 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d <= 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d <= 5,
    ]


def hs77(a, b, c, d, e):
    return (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, [
        a**2 * d + sin(d - e) == 2 * R2,
        b + c**4 * d**2 == 8 + R2,
    ]


def hs80(a, b, c, d, e):
    sphere = a**2 + b**2 + c**2 + d**2 + e**2 == 10
    return exp(a * b * c * d * e), [sphere, b * c == 5 * d * e, a**3 + b**3 == -1]


def hs100(a, b, c, d, e, f, g):
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return first + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127,
        7 * a + 3 * b + 10 * c**2 + d - e <= 282,
        23 * a + b**2 + 6 * f**2 - 8 * g <= 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0,
    ]


def hs110(*x):
    return sum(log(v - 2) ** 2 + log(10 - v) ** 2 for v in x) - pyo.prod(x) ** 0.2, []


FREE = (-inf, inf)
# number: (objective and constraints, start, bounds for all or for each, optimum)
PROBLEMS = {
    1: (rosenbrock, [-2, 1], [FREE, (-1.5, inf)], 0),
    4: (lambda a, b: ((a + 1) ** 3 / 3 + b, []), [1.125, 0.125], [(1, inf), (0, inf)], 8 / 3),
    5: (
        lambda a, b: (sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, []),
        [0, 0], [(-1.5, 4), (-3, 3)], -R3 / 2 - pi / 3,
    ),
    6: (lambda a, b: ((1 - a) ** 2, [10 * (b - a**2) == 0]), [-1.2, 1], [FREE], 0),
    7: (lambda a, b: (log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 == 4]), [2, 2], [FREE], -R3),
    9: (lambda a, b: (sin(pi * a / 12) * cos(pi * b / 16), [4 * a == 3 * b]), [0, 0], [FREE], -0.5),
    10: (lambda a, b: (a - b, [3 * a**2 - 2 * a * b + b**2 <= 1]), [-10, 10], [FREE], -1),
    12: (lambda a, b: (a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, [4 * a**2 + b**2 <= 25]), [0, 0], [FREE], -30),
    14: (
        lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [a**2 / 4 + b**2 <= 1, a - 2 * b == -1]),
        [2, 2], [FREE], 9 - 2.875 * 7**0.5,
    ),
    21: (lambda a, b: (a**2 / 100 + b**2 - 100, [10 * a - b >= 10]), [-1, -1], [(2, 50), (-50, 50)], -99.96),
    29: (lambda a, b, c: (-a * b * c, [a**2 + 2 * b**2 + 4 * c**2 <= 48]), [1, 1, 1], [FREE], -16 * R2),
    34: (
        lambda a, b, c: (-a, [b >= exp(a), c >= exp(b)]),
        [0, 1.05, 2.9], [(0, 100), (0, 100), (0, 10)], -log(log(10)),
    ),
    37: (lambda a, b, c: (-a * b * c, [(0, a + 2 * b + 2 * c, 72)]), [10, 10, 10], [(0, 42)], -3456),
    38: (hs38, [-3, -1, -3, -1], [(-10, 10)], 0),
    39: (lambda a, b, c, d: (-a, [b == a**3 + c**2, a**2 - b == d**2]), [2, 2, 2, 2], [FREE], -1),
    43: (hs43, [0, 0, 0, 0], [FREE], -44),
    64: (
        lambda a, b, c: (5 * a + 5e4 / a + 20 * b + 72e3 / b + 10 * c + 144e3 / c, [4 / a + 32 / b + 120 / c <= 1]),
        [1, 1, 1], [(1e-5, inf)], 6299.842428,
    ),
    71: (
        lambda a, b, c, d: (a * d * (a + b + c) + c, [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40]),
        [1, 5, 5, 1], [(1, 5)], 17.0140173,
    ),
    77: (hs77, [2] * 5, [FREE], 0.24150513),
    80: (hs80, [-2, 2, 2, -1, -1], [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, 0.0539498478),
    100: (hs100, [1, 2, 0, 4, 0, 1, 1], [FREE], 680.6300573),
    110: (hs110, [9] * 10, [(2.001, 9.999)], -45.77846971),
}  # fmt: skip


@pytest.mark.parametrize("number", PROBLEMS)
def test_reaches_the_known_optimum(number):
    rule, start, bounds, optimum = PROBLEMS[number]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=lambda _, i: bounds[i % len(bounds)])
    objective, constraints = rule(*model.x.values())
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.Constraint(range(len(constraints)), rule=lambda _, i: constraints[i])
    pyo.assert_optimal_termination(pyo.SolverFactory("lotwise.ipopt").solve(model))
    assert pyo.value(model.objective) == pytest.approx(optimum, rel=1e-6, abs=1e-7)
