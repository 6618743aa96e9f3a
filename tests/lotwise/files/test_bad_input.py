"""Bad input exits 2, with a message that says where and why."""

import json

import pytest

from lotwise.files.formats import tables, text

from support import CASES, case, command, example, saved


def refusal(tmp_path, problem, *words):
    outcome = command("solve", saved(tmp_path, problem), status=2)
    assert outcome.stdout == ""
    for word in ("problem.json", *words):
        assert word in outcome.stderr


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("demand_mean", -1, "greater than 0, not -1"),
        ("demand_mean", 0, "greater than 0"),
        ("demand_sd", -0.5, "0 or more"),
        ("holding_cost", float("nan"), "finite number"),
        ("lead_time", float("inf"), "finite number"),
        ("order_cost", "lots", "not 'lots'"),
        ("order_cost", True, "finite number"),
        ("order_cost", 10**400, "finite number"),
        ("order_cost", 1e200, "in size"),
        ("order_cost", None, "is missing"),
        ("backorder_fraction", 1.5, "between 0 and 1"),
        ("pack_size", 0, "greater than 0"),
        ("distribution", "poisson", "normal, gamma, lognormal or one from"),
        ("lead_time_sd", 5, "must not exceed lead_time"),
    ],
)
def test_a_bad_value_is_placed_by_row_site_and_column(tmp_path, column, value, cause):
    problem = case("two-echelon")
    problem["sites"][2][column] = value
    refusal(tmp_path, problem, "row 3", "'R3'", f"'{column}'", cause)


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        ("holding_cots", "holding_cost"),
        ("backorder_frac", "backorder_fraction"),
        ("pack_sz", "pack_size"),
        ("lead_time_sd_days", "lead_time_sd"),
    ],
)
def test_a_misspelt_column_does_not_pass_as_the_users_own(tmp_path, slip, meant):
    problem = case("two-echelon")
    problem["sites"][1] |= {slip: 1, "unit_cost": 3, "volume": 2, "region": "north"}
    refusal(tmp_path, problem, "'R2'", f"Did you mean '{meant}'")


