"""pull and push against replies that a real Odoo gave, and against a server that fails."""

import pandas as pd
import pytest

import lotwise
from lotwise import InputError, LotwiseError
from lotwise.odoo import client
from lotwise.odoo.company import Company

from recorded_odoo import KEY, serving
from support import command, example_runs


@pytest.fixture
def odoo(request, monkeypatch):
    with serving(getattr(request, "param", 19)) as mock:
        monkeypatch.setenv("ODOO_API_KEY", KEY)
        monkeypatch.setenv("ODOO_LOGIN", "buyer")
        monkeypatch.setattr(Company, "today", mock.today)
        monkeypatch.setattr(client, "WAITS", (0, 0))
        yield mock


_plans = {}


@pytest.fixture
def plan(odoo, tmp_path):
    if not _plans:
        _plans[0] = lotwise.plan(pull(odoo, tmp_path / "first").settings, fill_rate=0.97, constants={"order_cost": 3})
    return _plans[0]


def pull(odoo, folder, **options):
    return lotwise.pull("odoo", **odoo.address | options, out=folder)


def push(odoo, plan, **options):
    return lotwise.push("odoo", plan, **odoo.address, **options)


def written(odoo, model):
    return pd.DataFrame(odoo.written.get(model, {}).values())


@pytest.mark.parametrize("odoo", [18, 19], indirect=True)
def test_the_trip_keeps_units_and_money(odoo, plan, tmp_path):
    pull(odoo, tmp_path)
    sources = pd.read_csv(tmp_path / "sources.csv").set_index("item")
    assert sources.loc["BASIL", ["unit_cost", "min_order_quantity", "pack_size"]].tolist() == [1.5, 12, 6]
    assert sources.at["Pot (Grey)", "unit_cost"] == 5  # 5 euros less 20%, at 0.8 euros to the dollar
    assert push(odoo, plan).counts == {"create": 3} and not odoo.written
    assert push(odoo, plan, write=True).counts == {"create": 3}
    lines, basil = written(odoo, "purchase.order.line"), plan.purchases.set_index("item").loc["BASIL"]
    assert [basil["quantity"] / 6, round(6 * basil["unit_cost"], 6)] in lines[
        ["product_qty", "price_unit"]
    ].values.tolist()
    assert lines["price_unit"].tolist().count(4) == 3 and set(written(odoo, "purchase.order")["state"]) == {"draft"}
    assert written(odoo, "stock.move")["product_uom_qty"].sum() == plan.shipments["quantity"].sum()
    assert push(odoo, plan, write=True).counts == {"no change": 3}
    assert push(odoo, plan, what="rules").counts == {"update": 2, "create": 6}
    assert all(KEY not in path.read_text() for path in tmp_path.glob("*.*"))


@pytest.mark.parametrize("function", [lotwise.pull, lotwise.push])
def test_the_examples_in_the_reference_run(function, odoo, plan, tmp_path):
    assert example_runs(function, url=odoo.address["url"], folder=tmp_path / "shop", plan=plan)


def test_large_tables_are_read_in_pages(odoo, tmp_path, monkeypatch):
    pull(odoo, tmp_path / "whole")
    monkeypatch.setattr(client, "PAGE", 7)
    steps = []
    pull(odoo, tmp_path / "paged", progress=lambda done, total: steps.append(done))
    assert all(
        path.read_bytes() == (tmp_path / "whole" / path.name).read_bytes() for path in (tmp_path / "paged").iterdir()
    )
    assert {7, 14, 91} <= set(steps)


def test_a_second_pull_keeps_the_users_settings_and_none_replaces_other_files(odoo, tmp_path):
    settings = tmp_path / "lotwise.toml"
    pull(odoo, tmp_path)
    settings.write_text(settings.read_text().replace("[plan]\n", '[plan]\nfill_rate = "99%"\n'))
    pull(odoo, tmp_path)
    assert 'fill_rate = "99%"' in settings.read_text()
    settings.unlink()
    with pytest.raises(InputError, match=r"sales\.csv exists, and no pull wrote it"):
        pull(odoo, tmp_path)


def test_a_changed_plan_updates_the_draft_unless_it_is_confirmed(odoo, plan, tmp_path):
    push(odoo, plan, write=True)
    document = plan.to_dict()
    document["orders"] = [line | {"quantity": line["quantity"] + 6} for line in document["orders"]]
    odoo.written["purchase.order"][1001]["state"] = "purchase"
    before = odoo.written["purchase.order"][1001].copy()
    pushed = push(odoo, document, write=True)
    assert pushed.counts == {"leave alone": 1, "update": 2} and "D1001" in " ".join(pushed.warnings)
    assert odoo.written["purchase.order"][1001] == before and len(odoo.written["purchase.order"]) == 2
    plan.save(tmp_path / "plan.xlsx")
    assert push(odoo, tmp_path / "plan.xlsx").counts == {"leave alone": 1, "update": 2}


@pytest.mark.parametrize("fault", ["drop", "hang"])
def test_a_write_is_never_retried_and_the_next_push_leaves_one_copy(odoo, plan, fault):
    odoo.faults["purchase.order/create"] = [fault]
    with pytest.raises(LotwiseError, match="may or may not have been made"):
        push(odoo, plan, write=True, timeout=0.5)
    assert odoo.requests.count("purchase.order/create") == 1
    assert push(odoo, plan, write=True).counts == {"no change": 1, "create": 2}
    assert len(written(odoo, "purchase.order")) == 2


def test_a_read_is_retried_for_a_while(odoo, tmp_path):
    odoo.faults["stock.quant/search_read"] = [503, "drop"]
    assert pull(odoo, tmp_path).company == "Greenhouse"
    odoo.faults["stock.quant/search_read"] = [502] * 3
    with pytest.raises(LotwiseError, match="could not be reached: it answered 502"):
        pull(odoo, tmp_path)


@pytest.mark.parametrize(("fault", "message"), [(307, "sends the key nowhere else"), (422, "Odoo refused a call")])
def test_the_key_is_neither_sent_on_nor_printed(odoo, tmp_path, fault, message):
    odoo.faults["res.users/search_read"] = [fault]
    outcome = command(
        "pull", "odoo", "--url", odoo.address["url"], "--database", "trial", "--out", tmp_path / "x", status=1
    )
    assert message in outcome.stderr and KEY not in outcome.stderr + outcome.stdout
    assert "/elsewhere" not in odoo.requests and not (tmp_path / "x").exists()


@pytest.mark.parametrize("odoo", [18, 19], indirect=True)
@pytest.mark.parametrize(("key", "message"), [("wrong", "does not accept the API key"), ("", "Set ODOO_API_KEY")])
def test_a_wrong_key_gets_a_sentence(odoo, tmp_path, monkeypatch, key, message):
    monkeypatch.setenv("ODOO_API_KEY", key)
    with pytest.raises(InputError, match=message):
        pull(odoo, tmp_path)


def test_plain_http_to_another_machine_is_warned_of():
    assert "plain HTTP" in client.warnings_about("http://odoo.example.com")[0]
    assert not client.warnings_about("https://odoo.example.com") + client.warnings_about("http://localhost:8069/odoo")
    with pytest.raises(InputError, match="no password in it"):
        client.warnings_about("https://me:secret@odoo.example.com")


def test_a_plan_of_another_database_writes_nothing(odoo, plan):
    document = plan.to_dict()
    first, second = [row for row in document["keys"] if row["kind"] == "item"][:2]
    first["id"], second["id"] = second["id"], first["id"]
    with pytest.raises(InputError, match="no such product"):
        push(odoo, document, write=True)
    assert not odoo.written
