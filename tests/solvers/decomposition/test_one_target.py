"""One target or budget over a catalogue, against exhaustive search and against the joint solve."""

import itertools

import numpy as np
import pytest
from scipy.stats import poisson

import lotwise

import catalogues
from support import seeds


def catalogue(count, seed=0, lumpy=True):
    problem = catalogues.slow_movers(count, seed, lumpy) | {"constraints": [], "time_unit": "month"}
    return problem | {"sites": problem["sites"].assign(unit_cost=lambda sites: 48 * sites["holding_cost"])}


def every_policy(site):
    """The cost and the units met of each (r, Q). Demand is Poisson."""
    met = poisson.cdf(np.arange(110) - 1, site.demand_mean * site.lead_time)
    stock, rows = np.cumsum(met), []
    for r, Q in itertools.product(range(-1, 60), range(1, 40)):
        held = stock[r + 1 : r + Q + 1].mean()
        rows.append(
            (5 * site.demand_mean / Q + site.holding_cost * held, site.demand_mean * met[r + 1 : r + Q + 1].mean())
        )
    return np.array(rows)


def undominated(rows):
    rows = rows[np.argsort(rows[:, 0])]
    return rows[np.diff(np.maximum.accumulate(rows[:, 1]), prepend=-1) > 1e-7]


