"""Read today's stock as systems hold it: in lots and bins, partly reserved, and with no row for an empty shelf."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.stock_systems.matching import keys_of_rows, places_of, require_keys
from lotwise.files.stock_systems.recognition import Export, Naming, read_export
from lotwise.files.values.names import as_name
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.column_checks import refuse_misspelt
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.formulations.inputs.stock import Stock

ROLES = (
    "item", "name", "on_hand", "available", "on_order", "backorders", "reserved", "unavailable", "projected",
    "expiry_date", "min", "max",
)  # fmt: skip
_NO_SHELF = r"(?:Partners?|Partner Locations|Virtual Locations)/"  # Odoo's counterparts of every move
_NOT_STOCKED = "not stocked"  # Shopify's word in place of a number


def open_stock_list(source: object, reader: Reader, naming: Naming) -> Export:
    export = read_export(source, "stock", ROLES, reader, naming)
    frame = export.table.frame.rename(columns={column: role for role, column in export.columns.items()})
    frame = frame.loc[:, ~frame.columns.duplicated()].set_axis([f"{export.source}, row {row}" for row in frame.index])
    refuse_misspelt(
        frame.drop(columns="name", errors="ignore"), ("on_hand", "on_order", "backorders"), (*ROLES, "to_order")
    )
    if "available" not in export:
        export.require("on_hand")
    shelves = ~pd.Series(export.names("name")).str.match(_NO_SHELF).to_numpy(bool)
    figures = [column for role, column in export.columns.items() if role not in ("item", "name")]
    cells = export.table.frame[shelves]
    zeroed = {name: cells[name].where(cells[name].astype(str).str.lower() != _NOT_STOCKED, 0) for name in figures}
    export.table = replace(export.table, frame=cells.assign(**zeroed))
    return export


def lots_of(export: Export) -> pd.DataFrame:
    """For each row: what can be sold, what is on its way, what is owed, and the day on which it expires."""
    reserved, unavailable, on_order, owed = (
        export.numbers(role, NOT_NEGATIVE.optional(0.0))
        for role in ("reserved", "unavailable", "on_order", "backorders")
    )
    if "on_hand" in export:
        on_hand = export.numbers("on_hand", NUMBER) - unavailable
    else:
        on_hand = export.numbers("available", NUMBER) + reserved
    # A system's projection also counts what it has no column for, such as requests to a hub.
    unlisted = np.nan_to_num(export.numbers("projected", NUMBER.optional()) - (on_hand - reserved + on_order - owed))
    reserved, on_order = reserved + (-unlisted).clip(0), on_order + unlisted.clip(0)
    columns = {"on_hand": on_hand, "reserved": reserved, "on_order": on_order, "backorders": owed}
    return pd.DataFrame(columns | {"expires": export.days("expiry_date")})


def stock_at(lots: pd.DataFrame, nodes: np.ndarray, count: int, today: float) -> Stock:
    """Reserved units are as good as gone, and negative stock is a backlog. `today` is an ordinal date."""
    lots = lots.assign(on_hand=lots["on_hand"].where(~(lots["expires"] < today), lots["on_hand"].clip(upper=0)))
    on_hand, reserved, on_order, owed = (
        np.bincount(nodes[nodes >= 0], lots[name][nodes >= 0], count)
        for name in ("on_hand", "reserved", "on_order", "backorders")
    )
    return Stock((on_hand - reserved).clip(0), on_order, owed + (reserved - on_hand).clip(0))


def empty_shelves(export: Export, nodes: np.ndarray, known: pd.DataFrame) -> list[str]:
    lacking = known[~np.isin(np.arange(len(known)), nodes)]
    text = f"{export.source} has no row for {some(labels(lacking), 3)}."
    text += f" With no row, a shelf is taken to be empty ({len(lacking):,} in all)."
    return [text] if len(lacking) else []


def read_stock(source: object, problem: Problem, reader: Reader) -> Stock:
    """For every site and hub of the problem."""
    known, naming = problem.nodes.drop(columns="supplied_by"), Naming()
    export = open_stock_list(source, reader, naming)
    require_keys(export, known)
    naming.raise_questions()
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
    if others := [as_name(export.table.headers[name]) for name in export.spare if name != "role"]:
        reader.notes.append(f"{export.source}: the columns {some(others, 12)} play no part.")
    return stock_at(lots, nodes, len(known), today)
