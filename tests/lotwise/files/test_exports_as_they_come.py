"""Columns are recognised, questions are asked at once, and a bad cell is named."""

import pandas as pd
import pytest

import lotwise

from support import after, bought, command, weekly

SALES = pd.concat([weekly([9, 11] * 10, item, site=site) for item in ("007", "B-1") for site in ("North", "South")])
STOCK = SALES[["item", "site"]].drop_duplicates().assign(on_hand=3)
ITEMS = pd.DataFrame({"item": ["007", "B-1"], "unit_cost": [2, 5], "lead_time_days": 7, "supplier": "S"})
DUE = STOCK[:1].assign(quantity=200, due_date=after(SALES, 2)).drop(columns="on_hand")
TABLES = {"history": SALES, "items": ITEMS, "stock": STOCK, "open_orders": DUE}
SYSTEMS = {
    "odoo": {
        "history": ["Product", "Warehouse", "Order Date", "Quantity"],
        "items": ["Internal Reference", "Cost", "Delivery Lead Time", "Vendor"],
        "stock": ["Product", "Location", "Inventoried Quantity"],
        "open_orders": ["Product", "Warehouse", "Quantity", "Expected Arrival"],
    },
    "erpnext": {
        "history": ["Item Code", "Warehouse", "Posting Date", "Stock Qty"],
        "items": ["Item Code", "Valuation Rate", "Lead Time in days", "Default Supplier"],
        "stock": ["Item", "Warehouse", "Balance Qty"],
        "open_orders": ["Item Code", "Warehouse", "Qty", "Required By"],
    },
    "shopify": {
        "history": ["Lineitem sku", "Location", "Created at", "Lineitem quantity"],
        "items": ["Variant SKU", "Cost per item", "Lead Time (days)", "Vendor"],
        "stock": ["SKU", "Location", "On hand (current)"],
        "open_orders": ["SKU", "Location", "Quantity", "ETA"],
    },
}


@pytest.fixture(scope="module")
def plain():
    return lotwise.plan(**TABLES)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_systems_own_headers(tmp_path, system, plain):
    for name, headers in SYSTEMS[system].items():
        table = TABLES[name].set_axis(headers, axis=1).assign(**{"Name": "#1001"} if system == "shopify" else {})
        if system == "odoo":
            table = table.assign(**{name: "[" + table[name] + "] Widget" for name in ("Product",) if name in table})
            table = table.assign(**{name: table[name] + "/Stock/Shelf 1" for name in ("Location",) if name in table})
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    plan = lotwise.plan(**{name: tmp_path / f"{name}.csv" for name in TABLES})
    columns = ["item", "name", "supplier", "quantity", "value"]
    assert len(plain.orders) == 3 and plan.orders[columns].equals(plain.orders[columns])


def test_all_that_is_missing_or_unclear_is_reported_at_once_and_can_be_settled(plain):
    tables = TABLES | {
        "history": SALES.assign(ship_date=SALES["date"]),
        "open_orders": DUE.rename(columns={"quantity": "Qty Due"}),
    }
    tables["stock"] = STOCK.rename(columns={"on_hand": "Count"}).assign(**{"To Order": 5})
    with pytest.raises(lotwise.InputError) as error:
        lotwise.plan(**tables)
    unclear, on_hand, quantity = error.value.for_command_line().splitlines()
    assert "'date' and 'ship_date'" in unclear and '--column "date=period"' in unclear
    assert "'on_hand' is missing" in on_hand and "Did you mean" not in on_hand and "'quantity' is missing" in quantity
    assert bought(lotwise.plan(**tables, period="date", column=["Qty Due=quantity", "Count=on_hand"])) == bought(plain)


def test_a_name_given_for_the_history_holds_for_every_file(plain):
    renamed = {name: table.rename(columns={"site": "Filiale", "item": "Artikel"}) for name, table in TABLES.items()}
    assert bought(lotwise.plan(**renamed, site="Filiale", item="Artikel")) == bought(plain)


@pytest.mark.parametrize(
    ("name", "column", "cell", "words"),
    [
        ("stock", "on_hand", "many", "must be a number"),
        ("stock", "on_hand", None, "is missing"),
        ("items", "unit_cost", -3, "0 or more"),
        ("items", "lead_time_days", "soon", "must be a number"),
        ("open_orders", "due_date", "31/31/2025", "not a date"),
        ("open_orders", "quantity", -1, "0 or more"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, name, column, cell, words):
    arguments = []
    for key, table in TABLES.items():
        table = table.astype(object).reset_index(drop=True)
        if key == name:
            table.loc[0, column] = cell
        table.to_csv(tmp_path / f"{key}.csv", index=False)
        arguments += [f"--{key.replace('_', '-')}", tmp_path / f"{key}.csv"]
    message = command("plan", *arguments, status=2).stderr
    assert all(part in message for part in (f"{name}.csv, row 2", f"column '{column}'", words))


@pytest.mark.parametrize(
    ("column", "old", "new"),
    [("item", "007", "7"), ("site", "North", "Nrth"), ("site", "North", "Ｎorth."), ("site", "North", "Depot 1")],
)
def test_names_that_look_mismatched_are_no_empty_shelf(column, old, new):
    with pytest.raises(lotwise.InputError, match=old):
        lotwise.plan(**TABLES | {"stock": STOCK.replace({column: {old: new}})})


def test_a_site_with_no_row_holds_nothing_and_an_empty_list_of_orders_will_do():
    plan = lotwise.plan(**TABLES | {"stock": STOCK[1:], "open_orders": DUE[:0]})
    assert plan.orders.set_index(["item", "name"])["on_hand"]["007", "North"] == 0
    assert any("1 in all" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hub": "Nort"}, "Did you mean 'North'"),
        ({"column": "Nothing=quantity"}, "no file has"),
        ({"today": "soon"}, "must be a date"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(lotwise.InputError, match=words):
        lotwise.plan(**TABLES, **options)


def test_a_cost_may_be_carried_from_the_history(plain):
    history = SALES.merge(ITEMS[["item", "unit_cost"]])
    plan = lotwise.plan(**TABLES | {"history": history, "items": ITEMS.drop(columns="unit_cost")}, carry=["unit_cost"])
    assert plan.orders["value"].tolist() == plain.orders["value"].tolist()


def test_costs_by_the_year_leave_the_plan_by_the_week():
    lines = pd.DataFrame({"sku": "A", "date": pd.date_range("2025-01-06", periods=140), "qty": 2})
    site = lotwise.plan({"time_unit": "year", "defaults": {"lead_time": 0.05}}, lines).sites.iloc[0]
    assert (site["demand_mean"], site["review_period"]) == pytest.approx((2 * 365.25, 7 / 365.25))
