"""The schedule, open orders to put off or hurry, and an item's own rules."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest

import lotwise
from lotwise import InputError

import made_up
from shop import said, table
from steady_shop import RATES, TODAY, bought, demand, plan, sales, usual

ITEMS = (
    "item,unit_cost,lead_time_days,supplier,pack_size / KETTLE,12,14,Alder,6 / MUG,2,14,Alder,24 / TRAY,5,28,Birch,1"
)
SITES = ("MAIN", "NORTH")


@cache
def ahead(sites=("MAIN",), **options):
    return plan(
        sites, **{"on_hand": 60, "items": ITEMS, "horizon": "26 weeks", "constants": {"order_cost": 1}} | options
    )


def lines(table):
    return sorted(table[["item", "supplier", "due_date", "quantity", "value"]].values.tolist())


@pytest.mark.parametrize("sites", [("MAIN",), SITES])
def test_the_schedule_begins_with_todays_orders_and_its_stock_adds_up(sites):
    result = ahead(sites)
    schedule, months = result.schedule, result.months
    assert lines(schedule[schedule["order_date"] == TODAY]) == lines(result.purchases) != []
    assert not (schedule["quantity"] % schedule["item"].map({"KETTLE": 6, "MUG": 24, "TRAY": 1})).any()
    assert months["opening_stock"].iat[0] == result.stock_value_today
    assert np.allclose(months["opening_stock"] + months["received"] - months["sold"], months["stock_value"])
    assert months["received"].sum() == pytest.approx(schedule["value"][schedule["due_date"] < "2026-09-28"].sum())
    assert months["spending"].sum() == pytest.approx(schedule["value"].sum())
    expected = result.forecast["demand"] @ result.forecast["item"].map({"KETTLE": 12, "MUG": 2, "TRAY": 5})
    assert months["sold"].sum() == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_the_schedule_follows_events_booked_orders_closures_and_minimums():
    def total(result, item, start, end):
        return result.schedule.query(f"item == '{item}' and '{start}' <= due_date <= '{end}'")["quantity"].sum()

    told = ahead(
        events="item,from,extra / KETTLE,2026-07-06,900",
        customer_orders="item,quantity,due_date / TRAY,400,2026-08-12",
        suppliers="supplier,min_order_value,closed_from,closed_until / Alder,800,2026-05-01,2026-06-14 / Birch,0,,",
    )
    assert (
        total(told, "KETTLE", "2026-06-15", "2026-07-06") > 900
        and total(told, "TRAY", "2026-08-05", "2026-08-12") > 350
    )
    of_alder = told.schedule.query("supplier == 'Alder'").groupby("order_date")["value"].sum()
    assert of_alder.min() >= 800 and not len(of_alder["2026-05-01":"2026-06-14"])
    assert total(told, "MUG", TODAY, "2026-05-15") + 60 > 13 * RATES["MUG"]  # until the first delivery after it


@pytest.mark.slow
def test_the_stock_adds_up_where_customers_leave():
    tables = made_up.wholesaler(2, 12)
    result = lotwise.plan(**tables, hub="Central", horizon="3 months", constants={"backorder_fraction": 0})
    months = result.months
    assert np.allclose(months.eval("opening_stock + received - sold - expired"), months["stock_value"])
    assert (months["stock_value"] > 0).all()


def test_what_will_run_out_whatever_is_done_is_named_with_its_day():
    rows = ahead().running_out.set_index("item")
    assert list(rows.index) == ["MUG"]  # 60 last 8 days, and an order takes 14
    assert rows.at["MUG", "date"] in ("2026-04-06", "2026-04-07") and rows.at["MUG", "soonest_delivery"] == "2026-04-13"
    assert rows.at["MUG", "quantity"] == pytest.approx(demand(ahead(), "MUG")[:2].sum() - 60, abs=1)
    assert not len(ahead(open_orders="item,quantity,due_date / MUG,96,2026-04-03").running_out)


def test_the_workbook_and_the_page_have_the_schedule(tmp_path):
    result = ahead()
    for suffix in ("xlsx", "html"):
        result.save(tmp_path / f"plan.{suffix}")
    sheet = pd.read_excel(tmp_path / "plan.xlsx", "Forecast for Alder", engine="openpyxl").set_index("Item")
    assert (
        sheet["Total"].to_dict()
        == result.schedule.query("supplier == 'Alder'").groupby("item")["quantity"].sum().to_dict()
    )
    assert {"Schedule", "Months", "Running out"} < set(openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames)
    assert "The months ahead" in (tmp_path / "plan.html").read_text()
    assert "0 of its lines were changed" in said(plan(on_hand=60, items=ITEMS, firm=tmp_path / "plan.xlsx"))


def test_the_schedule_of_an_edited_model_begins_with_that_models_orders():
    model = ahead().order_model()
    model.none = pyo.Constraint(expr=sum(model.buy.values()) <= 0)
    assert lotwise.solve(model).schedule["order_date"].min() == "2026-04-06"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "300 years"}, "at most 3 years"),
        ({"horizon": 0}, "above 0"),
        ({"horizon": "soon"}, "must be a time"),
        ({"horizon": 4, "stock": None}, "needs `stock=`"),
        ({"fill_rate_of": ["D=99%"]}, "no item is of the class 'D'"),
        ({"fill_rate_of": {"A": 99}}, "write 99%"),
        ({"items": "item,stocked / KETTLE,maybe / MUG, / TRAY,"}, "row 1, column 'stocked': must be yes or no"),
        (
            {
                "items": "item,min_stock / KETTLE, / MUG,500 / TRAY,",
                "problem": {"constraints": [{"measure": "max_stock", "max": 400}]},
            },
            "row 2, column 'min_stock': 500 is over the shelf's limit",
        ),
    ],
)
def test_a_wrong_horizon_or_rule_is_named(options, message):
    with pytest.raises(InputError, match=message):
        plan(**options)


def test_open_orders_are_put_off_cut_or_cancelled():
    stock = "item,on_hand / KETTLE,420 / MUG,200 / TRAY,25 / JUG,5"
    orders = (
        "item,quantity,due_date / KETTLE,100,2026-04-06 / MUG,9000,2026-04-06 / TRAY,30,2026-04-06 / JUG,31,2026-03-20"
    )
    result = plan(stock=stock, open_orders=orders)
    rows = result.postpone.set_index("item")
    assert rows["action"].to_dict() == {"MUG": "cancel", "KETTLE": "put off", "JUG": "cancel"}
    assert rows.at["MUG", "quantity"] == pytest.approx(9200 - 53 * demand(result, "MUG").iat[0], rel=0.01)
    assert "2026-08-03" < rows.at["KETTLE", "needed_by"] < "2026-08-31" and rows.at["JUG", "value"] == 31 * 6
    assert not len(result.hurry)
    assert result.excess.set_index("item").at["MUG", "quantity"] > 9000


@pytest.mark.parametrize("sites", [("MAIN",), SITES])
def test_orders_that_were_just_placed_are_neither_hurried_nor_put_off(sites):
    first = usual(sites)
    again = plan(sites, open_orders=first.purchases[["item", "name", "quantity", "due_date"]])
    assert len(first.purchases) and not len(again.hurry) and not len(again.postpone)


def test_min_stock_stays_on_the_shelf_and_an_empty_cell_is_no_rule():
    items = "item,unit_cost,lead_time_days,min_stock / KETTLE,12,14,100 / MUG,2,14, / TRAY,5,14, / JUG,6,14,8"
    result = plan(items=items, stock="item,on_hand / KETTLE,0 / MUG,0 / TRAY,0 / JUG,3")
    assert 100 + 3 * 20 < bought(result) < 100 + 4.5 * 20 and bought(result, "JUG") == 5
    assert bought(result, "MUG") == pytest.approx(bought(usual(), "MUG"), rel=0.1)
    run = lotwise.backtest(history=sales(), items=table(items), replan=15).sites.set_index("item")
    assert run.at["KETTLE", "fill_rate"] == 1 and run.at["KETTLE", "average_stock"] > 100


@pytest.mark.parametrize("sites", [("MAIN",), ("MAIN", "NORTH")])
def test_a_display_of_an_item_that_has_never_sold_is_bought_where_the_stock_lists_it(sites):
    items = "item,unit_cost,min_stock / KETTLE,12, / MUG,2, / TRAY,5, / JUG,6,8 / OLD,6,8"
    stock = [{"item": item, "site": site, "on_hand": 0} for item in (*RATES, "JUG") for site in sites]
    result = plan(sites, items=items, stock=stock)
    assert (bought(result, "JUG"), bought(result, "OLD")) == (8 * len(sites), 0)
    assert "nothing is bought for the min_stock of OLD," in said(result)


def test_a_hub_does_not_ship_its_own_display():
    items = "item,site,unit_cost,min_stock / KETTLE,MAIN,12,50 / MUG,MAIN,2, / TRAY,MAIN,5,"
    result = plan(SITES, items=items, stock="item,site,on_hand / KETTLE,MAIN,50 / KETTLE,NORTH,0 / MUG,MAIN,0")
    assert "KETTLE" not in set(result.shipments["item"])


@pytest.mark.slow
def test_a_site_that_holds_none_is_served_from_its_hub():
    items = (
        "item,site,unit_cost,lead_time_days,stocked / KETTLE,MAIN,12,14, / KETTLE,NORTH,12,,no / MUG,MAIN,2,14, / "
        "TRAY,MAIN,5,14,"
    )
    result = plan(SITES, 200, items=items)
    rows = result.sites.query("item == 'KETTLE'")
    assert rows["name"].tolist() == ["MAIN"] and rows["demand_mean"].iat[0] == pytest.approx(40, rel=0.1)
    assert result.excess.query("item == 'KETTLE' and name == 'NORTH'")["quantity"].tolist() == [200]
    run = lotwise.backtest(history=sales(SITES), items=table(items), hub="MAIN", replan=15)
    assert run.fill_rate == pytest.approx(0.95, abs=0.03)
    assert run.sites.query("item == 'KETTLE'").set_index("name")["average_stock"]["NORTH"] == 0
    alone = plan(items="item,unit_cost,stocked / KETTLE,12,false / MUG,2, / TRAY,5,")
    assert bought(alone) == 0 and "bought only for what customers have ordered" in said(alone)


def test_each_class_meets_its_target_and_that_costs_more_than_one_for_all():
    rates = {f"I{k}": 200 * 0.6**k + 1 for k in range(12)}
    terms = {"history": sales(rates=rates), "constants": {"unit_cost": 5, "lead_time": 2}}
    result = lotwise.plan(**terms, fill_rate_of=["a=90%", "C=99.5%"], fill_rate=0.96)
    classes = result.classes.set_index("class")
    assert classes["fill_rate"].tolist() == pytest.approx([0.9, 0.96, 0.995], abs=0.003)
    assert result.sites.set_index("item")["class"][list(rates)].tolist() == list("AAAABBBCCCCC")
    one = lotwise.plan(**terms, fill_rate=result.promised_fill_rate)
    assert result.cost_of_classes["total_cost"] == pytest.approx(result.total_cost - one.total_cost, rel=0.1)
    assert result.cost_of_classes["total_cost"] > 0 and one.cost_of_classes is None


def test_the_items_own_classes_stand():
    result = plan(items="item,unit_cost,class / KETTLE,12,Core / MUG,2,core / TRAY,5,", fill_rate_of={"CORE": 0.99})
    assert result.sites["class"].tolist() == ["Core", "Core", ""]
    no_class, core = result.classes["fill_rate"]
    assert 0.95 <= no_class < 0.97 and 0.99 <= core < 0.995  # one tray is worth over a point
