"""A file as people really save it gives what a clean one gives, or a message that names the option to use."""

import json

import openpyxl
import pandas as pd
import pytest

import lotwise
from lotwise.files.values.numbers import readings

from support import CASES, case, command

HEADER = (
    "name,role,demand_mean,demand_sd,lead_time,order_cost,holding_cost,backorder_cost,lost_sale_cost,backorder_fraction"
)
CLEAN = f"""{HEADER}
007,,1200,42,0.12,37,2.2,19,3,0.95
NA,,122,29,0.17,1043.5,3.5,35,3,0.5
warehouse,warehouse,,,0.7,50,0.8,,,
"""
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")


def assert_same(problem, other):
    for part in ("sites", "hubs"):
        columns = [*(problem.schema.site_fields if part == "sites" else problem.schema.hub_fields), "name"]
        pd.testing.assert_frame_equal(*(p.table(part)[columns].reset_index(drop=True) for p in (problem, other)))


def loaded(folder, content, name="sites.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return lotwise.load(folder / name, **options)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "a sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": EUROPEAN,
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace("1043.5", '"1,043.50"'),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("1043,5", "1.043,50"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u202f200").replace("1043,5", "1 043,5"),
    "currency signs": CLEAN.replace(",37,", ",$37.00,").replace(",19,", ",₩19,").replace(",35,", ",35 EUR,"),
    "euros in a Western code page": EUROPEAN.replace(";37;", ";37,00 €;").encode("cp1252"),
    "percentages": CLEAN.replace("0.95", "95%").replace(",0.5\n", ",50 %\n"),
    "headers in any case and spacing": CLEAN.replace("demand_mean", " Demand  Mean ")
    .replace("lead_time", "LeadTime")
    .replace("order_cost", "ORDER-COST")
    .replace("name", "Site"),
    "a title above the header": "Stock plan, spring\n\n" + CLEAN,
    "empty rows and columns": "\n" + "".join(f",{line.replace(',', ',,', 1)},,\n,,,\n" for line in CLEAN.splitlines()),
    "spaces round cells": CLEAN.replace(",", " , "),
    "a row of totals": CLEAN + "Total,,1322,,,,,,,\n",
    "a protected name": CLEAN.replace("007", '="007"'),
    "a role in capitals": CLEAN.replace(",warehouse,", ",Warehouse,").replace("NA,,", "NA,Store,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table(tmp_path, form):
    problem = loaded(tmp_path, FORMS[form])
    assert problem.sites["name"].tolist() == ["007", "NA"]
    assert_same(problem, loaded(tmp_path, CLEAN))


@pytest.mark.parametrize(("name", "encoding"), [("서울역", "cp949"), ("Zürich", "cp1252")])
def test_legacy_code_pages_are_recognised_with_a_warning(tmp_path, name, encoding):
    problem = loaded(tmp_path, CLEAN.replace("007", name).encode(encoding))
    assert problem.sites["name"].iat[0] == name
    assert encoding in problem.notes[0]


@pytest.mark.parametrize(
    ("content", "words", "option", "demand"),
    [
        (CLEAN.replace("007", "Москва").encode("cp1251"), "line 2.*`encoding=`", {"encoding": "cp1251"}, 1200),
        (
            f"{HEADER.replace(',', ';')}\na;;1.200;4;1;5;2;9;3;1\n",
            "row 2, column 'demand_mean'.*`decimal=",
            {"decimal": "comma"},
            1200,
        ),
        (f'{HEADER}\na,,"1,200",4,1,5,2,9,3,1\n', "could be 1200 or 1.2", {"decimal": "comma"}, 1.2),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, words, option, demand):
    with pytest.raises(lotwise.InputError, match=words):
        loaded(tmp_path, content)
    assert loaded(tmp_path, content, **option).sites["demand_mean"].iat[0] == demand


def test_mixed_decimal_signs_are_refused(tmp_path):
    with pytest.raises(lotwise.InputError, match=r"decimal comma, but .* decimal point"):
        loaded(tmp_path, SEMICOLONS.replace("2.2", "2,2"))


@pytest.mark.parametrize(
    ("text", "meanings"),
    [
        ("(1,234.5)", {".": -1234.5}),
        ("−3", {".": -3, ",": -3}),
        ("12-", {".": -12, ",": -12}),
        ("1'234.5", {".": 1234.5}),
        ("1,5E-3", {",": 0.0015}),
        ("12,34,567", {".": 1234567}),
        ("0.125", {".": 0.125}),
        ("１２", {".": 12, ",": 12}),
        ("1,23,4", {}),
        ("1 2", {}),
        ("5k", {}),
        ("3-4", {}),
        ("1.2.2024", {}),
        ("10²", {}),
        ("--1", {}),
        ("inf", {}),
    ],
)
def test_what_text_may_mean_as_a_number(text, meanings):
    assert readings(text) == meanings


def workbook(path, change=lambda book: None):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the plan"])
    sheet = book.create_sheet("Sites")
    sheet.append(["Stock plan"])
    sheet.append([])
    for line in CLEAN.splitlines():
        sheet.append([None, *(float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(","))])
    sheet["B4"].value, sheet["B4"].number_format = 7, "000"
    change(book)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    assert_same(lotwise.load(workbook(tmp_path / "plan.xlsx")), loaded(tmp_path, CLEAN))
    path = workbook(tmp_path / "two.xlsx", lambda book: book.copy_worksheet(book["Sites"]))
    assert "--sheet" in command("solve", path, status=2).stderr
    assert_same(lotwise.load(path, sheet="Sites Copy"), loaded(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("value", "words"),
    [("#DIV/0!", "row 5 .*column 'demand_sd'.*#DIV/0!"), ("=1+1", "cell E5: the formula has no stored result")],
)
def test_a_cell_with_no_usable_value_is_not_taken_for_empty(tmp_path, value, words):
    path = workbook(tmp_path / "plan.xlsx", lambda book: book["Sites"].cell(5, 5, value))
    with pytest.raises(lotwise.InputError, match=words):
        lotwise.load({"sites": path, "defaults": {"demand_sd": 1}})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_documents_saved_on_windows(tmp_path, suffix, encoding):
    text = (CASES / "two-echelon.toml").read_text() if suffix == "toml" else json.dumps(case("two-echelon"), indent=1)
    assert_same(
        loaded(tmp_path, text.replace("\n", "\r\n").encode(encoding), f"p.{suffix}"),
        lotwise.load(CASES / "two-echelon.toml"),
    )


def test_sites_from_a_table_beside_the_problem_or_from_a_dataframe(tmp_path):
    problem, reference = case("two-echelon"), lotwise.load(CASES / "two-echelon.toml")
    (tmp_path / "tables").mkdir()
    pd.DataFrame(problem["sites"]).to_csv(tmp_path / "tables" / "sites.tsv", sep="\t", index=False)
    assert_same(loaded(tmp_path, json.dumps(problem | {"sites": "tables\\sites.tsv"}), "p.json"), reference)
    assert_same(lotwise.load(problem | {"sites": pd.DataFrame(problem["sites"]).set_index("name")}), reference)


@pytest.mark.parametrize("name", ["single-site", "production"])
def test_a_table_alone_says_which_model_it_is(tmp_path, name):
    assert loaded(tmp_path, pd.DataFrame(case(name)["sites"]).to_csv(index=False)).model == name
