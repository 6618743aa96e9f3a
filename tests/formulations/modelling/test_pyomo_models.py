"""The Pyomo models are ordinary ones: what Pyomo computes from them is what the solver sees."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest

import lotwise
from lotwise.formulations import retailer_block, warehouse_block
from lotwise.solvers.bridge.nlp import Nlp

from support import EXPECTED, assert_derivatives_match, case, example

MODELS = [(name, "paper") for name in ("single-site", "two-echelon", "production", "redistribution", "service-level")]
MODELS += [("single-site", "refined"), ("two-echelon", "refined")]


@pytest.mark.parametrize(("name", "formulation"), MODELS)
def test_derivatives_of_every_measure(name, formulation):
    problem = example(name)
    problem["sites"] = problem["sites"][:3]
    model = lotwise.build_model(problem, formulation=formulation)
    members = [
        member
        for block in model.parts.values()
        for measure in block.roles.measures
        for member in block.component(measure).values()
    ]
    model.everything = pyo.Constraint(range(len(members)), rule=lambda _, k: members[k] <= 1e9)
    assert_derivatives_match(Nlp(model))


@pytest.mark.parametrize(("name", "formulation"), MODELS)
def test_pyomo_computes_what_the_result_reports(name, formulation):
    model = lotwise.build_model(example(name), formulation=formulation)
    result = lotwise.solve(model)
    assert isinstance(model, pyo.ConcreteModel)
    assert pyo.value(model.objective) == pytest.approx(result.total_cost, rel=1e-10)
    schema = model.problem.schema
    for table, measures in ((result.sites, schema.site_measures), (result._hubs, schema.hub_measures)):
        for measure in measures:
            row = table.iloc[-1]
            assert pyo.value(model.component(measure)[row["name"]]) == pytest.approx(row[measure], rel=1e-9, abs=1e-12)


def test_the_plain_solver_solves_the_model_and_it_prints():
    model = lotwise.build_model(case("two-echelon"))
    model.order_quantity["R1"].value = 20
    pyo.assert_optimal_termination(pyo.SolverFactory("lotwise.ipopt").solve(model))
    assert pyo.value(model.total_cost) == pytest.approx(1743.432995, rel=1e-8)
    assert list(model.sites) == [f"R{k}" for k in range(1, 11)]
    assert list(model.fill_rate) == [*model.sites, "warehouse"]
    model.pprint(stream := io.StringIO())
    assert "time_weighted_loss" in stream.getvalue()


def test_a_changed_parameter_reaches_the_warehouse_and_a_clone_is_its_own():
    problem, model = case("two-echelon"), lotwise.build_model(case("two-echelon"))
    clone = model.clone()
    clone.site.demand_mean["R1"] = problem["sites"][0]["demand_mean"] = 300
    assert lotwise.solve(clone).total_cost == pytest.approx(lotwise.solve(problem).total_cost, rel=1e-9)
    assert lotwise.solve(model).total_cost == pytest.approx(1743.432995, rel=1e-8)


def test_an_edited_formula_is_what_gets_solved():
    problem, model = case("two-echelon"), lotwise.build_model(case("two-echelon"))
    model.site.cost_of_ordering["R2"].expr = 100 * model.order_rate["R2"]
    problem["sites"][1]["order_cost"] = 100
    for edited in (model.clone(), model):
        assert lotwise.solve(edited).total_cost == pytest.approx(lotwise.solve(problem).total_cost, rel=1e-9)


def test_a_fixed_decision_stays():
    model = lotwise.build_model(case("two-echelon"))
    model.order_quantity["warehouse"].fix(600)
    result = lotwise.solve(model)
    assert result.warehouses["order_quantity"].item() == 600
    assert result.total_cost > 1744


def test_the_blocks_solve_on_their_own_to_the_joint_optimum():
    problem, expected = lotwise.load(case("two-echelon")), EXPECTED["two-echelon"]
    price = lotwise.solve(problem, method="heuristic").trace[-1]["backorder_price"]
    retailers = retailer_block(problem.sites, delay=expected["warehouse"]["delay"])
    warehouse = warehouse_block(problem.hubs, 930, np.linalg.norm(problem.sites["demand_sd"]), price)
    for block in (retailers, warehouse):
        pyo.assert_optimal_termination(pyo.SolverFactory("lotwise.ipopt").solve(block))
    np.testing.assert_allclose(
        [v.value for v in retailers.reorder_point.values()], expected["reorder_point"], atol=1e-3
    )
    for name, value in expected["warehouse"].items():
        assert warehouse.component(name)["warehouse"].value == pytest.approx(value, rel=1e-4)


def test_ten_thousand_sites_redistribute_with_a_sparse_hessian():
    problem = case("redistribution")
    problem["sites"] = [site | {"name": f"{site['name']}.{k}"} for k in range(2000) for site in problem["sites"]]
    assert len(Nlp(lotwise.build_model(problem)).hessian_rows) == 10_001
    comparison = lotwise.compare(problem)
    assert comparison.saving == pytest.approx(0, abs=1e-9 * comparison.joint.total_cost)


def test_a_function_of_many_measures_in_a_users_constraint():
    problem = case("two-echelon")
    problem["sites"] = [site | {"name": f"{site['name']}.{k}"} for k in range(3) for site in problem["sites"]]
    model = lotwise.build_model(problem)
    model.space = pyo.Constraint(expr=pyo.sqrt(sum(model.max_stock[site] for site in model.sites)) <= 40)
    linear = problem | {"constraints": [{"measure": "max_stock", "over": "total", "max": 1600}]}
    assert lotwise.solve(model).total_cost == pytest.approx(lotwise.solve(linear).total_cost, rel=1e-8)
