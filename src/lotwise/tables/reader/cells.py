"""The first step of reading: a file, a DataFrame or a list of rows as cells, and cells as figures."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table, read_table, table_of_frame
from lotwise.files.formats.text import Reader
from lotwise.files.values.codes import spans
from lotwise.files.values.names import as_name, column_name
from lotwise.files.values.numbers import as_number, decimal_sign
from lotwise.formulations.errors import InputError, suggest
from lotwise.formulations.inputs.column_checks import as_numbers, shown
from lotwise.formulations.inputs.fields import LARGEST

_NOT_OBSERVED = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".txt", ".parquet")


def is_a_table(given: object) -> bool:
    """Whether an option that takes a file or a column was given a file."""
    if isinstance(given, str):
        return Path(given).is_file() or Path(given).suffix.lower() in _SUFFIXES
    return isinstance(given, PathLike | pd.DataFrame | list)


def table_of(source: object, names: list[str], numeric: list[str] | None, reader: Reader, kind: str) -> Table:
    """From a path, a DataFrame or a list of rows. `kind` is what messages call one that has no name."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | PathLike):
        return read_table(Path(source), names, reader, numeric=numeric, as_exported=True)
    if isinstance(source, list | tuple):
        if not all(isinstance(row, Mapping) for row in source):
            raise InputError(f"{kind}: each row must be a table of keys and values.")
        source = pd.DataFrame(list(source), dtype=object)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"A {kind} is a path or a DataFrame, not a {type(source).__name__}.")
    return table_of_frame(source.reset_index() if any(source.index.names) else source, names, kind)


def bare(header: object) -> str:
    """A header without case, spaces or punctuation."""
    return column_name(header).replace("_", "")


def find_column(table: Table, given: str) -> str | None:
    return next((name for name in table.frame if name.replace("_", "") == bare(given)), None)


def column_for(table: Table, given: str, option: str) -> str:
    if (name := find_column(table, given)) is None:
        raise InputError(
            f"{table.source}: no column '{given}' for "
            f"`{option}=`.{suggest(given, map(as_name, table.headers.values()))}"
        )
    return name


def place_of(table: Table, column: str, codes: np.ndarray, code: int) -> str:
    return table.where(table.frame.index[int(np.argmax(codes == code))], column)


def numbers_in(table: Table, columns: list[str], reader: Reader) -> np.ndarray:
    """As [column, row], with NaN where nothing was observed."""
    coded = {name: table.coded(name) for name in columns if table.frame[name].dtype.kind not in "fiu"}
    places = {
        cell: (name, k)
        for name, (_, cells) in reversed(coded.items())
        for k, cell in enumerate(cells)
        if isinstance(cell, str)
    }

    def locate(text: str) -> str:
        return place_of(table, places[text][0], coded[places[text][0]][0], places[text][1])

    table.decimal = reader.decimal or decimal_sign(reversed(places), locate, table.point_by_default)
    values = {text: number for text in places if (number := as_number(text, table.decimal)) is not None}
    found = np.empty((len(columns), len(table.frame)))
    for numbers, name in zip(found, columns, strict=True):
        if name in coded:
            codes, cells = coded[name]
            distinct, foreign = as_numbers(pd.Series([values.get(cell, cell) for cell in cells], dtype=object))
            wrong = np.array(
                [odd and as_name(cell).lower() not in _NOT_OBSERVED for odd, cell in zip(foreign, cells, strict=True)]
            )
            numbers[:] = np.where(wrong, np.inf, distinct)[codes]
        else:
            for span in spans(len(numbers)):
                numbers[span] = table.frame[name].iloc[span].to_numpy(float, na_value=np.nan)
        if (unusable := (numbers > LARGEST) | (numbers < -LARGEST)).any():
            row = table.frame.index[unusable.argmax()]
            raise InputError(f"{table.where(row, name)}: must be a number, not {shown(table.frame.at[row, name])}.")
    return found
