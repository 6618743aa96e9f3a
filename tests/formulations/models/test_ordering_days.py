"""Periodic review, min/max, slow movers, correlated stores and supplier terms."""

import numpy as np
import pytest

import lotwise
from lotwise.solvers.simulation.reorder_policy import system_for

from exact_discrete import every_policy
from support import case, seeds

SHOP = {
    "name": "shop", "demand_mean": 100, "demand_sd": 60, "lead_time": 1, "order_cost": 15, "holding_cost": 0.05,
    "backorder_cost": 0.5, "lost_sale_cost": 0.8, "backorder_fraction": 1,
}  # fmt: skip


def policy(Q, r):
    return [{"name": "shop", "order_quantity": Q, "reorder_point": r}]


def priced(site, Q, r):
    return lotwise.evaluate({"sites": [SHOP | site]}, policy(Q, r), formulation="refined").sites.iloc[0]


def poisson(mean, **inputs):
    return SHOP | {"demand_mean": mean, "demand_sd": mean**0.5, "holding_cost": 1} | inputs


def whole(site):
    return lotwise.solve({"sites": [site]}, formulation="refined", integer=True)


def test_the_check_value_of_periodic_review():
    assert priced({"review_period": 1}, 300, 220)["fill_rate"] == pytest.approx(0.94947, abs=5e-6)


@pytest.mark.parametrize("rule", ["batch", "up-to"])
@pytest.mark.parametrize("beta", [0, 0.4, 1])
def test_short_reviews_become_continuous(beta, rule):
    site = {"backorder_fraction": beta, "order_rule": rule}
    brief, watched = (priced(site | {"review_period": T}, 200.5, 130.5) for T in (1e-5, 0))
    assert [brief["cost"], brief["fill_rate"]] == pytest.approx([watched["cost"], watched["fill_rate"]], rel=5e-4)


@pytest.mark.parametrize("rule", ["batch", "up-to"])
@pytest.mark.parametrize("beta", [0, 0.4, 1])
@pytest.mark.parametrize("order_cost", [0.05, 15])
def test_periodic_promises_hold_even_where_every_review_orders(order_cost, beta, rule):
    site = SHOP | {"review_period": 2, "order_cost": order_cost, "backorder_fraction": beta, "order_rule": rule}
    run = lotwise.simulate({"sites": [site | {"target_fill_rate": 0.95}]})
    assert run.formulation == "refined"
    assert run.predicted_cost == pytest.approx(run.total_cost, rel=0.05)
    assert run.sites["predicted_fill_rate"][0] == pytest.approx(run.sites["fill_rate"][0], abs=0.012)


@pytest.mark.parametrize(
    ("site", "Q", "r", "cost", "fill_rate"),
    [
        (poisson(0.1, lead_time=1, order_cost=2, backorder_cost=30), 1, 0, 1.24996, 0.90484),
        (poisson(0.05, lead_time=2, order_cost=2, backorder_cost=0, target_fill_rate=0.9), 1, 0, 1.00484, 0.90484),
        (poisson(1, lead_time=2, order_cost=5, backorder_cost=0, target_fill_rate=0.97), 3, 4, 5.67660, 0.97542),
    ],
)
def test_three_slow_movers(site, Q, r, cost, fill_rate):
    found = whole(site).sites.loc[0, ["order_quantity", "reorder_point", "cost", "fill_rate"]]
    assert found.tolist() == pytest.approx([Q, r, cost, fill_rate], abs=1e-5)
    assert any("--integer" in warning for warning in lotwise.solve({"sites": [site]}, formulation="refined").warnings)


