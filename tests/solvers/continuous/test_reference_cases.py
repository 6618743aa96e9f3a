"""Optima from a separate brute-force program, and the figures that go with them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import lotwise

import oracle
from support import CASES, EXPECTED, case, example


@pytest.mark.parametrize("name", EXPECTED)
def test_cost_and_policy(name):
    result, expected = lotwise.solve(CASES / f"{name}.toml"), EXPECTED[name]
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(expected["total_cost"], rel=1e-8)
    assert sum(result.cost_by_kind.values()) == pytest.approx(result.total_cost, rel=1e-12)
    for column in expected.keys() & set(result.sites):
        np.testing.assert_allclose(result.sites[column], expected[column], rtol=1e-5, atol=1e-3)
    for column, value in expected.get("warehouse", {}).items():
        assert result.warehouses[column].item() == pytest.approx(value, rel=5e-5, abs=1e-5)


@pytest.mark.parametrize("name", [n for n in EXPECTED if not n.endswith(("shortage", "fill-rate", "space"))])
def test_the_converged_heuristic_reaches_the_joint_optimum(name):
    result = lotwise.solve(CASES / f"{name}.toml", method="heuristic")
    assert result.total_cost == pytest.approx(EXPECTED[name]["total_cost"], rel=1e-8)
    assert result.trace[-1].get("total_cost", result.total_cost) == pytest.approx(result.total_cost, rel=1e-12)


def test_where_the_heuristic_breaks_down_it_says_so_and_the_joint_solve_succeeds():
    with pytest.raises(lotwise.ConvergenceError, match=r"h₀ \+ π̂₀ = -0\.7"):
        lotwise.solve(case("two-echelon-cheap-shortage"), method="heuristic")
    comparison = lotwise.compare(case("two-echelon-cheap-shortage"))
    assert comparison.heuristic is None
    assert comparison.to_dict()["heuristic"]["status"] == "breakdown"
    assert any("lower bound of 0 at R1, R2, R3, warehouse" in warning for warning in comparison.warnings)


def test_the_heuristics_price_is_the_multiplier_of_the_delay_equation():
    model = lotwise.build_model(case("two-echelon"))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    lotwise.solve(model)
    price = lotwise.solve(case("two-echelon"), method="heuristic").trace[-1]["backorder_price"]
    assert model.dual[model.warehouse.delay_equation["warehouse"]] / 930 == pytest.approx(price, rel=1e-4)


def test_the_printed_policy_costs_more_than_printed():
    sites = {
        "order_quantity": [60, 62, 57, 57, 44, 36, 67, 46, 41, 54],
        "reorder_point": [9, 22, 14, 24, 19, 6, 30, 11, 13, 27],
    }
    rows = [{"name": f"R{k + 1}"} | {column: values[k] for column, values in sites.items()} for k in range(10)]
    result = lotwise.evaluate(
        case("two-echelon"), {"sites": rows[::-1], "warehouse": {"order_quantity": 567, "reorder_point": 294}}
    )
    assert (round(result.total_cost, 2), round(result.warehouses["delay"].item(), 4)) == (1803.33, 0.1226)


def test_service_that_planned_levels_deliver():
    result = lotwise.solve(example("service-level"), method="heuristic")
    centre = result.warehouses.iloc[0]
    assert [round(centre[name], 5) for name in ("fill_rate", "stockout_probability", "stockout_duration")] == [
        0.90382,
        0.40107,
        0.66238,
    ]
    assert result.sites["fill_rate"].round(5).tolist() == [0.88090, 0.88651, 0.89110]
    np.testing.assert_allclose(result.sites["on_time_fill_rate"], 0.97)
    assert result.status == "violates constraints"


def test_least_safety_stock():
    result = lotwise.solve(example("service-level"))
    assert round(result.total_cost, 3) == 578.549
    assert [*result.warehouses["reorder_point"].round(2), *result.sites["reorder_point"].round(2)] == [
        1840.77,
        191.38,
        220.96,
        333.44,
    ]


def test_a_branch_without_a_constraint_keeps_its_planned_level():
    problem = example("service-level") | {"constraints": [{"measure": "fill_rate", "min": 0.9, "sites": ["B2"]}]}
    np.testing.assert_allclose(lotwise.solve(problem).sites["fill_rate"], [0.97, 0.9, 0.97], rtol=1e-7)


def changed(name, **columns):
    problem = case(name)
    problem["sites"] = [site | columns for site in problem["sites"]]
    return problem


def test_an_infinite_production_rate_gives_the_single_site():
    result = lotwise.solve(changed("production", production_rate=1e14))
    assert result.total_cost == pytest.approx(EXPECTED["single-site"]["total_cost"], rel=1e-9)


@pytest.mark.parametrize(("name", "factor"), [("single-site", 1), ("production", 1 - 200 / 300)])
def test_certain_demand_gives_the_textbook_quantities(name, factor):
    site = lotwise.solve(changed(name, demand_sd=0)).sites.iloc[0]
    assert site["order_quantity"] == pytest.approx(np.sqrt(2 * 50 * 200 / factor), rel=1e-6)
    assert (site["cost"], site["reorder_point"]) == pytest.approx((np.sqrt(2 * 50 * 200 * factor), 50), rel=1e-6)


def test_certain_demand_with_planned_backorders():
    result = lotwise.solve(changed("single-site", demand_sd=0, backorder_fraction=1))
    assert result.total_cost == pytest.approx(np.sqrt(2 * 50 * 200 * 4 / 5), rel=1e-7)


def test_cost_of_uncertainty():
    site = lotwise.solve(case("production")).sites.iloc[0]
    assert site["cost_of_uncertainty"] == pytest.approx(87.84307892 - np.sqrt(2 * 50 * 200 / 3), rel=1e-7)


def test_one_site_is_a_newsvendor_and_more_sites_save():
    problem = case("redistribution-no-backorders")
    alone = [lotwise.solve(problem | {"sites": [site]}) for site in problem["sites"]]
    assert alone[0].sites["stock_level"].item() == pytest.approx(100 + 10 * 0.9674215661)  # the 5/6 fractile
    assert alone[0].pools["transfers"].item() == pytest.approx(0, abs=1e-9)
    together = lotwise.solve(problem)
    assert together.pools["saving"].item() == pytest.approx(sum(r.total_cost for r in alone) - together.total_cost)


@pytest.mark.parametrize("correlation", [0.0, -0.6, [[1, 0.7], [0.7, 1]]])
def test_redistribution_agrees_with_sampling_the_papers_cases(correlation):
    problem = case("redistribution") | {"correlation": correlation}
    problem["sites"] = problem["sites"][:2]
    s1, s2, rho = 108.0, 141.0, np.ravel(correlation)[-2 if isinstance(correlation, list) else 0]
    x1, x2 = np.random.default_rng(0).multivariate_normal([100, 150], [[100, 150 * rho], [150 * rho, 225]], 2_000_000).T
    enough = x1 + x2 < s1 + s2
    moved = np.select(
        [(x1 > s1) & (x2 < s2) & enough, (x1 > s1) & (x2 < s2), (x2 > s2) & (x1 < s1) & enough, (x2 > s2) & (x1 < s1)],
        [x1 - s1, s2 - x2, x2 - s2, s1 - x1],
    )
    costs = np.where(enough, s1 + s2 - x1 - x2, (0.8 * 0.2 + 0.2 * 5) * (x1 + x2 - s1 - s2)) + 0.1 * moved
    result = lotwise.evaluate(problem, [{"name": "R1", "stock_level": s1}, {"name": "R2", "stock_level": s2}])
    assert result.total_cost == pytest.approx(costs.mean(), rel=2e-3)
    assert result.pools["transfers"].item() == pytest.approx(moved.mean(), rel=4e-3)


def test_transfers_that_cost_more_than_they_save_are_pointed_out():
    problem = case("redistribution")
    problem["costs"]["transfer_cost"] = 4
    result = lotwise.solve(problem)
    assert result.pools["saving"].item() < 0
    assert any("cost more than they save" in warning for warning in result.warnings)


def test_gamma_demand_in_the_papers_formulation():
    problem = changed("single-site", distribution="gamma", demand_sd=90)
    result, demand = lotwise.compare(problem), stats.gamma((50 / 45) ** 2, scale=45**2 / 50)
    Q, r = result.joint.sites.loc[0, ["order_quantity", "reorder_point"]]
    y, J = demand.expect(lambda x: x - r, lb=r), demand.expect(lambda x: (x - r) ** 2 / x, lb=r)
    R = Q + y / 2
    assert result.joint.total_cost == pytest.approx((50 * 200 + 300 * y + 75 * J) / R + R / 2 + r - 50, rel=1e-8)
    assert result.saving == pytest.approx(0, abs=1e-7)


def test_the_oracle_reproduces_the_reference_optima():
    assert oracle.best_site_cost(oracle.sites_of(case("production"))[0]) == pytest.approx(87.84307892, rel=1e-8)
    assert oracle.best_network_cost(case("two-echelon-cheap-shortage")) == pytest.approx(327.1991903, rel=1e-4)
