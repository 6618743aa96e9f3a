"""A line has one quantity, wherever the buyer changes it."""

import datetime as dt
import shutil
import subprocess
from functools import cache

import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import lotwise
from lotwise.files.formats.sheets import Sheet, as_workbook

import made_up
from support import ROOT

SUPPLIER = "Greenfield Supplies"


@cache
def inputs():
    return made_up.wholesaler(1, 30) | {"price_breaks": None, "hub": "Central", "fill_rate": 0.99, "cash": 90_000}


@cache
def planned():
    return lotwise.plan(**inputs())


def a_line():
    return planned().purchases.query("pack_size > 1 and supplier == @SUPPLIER").iloc[0]


@pytest.fixture
def path(tmp_path):
    planned().save(path := tmp_path / "monday.xlsx")
    return path


def change(path, sheet, item, quantity):
    """None deletes the row."""
    book = openpyxl.load_workbook(path)
    header = [cell.value for cell in book[sheet][1]]
    row = next(row for row in book[sheet] if row[header.index("Item")].value == item)
    if quantity is None:
        book[sheet].delete_rows(row[0].row)
    else:
        row[header.index("Quantity")].value = quantity
    book.save(path)


def exported(path):
    export = lotwise.export(path, "erpnext", what="purchases")
    return export.rules.set_index("items.item_code")["items.qty"].to_dict(), " ".join(export.warnings)


@pytest.mark.parametrize("sheet", [SUPPLIER, "Purchases"])
@pytest.mark.parametrize("quantity", [7, 0, None])
@pytest.mark.many_cases
def test_a_change_on_either_sheet_is_exported_and_firm(path, sheet, quantity):
    item, usual = a_line()["item"], planned().purchases.set_index("item")["quantity"].to_dict()
    change(path, sheet, item, quantity)
    sent, warnings = exported(path)
    assert sent == {name: units for name, units in (usual | {item: quantity}).items() if units}
    assert (f"Not in whole packs: {item} (7, with packs of" in warnings) == (quantity == 7)
    again = lotwise.plan(**inputs(), firm=path).purchases
    assert again.query("item == @item")["quantity"].sum() == (quantity or 0)
    assert again["reason"].str.contains("firm").sum() == bool(quantity)


def test_a_line_that_is_added_is_exported(path):
    book = openpyxl.load_workbook(path)
    book[SUPPLIER].insert_rows(2)
    for cell, value in zip(book[SUPPLIER][2], ["NEW", "", 5, 2.5, None, "Central"], strict=False):
        cell.value = value
    book.save(path)
    assert exported(path)[0]["NEW"] == 5


def test_two_changes_that_differ_and_a_word_for_a_quantity_are_errors(path):
    change(path, SUPPLIER, a_line()["item"], 24_000)
    change(path, "Purchases", a_line()["item"], 48_000)
    with pytest.raises(lotwise.InputError, match=r"sheet 'Purchases', row \d+ and .*different quantities"):
        exported(path)
    change(path, SUPPLIER, a_line()["item"], "ten")
    with pytest.raises(lotwise.InputError, match=rf"sheet '{SUPPLIER}', row \d+, column 'Quantity'"):
        exported(path)


def test_an_order_that_falls_under_its_minimum_is_named(path):
    for item in planned().purchases.query("supplier == @SUPPLIER")["item"]:
        change(path, SUPPLIER, item, 1)
    assert "under its minimum of 500.00" in exported(path)[1]


def test_a_released_workbook_takes_a_change_on_a_suppliers_sheet(tmp_path):
    shutil.copy(ROOT / "tests/lotwise/format-1/plan/plan.xlsx", path := tmp_path / "plan.xlsx")
    before, sheet = exported(path)[0], openpyxl.load_workbook(path).worksheets[1]
    change(path, sheet.title, item := sheet["A2"].value, 2400)
    assert exported(path)[0] == before | {item: 2400}


def test_dates_are_dates_and_money_is_rounded(path):
    sheets = pd.read_excel(path, None, engine="calamine")
    assert sheets["Summary"]["Figure"][0] == dt.datetime.fromisoformat(planned().today)
    assert all(
        sheets[name][column].dtype.kind == "M" for name, column in [(SUPPLIER, "Due date"), ("Forecast", "Period")]
    )
    assert all(
        sheets[name]["Value"].dropna().map(lambda value: value == round(value, 2)).all()
        for name in (SUPPLIER, "Purchases", "Excess")
    )
    assert sheets["Summary"]["Figure"][1] == pytest.approx(planned().purchases["value"].sum())


def test_any_text_survives(tmp_path):
    texts = ["_x0041_", "a\uffffb", " <&> ", "=1+1", "007", "2026-01-05", "한글\n😀"]
    (path := tmp_path / "t.xlsx").write_bytes(as_workbook([Sheet("it's <&>", pd.DataFrame({"item": texts}))]))
    texts[1] = "a\\uffffb"
    assert [row[0] for row in CalamineWorkbook.from_path(str(path)).get_sheet_by_index(0).to_python()[1:]] == texts
    assert openpyxl.load_workbook(path).active["A3"].value == texts[1]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_a_spreadsheets_totals_follow_a_change(path, tmp_path):
    line = a_line()
    change(path, SUPPLIER, line["item"], line["quantity"] + 120)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(
        ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out", path], check=True
    )
    sheets = pd.read_excel(saved := tmp_path / "out" / path.name, None, engine="calamine")
    totals, spent = (
        sheets["Summary"].set_index("Topic")["Figure"],
        planned().purchases["value"].sum() + 120 * line["unit_cost"],
    )
    assert (totals["All purchases"], totals["Cash left"]) == pytest.approx((spent, 90_000 - spent))
    assert sheets["Purchases"]["Value"].sum() == pytest.approx(spent)
    assert sheets[SUPPLIER]["Value"].iat[-1] == pytest.approx(totals[f"Buy from {SUPPLIER}"])
    assert exported(saved)[0][line["item"]] == line["quantity"] + 120
