"""Cash, an order's size, further suppliers, firm lines and a user's own constraints on today's orders."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest

import lotwise

import made_up
from shop import ITEMS, SALES, STOCK, plan_with, said, table
from support import seeds


def quantities(plan, *keys):
    return plan.orders.groupby(list(keys) if len(keys) > 1 else keys[0] if keys else "item")["quantity"].sum().to_dict()


def reason(plan, item):
    return " ".join(plan.orders["reason"][plan.orders["item"] == item])


@cache
def free():
    return plan_with()


@cache
def wholesaler(seed=0):
    """Its hub is low, so that there is much to buy."""
    tables = made_up.wholesaler(seed, 16) | {"hub": "Central", "fill_rate": 0.97}
    stock = tables["stock"][["SKU", "Branch", "On Hand"]].set_axis(["item", "name", "on_hand"], axis=1)
    tables["stock"] = stock.assign(on_hand=stock["on_hand"] // np.where(stock["name"] == "Central", 4, 1))
    del tables["open_orders"]
    return tables, lotwise.plan(**tables)


def test_cash_is_kept_to_and_its_effects_are_told():
    cash = free().purchases["value"].sum() / 2
    plan = plan_with(cash=cash)
    assert 0.97 * cash <= plan.purchases["value"].sum() <= cash
    (limit,) = plan.limits.to_dict("records")
    assert (limit["name"], limit["binds"]) == ("cash", True) and limit["cost"] > 0 and limit["saving"] > 0
    before, after = quantities(free()), quantities(plan)
    cut = {line["item"]: (line["from"], line["to"]) for line in limit["cut"]}
    assert cut == {item: (was, after.get(item, 0)) for item, was in before.items() if after.get(item, 0) < was}
    assert all("by cash" in reason(plan, item) for item in cut if item in after)
    assert plan.saving > 0 and plan.to_dict()["limits"][0]["name"] == "cash"


def test_short_cash_is_spent_where_a_whole_order_is_out_of_reach():
    options = {"suppliers": table("supplier,order_cost / Alder,150"), "constants": {"lost_sale_cost": 8}}
    whole = plan_with(**options)
    cash = whole.purchases["value"].sum() / 8
    assert 0.95 * cash <= plan_with(**options, cash=cash).purchases["value"].sum() <= cash
    assert quantities(plan_with(**options, cash=1e9)) == quantities(whole)


def test_ample_cash_changes_nothing_and_none_buys_nothing():
    ample, none = plan_with(cash=1e9), plan_with(cash=0)
    assert quantities(ample) == quantities(free()) and not ample.limits["binds"].any()
    assert none.purchases.empty and none.held_back["lines"] == 3 and "orders fall short" in str(none)


def test_an_orders_weight_has_a_least_and_a_most():
    items = ITEMS.assign(**{"Weight (g)": [2000, 300, 800]})

    def kilos(**terms):
        bought = quantities(plan_with(items=items, suppliers=pd.DataFrame([{"supplier": "Alder"} | terms])))
        return np.dot([bought.get(item, 0) for item in ITEMS["item"]], [2, 0.3, 0.8])

    usual = kilos(**{"Max Weight (kg)": 1e6})
    assert 0.48 * usual <= kilos(**{"Max Weight (kg)": usual / 2}) <= usual / 2
    assert 1.5 * usual <= kilos(**{"Min Weight (kg)": 1.5 * usual}) <= 1.55 * usual


def test_a_weight_limit_needs_weights():
    with pytest.raises(lotwise.InputError, match=r"max_weight.*each item's weight"):
        plan_with(suppliers=table("supplier,max_weight / Alder,100"))


def test_a_shelf_limit_holds_against_a_minimum_and_a_break():
    plan = plan_with(
        problem={"constraints": [{"name": "shelf", "measure": "max_stock", "items": ["TRAY"], "max": 70}]},
        suppliers=table("supplier,min_order_value / Alder,1500"),
        price_breaks=table("item,min_quantity,unit_cost / TRAY,100,4"),
    )
    assert plan.failures.empty and 0 < quantities(plan)["TRAY"] <= 60 and plan.purchases["value"].sum() >= 1500


def test_a_minimum_that_the_shelves_cannot_take_is_named():
    plan = plan_with(
        problem={"constraints": [{"name": "shelf", "measure": "max_stock", "max": 220}]},
        suppliers=table("supplier,min_order_value / Alder,9000"),
    )
    assert plan.failures.empty and plan.purchases.empty and "orders fall short" in str(plan)
    assert "minimum is 9,000" in plan.waiting["reason"][0]


def test_limits_that_conflict_are_named():
    with pytest.raises(lotwise.InfeasibleError, match=r"cash.*the firm lines"):
        plan_with(cash=100, firm=table("item,quantity / KETTLE,50"))
    plan = plan_with(cash=500, suppliers=table("supplier,min_order_value / Alder,1000"))
    assert plan.purchases.empty and "cash, together with its minimum of 1,000" in plan.waiting["reason"][0]


@pytest.mark.slow
def test_with_no_time_the_orders_still_keep_to_the_limits():
    tables, unlimited = wholesaler()
    cash = unlimited.purchases["value"].sum() / 2
    plan = lotwise.plan(**tables, cash=cash, time_limit=1e-6)
    assert 0 < plan.purchases["value"].sum() <= cash and plan.gap > 0 and "Time ran out" in " ".join(plan.warnings)


def _with_a_quicker_supplier(on_hand, price):
    sources = table(f"item,supplier,unit_cost,lead_time / KETTLE,Alder,12,28 days / KETTLE,Birch,{price},2 days")
    stock = STOCK.assign(on_hand=[on_hand, 40, 10])
    return plan_with(sources=sources, stock=stock, constants={"lost_sale_cost": 8})


def test_a_quicker_supplier_fills_a_gap_only_where_it_pays():
    plan = _with_a_quicker_supplier(0, 14)
    assert 100 <= quantities(plan, "item", "supplier")["KETTLE", "Birch"] <= 150  # 26 days sell about 125
    assert "26 days sooner than Alder" in reason(plan, "KETTLE")
    for on_hand, price in ((0, 25), (160, 14)):
        assert set(_with_a_quicker_supplier(on_hand, price).purchases["supplier"]) == {"Alder"}


def test_a_slip_in_a_further_suppliers_price_is_listed():
    assert "under half its usual cost" in _with_a_quicker_supplier(0, 1.4).check["reason"][0]
    plan = _with_a_quicker_supplier(0, 0)
    assert set(plan.purchases["unit_cost"]) == {12, 2, 5} and "No unit_cost is given for KETTLE from Birch" in said(
        plan
    )
    assert "rows for KETLE" in said(plan_with(sources=table("item,supplier / KETLE,Birch")))


def test_several_rows_of_an_item_are_its_suppliers():
    second = pd.DataFrame([{"item": "MUG", "unit_cost": 2.5, "lead_time": "14 days", "supplier": "Birch"}])
    assert quantities(plan_with(items=pd.concat([ITEMS, second])), "item", "supplier") == quantities(
        free(), "item", "supplier"
    )
    closed = table("supplier,closed_from,closed_until / Alder,2026-03-01,2026-05-01")
    plan = plan_with(items=pd.concat([ITEMS, second]), suppliers=closed, constants={"lost_sale_cost": 8})
    assert list(quantities(plan, "item", "supplier")) == [("MUG", "Birch")] and "is closed" in reason(plan, "MUG")


def test_firm_lines_stand_and_the_rest_is_planned_around_them():
    plan = plan_with(firm=table("item,quantity / KETTLE,7 / TRAY,0"), cash=284, constants={"lost_sale_cost": 8})
    assert quantities(plan) == {"KETTLE": 7, "MUG": 100} and "firm" in reason(plan, "KETTLE")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("item,quantity / KETLE,7", "row 2.*KETLE"),
        ("item,quantity / KETTLE,-7", "row 2.*quantity"),
        ("item,quantity,supplier / KETTLE,7,Aldr", "row 2.*not a supplier"),
    ],
)
def test_a_wrong_firm_line_is_named(rows, words, tmp_path):
    table(rows).to_csv(path := tmp_path / "firm.csv", index=False)
    with pytest.raises(lotwise.InputError, match=words):
        plan_with(firm=path)


def test_only_the_changed_lines_of_a_workbook_are_firm(tmp_path):
    free().save(path := tmp_path / "monday.xlsx")
    assert not any("firm" in text for text in plan_with(firm=path).orders["reason"])
    book = openpyxl.load_workbook(path)
    rows = list(book["Alder"].iter_rows())
    column = next(cell.column for row in rows for cell in row if str(cell.value).lower() == "quantity")
    next(row for row in rows if any(cell.value == "MUG" for cell in row))[column - 1].value = 11
    book.save(path)
    plan = plan_with(firm=path)
    assert quantities(plan) == quantities(free()) | {"MUG": 11} and "firm" not in reason(plan, "KETTLE")


@pytest.mark.parametrize("seed", seeds(10))
def test_the_whole_model_gives_the_plans_own_orders(seed):
    plan = lotwise.plan(**wholesaler(seed)[0], constants={"transfer_cost": 0.2})
    solved = lotwise.solve(plan.order_model())
    assert len(plan.purchases) and quantities(solved, "item", "name") == pytest.approx(
        quantities(plan, "item", "name"), rel=0.05
    )
    assert solved.transfers["quantity"].sum() == pytest.approx(plan.transfers["quantity"].sum(), rel=0.05)


def test_an_edited_model_solves_into_a_whole_plan(tmp_path):
    plan = wholesaler()[1]
    model, most = plan.order_model(), plan.shipments["quantity"].sum() // 2
    model.van = pyo.Constraint(expr=sum(model.ship.values()) <= most)
    model.dock = pyo.Constraint(expr=sum(model.buy.values()) <= plan.purchases["quantity"].sum() // 2)
    limited = lotwise.solve(model)
    assert 0 < limited.shipments["quantity"].sum() <= most
    assert 0 < limited.purchases["quantity"].sum() <= plan.purchases["quantity"].sum() // 2
    assert limited.limits.set_index("name")["binds"][["van", "dock"]].all()
    for name in ("limited.xlsx", "limited.html"):
        limited.save(tmp_path / name)
    assert "dock" in (tmp_path / "limited.html").read_text()


def test_a_users_constraint_that_cannot_hold_is_named():
    model = free().order_model()
    mugs = next(model.buy[key] for key in model.buy if key[0] == "MUG")
    model.few, model.many = pyo.Constraint(expr=mugs <= 5), pyo.Constraint(expr=mugs >= 50)
    with pytest.raises(lotwise.InfeasibleError, match=r"few.*many"):
        lotwise.solve(model)
    model.many.set_value(mugs * mugs >= 4)
    with pytest.raises(lotwise.InputError, match="linear"):
        lotwise.solve(model)


def test_the_policys_own_model_leads_to_orders():
    model = lotwise.build_model(free())
    key = next(key for key in model.max_stock if "MUG" in key)
    model.shelf = pyo.Constraint(expr=model.max_stock[key] <= 260)
    limited = lotwise.solve(free().order_model(policy=lotwise.solve(model)))
    assert 0 < quantities(limited)["MUG"] < quantities(free())["MUG"]


@pytest.mark.parametrize("seed", seeds(10))
def test_planning_again_after_ordering_buys_nothing_more(seed):
    tables, plan = wholesaler(seed)
    stock = tables["stock"].copy()
    shipped = plan.shipments.groupby("item")["quantity"].sum()
    stock["on_hand"] -= stock["item"].map(shipped).fillna(0) * (stock["name"] == "Central")
    placed = plan.orders[["item", "name", "quantity", "due_date"]]
    again = lotwise.plan(**tables | {"stock": stock}, open_orders=placed)
    assert len(plan.purchases) and again.purchases.empty


def test_a_backtest_keeps_to_the_cash_in_every_period():
    options = {"history": SALES, "items": ITEMS, "replan": 99, "constants": {"backorder_fraction": 0}}
    unlimited, limited = lotwise.backtest(**options), lotwise.backtest(**options, cash=200)
    assert limited.fill_rate < unlimited.fill_rate - 0.05 and "limits" in " ".join(limited.warnings)


@pytest.mark.slow
def test_a_dearer_supplier_does_not_take_over_while_the_usual_order_waits():
    options = {"history": SALES, "items": ITEMS, "suppliers": table("supplier,order_cost / Alder,150"), "replan": 99}
    options["constants"] = {"lost_sale_cost": 8}
    dearer = ITEMS.assign(supplier="Birch", unit_cost=1.15 * ITEMS["unit_cost"], lead_time="7 days")
    alone, with_both = lotwise.backtest(**options), lotwise.backtest(**options, sources=pd.concat([ITEMS, dearer]))
    assert with_both.total_cost <= 1.05 * alone.total_cost
