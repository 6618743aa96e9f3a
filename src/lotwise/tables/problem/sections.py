"""One section of a problem, such as `sites`, as a table: from a file, a list of rows or a DataFrame."""

import math
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.files.formats.tables import Table, read_table
from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name, column_name
from lotwise.files.values.numbers import as_number
from lotwise.formulations.errors import InputError

TEXT_COLUMNS = ("item", "name", "role", "distribution", "order_rule", "supplied_by", "supplier")
_ALIASES = {"site": "name", "site_name": "name", "store": "name"}


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    for alias, name in _ALIASES.items():
        if alias in frame and name not in frame:
            frame = frame.rename(columns={alias: name})
    names = {
        name: pd.Series([as_name(cell) for cell in frame[name]], frame.index, object)
        for name in ("item", "name")
        if name in frame
    }
    return frame.assign(**names)


def read_site_table(path: Path, known: Collection[str], reader: Reader, data: bytes | None = None) -> Table:
    return read_table(path, [*known, *TEXT_COLUMNS, *_ALIASES], reader, data)


def _from_table(table: Table, known: Collection[str], reader: Reader) -> pd.DataFrame:
    table.frame = _named(table.frame)
    numeric = [name for name in table.frame if name not in TEXT_COLUMNS]
    table.parse_numbers([name for name in numeric if name in known], reader)
    # The user's own columns may be codes or dates, so they have no say in the decimal sign.
    table.parse_own_numbers([name for name in numeric if name not in known])
    return table.located()


def _from_rows(rows: list[Any], places: list[str], known: Collection[str]) -> pd.DataFrame:
    names: dict[Any, str] = {}
    records = []
    for row, place in zip(rows, places, strict=True):
        if not isinstance(row, Mapping):
            raise InputError(f'{place}: expected a table of keys and values, such as {{ name = "R1", … }}.')
        record = {}
        for key, value in row.items():
            name = names.get(key) or names.setdefault(key, column_name(key, known))
            if isinstance(value, list | tuple | Mapping) or name in record:
                cause = "is given twice" if name in record else "must be one value, not a list or a table"
                raise InputError(f"{place}, column '{key}': {cause}.")
            if isinstance(value, str) and name in known and name not in TEXT_COLUMNS:  # "95%", or a number in quotes
                value = (
                    value
                    if (number := as_number(value, None) if "," in value else as_number(value, ".")) is None
                    else number
                )
            # In a frame NaN would mean "left out", and take the default.
            record[name] = "nan" if isinstance(value, float) and math.isnan(value) else value
        records.append(record)
    return pd.DataFrame(records, index=places, dtype=object)


def read_section(
    value: object, key: str, origin: str, folder: Path, known: Collection[str], reader: Reader
) -> pd.DataFrame:
    """The section's rows, indexed by what a message should call each."""
    if isinstance(value, str | PathLike):
        path = folder / value
        if not path.exists():  # a problem file written on Windows
            path = folder / str(value).replace("\\", "/")
        value = read_site_table(path, known, reader)
    if isinstance(value, Table):
        return _from_table(value, known, reader)
    if isinstance(value, pd.DataFrame):
        frame = value.reset_index() if any(value.index.names) else value
        names = [column_name(header, known) for header in frame.columns]
        if len(set(names)) < len(names):
            raise InputError(f"{origin}, {key}: two columns have the same name.")
        frame = frame.set_axis(names, axis=1).set_axis([f"{origin}, {key} row {k + 1}" for k in range(len(frame))])
    elif isinstance(value, Mapping):
        frame = _from_rows([value], [f"{origin}, [{key}]"], known)
    elif isinstance(value, list | tuple):
        frame = _from_rows(list(value), [f"{origin}, {key} row {k + 1}" for k in range(len(value))], known)
    else:
        raise InputError(f"{origin}: '{key}' must be a list of rows or the path of a table.")
    return _named(frame)
