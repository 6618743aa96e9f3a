"""A buyer checks and changes a plan on its page."""

import io
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader
from scipy import stats

import lotwise
from lotwise.report import plan as plan_module
from lotwise.report import report_data

import made_up
from pages import column, figure, table_under
from shop import plan_with

NASTY = '=<img src=x onerror=alert(1)></script>, "Ltd"'


@cache
def inputs():
    tables = made_up.wholesaler(1, 40)
    del tables["price_breaks"]
    items = tables["items"].replace({"Supplier": {"Valley Packaging": NASTY}}).assign(Weight=2.0)
    items.loc[:2, "Description"] = ["Bolt 4mm", "Bolt 94mm", "Bolt 1.4mm"]
    suppliers = tables["suppliers"].assign(Supplier=["Greenfield Supplies", "Overseas Tools", NASTY])
    suppliers = suppliers.assign(**{"Max Weight": 9000, "Min Order Value": [900, 900_000, 0]})
    events = [{"item": items["SKU"][0], "from": "2026-02-02", "until": "2026-02-15", "uplift": "80%"}]
    return tables | {"items": items, "suppliers": suppliers, "events": events, "hub": "Central", "fill_rate": 0.99}


@cache
def planned():
    unsolvable = {"measure": "max_stock", "max": 1, "items": [inputs()["items"]["SKU"][5]]}
    problem = {"constraints": [unsolvable]}
    return lotwise.plan(problem, **inputs(), cash=60_000, constants={"transfer_cost": 0.05}, horizon="3 weeks")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    planned().save(path := tmp_path_factory.mktemp("plan") / "plan.html")
    return path


def a_line():
    return planned().purchases.query("pack_size > 1 and supplier == 'Greenfield Supplies'").iloc[0]


def row_of(page, line):
    box = page.get_by_label(f"Quantity of {line['item']} for {line['name']}").first
    return box, box.locator("xpath=ancestor::tr")


def headline(page, label):
    return figure(page.locator(".headline div", has_text=label).locator("b").inner_text())


@pytest.mark.parametrize("width", [1280, 375])
def test_it_opens_with_money_and_service_and_has_a_place_for_everything(opened, path, width):
    page, plan = opened(path, width), planned()
    assert headline(page, "To buy") == round(plan.purchases["value"].sum())
    assert headline(page, "Planned service") == pytest.approx(100 * plan.promised_fill_rate, abs=0.05)
    assert page.get_by_text("To check", exact=True).bounding_box()["y"] < 500
    places = ["Items not solved", "Purchases", "Suppliers that wait", "Shipments", "Transfers", "Limits"]
    assert {*places, "The months ahead", "Forecast accuracy"} < set(page.locator("nav a").all_inner_texts())
    assert column(table_under(page, "Items not solved"), "Item") == plan.failures["item"].tolist()
    value = row_of(page, a_line())[1].locator("[data-label=Value]").bounding_box()
    assert value["x"] + value["width"] <= width and page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("img").count() == 0 and NASTY in page.locator("h3").all_inner_texts()


def test_one_search_finds_whole_words_in_every_table(opened, path):
    page = opened(path)
    page.get_by_role("searchbox").fill("bolt 4mm")
    assert set(page.locator("[data-label=Description]:visible").all_inner_texts()) == {"Bolt 4mm"}
    assert column(table_under(page, "Stock and policy"), "Site") == list(made_up.SITES)
    page.get_by_role("searchbox").fill("")
    assert not table_under(page, "Stock and policy").is_visible() and page.locator("nav").is_visible()


def test_an_item_shows_every_site_and_marks_its_charts(opened, path):
    page, item = opened(path), inputs()["items"]["SKU"][0]
    page.get_by_role("searchbox").fill(item)
    page.locator("button.item:visible").first.click()
    story, stock = page.locator("dialog"), inputs()["stock"].query("SKU == @item")
    sites = story.locator("table").first
    assert column(sites, "Site") == stock["Branch"].tolist()
    assert list(map(figure, column(sites, "On hand"))) == stock["On Hand"].tolist()
    assert figure(column(sites, "On order")[0]) == (on_order := inputs()["open_orders"]["Qty"].iat[0])
    marks = story.locator("svg text").all_text_contents()
    assert marks.count("Today") == 2 and f"+{on_order}" in marks and "NaN" not in story.inner_html()
    assert story.locator("rect[fill='#8a5fb5']").count() == 2  # the event's weeks
    assert all(reason in story.inner_text() for reason in planned().orders.query("item == @item")["reason"])


