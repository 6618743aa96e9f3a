"""Which column has which role: by what the user said, by its header, or by its cells."""

import re
from collections.abc import Iterable, Sequence

from lotwise.files.values.durations import TIMES, unit_in_header
from lotwise.files.values.names import as_name, column_name, folded
from lotwise.files.values.numbers import readings
from lotwise.tables.reader.cells import bare
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.filters import NO, YES
from lotwise.tables.reader.headers import PATTERNS, SEVERAL, UNUSED, tiers_of, word_for

_IN_BRACKETS = re.compile(r"\s*[(\[].*[)\]]$")
_OF_A_LINE = re.compile(r"^(order_lines?|invoice_lines?|lines|vendors)_")  # as in Odoo's "Order Lines/Quantity"
# These say how a purchase is paid for, or what state a product is in, and not whether the row counts.
_OTHER_STATUSES = {
    "history": re.compile("^(product|stock|sku)_"),
    "open_orders": re.compile("bill|invoic|pay|financ"),
    "customer_orders": re.compile("bill|invoic|pay|financ"),
}
_FIRST_ROWS = 500  # that a look at a column's cells is confined to
_MOSTLY = 0.8  # of a column's names, that another table must have for the column to be taken by its cells


def first_texts(export: Export, column: str) -> list[str]:
    """The cells that are not empty among the first rows."""
    return [text for cell in export.table.frame[column].head(_FIRST_ROWS).tolist() if (text := as_name(cell))]


def holds_figures(export: Export, column: str) -> bool:
    texts = first_texts(export, column)
    return bool(texts) and all(map(readings, texts))


def _is_empty(export: Export, column: str) -> bool:
    return not first_texts(export, column) and bool(export.table.blank(column).all())


def _loose_spellings(export: Export, column: str, role: str) -> set[str]:
    """A header counts also without a currency or a unit at its end, and without the name of its order's lines."""
    plain = column_name(_IN_BRACKETS.sub("", export.header_of(column)))
    spellings = [plain, _OF_A_LINE.sub("", plain), unit_in_header(column)[0] if role in TIMES else column]
    return set(map(bare, spellings))


def _numbers_the_lines(export: Export, column: str, steps: Iterable[int]) -> bool:
    """SAP heads 'Item' a column of 10, 20 and 30, which count the lines of each order."""
    if not all(text.isdecimal() for text in first_texts(export, column)):
        return False
    numbers = {int(text) for text in export.texts_in(column)[1] if text.isdecimal()}
    return any(all(number % step == 0 and number <= 3 * step * len(numbers) for number in numbers) for step in steps)


def _suits(export: Export, column: str, role: str) -> bool:
    """Some headers mean one thing in one system and another in the next."""
    if column == "name" and role in ("name", "description"):
        # lotwise's own "name" is a site. Shopify's "Name" is an order's number, and Odoo's a product's.
        return (export.table.headers[column] == "name" or export.kind.name == "forecast") == (role == "name")
    if role == "status" and (other := _OTHER_STATUSES.get(export.kind.name)):
        return not other.search(column)
    if role in ("taken_back", "selling_price", "conversion_factor", "stock_quantity", "inbound"):
        return holds_figures(export, column) or not first_texts(export, column) or role == "conversion_factor"
    if role in ("unit", "stock_unit", "currency"):
        return not holds_figures(export, column)
    if role == "unavailable":
        return holds_figures(export, column) or set(map(folded, first_texts(export, column))) <= YES | NO | {"x"}
    return True


