"""`push`: a plan's orders or rules, into a stock system as drafts."""

from collections import Counter

import pandas as pd

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError, suggest
from lotwise.operations.connection import connected
from lotwise.ordering.system_rules import rules_for
from lotwise.policy.planners import PolicySource
from lotwise.results.connection import Pushed
from lotwise.tables.problem.policies import document_of
from lotwise.tables.stock_systems.planned_lines import lines_to_send, read_keys, read_lines
from lotwise.tables.stock_systems.reorder_rules import SUPPLIED_FROM, SYSTEMS, SiteNames

_WHAT = {"orders": ("purchases", "moves"), "purchases": ("purchases",), "moves": ("moves",), "rules": ()}
_RECORDS = {"purchase.order": "purchase order", "stock.picking": "transfer", "stock.warehouse.orderpoint": "rule"}


def _rules(plan: PolicySource, version: int, reader: Reader) -> pd.DataFrame:
    table, warnings = rules_for(plan, SYSTEMS["odoo"], version, None, SiteNames({}, {}), reader)
    reader.notes += warnings
    hubs = table["route_id"].str.partition(SUPPLIED_FROM)[2] if "route_id" in table else ""
    return table.rename(columns={"product_id": "item", "warehouse_id": "name"}).assign(hub=hubs)


def push(
    system: str,
    plan: PolicySource,
    *,
    url: str,
    database: str,
    write: bool = False,
    what: str = "orders",
    company: str | None = None,
    login: str | None = None,
    timeout: float = 120,
    progress: Progress | None = None,
    firm: TableSource | None = None,
) -> Pushed:
    """Say what a plan would change in Odoo, and with `write` change it. The connection's options are those of `pull`.

    `what` is "orders", which are draft "purchases" and draft "moves", or one of those, or "rules". Nothing is
    confirmed, and a second push of a plan updates its own drafts. `firm` has the changes that a plan's page downloads.

    >>> push("odoo", plan, url=url, database="shop", write=True).counts
    {'create': 3}
    >>> push("odoo", plan, url=url, database="shop").counts
    {'no change': 3}
    """
    if what not in _WHAT:
        raise InputError(f"`what=` cannot be '{what}'.{suggest(what, _WHAT)}")
    document = document_of(plan, reader := Reader())
    keys, warnings = read_keys(plan, document, reader), list[str]()
    if firm is not None and what == "rules":
        raise InputError("`firm=` changes a plan's purchases or moves, and not its rules.")
    planned, day = read_lines(plan, document, reader, firm) if _WHAT[what] else (None, None)
    sent = {kind: lines_to_send(planned, kind, None, keys, reader) for kind in _WHAT[what]}
    ids = {kind: keys.of(kind, "id") for kind in ("item", "site", "supplier")}
    with connected(system, url, database, login, timeout, progress, warnings) as client:
        from lotwise.odoo.company import Company
        from lotwise.odoo.writing import Changes, write_all

        own = Company(client, company, next((int(key) for key in ids["site"].values() if key.isdecimal()), None))
        today = day or own.today
        found = Changes(own, ids, today, keys.plan)
        changes = found.rules(_rules(plan, client.version, reader)) if what == "rules" else []
        for kind, lines in sent.items():
            changes += (found.purchases if kind == "purchases" else found.transfers)(lines)
        if today < own.today:
            warnings.append(f"This plan is for {today}, and today is {own.today}. Stock may have moved since.")
        if write:
            write_all(client, changes, progress)
    rows = [
        {"action": each.action, "record": _RECORDS[each.model], "reference": each.reference, "for": each.title} | line
        for each in changes
        for line in each.lines
    ]
    return Pushed(
        company=own.name,
        written=write,
        changes=pd.DataFrame(rows),
        counts=dict(Counter(each.action for each in changes)),
        warnings=list(dict.fromkeys([*warnings, *own.notes, *reader.notes, *found.notes])),
        _inputs=tuple(reader.files),
    )
