"""A settings file stands for the flags."""

import typing

import pandas as pd
import pytest

import lotwise
from lotwise.files.options import options_of
from lotwise.formulations.notices import NoticeKind
from lotwise.operations.keywords import PlanKeywords
from lotwise.tables.settings import PLAN_OPTIONS

from shop import ITEMS, SALES, STOCK, figures, plan_with
from support import ROOT, case, command, command_json

FILES = '[plan]\nhistory = "in/sales.csv"\nitems = "in/items.csv"\nstock = "in/stock.csv"\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for name, table in {"sales": SALES, "items": ITEMS, "stock": STOCK}.items():
        table.to_csv(tmp_path / "in" / f"{name}.csv", index=False)
    return tmp_path


def written(folder, text):
    (folder / "shop.toml").write_text(text)
    return folder / "shop.toml"


def test_paths_count_from_the_file_and_a_flag_wins(folder):
    more = 'fill-rate = "97%"\nset = { order_cost = 3, holding_rate = "20%" }\nout = ["monday.csv"]\n'
    path = written(folder, FILES + more + "[defaults]\nbackorder_fraction = 0\n")
    terms = {"order_cost": 3, "holding_rate": 0.2, "backorder_fraction": 0}
    assert figures(lotwise.plan(path)) == figures(plan_with(fill_rate=0.97, constants=terms))
    plan = command_json("plan", path, "--fill-rate", "90%", "--set", "order_cost=9")
    assert plan["stock_value"] == plan_with(fill_rate=0.9, constants=terms | {"order_cost": 9}).stock_value
    assert len(pd.read_csv(folder / "monday.csv")) == len(plan["orders"])


def test_backtest_reads_the_same_file(folder):
    path = written(folder, FILES + 'today = 2026-03-30\nout = "monday.csv"\n[backtest]\nreplan = 5\n')
    run = command_json("backtest", path)
    assert run["total_cost"] == lotwise.backtest(history=SALES, items=ITEMS, replan=5).total_cost
    assert not (folder / "monday.csv").exists()


def test_saved_settings_give_the_same_plan_and_take_further_answers(folder, monkeypatch):
    monkeypatch.chdir(folder / "in")
    STOCK.replace("MUG", 'A "mug"').assign(Bin="x").to_csv("stock.csv", index=False)
    (folder / "in" / "costs.toml").write_text("[defaults]\norder_cost = 2\n")
    flags = ["--history", "sales.csv", "--items", "items.csv", "--stock", "stock.csv", "--alias", 'A "mug"=MUG']
    first = command_json("plan", "costs.toml", *flags, "--set", "holding_rate=20%", "--save-settings", "../shop.toml")
    monkeypatch.chdir(ROOT)
    path = folder / "shop.toml"
    assert command_json("plan", path)["orders"] == first["orders"] and len(first["orders"]) == 3
    path.write_text("# Ours\n" + path.read_text())
    second = command_json("plan", path, "--alias", "WH=site", "--fill-rate", "99%", "--save-settings", path)
    assert command_json("plan", path)["orders"] == second["orders"] != first["orders"]
    assert path.read_text().startswith("# Ours") and "mug" in path.read_text()
    assert "exists" in command("plan", "--history", folder / "in/sales.csv", "--save-settings", path, status=2).stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FILES + "fil_rate = 0.9", "unknown option 'fil_rate'. Did you mean 'fill_rate'?"),
        (FILES + "hub = [1]", "key 'hub': must be one value"),
        (FILES + "workers = 0", "key 'workers': must be a whole number"),
        (FILES + 'set = "order_cost=5"', "key 'set': must be a table"),
        (FILES + 'out = "in/stock.csv"', "never overwrites"),
        ("plan = 3", "must be a table"),
        ("[plan]\nfill_rate = 0.9", "plan needs --history"),
    ],
)
def test_a_bad_setting_is_named(folder, text, words):
    assert words in command("plan", written(folder, text), status=2).stderr


def test_the_first_screen_of_help_has_what_a_new_user_needs():
    screen = "\n".join(command("plan", "--help").stdout.splitlines()[:24])
    assert all(flag in screen for flag in ("--history", "--items", "--stock", "--hub", "--fill-rate", "--out"))


def test_the_typed_keywords_are_the_options():
    assert set(typing.get_type_hints(PlanKeywords)) == {each.name for kind in PLAN_OPTIONS for each in options_of(kind)}
    with pytest.raises(TypeError, match="fil_rate"):
        plan_with(fil_rate=0.9)


def test_an_unknown_column_is_an_error():
    problem = lotwise.load(case("two-echelon"))
    for read in (problem.by_node, problem.own_column, problem.texts):
        with pytest.raises(KeyError, match="lead_tme"):
            read("lead_tme")


def test_a_notice_has_its_kind_and_subjects():
    (notice,) = [
        text
        for text in lotwise.fit(
            pd.concat([SALES, SALES[:2]]), every=None, period="date", quantity="quantity", item="item"
        ).warnings
        if hasattr(text, "kind")
    ]
    assert (notice.kind, notice.subjects) == (NoticeKind.ROWS_ADDED_UP, {"count": 2})


@pytest.mark.parametrize("suffix", ["json", "xlsx", "html", "csv"])
def test_a_plan_stored_in_format_1_still_opens(suffix):
    stored = ROOT / "tests/lotwise/format-1/plan" / f"plan.{suffix}"
    lines = pd.read_csv(stored.with_suffix(".csv"), dtype={"item": str})
    purchases = lotwise.export(stored, "erpnext", what="purchases", constants={"company": "A", "currency": "EUR"}).rules
    (quantity,) = [name for name in purchases if "qty" in name]
    assert purchases[quantity].sum() == lines["quantity"][lines["supplied_by"].isna()].sum() > 0
    assert suffix == "csv" or len(lotwise.export(stored, "odoo").rules) == 18