def test_a_change_is_followed_flagged_and_kept(opened, path):
    page, plan, line = opened(path), planned(), a_line()
    box, row = row_of(page, line)
    box.fill("7")
    saved = (line["quantity"] - 7) * line["unit_cost"]
    for _ in range(2):
        assert figure(row.locator("[data-label=Value]").inner_text()) == pytest.approx(7 * line["unit_cost"])
        assert f"Not whole packs of {line['pack_size']:g}" in row.inner_text()
        assert headline(page, "Cash left") == round(60_000 - plan.purchases["value"].sum() + saved)
        total = plan.purchases.query("supplier == @line.supplier")["value"].sum() - saved
        assert f"{total:,.2f}" in table_under(page, line["supplier"]).locator("tfoot").inner_text()
        page.reload()
    box.fill("90000")
    faults = " ".join(page.locator(".fault").all_inner_texts())
    assert "over the truck's weight of 9,000" in faults and "Cash left" in faults
    page.get_by_role("button", name="Undo all").click()
    assert page.locator(".fault").count() == 0 and float(box.input_value()) == line["quantity"]


@pytest.mark.slow
def test_firefox_changes_keeps_searches_and_draws(firefox, path):
    line = a_line()
    box = f"[aria-label='Quantity of {line['item']} for {line['name']}']"
    firefox.navigate(path.as_uri())
    firefox.find_element("css selector", box).send_keys(6 * "\ue003" + "7")  # after six backspaces
    firefox.refresh()
    spent = planned().purchases["value"].sum() - (line["quantity"] - 7) * line["unit_cost"]
    assert figure(firefox.find_element("css selector", ".headline b").text) == round(spent)
    firefox.find_element("css selector", "[type=search]").send_keys(line["item"])
    firefox.find_element("css selector", ".part:not([hidden]) button.item").click()
    story = firefox.find_element("css selector", "dialog").text
    assert "Not whole packs" in story and "+7" in story and line["reason"] in story


def test_a_price_follows_its_breaks(opened, tmp_path):
    plan_with(price_breaks=[{"item": "MUG", "min_quantity": 5000, "unit_cost": 1.95}]).save(path := tmp_path / "p.html")
    box, row = row_of(opened(path), {"item": "MUG", "name": "site"})
    for quantity, value in (("4999", "9,998.00"), ("5000", "9,750.00")):
        box.fill(quantity)
        assert row.locator("[data-label=Value]").inner_text() == value


def test_the_risk_is_the_gammas_and_a_small_order_breaks_the_minimum(opened, path):
    page, plan = opened(path), planned()
    for stock, mean, variance in [(5, 3, 9), (0.5, 0.1, 4), (10_300, 10_000, 90_000), (41, 40, 0.5), (900, 10, 30)]:
        risk = stats.gamma.sf(stock, mean**2 / variance, scale=variance / mean)
        assert page.evaluate(f"chanceOfMore({stock}, {mean}, {variance})") == pytest.approx(risk, abs=1e-6)
    own = plan.purchases.query("supplier == 'Greenfield Supplies'")
    for _, line in own.iterrows():
        box, row = row_of(page, line)
        risk = row.locator("[data-label=Risk]")
        assert figure(risk.inner_text()) == pytest.approx(100 * line["risk"], abs=0.06)
        box.fill("1")
        assert figure(risk.inner_text()) >= round(100 * line["risk"], 1)
    assert "under the minimum of 900" in page.locator(".terms .fault").inner_text()


def test_downloaded_changes_go_to_plan_and_export_as_they_are(opened, path, tmp_path):
    page, plan = opened(path), planned()
    theirs, shipped = plan.purchases.query("supplier == @NASTY").iloc[0], plan.shipments.iloc[0]
    for line, quantity in ((a_line(), 7), (theirs, 0), (shipped, 1)):
        row_of(page, line)[0].fill(str(quantity))
    with page.expect_download() as download:
        page.get_by_role("button", name="Download changes").click()
    download.value.save_as(firm := tmp_path / "firm.csv")
    again = lotwise.plan(**inputs(), firm=firm).orders.set_index(["item", "name"])["quantity"]
    assert [again.get((each["item"], each["name"]), 0) for each in (a_line(), theirs, shipped)] == [7, 0, 1]
    export = lotwise.export(path, "erpnext", what="purchases", firm=firm)
    sent = export.rules.set_index("items.item_code")["items.qty"]
    assert sent[a_line()["item"]] == 7 and theirs["item"] not in sent and len(sent) == len(plan.purchases) - 1
    assert any("Not in whole packs" in text for text in export.warnings)
    pd.read_csv(firm, dtype=str).assign(site="Nowhere").to_csv(firm, index=False)
    with pytest.raises(lotwise.InputError, match=r"firm\.csv, row 2: the plan has no such line"):
        lotwise.export(path, "erpnext", what="purchases", firm=firm)


