"""No one row or cell decides a plan in silence."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lotwise

import made_up
from shop import ITEMS, SALES, STOCK, figures, plain, plan_with, said, table
from support import bought, seeds, weekly

WEEKDAYS = pd.DataFrame({"item": "A", "date": pd.bdate_range("2026-01-05", "2026-06-26"), "quantity": 4})


@pytest.mark.parametrize(
    ("last", "today"), [("2026-06-23", "2026-06-24"), ("2026-06-25", "2026-06-26"), ("2026-06-26", "2026-06-29")]
)
@pytest.mark.parametrize("every", [None, "day", "month"])
@pytest.mark.many_cases
def test_today_is_the_next_trading_day(last, today, every):
    a_late_return = WEEKDAYS[:1].assign(date=pd.Timestamp("2026-06-30"), quantity=-1)
    history = pd.concat([WEEKDAYS[WEEKDAYS["date"] <= last], a_late_return])
    due = [{"quantity": 9, "due_date": today}]
    plan = lotwise.plan(history=history, stock=[{"on_hand": 99}], open_orders=due, every=every)
    assert plan.today == today and not plan.hurry["overdue"].any()


def test_a_stray_date_is_named_with_its_row_and_can_be_kept():
    history = pd.concat([SALES, table("date,item,quantity / 2026-05-18,MUG,1")])
    assert plan_with(history=history).check[["item", "row"]].to_numpy().tolist() == [["MUG", len(history)]]
    assert plan_with(history=history, keep=f"row={len(history)}").today == "2026-05-19"


def test_the_first_day_after_a_holiday_is_no_stray():
    lines = pd.concat([WEEKDAYS.assign(item=item) for item in "ABCDEF"])
    plan = lotwise.plan(history=lines[~lines["date"].between("2026-06-10", "2026-06-25")])
    assert plan.today == "2026-06-29" and plan.check.empty


@pytest.mark.parametrize("seed", seeds(30))
def test_the_last_sale_of_slow_movers_is_no_stray(seed):
    random = np.random.default_rng(seed)
    days = pd.Timestamp("2025-01-01") + pd.to_timedelta(random.integers(400, size=random.integers(20, 400)), "D")
    lines = pd.DataFrame({"item": "A", "date": days, "quantity": 1})
    assert not any("It is dated" in warning for warning in lotwise.fit(lines).warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"items": ITEMS.assign(lead_time=["9999 days", "14 days", "14 days"])}, "placeholder"),
        ({"items": ITEMS.assign(lead_time=["999 days", "14 days", "14 days"])}, "placeholder"),
        ({"suppliers": table("supplier,closed_from,closed_until / Alder,2026-04-01,2099-12-31")}, "Alder is closed"),
        ({"suppliers": table("supplier,closed_from,closed_until / Alder,2026-04-01,9999-12-31")}, "Alder is closed"),
        ({"open_orders": table("item,quantity,due_date / MUG,400,2025-03-01")}, "forgotten"),
        ({"open_orders": table("item,quantity,due_date / MUG,400,9999-12-31")}, "holds back no purchase"),
        ({"open_orders": table("item,quantity,due_date,order_date / MUG,0,2026-09-01,2026-08-01")}, "Export the sales"),
    ],
)
@pytest.mark.many_cases
def test_a_placeholder_is_named_and_not_bought_for(options, words):
    plan = plan_with(**options)
    assert figures(plan) == plain() and words in plan.check["reason"][0] and plan.check["file"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"today": "2027-03-29"}, "The sales end 364 days before today"),
        ({"stock": STOCK.assign(on_hand=[20, -40000, 10])}, "that much is owed"),
        ({"stock": STOCK.assign(on_hand=[20, 40000, 10])}, "40,000 are on hand"),
        ({"stock": pd.concat([STOCK, STOCK[:1]])}, "repeats an earlier row"),
        ({"stock": pd.concat([STOCK[:1].assign(item=""), STOCK[1:]])}, "a quantity and no item"),
        ({"history": pd.concat([SALES, SALES[:1].assign(item="KETTLE.")])}, "'KETTLE.' is not 'KETTLE'"),
        ({"items": ITEMS.assign(moq=[0, 24000, 0])}, "Its minimum or its pack"),
        ({"items": ITEMS.assign(unit_cost=[12, 200, 5])}, "Is the cost for a pack?"),
        ({"items": ITEMS.assign(lead_time=["14 days", "14 days", "140 weeks"])}, "980 days"),
        ({"open_orders": table("item,quantity,due_date / MUG,40000,2026-04-02")}, "40,000 are on order"),
        ({"open_orders": table("item,quantity,due_date / GUM,40,2026-04-02")}, "no other table has this item"),
        ({"price_breaks": table("item,min_quantity,unit_cost / MUG,900,0.18")}, "A break's price is 0.18"),
    ],
)
@pytest.mark.many_cases
def test_what_a_careful_buyer_would_query(options, words):
    assert words in " ".join(plan_with(**options).check["reason"])


def test_one_empty_quantity_leaves_the_lines_what_they_are():
    slow = SALES[SALES["item"] == "TRAY"][::9].assign(item="SLOW")
    history = pd.concat([SALES, slow, SALES[:1].assign(quantity=None)])
    assert lotwise.fit(history).sites["demand_mean"].iat[-1] == pytest.approx(slow["quantity"].sum() / 20)


@pytest.mark.parametrize("today", ["2926-12-21", "9999-12-31"])
def test_a_mistyped_today_is_refused(today):
    with pytest.raises(lotwise.InputError, match="mistyped"):
        plan_with(today=today)


@pytest.mark.parametrize("column", ["target_fill_rate", "Service Level"])
def test_one_items_target_leaves_the_default_to_the_rest(column):
    plan = plan_with(items=ITEMS.assign(**{column: [0.99 if "_" in column else 99, None, None]}))
    sites = plan.sites.set_index("item")
    rest = sites.drop("KETTLE")
    assert sites["fill_rate"]["KETTLE"] >= 0.99 and len(plan.orders) == 3
    assert np.average(rest["fill_rate"], weights=rest["demand_mean"] * rest["unit_cost"]) == pytest.approx(
        0.95, abs=0.005
    )


def test_a_minimum_that_the_shelf_life_puts_out_of_reach_says_so():
    plan = plan_with(
        items=ITEMS.assign(shelf_life="42 days"), suppliers=[{"supplier": "Alder", "min_order_value": 8000}]
    )
    assert "shelf life" in plan.waiting["reason"][0]


def test_checks_come_first_on_the_screen_the_page_and_the_workbook(tmp_path):
    plan = plan_with(open_orders=table("item,quantity,due_date / MUG,400,2025-03-01"))
    for name in ("plan.html", "plan.xlsx"):
        plan.save(tmp_path / name)
    cells = " ".join(str(row) for row in openpyxl.load_workbook(tmp_path / "plan.xlsx").worksheets[0].values)
    for text in (repr(plan), (tmp_path / "plan.html").read_text(), cells):
        assert 0 < text.index("forgotten") < text.index("The plan meets")


def test_a_large_sale_is_named_changes_no_order_and_can_be_kept():
    history = pd.concat([SALES, table("date,item,quantity / 2026-03-25,KETTLE,2000")])
    plan = plan_with(history=history)
    assert figures(plan) == plain() and plan.check[["item", "row"]].to_numpy().tolist() == [["KETTLE", len(history)]]
    for keep in (f"row={len(history)}", "item=kettle", "period=2026-03-25", "all"):
        kept = plan_with(history=history, keep=keep)
        assert bought(kept)["KETTLE"] > 5 * bought(plan)["KETTLE"] and "one-off" not in said(kept)


def test_a_large_last_week_buys_a_few_weeks_sales():
    plan = lotwise.plan(history=weekly([20] * 51 + [5000]), stock=[{"on_hand": 0}])
    assert 20 <= bought(plan)["A"] <= 160 and plan.check["row"].tolist() == [52]


@pytest.mark.slow
def test_a_period_of_bulk_bookings_is_named_and_left_out():
    random = np.random.default_rng(0)
    sales = pd.DataFrame(
        made_up.lumpy(random, np.full((120, 48), 0.6), 3),
        columns=pd.period_range("2022", periods=48, freq="M").astype(str),
    )
    booked = sales.assign(**{"2022-11": sales["2022-11"] + 60 * (sales.index % 3 == 0)})
    usual, plan = (lotwise.plan(history=each.rename_axis("item").reset_index()) for each in (sales, booked))
    assert plan.stock_value == pytest.approx(usual.stock_value, rel=0.05) and "2022-11" in plan.check["reason"][0]


def test_a_customer_who_orders_in_bulk_is_stocked_for():
    plan = lotwise.plan(history=weekly(([10] * 12 + [600]) * 8), constants={"lead_time": 2})
    assert plan.check.empty and plan.sites["reorder_point"][0] > 500


@pytest.mark.parametrize("seed", seeds(10))
def test_clean_sales_have_next_to_no_one_offs(seed):
    sales, items = made_up.single_sites(seed, 200, 104, seasonal=seed % 2)
    assert len(lotwise.plan(history=sales, items=items, workers=1).check) <= 1


def as_lines(wide):
    lines = wide.melt(["SKU", "Branch"], var_name="Date", value_name="Qty")
    return lines[lines["Qty"] > 0].reset_index(drop=True)


def slipped(random, tables):
    """The tables with one cell changed as a slip of the hand would, and the item whose row that is."""
    name, column, change = [
        ("history", "Qty", lambda cell: cell * 100),
        ("history", "Qty", lambda cell: -cell * 100),
        ("history", "Date", lambda cell: cell.replace("202", "203", 1)),
        ("history", "Date", lambda cell: cell.replace("202", "201", 1)),
        ("history", "Branch", str.lower),
        ("history", "Branch", lambda cell: "Depot"),
        ("history", "SKU", lambda cell: cell + "9"),
        ("items", "Unit Cost", lambda cell: cell * 100),
        ("items", "Unit Cost", lambda cell: cell / 100),
        ("items", "Lead Time Days", lambda cell: cell * 100),
        ("items", "Pack Size", lambda cell: cell * 1000),
        ("stock", "On Hand", lambda cell: cell * 1000),
        ("stock", "On Hand", lambda cell: -cell * 1000),
        ("stock", "Branch", lambda cell: "Depot"),
        ("open_orders", "Qty", lambda cell: cell * 1000),
        ("open_orders", "Due Date", lambda cell: cell.replace("202", "201", 1)),
    ][random.integers(16)]
    changed, row = tables[name].astype(object).reset_index(drop=True), random.integers(len(tables[name]))
    changed.loc[row, column] = change(changed.loc[row, column])
    return tables | {name: changed}, {tables[name]["SKU"].iat[row], changed["SKU"].iat[row]}


@pytest.mark.parametrize("seed", seeds(60))
@pytest.mark.many_cases
def test_one_changed_cell_moves_other_items_little_or_is_named(seed):
    tables = made_up.wholesaler(seed % 3, 30, 70)
    tables = {name: tables[name] for name in ("items", "stock", "open_orders")} | {
        "history": as_lines(tables["history"])
    }
    changed, own = slipped(np.random.default_rng(seed), tables)
    before, after = (lotwise.plan(**each, hub="Central", workers=1) for each in (tables, changed))
    was, now = (plan.purchases.groupby("item")["value"].sum().drop(own, errors="ignore") for plan in (before, after))
    moves = now.sub(was, fill_value=0)
    # A line that stood on the edge of a further batch may tip, and among a few lines that alone can be a tenth.
    tipped = moves.abs().idxmax()
    beyond_one_line = min(abs(moves.sum()), abs(moves.drop(tipped).sum()))
    policy = pd.concat([before.sites, before.warehouses]).set_index(["item", "name"])
    batch = policy.at[(tipped, "Central"), "order_quantity"]
    units = [plan.purchases.loc[plan.purchases["item"] == tipped, "quantity"].sum() for plan in (before, after)]
    is_small = abs(moves.sum()) < 0.15 * was.sum() or abs(units[1] - units[0]) <= batch
    is_named = set(after.check["reason"]) - set(before.check["reason"])
    assert (beyond_one_line < 0.1 * was.sum() and is_small) or is_named, own
