import numpy as np
import pyomo.environ as pyo
import pytest

import lotwise
from lotwise.reproduction.instances import table_4_network
from lotwise.solvers.starts import warm_start

from support import CASES, case, command, command_json, example, saved, two_items


def under(problem, *constraints):
    return problem | {"constraints": list(constraints)}


def test_reference_shadow_price_and_repaired_heuristic():
    space = command_json("solve", CASES / "two-echelon-space.toml")["constraints"][0]
    assert (space["measure"], space["binding"], round(space["shadow_price"], 3)) == ("max_stock", True, -0.974)
    assert space["value"] == pytest.approx(500)
    comparison = lotwise.compare(case("two-echelon-fill-rate"))
    assert not comparison.heuristic.feasible
    assert round(comparison.repaired.total_cost, 2) == 2072.12
    assert comparison.saving == pytest.approx(2072.1168 - 2057.0967, abs=1e-3)


def test_a_heuristic_that_cannot_be_repaired_is_no_benchmark():
    comparison = lotwise.compare(case("two-echelon-space"))
    assert (comparison.repaired, comparison.saving) == (None, None)
    assert "What the heuristic breaks" in repr(comparison)


BOUNDS = [
    ("two-echelon", "paper", {"measure": "fill_rate", "min": 0.95, "sites": ["R1", "R6"]}),
    ("two-echelon", "paper", {"measure": "fill_rate", "min": 0.93, "over": "mean", "weight": "demand_mean"}),
    ("two-echelon", "paper", {"measure": "delay", "max": 0.01}),
    ("two-echelon", "paper", {"measure": "order_rate", "max": 1.2, "sites": ["warehouse", "R2"]}),
    ("two-echelon", "paper", {"measure": "order_quantity", "min": 70}),
    ("two-echelon", "paper", {"measure": "average_stock", "max": 250, "over": "total", "include_warehouse": True}),
    ("two-echelon", "refined", {"measure": "delay", "max": 0.005}),
    ("two-echelon-days-and-grams", "paper", {"measure": "max_stock", "max": 5e5, "over": "total"}),
    ("single-site", "paper", {"measure": "stockout_probability", "max": 0.01}),
    ("production", "paper", {"measure": "lost_sales", "max": 0.5}),
    ("redistribution", "paper", {"measure": "stock_level", "max": 950, "over": "total"}),
    ("redistribution", "paper", {"measure": "transfers", "max": 10}),
    ("redistribution", "paper", {"measure": "fill_rate", "min": 0.995, "sites": ["pool"]}),
    ("service-level", "paper", {"measure": "stockout_duration", "max": 0.55}),
]


@pytest.mark.parametrize(("name", "formulation", "constraint"), BOUNDS)
@pytest.mark.many_cases
def test_shadow_prices_agree_with_finite_differences(name, formulation, constraint):
    problem, side = example(name) if name == "service-level" else case(name), "min" if "min" in constraint else "max"

    def solved(factor):
        return lotwise.solve(
            under(problem, constraint | {side: constraint[side] * factor, "name": "it"}), formulation=formulation
        )

    rows = solved(1).constraints.query("name == 'it'")
    slope = (solved(1 + 2e-5).total_cost - solved(1 - 2e-5).total_cost) / (4e-5 * constraint[side])
    assert rows["binding"].any()
    np.testing.assert_allclose(rows.loc[rows["binding"], "value"], constraint[side], rtol=1e-6)
    assert rows["shadow_price"].sum() == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("constraint", [BOUNDS[k] for k in (0, 1, 2, 8, 9, 12)])
def test_service_targets_can_be_repaired_at_a_price(constraint):
    comparison = lotwise.compare(under(case(constraint[0]), constraint[2]))
    assert comparison.repaired.constraints["binding"].all()
    assert comparison.saving >= -1e-7


def test_a_slack_constraint_has_no_price():
    row = lotwise.solve(under(case("two-echelon"), {"measure": "cost", "over": "total", "max": 5000})).constraints.iloc[
        0
    ]
    assert (row["binding"], row["shadow_price"]) == (False, 0)


def test_a_constraint_added_in_pyomo_is_reported_like_any_other():
    def solved(room):
        model = lotwise.build_model(case("two-echelon"))
        model.truck = pyo.Constraint(expr=model.order_quantity["R1"] + model.order_quantity["R2"] <= room)
        return lotwise.solve(model)

    result = solved(100)
    row = result.constraints.iloc[0]
    assert result.total_cost > 1748
    assert (row["name"], row["binding"], row["value"]) == ("truck", True, pytest.approx(100))
    assert row["shadow_price"] == pytest.approx((solved(100.1).total_cost - solved(99.9).total_cost) / 0.2, rel=1e-4)


