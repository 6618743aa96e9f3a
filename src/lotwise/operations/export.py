"""`export`: a policy, or a plan's orders, as a stock system's import file."""

from collections.abc import Mapping
from typing import Unpack

import pandas as pd

from lotwise.files.formats.tables import RUNNABLE, TableSource
from lotwise.files.formats.text import Reader, harmless
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.operations.keywords import ReaderKeywords
from lotwise.ordering.system_rules import rules_for
from lotwise.policy.planners import PolicySource
from lotwise.results.export import TITLES, ImportFile
from lotwise.tables.problem.policies import document_of
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock_systems.erpnext_orders import ERPNEXT_SETTINGS, USUAL_UNIT, erpnext_moves, erpnext_purchases
from lotwise.tables.stock_systems.odoo_files import OdooFiles
from lotwise.tables.stock_systems.planned_lines import lines_to_send, read_keys, read_lines
from lotwise.tables.stock_systems.reorder_rules import SYSTEMS, SiteNames, plain_numbers


def _for_erpnext(
    lines: pd.DataFrame, today: str, what: str, sites: SiteNames, settings: Mapping[str, str]
) -> tuple[pd.DataFrame, list[str]]:
    warnings = ["Load this file once. A second time doubles the orders."] * bool(len(lines))
    if unset := [name for name in ["company", *["currency"] * (what == "purchases")] if name not in settings]:
        warnings.append(f"ERPNext needs the {' and the '.join(unset)}. Fill them in, or give --set {unset[0]}=NAME.")
    if len(lacking := lines["item"][lines["stock_unit"] == ""].unique()):
        warnings.append(
            f"The plan does not know the unit of {some(lacking, 3)}, so it is written as {USUAL_UNIT}. "
            "Give the items a "
            "column 'Stock UOM', or give --set uom=NAME."
        )
    lines = lines.assign(name=sites.theirs(lines["name"]), source=sites.theirs(lines["source"]))
    return (erpnext_purchases if what == "purchases" else erpnext_moves)(lines, today, settings), warnings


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
    existing: TableSource | None = None,
    firm: TableSource | None = None,
    **keywords: Unpack[ReaderKeywords],
) -> ImportFile:
    """An import file for "odoo" or "erpnext", which `save` writes.

    `what` is the policy's "rules", a plan's "purchases", or its "moves": shipments and transfers. `version` is the
    system's major version, by default Odoo 18 or ERPNext 15. `item` names the product where the policy names none, and
    otherwise picks one. `sites` maps names to the system's own, `locations` gives Odoo's location at a site, and
    `constants` gives the `uom` of items that have none, and ERPNext's company, currency and naming_series. `existing`
    is Odoo's export of its rules, which are then updated. `firm` has the changes that a plan's page downloads.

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
    known_settings = () if what == "rules" else ERPNEXT_SETTINGS if name == "erpnext" else ("uom",)
    if unknown := [key for key in settings if key not in known_settings]:
        raise InputError(
            f"`constants=`: this file has no '{unknown[0]}'. ERPNext's orders take {some(ERPNEXT_SETTINGS)}, "
            "and Odoo's uom."
        )
    if locations and (name != "odoo" or what == "purchases"):
        raise InputError("Only Odoo's rules and moves take a location.")
    if existing is not None and (name, what) != ("odoo", "rules"):
        raise InputError("`existing=` is for Odoo's rules.")
    if firm is not None and what == "rules":
        raise InputError("`firm=` changes a plan's purchases or moves, and not its rules.")
    mapped, document = SiteNames(sites or {}, locations or {}), document_of(policy, reader)
    odoo = OdooFiles(version, read_keys(policy, document, reader), mapped)
    if what == "rules":
        table, warnings = rules_for(policy, system, version, item, mapped, reader)
        if name == "odoo":
            table, more = odoo.rules(table, existing, Reading(reader))
            warnings += more
    else:
        lines, today = read_lines(policy, document, reader, firm)
        lines = odoo.keys.with_units(lines_to_send(lines, what, item, odoo.keys, reader), settings.get("uom", ""))
        if name == "odoo":
            table, warnings = (odoo.purchases if what == "purchases" else odoo.moves)(lines, today)
        else:
            table, warnings = _for_erpnext(lines, today, what, mapped, settings)
    warnings = [*dict.fromkeys(reader.notes), *warnings, *_changed_codes(table)]
    return ImportFile(
        system=name,
        version=version,
        what=what,
        rules=plain_numbers(table),
        warnings=warnings,
        _inputs=tuple(reader.files),
    )
