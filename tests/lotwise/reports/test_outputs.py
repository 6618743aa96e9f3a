import json
import os
import re
from pathlib import Path

import openpyxl
import pytest

import lotwise

from support import CASES, case, command, command_json, example, saved, two_items

NAMES = ["=1+1", "<script>alert(1)</script>", "[bold]", "007", "NA", "-3", "'=x", 'a,"b"', "서울 $x$", "@home"]
SUFFIXES = ["json", "csv", "tsv", "xlsx", "html"]


def with_awkward_names():
    problem = case("two-echelon")
    problem["sites"] = [site | {"name": name} for site, name in zip(problem["sites"], NAMES, strict=True)]
    return problem | {"constraints": [{"measure": "fill_rate", "min": 0.9, "name": "<b>=2"}]}


@pytest.fixture
def awkward(tmp_path):
    return saved(tmp_path, with_awkward_names())


@pytest.fixture(scope="module")
def best():
    return lotwise.solve(with_awkward_names())


def test_the_documented_fields():
    document = command_json("solve", CASES / "two-echelon-space.toml")
    assert {key: document[key] for key in ("format", "model", "method", "status")} == {
        "format": 1,
        "model": "two-echelon",
        "method": "joint",
        "status": "optimal",
    }
    measures = (
        "order_quantity reorder_point safety_stock fill_rate stockout_probability average_stock "
        "max_stock order_rate lost_sales backorders cost"
    )
    assert set(document["sites"][0]) == {"name", *measures.split()}
    assert set(document["warehouses"][0]) == {"name", "delay", *measures.split()}
    assert document["warnings"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("verb", [["solve"], ["compare"], ["simulate", "--horizon", "5"]])
@pytest.mark.many_cases
def test_any_result_is_a_policy_file_and_names_read_back(awkward, best, verb, suffix):
    out = awkward.with_name(f"out.{suffix}")
    command(verb[0], awkward, *verb[1:], "--out", out)
    again = command_json("evaluate", awkward, "--policy", out)
    assert again["total_cost"] == pytest.approx(best.total_cost, rel=1e-12)
    assert [site["name"] for site in again["sites"]] == NAMES


@pytest.fixture(scope="module", params=[two_items(), *map(example, ["redistribution", "service-level", "production"])])
def solved(request):
    return request.param, lotwise.solve(request.param)


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_every_models_result_reads_back(tmp_path, solved, suffix):
    problem, result = solved
    result.save(tmp_path / f"out.{suffix}")
    assert lotwise.evaluate(problem, tmp_path / f"out.{suffix}").total_cost == pytest.approx(
        result.total_cost, rel=1e-12
    )


def test_names_stay_text(awkward):
    paths = {suffix: awkward.with_name(f"out.{suffix}") for suffix in SUFFIXES}
    shown = command("solve", awkward, *(word for path in paths.values() for word in ("--out", path))).stdout
    assert all(name in shown for name in NAMES)
    assert not re.search(r"^[=+\-@]", paths["csv"].read_text(encoding="utf-8-sig"), re.MULTILINE)
    book = openpyxl.load_workbook(paths["xlsx"])
    assert [cell.value for cell in book["Policy"]["A"][1:11]] == NAMES
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    page = paths["html"].read_text(encoding="utf-8")
    assert (page.count("<script"), page.count("</script")) == (3, 3)  # the result, the cells and the page's own
    assert "&lt;script&gt;" in page
    assert "<b>=2" not in page


def test_control_characters_cannot_reach_the_terminal(tmp_path):
    problem = case("single-site")
    problem["sites"][0] |= {"name": "a\x1b[2Jb", "demand_sd": 900}
    outcome = command("solve", saved(tmp_path, problem), "--out", tmp_path / "out.xlsx")
    assert "\x1b" not in outcome.output
    assert "a\\x1b[2Jb" in outcome.stderr


def test_the_report_is_self_contained_and_has_its_parts(tmp_path):
    command("solve", CASES / "two-echelon-fill-rate.toml", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for part in (
        "Policy",
        "Cost by kind",
        "Heuristic against joint solve",
        "cost by iteration",
        "Constraints",
        "Shadow price",
    ):
        assert part in page
    assert all(
        target.startswith(("#", "data:"))
        for target in re.findall(r'(?:src|href)="([^"]*)"|url\(([^)]*)\)', page)
        for target in target
        if target
    )


def test_results_display_in_a_notebook():
    fragment = lotwise.solve(case("two-echelon"))._repr_html_()
    assert fragment.lstrip().startswith("<div")
    assert "1,743.433" in fragment
    assert "<svg" in fragment


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "sites.csv").write_text(table := "name,demand_mean\na,5\n")
    problem = saved(
        tmp_path,
        {"sites": "sites.csv", "defaults": {k: v for k, v in case("single-site")["sites"][0].items() if k != "name"}},
    )
    (tmp_path / "link.csv").symlink_to("sites.csv")
    for target in ("sites.csv", "link.csv", "problem.json"):
        assert "never overwrites" in command("solve", problem, "--out", tmp_path / target, status=2).stderr
    with pytest.raises(lotwise.InputError, match="never overwrites"):
        lotwise.solve(problem).save(tmp_path / "sites.csv")
    assert (tmp_path / "sites.csv").read_text() == table


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 2)]
)
def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure, status):
    def fail(descriptor):
        raise failure

    (tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    outcome = command("solve", CASES / "single-site.toml", "--out", tmp_path / "out.json", status=status)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.json", "old")]
    assert ("150.003" in outcome.stdout) == (status == 2)  # the work is not lost


@pytest.mark.parametrize(
    "stored", sorted((Path(__file__).parents[1] / "format-1").glob("result.*")), ids=lambda path: path.suffix
)
def test_files_stored_in_format_1_still_open(stored):
    expected = json.loads(stored.with_suffix(".json").read_text())
    result = lotwise.evaluate(stored.with_name("problem.toml"), stored)
    assert result.total_cost == pytest.approx(expected["total_cost"], rel=1e-9)
    assert all(
        result.to_dict()[key][0].keys() >= expected[key][0].keys() for key in ("sites", "warehouses", "constraints")
    )
    assert result.to_dict().keys() >= expected.keys()
