"""Odoo's exports of one small company, in their several shapes, and the files that go back."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import lotwise
from lotwise import InputError

from shop import said, table
from support import command

TODAY = "2026-03-30"
_DAYS = pd.date_range("2026-01-05", "2026-03-29", freq="3D").strftime("%Y-%m-%d 10:00:00")
_SITES = {"Main Warehouse": "WH", "Quay Shop": "QUAY"}
_PRODUCTS = {"[SODA] Soda": 40, "[CAP-S] Cap (S)": 5, "Vase (Tall)": 4}
SALES = pd.MultiIndex.from_product(
    [_DAYS, _PRODUCTS, _SITES], names=["Order Date", "Product Variant", "Warehouse"]
).to_frame(index=False)
SALES["Qty Ordered"] = 1 + np.random.default_rng(0).poisson(SALES["Product Variant"].map(_PRODUCTS))
MOVES = SALES.set_axis(["Date", "Product", "From", "Quantity"], axis=1).assign(To="Partners/Customers", Status="done")
MOVES["From"] = MOVES["From"].map(_SITES) + "/Stock"
OTHER_MOVES = table(
    "Date,Product,From,Quantity,To,Status / 2026-02-02 09:00:00,[SODA] Soda,Partners/Vendors,900,WH/Stock,done"
    " / 2026-02-03 09:00:00,[SODA] Soda,WH/Stock,700,Partners/Customers,cancel"
)
SERVICE = SALES.head(9).assign(**{"Product Variant": "[POST] Postage"})
STOCK = pd.DataFrame(
    [
        (site, product, 3 * rate * (code == "WH"))
        for product, rate in _PRODUCTS.items()
        for site, code in _SITES.items()
    ],
    columns=["Warehouse", "Product", "Quantity"],
)
LOCATIONS = STOCK.assign(Warehouse=STOCK["Warehouse"].map(_SITES) + "/Stock").rename(columns={"Warehouse": "Location"})
PRODUCTS = (
    "Internal Reference,Name,Cost,Unit of Measure,Purchase "
    "Unit,Vendors/Vendor,Vendors/Quantity,Vendors/Price,Vendors/Delivery Lead Time"
    " / SODA,Soda,0.7,Units,Dozens,Zürich AG,40,6,7 / ,,,,,Zürich AG,2,9,7 / CAP-S,Cap,4,Units,Units,Knit Ltd,0,4,21"
    " / ,Vase,3,Units,Units,Knit Ltd,0,3,14 / ,Vase,3,Units,Units,Knit Ltd,0,3,14"
)
VENDOR_PRICES = (
    "Vendor,Product Template,Price,Delivery Lead Time / Zürich AG,[SODA] Soda,6,7 / Zürich AG,[SODA] Soda,9,7 / "
    "Knit Ltd,Cap,4,21 / Knit Ltd,Vase,3,14"
)
ORDERS = (
    "Order Reference,Deliver To,Order Lines/Product,Order Lines/Quantity,Order Lines/Received Qty,Order Lines/Unit "
    "of Measure,Order Lines/Expected Arrival"
    " / P1,Main Warehouse: Receipts,[SODA] Soda,8,3,Dozens,2026-04-02 10:00:00"
)
WITH_IDS = (
    "ID,Display Name,Internal Reference,Unit,Vendors/Vendor,Vendors/Price,Vendors/Lead Time,Vendors/Unit"
    " / p_1,[SODA] Soda,SODA,Units,Zürich AG,9,7,Dozens / p_2,[CAP-S] Cap (S),CAP-S,Units,Knit Ltd,4,21,Units"
    " / p_3,Vase (Tall),,Units,Knit Ltd,3,14,Units"
)


def plan(**tables):
    usual = {
        "history": pd.concat([SALES, SERVICE]),
        "stock": STOCK,
        "items": table(PRODUCTS),
        "open_orders": table(ORDERS),
    }
    return lotwise.plan(**usual | {"hub": "Main Warehouse", "today": TODAY, "fill_rate": 0.98} | tables)


@cache
def usual():
    return plan()


@cache
def with_ids():
    return plan(items=table(WITH_IDS), stock=LOCATIONS)


def test_products_are_read_with_their_variants_breaks_and_purchase_units():
    bought = usual().purchases.set_index("item")
    assert bought["supplier"].to_dict() == {"CAP-S": "Knit Ltd", "Vase (Tall)": "Knit Ltd", "SODA": "Zürich AG"}
    assert bought.at["SODA", "quantity"] % 12 == 0 and bought.at["SODA", "unit_cost"] == 0.5
    assert "60 on order" in bought.at["SODA", "reason"] and bought.at["CAP-S", "due_date"] == "2026-04-20"
    assert "left out POST" in said(usual())
    assert with_ids().purchases.set_index("item").at["CAP-S", "due_date"] == "2026-04-20"


@pytest.mark.parametrize(
    "tables",
    [
        {"history": pd.concat([MOVES, OTHER_MOVES])},
        {"stock": LOCATIONS},
        {"stock": LOCATIONS, "hub": "WH"},
        {"sources": table(VENDOR_PRICES)},
    ],
    ids=["moves", "locations", "the hub's code", "vendor prices"],
)
@pytest.mark.many_cases
def test_each_export_gives_the_same_orders(tables):
    pd.testing.assert_frame_equal(plan(**tables).orders, usual().orders)


def test_returns_among_the_moves_offset_sales():
    returns = MOVES.assign(From="Partners/Customers", To=MOVES["From"], Quantity=MOVES["Quantity"] / 2)
    halved = plan(history=pd.concat([MOVES, returns]))
    assert halved.sites["demand_mean"].sum() == pytest.approx(usual().sites["demand_mean"].sum() / 2, rel=0.03)


def test_the_whole_companys_stock_is_planned_as_one_site():
    stock = table(
        "Display Name,Quantity On Hand,Incoming,Outgoing / [SODA] Soda,120,60,0 / [CAP-S] Cap (S),15,0,0 / "
        "Vase (Tall),12,0,0"
    )
    result = plan(stock=stock)
    assert set(result.sites["name"]) == {"Main Warehouse"} and "planned as one site" in said(result)
    assert result.sites["demand_mean"].sum() == pytest.approx(usual().sites["demand_mean"].sum(), rel=0.03)


@pytest.mark.parametrize(("version", "unit"), [(18, "order_line/product_uom"), (19, "order_line/product_uom_id")])
def test_purchase_orders_are_in_purchase_units_with_price_date_and_ids(tmp_path, version, unit):
    file = lotwise.export(with_ids(), "odoo", what="purchases", version=version)
    soda, planned = (
        file.rules.set_index("order_line/product_id/id").loc["p_1"],
        with_ids().purchases.set_index("item").loc["SODA"],
    )
    assert soda[["order_line/product_qty", unit, "order_line/price_unit"]].tolist() == [
        planned["quantity"] / 12,
        "Dozens",
        9,
    ]
    assert soda["order_line/date_planned"].startswith(planned["due_date"]) and file.rules["order_line/id"].is_unique
    file.save(tmp_path / "orders.csv")
    assert (tmp_path / "orders.csv").read_bytes().startswith("id,".encode("utf-8-sig"))


def test_transfers_name_both_locations():
    moves = lotwise.export(with_ids(), "odoo", what="moves").rules
    assert moves.iloc[0][["picking_type_id", "location_id", "location_dest_id"]].tolist() == [
        "Main Warehouse: Internal Transfers",
        "WH/Stock",
        "QUAY/Stock",
    ]
    assert moves["move_ids/product_uom_qty"].sum() == with_ids().shipments["quantity"].sum() > 0


def test_rules_take_the_ids_of_those_that_exist():
    existing = table(
        "ID,Product,Location / rule_7,[SODA] Soda,WH/Stock / rule_8,[SODA] Soda,WH/Stock/Shelf 1 / "
        "9,Vase (Tall),QUAY/Stock"
    )
    rules = lotwise.export(with_ids(), "odoo", existing=existing).rules.set_index(["product_id/id", "warehouse_id"])
    assert rules.at[("p_1", "Main Warehouse"), "id"] == "rule_7" and rules.at[("p_3", "Quay Shop"), ".id"] == "9"
    assert rules["id"].str.startswith("lotwise").sum() == 4 and rules["active"].all()


def test_a_file_that_cannot_be_made_safe_is_not_written(tmp_path):
    usual().save(tmp_path / "plan.xlsx")
    outcome = command(
        "export", tmp_path / "plan.xlsx", "--to", "odoo", "--what", "purchases", "--out", tmp_path / "x.csv", status=2
    )
    assert "cannot find Vase (Tall)" in outcome.stderr and not (tmp_path / "x.csv").exists()
    for source, what, message in (
        (usual(), "moves", "needs Odoo's location"),
        (plan(history=MOVES, stock=LOCATIONS), "rules", "only the code of QUAY"),
        (
            plan(items=[{"item": "SODA", "supplier": "A"}, {"item": "CAP-S", "supplier": "A"}]),
            "purchases",
            "unit of CAP-S",
        ),
    ):
        with pytest.raises(InputError, match=message):
            lotwise.export(source, "odoo", what=what)


def test_erpnext_gets_each_items_unit_and_its_own_export_is_read():
    items = table(
        "Item Code,Default Supplier,Stock UOM,Valuation Rate / SODA,A,Litre,1 / CAP-S,A,Nos,4 / Vase (Tall),A,Nos,3"
    )
    orders = lotwise.export(
        first := plan(items=items, history=SALES, open_orders=None), "erpnext", what="purchases"
    ).rules
    assert orders.set_index("items.item_code")["items.uom"].to_dict() == {
        "SODA": "Litre",
        "CAP-S": "Nos",
        "Vase (Tall)": "Nos",
    }
    assert orders["set_warehouse"].iat[0] == "Main Warehouse"
    exported = first.purchases[["item", "quantity", "due_date", "name"]].set_axis(
        ["Item Code", "Qty", "Required By", "Set Target Warehouse"], axis=1
    )
    assert not len(plan(items=items, history=SALES, open_orders=exported).purchases)