def _by_header(export: Export, role: str) -> list[str]:
    spare = export.spare
    is_lotwises_own = {"name", "on_hand"} <= set(export.table.frame)
    if is_lotwises_own and role in spare and role not in SEVERAL and _suits(export, role, role):
        return [role]
    loose = {column: _loose_spellings(export, column, role) for column in spare}
    tiers = []
    for tier in tiers_of(export.kind.headers_of(role)):
        headers = {header.replace("_", "") for header in tier}
        tiers.append([column for column in spare if column.replace("_", "") in headers])
        tiers.append([column for column in spare if loose[column] & headers])
    if pattern := PATTERNS.get(role):
        matching = [column for column in spare if pattern.fullmatch(column)]
        tiers.insert(0 if role == "status" else len(tiers), matching)
    tiers = [found for tier in tiers if (found := [column for column in tier if _suits(export, column, role)])]
    filled = [found for tier in tiers if (found := [column for column in tier if not _is_empty(export, column)])]
    if role == "item" and len({column for tier in filled for column in tier}) > 1:
        steps = (1, 10) if len(filled[0]) > 1 else (10,)
        codes = [[column for column in tier if not _numbers_the_lines(export, column, steps)] for tier in filled]
        filled = list(filter(None, codes)) or filled
    return next(iter(filled or ([] if role == "name" else tiers)), [])


def _as_said(export: Export) -> None:
    reading, said = export.reading, dict[str, list[str]]()
    words = {word_for(role): role for role in export.kind.roles} | {role: role for role in export.kind.roles}
    for column in export.spare:
        naming = [each for each in reading.roles if each.names(export.kind.name, column)]
        if not naming:
            continue
        header = max(naming)  # one that names the table comes first
        if reading.roles[header] == UNUSED:
            export.set_aside.append(column)
        elif reading.roles[header] in words:
            said.setdefault(words[reading.roles[header]], []).append(column)
        else:
            continue
        reading.unmet.discard(header)
    for role, columns in said.items():
        if role not in export:
            _take(export, role, columns + (_by_header(export, role) if role in SEVERAL else []))


def _take(export: Export, role: str, columns: list[str]) -> None:
    columns = list(dict.fromkeys(columns))
    export.take(role, *(columns if role in SEVERAL else columns[:1]))
    if len(columns) > 1 and role not in SEVERAL:
        export.rivals[role] = columns


def recognise(export: Export, roles: Sequence[str] | None = None) -> None:
    """Where two columns could serve, the first stands in until their cells decide, or the user does."""
    _as_said(export)
    for role in export.kind.roles if roles is None else roles:
        if role not in export and (found := _by_header(export, role)):
            _take(export, role, found)


def _share_known(export: Export, column: str, role: str, known: set[str]) -> float:
    names = set(map(folded, export.texts_in(column, role)[1])) - {""}
    return len(names & known) / max(min(len(names), 2 * len(known)), 1)


def find_by_names(export: Export, role: str, names: set[str]) -> None:
    """A column that holds the items or the sites of the other tables is that, whatever its header."""
    known = set(map(folded, names))
    if role not in export.kind.roles or not known:
        return
    if rivals := export.rivals.get(role):
        shares = [_share_known(export, column, role, known) for column in rivals]
        if shares.count(max(shares)) == 1:
            export.take(role, rivals[shares.index(max(shares))])
    elif role not in export or not _share_known(export, export.columns[role], role, known):
        # Small whole numbers may be the same by chance.
        worded = [
            column
            for column in export.spare
            if not all(len(t) < 4 and t.isdecimal() for t in first_texts(export, column))
        ]
        likely = [column for column in worded if known & set(map(folded, first_texts(export, column)))]
        found = [column for column in likely if _share_known(export, column, role, known) >= _MOSTLY]
        if found:
            export.take(role, found[0])


def find_shared_site(history: Export, stock: Export) -> None:
    """Where both tables part each item's rows by the same few names, those are sites."""
    if "name" in history or "name" in stock or "item" not in stock:
        return
    items = stock.keys("item")
    for column in (column for column in stock.spare if not holds_figures(stock, column)):
        codes, names = stock.texts_in(column, "name")
        if items.max(initial=0) + 1 < len(set(zip(items.tolist(), codes.tolist(), strict=True))):
            find_by_names(history, "name", set(names))
        if "name" in history:
            stock.take("name", column)
            return
