"""The same facts give the same plan, however a stock system writes them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import lotwise

from shop import ITEMS, ORDER_OF_EACH_SALE, SALES, STOCK, figures, plain, plan_with, said, table
from support import command, command_json

FIRST = SALES.index % 3 == 0  # of an order's three lines
NUMBERED = SALES.assign(invoice=ORDER_OF_EACH_SALE)
UNSOLD = SALES[::9].assign(quantity=25)


def with_unsold(column, usual, odd):
    return pd.concat([SALES.assign(**{column: usual}), UNSOLD.assign(**{column: odd})]).sort_index(kind="stable")


def as_shopify(**of_the_order):
    """Each tenth order comes again, and is cancelled."""
    rows = pd.concat([NUMBERED.assign(void=False), NUMBERED[NUMBERED["invoice"] % 10 == 0].assign(void=True)])
    rows["Name"] = "#" + rows["invoice"].astype(str) + np.where(rows["void"], "b", "")
    rows = rows.sort_values("Name", kind="stable")
    first = ~rows["Name"].duplicated()
    header = {
        "Financial Status": np.where(rows["void"], "refunded", "paid"),
        "Cancelled at": rows["date"].where(rows["void"]),
    }
    lines = {"Created at": rows["date"] + " 10:15:00 -0500", "Lineitem quantity": rows["quantity"]}
    parent = pd.DataFrame(header | of_the_order, rows.index).where(
        first.to_numpy()[:, None].repeat(2 + len(of_the_order), 1)
    )
    return pd.concat([rows["Name"], parent, pd.DataFrame(lines | {"Lineitem sku": rows["item"]})], axis=1)


def as_odoo():
    parent = pd.DataFrame({"Order Reference": ORDER_OF_EACH_SALE.astype(str), "Order Date": SALES["date"]})
    parent = parent.assign(Status="Sales Order").where(pd.Series(FIRST), axis=0)
    return parent.assign(
        **{"Order Lines/Product": "[" + SALES["item"] + "] A thing", "Order Lines/Quantity": SALES["quantity"]}
    )


def in_groups(header, heading, line, total):
    rows = [header]
    for item, sales in SALES.groupby("item"):
        rows += [heading.format(item), *(line.format(*row) for row in sales[["date", "quantity"]].to_numpy())]
        rows.append(total.format(item, sales["quantity"].sum()))
    return "\n".join(rows)


def in_boxes(unit, **more):
    """The mugs of every other order, as so many boxes of 4."""
    boxed = (SALES["item"] == "MUG") & (SALES.index % 2 == 0)
    factor = np.where(boxed, 4, 1)
    rows = SALES.assign(quantity=SALES["quantity"] / factor, UOM=np.where(boxed, unit, "Each"))
    return rows.assign(**dict.fromkeys(more.values(), factor))


SAME_FACTS = {
    "cancelled orders": {"history": with_unsold("Order Status", "wc-completed", "Cancelled")},
    "voided invoices": {"history": with_unsold("Status", "Awaiting Payment", "VOIDED")},
    "estimates": {"history": with_unsold("Type", "Invoice", "Estimate")},
    "a status under another header": {"history": with_unsold("Outcome", "shipped", "canceled")},
    "a state that is a place": {"history": SALES.assign(State=np.where(FIRST, "OK", "TX"))},
    "drop shipments": {"history": with_unsold("Supplier delivers to Customer", 0, 1)},
    "credit notes": {
        "history": pd.concat(
            [SALES.assign(Type="Invoice"), UNSOLD.assign(Type="Invoice"), UNSOLD.assign(Type="Credit Memo")]
        )
    },
    "a column of refunds": {"history": SALES.assign(quantity=SALES["quantity"] + 2 * FIRST, qty_refunded=2 * FIRST)},
    "shopify": {"history": as_shopify()},
    "shopify with a filter": {"history": as_shopify(), "where": "Financial Status=paid"},
    "shopify online": {"history": as_shopify(Location="")},
    "shopify in one shop": {"history": as_shopify(Location="High Street")},
    "shopify online and in one shop": {
        "history": NUMBERED.assign(Location=np.where(NUMBERED["invoice"] % 4, "Shop", ""))
    },
    "odoo": {"history": as_odoo()},
    "merged dates": {"history": SALES.assign(date=SALES["date"].where(FIRST))},
    "merged items": {
        "history": (by_item := SALES.sort_values("item", kind="stable")[["item", "date", "quantity"]]).assign(
            item=by_item["item"].mask(by_item["item"].duplicated())
        )
    },
    "tips": {"history": pd.concat([SALES, UNSOLD.assign(item="")]).sort_index(kind="stable")},
    "quickbooks": {
        "history": in_groups(",Type,Date,Qty", "{} (A thing),,,", ",Invoice,{},{}", "Total {} (A thing),,,{}")
    },
    "headings among the dates": {"history": in_groups("Date,Qty,Note", "Item: {},,", "{},{},x", "Total for {},{},")},
    "plain headings": {"history": in_groups("Date,Qty", "{},", "{},{}", "{} Total,{}")},
    "subtotals": {
        "history": pd.concat([SALES, table("date,item,quantity / ,MUG Total,900 / ,Grand Total,9"), SALES[:0]])
    },
    "an overlap": {"history": pd.concat([NUMBERED[:150], NUMBERED[120:]])},
    "an overlap, sorted": {"history": pd.concat([SALES[:150], SALES[120:]]).sort_values(["item", "date"])},
    "an overlap from noon": {"history": pd.concat([SALES[:152], SALES[121:]])},
    "three exports": {"history": pd.concat([SALES[:150], SALES[60:159], SALES[120:]])},
    "the same export twice": {"history": pd.concat([SALES, SALES])},
    "an overlap with newer statuses": {
        "history": pd.concat([NUMBERED[:150].assign(status="processing"), NUMBERED[120:].assign(status="completed")])
    },
    "a date far ahead": {"history": pd.concat([SALES, table("date,item,quantity / 2027-03-15,MUG,1")])},
    "the year 9999": {"history": pd.concat([SALES, table("date,item,quantity / 9999-12-31,MUG,1")])},
    "a date long ago": {"history": pd.concat([SALES, table("date,item,quantity / 2016-03-15,MUG,1")])},
    "two dates ahead": {
        "history": pd.concat([SALES, table("date,item,quantity / 2026-04-24,MUG,6 / 2026-06-01,TRAY,2")])
    },
    "sales with a factor": {"history": in_boxes("Box", header="Conversion Factor")},
    "sales in a sized box": {"history": in_boxes("Box of 4")},
    "sales in a box that the user sizes": {"history": in_boxes("CS"), "unit": "cs=4"},
    "lots": {
        "stock": "Part,Quantity,Status / KETTLE,20,OK / KETTLE,200,Quarantined / MUG,40,OK / MUG,9,Rejected / TRAY,10,"
    },
    "lots on hold": {"stock": "item,on_hand,On Hold / KETTLE,20,No / KETTLE,200,Yes / MUG,40,No / TRAY,10,"},
    "blocked stock": {"stock": "item,on_hand,Blocked,Damaged Qty / KETTLE,30,6,4 / MUG,40,0,0 / TRAY,10,0,0"},
    "sap's stock": {"stock": "Material,Unrestricted,Blocked,Returns / KETTLE,20,140,0 / MUG,40,0,0 / TRAY,10,0,0"},
    "stock in boxes": {
        "stock": "item,Qty,UOM,Conversion Factor / KETTLE,20,Nos,1 / MUG,4,Nos,1 / MUG,1,Box,36 / TRAY,10,Nos,1"
    },
    "stock in dozens": {"stock": "item,Qty,ME / KETTLE,20,EA / MUG,4,EA / MUG,3,Dozen / TRAY,10,EA"},
    "snapshots": {
        "stock": "Date,MSKU,Ending Warehouse Balance / "
        + " / ".join(
            f"2026-03-{day},{item},{units + 29 - day}" for day in (28, 29, 27) for item, units in STOCK.to_numpy()
        )
    },
    "a ledger": {
        "stock": "Date,Item,Balance Qty / 2026-03-20,MUG,9 / 2026-03-21,KETTLE,20 / 2026-03-27,MUG,50 / "
        "2026-03-27,MUG,40 / 2026-03-27,TRAY,10"
    },
    "lots with the day they came": {
        "stock": "item,Lot,Date,Qty / KETTLE,a,2026-01-05,15 / KETTLE,b,2026-03-05,5 / MUG,c,2026-03-05,40 / "
        "TRAY,d,2026-01-05,10"
    },
    "stock pasted twice": {"stock": pd.concat([STOCK, STOCK])},
    "stock with totals": {"stock": "item,on_hand / KETTLE,20 / MUG,40 / Subtotal,60 / TRAY,10 / ,70"},
    "stock in bins": {"stock": STOCK.assign(Location=["A-1", "A-2", "B-7"])},
    "shopify's two stocks": {
        "stock": STOCK.rename(columns={"on_hand": "On hand (current)"}).assign(**{"On hand (new)": ""})
    },
    "shopify's locations": {
        "stock": "Handle,SKU,COO,Shop,Warehouse / k,KETTLE,,5,15 / m,MUG,,not stocked,40 / t,TRAY,,10,0"
    },
    "codes under an unknown header": {"stock": STOCK.rename(columns={"item": "Artikelkürzel"})},
    "a price unit": {"items": ITEMS.assign(unit_cost=[12, 200, 5000], **{"Price unit": ["1", "100", "per 1,000"]})},
    "odoo's price_unit": {"items": ITEMS.rename(columns={"unit_cost": "price_unit"})},
    "two currencies": {
        "items": ITEMS.assign(unit_cost=[24, 2, 5], Currency=["USD", "GBP", "GBP"]),
        "exchange_rate": {"USD": 0.5},
    },
    "one currency, written two ways": {"items": ITEMS.assign(unit_cost=["$12", "2 USD", "5"])},
    "variants": {
        "items": "Handle,Vendor,Variant SKU,Cost per item,Lead Time Days,Status / set,Alder,KETTLE,12,14,active / "
        "set,,MUG,2,14, / tray,Alder,TRAY,5,14,active / tray,,,,,"
    },
    "items with their bins": {"items": ITEMS.assign(Location=["A-1", "A-2", "B-7"])},
    "a filter on the stock": {
        "stock": pd.concat([STOCK.assign(owner="us"), STOCK.assign(owner="them")]),
        "where": "owner!=them",
    },
    "an item by another name": {"stock": STOCK.replace("MUG", "BEAKER"), "alias": {"beaker": "MUG"}},
}


def as_files(folder, options):
    """Tables go through files, as they do for users."""
    files = {}
    for name, given in options.items():
        if isinstance(given, pd.DataFrame):
            given.to_csv(files.setdefault(name, folder / f"{name}.csv"), index=False)
        elif name in ("history", "items", "stock", "open_orders", "suppliers", "price_breaks"):
            files.setdefault(name, folder / f"{name}.csv").write_text(given.replace(" / ", "\n"))
    return options | files


@pytest.mark.parametrize("name", SAME_FACTS)
@pytest.mark.many_cases
def test_the_same_facts_give_the_same_plan(tmp_path, name):
    assert figures(plan_with(**as_files(tmp_path, SAME_FACTS[name]))) == plain()


@pytest.mark.parametrize("name", [name for name, options in SAME_FACTS.items() if "history" in options])
def test_fit_reads_what_plan_reads(tmp_path, name, monkeypatch):
    monkeypatch.setattr(lotwise.files.formats.tables, "_BULK_FROM", 2000)  # as a large file is read
    fit = lotwise.fit(**as_files(tmp_path, SAME_FACTS[name]))
    expected = SALES.groupby("item")["quantity"].sum() / 20
    assert fit.sites.set_index("item")["demand_mean"].to_dict() == pytest.approx(expected.to_dict())


DUE = "2026-04-02"
SAME_ORDERS = {
    "closed": f"item,Qty,Pending Qty,Required By,Status / MUG,400,360,{DUE},To Receive and Bill / "
    f"KETTLE,300,200,{DUE},Closed",
    "netsuite": f"Item,Quantity,Quantity Fulfilled/Received,Due Date,Status / MUG,400,40,{DUE},Partially Received",
    "sap": "Deletion indicator,Item,Material,Order Quantity,Still to be delivered (qty),Delivery date / "
    f",10,MUG,400,360,{DUE} / L,20,KETTLE,90,90,{DUE} / ,10,TRAY,90,0,{DUE}",
    "odoo": "Order Reference,Expected Arrival,Order Lines/Product,Order Lines/Quantity,Order Lines/Received Qty / "
    f"P1,{DUE},[TRAY] Tray,9,9 / ,,[MUG] Mug,400,40",
    "children of a cancelled order": f"PO,Due,Status,item,qty / 1,{DUE},Cancelled,TRAY,9 / ,,,KETTLE,99 / "
    f"2,{DUE},Open,MUG,360",
    "a factor": f"item,Quantity,UOM,UOM Conversion Factor,Received Qty,ETA / MUG,12,Box,36,2,{DUE}",
    "stock units beside boxes": f"item,Quantity,UOM,Qty in Stock UOM,ETA / MUG,10,Box,360,{DUE}",
    "dozens": f"item,Quantity,Unit of Measure,ETA / MUG,30,Dozens,{DUE}",
    "forgotten": f"item,quantity,due_date / MUG,360,{DUE} / KETTLE,400,2025-03-01",
}


@pytest.mark.parametrize("name", SAME_ORDERS)
@pytest.mark.many_cases
def test_the_same_open_orders_give_the_same_plan(name):
    plan = plan_with(open_orders=table(SAME_ORDERS[name]))
    assert figures(plan)[2] == [line for line in plain()[2] if line[0] != "MUG"]
    assert plan.excess.empty and len(plan.check) == (name == "forgotten")
    assert (
        figures(plan_with(open_orders=table(SAME_ORDERS[name]), stock=STOCK.assign(on_hand=[20, -350, 10])))[2][1][-1]
        == 10
    )


@pytest.mark.parametrize(
    "stock",
    [
        "sku,afn-warehouse-quantity,afn-fulfillable-quantity,afn-reserved-quantity,afn-inbound-working-quantity,"
        "afn-inbound-shipped-quantity / KETTLE,25,20,5,100,50 / MUG,40,40,0,0,0 / TRAY,10,10,0,0,0",
        "item,unitsInStock,unitsOnOrder / KETTLE,20,150 / MUG,40,0 / TRAY,10,0",
        "item,qty,status / KETTLE,20,Available / KETTLE,150,In Transit / MUG,40,Available / TRAY,10,Available",
    ],
)
def test_stock_on_its_way_holds_back_a_purchase(stock):
    assert figures(plan_with(stock=table(stock)))[2] == plain()[2][1:]


@pytest.mark.parametrize(
    "columns",
    [
        {"Disabled": [1, 0, 0]},
        {"Allow Purchase": ["No", "Yes", ""]},
        {"Status": ["archived", "active", "active"]},
        {"End of Life": ["2026-03-29", "2099-12-31", ""]},
    ],
)
def test_a_discontinued_item_is_not_bought_even_to_reach_a_minimum(columns):
    plan = plan_with(items=ITEMS.assign(**columns), suppliers=[{"supplier": "Alder", "min_order_value": 1500}])
    assert set(plan.orders["item"]) == set(plan.sites["item"]) == {"MUG", "TRAY"}
    assert "KETTLE" in said(plan)


TWO_SITES = pd.concat([SALES.assign(site="EAST"), SALES.assign(site="MAIN")], ignore_index=True)
TWO_STOCKS = pd.concat([STOCK.assign(site="EAST", on_hand=0), STOCK.assign(site="MAIN", on_hand=90)], ignore_index=True)
AT_TWO_SITES = {"history": TWO_SITES, "stock": TWO_STOCKS, "hub": "MAIN"}


def test_a_discontinued_item_still_goes_from_the_hub_to_its_branches():
    plan = plan_with(**AT_TWO_SITES, items=ITEMS.assign(Discontinued=[True, False, False]))
    assert "KETTLE" in set(plan.shipments["item"]) - set(plan.purchases["item"])


@pytest.mark.parametrize(
    "options",
    [
        {"history": TWO_SITES.assign(site=np.where(TWO_SITES.index == len(SALES), "Main", TWO_SITES["site"]))},
        {"hub": "main "},
        {"stock": TWO_STOCKS.replace("MAIN", "WH"), "alias": "WH=MAIN", "hub": "WH"},
        *(
            {"history": TWO_SITES.rename(columns={"site": name}), "stock": TWO_STOCKS.rename(columns={"site": name})}
            for name in ("Location Code", "Magasin")
        ),
        {"stock": TWO_STOCKS.pivot(index="item", columns="site", values="on_hand").reset_index()},
        {"stock": "item,site,qty / KETTLE,EAST,0 / ,MAIN,90 / MUG,EAST,0 / ,MAIN,90 / TRAY,EAST,0 / ,MAIN,90"},
        {
            "stock": "item,qty / Warehouse: EAST, / KETTLE,0 / MUG,0 / TRAY,0 / Warehouse: MAIN, / KETTLE,90 / "
            "MUG,90 / TRAY,90"
        },
        {
            "stock": pd.concat(
                [TWO_STOCKS, STOCK.assign(site="Total", on_hand=90), STOCK[:1].assign(site="", on_hand=90)]
            )
        },
    ],
)
@pytest.mark.many_cases
def test_sites_match_across_files(tmp_path, options):
    plan = plan_with(**as_files(tmp_path, AT_TWO_SITES | options))
    assert figures(plan) == figures(plan_with(**AT_TWO_SITES)) and len(plan.shipments) == 3


@pytest.mark.slow
def test_honest_repeats_all_count():
    again = pd.concat([NUMBERED[::17], NUMBERED[30:33], NUMBERED[130:131]])
    added_up = pd.concat([NUMBERED, again]).groupby(["date", "item"], as_index=False)["quantity"].sum()
    expected = figures(plan_with(history=added_up))
    for history in (pd.concat([NUMBERED, again]), pd.concat([NUMBERED, again]).drop(columns="invoice")):
        assert figures(plan_with(history=history)) == expected
        overlap = history[history["date"].between("2026-02-01", "2026-03-08")]
        assert figures(plan_with(history=pd.concat([history, overlap]))) == expected


def test_the_planner_can_keep_what_looks_like_an_overlap():
    doubled = plan_with(history=SALES.assign(quantity=2 * SALES["quantity"]))
    assert figures(plan_with(history=pd.concat([SALES, SALES]), keep="repeats")) == figures(doubled)


def test_all_that_is_unclear_is_asked_at_once_and_each_flag_answers(tmp_path):
    tables = {
        "history": with_unsold("Status", "Paid", "Parked").assign(site="MAIN"),
        "items": ITEMS.assign(unit_cost=["$9.60", "£2", "£5"]),
        "stock": STOCK.assign(**{"Van Qty": [0, 3, 0]}),
        "open_orders": f"item,site,qty,uom,eta / MUG,Main Warehouse,30,Case,{DUE}",
    }
    flags = [
        word for name, path in as_files(tmp_path, tables).items() for word in (f"--{name.replace('_', '-')}", path)
    ]
    questions = command("plan", *flags, status=2).stderr.splitlines()
    assert len(questions) == 5 and "20 rows have the status 'Parked'" in questions[0]
    answers = [re.findall(r'--[a-z-]+ "[^"]+"', question) for question in questions]
    chosen = [each[-1] if "status" in each[0] or "column" in each[0] else each[0] for each in answers]
    plan = command_json("plan", *flags, *shlex.split(" ".join(chosen)))
    assert {row["item"] for row in plan["orders"]} == {"KETTLE", "TRAY"}
    assert {"file": str(tmp_path / "stock.csv"), "column": "Van Qty"} in plan["unused_columns"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"history": SALES.assign(**{"Sales Branch Key": np.where(FIRST, "a", "b")})}, "looks like a site"),
        ({"history": SALES.assign(**{"Free Qty": 1 * FIRST})}, "looks like a quantity"),
        ({"history": in_boxes("Box")}, "how many one 'Box' holds"),
        ({"history": with_unsold("Status", "Paid", "Not Cancelled")}, "20 rows have the status"),
        ({"stock": table("item,qty,uom / KETTLE,20,EA / MUG,3,Box of 12 / TRAY,10,EA")}, "If they count pieces"),
        ({"stock": TWO_STOCKS}, "add up the sites"),
        ({"open_orders": table(f"item,qty,eta,status / MUG,9,{DUE},RFQ Sent")}, "1 row has the status 'RFQ Sent'"),
        ({"open_orders": table(f"item,Qty (cases),eta / MUG,9,{DUE}")}, "how many one 'cases' holds"),
        ({"items": ITEMS.assign(currency=["EUR", "", ""])}, "EUR .1 figure. and one with no name"),
        (
            {"items": ITEMS.assign(currency="EUR"), "suppliers": table("supplier,order_cost / Alder,$5")},
            "several currencies",
        ),
        (AT_TWO_SITES | {"stock": TWO_STOCKS.replace("MAIN", "Central")}, "alias="),
        (
            AT_TWO_SITES | {"history": TWO_SITES.assign(site=TWO_SITES["site"].mask(TWO_SITES.index == 7))},
            "1 row has no site",
        ),
        ({"where": "stock:owner=us"}, "no column 'owner'"),
        ({"status": "Parked=maybe"}, "VALUE=count or VALUE=skip"),
        ({"alias": ["a=b", "b=a"]}, "back to itself"),
    ],
)
def test_what_is_truly_unclear_is_asked(options, words):
    with pytest.raises(lotwise.InputError, match=words):
        plan_with(**options)


def test_a_box_that_every_table_counts_in_is_the_stock_unit():
    tables = {"history": SALES, "items": ITEMS, "stock": STOCK}
    assert figures(plan_with(**{name: rows.assign(UOM="Box of 100") for name, rows in tables.items()})) == plain()


def test_costs_minimums_and_breaks_by_the_box_are_brought_to_pieces():
    breaks = pd.DataFrame({"item": ["MUG"], "min_quantity": 360, "unit_cost": 1.5})
    in_pieces = ITEMS.assign(moq=[0, 72, 0], pack_size=[1, 36, 1])
    boxes = {"UOM": ["Nos", "Box", "Nos"], "Conversion Factor": [1, 36, 1]}
    by_the_box = {
        "items": ITEMS.assign(unit_cost=[12, 72, 5], moq=[0, 2, 0], **boxes),
        "price_breaks": breaks.assign(min_quantity=10, unit_cost=54, UOM="Box"),
    }
    assert figures(plan_with(**by_the_box)) == figures(plan_with(items=in_pieces, price_breaks=breaks))


def test_orders_reads_a_stock_list_as_plan_does():
    problem = {"sites": [{"name": "a", "demand_mean": 5, "demand_sd": 2}], "defaults": dict.fromkeys(
        ("lead_time", "order_cost", "holding_cost", "backorder_cost", "lost_sale_cost", "backorder_fraction"), 1
    )}  # fmt: skip
    stock = table("site,qty,status / WH,3,OK / WH,50,Parked")
    policy = [{"name": "a", "order_quantity": 10, "reorder_point": 5}]
    result = lotwise.orders(problem, stock, policy=policy, alias="WH=a", status={"Parked": "skip"})
    assert result.orders[["position", "quantity"]].to_numpy().tolist() == [[3, 10]]
