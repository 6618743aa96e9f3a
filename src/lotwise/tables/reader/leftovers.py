"""What no step has used or settled. Each such column is listed, and asked about if it could change the orders."""

import re

import numpy as np

from lotwise.formulations.errors import InputError, argument
from lotwise.tables.reader.columns import first_texts, holds_figures
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.headers import MAIN_QUANTITIES, UNUSED, word_for

_NO_QUANTITY = (
    r"price|cost|value|val|amount|total|id|no|number|code|date|days|weeks|weight|volume|per|rate|percent"
    r"|bill\w*|invoic\w*"
)
_A_SITE = "warehouse|whse?|branch|store|site|plant|depot|outlet|shop|location|facility|filiale|lager"
_NO_SITE = (
    r"customer|(ship|bill|sold)\w*_(to|address)|billing|bin|shelf|storage|url|type|manager|address|city|default"
    r"|supply\w*|supplier|vendor|qty|quantity|balance|stock"
)
_BY_SITE = ("history", "stock", "open_orders", "customer_orders", "events", "coming")
# What a column of figures is most likely to be, for the example in a question.
_LIKELY_ROLE = {"history": "quantity", "items": "pack_size", "stock": "inbound"}


def _has(words: str, column: str) -> bool:
    return bool(words) and re.search(f"(^|_)({words})(_|$)", column) is not None


def _parts_the_rows_alike(export: Export, role: str) -> bool:
    """A site's code and its name will do equally well."""
    codes = [export.table.coded(column)[0] for column in export.rivals[role]]
    return role in ("item", "name") and all(np.array_equal(codes[0], other) for other in codes[1:])


def ask_about_rivals(export: Export) -> None:
    for role, columns in export.rivals.items():
        needed = role in ("item", "name", "period", "due_date", "expiry_date", "unit", "unit_cost", "lead_time")
        if (needed or role in export.kind.quantities or role in export.kind.money) and not _parts_the_rows_alike(
            export, role
        ):
            headers, word = [export.header_of(column) for column in columns], word_for(role)
            export.ask(
                f"{' and '.join(map(repr, headers))} could each be the {word}. Say which, as with "
                f"{argument('column', f'{headers[0]}={word}')}."
            )


def _looks_like_a_site(export: Export, column: str) -> bool:
    takes_one = export.kind.name in _BY_SITE and "name" not in export
    takes_one &= not export.keys_are_settled
    return takes_one and _has(_A_SITE, column) and not _has(_NO_SITE, column) and len(export.table.coded(column)[1]) > 1


def _looks_like_a_quantity(export: Export, column: str) -> bool:
    kind = export.kind
    if not _has(kind.may_matter, column) or _has(_NO_QUANTITY, column) or _has(kind.harmless, column):
        return False
    if "outstanding" in export or not (holds_figures(export, column) or not first_texts(export, column)):
        return False
    used = [column for role in kind.quantities for column in export.all_of(role)]
    try:
        own, *others = np.nan_to_num(export.figures_in([column, *used]))
    except InputError:
        return False
    return bool(own.any()) and not any(np.array_equal(own, other) for other in others)


def ask_about_look_alikes(export: Export) -> None:
    # A user who has named the column of figures, or is asked for it, is asked about no other.
    has_figures = export.kind.name == "items" or any(role in export for role in MAIN_QUANTITIES)
    quantities = has_figures and "sold" not in export.named_by_the_user
    passed_over = {column for columns in export.rivals.values() for column in columns}
    for column in (column for column in export.spare if column not in passed_over):
        if _looks_like_a_site(export, column):
            what, role = "a site", "site"
        elif quantities and _looks_like_a_quantity(export, column):
            what, role = "a quantity", _LIKELY_ROLE.get(export.kind.name, "received")
        else:
            continue
        header = export.header_of(column)
        export.ask(
            f"'{header}' looks like {what}, and lotwise does not know it. Say what it is, as with "
            f"{argument('column', f'{header}={role}')}, or set it aside with "
            f"{argument('column', f'{export.kind.name}:{header}={UNUSED}')}."
        )


def list_columns(export: Export) -> None:
    reading = export.reading
    for role in (role for role in export.kind.roles if role in export):
        reading.taken += [
            {"file": export.source, "column": export.header_of(column), "taken_for": word_for(role)}
            for column in export.all_of(role)
        ]
    reading.unused += [{"file": export.source, "column": export.header_of(column)} for column in export.unused]
