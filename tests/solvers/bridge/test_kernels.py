"""The compiled loops against plain NumPy, and what one model leaves behind for the next."""

import numpy as np
import pyomo.environ as pyo
import pytest

import lotwise
from lotwise.solvers.bridge.arithmetic import compiled_machine, kernel, numpy_machine
from lotwise.solvers.bridge.nlp import Nlp
from lotwise.solvers.bridge.program import Program
from lotwise.solvers.bridge.templates import known_for

import problems
from planner_problems import planner_problem
from support import assert_derivatives_match, case


def with_odd_sites(count):
    """Some demand is normal, and some so steady that its gamma has no closed form."""
    problem = problems.reviewed(count)
    problem["sites"][3] |= {"distribution": "normal"}
    problem["sites"][-1] |= {"demand_mean": 1e7, "demand_sd": 1.0, "review_period": 0}
    return problem


def everything_at_the_start(model):
    nlp = Nlp(model)
    x, multipliers = nlp.start(), np.random.default_rng(0).normal(size=len(nlp.lower) + 1)
    points = x[:, None] * [1.0, 1.01, 0.99]
    return nlp.values(x), nlp.jacobian(x), nlp.hessian(x, multipliers), nlp.terms(points, nlp.reading.groups)


@pytest.mark.parametrize("make", [problems.network, problems.reviewed, problems.three_levels, with_odd_sites])
def test_compiled_loops_in_threads_agree_with_numpy(monkeypatch, make):
    model = lotwise.build_model(make(150), formulation="refined")
    monkeypatch.setattr(compiled_machine, "TERMS_IN_A_TABLE", 80)  # two tables, each of more than one block
    monkeypatch.setattr(kernel, "_TERMS_FOR_A_THREAD", 50)
    with monkeypatch.context() as only_compiled:
        only_compiled.delattr(numpy_machine, "derive")
        fast = everything_at_the_start(model)
    monkeypatch.setattr(Program, "_can_compile", lambda *_: False)
    for found, expected in zip(fast, everything_at_the_start(model), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12 * np.abs(expected).max())


def test_a_refined_model_takes_functions_that_the_compiled_loops_lack():
    model = lotwise.build_model(case("two-echelon"), formulation="refined")
    model.cube = pyo.ExternalFunction(fgh=lambda x, *_: (x[0] ** 3, [3 * x[0] ** 2], [6 * x[0]]))
    model.own = pyo.Constraint(expr=pyo.tanh(model.fill_rate["R1"]) + model.cube(model.fill_rate["R2"]) >= 1.7)
    assert_derivatives_match(Nlp(model), tolerance=1e-5)
    R1, R2 = lotwise.solve(model).sites["fill_rate"][:2]
    assert np.tanh(R1) + R2**3 == pytest.approx(1.7)


def test_templates_from_other_models_change_nothing():
    models = [lotwise.build_model(planner_problem(seed, most_stores=4)) for seed in range(12)]
    one_after_another = [everything_at_the_start(model)[0] for model in models]
    assert known_for.cache_info().hits
    for model, found in zip(models, one_after_another, strict=True):
        known_for.cache_clear()
        np.testing.assert_array_equal(found, everything_at_the_start(model)[0])


@pytest.mark.parametrize("exponent", [3, 4, 8, 0.25, 0.125])
def test_powers_that_become_products_and_roots(exponent):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1.3)
    model.objective = pyo.Objective(expr=model.x**exponent)
    value, slope, curve, _ = everything_at_the_start(model)
    weight = np.random.default_rng(0).normal()
    expected = 1.3**exponent * np.array([1, exponent / 1.3, weight * exponent * (exponent - 1) / 1.3**2])
    np.testing.assert_allclose([value[0], slope[0], curve[0]], expected, rtol=1e-13)