def test_items_share_a_budget_and_each_stores_space():
    problem = two_items()
    for site in problem["sites"]:
        site["space"] = 90 if site["name"] == "R1" else 500
    budget = {"name": "budget", "measure": "average_stock", "over": "total", "weight": "unit_cost", "max": 1500}
    result = lotwise.solve(
        under(problem, budget, {"measure": "max_stock", "over": "total", "per": "site", "max": "space"})
    )
    sites = result.sites
    assert sites["average_stock"] @ sites["item"].map({"a": 2, "b": 5}) == pytest.approx(1500)
    assert sites.groupby("name")["max_stock"].sum()["R1"] == pytest.approx(90)
    assert result.constraints.query("binding")["site"].tolist() == ["", "R1"]
    assert result.warehouses["item"].tolist() == ["a", "b"]


def test_constraints_on_chosen_items_leave_the_others_alone():
    free = lotwise.solve(two_items()).sites
    bound = lotwise.solve(under(two_items(), {"measure": "fill_rate", "min": 0.97, "items": ["b"]})).sites
    np.testing.assert_allclose(bound["fill_rate"], np.where(free["item"] == "b", 0.97, free["fill_rate"]), rtol=1e-6)


def test_an_infeasible_problem_names_the_conflict_and_how_far_it_must_give(tmp_path):
    least = {"name": "least", "measure": "order_quantity", "min": 60}
    space = {"name": "space", "measure": "max_stock", "over": "total", "max": 500}
    problem = under(case("two-echelon"), least, space, {"name": "bystander", "measure": "delay", "max": 0.03})
    outcome = command("solve", saved(tmp_path, problem), "--out", tmp_path / "policy.json", status=3)
    assert "space: max 500 must rise to" in outcome.stderr
    assert "or to 600 if it alone gives" in outcome.stderr
    assert "or as far as 50 if it alone gives" in outcome.stderr
    assert "bystander" not in outcome.stderr
    assert (outcome.stdout, (tmp_path / "policy.json").exists()) == ("", False)

    conflicts = command_json("solve", tmp_path / "problem.json", status=3)["conflicts"]
    needed = {row["name"]: row["needed"] for row in conflicts}
    assert lotwise.solve(
        under(problem, least | {"min": needed["least"] * 0.9999}, space | {"max": needed["space"]})
    ).feasible


def test_an_impossible_target_is_infeasible():
    with pytest.raises(lotwise.InfeasibleError, match=r"min 95 must fall as far as (1|0\.9999)"):
        lotwise.solve(under(case("two-echelon"), {"measure": "fill_rate", "min": 95}))


def test_a_target_of_no_shortage_at_all_gets_a_warning():
    result = lotwise.solve(under(case("two-echelon"), {"measure": "fill_rate", "min": 1}))
    assert "no finite stock meets fill_rate" in result.warnings[0]


def test_the_warm_start_for_many_sites_ends_where_ipopt_does_alone(monkeypatch):
    problem = under(
        table_4_network(400, np.random.default_rng(0)),
        {"measure": "fill_rate", "min": 0.95},
        {"measure": "average_stock", "over": "total", "max": 12_500},
    )
    warm = lotwise.solve(problem)
    monkeypatch.setattr(warm_start, "newton_start", lambda *arguments: None)
    plain = lotwise.solve(problem)
    assert warm.total_cost == pytest.approx(plain.total_cost, rel=1e-9)
    np.testing.assert_allclose(
        warm.constraints["shadow_price"], plain.constraints["shadow_price"], rtol=1e-5, atol=1e-4
    )
    assert warm.constraints["binding"].iat[-1]
    assert warm.iterations <= plain.iterations / 3


@pytest.mark.parametrize("seed", range(6))
def test_the_warm_start_for_many_sites_settles_where_most_targets_bind(seed):
    random = np.random.default_rng(seed)
    problem = under(table_4_network(350, random), {"measure": "fill_rate", "min": random.uniform(0.88, 0.99)})
    assert lotwise.solve(problem).iterations <= 2


def test_a_solve_that_stops_early_gives_no_policy():
    with pytest.raises(lotwise.ConvergenceError, match="Maximum number of iterations"):
        lotwise.solve(case("two-echelon-space"), options={"max_iter": 0})


def test_a_second_start_that_ends_elsewhere_is_reported_and_the_better_is_kept():
    model = lotwise.build_model(case("single-site"))
    # A forbidden band splits the policies in two. The model's point is on the dearer side, and the EOQ on the other.
    model.band = pyo.Constraint(expr=(model.order_quantity["R1"] - 165) ** 2 >= 22**2)
    model.order_quantity["R1"].value = 200
    assert lotwise.solve(model.clone(), starts=1).sites["order_quantity"].item() == pytest.approx(187)
    result = lotwise.solve(model)
    assert result.sites["order_quantity"].item() == pytest.approx(143)
    assert any("different local optimum" in warning for warning in result.warnings)
