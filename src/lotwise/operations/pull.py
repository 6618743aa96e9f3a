"""`pull`: a stock system's data as the plain tables that `plan` reads."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.files.formats.writing import as_csv, write_atomically
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError
from lotwise.operations.connection import connected
from lotwise.results.connection import Pulled

_SETTINGS = "lotwise.toml"
_FIRST_LINE = "# Written by lotwise pull. Add your own settings: the next pull keeps them.\n"
_TABLES = (
    "sales",
    "items",
    "sources",
    "price_breaks",
    "suppliers",
    "stock",
    "open_orders",
    "customer_orders",
    "receipts",
)


def _settings_document(folder: Path) -> Any:
    """Files that an earlier pull did not write are never replaced."""
    import tomlkit

    path = folder / _SETTINGS
    if folder.exists() and not folder.is_dir():
        raise InputError(f"`out=`: {folder} is not a folder.")
    text = path.read_text(encoding="utf-8-sig", errors="replace") if path.exists() else ""
    others = [each for each in (path, *(folder / f"{name}.csv" for name in _TABLES)) if each.exists()]
    if others and _FIRST_LINE.strip() not in text:
        raise InputError(f"{others[0]} exists, and no pull wrote it. Choose another folder.")
    try:
        return tomlkit.parse(text or _FIRST_LINE)
    except tomlkit.exceptions.TOMLKitError as error:
        raise InputError(f"{path}: {error}") from None


def _with_settings(document: Any, tables: dict[str, pd.DataFrame], sites: list[dict[str, Any]], today: str) -> str:
    """The network and a table of the user's own stand, once they are there."""
    import tomlkit

    is_first = "plan" not in document
    hubs, every = {site["supplied_by"] for site in sites}, set(tables["stock"]["site"])
    is_one_hub = len(hubs) == 1 and every - hubs <= {site["name"] for site in sites}
    plan = document.setdefault("plan", tomlkit.table())
    for name, table in tables.items():
        key, file = "history" if name == "sales" else name, f"{name}.csv"
        if plan.get(key, file) == file:
            plan.update({key: file}) if len(table) else plan.pop(key, None)
    plan["today"] = today
    if is_first:
        plan.update({"missing": "zero"} | ({"hub": min(hubs)} if is_one_hub else {}))
        if "min" in tables["stock"]:
            document["backtest"] = {"against": "stock.csv"}
        if sites and (not is_one_hub or any("lead_time" in site for site in sites)):
            document["sites"] = sites
    return tomlkit.dumps(document)


def pull(
    system: str,
    *,
    url: str,
    database: str,
    out: str | PathLike[str],
    company: str | None = None,
    login: str | None = None,
    timeout: float = 120,
    progress: Progress | None = None,
) -> Pulled:
    """Write a company's sales, items, suppliers, stock and orders to the folder `out`, with a settings file for `plan`.

    `system` is "odoo", and the API key is read from the environment variable ODOO_API_KEY. Odoo 18 needs that user's
    `login` too. `timeout` is in seconds, for each call. Nothing is changed in Odoo.

    >>> pulled = pull("odoo", url=url, database="shop", out=folder)
    >>> pulled.files["file"].iat[0]
    'sales.csv'
    """
    folder, warnings = Path(out), list[str]()
    document = _settings_document(folder)
    with connected(system, url, database, login, timeout, progress, warnings) as client:
        from lotwise.odoo.company import Company
        from lotwise.odoo.reading import Tables

        source = Tables(own := Company(client, company))
        tables = {name: getattr(source, name)() for name in _TABLES}
        if not len(tables["sales"]):
            raise InputError(
                f"{own.name} has shipped no storable product to a customer, so there is nothing to plan on."
            )
        settings = _with_settings(document, tables, source.sites(), own.today)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}.") from None
    write_atomically(folder / _SETTINGS, settings.encode())
    for name, table in tables.items():
        write_atomically(folder / f"{name}.csv", as_csv(table))
    files = pd.DataFrame({"file": [f"{name}.csv" for name in tables], "rows": list(map(len, tables.values()))})
    return Pulled(company=own.name, settings=str(folder / _SETTINGS), files=files, warnings=[*warnings, *own.notes])
