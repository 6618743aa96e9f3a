"""The whole trip against a real Odoo 19, read back from its own records. `make test-odoo` runs these, in their order.

With LOTWISE_RECORD=1 it also renews the replies that the other tests of the connection use.
"""

import json
import os
import re

import httpx
import pandas as pd
import pytest

import lotwise
from lotwise.odoo.client import Client

from real_odoo import server
from recorded_odoo import REPLIES, key_of

TERMS = {"fill_rate": 0.97, "constants": {"order_cost": 3}}


class Administrator:
    """What a person does in Odoo's own pages."""

    def __init__(self, url):
        self._http = httpx.Client(base_url=url, trust_env=False, timeout=300)
        self._post("/web/session/authenticate", db=server.DATABASE, login="admin", password="admin")
        self._token = re.search(r'csrf_token: "([^"]+)"', self._http.get("/odoo").text)[1]

    def _post(self, path, **params):
        reply = self._http.post(path, json={"params": params}).json()
        assert "error" not in reply, reply["error"]["data"]["message"]
        return reply.get("result")

    def call(self, model, method, *args, **kwargs):
        return self._post("/web/dataset/call_kw", model=model, method=method, args=args, kwargs=kwargs)

    def read(self, model, domain, fields):
        rows = self.call(model, "search_read", domain, fields.split(), context={"active_test": False})
        return pd.DataFrame(rows, columns=["id", *fields.split()]).map(
            lambda cell: cell[1] if isinstance(cell, list) else cell
        )

    def export(self, model, labels, path, domain=()):
        fields = [{"name": name, "label": label} for name, label in labels.items()]
        data = {
            "model": model,
            "fields": fields,
            "ids": False,
            "domain": domain,
            "import_compat": False,
            "context": {"active_test": False},
        }
        path.write_bytes(
            self._http.post("/web/export/csv", data={"data": json.dumps(data), "csrf_token": self._token}).content
        )
        return path

    def load(self, model, path):
        """With the columns matched as Odoo proposes."""
        wizard = self.call("base_import.import", "create", {"res_model": model})
        self._http.post(
            "/base_import/set_file",
            data={"id": wizard, "csrf_token": self._token},
            files={"ufile": (path.name, path.read_bytes())},
        )
        preview = self.call(
            "base_import.import",
            "parse_preview",
            wizard,
            {"has_headers": True, "quoting": '"', "separator": "", "encoding": "", "advanced": True},
        )
        fields = ["/".join(preview["matches"].get(str(k), ())) for k in range(len(preview["headers"]))]
        assert fields == preview["headers"]
        result = self.call(
            "base_import.import", "execute_import", wizard, fields, preview["headers"], preview["options"]
        )
        assert not [message for message in result["messages"] if message["type"] == "error"]

    def drafts(self):
        domain = [("state", "=", "draft")]
        lines = self.read(
            "purchase.order.line",
            domain,
            "product_id product_qty product_uom_qty price_unit price_subtotal currency_id date_planned",
        )
        return lines, self.read("stock.move", domain, "product_id product_qty location_id location_dest_id date")

    def discard_drafts(self):
        orders = self.read("purchase.order", [("state", "=", "draft")], "name")["id"].tolist()
        self.call("purchase.order", "button_cancel", orders)
        self.call("purchase.order", "unlink", orders)
        self.call(
            "stock.picking", "unlink", self.read("stock.picking", [("state", "=", "draft")], "name")["id"].tolist()
        )


@pytest.fixture(scope="module")
def odoo():
    with server.odoo() as (url, printed), pytest.MonkeyPatch.context() as patch:
        patch.setenv("ODOO_API_KEY", (keys := json.loads(printed))["buyer"])
        yield {"url": url, "database": server.DATABASE}, Administrator(url), keys


@pytest.fixture(scope="module")
def planned(odoo, tmp_path_factory):
    folder, call, replies = tmp_path_factory.mktemp("greenhouse"), Client.call, {}

    def recorded(client, model, method, ids=None, **named):
        reply = call(client, model, method, ids, **named)
        replies[key_of(model, method, named)] = list(reply) if method == "fields_get" else json.loads(json.dumps(reply))
        return reply

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Client, "call", recorded)
        pulled = lotwise.pull("odoo", **odoo[0], out=folder)
        (plan := lotwise.plan(pulled.settings, **TERMS)).save(folder / "plan.json")
        for what in ("orders", "rules"):
            lotwise.push("odoo", plan, **odoo[0], what=what)
    if os.environ.get("LOTWISE_RECORD"):
        lines = (f"{json.dumps(key)}: {json.dumps(reply)}" for key, reply in {"today": plan.today, **replies}.items())
        REPLIES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return plan, folder


def code_of(products):
    return products.str.replace(r"\[(.*)\] .*", r"\1", regex=True)


