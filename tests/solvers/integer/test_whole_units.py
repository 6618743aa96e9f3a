from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import lotwise

import oracle
from support import case, example, seeds


def small_problem(seed):
    """Quantities of a few units, where rounding is far from enough."""
    random = np.random.default_rng([6, seed])
    sites = [
        {
            "name": f"R{k}",
            "demand_mean": random.uniform(3, 12),
            "demand_sd": random.uniform(1, 4),
            "lead_time": random.uniform(0.1, 0.5),
            "order_cost": random.uniform(2, 8),
            "holding_cost": random.uniform(2, 5),
            "backorder_cost": random.uniform(10, 50),
            "lost_sale_cost": 5,
            "backorder_fraction": float(random.choice([0, 0.5, 1])),
            "pack_size": int(random.choice([1, 1, 2, 5])),
        }
        for k in range(2)
    ]
    problem = {"sites": sites, "constraints": []}
    if seed % 4:
        problem["warehouse"] = {
            "order_cost": random.uniform(3, 10),
            "holding_cost": 1.5,
            "lead_time": 0.5,
            "pack_size": int(random.choice([1, 3])),
        }
    if seed % 3:
        problem["constraints"].append({"measure": "fill_rate", "min": random.uniform(0.85, 0.97)})
    if seed % 2:
        free = lotwise.solve(problem).sites["max_stock"].sum()
        problem["constraints"].append({"measure": "max_stock", "over": "total", "max": 0.95 * free})
    return problem


def exhaustive(problem):
    limits = {c["measure"]: c.get("min", c.get("max")) for c in problem["constraints"]}
    hubs = [(0.0, 0.0)]
    if "warehouse" in problem:
        pack = problem["warehouse"]["pack_size"]
        at_hub = oracle.site_measures(
            oracle.warehouse_of(problem), *np.meshgrid(np.arange(pack, 34, pack), np.arange(24))
        )
        hubs = sorted(zip(at_hub["cost"].flat, at_hub["delay"].flat, strict=True))
    best = np.inf
    for hub_cost, delay in hubs:
        options = []
        for site in problem["sites"]:
            at = oracle.site_measures(
                site, np.arange(site["pack_size"], 21, site["pack_size"])[:, None], np.arange(16), delay
            )
            kept = at["fill_rate"] >= limits.get("fill_rate", -np.inf)
            options.append((at["cost"][kept], at["max_stock"][kept]))
        cost, space = (np.add.outer(*pair) for pair in zip(*options, strict=True))
        best = min(best, hub_cost + cost[space <= limits.get("max_stock", np.inf)].min(initial=np.inf))
    return best


@pytest.mark.parametrize("seed", seeds(60))
def test_within_a_thousandth_of_exhaustive_search(seed):
    problem = small_problem(seed)
    if (best := exhaustive(problem)) == np.inf:
        with pytest.raises(lotwise.InfeasibleError):
            lotwise.solve(problem, integer=True)
        return
    result = lotwise.solve(problem, integer=True)
    assert best * (1 - 1e-9) <= result.total_cost <= best * 1.001
    assert result.gap == pytest.approx(result.total_cost / lotwise.solve(problem).total_cost - 1, abs=1e-7)
    assert not (result.sites["order_quantity"] % [site["pack_size"] for site in problem["sites"]]).any()
    assert lotwise.evaluate(problem, result).feasible


def test_rounding_breaks_a_target_that_the_search_keeps():
    problem = case("two-echelon-fill-rate")
    assert not lotwise.evaluate(problem, lotwise.solve(problem)._policy_table().round()).feasible
    result = lotwise.solve(problem, integer=True)
    assert result.sites["fill_rate"].min() >= 0.98
    assert not (result._policy_table()[["order_quantity", "reorder_point"]] % 1).any(axis=None)
    assert result.gap < 0.003


def test_redistribution_in_packs():
    problem = case("redistribution") | {"defaults": {"pack_size": 12}}
    problem["sites"] = problem["sites"][:3]
    grid = product(range(84, 121, 12), range(132, 169, 12), range(180, 217, 12))
    policies = ([{"name": f"R{k + 1}", "stock_level": s} for k, s in enumerate(stocks)] for stocks in grid)
    best = min(lotwise.evaluate(problem, policy).total_cost for policy in policies)
    assert lotwise.solve(problem, integer=True).total_cost == pytest.approx(best)


@pytest.mark.parametrize("name", ["service-level", "production"])
def test_other_models(name):
    result = lotwise.solve(example(name), integer=True)
    assert result.feasible
    assert not (result.sites["reorder_point"] % 1).any()
    assert 0 < result.gap < 0.002


def test_a_users_constraint_across_sites_holds_in_whole_units():
    model = lotwise.build_model(case("two-echelon"))
    model.area = pyo.Constraint(expr=model.order_quantity["R1"] * model.order_quantity["R2"] <= 2000.5)
    result = lotwise.solve(model, integer=True)
    assert model.order_quantity["R1"].value * model.order_quantity["R2"].value <= 2000
    assert result.gap < 1e-3


def test_no_whole_pack_fits():
    problem = case("single-site") | {
        "defaults": {"pack_size": 50},
        "constraints": [{"measure": "order_quantity", "min": 110, "max": 140}],
    }
    with pytest.raises(lotwise.InfeasibleError, match=r"whole units and packs.*order_quantity"):
        lotwise.solve(problem, integer=True)
    assert any("only with --integer" in warning for warning in lotwise.solve(problem).warnings)
