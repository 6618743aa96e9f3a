"""Open all the tables of a plan together. Every column that is missing or unclear is reported at once."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import pandas as pd

from lotwise.files.formats.tables import EmptyTableError
from lotwise.files.values.names import respelt
from lotwise.formulations.errors import InputError
from lotwise.tables.catalogue.demand_inputs.drivers import claim_drivers, open_coming
from lotwise.tables.catalogue.items import items_with
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.catalogue.stock_outs import stock_outs, without_stock_outs
from lotwise.tables.history.layout import found_layout, open_history
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.sales import History, history_of
from lotwise.tables.problem.drafts import Draft
from lotwise.tables.problem.fitted_demand import listed_names, problem_unit
from lotwise.tables.problem.purchasing import source_in
from lotwise.tables.reader.cells import column_for, is_a_table
from lotwise.tables.reader.chain import open_table, settle
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import CUSTOMER_ORDERS, EVENTS, OPEN_ORDERS, PRICE_BREAKS, RECEIPTS, SOURCES, SUPPLIERS
from lotwise.tables.reader.matching import (
    refuse_unknown_sites,
    require_keys,
)
from lotwise.tables.reader.reading import Reading
from lotwise.tables.reader.spellings import ask_for_one_site
from lotwise.tables.stock import open_stock_list


def _open_tables(options: CatalogueOptions, draft: Draft, sales: Export) -> dict[str, Export]:
    for name in ("open_orders", "firm", "horizon"):
        if getattr(options, name) is not None and options.stock is None:
            raise InputError(f"`{name}=` needs `stock=` too.")
    reading, tables = sales.reading, {}
    if options.items is not None:
        tables["items"] = open_table(items_with(draft.own), options.items, reading)
    if options.stock is not None:
        sites = sales.distinct("name") | ({options.hub} if options.hub and "name" in sales else set())
        tables["stock"] = open_stock_list(options.stock, reading, sites)
    for kind in (OPEN_ORDERS, CUSTOMER_ORDERS, EVENTS, RECEIPTS):
        if getattr(options, kind.name) is not None:
            with suppress(EmptyTableError):  # a week may well have none
                tables[kind.name] = open_table(kind, getattr(options, kind.name), reading)
    if options.coming is not None:
        with suppress(EmptyTableError):
            tables["coming"] = open_coming(options.coming, options.drivers, reading)
    if options.sources is not None:
        tables["sources"] = open_table(SOURCES, options.sources, reading)
    for kind, given in ((SUPPLIERS, options.suppliers), (PRICE_BREAKS, options.price_breaks)):
        if (source := source_in(draft, kind.name) if given is None else given) is not None:
            tables[kind.name] = open_table(kind, source, reading)
    return tables


def _ask_what_is_missing(tables: dict[str, Export], sales: Export, hub: str | None, listed: set[str]) -> None:
    pairs = sales.distinct_rows("item", "name")
    known = pd.DataFrame({role: pairs.names(role) for role in ("item", "name")})
    known = known[known["name"] != ""] if "name" in sales else known
    for key, export in tables.items():
        if key == "stock" or (key in ("open_orders", "customer_orders") and not hub):
            require_keys(export, known)
        elif key not in ("suppliers", "receipts") and not export.kind.empty_means_all and known["item"].nunique() > 1:
            export.require("item")
    if "name" not in sales and not (sales.periods and "period" in sales):
        if "stock" in tables and len(tables["stock"].distinct("name")) > 1:
            ask_for_one_site(tables["stock"], sales)
    elif "open_orders" in tables:
        sites = listed.union(
            map(sales.header_of, sales.periods), sales.distinct("name"), tables["stock"].distinct("name")
        )
        refuse_unknown_sites(tables["open_orders"], sites | {*respelt([hub] if hub else [], sites, "", [])})


def read_tables(
    source: object, layout: HistoryOptions, options: CatalogueOptions, draft: Draft, reading: Reading
) -> tuple[History, dict[str, Export]]:
    layout = replace(layout, forecast=None) if is_a_table(layout.forecast) else layout
    sales = open_history(source, layout, reading)
    if options.in_stock is not None and not is_a_table(options.in_stock):
        sales.take("in_stock", column_for(sales.table, str(options.in_stock), "in_stock"))
    tables = _open_tables(options, draft, sales)
    claim_drivers(options.drivers, sales, tables.get("coming"), options.coming is not None)
    listed = listed_names(draft)
    settle([sales, *tables.values()], listed, options.hub)
    layout = found_layout(sales, layout)
    _ask_what_is_missing(tables, sales, options.hub and reading.aliased(options.hub), listed)
    reading.raise_questions()
    unit = problem_unit(draft)
    tables |= {"history": copy(sales)} if options.drivers else {}  # with its rows for the periods to come
    history = history_of(sales, layout, unit if unit in ("day", "week", "month") else None, for_a_plan=True)
    reading.dates = layout.dates or history.periods.order
    if (in_stock := options.in_stock if is_a_table(options.in_stock) else sales.columns.get("in_stock")) is not None:
        history = without_stock_outs(history, stock_outs(in_stock, history))
    return history, tables
