"""Events, booked orders, new items and the forecast sheet, against sales that are steady at a known rate."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import lotwise
from lotwise import InputError

from shop import said, table
from steady_shop import ITEMS, RATES, TODAY, WEEKS, bought, demand, plan, reason, sales, usual


def test_the_forecast_is_the_sum_of_its_parts_within_its_range():
    result = plan(
        events="from,until,uplift / 2026-04-06,2026-04-19,50%",
        customer_orders="item,quantity,due_date / MUG,400,2026-05-05",
    )
    rows = result.forecast
    parts = rows[["level", "trend", "season", "drivers", "own_forecast", "events", "edited", "booked"]].sum(axis=1)
    assert np.allclose(parts, rows["demand"], atol=0.01)
    assert ((rows["low"] <= rows["demand"]) & (rows["demand"] <= rows["high"])).all()
    assert list(demand(result).index) == list(pd.date_range(TODAY, periods=13, freq="7D").strftime("%Y-%m-%d"))
    assert demand(result, "MUG")["2026-05-04"] == 400
    first = rows[rows["item"] == "MUG"].iloc[0]
    assert (first["low"], first["high"]) == pytest.approx(stats.poisson.interval(0.8, first["demand"]), abs=2)
    assert result.to_dict()["forecast"][0].keys() >= {"item", "name", "period", "demand"}


def test_accuracy_is_that_of_poisson_sales_and_beats_a_moving_average_on_a_season():
    accuracy = usual().accuracy.set_index("item")
    assert accuracy.at["MUG", "error"] == pytest.approx(0.8 / np.sqrt(3 * 50), abs=0.025)
    assert abs(accuracy["bias"].iat[0]) < 0.04
    history = sales(weeks=pd.date_range(end="2026-03-23", periods=130, freq="7D"))
    history["quantity"] *= np.where(history["date"].dt.month > 9, 4, 1)
    overall = plan(history=history).accuracy.iloc[0]
    assert overall["error"] < overall["moving_average_error"] / 2


@pytest.mark.parametrize(
    ("columns", "cells", "weeks"),
    [
        ("uplift", "2026-04-06,2026-04-19,50%", [1, 1.5, 1.5, 1]),
        ("uplift", "2026-04-09,2026-04-12,0.7", [1, 1.4, 1, 1]),
        ("Uplift %", "2026-04-06,,-25", [1, 0.75, 0.75, 0.75]),
        ("uplift", "2026-04,2026-04,70%", [1.5, 1.7, 1.7, 1.7]),
    ],
)
def test_an_uplift_counts_for_its_own_days(columns, cells, weeks):
    result = plan(events=f"item,from,until,{columns} / KETTLE,{cells}")
    assert (demand(result) / demand(usual()))[:4].tolist() == pytest.approx(weeks, abs=1e-3)
    assert demand(result, "MUG").equals(demand(usual(), "MUG"))


def test_extra_units_are_bought_once_and_named():
    result = plan(events="item,from,until,extra,event / KETTLE,2026-04-13,2026-04-19,140,the promotion")
    assert bought(result) - bought(usual()) == pytest.approx(140, abs=2)
    assert "includes 140 for the promotion from 13 April" in reason(result)
    assert bought(result, "MUG") == bought(usual(), "MUG")
    assert bought(plan(events="item,from,extra / KETTLE,2026-06-01,140")) == bought(usual())


@pytest.mark.slow
def test_a_hub_buys_for_an_event_at_its_branches():
    sites = ("MAIN", "NORTH", "SOUTH")
    result = plan(sites, 30, events="item,site,from,until,extra / KETTLE,NORTH,2026-04-13,2026-04-19,300")
    assert bought(result) - bought(usual(sites, 30)) == pytest.approx(300, abs=15)
    assert "includes 300 for the extra units from 13 April" in reason(result)
    shared = plan(sites, events="item,from,until,demand / KETTLE,2026-04-13,2026-04-19,300")
    assert demand(shared)["2026-04-13"] == pytest.approx(300, abs=0.01)


@pytest.mark.slow
def test_an_event_leaves_no_more_behind_than_a_few_weeks_sell():
    terms = {"constants": {"order_cost": 2}}
    result = plan(events="item,from,until,uplift / KETTLE,2026-04-13,2026-04-19,1500%", **terms)
    left = bought(result) - demand(result)[:3].sum()
    assert 0 < left < bought(plan(**terms)) + 2 * RATES["KETTLE"]


@pytest.mark.parametrize("effect", ["ignore,yes", "uplift,50%", "extra,10", "demand,70"])
@pytest.mark.many_cases
def test_a_past_event_does_not_raise_the_level_or_the_errors(effect):
    history, (column, cell) = sales(), effect.split(",")
    history.loc[(history["item"] == "KETTLE") & (history["date"] >= "2026-03-02"), "quantity"] *= 4
    result = plan(history=history, events=f"item,from,until,{column} / KETTLE,2026-03-02,2026-03-29,{cell}")
    assert bought(result) == pytest.approx(bought(usual()), rel=0.06)
    assert bought(plan(history=history)) > 1.5 * bought(usual())


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (
            "item,from,uplift / KETLE,2026-04-06,30%",
            "row 1, column 'item': no other table has the item 'KETLE'.*KETTLE",
        ),
        ("site,from,uplift / Leeds,2026-04-06,30%", "no other table has the site 'Leeds'"),
        ("from,uplift / 2026-04-06,30", "column 'uplift': must have its % sign"),
        ("from,uplift / 2026-04-06,-130%", "-100% or more"),
        ("from,until,uplift / 2026-04-06,2026-03-06,30%", "column 'until': must be on or after"),
        ("from,uplift,extra / 2026-04-06,30%,5", "row 1: give one of .* It has uplift and extra"),
        ("from,uplift,extra / 2026-04-06,,", "It has none"),
        ("from,until,ignore / 2026-04-06,2026-04-07,yes", "for past sales"),
        ("from,until,ignore / ,2026-04-07,yes", "leave out every period"),
        ("from,until / 2026-04-06,2026-04-07", "column 'uplift' is missing"),
        ("from,extra / 2026-04-06,-5", "column 'extra': must be"),
    ],
)
def test_a_wrong_event_is_named(events, message):
    with pytest.raises(InputError, match=message):
        plan(events=events)


def test_events_go_by_period_numbers_where_the_history_does():
    history = sales().assign(week=lambda rows: rows["date"].rank(method="dense").astype(int)).drop(columns="date")
    result = plan(history=history, events="item,from,until,demand / KETTLE,62,63,90")
    assert demand(result)[["61", "62", "63", "64"]].round(-1).tolist() == [20, 90, 90, 20]


@pytest.mark.parametrize(("due", "more"), [("2026-04-19", 480), ("2026-04-20", 0), ("2026-03-01", 500)])
def test_a_booked_order_counts_from_the_last_day_on_which_it_can_be_bought(due, more):
    result = plan(on_hand=30, customer_orders=f"item,quantity,due_date / KETTLE,500,{due}")
    assert bought(result) - bought(usual(on_hand=30)) == pytest.approx(more, abs=4)
    assert ("customers have booked 500" in reason(result)) == (more > 0)


def test_an_ordinary_booked_order_uses_up_the_forecast():
    assert -3 <= bought(plan(customer_orders="item,quantity,due_date / KETTLE,15,2026-04-15")) - bought(usual()) <= 0


def test_what_is_reserved_for_a_booked_order_counts_once():
    orders = "item,quantity,due_date / KETTLE,200,2026-04-01"
    free, reserved = (
        plan(stock=f"item,on_hand,reserved / KETTLE,210,{units} / MUG,0,0", customer_orders=orders)
        for units in (0, 200)
    )
    assert bought(free) == bought(reserved) > 0
    assert "short" not in said(free) + said(reserved)


def test_a_booked_order_that_cannot_be_met_in_time_is_listed():
    orders = "Order No,item,Qty Ordered,Qty Shipped,Ship Date,Status / S1,KETTLE,100,20,2026-04-03,Open"
    orders += (
        " / S2,KETTLE,70,0,2026-04-14,Open / S3,KETTLE,900,0,2026-04-01,Cancelled / S4,KETTLE,900,0,2026-09-01,Open"
    )
    check = plan(on_hand=30, customer_orders=orders).check.query("file == 'customer_orders'")
    assert check[["row", "value"]].values.tolist() == [[1, 50 * 12]]
    assert "Order S1 for 80, due on 3 April, will be 50 short" in check["reason"].iat[0]


def test_a_hub_buys_for_a_branchs_booked_order_and_keeps_what_its_own_need():
    sites = ("MAIN", "NORTH")
    later = plan(sites, 60, customer_orders="item,site,quantity,due_date / KETTLE,NORTH,400,2026-04-22")
    assert bought(later) - bought(usual(sites, 60)) == pytest.approx(380, abs=30)
    assert not len(later.check.query("file == 'customer_orders'"))
    stock = "item,site,on_hand / KETTLE,MAIN,200 / KETTLE,NORTH,0 / MUG,MAIN,0"
    own = plan(sites, stock=stock, customer_orders="item,site,quantity,due_date / KETTLE,MAIN,200,2026-04-10")
    assert "KETTLE" not in set(own.shipments["item"])


def test_a_booked_order_for_an_item_that_never_sold_is_bought_even_where_the_supplier_would_wait():
    terms = {
        "items": "item,unit_cost,lead_time_days,supplier / JUG,6,14,Alder / KETTLE,12,14,Alder / MUG,2,14, "
        "/ TRAY,5,14,",
        "on_hand": 300,
    }
    terms["suppliers"] = "supplier,order_cost / Alder,100"
    assert bought(plan(**terms, customer_orders="item,quantity,due_date / JUG,75,2026-04-15"), "JUG") == 75
    assert "No other table has FREIGHT" in said(plan(customer_orders="item,quantity,due_date / FREIGHT,1,2026-04-15"))


def test_an_uplift_that_could_be_a_factor_is_queried():
    assert "an uplift of 1.3 is read as 130% more" in said(plan(events="from,uplift / 2026-04-06,1.3"))
    assert "is read as" not in said(plan(events="from,uplift / 2026-04-06,130%"))


def test_an_uplift_for_an_item_that_has_never_sold_is_queried():
    check = plan(events="item,from,uplift / KETTLE,2026-04-06,10% / JUG,2026-04-06,50%").check
    assert check[["item", "row"]].values.tolist() == [["JUG", 2]] and "changes nothing" in check["reason"].iat[0]


def test_a_forecast_may_be_a_list_of_rows_and_its_new_item_must_be_listed():
    rows = [{"item": "JUG", "date": day, "forecast": 40} for day in pd.date_range(TODAY, periods=13, freq="7D")]
    assert demand(plan(forecast=rows), "JUG").eq(40).all()
    with pytest.raises(InputError, match="A new item needs a row in the items"):
        plan(forecast=rows, items=None)


def test_a_new_item_borrows_from_a_like_one_until_its_own_sales_tell():
    items = ITEMS.replace("JUG,6,14,", "JUG,6,14,KETTLE")
    results = [plan(items=items)]
    for weeks in (3, 20):
        results.append(plan(items=items, history=pd.concat([sales(), sales(weeks=WEEKS[-weeks:], rates={"JUG": 60})])))
    assert demand(results[0], "JUG").equals(demand(results[0]))
    assert demand(results[0]).iat[0] == pytest.approx(20, rel=0.1)
    assert demand(results[2], "JUG").iat[0] == pytest.approx(60, rel=0.08)
    errors = [each.sites.set_index("item").at["JUG", "level_error"] for each in results]
    assert errors[0] >= 0.5 > 2 * errors[1] > 2 * errors[2]
    assert bought(results[0], "JUG") > bought(results[0])


def test_a_new_item_takes_the_season_and_the_sites_of_its_like():
    sites = ("MAIN", "NORTH")
    history = sales(sites, pd.date_range(end="2026-03-23", periods=110, freq="7D"))
    history["quantity"] *= np.where((history["item"] == "KETTLE") & history["date"].dt.month.isin([5, 6, 7]), 4, 1)
    result = plan(sites, history=history, items=ITEMS.replace("JUG,6,14,", "JUG,6,14,KETTLE"))
    assert demand(result, "JUG")["2026-06-01"] > 3 * demand(result, "JUG")[TODAY]
    assert set(result.sites.query("item == 'JUG'")["name"]) == set(sites)
    with pytest.raises(InputError, match="column 'like': no other table has the item 'KETLE'"):
        plan(items=ITEMS.replace("JUG,6,14,", "JUG,6,14,KETLE"))


@pytest.mark.parametrize(
    "own",
    [
        {"events": "item,from,demand / JUG,2026-03-30,30"},
        {
            "forecast": pd.DataFrame(
                {"item": "JUG", "date": pd.date_range(TODAY, periods=20, freq="7D"), "forecast": 30}
            )
        },
    ],
)
def test_an_item_that_never_sold_is_planned_on_the_planners_figures_with_wide_errors(own):
    result = plan(**own)
    assert demand(result, "JUG").tolist() == [30] * 13
    assert 1.3 * 90 < bought(result, "JUG") < 3 * 90


def test_the_forecast_sheet_can_be_edited_and_given_back(tmp_path):
    events = {"events": "item,from,until,uplift / KETTLE,2026-04-06,2026-04-12,50%"}
    (first := plan(**events)).save(path := tmp_path / "plan.xlsx")
    assert plan(forecast=path, **events).orders.equals(first.orders)
    book = openpyxl.load_workbook(path)
    headers, *rows = book["Forecast"].iter_rows()
    assert [cell.value for cell in headers[:4]] == ["Item", "Site", "Period", "Demand"]
    rows[1][3].value = 200
    book.save(path)
    edited = plan(forecast=path, **events)
    assert (demand(edited) - demand(first)).round().tolist() == [0, round(200 - demand(first).iat[1]), *[0] * 11]
    assert bought(edited) > bought(first) + 150
    assert plan(forecast=edited.forecast, **events).orders.equals(edited.orders)
    assert "1 figure was changed" in said(edited)
    first.forecast.assign(demand=edited.forecast["demand"]).to_csv(path := tmp_path / "forecast.csv", index=False)
    assert plan(forecast=path, **events).orders.equals(edited.orders)


@pytest.mark.parametrize("sites", [("MAIN",), ("MAIN", "NORTH")])
@pytest.mark.parametrize("told", ["events", "customer_orders"])
@pytest.mark.many_cases
def test_a_backtest_meets_a_peak_that_it_is_told_of(told, sites):
    history = sales(sites)
    history.loc[
        (history["item"] == "KETTLE") & (history["site"] == sites[-1]) & (history["date"] == WEEKS[52]), "quantity"
    ] += 600
    tables = {
        "events": f"item,site,from,until,extra / KETTLE,{sites[-1]},2026-02-02,2026-02-08,600",
        "customer_orders": f"item,site,quantity,due_date,order_date / KETTLE,{sites[-1]},620,2026-02-02,2025-12-15",
    }
    terms = {
        "history": history,
        "items": table(ITEMS),
        "replan": 10,
        "split": "2025-11-03",
        "hub": "MAIN" if sites[1:] else None,
    }
    assert lotwise.backtest(**terms, **{told: table(tables[told])}).fill_rate > 0.93
    if told == "customer_orders":
        assert (
            lotwise.backtest(**terms, customer_orders=table(tables[told].replace("2025-12-15", "2026-02-01"))).fill_rate
            < 0.85
        )


def test_a_booked_order_with_a_mistyped_year_is_named():
    result = plan(customer_orders="item,quantity,due_date / KETTLE,500,2062-04-06")
    assert bought(result) == bought(usual()) and "due in 36 years" in result.check["reason"].iat[0]
