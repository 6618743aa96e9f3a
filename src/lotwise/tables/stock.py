"""Read today's stock as systems hold it: in lots and bins, partly reserved, and with no row for an empty shelf."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.files.values.names import folded
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.column_checks import refuse_misspelt
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.formulations.inputs.stock import Stock
from lotwise.tables.reader.chain import open_cells, settle
from lotwise.tables.reader.columns import find_by_names, first_texts, holds_figures, recognise
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import STOCK
from lotwise.tables.reader.matching import keys_of_rows, places_of, require_keys
from lotwise.tables.reader.reading import Reading
from lotwise.tables.reader.status_words import Verdict

# Odoo's counterparts of every move, and the road between its warehouses.
_NO_SHELF = re.compile(
    r"(?:Partners?|Partner Locations|Virtual Locations)/|(?:.*/)?Inter-(?:warehouse|company) transit"
    r"|(?:Customers|Vendors|Inventory adjustment)$"
)
_NOT_STOCKED = "not stocked"  # Shopify's word in place of a number
# Under these headers, the stock on hand already leaves out what is blocked, and what is reserved too.
_NET_OF_BLOCKED = re.compile("unrestricted|(?<!un)(sell|sale|us)able|good")
_NET_OF_RESERVED = re.compile("fulfillable|free|(?<!qty_)available")


def _sites_across(export: Export, sites: Collection[str]) -> list[str]:
    """The columns of figures that are headed by sites. In Shopify's export, they are those after 'COO'."""
    known = set(map(folded, sites))
    columns = list(export.table.frame)
    figures = [
        column
        for column in columns
        if holds_figures(export, column) or _NOT_STOCKED in map(folded, first_texts(export, column))
    ]
    if "coo" in columns and "location" not in columns:
        return [column for column in figures if columns.index(column) > columns.index("coo")]
    named = [column for column in figures if folded(export.reading.aliased(export.header_of(column))) in known]
    return (
        [column for column in figures if column in named or columns.index(column) > columns.index(named[0])]
        if named
        else []
    )


def _with_a_row_for_each_site(export: Export, columns: list[str], add_up: bool) -> Export:
    table, headers = export.table, {column: export.header_of(column) for column in columns}
    rest = table.frame.drop(columns=columns)
    parts = [rest.assign(site=header, on_hand=table.frame[column]) for column, header in headers.items()]
    frame = pd.concat(parts).dropna(subset="on_hand")
    written = {name: table.headers[name] for name in rest} | {"site": "site", "on_hand": some(headers.values())}
    long = Export(STOCK, replace(table, frame=frame.sort_index(kind="stable"), headers=written), export.reading)
    long.take("on_hand", "on_hand")
    if add_up:
        long.claimed.append("site")
    if add_up and len(columns) > 1:
        long.note(f"the stock at {some(headers.values())} was added up, since the sales name no site.")
    return long


def open_stock_list(source: object, reading: Reading, sites: Collection[str]) -> Export:
    """`sites` are those that are known to sell, if the sales name any."""
    export = open_cells(STOCK, source, reading)
    recognise(trial := Export(STOCK, export.table, reading), ("on_hand", "available"))
    if "on_hand" not in trial and "available" not in trial and (across := _sites_across(export, sites)):
        export = _with_a_row_for_each_site(export, across, add_up=not sites)
    recognise(export)
    frame = export.table.frame.rename(columns={column: role for role, column in export.columns.items()})
    frame = frame.loc[:, ~frame.columns.duplicated()].set_axis([f"{export.source}, row {row}" for row in frame.index])
    known = (*STOCK.roles, "to_order", *export.set_aside, *(name for name in frame if name.startswith("on_hand_")))
    refuse_misspelt(frame.drop(columns="name", errors="ignore"), ("on_hand", "on_order", "backorders"), known)
    if (
        on_the_road := np.array(
            [bool(_NO_SHELF.match(name)) and "transit" in name for name in export.names("name")], bool
        )
    ).any():
        export.note(
            f"left out {export.row_numbers(on_the_road)}: goods in transit count only as open orders, with their site."
        )
    export.keep(np.array([not _NO_SHELF.match(name) for name in export.names("name")], bool))
    for column in (column for role in STOCK.quantities for column in export.all_of(role)):
        codes, texts = export.texts_in(column)
        if (none := np.array([folded(text) == _NOT_STOCKED for text in texts], bool)).any():
            export.set_cells({column: np.where(none[codes], 0, export.table.frame[column].to_numpy(object))})
    return export


