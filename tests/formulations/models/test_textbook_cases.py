"""Costs that the papers do not have, and the published cases that need them."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import poisson

import lotwise
from lotwise import InputError

WAITING = {"backorder_fraction": 1, "lost_sale_cost": 0}


def one_site(**inputs):
    return {"model": "single-site", "sites": [{"name": "shop"} | WAITING | inputs]}


def min_max_site(mean, **changes):
    """Zheng and Federgruen, "Finding Optimal (s, S) Policies Is About As Simple As Evaluating a Single Policy"."""
    costs = {"order_cost": 64, "holding_cost": 1, "backorder_cost": 9, "costs_counted": "period-end"}
    ordering = {"lead_time": 0, "review_period": 1, "order_rule": "up-to"}
    return one_site(**{"demand_mean": mean, "demand_sd": mean**0.5} | costs | ordering | changes)


def min_max_costs(mean, lead_time=0):
    """{(s, S): cost}, by renewal reward."""
    units, levels = np.arange(600), np.arange(-10, 260)
    net, chance = levels[:, None] - units, poisson.pmf(units, mean)
    in_a_period = (net.clip(0) + 9 * (-net).clip(0)) @ poisson.pmf(units, mean * (lead_time + 1))
    visits = np.zeros(len(levels))
    for depth in range(len(visits)):
        visits[depth] = ((depth == 0) + chance[depth:0:-1] @ visits[:depth]) / (1 - chance[0])
    costs = {}
    for k, top in enumerate(levels):
        cycles = (64 + np.cumsum(visits[: k + 1] * in_a_period[k::-1])) / np.cumsum(visits[: k + 1])
        costs |= {(top - depth - 1, top): cost for depth, cost in enumerate(cycles)}
    return costs


PRINTED = {10: 35.022, 25: 54.262, 64: 78.402}
OTHER_MEANS = (15, 20, 21, 22, 23, 24, 30, 35, 40, 45, 50, 51, 52, 55, 59, 60, 61, 63, 65, 70, 75)


@pytest.mark.parametrize("mean", [*PRINTED, *(pytest.param(each, marks=pytest.mark.slow) for each in OTHER_MEANS)])
def test_zheng_and_federgruens_cases(mean):
    costs = min_max_costs(mean)
    result = lotwise.solve(min_max_site(mean), integer=True)
    (found,) = result.sites.itertuples()
    assert result.total_cost == pytest.approx(costs[found.reorder_point, found.max_stock], rel=1e-7)
    assert result.total_cost == pytest.approx(min(costs.values()), rel=1e-5)
    assert result.total_cost == pytest.approx(PRINTED.get(mean, result.total_cost), abs=6e-4)


def test_a_periods_end_with_a_lead_time_in_the_model_and_the_simulator():
    problem, policy = min_max_site(6, lead_time=2), [{"name": "shop", "order_quantity": 25, "reorder_point": 17}]
    run = lotwise.simulate(problem, policy, precision=0.004)
    assert run.predicted_cost == pytest.approx(min_max_costs(6, 2)[17, 42])
    assert run.total_cost == pytest.approx(run.predicted_cost, rel=0.01)


def chain(holding, lead_times, backorder_cost=9, rate=16, in_transit=False, **changes):
    """From the top down, with each site's own holding cost."""
    sites = [
        {"name": f"n{k}", "supplied_by": f"n{k - 1}" if k else None, "lead_time": time, "holding_cost": cost}
        | {"order_cost": 0, "transit_holding_cost": holding[k - 1] if k and in_transit else 0}
        | changes
        for k, (cost, time) in enumerate(zip(holding, lead_times, strict=True))
    ]
    sites[-1] |= WAITING | {"demand_mean": rate, "demand_sd": rate**0.5, "backorder_cost": backorder_cost}
    return {"model": "network", "sites": sites}


def least_chain_cost(holding, lead_times, backorder_cost, rate, most):
    """Every set of local levels is tried."""
    units = np.arange(60)
    demands = [poisson.pmf(units, rate * time) for time in lead_times]

    def least(stage, owed):
        if stage == len(holding):
            return backorder_cost * (owed @ np.arange(len(owed)))
        waiting = np.convolve(owed, demands[stage])[:90]
        return min(
            holding[stage] * (waiting[:level] @ np.arange(level, 0, -1))
            + least(stage + 1, np.append(waiting[: level + 1].sum(), waiting[level + 1 :]))
            for level in range(most)
        )

    return least(0, np.ones(1))


def test_shang_and_songs_first_case():
    """From "Newsvendor Bounds and Heuristic for Optimal Policies in Serial Supply Chains", which prints 12.688."""
    problem = chain([0.25, 0.5, 0.75, 1], [0.25] * 4, in_transit=True)
    result = lotwise.solve(problem, integer=True)
    assert result.total_cost == pytest.approx(12.688, abs=5e-4) and result.cost_by_kind["in_transit"] == 6
    assert result.status == "optimal" and result.total_cost_half_width is None
    assert lotwise.evaluate(problem, result).total_cost == pytest.approx(result.total_cost)
    assert lotwise.simulate(problem, result).total_cost == pytest.approx(12.688, rel=0.01)