def edited(name, section, /, **values):
    problem = example(name)
    target = problem[section][0] if section == "sites" else problem[section]
    target |= values
    return problem


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (case("two-echelon") | {"model": "two-eschelon"}, "Did you mean 'two-echelon'"),
        (case("two-echelon") | {"constraint": []}, "Did you mean 'constraints'"),
        (case("two-echelon") | {"sites": []}, "no sites"),
        (case("two-echelon") | {"sites": 3}, "must be a list"),
        (case("two-echelon") | {"sites": [[1]]}, "expected a table"),
        (case("two-echelon") | {"defaults": {}}, "column 'lost_sale_cost' is missing"),
        (case("two-echelon") | {"model": "single-site"}, "takes no 'warehouse'"),
        (case("two-echelon") | {"format": 2}, "reads format 1"),
        (case("single-site") | {"model": "two-echelon"}, "needs a [warehouse]"),
        (edited("two-echelon", "warehouse", lead_time=-1), "(site 'warehouse'), column 'lead_time'"),
        (edited("two-echelon", "defaults", backorder_fraction=50), "[defaults]"),
        (edited("two-echelon", "sites", name="R2"), "is given twice"),
        (edited("two-echelon", "sites", name="warehouse"), "the name of the warehouse"),
        (edited("production", "sites", production_rate=200), "must exceed demand_mean"),
        (edited("service-level", "sites", demand_share=0.5), "add up to 1.2"),
        (edited("service-level", "warehouse", late_probability=0.95), "more than 1"),
        (edited("redistribution", "costs", correlation=-0.3), "is impossible"),
        (edited("redistribution", "costs", correlation=1.2), "between −1 and 1"),
        (
            edited("redistribution", "costs", correlation=[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]),
            "negative eigenvalue",
        ),
        (edited("redistribution", "costs", correlation=[[1, 0], [0, 1]]), "one for each site"),
        (edited("shared-information", "sites", order_quantity=2.5), "whole number"),
    ],
)
def test_a_bad_problem(tmp_path, problem, words):
    refusal(tmp_path, problem, words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"measure": "fillrate"}, "Did you mean 'fill_rate'"),
        ({"sites": ["R11"]}, "Did you mean 'R1'"),
        ({"weight": "unit_cots"}, "Did you mean 'unit_cost'"),
        ({"min": "fill_target"}, "no column 'fill_target'"),
        ({"minimum": 1}, "Did you mean 'min'"),
        ({"over": "sum"}, "'total'"),
        ({"max": 0.5}, "above max"),
        ({"min": None}, "give a min"),
        ({"min": float("nan")}, "finite number"),
        ({"measure": "delay", "sites": ["R1"]}, "'R1' has no measure 'delay'"),
        ({"per": "site"}, "'per' needs"),
    ],
)
def test_a_bad_constraint(tmp_path, change, words):
    problem = case("two-echelon") | {"constraints": [{"measure": "fill_rate", "min": 0.9} | change]}
    problem["defaults"]["unit_cost"] = 2
    refusal(tmp_path, problem, "constraint 1", words)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("p.toml", b'model = "two-echelon\n', "line 1"),
        ("p.json", b'{"sites": [}', "line 1"),
        ("p.json", b'{"model": "a", "model": "b"}', "given twice"),
        ("p.json", b"[" * 100_000, "limit of 32 levels"),
        ("p.toml", b"a" + b".a" * 5000 + b" = 1", "limit of 32 levels"),
        ("p.toml", b'sites = "elsewhere.csv"', "elsewhere.csv: cannot read it"),
        ("p.csv", b"", "empty"),
        ("p.csv", b"name,demand_mean\n", "no rows"),
        ("p.csv", b"name,demand_mean,Demand Mean\na,1,2\n", "two columns"),
        ("p.csv", b"name,demand_mean\na,1,5\n", "row 2: a value stands past"),
        ("p.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "p.csv"),
        ("p.xlsx", b"PK\x03\x04 broken", "damaged"),
    ],
)
def test_a_bad_file(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    assert words in command("solve", tmp_path / name, status=2).stderr


def test_files_past_the_limits(tmp_path, monkeypatch):
    with (tmp_path / "vast.csv").open("wb") as stream:
        stream.truncate(text.MOST_BYTES + 1)
    assert "limit of 1024 MB" in command("solve", tmp_path / "vast.csv", status=2).stderr
    monkeypatch.setattr(tables, "MOST_ROWS", 10)
    (tmp_path / "long.csv").write_text("name\n" + "a\n" * 11)
    assert "limit of 10 rows" in command("solve", tmp_path / "long.csv", status=2).stderr


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ([{"name": "R2", "order_quantity": 1, "reorder_point": 1}], "no row for R1"),
        ([{"name": "R1", "order_quantity": 0, "reorder_point": 1}], "greater than 0"),
        ([{"name": "R1", "order_quantity": 5}], "'reorder_point' is missing"),
        ([{"name": "R1", "order_quantity": 5, "reorder_point": 1}] * 2, "given twice"),
        ([], "holds no policy"),
    ],
)
def test_a_bad_policy(tmp_path, policy, words):
    (tmp_path / "policy.json").write_text(json.dumps({"sites": policy}))
    assert (
        words in command("evaluate", CASES / "single-site.toml", "--policy", tmp_path / "policy.json", status=2).stderr
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ("solve", "--method", "best"),
        ("solve", "--formulation", "exact"),
        ("solve", "--method", "heuristic", "--integer"),
        ("solve", "--encoding", "klingon"),
        ("solve", "--decimal", "dot"),
        ("solve", "--out", "x.pdf"),
        ("simulate", "--precision", "0"),
        ("simulate", "--horizon", "-1"),
        ("reorder", "--position", "R1=3"),
        ("sweep", "--vary", "demand_sd"),
        ("sweep", "--vary", "demand_sd=1,two"),
        ("sweep", "--vary", "demand_sd=1,-1"),
    ],
)
def test_a_bad_option(arguments):
    assert "Error" in command(arguments[0], CASES / "single-site.toml", *arguments[1:], status=2).stderr


def test_a_missing_problem_is_asked_for_by_name():
    assert "Missing argument" in command("solve", status=2).stderr
