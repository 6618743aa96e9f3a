"""Read today's stock: what each site has on hand, has on order, and owes."""

from os import PathLike
from pathlib import Path

import numpy as np

from lotwise.files.formats.text import Reader
from lotwise.files.problem.policies import matched_rows
from lotwise.files.problem.sections import read_section
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import Complaints, check_numbers, refuse_misspelt
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.formulations.inputs.problem import Problem, labels
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.supply_tree import parts_of

_COLUMNS = {"on_hand": NUMBER, "on_order": NOT_NEGATIVE.optional(0.0), "backorders": NOT_NEGATIVE.optional(0.0)}


def read_stock(source: object, problem: Problem, reader: Reader) -> Stock:
    """The three columns for every site and hub. Negative stock on hand is a backlog."""
    origin = str(source) if isinstance(source, str | PathLike) else "stock"
    rows = read_section(source, "stock", "the", Path(), _COLUMNS, reader)
    refuse_misspelt(rows, _COLUMNS, ())
    if "on_hand" not in rows:
        raise InputError(f"{origin}: column 'on_hand' is missing.{suggest('on_hand', rows.columns)}")
    rows = rows.assign(**{name: np.nan for name in _COLUMNS if name not in rows})
    tables, complaints = matched_rows(rows, problem, parts_of(problem), origin, reader.notes), Complaints()
    on_hand, on_order, backorders = (
        np.concatenate([check_numbers(table, name, rule, complaints) for table in tables.values()])
        for name, rule in _COLUMNS.items()
    )
    complaints.raise_any()
    strangers = rows[~rows.index.isin([place for table in tables.values() for place in table.index])]
    if len(strangers) and "name" in strangers:
        reader.notes.append(f"{origin}: the problem has no {some(labels(strangers))}, so those rows are left out.")
    if others := [name for name in rows if name not in (*_COLUMNS, "item", "name", "role")]:
        reader.notes.append(f"{origin}: the columns {some(others, 12)} play no part.")
    return Stock(np.maximum(on_hand, 0.0), on_order, backorders + np.maximum(-on_hand, 0.0))
