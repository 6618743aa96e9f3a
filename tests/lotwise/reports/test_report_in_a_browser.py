"""The HTML report, as a browser shows it."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lotwise

import catalogues
import made_up
from support import case, command, example, saved

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on the path; install it, or name it in CHROMIUM")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def opened(browser):
    """Opens a file, and afterwards checks that it loaded nothing else and raised no error."""
    page, events = browser.new_page(), []
    page.on("request", lambda request: request.url.startswith("file:") or events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))

    def open_file(path, width=1280, height=800):
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri())
        return page

    yield open_file
    page.close()
    assert events == []


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, problem = tmp_path_factory.mktemp("report"), case("two-echelon-fill-rate")
    problem["sites"][0]["name"], problem["sites"][1]["name"] = "<img src=x onerror=alert(1)>", "</script><b>"
    problem["defaults"]["unit_cost"] = 4
    command("solve", saved(folder, problem), "--integer", "--out", folder / "report.html")
    return folder / "report.html"


def table_under(page, title):
    return page.locator(f"xpath=//h2[.='{title}']/following::table[1]")


def column(table, heading):
    place = table.locator("th").all_inner_texts().index(heading) + 1
    return table.locator(f"td:nth-child({place})").all_inner_texts()


def test_the_first_screen_answers_in_words_and_solver_detail_is_folded(opened, report):
    page = opened(report)
    for topic in ("What to do", "What it costs", "Service", "What it saves", "What to distrust"):
        assert page.get_by_text(topic, exact=True).first.bounding_box()["y"] < 700
    assert "With its reorder points raised" in page.locator(".summary").inner_text()
    assert not page.get_by_text("Seconds", exact=True).first.is_visible()
    assert "would save" in table_under(page, "What each constraint costs").inner_text()


def test_tables_sort_by_number_and_filter_and_names_stay_text(opened, report):
    page = opened(report)
    table = table_under(page, "Policy")
    costs = sorted(column(table, "Cost"), key=lambda cell: float(cell.replace(",", "")))
    table.get_by_role("button", name="Cost", exact=True).click()
    assert table.locator("td:last-child").all_inner_texts() == costs
    assert set(column(table, "Class")) >= {"A", "B"}
    page.get_by_placeholder("Filter").first.fill("IMG")
    assert column(table, "Name") == ["<img src=x onerror=alert(1)>"]
    assert page.locator("img").count() == 0


def test_it_fits_a_phone_and_prints(opened, report):
    page = opened(report, 375, 700)
    assert page.locator("html").evaluate("root => root.scrollWidth") <= 375
    page.set_viewport_size({"width": 718, "height": 1000})  # the width of A4 inside its margins
    page.emulate_media(media="print")
    assert table_under(page, "Policy").bounding_box()["width"] <= 718
    assert page.pdf().count(b"/Type /Page\n") in (1, 2, 3)


@pytest.mark.slow
def test_fifty_thousand_rows_stay_usable(opened, tmp_path):
    site = example("single-site")["sites"][0]
    problem = lotwise.load(pd.DataFrame([site] * 50_000).assign(name=[f"shop {k}" for k in range(50_000)]))
    one = lotwise.solve({"sites": [site]})
    sites = one.sites.iloc[[0] * 50_000].assign(name=problem.sites["name"].to_numpy(), cost=np.arange(50_000) + 0.5)
    replace(one, sites=sites, problem=problem).save(tmp_path / "large.html")
    page = opened(tmp_path / "large.html")
    table = table_under(page, "Policy")
    assert page.locator("tr").count() < 300
    for _ in range(2):
        table.locator("th:last-child button").click()
    assert column(table, "Name")[0] == "shop 49999"
    page.get_by_placeholder("Filter").first.fill("shop 31415")
    assert column(table, "Name") == ["shop 31415"]


@pytest.mark.parametrize("name", ["single-site", "production", "redistribution", "service-level", "network"])
def test_every_model_has_a_page(opened, tmp_path, name):
    lotwise.compare(example(name)).save(tmp_path / "page.html")
    assert "met from stock" in opened(tmp_path / "page.html").locator(".summary").inner_text()


@pytest.fixture(scope="module")
def saved_plan(tmp_path_factory):
    tables, path = made_up.wholesaler(1, 10), tmp_path_factory.mktemp("plan") / "plan.html"
    tables["items"]["Description"] = "<img src=x onerror=alert(1)></script>"
    plan = lotwise.plan(**tables, hub="Central", fill_rate=0.99)
    plan.save(path)
    return plan, path


@pytest.mark.parametrize("width", [1280, 375])
def test_a_plans_page_opens_with_money_and_tells_each_items_story(opened, saved_plan, width):
    plan, path = saved_plan
    page, line = opened(path, width), plan.orders.iloc[0]
    assert page.locator("dt").all_inner_texts()[:3] == ["Service", "Stock", "Buy"]
    assert page.locator("figcaption").first.inner_text() == "Stock value against service"
    page.locator("button.item").first.click()
    story = page.locator("dialog")
    assert story.locator("svg").count() == 2 and "NaN" not in story.inner_html()
    assert line["reason"] in story.inner_text() and line["description"] in story.inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_catalogues_page_speaks_of_its_overall_target(opened, tmp_path):
    problem = catalogues.slow_movers(40)
    lotwise.solve(problem, integer=True).save(tmp_path / "catalogue.html")
    text = opened(tmp_path / "catalogue.html").locator("body").inner_text()
    assert (
        "Every target is met" in text
        and "are under target" not in text
        and "the other" not in text
        and "−20" not in text
    )