def lots_of(export: Export) -> pd.DataFrame:
    """For each row: what can be sold, what is on its way, what is owed, and the day on which it expires."""
    reserved, unavailable, on_order, inbound, owed = (
        export.numbers(role, NOT_NEGATIVE.optional(0.0))
        for role in ("reserved", "unavailable", "on_order", "inbound", "backorders")
    )
    column = export.columns.get("on_hand")
    if column is None or _NET_OF_RESERVED.search(column):
        on_hand = export.numbers("on_hand" if column else "available", NUMBER) + reserved
    else:
        on_hand = export.numbers("on_hand", NUMBER) - unavailable * (not _NET_OF_BLOCKED.search(column))
    on_order = on_order + inbound
    # A system's projection also counts what it has no column for, such as requests to a hub.
    unlisted = np.nan_to_num(export.numbers("projected", NUMBER.optional()) - (on_hand - reserved + on_order - owed))
    reserved, on_order = reserved + (-unlisted).clip(0), on_order + unlisted.clip(0)
    on_order = on_order + on_hand.clip(0) * (export.verdicts == Verdict.ON_ITS_WAY)
    on_hand = on_hand * ~np.isin(export.verdicts, (Verdict.SKIP, Verdict.ON_ITS_WAY))
    columns = {"on_hand": on_hand, "reserved": reserved, "on_order": on_order, "backorders": owed}
    return pd.DataFrame(columns | {"expires": export.days("expiry_date")})


def stock_at(lots: pd.DataFrame, nodes: np.ndarray, count: int, today: float) -> Stock:
    """Reserved units are as good as gone, and negative stock is a backlog. `today` is an ordinal date."""
    lots = lots.assign(on_hand=lots["on_hand"].where(~(lots["expires"] < today), lots["on_hand"].clip(upper=0)))
    on_hand, reserved, on_order, owed = (
        np.bincount(nodes[nodes >= 0], lots[name][nodes >= 0], count)
        for name in ("on_hand", "reserved", "on_order", "backorders")
    )
    return Stock.undated((on_hand - reserved).clip(0), on_order, owed + (reserved - on_hand).clip(0))


def empty_shelves(export: Export, nodes: np.ndarray, known: pd.DataFrame) -> list[str]:
    lacking = known[~np.isin(np.arange(len(known)), nodes)]
    text = f"{export.source} has no row for {some(labels(lacking), 3)}."
    text += f" With no row, a shelf is taken to be empty ({len(lacking):,} in all)."
    return [text] if len(lacking) else []


def read_stock(source: object, problem: Problem, reading: Reading) -> Stock:
    """For every site and hub of the problem."""
    known, reader = problem.nodes.drop(columns="supplied_by"), reading.reader
    export = open_stock_list(source, reading, set(known["name"]))
    for role in (role for role in ("item", "name") if role in known and role not in export):
        find_by_names(export, role, set(known[role]))
    settle([export], {*known["name"], *known.get("item", ())})
    require_keys(export, known)
    reading.raise_questions()
    if len(problem.hubs) and not problem.schema.is_tree and problem.schema.hub_name in export.names("name"):
        known.loc[len(problem.sites) :, "name"] = problem.schema.hub_name
    keys = keys_of_rows(export, known, reader.notes)
    nodes = places_of(keys, known)
    lots = lots_of(export)
    today = dt.date.today().toordinal()
    if (nodes < 0).any():
        strangers = labels(keys[nodes < 0].drop_duplicates())
        reader.notes.append(f"{export.source}: the problem has no {some(strangers)}, so those rows are left out.")
    reader.notes += empty_shelves(export, nodes, known)
    if (expired := lots["on_hand"][lots["expires"] < today].sum()) > 0:
        reader.notes.append(f"{export.source}: {expired:,g} units have expired, and do not count.")
    return stock_at(lots, nodes, len(known), today)