@pytest.mark.parametrize("seed", seeds(240))
def test_poisson_sites_against_brute_force(seed):
    random = np.random.default_rng(seed)
    lead_time, targeted = random.choice([0.5, 1, 2, 3]), seed % 2
    site = poisson(np.exp(random.uniform(np.log(0.03), np.log(20))) / lead_time, lead_time=lead_time)
    site |= {"order_cost": np.exp(random.uniform(-1, 4)), "backorder_cost": 0 if targeted else random.uniform(3, 60)}
    site |= [{}, {"review_period": 1}, {"review_period": 1, "order_rule": "up-to"}][seed // 2 % 3]
    target = random.choice([0.85, 0.9, 0.95, 0.99]) * targeted
    exact = every_policy(site, 140, -30, 110)
    found = whole(site | {"target_fill_rate": target}).sites.iloc[0]
    cost, fill_rate = exact[found["order_quantity"], found["reorder_point"]]
    assert [found["cost"], found["fill_rate"]] == pytest.approx([cost, fill_rate], rel=2e-4)
    assert fill_rate >= target - 1e-5
    assert cost <= 1.01 * min(cost for cost, fill_rate in exact.values() if fill_rate >= target)


def test_lost_sales_of_a_base_stock_follow_erlang():
    load = 1.5
    blocked = load**3 / 6 / (1 + load + load**2 / 2 + load**3 / 6)
    site = priced(poisson(load, backorder_fraction=0), 1, 2)
    assert [site["fill_rate"], site["average_stock"]] == pytest.approx(
        [1 - blocked, 3 - load * (1 - blocked)], rel=1e-3
    )


@pytest.mark.parametrize(
    "options", [{}, {"order_rule": "up-to"}, {"review_period": 1}, {"review_period": 1, "order_rule": "up-to"}]
)
def test_lumpy_slow_movers_are_priced_as_the_simulator_runs_them(options):
    run = lotwise.simulate(
        {"sites": [SHOP | {"demand_mean": 1.2, "demand_sd": 2} | options]},
        policy(5, 3),
        formulation="refined",
        precision=0.002,
    )
    assert run.predicted_cost == pytest.approx(run.total_cost, rel=0.004)
    assert run.sites["predicted_fill_rate"][0] == pytest.approx(run.sites["fill_rate"][0], abs=0.003)


def test_no_jump_between_exact_and_smooth():
    sites = [poisson(mean) | {"name": str(mean)} for mean in range(150, 450, 10)]
    rows = [{"name": site["name"], "order_quantity": 40, "reorder_point": site["demand_mean"] + 10} for site in sites]
    costs = lotwise.evaluate({"sites": sites}, rows, formulation="refined").sites["cost"]
    assert np.abs(np.diff(costs, 3)).max() < 5e-4 * costs.mean()


def test_an_item_that_is_best_not_stocked_is_said_to_be():
    result = whole(poisson(0.02, backorder_cost=2, order_cost=1))
    assert result.sites["max_stock"][0] == 0
    assert any("best not stocked at shop" in warning for warning in result.warnings)


def test_the_simulator_draws_the_correlation_and_keeps_each_sites_demand():
    problem = case("two-echelon")
    problem["defaults"]["correlation"] = 0.4
    problem = lotwise.load(problem)
    given = {
        part: {"order_quantity": np.full(n, 99.0), "reorder_point": np.full(n, 99.0)}
        for part, n in (("sites", 10), ("hubs", 1))
    }
    demand = system_for(problem, given).replicate(1.0, (0,), count=1500)["demand"][:, :10]
    np.testing.assert_allclose(demand.mean(axis=0), problem.sites["demand_mean"], rtol=0.04)
    np.testing.assert_allclose(demand.std(axis=0), problem.sites["demand_sd"], rtol=0.08)
    assert np.corrcoef(demand.T)[np.triu_indices(10, 1)].mean() == pytest.approx(0.4, abs=0.04)


@pytest.mark.parametrize("more", [{"correlation": 0.5}, {"review_period": 0.1}])
def test_a_warehouse_feels_correlation_and_ordering_days(more):
    problem = case("two-echelon-fill-rate")
    problem["defaults"] |= more
    run = lotwise.simulate(problem)
    assert run.predicted_cost == pytest.approx(run.total_cost, rel=0.03)
    assert run.sites["predicted_fill_rate"].mean() == pytest.approx(run.sites["fill_rate"].mean(), abs=0.012)
    assert any(
        f"cannot use {next(iter(more))}" in warning for warning in lotwise.solve(problem, formulation="paper").warnings
    )


@pytest.mark.parametrize("formulation", ["paper", "refined"])
def test_a_minimum_and_a_fractional_pack(formulation):
    site = SHOP | {"min_order_quantity": 401, "pack_size": 2.5}
    assert lotwise.solve({"sites": [site], "formulation": formulation}).sites["order_quantity"][0] == pytest.approx(401)
    result = lotwise.solve({"sites": [site], "formulation": formulation}, integer=True)
    assert (result.formulation, result.sites["order_quantity"][0]) == (formulation, 402.5)


def test_whole_units_may_meet_what_fractions_cannot():
    site = poisson(0.05, lead_time=2, order_cost=2, backorder_cost=0, target_fill_rate=0.9)
    problem = {"sites": [site], "constraints": [{"measure": "max_stock", "max": 1}], "formulation": "refined"}
    assert lotwise.solve(problem, integer=True).total_cost == pytest.approx(1.00484, abs=1e-5)
