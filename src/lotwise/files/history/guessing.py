"""A guess at how a sales history is laid out, for a user who has not said."""

import re
import shlex

import numpy as np

from lotwise.files.formats.tables import Table
from lotwise.files.values.dates import YEARS, date_readings, is_period
from lotwise.files.values.names import as_name
from lotwise.files.values.numbers import readings
from lotwise.formulations.errors import InputError, some

_LIKELY_HEADERS = {
    "period": "date|^ds$|week|period|month|time|^day|날짜|일자|주차",
    "quantity": "qty|quantit|units|^y$|sold|volume|demand|sales|cartons|pieces|count|수량|판매",
    "item": "item|sku|product|article|brand|stock_?code|unique_id|part|상품|품목",
    "site": "store|site|shop|branch|location|outlet|warehouse|region|매장|지점",
}


def holds_years(table: Table, column: str) -> bool:
    top = [as_name(cell) for cell in table.frame[column].head(50)]
    if not any(text.isdigit() and int(text) in YEARS for text in top):
        return False
    cells = [text for text in map(as_name, table.coded(column)[1]) if text.isdigit()]
    named = re.search("year|^yr$|^fy$|jahr|ann[eé]e|año|ano$|연도|년", column) is not None
    years = np.array([int(text[:9]) for text in cells])
    return bool(
        np.all((years >= 1970) & (years < 2100))
        and (named or (np.ptp(years) < len(years) <= 12 and len(years) < len(table.frame) / 3))
    )


def _guess(table: Table) -> dict[str, str]:
    top = {name: [cell for cell in table.frame[name].head(200) if as_name(cell)] for name in table.frame}
    numeric = [name for name, cells in top.items() if cells and all(readings(as_name(cell)) for cell in cells)]
    headed_by_periods = [name for name in top if is_period(table.headers[name])]
    roles: dict[str, str] = {}
    for role, pattern in _LIKELY_HEADERS.items():
        free = [name for name in (numeric if role == "quantity" else top) if name not in roles.values()]
        matches = (name for word in pattern.split("|") for name in free if re.search(word, name))
        if name := next(matches, None):
            roles[role] = name
    words = [name for name in top if name not in numeric and name not in roles.values()]
    if len(headed_by_periods) > 2:
        return {"site": roles.get("site", (words or list(top))[0])} | {k: v for k, v in roles.items() if k == "item"}
    roles.setdefault(
        "period", next((name for name in words if all(map(date_readings, top[name][:5]))), next(iter(top)))
    )
    if "site" not in roles and (words := [name for name in words if name != roles["period"]]) and "item" not in roles:
        roles["site"] = words[0]
    spare = [name for name in numeric if name not in roles.values() and not holds_years(table, name)]
    if "quantity" not in roles and spare and roles.keys() & {"site", "item"}:
        roles["quantity"] = spare[0]
    return roles


def unsaid(table: Table) -> InputError:
    """The error for a history whose columns were not named: what it holds, and the command to try."""
    roles = _guess(table)
    words = [
        word
        for role in ("site", "item", "period", "quantity")
        if role in roles
        for word in (f"--{role}", as_name(table.headers[roles[role]]))
    ]
    if "period" in roles and "quantity" not in roles and (roles.keys() & {"site", "item"} or table.frame.shape[1] == 1):
        words.append("--count")
    if "period" in roles and any(":" in as_name(cell) for cell in table.frame[roles["period"]].head(5)):
        words += ["--every", "week"]
    return InputError(
        f"{table.source} has the columns {some(map(as_name, table.headers.values()), 24)}. Say which is which. "
        "A guess:\n"
        f"  lotwise fit {shlex.join([table.source.partition(', sheet ')[0], *words])}"
    )
