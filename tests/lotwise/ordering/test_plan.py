"""`plan`: from raw exports to today's orders."""

import json

import numpy as np
import pandas as pd
import pytest

import lotwise

import made_up
from support import after, bought, command, seeds, weekly

SALES = weekly(np.random.default_rng(0).poisson(20, 60))
ITEM = {"item": "A", "unit_cost": 10, "lead_time": "14 days", "pack_size": 6}


def plan_for(stock, history=SALES, item=None, **options):
    stock = [{"item": "A", "on_hand": stock}] if isinstance(stock, int) else stock
    return lotwise.plan(history=history, items=[ITEM | (item or {})], stock=stock, **{"fill_rate": 0.95} | options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    for name, table in made_up.wholesaler(4).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def flags(folder, *names):
    return [
        word
        for name in ("history", "items", "stock", *names)
        for word in (f"--{name.replace('_', '-')}", folder / f"{name}.csv")
    ]


def test_a_wholesalers_monday(folder):
    outcome = command(
        "plan", *flags(folder, "open_orders"), "--hub", "Central", "--fill-rate", "97%", "--out", folder / "plan.json"
    )
    plan, items = json.loads((folder / "plan.json").read_text()), pd.read_csv(folder / "items.csv", dtype={"SKU": str})
    orders = pd.DataFrame(plan["orders"]).merge(items, left_on="item", right_on="SKU")
    purchases, shipments = orders[orders["supplied_by"].isna()], orders[orders["supplied_by"].notna()]
    assert len(outcome.output.splitlines()) < 45 and "Lead Time Days = lead_time" in outcome.stdout
    assert plan["promised_fill_rate"] == pytest.approx(0.97, abs=2e-3) and len(orders) == len(plan["orders"])
    assert set(purchases["name"]) == {"Central"} and not (purchases["quantity"] % purchases["Pack Size"]).any()
    assert sum(order["value"] for order in plan["purchase_orders"]) == pytest.approx(
        purchases["quantity"] @ purchases["Unit Cost"]
    )
    at_the_hub = (
        pd.read_csv(folder / "stock.csv", dtype={"SKU": str}).query("Branch == 'Central'").set_index("SKU")["On Hand"]
    )
    assert (shipments.groupby("item")["quantity"].sum() <= at_the_hub[shipments["item"].unique()].sort_index()).all()
    dead, excess = set(items["SKU"][8::10]), pd.DataFrame(plan["excess"])
    assert dead.isdisjoint(orders["item"]) and dead == set(excess["item"][~excess["sells"]])
    assert excess["value"].is_monotonic_decreasing and all("Change it with" in text for text in plan["assumptions"])


def test_no_default_depends_on_the_currency():
    tables = {name: made_up.wholesaler(1, 10)[name] for name in ("history", "items", "stock")}
    in_cents = tables | {"items": tables["items"].assign(**{"Unit Cost": 100 * tables["items"]["Unit Cost"]})}
    one, other = (lotwise.plan(**each, hub="Central") for each in (tables, in_cents))
    assert other.stock_value == pytest.approx(100 * one.stock_value, rel=0.01)


def test_the_order_of_the_rows_changes_nothing():
    tables = made_up.wholesaler(2, 10)
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in tables.items()}
    pd.testing.assert_frame_equal(*(lotwise.plan(**each, hub="Central").orders for each in (tables, shuffled)))


def test_a_line_says_why():
    (line,) = plan_for(-2).orders.itertuples()
    assert "As 2 are owed, that leaves -2." in line.reason and "packs of 6" in line.reason
    assert line.quantity % 6 == 0 and line.position + line.quantity > line.reorder_point
    assert (line.value, line.due_date) == (10 * line.quantity, after(SALES, 14))


def test_without_stock_it_is_the_policy_that_solve_gives():
    plan = lotwise.plan({"defaults": {"order_cost": 8, "backorder_cost": 1}}, SALES, items=[ITEM])
    sites = plan.sites[["name", "demand_mean", "demand_sd", "level_error", "lead_time", "pack_size", "review_period"]]
    terms = {
        "order_cost": 8,
        "backorder_cost": 1,
        "lost_sale_cost": 0,
        "backorder_fraction": 1,
        "holding_cost": 2.5 * 7 / 365.25,
    }
    assert plan.orders.empty and plan.sites["lead_time"].tolist() == [2]
    assert plan.total_cost == pytest.approx(
        lotwise.solve({"sites": sites, "defaults": terms}, integer=True).total_cost, rel=2e-3
    )


@pytest.mark.parametrize(("days", "buys", "hurried"), [(1, False, False), (-5, False, True), (60, True, True)])
def test_open_orders_count_by_their_due_dates(days, buys, hurried):
    plan = plan_for(30, open_orders=[{"item": "A", "Qty Ordered": 500, "Qty Received": 200, "ETA": after(SALES, days)}])
    assert (bool(bought(plan)), plan.hurry["quantity"].tolist()) == (buys, [300] * hurried)


