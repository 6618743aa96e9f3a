"""Read the lines that the planner has settled: a table of them, or a plan's workbook with some quantities changed."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import EmptyTableError, Table
from lotwise.files.values.names import respelt
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.fields import NOT_NEGATIVE
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.tables.catalogue.order_terms import OrderTerms
from lotwise.tables.reader.chain import open_table, settle
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import FIRM
from lotwise.tables.reader.matching import known_names, places_of
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock_systems.edited_workbook import Sheets, edited_lines, sheets_of_a_plan
from lotwise.tables.stock_systems.line_tables import KEY, broken_terms

_LINE = ["node", "supplier"]


def _nodes_of(export: Export, problem: Problem) -> np.ndarray:
    """A line that names no site is for the one that buys the item."""
    known, notes = problem.nodes, export.reading.notes
    items = known_names(export, "item", set(known["item"]), notes, False) if "item" in export else known["item"].iat[0]
    keys = pd.DataFrame({"item": items}, pd.RangeIndex(len(export)))
    if "item" not in export and len(problem.items) > 1:
        export.require("item")
    buyers = known[problem.parent == OUTSIDE]
    if "name" not in export and buyers["item"][buyers["item"].isin(keys["item"])].duplicated().any():
        export.require("name")
    export.reading.raise_questions()
    if "name" in export:
        keys["name"] = known_names(export, "name", set(known["name"]), notes, False)
    else:
        keys["name"] = keys["item"].map(buyers.drop_duplicates("item").set_index("item")["name"]).fillna("")
    nodes = places_of(keys, known)
    if len(unknown := keys[nodes < 0]):
        item, site = unknown.iloc[0]
        where = f" at {site!r}" * ("name" in export)
        cause = f"neither the sales nor the stock have {item!r}{where}"
        export.refuse(nodes < 0, next(iter(export.columns)), cause, False)
    return nodes


def _lines(export: Export, problem: Problem, sources: pd.DataFrame) -> pd.DataFrame:
    """A shipment's supplier is ""."""
    nodes = _nodes_of(export, problem)
    buys, usual = problem.parent[nodes] == OUTSIDE, problem.texts("supplier")[nodes]
    given = export.names("supplier")
    given = np.array(respelt(given, {*problem.texts("supplier"), *sources["supplier"]}, export.source, []), object)
    listed = set(zip(sources["node"], sources["supplier"], strict=True))
    for position in np.flatnonzero(buys & (given != "") & (given != usual)).tolist():
        if (nodes[position], given[position]) not in listed:
            theirs = [usual[position], *sources["supplier"][sources["node"] == nodes[position]]]
            raise InputError(
                f"{export.source}, row {export.table.frame.index[position]}: '{given[position]}' is not a supplier of "
                f"this item. List it in `sources=`.{suggest(given[position], filter(None, theirs))}"
            )
    quantity = export.numbers("quantity", NOT_NEGATIVE)
    return pd.DataFrame({"node": nodes, "supplier": np.where(given == "", usual, given) * buys, "quantity": quantity})


def _opened(source: object, problem: Problem, reading: Reading) -> Export:
    settle([export := open_table(FIRM, source, reading)], {*problem.items, *problem.nodes["name"]})
    reading.raise_questions()
    return export


def _from_a_workbook(
    sheets: Sheets, path: Path, problem: Problem, sources: pd.DataFrame, reading: Reading
) -> pd.DataFrame:
    lines = edited_lines(sheets, path, reading.reader)[0]
    reading.reader.notes += broken_terms(lines)
    if not len(changed := lines[~np.isclose(lines["quantity"], lines["planned"], rtol=1e-6)]):
        return OrderTerms().firm
    quiet, found = Reading(reading.reader.afresh()), []
    quiet.aliases = reading.aliases
    places = changed["place"].str.rpartition(", row ")
    for sheet, rows in changed.set_axis(places[2].astype(int)).groupby(places[0].to_numpy()):
        table = Table(rows[[*KEY, "quantity"]], sheet, headers={name: name for name in (*KEY, "quantity")})
        found.append(_lines(_opened(table, problem, quiet), problem, sources))
    return pd.concat(found)


def read_firm_lines(source: object, problem: Problem, sources: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    lines = None
    if isinstance(source, str | PathLike) and (
        sheets := sheets_of_a_plan(reading.reader.read_bytes(Path(source)), Path(source))
    ):
        lines = _from_a_workbook(sheets, Path(source), problem, sources, reading)
        reading.notes.append(f"{source}: {len(lines):,} of its lines were changed, and are firm.")
    if lines is None:
        try:
            lines = _lines(_opened(source, problem, reading), problem, sources)
        except EmptyTableError:
            return OrderTerms().firm
    return lines.groupby(_LINE, as_index=False)["quantity"].sum()
