"""A policy delivers what it promises, in networks of any shape."""

import math
from copy import deepcopy
from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import lotwise

import lopsided
from support import FAULTS, example, seeds

POLICIES = FAULTS / "policies"


@cache
def solved(name, integer):
    return lotwise.solve(POLICIES / name, integer=integer)


@pytest.mark.parametrize(
    ("name", "integer"),
    [
        ("stops-ordering.toml", True),
        ("stops-ordering-chain.json", True),
        ("direct-store.json", False),
        ("direct-store-fast.json", False),
    ],
)
@pytest.mark.many_cases
@pytest.mark.slow
def test_no_site_falls_short_in_simulation(name, integer):
    result = solved(name, integer)
    run = lotwise.simulate(POLICIES / name, result)
    assert (run.sites["fill_rate"] > result.sites["fill_rate"] - 0.015).all()
    assert run.sites["fill_rate"].min() > 0.935


@pytest.mark.parametrize("index", seeds(60))
@pytest.mark.many_cases
def test_lopsided_networks(index):
    found = lopsided.measure(seed=7, index=index)
    assert not found["failed"] and not found["stopped"]
    assert found["misses"].min() > -3


@pytest.mark.slow
def test_mending_does_not_let_a_site_that_was_over_its_target_fall_under_it():
    assert lopsided.measure(seed=2, index=113)["under_target"] > -1.5


def test_a_policy_that_can_stop_is_named_by_every_command():
    problem = POLICIES / "stops-ordering.toml"
    result = deepcopy(solved(problem.name, True))
    assert not any("stop ordering" in warning for warning in result.warnings)
    result.warehouses["reorder_point"] = -result.sites["reorder_point"].sum() - 3
    stock = pd.concat([result.sites, result.warehouses])[["name"]].assign(on_hand=5)
    for report in (
        lotwise.evaluate(problem, result),
        lotwise.orders(problem, stock, policy=result),
        lotwise.export(result, "odoo"),
    ):
        assert any("stop ordering for good" in warning for warning in report.warnings)


def test_a_depot_that_passes_batches_on_is_found_and_priced():
    problem = POLICIES / "cross-dock.toml"
    assert lotwise.evaluate(problem, POLICIES / "cross-dock-witness.csv").total_cost == pytest.approx(7.38, abs=0.05)
    assert lotwise.simulate(problem, solved(problem.name, True)).total_cost < 7.45


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_a_mended_policy_is_priced_alike_from_its_file(tmp_path, suffix):
    result = solved("stops-ordering.toml", True)
    assert result.sites["by_simulation"].all()
    result.save(tmp_path / f"policy.{suffix}")
    again = lotwise.evaluate(POLICIES / "stops-ordering.toml", tmp_path / f"policy.{suffix}")
    assert again.total_cost == pytest.approx(result.total_cost, rel=1e-12)


def test_the_better_of_two_basins():
    result = lotwise.solve(POLICIES / "poor-optimum.json")
    assert result.total_cost == pytest.approx(5.734, abs=1e-3)
    assert result.sites.loc[0, ["order_quantity", "reorder_point"]].tolist() == pytest.approx([43.6, 61.2], abs=0.1)


def test_the_order_of_the_rows_changes_nothing():
    one, other = (
        lotwise.solve(POLICIES / name, integer=True) for name in ("row-order.json", "row-order-shuffled.json")
    )
    assert one.total_cost == pytest.approx(other.total_cost, rel=1e-9)


@pytest.mark.parametrize("seed", seeds(40))
def test_a_looser_target_never_costs_more(seed):
    random = np.random.default_rng(seed)
    site = {"name": "a", "demand_mean": (mean := random.uniform(5, 80)), "demand_sd": mean * random.uniform(0.1, 0.5)}
    site |= {"lead_time": 1, "review_period": 1, "holding_cost": 0.1, "order_cost": mean * random.uniform(0.03, 0.3)}
    site |= {
        "backorder_cost": 0.1,
        "lost_sale_cost": 0,
        "backorder_fraction": 1,
        "order_rule": ("batch", "up-to")[seed % 2],
    }
    problem = {"sites": [site]}
    costs = [
        lotwise.solve(problem | {"defaults": {"target_fill_rate": target}}).total_cost
        for target in (0.85, 0.9, 0.95, 0.99)
    ]
    assert (np.diff(costs) > -1e-6).all()


def test_a_variable_of_the_users_own_is_solved_again_in_whole_units():
    model = lotwise.build_model(problem := example("two-echelon"))
    model.worst = pyo.Var(bounds=(0, 1))
    model.floor = pyo.Constraint(model.sites, rule=lambda m, site: m.fill_rate[site] >= m.worst)
    model.budget = pyo.Constraint(expr=model.total_cost <= 1.1 * lotwise.solve(problem).total_cost)
    model.objective.deactivate()
    model.service = pyo.Objective(expr=model.worst, sense=pyo.maximize)
    result = lotwise.solve(model, integer=True)
    assert result.feasible and not (result.sites["reorder_point"] % 1).any()
    assert result.objective == pytest.approx(result.sites["fill_rate"].min(), abs=1e-4)


def test_a_function_that_ends_at_a_bound():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.4, bounds=(0, 1))
    model.f = pyo.ExternalFunction(lambda x: math.sqrt(1 - x) ** 3 - x)
    model.cost = pyo.Objective(expr=model.f(model.x))
    pyo.SolverFactory("lotwise.ipopt").solve(model)
    assert model.x.value == pytest.approx(1, abs=1e-4)