def assert_odoo_holds(plan, administrator, keeps_currencies=True):
    lines, moves = (table.set_index(code_of(table["product_id"])).sort_index() for table in administrator.drafts())
    bought, shipped = (table.set_index("item").sort_index() for table in (plan.purchases, plan.shipments))
    assert min(len(bought), len(shipped)) >= 3
    assert lines["product_uom_qty"].to_dict() == bought["quantity"].to_dict()
    assert lines.at["BASIL", "product_qty"] == bought.at["BASIL", "quantity"] / 6
    money = lines["price_subtotal"] / lines["currency_id"].map({"USD": 1.0, "EUR": 0.8})
    assert money.to_dict() == pytest.approx(bought["value"].to_dict(), abs=0.01)
    assert (lines.at["Pot (Grey)", "currency_id"] == "EUR") == keeps_currencies
    assert lines["date_planned"].str[:10].to_dict() == bought["due_date"].to_dict()
    assert moves["product_qty"].to_dict() == shipped["quantity"].to_dict()
    assert moves["date"].str[:10].to_dict() == shipped["due_date"].to_dict()
    assert set(zip(moves["location_id"], moves["location_dest_id"], strict=True)) == {("WH/Stock", "ILE/Stock")}


def assert_odoo_has_the_rules(plan, administrator):
    rules = administrator.read(
        "stock.warehouse.orderpoint", [], "product_id warehouse_id product_min_qty route_id active"
    )
    found = rules.set_index([code_of(rules["product_id"]), "warehouse_id"]).sort_index()
    assert len(rules) == 8 and rules["active"].all()
    assert found["product_min_qty"].to_dict() == (plan.sites.set_index(["item", "name"])["reorder_point"] + 1).to_dict()
    assert found.at[("BASIL", "Île Shop"), "route_id"] == "Île Shop: Supply Product from Central Depot"


def test_pull_writes_stock_units_of_one_company(planned):
    tables = {path.stem: pd.read_csv(path) for path in planned[1].glob("*.csv")}
    assert tables["stock"].query("item == 'BASIL'")["on_hand"].tolist() == [180 + 24, 0]
    assert tables["open_orders"][["item", "quantity"]].values.tolist() == [["BASIL", 24]]
    assert tables["customer_orders"]["quantity"].tolist() == [150] and len(tables["sales"]) == 96
    terms = tables["sources"].set_index("item")[["unit_cost", "min_order_quantity", "pack_size"]]
    assert terms.loc[["BASIL", "Pot (Grey)"]].values.tolist() == [[1.5, 12, 6], [5, 0, 1]]
    assert tables["price_breaks"].values.tolist() == [["BASIL", 180, 1.2]]


def test_files_load_twice_and_hold_what_was_planned(odoo, planned):
    (plan, folder), administrator = planned, odoo[1]
    labels = {"id": "ID", "product_id": "Product", "location_id": "Location", "warehouse_id": "Warehouse"}
    existing = administrator.export("stock.warehouse.orderpoint", labels, folder / "existing.txt")
    for _ in range(2):
        for what, model in (
            ("purchases", "purchase.order"),
            ("moves", "stock.picking"),
            ("rules", "stock.warehouse.orderpoint"),
        ):
            options = {"existing": existing} if what == "rules" else {}
            lotwise.export(folder / "plan.json", "odoo", version=19, what=what, **options).save(folder / f"{what}.csv")
            administrator.load(model, folder / f"{what}.csv")
        assert_odoo_holds(plan, administrator, keeps_currencies=False)
        assert_odoo_has_the_rules(plan, administrator)
    administrator.discard_drafts()


def test_odoos_own_exports_give_the_orders_of_a_pull(odoo, planned):
    administrator, (plan, folder) = odoo[1], planned
    moves = {
        "date": "Date",
        "product_id": "Product",
        "location_id": "From",
        "location_dest_id": "To",
        "quantity": "Quantity",
        "product_uom_id": "Unit",
        "state": "Status",
    }
    products = {
        "id": "ID",
        "default_code": "Internal Reference",
        "display_name": "Display Name",
        "standard_price": "Cost",
        "uom_id": "Unit",
    }
    products |= {
        f"seller_ids/{name}": f"Vendors/{label}"
        for name, label in {
            "partner_id": "Vendor",
            "min_qty": "Quantity",
            "price": "Price",
            "delay": "Lead Time",
            "product_uom_id": "Unit",
        }.items()
    }
    stock = {"location_id": "Location", "product_id": "Product", "quantity": "Quantity"}
    own = [("company_id.name", "=", "Greenhouse")]
    from_files = lotwise.plan(
        history=administrator.export("stock.move.line", moves, folder / "moves.txt", own),
        items=administrator.export("product.product", products, folder / "products.txt", [("is_storable", "=", True)]),
        stock=administrator.export("stock.quant", stock, folder / "quants.txt", own),
        hub="Central Depot",
        today=plan.today,
        **TERMS,
    )
    ours, theirs = (
        each.sites.query("name == 'Central Depot'").set_index("item").sort_index() for each in (plan, from_files)
    )
    assert theirs["demand_mean"].to_dict() == pytest.approx(ours["demand_mean"].to_dict(), rel=0.1)
    assert theirs["lead_time"].to_dict() == pytest.approx(ours["lead_time"].to_dict(), abs=0.1)
    lotwise.export(from_files, "odoo", version=19, what="purchases").save(folder / "from-files.xlsx")
    administrator.load("purchase.order", folder / "from-files.xlsx")
    lines = administrator.drafts()[0]
    assert (
        dict(zip(code_of(lines["product_id"]), lines["product_uom_qty"], strict=True))
        == from_files.purchases.set_index("item")["quantity"].to_dict()
    )
    assert lines["price_unit"] @ lines["product_qty"] == pytest.approx(from_files.purchases["value"].sum(), abs=0.02)
    administrator.discard_drafts()


