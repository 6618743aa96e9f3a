import math
import os
import signal
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunction
from pyomo.opt import TerminationCondition

import lotwise  # noqa: F401
from lotwise.formulations.errors import InputError
from lotwise.formulations.losses.hooks import first_order_loss
from lotwise.solvers.bridge.arithmetic.kernel import compile_kernel
from lotwise.solvers.bridge.nlp import Nlp

from support import assert_derivatives_match


def solve(model, **settings):
    return pyo.SolverFactory("lotwise.ipopt").solve(model, **settings)


def bowl():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0.3), pyo.Var(initialize=0.4)
    model.objective = pyo.Objective(expr=(model.x - 3) ** 2 + (model.y - 1) ** 2)
    return model


@pytest.mark.parametrize("first", ["lotwise", "pyomo.environ"])
def test_importing_lotwise_registers_the_solver(first):
    code = f"import {first}, lotwise, pyomo.environ as pyo; assert pyo.SolverFactory('lotwise.ipopt').available()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_intrinsic_function_has_exact_derivatives():
    model = bowl()
    x, y = model.x, model.y
    names = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh"
    bodies = [getattr(pyo, name)(x * y + 0.1) * y for name in names.split()]
    bodies += [pyo.acosh(2 + x * y), abs(x - y) ** 3, x**y, 2**x, x**-1.5, x / y / (1 + x), -(x * x) * y, x * x * x]
    model.rows = pyo.Constraint(range(len(bodies)), rule=lambda _, i: bodies[i] <= 9)
    nlp = Nlp(model)
    np.testing.assert_allclose(nlp.values(nlp.start())[1:], [pyo.value(body) for body in bodies], rtol=1e-14)
    assert_derivatives_match(nlp)


def test_blocks_parameters_named_expressions_and_what_is_switched_off():
    model = pyo.ConcreteModel()
    model.target = pyo.Param(initialize=2.0, mutable=True)
    model.inner = pyo.Block()
    model.inner.x = pyo.Var(bounds=(None, 2 * model.target))
    model.y, model.unused = pyo.Var(initialize=1.0), pyo.Var(within=pyo.Integers)
    model.inner.gap = pyo.Expression(expr=model.inner.x * model.y - model.target)
    model.objective = pyo.Objective(expr=model.inner.gap**2)
    model.other = pyo.Objective(expr=model.y)
    model.off = pyo.Block()
    model.off.cap = pyo.Constraint(expr=model.inner.x <= -5)
    model.cap = pyo.Constraint(expr=model.inner.x <= -5)
    for component in (model.other, model.off, model.cap):
        component.deactivate()
    for y, target, expected in [(2, 2, 1), (2, 6, 3), (0.1, 6, 12)]:
        model.y.fix(y)
        model.target = target
        pyo.assert_optimal_termination(solve(model))
        assert (model.inner.x.value, model.y.value) == pytest.approx((expected, y), rel=1e-6)
    assert model.unused.value is None


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_rise_of_the_objective_per_unit_of_the_bound(sense):
    def optimum(low=2.0, high=1.0, level=0.5, cap=-1.0, floor=4.0):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(5), bounds=lambda _, i: {3: (None, cap), 4: (floor, None)}.get(i, (None, None)))
        model.objective = pyo.Objective(expr=sense * sum((v - 1.5) ** 2 for v in model.x.values()), sense=sense)
        model.low = pyo.Constraint(expr=model.x[0] >= low)
        model.high = pyo.Constraint(expr=(-4, model.x[1], high))
        model.level = pyo.Constraint(expr=model.x[2] == level)
        for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        solve(model)
        return model

    model = optimum()
    reported = {name: model.dual[model.component(name)] for name in ("low", "high", "level")}
    reported |= {"cap": model.ipopt_zU_out[model.x[3]], "floor": model.ipopt_zL_out[model.x[4]]}
    for name, bound in {"low": 2.0, "high": 1.0, "level": 0.5, "cap": -1.0, "floor": 4.0}.items():
        above, below = (pyo.value(optimum(**{name: bound + step}).objective) for step in (0.01, -0.01))
        assert reported[name] == pytest.approx((above - below) / 0.02, rel=1e-4)


@pytest.mark.parametrize("given", ["function", "gradient", "hessian", "fgh", "fgh without a Hessian"])
def test_users_external_functions(given, caplog):
    def function(a, label, b):
        assert label == "text"
        return math.exp(a - 1) - a + (a - 2 * b) ** 2

    def gradient(arguments, fixed):
        a, _, b = arguments
        return [math.exp(a - 1) - 1 + 2 * (a - 2 * b), 0, -4 * (a - 2 * b)]

    def hessian(arguments, fixed):
        return [math.exp(arguments[0] - 1) + 2, 0, 0, -4, 0, 8]

    def fgh(arguments, order, fixed):
        return function(*arguments), gradient(arguments, fixed), hessian(arguments, fixed) if given == "fgh" else None

    callbacks = {"function": [function], "gradient": [function, gradient], "hessian": [function, gradient, hessian]}
    model = bowl()
    model.f = pyo.ExternalFunction(*callbacks[given]) if given in callbacks else pyo.ExternalFunction(fgh=fgh)
    model.objective.expr = model.f(model.x, "text", model.y)
    assert_derivatives_match(Nlp(model), tolerance=1e-4)
    pyo.assert_optimal_termination(solve(model))
    assert (model.x.value, model.y.value) == pytest.approx((1, 0.5), abs=1e-6)
    assert ("central differences" in caplog.text) == (given not in ("hessian", "fgh"))