def test_it_can_be_worked_by_keyboard(opened, path):
    page = opened(path)
    for _ in range(8):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "Shipments":
            break
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.textContent").strip() == "Shipments"
    while page.evaluate("document.activeElement.className") != "item":
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.locator("dialog").is_visible()
    for key in ("Escape", "Tab", "ArrowUp"):
        page.keyboard.press(key)
    first = planned().shipments.iloc[0]
    assert (
        float(row_of(page, first)[0].input_value())
        == (first["quantity"] // first["pack_size"] + 1) * first["pack_size"]
    )


def test_print_has_every_order_with_headings_on_each_sheet_and_no_open_item(opened, path):
    page, plan = opened(path), planned()
    row_of(page, a_line())[0].fill("7777")
    page.locator("button.item").first.click()
    sheets = [sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf(format="A4"))).pages]
    text = " ".join(sheets)
    assert text.count("should sell before") == len(plan.orders) and "7777" in text
    assert "Transfers" in text and "Stock to come" not in text
    assert all("Quantity" in sheet for sheet in sheets if "should sell before" in sheet) and len(sheets) > 3


def test_a_reason_is_a_sum_that_agrees_with_its_line():
    plan, policy = planned(), planned().policy().set_index(["item", "name"])["reorder_point"]
    for line in plan.orders.itertuples():

        def said(pattern, otherwise=0, text=line.reason):
            return figure(found[1]) if (found := re.search(pattern.replace("#", r"(-?[\d,]*\d)"), text)) else otherwise

        need = said("# should sell") + said("safety stock is #") + said("ask for # more") - said("covers #")
        assert need == said("you need #") == line.reorder_point + 1
        assert said("that leaves #", said("You have #") + said("and # on order")) == line.position
        assert said("(?:Buy|Ship) #", need - line.position) == need - line.position
        assert said("reorder point from #", line.reorder_point) == policy.get((line.item, line.name), -1)


@pytest.mark.slow
def test_the_curve_is_near_what_other_targets_give():
    tables = made_up.wholesaler(2, 40) | {"hub": "Central"}
    (curve, *_) = lotwise.plan(**tables, fill_rate=0.95)._briefing()[0].charts
    for target in (0.9, 0.98):
        drawn = np.interp(target, curve.frame["fill_rate"], curve.frame["stock_value"])
        assert drawn == pytest.approx(lotwise.plan(**tables, fill_rate=target).stock_value, rel=0.08)


def test_a_page_with_too_many_items_says_so_and_keeps_whole_totals(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(report_data, "MOST_ITEMS", 8)
    monkeypatch.setattr(plan_module, "_MOST_ROWS_CARRIED", 24)
    planned().save(path := tmp_path / "part.html")
    page, purchases = opened(path), planned().purchases
    assert "only the 8 of 40 items" in page.locator(".summary").inner_text()
    assert headline(page, "To buy") == round(purchases["value"].sum())
    shown = page.locator(".within button.item").all_inner_texts()
    assert purchases.nlargest(1, "value")["item"].iat[0] in shown and len(shown) < len(purchases)
    with pytest.raises(lotwise.InputError, match="shows only a part of its plan"):
        lotwise.export(path, "odoo")


@pytest.mark.slow
def test_thousands_of_rows_page_sort_and_total(opened, tmp_path):
    plan = lotwise.plan(**made_up.wholesaler(3, 2000), hub="Central", fill_rate=0.99)
    plan.save(path := tmp_path / "large.html")
    page = opened(path)
    table = table_under(page, "Shipments")
    assert len(plan.shipments) > 1000 and page.locator("tr").count() < 700
    assert figure(table.locator("tfoot td:nth-child(5)").inner_text()) == pytest.approx(plan.shipments["value"].sum())
    for _ in range(2):
        table.get_by_role("button", name="Value").click()
    table.locator("xpath=following::button[.='Next']").first.click()
    assert figure(column(table, "Value")[0]) == pytest.approx(plan.shipments["value"].nlargest(51).iat[-1])
    assert 0 <= table.bounding_box()["y"] < 200


@pytest.mark.slow
def test_a_backtest_ranks_by_the_total_that_was_missed():
    result = lotwise.backtest(**made_up.wholesaler(1, 10), hub="Central", replan=26, fill_rate=0.9)
    (chart,) = (each for each in result._view().charts if each.title == "Where most was missed")
    costs = result.sites["item"].map(made_up.wholesaler(1, 10)["items"].set_index("SKU")["Unit Cost"])
    missed = result.sites.eval("demand * (1 - fill_rate) * periods") * costs
    assert chart.frame["missed"].tolist() == pytest.approx(missed.nlargest(12).tolist())
