"""The steps by which every table is read, in their order.

`open_table` takes one table as far as its columns. `settle` takes all the tables of a command the rest of the way
together, since each helps to explain the others. What stays unclear is gathered in `Reading.questions`.
"""

from collections.abc import Collection, Sequence

from lotwise.tables.reader import (
    columns,
    currencies,
    filters,
    leftovers,
    odoo,
    repeats,
    rows,
    spellings,
    statuses,
    units,
)
from lotwise.tables.reader.cells import table_of
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import TableKind
from lotwise.tables.reader.reading import Reading


def open_cells(
    kind: TableKind, source: object, reading: Reading, named: Sequence[str] = (), numeric: list[str] | None = None
) -> Export:
    """`named` has further headers to look for. With `numeric`, a large file is read in bulk."""
    headers = [name for role in kind.roles for name in kind.headers_of(role).replace("|", " ").split()]
    known = [*named, *(header.column for header in reading.roles), *headers]
    export = Export(kind, table_of(source, known, numeric, reading.reader, kind.name), reading)
    rows.headings_to_column(export)
    odoo.as_a_plain_table(export)
    return export


def open_table(kind: TableKind, source: object, reading: Reading) -> Export:
    export = open_cells(kind, source, reading)
    columns.recognise(export)
    return export


def _find_columns_by_their_cells(exports: Sequence[Export]) -> None:
    by_kind = {export.kind.name: export for export in exports}
    if "history" in by_kind and "stock" in by_kind:
        columns.find_shared_site(by_kind["history"], by_kind["stock"])
    for export in reversed(exports):
        for role in ("item", "name") if len(exports) > 1 else ():
            if role in export.named_by_the_user or (role == "name" and export.periods and "period" in export):
                continue
            others = [other.distinct(role) for other in exports if other is not export]
            columns.find_by_names(export, role, set().union(*others))
        if rows.GROUP in export.spare and "item" not in export and not export.keys_are_settled:
            export.take("item", rows.GROUP)
        statuses.find_statuses(export)
        units.find_units(export)


def settle(exports: Sequence[Export], listed: Collection[str] = (), hub: str | None = None) -> None:
    """`listed` has the names of a problem's own items and sites, whose spelling stands."""
    _find_columns_by_their_cells(exports)
    odoo.match_warehouses(exports, hub)
    for stock in (export for export in exports if export.kind.name == "stock"):
        odoo.as_one_site(stock, exports, hub)
    for export in exports:
        rows.leave_out_totals(export)
        if not (export.kind.empty_means_all or export.is_from_odoo):
            rows.fill_child_rows(export)
            rows.leave_out_rows_with_no_item(export)
    odoo.match_products(exports)
    filters.keep_filtered_rows(exports)
    spellings.spell_alike(exports, listed)
    for export in exports:
        if export.kind.rows_add_up or (export.periods and "period" not in export):
            repeats.count_pasted_rows_once(export)
        repeats.keep_latest_balances(export)
        statuses.apply_statuses(export)
    spellings.settle_sites(exports)
    units.to_stock_units(exports)
    currencies.to_one_currency(exports)
    for export in exports:
        leftovers.ask_about_rivals(export)
        export.require(*export.kind.required)
        leftovers.ask_about_look_alikes(export)
        leftovers.list_columns(export)


def read_table(kind: TableKind, source: object, reading: Reading) -> Export:
    """The whole chain, for a table that is read alone."""
    settle([export := open_table(kind, source, reading)])
    return export
