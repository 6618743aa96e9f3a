"""A feasible problem gets a policy, and `infeasible` is earned."""

import re
from functools import cache

import pytest

import lotwise
from lotwise.solvers import joint

from planner_problems import lean_plan, planner_problem, with_budget
from support import CASES, case, command, command_json, seeds

FAULTS = CASES / "faults"


@pytest.mark.parametrize(
    ("name", "integer", "at_most"),
    [("no-convergence", False, 30.3), ("three-stores-slow", False, 13.6645), ("two-stores-whole-units", True, 25.2025)],
)
def test_problems_that_are_hard_on_ipopt(name, integer, at_most):
    result = lotwise.solve(FAULTS / f"{name}.toml", formulation="refined", integer=integer)
    assert result.feasible
    assert result.total_cost <= at_most


def test_a_problem_with_a_witness_is_solved_and_beats_it():
    problem = FAULTS / "called-infeasible.toml"
    witness = lotwise.evaluate(problem, FAULTS / "called-infeasible-witness.csv", formulation="refined")
    result = lotwise.solve(problem, formulation="refined")
    assert (result.status, result.feasible, witness.feasible) == ("optimal", True, True)
    assert result.total_cost < witness.total_cost


@pytest.mark.parametrize("seed", seeds(80))
def test_problems_as_planners_have_them(seed):
    problem, integer = planner_problem(seed, most_stores=8), seed % 2 == 1
    problem = with_budget(problem, integer) if seed % 4 > 1 else problem
    result = lotwise.solve(problem, integer=integer)
    assert result.feasible
    again = lotwise.evaluate(problem, result)
    assert (again.feasible, again.total_cost) == (True, pytest.approx(result.total_cost, rel=1e-6))


def test_a_step_to_where_the_fill_rate_is_flat_is_no_evidence_of_a_conflict():
    assert lotwise.solve(planner_problem(10098)).status == "optimal"
    assert lotwise.solve(with_budget(planner_problem(10164))).feasible


@pytest.mark.parametrize("seed", [10097, 20373, 20499, 20834])
def test_steady_demand_over_a_short_lead_time_leaves_no_corner_to_circle(seed):
    result = lotwise.solve(planner_problem(seed), starts=1)
    assert (result.status, result.iterations < 60) == ("optimal", True)


@pytest.mark.parametrize(("seed", "share"), [(20051, 0.5), (20241, 0.5), (20241, 1e-3), (20331, 0.5)])
def test_a_budget_far_under_what_the_target_needs_is_named(seed, share):
    problem = planner_problem(seed)
    stock = lotwise.solve(problem).sites["average_stock"].sum()
    problem["constraints"].append(
        {"measure": "average_stock", "over": "total", "include_warehouse": True, "max": share * stock}
    )
    with pytest.raises(lotwise.InfeasibleError, match="average_stock"):
        lotwise.solve(problem)


@cache
def witness_for(seed):
    return lean_plan(planner_problem(seed))


@cache
def within_a_budget(seed):
    return lotwise.solve(with_budget(planner_problem(seed), witness=witness_for(seed)))


@pytest.mark.parametrize("seed", [30184, 30212, 30544, 31332])
@pytest.mark.slow
def test_what_the_search_for_a_conflict_leaves_undone_is_no_conflict(seed):
    assert within_a_budget(seed).feasible


@pytest.mark.slow
def test_mending_reaches_a_target_where_more_stock_helps_only_slowly():
    result = witness_for(30544)
    assert result.feasible and result.sites["by_simulation"].all()


@pytest.mark.slow
def test_where_a_budget_forbids_mending_the_simulated_cost_is_told():
    result = within_a_budget(30544)
    (told,) = re.findall(r"In simulation, the cost is ([\d.]+), not", " ".join(result.warnings))
    run = lotwise.simulate(planner_problem(30544), result, precision=0.05)
    assert float(told) == pytest.approx(run.total_cost, rel=0.1)
    assert run.total_cost > 1.3 * result.total_cost


@pytest.mark.parametrize("formulation", ["paper", "refined"])
def test_a_slight_conflict_is_named_and_what_it_asks_for_is_enough(formulation):
    def under_a_cap(cap):
        problem = case("two-echelon-fill-rate") | {"formulation": formulation}
        problem["constraints"] += [
            {"measure": "order_quantity", "min": 40},
            {"name": "cap", "measure": "order_quantity", "over": "mean", "max": cap},
        ]
        return problem

    with pytest.raises(lotwise.InfeasibleError) as raised:
        lotwise.solve(under_a_cap(39.96))
    (cap,) = (row for row in raised.value.conflicts if row["name"] == "cap")
    assert cap["needed_alone"] == pytest.approx(40, rel=1e-5)
    assert lotwise.solve(under_a_cap(40.01)).feasible


@pytest.mark.parametrize("formulation", ["paper", "refined"])
def test_if_ipopt_never_converges_a_target_still_gets_a_policy(monkeypatch, formulation):
    monkeypatch.setattr(joint, "_solved_from", lambda *_: [])
    result = lotwise.solve(case("two-echelon-fill-rate"), formulation=formulation)
    assert (result.status, result.feasible) == ("feasible", True)
    assert "a cheaper one may exist" in result.warnings[0]


def test_a_real_conflict_is_named():
    problem = case("two-echelon-fill-rate")
    problem["constraints"].append({"measure": "max_stock", "over": "total", "max": 100})
    with pytest.raises(lotwise.InfeasibleError, match="max_stock"):
        lotwise.solve(problem, formulation="refined")


@pytest.mark.parametrize("flags", [[], ["--integer"]])
def test_a_time_limit_gives_a_feasible_policy(flags):
    result = command_json(
        "solve", CASES / "two-echelon-fill-rate.toml", "--formulation", "refined", "--time-limit", 1e-6, *flags
    )
    assert (result["status"], result["feasible"]) == ("feasible", True)
    assert "time limit" in result["warnings"][0]


def test_a_time_limit_with_no_feasible_policy_exits_4():
    assert "time limit" in command("solve", CASES / "two-echelon-space.toml", "--time-limit", 1e-6, status=4).stderr
