"""A mock Odoo on loopback. It gives replies that a real one gave, keeps what is written, and can be made to fail."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

REPLIES = Path(__file__).parent / "real_odoo" / "replies.json"
KEY = "5ec2e7" * 6 + "0000"
LINES = {"purchase.order": ("order_line", "purchase.order.line"), "stock.picking": ("move_ids", "stock.move")}


def key_of(model, method, named):
    return json.dumps([model, method, named.get("domain"), named.get("fields")])


class Odoo:
    """`faults` has, for a model's method, its next answers: a status, or "drop" or "hang" after the work."""

    def __init__(self, version):
        self.version, self.replies = version, json.loads(REPLIES.read_text())
        self.today, self.written, self.faults, self.requests = self.replies["today"], {}, {}, []

    def _add(self, model, values):
        records = self.written.setdefault(model, {})
        key = max(records, default=1000) + 1
        records[key] = {"id": key, "name": f"D{key}", "state": "draft"}
        self._change(model, key, values)
        return key

    def _change(self, model, key, values):
        field, line_model = LINES.get(model, (None, None))
        record = self.written[model][key]
        lines = list(record.get(field, ()))
        for command, line, own in values.get(field, ()):
            lines = [*lines, self._add(line_model, own)] if command == 0 else [each for each in lines if each != line]
        record |= values | ({field: lines} if field else {})

    def _search(self, model, named):
        after = [term for term in named["domain"][-1:] if term[:2] == ["id", ">"]]
        domain = named["domain"][: len(named["domain"]) - len(after)]
        rows = list(self.replies.get(key_of(model, "search_read", named | {"domain": domain}), ()))
        for record in self.written.get(model, {}).values():
            if all(
                term[0] in record and (record[term[0]] == term[2] or (term[1] == "in" and record[term[0]] in term[2]))
                for term in domain
            ):
                rows.append(record)
        return [row for row in rows if not after or row["id"] > after[0][2]][: named["limit"]]

    def answer(self, model, method, named):
        if method == "create":
            return [self._add(model, values) for values in named["vals_list"]]
        if method == "write":
            return self._change(model, named["ids"][0], named["vals"]) if model in self.written else True
        if method == "search_count":
            return 1
        return self._search(model, named) if method == "search_read" else self.replies[key_of(model, method, named)]

    def by_json_rpc(self, call):
        if call["service"] == "common":
            if call["method"] == "version":
                return {"server_version_info": [self.version, 0]}
            return call["args"][2] == KEY and self.replies[key_of("res.users", "context_get", {})]["uid"]
        model, method, positional, named = call["args"][3:]
        names = {"write": ("ids", "vals"), "create": ("vals_list",), "fields_get": ("allfields",)}.get(
            method, ("domain",)
        )
        return self.answer(model, method, dict(zip(names, positional, strict=True)) | named)


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _reply(self, status, body, **headers):
        content = json.dumps(body).encode()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def do_GET(self):
        odoo = self.server.odoo
        odoo.requests.append(self.path)
        self._reply(*(200, {"version_info": [odoo.version, 0]}) if odoo.version > 18 else (404, ""))

    def do_POST(self):
        odoo, body = self.server.odoo, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        odoo.requests.append(name := self.path.removeprefix("/json/2/"))
        if self.path == "/jsonrpc":
            return self._reply(200, {"jsonrpc": "2.0", "result": odoo.by_json_rpc(body["params"])})
        fault = odoo.faults[name].pop(0) if odoo.faults.get(name) else None
        if self.headers["Authorization"] != f"bearer {KEY}":
            return self._reply(401, {"name": "werkzeug.exceptions.Unauthorized", "message": "Invalid apikey"})
        if isinstance(fault, int):
            error = {"name": "odoo.exceptions.UserError", "message": f"It says {self.headers['Authorization']}"}
            return self._reply(fault, error, Location="/elsewhere")
        reply = odoo.answer(*name.split("/"), body)
        if fault == "hang":
            self.rfile.read(1)  # until the client gives up
        return None if fault else self._reply(200, reply)


@contextmanager
def serving(version=19):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.odoo = Odoo(version)
        server.odoo.address = {"url": f"http://127.0.0.1:{server.server_port}", "database": "trial"}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.odoo
        server.shutdown()
