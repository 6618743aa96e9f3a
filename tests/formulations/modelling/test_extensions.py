"""Hooks and inputs that a modeller replaces, and integer variables that they add."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.special import ndtr

import lotwise
from lotwise import InfeasibleError, InputError
from lotwise.formulations import first_order_loss

from support import example

SITE = {"demand_sd": 12, "lead_time": 1, "order_cost": 40, "holding_cost": 1, "backorder_cost": 5, "lost_sale_cost": 8}


def shops(count, **changes):
    sites = [
        SITE | {"name": f"S{k}", "demand_mean": 30 + 7 * k, "backorder_fraction": 0.5} | changes for k in range(count)
    ]
    return {"model": "single-site", "sites": sites}


def put(block, name, component):
    block.del_component(name)
    block.add_component(name, component)


def shortage(point, mean, sd, is_gamma):
    z = (point - mean) / sd
    return sd * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("formulation", ["paper", "refined"])
def test_an_external_function_can_replace_a_hook(formulation):
    problem = shops(2, distribution="normal")
    model = lotwise.build_model(problem, formulation=formulation)
    usual = lotwise.solve(model).total_cost
    put(model.site, "first_order_loss", pyo.ExternalFunction(shortage))
    assert lotwise.solve(model).total_cost == pytest.approx(usual)
    put(model.site, "first_order_loss", pyo.ExternalFunction(lambda *given: 2 * shortage(*given)))
    result = lotwise.solve(model)
    assert result.total_cost == pytest.approx(pyo.value(model.total_cost))
    assert "tail_loss" in said(result) and (result.total_cost > 1.01 * usual or formulation == "refined")


def test_a_hook_of_another_distribution_can_too():
    model = lotwise.build_model(shops(1))
    put(model.site, "first_order_loss", hook := first_order_loss("lognormal"))
    lotwise.solve(model)
    assert pyo.value(model.site.y["S0"]) == pytest.approx(pyo.value(hook(model.reorder_point["S0"], 30, 12)))


def test_simulate_says_which_edits_it_leaves_out():
    model = lotwise.build_model(example("single-site"), formulation="refined")
    assert "leave out" not in said(lotwise.simulate(model, precision=0.1))
    (site,) = model.sites
    model.cost[site].expr = model.cost[site].expr + 100 * model.order_rate[site]
    model.objective.expr = model.total_cost + model.order_quantity[site]
    warnings = said(lotwise.simulate(model, precision=0.1))
    assert "leave out the formulas" in warnings and "leave out your own objective" in warnings


def test_a_variable_in_place_of_an_input_counts_and_what_ignores_it_is_named():
    model = lotwise.build_model(shops(1))
    put(model.site, "lead_time", pyo.Var(model.sites, bounds=(3, 3), initialize=3))
    result = lotwise.solve(model)
    assert result.total_cost == pytest.approx(lotwise.solve(shops(1, lead_time=3)).total_cost)
    assert "is your own" not in said(result)
    model = lotwise.build_model(example("two-echelon"))
    put(model.site, "demand_mean", pyo.Var(model.sites, bounds=(90, 90), initialize=90))
    problem = example("two-echelon")
    problem["sites"] = [site | {"demand_mean": 90} for site in problem["sites"]]
    assert lotwise.solve(model).total_cost == pytest.approx(lotwise.solve(problem).total_cost)
    model = lotwise.build_model(shops(1, review_period=1))
    put(model.site, "review_period", pyo.Var(model.sites, bounds=(2, 2), initialize=2))
    assert "model.site.review_period is your own" in said(lotwise.solve(model))


def test_a_variable_cannot_be_the_value_of_a_parameter():
    model = lotwise.build_model(shops(1))
    model.time = pyo.Var(initialize=2)
    with pytest.raises(InputError, match="lead_time is a parameter"):
        model.site.lead_time["S0"] = model.time


def with_express(count, fees, most):
    """Each shop may pay a fee for a lead time of 0.2, and only so many can."""
    model = lotwise.build_model(shops(count))
    model.express = pyo.Var(model.sites, within=pyo.Binary)
    put(model.site, "lead_time", pyo.Expression(model.sites, rule=lambda _, site: 1 - 0.8 * model.express[site]))
    model.vans = pyo.Constraint(expr=sum(model.express.values()) <= most)
    model.objective.expr = model.total_cost + sum(
        fee * each for fee, each in zip(fees, model.express.values(), strict=True)
    )
    return model


@pytest.mark.parametrize(("count", "most"), [(4, 2), (8, 8), pytest.param(20, 6, marks=pytest.mark.slow)])
def test_binary_choices_match_enumeration(count, most):
    slow, fast = (lotwise.solve(shops(count, lead_time=time)).sites["cost"].to_numpy() for time in (1, 0.2))
    fees = (slow - fast) * np.random.default_rng(count).uniform(0.7, 1.2, count)
    every = np.array(list(product((0, 1), repeat=count)), np.int8)
    every = every[every.sum(axis=1) <= most]
    costs = slow.sum() + every @ (fast + fees - slow)
    result = lotwise.solve(model := with_express(count, fees, most))
    assert result.objective == pytest.approx(costs.min(), rel=1e-6) and result.status == "optimal"
    assert [each.value for each in model.express.values()] == every[costs.argmin()].tolist()
    assert all(each.is_binary() and not each.fixed for each in model.express.values())


@pytest.mark.parametrize("options", [{}, {"integer": True}])
def test_whole_pallets_by_an_integer_variable(options):
    model = lotwise.build_model(shops(1), formulation="refined")
    model.pallets = pyo.Var(within=pyo.PositiveIntegers)
    model.whole = pyo.Constraint(expr=model.order_quantity["S0"] == 24 * model.pallets)
    result = lotwise.solve(model, **options)
    packed = lotwise.solve(shops(1, pack_size=24), formulation="refined", integer=True)
    assert result.sites["order_quantity"].iat[0] == pytest.approx(packed.sites["order_quantity"].iat[0])


def test_a_model_with_choices_is_compared_and_evaluated_at_those_that_it_has():
    model = with_express(2, [0, 1000], 2)
    with pytest.raises(InputError, match=r"Only the joint solve chooses express\[S0\]"):
        lotwise.solve(model, method="heuristic")
    comparison = lotwise.compare(model)
    assert comparison.saving > 0 and "taken as they stand" in said(comparison.heuristic)
    assert lotwise.evaluate(model, comparison.joint).total_cost == pytest.approx(comparison.joint.total_cost)
    assert "The heuristic knows nothing of" in said(comparison)
    assert [(each.value, each.fixed) for each in model.express.values()] == [(1, False), (0, False)]


def test_a_disjunction_is_solved_once_pyomo_has_made_binaries_of_it():
    model = lotwise.build_model(shops(1))
    best, quantity = lotwise.solve(model).sites["order_quantity"].iat[0], model.order_quantity["S0"]
    model.small_or_large = Disjunction(expr=[[quantity <= best / 4], [quantity >= 1.5 * best]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1e4)
    assert lotwise.solve(model).sites["order_quantity"].iat[0] == pytest.approx(1.5 * best)


def test_choices_that_cannot_be_met_are_an_error():
    model = with_express(2, [1, 1], 1)
    model.both = pyo.Constraint(expr=sum(model.express.values()) >= 2)
    with pytest.raises(InfeasibleError, match="No values of your integer variables"):
        lotwise.solve(model)


def test_a_sweep_of_a_model_varies_its_parameters_and_leaves_it_alone():
    model = lotwise.build_model(shops(2))
    model.room = pyo.Param(mutable=True, initialize=500)
    model.shelf = pyo.Constraint(expr=sum(model.order_quantity[site] for site in model.sites) <= model.room)
    swept = lotwise.sweep(model, {"room": [60, 500], "lead_time": ["1x", "2x"]})
    assert swept.table[["value", "second_value"]].values.tolist() == [[60, 1], [60, 2], [500, 1], [500, 2]]
    assert swept.results[1].sites["order_quantity"].sum() == pytest.approx(60)
    assert swept.results[3].total_cost == pytest.approx(lotwise.solve(shops(2, lead_time=2)).total_cost)
    assert (model.room.value, model.site.lead_time["S0"].value) == (500, 1)
    one = lotwise.sweep(model, "site.lead_time[S1]=2").results[0].sites["cost"]
    assert one.tolist() == pytest.approx([swept.results[k + 2].sites["cost"].iat[k] for k in (0, 1)])
    for name in ("shelf", "order_quantity", "rooms", "site.lead_time[", "site.lead_time[S9]"):
        with pytest.raises(InputError, match="is no mutable Param"):
            lotwise.sweep(model, {name: [1]})


def test_a_sweep_of_two_inputs_is_each_pair_solved_alone(tmp_path):
    swept = lotwise.sweep(shops(1), "lead_time=1,2; order_cost=10,40,90")
    alone = [lotwise.solve(shops(1, lead_time=a, order_cost=b)).total_cost for a, b in product((1, 2), (10, 40, 90))]
    assert swept.table["total_cost"].tolist() == pytest.approx(alone)
    assert [line.get_ydata()[1] for line in swept.plot().axes[0].lines] == pytest.approx(alone[3:])
    for suffix in ("json", "xlsx", "html"):
        swept.save(tmp_path / f"grid.{suffix}")
    assert "order cost 90" in (tmp_path / "grid.html").read_text().lower()


def test_results_and_comparisons_plot():
    comparison = lotwise.compare(example("two-echelon"))
    assert comparison.joint.total_cost in [bar.get_width() for axes in comparison.plot().axes for bar in axes.patches]
    (kinds,) = (axes for axes in comparison.joint.plot().axes if axes.get_title() == "Cost by kind")
    assert sum(bar.get_width() for bar in kinds.patches) == pytest.approx(comparison.joint.total_cost)


def with_suppliers(problem, formulation, offers):
    """Each site buys from one of `offers`, which are a lead time and a fee."""
    model = lotwise.build_model(problem, formulation=formulation)
    model.buys = pyo.Var(model.sites, range(len(offers)), within=pyo.Binary)

    def chosen(site, term):
        return sum(offer[term] * model.buys[site, k] for k, offer in enumerate(offers))

    model.one = pyo.Constraint(model.sites, rule=lambda _, site: sum(model.buys[site, :]) == 1)
    put(model.site, "lead_time", pyo.Expression(model.sites, rule=lambda _, site: chosen(site, 0)))
    model.objective.expr = model.total_cost + sum(chosen(site, 1) for site in model.sites)
    return model


@pytest.mark.parametrize(("count", "formulation"), [(2, "refined"), (5, "paper")])
def test_one_supplier_of_three_for_each_site(count, formulation):
    offers, problem = [(2, 0), (1, 4.5), (0.3, 10)], shops(count)
    for site, sd in zip(problem["sites"], (6, 20, 12, 9, 15), strict=False):
        site["demand_sd"] = sd
    alone = [
        lotwise.solve(
            problem | {"sites": [site | {"lead_time": time} for site in problem["sites"]]}, formulation=formulation
        ).sites["cost"]
        + fee
        for time, fee in offers
    ]
    assert len(set(np.argmin(alone, axis=0))) > 1
    result = lotwise.solve(with_suppliers(problem, formulation, offers))
    assert result.objective == pytest.approx(np.min(alone, axis=0).sum(), rel=1e-5)


def test_a_choice_that_switches_a_constraint_under_a_hub():
    model = lotwise.build_model(example("two-echelon"))
    model.rents, model.unused = pyo.Var(["R1", "R2", "R3"], within=pyo.Binary), pyo.Var(within=pyo.Binary)
    model.room = pyo.Constraint(
        model.rents.index_set(), rule=lambda _, site: model.max_stock[site] <= 40 + 500 * model.rents[site]
    )
    model.objective.expr = model.total_cost + 25 * sum(model.rents.values())
    costs = []
    for values in product((0, 1), repeat=3):
        fixed = model.clone()
        for each, value in zip([*fixed.rents.values(), fixed.unused], [*values, 0], strict=True):
            each.fix(value)
        costs.append(lotwise.solve(fixed).objective)
    assert lotwise.solve(model).objective == pytest.approx(min(costs)) and max(costs) > 1.01 * min(costs)