def test_a_loss_hook_in_a_users_model_gives_the_newsvendor_fractile():
    model = pyo.ConcreteModel()
    model.stock, model.y = pyo.Var(initialize=100), first_order_loss()
    model.objective = pyo.Objective(expr=model.stock - 100 + 40 * model.y(model.stock, 100, 10))
    solve(model)
    assert model.stock.value == pytest.approx(100 + 10 * 1.959963985, rel=1e-7)


def test_a_function_of_a_long_sum_keeps_the_hessian_sparse():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2000), initialize=1.0)
    model.total = pyo.Expression(expr=sum(model.x.values()))
    model.objective = pyo.Objective(expr=sum(v**2 for v in model.x.values()) / 2 - 8000 * pyo.log(model.total))
    assert len(Nlp(model).hessian_rows) == 2001
    pyo.assert_optimal_termination(solve(model))
    assert model.x[7].value == pytest.approx(2)


def test_terms_of_one_shape_share_a_kernel_whatever_their_data_and_number():
    def chain(length, weight):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(length), initialize=0.5)
        model.objective = pyo.Objective(
            expr=sum(pyo.cosh(weight * model.x[i] - model.x[i - 1]) for i in range(1, length))
        )
        return Nlp(model)

    assert len(chain(5, 2.0).reading.groups) == 1
    compiled = compile_kernel.cache_info().misses
    assert_derivatives_match(chain(9, 3.0))
    assert compile_kernel.cache_info().misses == compiled


def test_a_very_deep_expression():
    model = bowl()
    deep = model.x
    for _ in range(1500):
        deep = pyo.sin(deep)
    model.row = pyo.Constraint(expr=deep <= 1)
    pyo.assert_optimal_termination(solve(model))


def test_termination_conditions_are_true_and_a_failure_leaves_the_model_alone():
    infeasible, unbounded, slow, crossed, undefined = (bowl() for _ in range(5))
    infeasible.row = pyo.Constraint(expr=infeasible.x**2 + infeasible.y**2 <= -1)
    unbounded.objective.expr = -(unbounded.x**2)
    slow.objective.expr = pyo.cosh(slow.x - 9) + slow.y**4
    crossed.x.bounds = (2, 1)
    undefined.objective.expr = pyo.log(-undefined.x)
    for model, options, expected in [
        (infeasible, {}, TerminationCondition.infeasible),
        (unbounded, {}, TerminationCondition.unbounded),
        (slow, {"max_iter": "2", "max_cpu_time": 100}, TerminationCondition.maxIterations),
        (crossed, {}, TerminationCondition.infeasible),
        (undefined, {}, TerminationCondition.error),
    ]:
        assert solve(model, options=options).solver.termination_condition == expected
        assert model.x.value == 0.3


def test_linear_constant_and_fully_fixed_models():
    model = bowl()
    model.objective.expr = model.x + 2 * model.y + 7
    model.x.setlb(1), model.y.setlb(2)
    model.z = pyo.Var(initialize=1)
    model.z.fix()
    model.row = pyo.Constraint(expr=model.z <= 2)
    pyo.assert_optimal_termination(solve(model))
    assert pyo.value(model.objective) == pytest.approx(12)
    model.x.fix(), model.y.fix()
    pyo.assert_optimal_termination(solve(model))
    model.z.fix(3)
    assert solve(model).solver.termination_condition == TerminationCondition.infeasible


def test_options_tee_scaling_and_deferred_loading(capfd):
    model = bowl()
    model.row = pyo.Constraint(expr=model.x <= 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.x, 50.0), (model.row, 0.1), (model.objective, 3.0)])
    solver = pyo.SolverFactory("lotwise.ipopt")
    solver.options["nlp_scaling_method"] = "user-scaling"
    results = solver.solve(model, load_solutions=False)
    assert model.x.value == 0.3
    assert capfd.readouterr().out == ""
    model.solutions.load_from(results)
    assert (model.x.value, model.dual[model.row]) == pytest.approx((2, -2), rel=1e-6)
    warm = {"warm_start_init_point": "yes", "mu_init": 1e-9, "warm_start_slack_bound_push": 1e-9}
    assert solver.solve(model, tee=True, options=warm).solver.iterations < results.solver.iterations
    assert "Optimal Solution Found" in capfd.readouterr().out
    with pytest.raises(InputError, match="no option 'tolerance'"):
        solver.solve(model, options={"tolerance": 1e-3})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Integers), "'x' is not continuous"),
        (lambda m: setattr(m.y, "domain", pyo.Binary), "'y' is not continuous"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x)), "'objective', 'second'"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=pyo.floor(m.x) <= 2)), "In 'row': 'floor'"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=MaxExpression((m.x, m.y)) <= 2)), "'max'"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=pyo.Expr_if(m.x >= 0, m.x, 0) <= 2)), "'Expr_if'"),
        (lambda m: m.add_component("either", Disjunction(expr=[[m.x <= 0], [m.y <= 0]])), "'either"),
        (lambda m: m.x.fix(None), "'x' is fixed"),
    ],
)
def test_refuses_by_name_what_it_cannot_solve(change, words):
    model = bowl()
    change(model)
    with pytest.raises(InputError, match=words):
        solve(model)


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_or_ctrl_c_in_a_callback_reaches_the_caller(failure):
    calls = []

    def function(x):
        calls.append(x)
        if len(calls) == 12 and failure is KeyboardInterrupt:
            os.kill(os.getpid(), signal.SIGINT)
        elif len(calls) == 12:
            raise failure
        return math.cosh(x - 9)

    model = bowl()
    model.f = pyo.ExternalFunction(function)
    model.objective.expr = model.f(model.x)
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(failure):
        solve(model)
    assert len(calls) < 20
    assert model.x.value == 0.3
    assert signal.getsignal(signal.SIGINT) is before
