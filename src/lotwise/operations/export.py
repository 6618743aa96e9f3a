"""`export`: a policy, or a plan's orders, as a stock system's import file."""

from collections.abc import Mapping
from typing import Unpack

import pandas as pd

from lotwise.files.formats.tables import RUNNABLE
from lotwise.files.formats.text import Reader, harmless
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.operations.keywords import ReaderKeywords
from lotwise.ordering.system_rules import rules_for
from lotwise.policy.planners import PolicySource
from lotwise.results.export import TITLES, ImportFile
from lotwise.tables.problem.policies import document_of
from lotwise.tables.stock_systems.documents import ERPNEXT_SETTINGS, WRITERS
from lotwise.tables.stock_systems.planned_lines import read_lines
from lotwise.tables.stock_systems.reorder_rules import SYSTEMS, SiteNames, plain_numbers


def _documents(
    source: object, to: str, what: str, item: str | None, sites: SiteNames, settings: Mapping[str, str], reader: Reader
) -> tuple[pd.DataFrame, list[str]]:
    if (to, what) not in WRITERS:
        raise InputError(
            "Shipments and transfers can be exported to ERPNext only. In Odoo, the rules' routes move stock."
        )
    lines, today = read_lines(source, document_of(source, reader), reader)
    lines = lines[((lines["source"] != "") == (what == "moves")) & ((lines["item"] == item) | (item is None))]
    warnings = (
        ["Load this file once. A second time doubles the orders."] if len(lines) else [f"The plan has no {what}."]
    )
    if what == "purchases" and (lacking := lines["supplier"] == "").any():
        warnings.append(f"{lacking.sum():,} lines have no supplier, and are left out: {some(lines['item'][lacking])}.")
        lines = lines[~lacking]
    needed = ["company", *["currency"] * (what == "purchases")] if to == "erpnext" else []
    if unset := [name for name in needed if name not in settings]:
        warnings.append(f"ERPNext needs the {' and the '.join(unset)}. Fill them in, or give --set {unset[0]}=NAME.")
    lines = lines.assign(name=sites.theirs(lines["name"]), source=sites.theirs(lines["source"]))
    return WRITERS[to, what](lines, today, settings), warnings


def _changed_codes(table: pd.DataFrame) -> list[str]:
    texts = dict.fromkeys(cell for name in table for cell in table[name] if isinstance(cell, str))
    if not (changed := [text for text in texts if RUNNABLE.match(text) or harmless(text) != text]):
        return []
    return [
        f"In a CSV file {some(changed)} would be written behind an apostrophe or spelt out, so that no spreadsheet "
        "runs it, and no system will match that. Write .xlsx, which keeps such codes as they are."
    ]


@takes_options(Reader)
def export(
    policy: PolicySource,
    to: str,
    *,
    version: int | None = None,
    item: str | None = None,
    what: str = "rules",
    sites: Mapping[str, str] | None = None,
    locations: Mapping[str, str] | None = None,
    constants: Mapping[str, str] | None = None,
    **keywords: Unpack[ReaderKeywords],
) -> ImportFile:
    """An import file for "odoo" or "erpnext", which `save` writes.

    `what` is the policy's "rules", a plan's "purchases", or its "moves": shipments and transfers. `version` is the
    system's major version, by default Odoo 18 or ERPNext 15. `item` names the product where the policy names none, and
    otherwise picks one. `sites` maps names to the system's own, `locations` gives Odoo's location at a site, and
    `constants` gives ERPNext's company, currency, uom and naming_series.

    >>> rule = [{"name": "North", "order_quantity": 24, "reorder_point": 30}]
    >>> export(rule, "odoo", item="Juice").rules.iloc[0].tolist()[3:] == [31, 54, 24]
    True
    """
    reader = grouped(Reader, keywords)
    for option, given, known in (("to", name := str(to).lower(), SYSTEMS), ("what", what, TITLES)):
        if given not in known:
            raise InputError(f"`{option}=` cannot be '{given}'.{suggest(given, known)}")
    system, settings = SYSTEMS[name], dict(constants or {})
    if (version := version or system.usual_version) not in system.versions:
        raise InputError(
            f"`version=` must be from {system.versions[0]} to {system.versions[-1]} for {system.title}, not {version}."
        )
    if unknown := [key for key in settings if key not in ERPNEXT_SETTINGS or name != "erpnext" or what == "rules"]:
        raise InputError(
            f"`constants=`: this file has no '{unknown[0]}'. ERPNext's orders take {some(ERPNEXT_SETTINGS)}."
        )
    if locations and (name, what) != ("odoo", "rules"):
        raise InputError("Only Odoo's rules take a location.")
    mapped = SiteNames(sites or {}, locations or {})
    if what == "rules":
        table, warnings = rules_for(policy, system, version, item, mapped, reader)
    else:
        table, warnings = _documents(policy, name, what, item, mapped, settings, reader)
    warnings = [*dict.fromkeys(reader.notes), *warnings, *_changed_codes(table)]
    return ImportFile(
        system=name,
        version=version,
        what=what,
        rules=plain_numbers(table),
        warnings=warnings,
        _inputs=tuple(reader.files),
    )