@pytest.mark.parametrize(
    ("added", "backorder_cost"),
    [
        pytest.param(added, cost, marks=() if (added, cost) == ((2.5, 0.25, 0.25, 2.5), 9) else pytest.mark.slow)
        for added, cost in product(product((0.25, 2.5), repeat=4), (9, 99))
    ],
)
def test_shang_and_songs_cases_against_every_policy(added, backorder_cost):
    holding = np.cumsum(added).tolist()
    result = lotwise.solve(chain(holding, [0.25] * 4, backorder_cost), integer=True)
    assert result.total_cost == pytest.approx(least_chain_cost(holding, [0.25] * 4, backorder_cost, 16, 17))


@pytest.mark.parametrize("formulation", ["paper", "refined"])
def test_free_orders_under_continuous_review(formulation):
    problem = one_site(demand_mean=4, demand_sd=2, lead_time=1, order_cost=0, holding_cost=1, backorder_cost=9)
    result = lotwise.solve(problem, formulation=formulation, integer=True)
    assert result.cost_by_kind["ordering"] == 0 and result.sites["order_quantity"].iat[0] < 5
    if formulation == "refined":
        assert result.total_cost == pytest.approx(least_chain_cost([1], [1], 9, 4, 15))


def test_a_charge_for_each_unit_backordered_and_holding_in_transit():
    site = {"demand_mean": 5, "demand_sd": 5**0.5, "lead_time": 2, "order_cost": 20, "holding_cost": 1}
    problem = one_site(**site, backorder_cost=0.5, backorder_charge=12, transit_holding_cost=0.3)

    def cost(Q, r):
        net, chance = np.arange(r + 1, r + Q + 1)[:, None] - np.arange(60), poisson.pmf(np.arange(60), 10)
        return 100 / Q + ((net.clip(0) + 0.5 * (-net).clip(0) + 12 * 5 * (net <= 0)) @ chance).mean() + 0.3 * 10

    result = lotwise.solve(problem, integer=True)
    assert result.total_cost == pytest.approx(min(cost(Q, r) for Q, r in product(range(8, 25), range(5, 20))))
    assert "cannot use backorder_charge" in " ".join(lotwise.solve(problem, formulation="paper").warnings)


def test_every_further_cost_in_a_network_that_loses_sales():
    store = {"supplied_by": "hub", "demand_sd": 9, "lead_time": 1, "order_cost": 5, "holding_cost": 1}
    shortage = {"backorder_cost": 3, "lost_sale_cost": 9, "backorder_fraction": 0.5, "backorder_charge": 4}
    sites = [store | shortage | {"name": f"S{k}", "demand_mean": 20 + k} for k in range(6)]
    sites.append({"name": "hub", "lead_time": 2, "order_cost": 60, "holding_cost": 0.4})
    defaults = {"review_period": 1, "costs_counted": "period-end", "transit_holding_cost": 0.2}
    problem = {"model": "network", "sites": sites, "defaults": defaults}
    result = lotwise.solve(problem)
    run = lotwise.simulate(problem, result, precision=0.01)
    assert run.total_cost == pytest.approx(result.total_cost, rel=0.03)
    simulated = dict(zip(run.costs["kind"], run.costs["cost"], strict=True))
    assert simulated == pytest.approx(result.cost_by_kind, rel=0.2)


def test_what_cannot_count_them_says_so():
    with pytest.raises(InputError, match="period-end needs a review_period"):
        lotwise.solve(min_max_site(5, review_period=0))
    with pytest.raises(InputError, match="must be whole review periods"):
        lotwise.solve(min_max_site(5, lead_time=0.5))
    sales = [{"site": "shop", "week": week, "quantity": 5 + week % 3} for week in range(1, 40)]
    with pytest.raises(InputError, match="backtest cannot count costs_counted"):
        lotwise.backtest(min_max_site(5), history=sales)
    with pytest.raises(InputError, match="plan cannot count costs_counted"):
        lotwise.plan(min_max_site(5), history=sales)


def test_a_simulated_cost_is_fresh_has_an_error_bar_and_names_its_start():
    problem = chain([0.9, 1], [1, 0.25], order_cost=30)
    result = lotwise.solve(problem, integer=True)
    run = lotwise.simulate(problem, result, precision=0.001, seed=5)
    assert 0 < result.total_cost_half_width < 0.02 * result.total_cost
    assert abs(result.total_cost - run.total_cost) < result.total_cost_half_width + run.total_cost_half_width
    assert all("only if n0 starts with whole batches" in " ".join(each.warnings) for each in (result, run))
