"""Purchase orders, price breaks, transfers and a short hub, against exhaustive search and the papers' models."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.stats import poisson

import lotwise
from lotwise.ordering.marginal_value import allocate_by_marginal_value, cut_into_lots

from support import FAULTS, after, bought, seeds, weekly

JOINT = tomllib.loads((FAULTS / "joint-orders.toml").read_text())
SITE = {"item": "x", "name": "a", "demand_mean": 4, "demand_sd": 2, "lead_time": 1, "order_cost": 5, "unit_cost": 10}
SITE |= {"holding_cost": 0.2, "backorder_cost": 3, "lost_sale_cost": 0, "backorder_fraction": 1}


def best_up_to_cost(site, period):
    """The least cost of any (s, S) for Poisson demand, by renewal theory."""
    counts, step, visits = np.arange(120), poisson.pmf(np.arange(30), site["demand_mean"] * period), np.zeros(30)
    for drop in range(30):
        visits[drop] = ((drop == 0) + step[1 : drop + 1] @ visits[:drop][::-1]) / (1 - step[0])
    times, weights = np.polynomial.legendre.leggauss(12)
    means = site["demand_mean"] * (site["lead_time"] + period * (times + 1) / 2)
    at_each = 30 * np.abs(np.arange(-30, 70)[:, None] - counts) @ (poisson.pmf(counts[:, None], means) @ weights / 2)
    cycles = (site["order_cost"] / period + np.cumsum(visits * at_each[top : top - 30 : -1]) for top in range(35, 95))
    return min((cycle / np.cumsum(visits)).min() for cycle in cycles)


@pytest.mark.slow
def test_joint_orders_against_an_exact_search():
    exact = min(
        150 / period + sum(best_up_to_cost(site, period) for site in JOINT["sites"])
        for period in np.arange(0.39, 0.42, 0.001)
    )
    result = lotwise.solve(JOINT, integer=True)
    (period,) = result.sites["review_period"].unique()
    assert (result.total_cost, round(result.total_cost)) == (pytest.approx(exact, abs=0.03), 3044)
    assert result.cost_by_kind["supplier_orders"] == pytest.approx(150 / period)
    assert lotwise.evaluate(JOINT, result).total_cost == pytest.approx(result.total_cost)
    run = lotwise.simulate(JOINT, result)
    assert run.total_cost == pytest.approx(result.total_cost, rel=0.01) and any(
        "left out" in text for text in run.warnings
    )


def test_a_modeller_gets_the_suppliers_cost():
    model = lotwise.build_model(JOINT | {"suppliers": [{"supplier": "S", "order_cost": 150, "review_period": 0.5}]})
    model.cap = pyo.Constraint(expr=model.max_stock["6", "depot"] <= 30)
    result = lotwise.solve(model)
    assert (result.cost_by_kind["supplier_orders"], result.sites["max_stock"][5]) == pytest.approx((300, 30))


@pytest.mark.parametrize(("least", "price"), [(30, 9.5), (30, 9.9), (300, 9.5), (60, 8)])
def test_a_price_break_against_exhaustive_search(least, price):
    stock = np.cumsum(poisson.cdf(np.arange(400) - 1, 4))
    each = 0.2 * stock + 3 * (stock - np.arange(400) + 4)
    costs = {
        Q: min(each[r + 1 : r + Q + 1].mean() for r in range(-1, 10)) + 20 / Q + 4 * (10 - price) * (least > Q)
        for Q in range(1, 380)
    }
    problem = {"sites": [SITE], "price_breaks": [{"item": "x", "min_quantity": least, "unit_cost": price}]}
    result = lotwise.solve(problem | {"constraints": [{"measure": "reorder_point", "min": -1}]}, integer=True)
    assert (result.sites["order_quantity"].iat[0], result.total_cost) == (
        min(costs, key=costs.get),
        pytest.approx(min(costs.values())),
    )


SALES = pd.concat(
    [weekly([10] * 40, item) for item in ("low", "soon", "ample")] + [weekly([10] * 10 + [0] * 30, "dead")]
)
ITEMS = pd.DataFrame(
    {"item": ["low", "soon", "ample", "dead"], "supplier": "S", "unit_cost": 10, "lead_time": 1, "order_cost": 1}
)


def from_one_supplier(low, terms, **options):
    stock = ITEMS[["item"]].assign(on_hand=[low, 60, 300, 0])
    return lotwise.plan(
        {"defaults": {"review_period": 1, "backorder_cost": 2}},
        SALES,
        items=ITEMS,
        stock=stock,
        suppliers=[{"supplier": "S"} | terms],
        **options,
    )


def test_a_minimum_is_reached_with_what_is_needed_soonest():
    needed, plan = bought(from_one_supplier(0, {})), from_one_supplier(0, {"min_order_value": 1500})
    assert list(needed) == ["low"] and plan.purchase_orders["value"].iat[0] == pytest.approx(1500, abs=10)
    # With equal rates and costs, the cheapest top-up leaves both with the same cover.
    assert bought(plan) == {"low": pytest.approx(105, abs=5), "soon": pytest.approx(45, abs=5)}
    assert "minimum" in plan.orders.set_index("item")["reason"]["soon"]


@pytest.mark.parametrize(
    ("low", "least", "words"), [(17, 8000, "cost more than waiting"), (0, 10**6, "does not reach")]
)
def test_an_order_waits_and_says_what_that_risks(low, least, words):
    plan = from_one_supplier(low, {"min_order_value": least})
    assert (
        plan.orders.empty and words in plan.waiting["reason"].iat[0] and "units short" in plan.waiting["reason"].iat[0]
    )


def test_a_closure_brings_orders_forward():
    closed = from_one_supplier(30, {"closed_from": after(SALES, 3), "closed_until": after(SALES, 45)})
    assert bought(from_one_supplier(30, {})) == {} and bought(closed)["low"] + 30 >= 75
    today = from_one_supplier(0, {"closed_from": after(SALES, -3), "closed_until": after(SALES, 3)})
    assert today.orders.empty and "closed" in today.waiting["reason"].iat[0]


@pytest.mark.parametrize(("least", "price", "taken"), [(100, 9, True), (400, 9.95, False), (5000, 5, False)])
def test_todays_line_takes_a_break_that_pays(least, price, taken):
    plan = from_one_supplier(0, {}, price_breaks=[{"item": "low", "min_quantity": least, "unit_cost": price}])
    (line,) = plan.orders.itertuples()
    assert (line.quantity >= least, line.value) == (taken, line.quantity * (price if taken else 10))


def with_transfers(stock, fee, rates=None, **terms):
    random, names = np.random.default_rng(0), [f"s{k}" for k in range(len(stock))]
    history = pd.concat(
        [
            weekly(random.poisson(rate, 100), site=name)
            for name, rate in zip(names, rates or [30] * len(stock), strict=True)
        ]
    )
    costs = {"lead_time": 1, "order_cost": 0, "holding_cost": 0.1, "lost_sale_cost": 2, "transfer_cost": fee} | terms
    return lotwise.plan({"defaults": costs}, history, stock=pd.DataFrame({"site": names, "on_hand": stock}))


@pytest.mark.parametrize(("fee", "moved"), [(0.5, 12), (2.5, 0)])
def test_in_the_papers_setting_surplus_meets_shortage_while_that_costs_less_than_holding_and_shortage(fee, moved):
    """The period's sales are over: one site owes 12 and another has 20 left."""
    plan = with_transfers(
        [-12, 20], fee, rates=[0.05, 0.05], lost_sale_cost=0, backorder_cost=2, backorder_fraction=1, holding_cost=0.005
    )
    assert plan.transfers["quantity"].sum() == moved