@pytest.mark.parametrize("seed", seeds(40))
def test_against_exhaustive_search(seed):
    problem, target, floor = catalogue(4, seed, lumpy=False), (0.9, 0.97)[seed % 2], (0, 0.6)[seed // 2 % 2]
    totals = np.zeros((1, 2))
    for site in problem["sites"].itertuples():
        rows = every_policy(site)
        totals = undominated(
            (totals[:, None] + undominated(rows[rows[:, 1] >= floor * site.demand_mean])).reshape(-1, 2)
        )
    best = totals[totals[:, 1] >= target * problem["sites"]["demand_mean"].sum(), 0].min()
    result = lotwise.solve(problem, integer=True, fill_rate=target, weigh_by="units", floor=floor)
    assert result.status == "optimal"
    assert result.lower_bound <= best * (1 + 1e-9) <= result.total_cost * (1 + 1e-6) <= 1.001 * best


def test_cheap_parts_with_large_batches_get_a_proof_too():
    problem = catalogue(320)
    problem["sites"] = problem["sites"].assign(
        demand_mean=lambda s: 5 * s["demand_mean"],
        demand_sd=lambda s: 10 * s["demand_sd"],
        holding_cost=lambda s: s["holding_cost"] / 10,
    )
    assert lotwise.solve(problem, integer=True, fill_rate=0.95).status == "optimal"


def test_against_the_joint_solve_in_fractions():
    problem = catalogue(100)
    problem["sites"] = problem["sites"].assign(
        demand_mean=lambda s: 100 * s["demand_mean"], demand_sd=lambda s: 20 * s["demand_sd"]
    )
    by_prices, joint = lotwise.solve(problem, fill_rate=0.97), lotwise.solve(problem, fill_rate=0.97, starts=1)
    assert (by_prices.solved_by_prices, joint.solved_by_prices, by_prices.lower_bound) == (True, False, None)
    assert by_prices.total_cost == pytest.approx(joint.total_cost, rel=2e-3)


def test_the_figures_that_lead_and_the_price_of_a_point():
    low, middle, high = (
        lotwise.solve(catalogue(300), integer=True, fill_rate=target) for target in ("94.5%", 0.95, 0.955)
    )
    sites, figures = catalogue(300)["sites"], middle.to_dict()
    assert figures["fill_rate_by_value"] == pytest.approx(
        np.average(middle.sites["fill_rate"], weights=sites["demand_mean"] * sites["unit_cost"])
    )
    assert 0.95 - 1e-9 <= figures["fill_rate_by_value"] < 0.9505
    assert figures["stock_value"] == pytest.approx(middle.sites["average_stock"] @ sites["unit_cost"])
    assert figures["price_of_a_point"] == pytest.approx(high.total_cost - low.total_cost, rel=0.05)
    assert middle.sites["reorder_point"].min() >= -1


def test_a_budget_alone_buys_service_and_with_a_target_both_hold():
    problem = catalogue(60)
    cheapest = lotwise.solve(problem, integer=True, fill_rate=0.9)
    budget = 0.97 * cheapest.overall["stock_value"]
    both, alone = (
        lotwise.solve(problem, integer=True, budget=budget, **more).overall for more in ({"fill_rate": 0.9}, {})
    )
    assert max(both["stock_value"], alone["stock_value"]) <= budget * (1 + 1e-8)
    assert alone["fill_rate_by_value"] >= both["fill_rate_by_value"] >= 0.9 - 1e-8
    with pytest.raises(lotwise.InfeasibleError, match=r"budget|fill rate"):
        lotwise.solve(problem, integer=True, fill_rate=0.99, budget=budget / 2)


def test_a_bad_item_costs_no_other():
    problem = catalogue(20)
    problem["sites"].loc[3, "holding_cost"] = -1
    result = lotwise.solve(problem, integer=True, fill_rate=0.95)
    assert (result.failures["item"].tolist(), len(result.sites), result.exit_status) == (["3"], 19, 2)


def test_a_sweep_gives_the_curve_and_each_point_is_as_good_as_a_solve():
    table = lotwise.sweep(catalogue(100), "fill_rate=0.9,0.95,0.98", integer=True).table
    assert table["stock_value"].is_monotonic_increasing
    assert table["total_cost"][1] == pytest.approx(
        lotwise.solve(catalogue(100), integer=True, fill_rate=0.95).total_cost, rel=2e-3
    )


@pytest.mark.slow
def test_networks_with_packs_and_space_at_each_site():
    random = np.random.default_rng(0)
    sites = [
        {"item": str(item), "name": name, "demand_mean": (mean := random.uniform(1, 20)), "demand_sd": 1.5 * mean**0.5}
        for item in range(40)
        for name in "abcde"
    ]
    costs = {
        "lead_time": 1,
        "order_cost": 2,
        "holding_cost": 0.1,
        "review_period": 1,
        "backorder_cost": 0,
        "lost_sale_cost": 0,
    }
    problem = {"sites": sites, "defaults": costs | {"backorder_fraction": 1}}
    problem["warehouse"] = {"lead_time": 3, "order_cost": 20, "holding_cost": 0.05, "pack_size": 12}
    free = lotwise.solve(problem, integer=True, fill_rate=0.95)
    space = 0.9 * free.sites.groupby("name")["max_stock"].sum().max()
    problem["constraints"] = [{"measure": "max_stock", "over": "total", "per": "site", "max": space}]
    tight = lotwise.solve(problem, integer=True, fill_rate=0.95)
    assert tight.sites.groupby("name")["max_stock"].sum().max() <= space
    assert tight.overall["fill_rate_by_units"] >= 0.95 - 1e-8 and tight.total_cost > 0.997 * free.total_cost
    assert not (tight.warehouses["order_quantity"] % 12).any() and tight.lower_bound is None


def test_where_waiting_is_free_nobody_waits_on_purpose():
    result = lotwise.solve(catalogue(1))
    assert result.sites["reorder_point"].iat[0] == pytest.approx(-1, abs=1e-4)
    assert any("no cheapest policy" in warning for warning in result.warnings)


def test_a_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None, protocol="tcp://", host="127.0.0.1"
    ) as cluster:
        there = lotwise.solve(catalogue(15), integer=True, fill_rate=0.95, scheduler=cluster.scheduler_address)
    assert there.total_cost == pytest.approx(
        lotwise.solve(catalogue(15), integer=True, fill_rate=0.95).total_cost, rel=1e-9
    )