def test_push_writes_drafts_once_and_the_next_plan_buys_nothing(odoo, planned, tmp_path):
    (address, administrator, _), (plan, folder) = odoo, planned
    assert lotwise.push("odoo", folder / "plan.json", **address).counts == {"create": 3}
    assert not any(map(len, administrator.drafts()))
    other = lotwise.plan(folder / "lotwise.toml", **TERMS | {"fill_rate": 0.999})
    for pushed, counts in ((other, {"create": 3}), (plan, {"update": 3}), (plan, {"no change": 3})):
        assert lotwise.push("odoo", pushed, **address, write=True).counts == counts
        assert_odoo_holds(pushed, administrator)
    again = lotwise.plan(lotwise.pull("odoo", **address, out=tmp_path).settings, **TERMS)
    assert not len(again.purchases)
    lotwise.push("odoo", again, **address, write=True, what="purchases")
    assert_odoo_holds(plan, administrator)


def test_push_leaves_a_confirmed_order_alone(odoo, planned):
    address, administrator, _ = odoo
    order = administrator.read("purchase.order", [("state", "=", "draft")], "name")["id"].tolist()[:1]
    administrator.call("purchase.order", "button_confirm", order)
    before = administrator.read("purchase.order.line", [("order_id", "in", order)], "product_qty write_date")
    other = lotwise.plan(planned[1] / "lotwise.toml", **TERMS | {"fill_rate": 0.999})
    assert lotwise.push("odoo", other, **address, write=True, what="purchases").counts == {
        "leave alone": 1,
        "update": 1,
    }
    assert administrator.read("purchase.order.line", [("order_id", "in", order)], "product_qty write_date").equals(
        before
    )


def test_push_updates_rules_even_archived_ones(odoo, planned):
    address, administrator, _ = odoo
    first, second, *rest = administrator.read("stock.warehouse.orderpoint", [], "name")["id"].tolist()
    administrator.call("stock.warehouse.orderpoint", "write", [first, second], {"active": False, "product_min_qty": 0})
    administrator.call("stock.warehouse.orderpoint", "unlink", rest)
    assert lotwise.push("odoo", planned[0], **address, write=True, what="rules").counts == {"update": 2, "create": 6}
    assert_odoo_has_the_rules(planned[0], administrator)


def test_the_older_protocol_pulls_the_same_and_writes_too(odoo, planned, tmp_path, monkeypatch):
    """Odoo 19 still answers JSON-RPC, which stands in for 18 here."""
    address, administrator, _ = odoo
    lotwise.pull("odoo", **address, out=tmp_path / "new")
    send = Client._send

    def as_18(client, path, *arguments, **options):
        return (
            httpx.Response(200, json={"version_info": [18]})
            if path == "/web/version"
            else send(client, path, *arguments, **options)
        )

    monkeypatch.setattr(Client, "_send", as_18)
    lotwise.pull("odoo", **address, out=tmp_path / "old", login="buyer")
    assert all(
        path.read_bytes() == (tmp_path / "new" / path.name).read_bytes() for path in (tmp_path / "old").iterdir()
    )
    administrator.discard_drafts()
    assert lotwise.push("odoo", planned[0], **address, login="buyer", write=True).counts == {
        "create": 2,
        "leave alone": 1,
    }
    for options, message in (
        ({"login": "nobody"}, "does not accept the API key"),
        ({"database": "none"}, "no database 'none'"),
    ):
        with pytest.raises(lotwise.InputError, match=message):
            lotwise.pull("odoo", **address | {"login": "buyer"} | options, out=tmp_path / "refused")


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("0" * 40, {}, "does not accept the API key"),
        ("guest", {}, "needs the rights of an Inventory Administrator"),
        ("buyer", {"database": "none"}, "no database 'none'"),
        ("buyer", {"company": "Sister Firm"}, "Sister Firm has shipped no storable product"),
    ],
)
def test_a_wrong_key_right_or_database_gets_a_sentence(odoo, tmp_path, monkeypatch, key, options, message):
    monkeypatch.setenv("ODOO_API_KEY", odoo[2].get(key, key))
    with pytest.raises(lotwise.InputError, match=message):
        lotwise.pull("odoo", **odoo[0] | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
