"""Models on which Ipopt alone is wrong or stuck, and what scripts written for its executable pass."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.core.kernel.block import IBlock
from pyomo.solvers.tests.models.base import all_models
from scipy.optimize import minimize

import lotwise
from lotwise.solvers.bridge import verdict


def solve(model, **settings):
    return pyo.SolverFactory("lotwise.ipopt").solve(model, **settings).solver


def model_of(cost, start=1.0, bounds=(None, None)):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=start, bounds=bounds)
    model.cost = pyo.Objective(expr=cost(model))
    return model


def optimum(model, **settings):
    assert solve(model, **settings).termination_condition == "optimal"
    return model.x.value


@pytest.mark.parametrize("copies", [2, 3, 6])
def test_redundant_equalities_keep_the_objective(copies):
    model = model_of(lambda m: (m.x - 4) ** 2)
    model.y = pyo.Var(initialize=1)
    model.ties = pyo.Constraint(range(1, copies + 1), rule=lambda m, k: k * m.x == k * m.y)
    assert optimum(model) == pytest.approx(4)


def test_contradictory_equalities_are_not_optimal():
    model = model_of(lambda m: m.x**2)
    model.ties = pyo.Constraint([1, 2], rule=lambda m, k: m.x == k)
    assert solve(model).termination_condition != "optimal"
    assert model.x.value == 1


def test_an_equality_holds_at_the_point_that_is_handed_back():
    model = model_of(lambda m: -m.x, bounds=(0, 1e6))
    model.y = pyo.Var(initialize=0)
    model.tie = pyo.Constraint(expr=model.y - 1000 * (model.x - 1e6) == 0)
    assert optimum(model) == pytest.approx(1e6)
    assert pyo.value(model.tie.body) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "start", "best"),
    [(lambda m: 1e-12 * (m.x - 4) ** 2, 1, 4), (lambda m: pyo.exp(m.x) - 2 * m.x, 60, math.log(2))],
    ids=["flat", "steep at the start"],
)
def test_the_slope_vanishes_in_the_users_units(cost, start, best):
    assert optimum(model_of(cost, start)) == pytest.approx(best, rel=1e-5)


def test_a_claim_that_cannot_be_confirmed_is_an_error(monkeypatch):
    honest = verdict.run_ipopt

    def stopping_short(*arguments):
        run = honest(*arguments)
        run.x[0] -= 1
        return run

    monkeypatch.setattr(verdict, "run_ipopt", stopping_short)
    model = model_of(lambda m: (m.x - 4) ** 2)
    outcome = solve(model)
    assert (outcome.termination_condition, model.x.value) == ("error", 1)
    assert "slope -2 in 'x'" in outcome.message


def test_an_abstract_model_is_refused():
    model = pyo.AbstractModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(rule=lambda m: (m.x - 1) ** 2)
    with pytest.raises(lotwise.InputError, match="create_instance"):
        solve(model)
    assert optimum(model.create_instance()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("use", "name"),
    [
        (lambda m: m.add_component("limit", pyo.Constraint(expr=m.x <= m.gap)), "limit"),
        (lambda m: m.add_component("limit", pyo.Constraint(expr=m.gap * m.x <= 1)), "limit"),
        (lambda m: m.cost.set_value(m.x**2 + m.gap), "cost"),
        (lambda m: m.x.setub(m.gap), "'x'"),
    ],
)
def test_data_that_is_not_a_number_is_named(use, name):
    model = model_of(lambda m: (m.x - 1) ** 2)
    model.gap = pyo.Param(initialize=math.nan, mutable=True, within=pyo.Any)
    use(model)
    with pytest.raises(lotwise.InputError, match=name):
        solve(model)


@pytest.mark.parametrize("count", [12, 13, 200])
@pytest.mark.parametrize("start", [0, None])
def test_the_log_of_a_long_sum_started_at_a_bound(count, start):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(0, None), initialize=start)
    model.cost = pyo.Objective(expr=sum((x - 1) ** 2 for x in model.x.values()) - pyo.log(sum(model.x.values())))
    assert solve(model).termination_condition == "optimal"
    assert model.x[0].value == pytest.approx((1 + math.sqrt(1 + 2 / count)) / 2)


@pytest.mark.parametrize(
    "term",
    [
        lambda m: pyo.sqrt(m.w * m.x),
        lambda m: (m.w * m.x / 2 + m.w) ** 0.3,
        lambda m: pyo.sqrt((m.one - 1) * m.x),
        lambda m: pyo.sqrt(m.x * pyo.sqrt(m.w * m.x)),
        lambda m: m.w**m.x,
        lambda m: pyo.sqrt(sum(m.w * m.x**k for k in range(1, 20))),
    ],
)
def test_a_term_that_zero_data_make_constant(term):
    model = model_of(lambda m: m.x, bounds=(0, None))
    model.w, model.one = pyo.Param(initialize=0, mutable=True), pyo.Var()
    model.one.fix(1)
    model.cost.set_value((model.x - 3) ** 2 + term(model))
    assert optimum(model) == pytest.approx(3)


@pytest.mark.parametrize("argument", [lambda x: x, lambda x: 2 * x])
def test_differences_stay_inside_the_bounds(argument):
    model = model_of(lambda m: m.x, bounds=(0, None))
    model.f = pyo.ExternalFunction(lambda x: math.sqrt(x) ** 3 + x)
    model.cost.set_value(model.f(argument(model.x)))
    assert optimum(model) == pytest.approx(0, abs=1e-7)


def test_differences_follow_the_scale_and_leave_other_arguments_alone():
    def function(x, terms, rate):
        assert rate == 0.25
        return sum(math.cosh(1e7 * x - 3) for _ in range(terms))

    model = model_of(lambda m: m.x, start=1e-7)
    model.f = pyo.ExternalFunction(function)
    model.cost.set_value(model.f(model.x, 2, 0.25))
    assert solve(model).status == "ok"
    assert model.x.value == pytest.approx(3e-7, rel=1e-6)


def test_what_scripts_for_the_executable_pass(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = pyo.SolverFactory("lotwise.ipopt", solver_io="nl")
    model = model_of(lambda m: pyo.cosh(m.x - 9))
    solver.set_options("max_iter=1 halt_on_ampl_error=yes")
    assert solver.solve(model).solver.termination_condition == "maxIterations"
    outcome = solver.solve(model, options_string="max_iter=50", logfile="run.log", suffixes=["dual"], warmstart=True)
    pyo.assert_optimal_termination(outcome)
    assert "Optimal Solution Found" in (tmp_path / "run.log").read_text()
    with pytest.raises(TypeError, match="tea"):
        solver.solve(model, tea=True)


def test_options_in_code_beat_the_options_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("# a comment\nmax_iter 1\ntol 1e-9\n")
    model = model_of(lambda m: pyo.cosh(m.x - 9))
    assert solve(model).termination_condition == "maxIterations"
    assert optimum(model, options={"max_iter": 50}) == pytest.approx(9)
    assert capfd.readouterr().out == ""


def test_scaling_factors_on_a_sub_block_count():
    def iterations(owner):
        model = pyo.ConcreteModel()
        model.inner = pyo.Block()
        model.inner.x = pyo.Var(initialize=1e-3, bounds=(0, None))
        model.cost = pyo.Objective(expr=pyo.cosh(1e4 * model.inner.x - 8))
        owner(model).scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        owner(model).scaling_factor[model.inner.x] = 1e4
        outcome = solve(model, options={"nlp_scaling_method": "user-scaling"})
        assert model.inner.x.value == pytest.approx(8e-4)
        return outcome.iterations

    assert iterations(lambda m: m.inner) == iterations(lambda m: m) < 15


CONTINUOUS = sorted(
    name for name, kind in all_models().items() if not {"integer", "sos1", "sos2"} & set(kind.capabilities)
)


def optimum_by_scipy(model):
    """Pyomo's wheel leaves out the answers to its tests. Gives the model's objective, and SLSQP's."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    found = (identify_variables(expr, include_fixed=False) for expr in [objective.expr, *(row.body for row in rows)])
    free = list(ComponentSet(variable for each in found for variable in each))
    sides = [(row, side, bound) for row in rows for side, bound in ((1, row.lb), (-1, row.ub)) if bound is not None]

    def at(x):
        for variable, value in zip(free, x, strict=True):
            variable.set_value(float(value), skip_validation=True)
        room = [side * (pyo.value(row.body) - bound) for row, side, bound in sides]
        return objective.sense * pyo.value(objective), np.array([*room, 1.0])

    given = np.array([variable.value for variable in free])
    assert at(given)[1].min() > -1e-6
    best = minimize(
        lambda x: at(x)[0],
        given + 0.3,
        bounds=[variable.bounds for variable in free],
        constraints={"type": "ineq", "fun": lambda x: at(x)[1] + 1e-9},
        method="SLSQP",
        tol=1e-10,
    )
    return at(given)[0], best.fun


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_pyomos_own_solver_tests(name, load):
    case = all_models(name)()
    case.generate_model(["dual"])
    case.warmstart_model()
    _, results = case.solve("lotwise.ipopt", "nl", {}, {}, False, load)
    if case.solve_should_fail:
        assert results.solver.termination_condition == ("unbounded" if "unbounded" in name else "infeasible")
        return
    pyo.assert_optimal_termination(results)
    if not load and isinstance(case.model, IBlock):
        case.model.load_solution(results.solution(0))
    elif not load:
        case.model.solutions.load_from(results)
    ours, theirs = optimum_by_scipy(case.model)
    assert ours == pytest.approx(theirs, abs=1e-5)