def test_transfers_against_the_pyomo_model_and_purchases_count_them():
    plan = with_transfers(stock := [70, 5, 22], 0.1)
    sites = plan.sites[["name", "demand_mean", "demand_sd"]].assign(
        stock=stock, holding_cost=0.1, shortage_cost=2, transfer_cost=0.1
    )
    pyo.SolverFactory("lotwise.ipopt").solve(model := lotwise.formulations.transfer_model(sites))
    assert plan.transfers.groupby("to")["quantity"].sum().to_dict() == {
        name: pytest.approx(model.received[name].value, abs=2) for name in ("s1", "s2")
    }
    assert plan.orders.set_index("name")["position"]["s1"] == 5 + plan.transfers.set_index("to")["quantity"]["s1"]
    assert with_transfers([30, 30], 0.1).transfers.empty and with_transfers(stock, 0.1, transfer_time=2).transfers.empty


def under_a_hub(hub, north, south, **terms):
    random = np.random.default_rng(0)
    history = pd.concat([weekly(random.poisson(20, 60), site=name) for name in ("north", "south")])
    stock = pd.DataFrame({"site": ["hub", "north", "south"], "on_hand": [hub, north, south]})
    return lotwise.plan(
        {"defaults": terms}, history, items=[{"item": "A", "unit_cost": 50, "lead_time": 4}], stock=stock, hub="hub"
    )


def test_a_short_hub_ships_whole_packs_where_they_save_most():
    shipped = under_a_hub(20, 0, 18, pack_size=6).shipments.set_index("name")["quantity"]
    assert shipped.to_dict() == {"north": 18}


def test_a_hub_does_not_buy_for_sites_that_are_full_and_takes_back_what_they_cannot_sell():
    assert bought(under_a_hub(0, 40, 40)) and not bought(under_a_hub(0, 400, 400))
    moves = under_a_hub(0, 2000, 40, transfer_cost=0.2).transfers
    assert set(moves["from"]) == {"north"} and "hub" in set(moves["to"])


@pytest.mark.parametrize("seed", seeds(100))
def test_the_market_against_exhaustive_search(seed):
    random = np.random.default_rng(seed)
    worth = -np.sort(-random.random((4, 4)), axis=1)  # two takers and two givers, of the first to the fourth unit
    worth[2:], units, ones = worth[2:, ::-1], random.integers(0, 5, 4), np.ones(4)
    takes = np.arange(4) < 2
    lots = [
        cut_into_lots(units * side, ones, np.zeros(4, int), lambda nodes, k: worth[nodes, k.astype(int) - 1])
        for side in (takes, ~takes)
    ]

    def gain(moved):
        return sum(
            sign * row[: int(count)].sum() for sign, row, count in zip((1, 1, -1, -1), worth, moved, strict=True)
        )

    feasible = [
        moved for moved in itertools.product(*(range(count + 1) for count in units)) if sum(moved[:2]) == sum(moved[2:])
    ]
    assert gain(sum(allocate_by_marginal_value(*lots, 4))) == pytest.approx(max(map(gain, feasible)))
