"""An edited model is the problem, and it survives what Pyomo's users do to models."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import lotwise
from lotwise.formulations.inputs.problem_checks import checked

from support import case, example, seeds

MODELS = [(name, "paper") for name in ("redistribution", "service-level")]
MODELS += [
    (name, each) for name in ("single-site", "two-echelon", "production", "network") for each in ("paper", "refined")
]
WORDS = {"distribution": ("normal", "gamma"), "order_rule": ("batch", "up-to")}


def small(name):
    problem = example(name)
    if name == "two-echelon":
        problem["sites"] = problem["sites"][:3]
    return lotwise.load(problem)


def with_input(problem, part, position, column, value):
    values = problem.table(part)[column].to_numpy(copy=True)
    values[position] = WORDS[column][int(value)] if column in WORDS else value
    if column == "production_rate" and not value and problem.model == "network":
        values[position] = np.nan
    return checked(replace(problem, **{part: problem.table(part).assign(**{column: values})}), "test")


@pytest.mark.parametrize("seed", seeds(150))
def test_a_random_edit_equals_a_fresh_build(seed):
    random, (name, formulation) = np.random.default_rng(seed), MODELS[seed % len(MODELS)]
    problem = small(name)
    model = lotwise.build_model(problem, formulation=formulation)
    part = random.choice(list(model.parts))
    block = model.parts[part]
    component = random.choice(
        [key for key, column in block.roles.inputs.items() if column in problem.schema.fields(part)]
    )
    column, position = block.roles.inputs[component], random.integers(len(block.names))
    key, usual = block.rows.keys[position], block.component(component).array()[position]
    # There and back, so that every edit is also made from 0 or 1.
    for value in (float(random.integers(2)) if column in WORDS else random.choice([0.0, 1.0, 0.8 * usual]), usual):
        block.component(component)[key] = value
        try:
            fresh = with_input(problem, part, position, column, value) if value != usual else problem
            expected = lotwise.solve(fresh, formulation=formulation)
        except lotwise.LotwiseError as error:
            with pytest.raises(type(error)):
                lotwise.solve(model)
            continue
        result = lotwise.solve(model)
        assert result.total_cost == pytest.approx(expected.total_cost, rel=1e-6, abs=1e-6)
        assert [w[:40] for w in result.warnings] == [w[:40] for w in expected.warnings]
        assert lotwise.evaluate(model, expected).total_cost == pytest.approx(expected.total_cost, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("solve", [lotwise.solve, pyo.SolverFactory("lotwise.ipopt").solve])
def test_a_lead_time_changed_from_zero(solve):
    problem = case("two-echelon")
    problem["warehouse"]["lead_time"] = 0
    model = lotwise.build_model(problem)
    model.warehouse.lead_time["warehouse"] = 0.7
    solve(model)
    assert pyo.value(model.total_cost) == pytest.approx(1743.432995, rel=1e-7)


def test_the_heuristic_and_the_constraints_see_an_edit():
    problem = case("two-echelon")
    model = lotwise.build_model(problem)
    for name in model.sites:
        model.site.demand_mean[name] = 3 * pyo.value(model.site.demand_mean[name])
    assert lotwise.compare(model).saving == pytest.approx(0, abs=1e-5)
    problem["constraints"] = [{"measure": "average_stock", "over": "total", "weight": "holding_cost", "max": 500}]
    model = lotwise.build_model(problem)
    model.site.holding_cost["R1"] = problem["sites"][0]["holding_cost"] = 9
    assert lotwise.solve(model).total_cost == pytest.approx(lotwise.solve(problem).total_cost, rel=1e-7)


@pytest.mark.parametrize("value", [1.5, -1])
def test_an_edit_is_validated(value):
    model = lotwise.build_model(case("two-echelon"))
    model.site.backorder_fraction["R1"] = value
    with pytest.raises(lotwise.InputError, match=r"R1.*between 0 and 1"):
        lotwise.solve(model)


def test_an_edited_cost_shows_by_kind():
    model = lotwise.build_model(case("two-echelon"))
    model.cost["R1"].set_value(model.cost["R1"].expr + 0.5 * model.order_quantity["R1"])
    result = lotwise.solve(model)
    assert result.cost_by_kind["other"] == pytest.approx(0.5 * result.sites["order_quantity"][0])
    assert sum(result.cost_by_kind.values()) == pytest.approx(result.total_cost)


@pytest.mark.parametrize(("name", "formulation"), MODELS)
@pytest.mark.many_cases
def test_pickled_and_cloned_models_solve_alike(name, formulation):
    model = lotwise.build_model(small(name), formulation=formulation)
    copies = pickle.loads(pickle.dumps(model)), model.clone()
    assert [lotwise.solve(copy).total_cost for copy in copies] == pytest.approx([lotwise.solve(model).total_cost] * 2)


@pytest.mark.parametrize(
    ("name", "formulation"), [("two-echelon", "paper"), ("redistribution", "paper"), ("single-site", "refined")]
)
def test_a_scaled_model_solves_and_gives_its_solution_back(name, formulation):
    model = lotwise.build_model(small(name), formulation=formulation)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.objective] = 1e-3
    for variable in model.site.variables.values():
        model.scaling_factor[variable] = 0.1
    scaling = pyo.TransformationFactory("core.scale_model")
    pyo.assert_optimal_termination(pyo.SolverFactory("lotwise.ipopt").solve(scaled := scaling.create_using(model)))
    scaling.propagate_solution(scaled, model)
    assert pyo.value(model.total_cost) == pytest.approx(
        lotwise.solve(small(name), formulation=formulation).total_cost, rel=1e-5
    )


def test_pprint_shows_the_inputs():
    problem = case("two-echelon")
    problem["sites"][4]["order_cost"] = 31.4159
    model = lotwise.build_model(problem)
    model.site.order_cost.pprint(stream := io.StringIO())
    assert "R5 : 31.4159" in stream.getvalue()
