"""A plan's workbook, and the files that stock systems import."""

import openpyxl
import pandas as pd
import pytest

import lotwise

import made_up
from support import command

NAMES = {
    "Greenfield Supplies": "=cmd/[a]: a very long supplier's name",
    "Overseas Tools": "Summary",
    "Valley Packaging": "Müller",
}


@pytest.fixture(scope="module")
def plan():
    tables = made_up.wholesaler(1)
    items = tables["items"].replace({"Supplier": NAMES}).assign(Description="=1+1")
    return lotwise.plan(
        history=tables["history"], items=items, stock=tables["stock"], hub="Central", constants={"transfer_cost": 0.05}
    )


def test_the_workbook(plan, tmp_path):
    plan.save(tmp_path / "monday.xlsx")
    book = openpyxl.load_workbook(tmp_path / "monday.xlsx")
    assert book.sheetnames[0] == "Summary" and {"Summary (2)", "Müller"} < set(book.sheetnames[1:4])
    assert book.sheetnames[4:] == [
        "Purchases",
        "Shipments",
        "Transfers",
        "Orders to hurry",
        "Orders to put off",
        "Excess",
        "Policy",
        "Classes",
        "Forecast",
        "Accuracy",
        "Assumptions",
        "Keys",
    ]
    assert all(sheet.freeze_panes == "A2" and sheet.auto_filter.ref for sheet in book)
    formulas = [cell.value for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert all(text.startswith(("=SUM", "=ROUND")) for text in formulas) and book["Müller"]["B2"].quotePrefix
    header, *rows, _, total = book["Müller"].values
    assert total[:2] == ("Total", f"Order to Müller, {plan.today}")
    assert header[:5] == ("Item", "Description", "Quantity", "Unit cost", "Value") and "Reason" not in header
    assert [row[0] for row in rows] == plan.purchases.query("supplier == 'Müller'")["item"].tolist()
    assert book["Müller"]["E2"].number_format == "#,##0.00"


@pytest.mark.parametrize("suffix", ["json", "xlsx", "html"])
@pytest.mark.many_cases
def test_a_saved_plan_exports_as_the_plan_itself_does(plan, tmp_path, suffix):
    plan.save(path := tmp_path / f"monday.{suffix}")
    for to, what in (("odoo", "rules"), ("odoo", "purchases"), ("erpnext", "purchases"), ("erpnext", "moves")):
        options = {"what": what, "constants": None if what == "rules" else {"uom": "Units"}}
        pd.testing.assert_frame_equal(
            lotwise.export(path, to, **options).rules, lotwise.export(plan, to, **options).rules
        )


def test_odoos_rules_update_themselves_and_come_from_the_hub(plan):
    rules = lotwise.export(plan, "odoo", sites={"Central": "Main WH"}, locations={"Harbour": "HB/Stock"}).rules
    assert rules["id"].is_unique and set(rules["trigger"]) == {"manual"}
    assert rules.drop_duplicates("warehouse_id").set_index("warehouse_id")[["route_id", "location_id"]].T.to_dict(
        "list"
    ) == {
        "Harbour": ["Harbour: Supply Product from Main WH", "HB/Stock"],
        "Hillside": ["Hillside: Supply Product from Main WH", ""],
        "Main WH": ["", ""],
    }
    rule = {"item": "x", "name": "a", "order_quantity": 5}
    assert len({lotwise.export([rule | {"reorder_point": point}], "odoo").rules["id"].iat[0] for point in (3, 9)}) == 1


def test_purchase_orders_have_one_head_each(plan):
    odoo = lotwise.export(plan, "odoo", what="purchases", constants={"uom": "Units"}).rules
    assert sorted(odoo["partner_id"][odoo["id"] != ""]) == sorted(plan.purchase_orders["supplier"])
    units = odoo["order_line/product_qty"].groupby(odoo["partner_id"].replace("", None).ffill()).sum()
    assert units.to_dict() == plan.purchase_orders.set_index("supplier")["quantity"].to_dict()
    erpnext = lotwise.export(plan, "erpnext", what="purchases", constants={"company": "Us", "currency": "EUR"}).rules
    assert erpnext["items.base_amount"].sum() == pytest.approx(plan.purchases["value"].sum())
    assert (erpnext["company"] == "Us").sum() == len(plan.purchase_orders)


def test_moves_go_to_erpnext_without_a_byte_order_mark(plan, tmp_path):
    plan.save(saved := tmp_path / "monday.json")
    outcome = command(
        "export",
        saved,
        "--to",
        "erpnext",
        "--what",
        "moves",
        "--site",
        "Central=Zürich - Z",
        "--out",
        tmp_path / "moves.csv",
    )
    moves = pd.read_csv(tmp_path / "moves.csv")
    assert (tmp_path / "moves.csv").read_bytes().startswith(b"naming_series") and "company" in outcome.stderr
    assert moves["items.qty"].sum() == plan.shipments["quantity"].sum() + plan.transfers["quantity"].sum() and len(
        plan.transfers
    )
    assert "Zürich - Z" in set(moves["items.from_warehouse"])
    assert "needs Odoo's location" in command("export", saved, "--to", "odoo", "--what", "moves", status=2).stderr


def test_a_hub_that_erpnext_would_never_restock_is_made_safe():
    rows = [
        {"name": "shop", "supplied_by": "hub", "reorder_point": 50},
        {"name": "hub", "supplied_by": "", "reorder_point": -39},
    ]
    export = lotwise.export([row | {"item": "-A1", "order_quantity": 60} for row in rows], "erpnext")
    assert export.rules["reorder_levels.warehouse_reorder_level"].tolist() == [50, 0]
    assert any("never have ordered" in text for text in export.warnings) and any(
        "-A1" in text and ".xlsx" in text for text in export.warnings
    )
