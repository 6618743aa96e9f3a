"""Seeded random problems: all solve, none is worse than its heuristic, and a sample agrees with brute force.

By default a share of each sweep runs, to keep the suite quick. `make test-all` runs them whole.
"""

import numpy as np
import pytest

import lotwise

import instances
import oracle
from support import seeds


def assert_no_worse_than_the_heuristic(problem):
    comparison = lotwise.compare(problem)
    assert comparison.joint.status == "optimal"
    assert comparison.joint.feasible
    if comparison.breakdown is None:
        assert comparison.saving >= -1e-7 * abs(comparison.joint.total_cost)
    return comparison.joint


@pytest.mark.parametrize("seed", seeds(500))
def test_networks_in_any_units(seed):
    problem = instances.network(seed)
    cost = assert_no_worse_than_the_heuristic(problem).total_cost
    assert lotwise.solve(instances.in_units(problem, 1000, 1 / 7, 100)).total_cost == pytest.approx(
        700 * cost, rel=1e-6
    )


@pytest.mark.parametrize("seed", seeds(200))
@pytest.mark.parametrize("model", ["production", "redistribution", "service_level"])
def test_other_models(model, seed):
    assert_no_worse_than_the_heuristic(getattr(instances, model)(seed))


def sample(make, wanted, count):
    return [seed for seed in range(200) if wanted(make(seed))][:count]


def small_and_random(problem):
    sites = problem["sites"]
    return (
        len(sites) <= 2
        and problem.get("warehouse", {}).get("lead_time", 1) > 0
        and all(s["demand_sd"] > 1e-3 * s["demand_mean"] for s in sites)
    )


def assert_matches(cost, brute_force):
    """A grid can only come out higher than the optimum."""
    assert -1e-4 <= (cost - brute_force) / abs(brute_force) <= 1e-7


@pytest.mark.parametrize("seed", sample(instances.network, small_and_random, 10))
@pytest.mark.many_cases
def test_networks_against_brute_force(seed):
    problem = instances.network(seed)
    assert_matches(lotwise.solve(problem).total_cost, oracle.best_network_cost(problem))


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.many_cases
def test_production_against_brute_force(seed):
    problem = instances.production(seed)
    assert_matches(
        lotwise.solve(problem).total_cost, sum(oracle.best_site_cost(site, rounds=30) for site in problem["sites"])
    )


@pytest.mark.parametrize("seed", sample(instances.redistribution, small_and_random, 15))
def test_redistribution_against_brute_force(seed):
    problem = instances.redistribution(seed)
    assert_matches(lotwise.solve(problem).total_cost, oracle.best_redistribution_cost(problem))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.many_cases
def test_service_level_against_brute_force(seed):
    problem = instances.service_level(seed)
    scale = problem["warehouse"]["demand_mean"]
    assert lotwise.solve(problem).total_cost == pytest.approx(
        oracle.least_safety_stock_cost(problem), rel=1e-5, abs=1e-5 * scale
    )


CONSTRAINABLE = {
    "min": ["fill_rate", "order_quantity", "safety_stock", "reorder_point"],
    "max": ["stockout_probability", "average_stock", "max_stock", "order_rate", "backorders", "lost_sales"],
}


def constrained(seed):
    """Bounds that a random policy meets with a little room, so the problem is feasible and they often bind."""
    random = np.random.default_rng([5, seed])
    problem = instances.production(seed) if seed % 5 == 0 else instances.network(seed + 1000)
    for site in problem["sites"]:
        site["demand_sd"] = (
            site["demand_sd"]
            if seed % 2
            else max(site["demand_sd"], 0.2 * site["demand_mean"] * np.sqrt(site["lead_time"]))
        )
        site["volume"] = random.uniform(0.5, 3)
    free = lotwise.solve(problem, starts=1)
    policy = free._policy_table()
    policy["order_quantity"] = np.maximum(
        policy["order_quantity"], policy["reorder_point"] - policy["safety_stock"]
    ) * random.uniform(0.6, 1.5, len(policy))
    policy["reorder_point"] = (policy["reorder_point"] - policy["safety_stock"]) * random.uniform(0.8, 1.6, len(policy))
    witness = lotwise.evaluate(problem, policy)
    problem["constraints"] = []
    for _ in range(random.integers(1, 4)):
        side, over = str(random.choice(["min", "max"])), str(random.choice(["each", "total", "mean"]))
        measure = str(random.choice(CONSTRAINABLE[side]))
        values, weights = witness.sites[measure], np.array([site["volume"] for site in problem["sites"]])
        bound = {"each": getattr(values, side)(), "total": values @ weights, "mean": values @ weights / weights.sum()}[
            over
        ]
        # A bound on a measure that the policy holds at 0 would leave no room at all.
        room = 0.01 * abs(bound) + 1e-3 * abs(free.sites[measure]).max()
        if room > 1e-9 * abs(free.sites["order_quantity"]).max() or measure == "fill_rate":
            entry = {"measure": measure, "over": over, side: bound + (room if side == "max" else -room)}
            problem["constraints"].append(entry | ({} if over == "each" else {"weight": "volume"}))
    if "warehouse" in problem and random.random() < 0.3 and (delay := witness.warehouses["delay"].item()) > 0:
        problem["constraints"].append(
            {"measure": "delay", "max": 1.01 * delay + 1e-3 * problem["warehouse"]["lead_time"]}
        )
    return problem, free.total_cost, witness.total_cost


@pytest.mark.parametrize("seed", seeds(200))
def test_feasible_constrained_problems(seed):
    problem, free_cost, witness_cost = constrained(seed)
    result = lotwise.solve(problem)
    assert free_cost * (1 - 1e-6) <= result.total_cost <= witness_cost * (1 + 1e-6)
    for row in lotwise.evaluate(problem, result).constraints.itertuples():
        assert not row.value < row.min - 1e-6 * abs(row.min)
        assert not row.value > row.max + 1e-6 * abs(row.max)
