"""Read the lines that the planner has settled: a table of them, or a plan's workbook with some quantities changed."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.tables import EmptyTableError, read_table
from lotwise.files.values.names import as_name, respelt
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.tables.catalogue.order_terms import OrderTerms
from lotwise.tables.reader.chain import open_table, settle
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import FIRM
from lotwise.tables.reader.matching import known_names, places_of
from lotwise.tables.reader.reading import Reading

_LINE = ["node", "supplier"]
_SHEETS_OF_A_PLAN = {"Summary", "Purchases", "Shipments"}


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


def _lines(export: Export, problem: Problem, sources: pd.DataFrame, supplier: str = "") -> pd.DataFrame:
    """A shipment's supplier is "". `supplier` stands in where the table names none."""
    nodes = _nodes_of(export, problem)
    buys, usual = problem.parent[nodes] == OUTSIDE, problem.texts("supplier")[nodes]
    given = np.where(export.names("supplier") == "", supplier, export.names("supplier"))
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
    # A workbook's values are as they were planned, so a line was changed if it no longer multiplies out.
    planned = export.numbers("value", NUMBER.optional()) / np.where(
        (cost := export.numbers("unit_cost", NUMBER.optional())) > 0, cost, np.nan
    )
    columns = {"node": nodes, "supplier": np.where(given == "", usual, given) * buys, "quantity": quantity}
    return pd.DataFrame(columns | {"changed": ~np.isclose(quantity, planned, rtol=1e-6), "place": export.source})


def _opened(source: object, problem: Problem, reading: Reading) -> Export:
    settle([export := open_table(FIRM, source, reading)], {*problem.items, *problem.nodes["name"]})
    reading.raise_questions()
    return export


def _from_a_workbook(
    path: Path, data: bytes, problem: Problem, sources: pd.DataFrame, reading: Reading
) -> pd.DataFrame:
    """A line counts as changed on its supplier's sheet or on the plan's own. One that is gone from either is 0."""
    names = list(workbooks.sheets(data, path))
    quiet = Reading(reading.reader.afresh())
    quiet.aliases = reading.aliases
    suppliers = sorted({*problem.texts("supplier"), *sources["supplier"]}, key=len, reverse=True)
    sheets = {}
    for name in [*names[1 : names.index("Purchases")], "Purchases", "Shipments"]:
        with suppress(EmptyTableError):
            table = read_table(path, ["item", "quantity"], replace(quiet.reader, sheet=name), data)
            sheets[name] = _lines(_opened(table, problem, quiet), problem, sources, _supplier_of(name, suppliers))
    if not sheets:
        return OrderTerms().firm
    lines = pd.concat(sheets.values(), ignore_index=True)
    changed = lines[lines["changed"]].drop_duplicates([*_LINE, "quantity"])
    if len(twice := changed[changed.duplicated(_LINE, keep=False)]):
        item = problem.nodes["item"].iat[twice["node"].iat[0]]
        raise InputError(f"{' and '.join(twice['place'][:2])} change '{item}' to different quantities.")
    is_purchase = problem.parent[lines["node"]] == OUTSIDE
    deleted = lines[is_purchase & ~lines.duplicated(_LINE, keep=False) & ~lines["changed"]].assign(quantity=0.0)
    return pd.concat([changed, deleted])


def _supplier_of(sheet: str, suppliers: list[str]) -> str:
    """A sheet's title may have lost signs that a spreadsheet does not take, and its end."""

    def letters(text: str) -> str:
        return "".join(filter(str.isalnum, as_name(text)))

    title = letters(sheet.partition(" (")[0] if sheet.endswith(")") and sheet[-2].isdecimal() else sheet)
    exact = [name for name in suppliers if name == sheet or letters(name) == title]
    return next(iter(exact or [name for name in suppliers if len(sheet) > 27 and letters(name).startswith(title)]), "")


def read_firm_lines(source: object, problem: Problem, sources: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    lines = None
    if isinstance(source, str | PathLike):
        data = reading.reader.read_bytes(Path(source))
        if workbooks.is_workbook(data) and workbooks.sheets(data, Path(source)).keys() >= _SHEETS_OF_A_PLAN:
            lines = _from_a_workbook(Path(source), data, problem, sources, reading)
            reading.notes.append(f"{source}: {len(lines):,} of its lines were changed, and are firm.")
    if lines is None:
        try:
            lines = _lines(_opened(source, problem, reading), problem, sources)
        except EmptyTableError:
            return OrderTerms().firm
    return lines.groupby(_LINE, as_index=False)["quantity"].sum()
