"""The Newton steps for many sites end where Ipopt does alone."""

import numpy as np
import pytest

import lotwise
from lotwise.solvers.starts import newton_start, warm_start

import problems

TARGET = {"measure": "fill_rate", "min": 0.95}
BUDGET = {"measure": "average_stock", "over": "total", "max": 11_000}
PROBLEMS = {
    "two echelons": lambda: problems.network(250),
    "periodic review": lambda: problems.reviewed(250),
    "three levels": lambda: problems.three_levels(250),
    "many depots": lambda: problems.three_levels(800),
    "several items": lambda: problems.catalogue(10, 25) | {"constraints": [TARGET]},
    "a target and a budget": lambda: problems.network(250) | {"constraints": [TARGET, BUDGET]},
}


def solve(problem, **options):
    return lotwise.solve(problem, formulation="refined", workers=1, **options)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.many_cases
def test_ipopt_has_only_to_check_the_end(monkeypatch, name):
    stepped = solve(PROBLEMS[name]())
    monkeypatch.setattr(warm_start, "newton_start", lambda *_: None)
    plain = solve(PROBLEMS[name]())
    assert (stepped.status, stepped.total_cost) == ("optimal", pytest.approx(plain.total_cost, rel=1e-8))
    np.testing.assert_allclose(stepped.sites["reorder_point"], plain.sites["reorder_point"], atol=1e-2)
    assert stepped.iterations <= 2 < plain.iterations
    if name == "a target and a budget":
        assert stepped.constraints["shadow_price"].iat[-1] == pytest.approx(plain.constraints["shadow_price"].iat[-1])
        assert stepped.constraints["binding"].iat[-1]


def test_steps_that_do_not_settle_leave_the_rest_to_ipopt(monkeypatch):
    problem = problems.network(250) | {"constraints": [TARGET]}
    settled = solve(problem)
    monkeypatch.setattr(newton_start, "_MOST_STEPS", 2)
    cut_short = solve(problem)
    assert (cut_short.status, cut_short.total_cost) == ("optimal", pytest.approx(settled.total_cost, rel=1e-8))
    assert cut_short.iterations > 2


@pytest.mark.slow
def test_a_conflict_among_many_sites_is_still_named():
    with pytest.raises(lotwise.InfeasibleError, match="average_stock"):
        solve(problems.network(250) | {"constraints": [TARGET, BUDGET | {"max": 3000}]})


def test_the_time_limit_holds_during_the_steps():
    result = solve(problems.network(250), time_limit=1e-6)
    assert (result.status, result.iterations) == ("feasible", 0)


def test_a_bound_from_above_is_left_to_ipopt():
    model = lotwise.build_model(problems.network(250), formulation="refined")
    name = next(iter(model.sites))
    model.order_quantity[name].setub(10)
    result = lotwise.solve(model)
    assert (result.status, result.sites["order_quantity"][0]) == ("optimal", pytest.approx(10))