def test_lots_reservations_and_expiry():
    lots = [
        {"item": "A", "on_hand": 500, "expiry_date": after(SALES, -1)},
        {"item": "A", "on_hand": 25, "reserved": 15, "expiry_date": after(SALES, 300)},
        {"item": "never sold", "on_hand": 4},
    ]
    plan = plan_for(lots)
    assert bought(plan) == bought(plan_for(10)) and plan.excess["item"].tolist() == ["never sold"]
    soon = plan_for([{"item": "A", "on_hand": 500, "expiry_date": after(SALES, 7)}])
    assert bought(soon) and "expire unsold" in soon.excess["reason"].iat[0]


def test_sales_that_will_be_lost_before_a_delivery_are_not_bought_for():
    terms = {"order_cost": 0, "holding_cost": 0.2, "lost_sale_cost": 2, "pack_size": 1, "lead_time": 4}
    late = [{"item": "A", "quantity": 60, "due_date": after(SALES, 27)}]
    on_the_shelf, on_its_way = (
        plan_for(*given, item=terms, fill_rate=None, open_orders=due) for given, due in (([60], None), ([0], late))
    )
    assert 15 < bought(on_the_shelf)["A"] < 35  # the shelf is empty by then, and one week is to be covered
    assert bought(on_its_way) == {}


def test_no_batch_outlasts_its_shelf_life_or_its_season():
    dear_orders = {"order_cost": 500}
    assert bought(plan_for(0, item=dear_orders))["A"] > 500
    assert plan_for(0, item=dear_orders | {"shelf_life": "4 weeks"}).sites["order_quantity"].iat[0] <= 4 * 22
    season = weekly(np.tile([100] * 16 + [0] * 36, 3)[:110])
    assert bought(plan_for(0, history=season, item=dear_orders))["A"] <= 1.15 * 1000


@pytest.mark.parametrize("unit", ["day", "week", "month"])
def test_any_period_plans_for_the_same_sales(unit):
    days = pd.date_range("2025-01-01", "2026-05-31")
    lines = pd.DataFrame({"SKU": "A", "Order Date": days.strftime("%d/%m/%Y"), "Qty": 3})
    plan = plan_for(0, history=lines, every=unit)
    assert plan.sites["demand_mean"].iat[0] * plan.sites["lead_time"].iat[0] == pytest.approx(42, rel=0.03)
    assert (plan.today, plan.time_unit) == ("2026-06-01", unit)


def test_today_cuts_the_history():
    later = weekly([20] * 30 + [900] * 10)
    assert plan_for(0, history=later, today=later["date"][30]).sites["demand_mean"].tolist() == pytest.approx([20])


def test_a_problems_own_network_and_constraints():
    history = pd.concat([weekly(SALES["quantity"], site=name) for name in ("a", "b", "c")])
    sites = [
        {"name": "a", "supplied_by": "depot"},
        {"name": "b", "supplied_by": "depot"},
        {"name": "c", "supplied_by": "top"},
    ]
    problem = {"sites": [*sites, {"name": "depot", "supplied_by": "top", "lead_time": 1}, {"name": "top"}]}
    problem["constraints"] = [{"measure": "order_quantity", "max": 25, "sites": ["a"]}]
    stock = [{"name": name, "on_hand": 0} for name in ("a", "b", "c", "depot", "top")]
    plan = lotwise.plan(problem, history, items=[ITEM], stock=stock)
    assert plan.orders["name"].tolist() == ["top"] and plan.sites["order_quantity"].iat[0] <= 25
    assert plan.warehouses.set_index("name")["lead_time"].to_dict() == {"depot": 1, "top": 2}


@pytest.mark.parametrize("seed", seeds(40))
def test_any_catalogue_gets_orders_that_can_be_carried_out(seed):
    random, tables = np.random.default_rng(seed), made_up.wholesaler(seed, 10, (6, 30, 70, 110)[seed % 4])
    terms = {
        "backorder_fraction": random.choice([0, 0.5, 1]),
        "transfer_cost": random.choice([0, 0.1]),
        "transfer_time": random.choice([0, 0.3]),
    }
    terms |= {"order_rule": random.choice(["batch", "up-to"]), "review_period": random.choice([1, 2])}
    plan = lotwise.plan(
        **tables, hub=("Central", None)[seed // 4 % 2], constants=terms, fill_rate=random.choice([0.8, 0.99])
    )
    leaving = pd.concat(
        [
            plan.shipments.assign(source=plan.shipments["supplied_by"]),
            plan.transfers.assign(source=plan.transfers["from"]),
        ]
    )
    held, sent = (
        tables["stock"].set_index(["SKU", "Branch"])["On Hand"],
        leaving.groupby(["item", "source"])["quantity"].sum(),
    )
    assert (
        (sent <= held[sent.index]).all() and not (leaving["quantity"] % 1).any() and (plan.orders["quantity"] > 0).all()
    )
    assert set(zip(plan.transfers["item"], plan.transfers["from"], strict=True)).isdisjoint(
        zip(plan.transfers["item"], plan.transfers["to"], strict=True)
    )
    assert (plan.purchase_orders["value"] >= plan.purchase_orders["min_order_value"]).all()
    json.dumps(plan.to_dict(), allow_nan=False)


def test_the_demo_shows_both_jobs(tmp_path):
    lines = command("demo", tmp_path).stdout
    assert "breaks the target" in lines and "less than the repaired heuristic" in lines and len(lines.splitlines()) < 25
    assert all(str(tmp_path / name) in lines and (tmp_path / name).exists() for name in ("monday.xlsx", "monday.html"))
