"""The HTML report, as a browser shows it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lotwise

import catalogues
from pages import column, table_under
from support import case, command, example, saved


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, problem = tmp_path_factory.mktemp("report"), case("two-echelon-fill-rate")
    problem["sites"][0]["name"], problem["sites"][1]["name"] = "<img src=x onerror=alert(1)>", "</script><b>"
    problem["defaults"]["unit_cost"] = 4
    command("solve", saved(folder, problem), "--integer", "--out", folder / "report.html")
    return folder / "report.html"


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
    assert table.locator("tbody td:last-child").all_inner_texts() == costs
    assert set(column(table, "Class")) >= {"A", "B"}
    page.get_by_placeholder("Filter").first.fill("IMG")
    assert column(table, "Site") == ["<img src=x onerror=alert(1)>"]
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
    assert column(table, "Site")[0] == "shop 49999"
    page.get_by_placeholder("Filter").first.fill("shop 31415")
    assert column(table, "Site") == ["shop 31415"]


@pytest.mark.parametrize("name", ["single-site", "production", "redistribution", "service-level", "network"])
@pytest.mark.many_cases
@pytest.mark.slow
def test_every_model_has_a_page(opened, tmp_path, name):
    lotwise.compare(example(name)).save(tmp_path / "page.html")
    assert "met from stock" in opened(tmp_path / "page.html").locator(".summary").inner_text()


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
