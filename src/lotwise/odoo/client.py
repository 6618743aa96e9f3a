"""Calls to Odoo: by its JSON-2 API from version 19 on, and by JSON-RPC before that."""

import ipaddress
import time
from typing import Any

import httpx

from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError, LotwiseError

Record = dict[str, Any]
PAGE = 2000  # records
WAITS = (0.5, 2.0, 5.0)  # seconds, before each further try of a call that only reads
_BUSY = (429, 502, 503, 504)
_READS = ("search_read", "search_count", "fields_get", "context_get")
_WRONG_KEY = "Odoo does not accept the API key. Check ODOO_API_KEY; a key may also have expired."


class OdooError(LotwiseError):
    """Odoo could not be reached, or refused what was asked."""

    status = "connection failed"


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url.strip())
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or address.userinfo:
        raise InputError("`url=` must be Odoo's address, such as https://odoo.example.com, with no password in it.")
    path = address.path.rstrip("/").removesuffix("/web").removesuffix("/odoo")  # as copied from a browser
    return address.copy_with(path=path, query=None, fragment=None)


def _is_this_machine(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def warnings_about(url: str) -> list[str]:
    address = _address(url)
    is_open = address.scheme == "http" and not _is_this_machine(address.host)
    return [f"{address.host} is reached by plain HTTP, so others on the network can read the key. Use https."] * is_open


class Client:
    """Every call carries `context`. A redirect is never followed, so the key goes to this address alone."""

    def __init__(
        self,
        url: str,
        database: str,
        key: str,
        login: str | None,
        timeout: float,
        progress: Progress | None = None,
    ) -> None:
        address = _address(url)
        if not (key.isascii() and key.isprintable() and database.isascii() and database.isprintable()):
            raise InputError("The API key or the database's name has a character that cannot be part of it.")
        self._url, self._database, self._key, self._login, self._progress = str(address), database, key, login, progress
        self._http = httpx.Client(base_url=address, timeout=timeout, trust_env=not _is_this_machine(address.host))
        self._fields: dict[str, set[str]] = {}
        self.context: Record = {}
        self.version = self.user = 0

    def close(self) -> None:
        self._http.close()

    def _send(
        self, path: str, body: Record | None, only_reads: bool, headers: dict[str, str] | None = None
    ) -> httpx.Response:
        for wait in (*WAITS * only_reads, None):
            try:
                reply = self._http.request("GET" if body is None else "POST", path, json=body, headers=headers)
                if reply.status_code not in _BUSY:
                    return reply
                cause = f"it answered {reply.status_code} {reply.reason_phrase}"
            except httpx.TimeoutException:
                cause = f"it did not answer within {self._http.timeout.read:g} seconds"
            except httpx.HTTPError as error:
                cause = self._without_the_key(str(error) or "the connection was dropped").rstrip(".")
            if wait is not None:
                time.sleep(wait)
        unknown = " That change may or may not have been made. Run push again in a minute: it leaves one copy." * (
            not only_reads
        )
        raise OdooError(f"Odoo at {self._url} could not be reached: {cause}.{unknown}")

    def _without_the_key(self, text: str) -> str:
        return text.replace(self._key, "…")

    def _body(self, reply: httpx.Response) -> Any:
        if reply.status_code in range(300, 400):
            target = self._without_the_key(reply.headers.get("location", "").partition("?")[0])
            raise OdooError(
                f"{self._url} redirects to {target}, and lotwise sends the key nowhere else. "
                "Check `url=` and `database=`."
            )
        try:
            return reply.json()
        except ValueError:
            if reply.status_code == 404 and self.version:
                raise InputError(f"Odoo at {self._url} has no database '{self._database}'.") from None
            raise OdooError(
                f"{self._url} does not answer as Odoo does (status {reply.status_code}). Check `url=`."
            ) from None

    def _refusal(self, error: Any, model: str) -> LotwiseError:
        name, message = (str(error.get(key, "")) if isinstance(error, dict) else "" for key in ("name", "message"))
        message = self._without_the_key(" ".join(message.split()))[:400]
        if name.endswith(("AccessDenied", "Unauthorized")):
            return InputError(_WRONG_KEY)
        if name.endswith("OperationalError") or (name.endswith("KeyError") and self._database in message):
            return InputError(f"Odoo at {self._url} has no database '{self._database}'.")
        if name.endswith("AccessError"):
            return InputError(
                f"The key's user may not do this with {model}. It needs the rights of an Inventory Administrator and a "
                f"Purchase User. Odoo says: {message}"
            )
        if "does not exist" in message and model in message:
            return InputError(f"This Odoo has no {model}. Are Inventory and Purchase installed?")
        return OdooError(f"Odoo refused a call on {model}: {message}")

    def _by_json_rpc(self, service: str, method: str, arguments: list[Any], model: str, only_reads: bool = True) -> Any:
        call = {"jsonrpc": "2.0", "method": "call", "params": {"service": service, "method": method, "args": arguments}}
        body = self._body(self._send("/jsonrpc", call, only_reads))
        if not isinstance(body, dict) or "jsonrpc" not in body:
            raise OdooError(f"{self._url} does not answer as Odoo does. Check `url=`.")
        if "error" in body:
            raise self._refusal(body["error"].get("data", body["error"]), model)
        return body.get("result")

    def sign_in(self) -> None:
        reply = self._send("/web/version", None, only_reads=True)
        if reply.is_success and b'"version_info"' in reply.content:
            version = self._body(reply)["version_info"][0]
        else:
            version = self._by_json_rpc("common", "version", [], "the server")["server_version_info"][0]
        self.version = int(str(version).rpartition("~")[2])  # hosted ones are such as "saas~18"
        if self.version < 18:
            raise InputError(
                f"This is Odoo {self.version}, and the connection needs 18 or later. Use its exports instead."
            )
        if self.version == 18:
            if not self._login:
                raise InputError("Odoo 18 needs the login of the key's user too. Give `login=`, or set ODOO_LOGIN.")
            self.user = self._by_json_rpc(
                "common", "authenticate", [self._database, self._login, self._key, {}], "the server"
            )
            if not self.user:
                raise InputError(f"{_WRONG_KEY} It must be that of '{self._login}'.")
        else:
            self.user = self.call("res.users", "context_get")["uid"]

    def call(self, model: str, method: str, ids: list[int] | None = None, **named: Any) -> Any:
        only_reads = method in _READS
        if self.version == 18:
            first = [named.pop(next(iter(named)))] if named else []  # it wants the first one by position
            arguments = [self._database, self.user, self._key, model, method, [*([ids] if ids else []), *first]]
            return self._by_json_rpc(
                "object", "execute_kw", [*arguments, named | {"context": self.context}], model, only_reads
            )
        headers = {"Authorization": f"bearer {self._key}", "X-Odoo-Database": self._database}
        body = named | {"context": self.context} | ({"ids": ids} if ids else {})
        reply = self._send(f"/json/2/{model}/{method}", body, only_reads, headers)
        if reply.status_code == 401:
            raise InputError(_WRONG_KEY)
        if not reply.is_success:
            raise self._refusal(self._body(reply), model)
        return self._body(reply)

    def has(self, model: str, *fields: str) -> list[str]:
        """Those of the fields that this Odoo has, since versions and modules differ."""
        if model not in self._fields:
            self._fields[model] = set(self.call(model, "fields_get", allfields=[], attributes=["type"]))
        return [field for field in fields if field in self._fields[model]]

    def read(self, model: str, domain: list[Any], fields: str) -> list[Record]:
        """Every record, a page at a time. A link is an id, and what is empty is False."""
        records: list[Record] = []
        total = None
        while True:
            after = [("id", ">", records[-1]["id"])] if records else []
            page = self.call(
                model, "search_read", domain=[*domain, *after], fields=fields.split(), order="id", limit=PAGE, load=None
            )
            records += page
            if len(page) < PAGE:
                return records
            if self._progress:
                total = total or self.call(model, "search_count", domain=domain)
                self._progress(len(records), max(total, len(records)))

    def by_id(self, model: str, domain: list[Any], fields: str) -> dict[int, Record]:
        return {record["id"]: record for record in self.read(model, domain, fields)}
