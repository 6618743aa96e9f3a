"""Read a sales history, long or wide, as one row for each sale."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.periods import Periods, is_period, periods_of
from lotwise.files.tables import TOTALS, Table, as_name, column_name, read_table
from lotwise.files.text import Reader
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import as_numbers, shown
from lotwise.formulations.inputs.fields import LARGEST

_NOT_OBSERVED = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}


@dataclass(frozen=True)
class Layout:
    """The user's names for the columns. With no quantity the table is wide: its other columns are periods, or sites."""

    site: str | None
    period: str | None
    quantity: str | None
    item: str | None
    every: str | None = None
    dates: str | None = None


def _table(source: Any, names: list[str], reader: Reader) -> Table:
    if isinstance(source, str | PathLike):
        return read_table(Path(source), names, reader)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"A history is a path or a DataFrame, not a {type(source).__name__}.")
    frame = source.reset_index() if any(source.index.names) else source
    headers = {column_name(header, names): header for header in frame.columns}
    if len(headers) < frame.shape[1] or not len(frame):
        raise InputError("The history has no rows, or two columns of the same name.")
    frame = frame.astype(object).where(frame.notna(), None).set_axis(list(headers), axis=1)
    return Table(frame.set_axis(range(1, len(frame) + 1)), "history", headers=headers)


def _quantities(table: Table, columns: list[str], reader: Reader) -> np.ndarray:
    """The columns end to end, with NaN where nothing was observed."""
    table.parse_numbers(columns, reader)
    found = []
    for column in columns:
        cells = table.frame[column]
        numbers, foreign = as_numbers(cells)
        for position in np.flatnonzero(foreign | (np.abs(numbers) > LARGEST)):
            if as_name(cells.iat[position]).lower() not in _NOT_OBSERVED:
                raise InputError(
                    f"{table.where(cells.index[position], column)}: must be a number, not {shown(cells.iat[position])}."
                )
        found.append(numbers)
    return np.concatenate(found)


def _names(table: Table, column: str) -> np.ndarray:
    codes, cells = pd.factorize(table.frame[column], use_na_sentinel=False)
    names = np.array([as_name(cell) for cell in cells], dtype=object)[codes]
    for position in np.flatnonzero(names == ""):
        raise InputError(f"{table.where(table.frame.index[position], column)}: is missing.")
    return names


def _value_columns(table: Table, chosen: dict[str, str], reader: Reader) -> list[str]:
    if "quantity" in chosen:
        return [chosen["quantity"]]
    others = [name for name in table.frame if name not in chosen.values()]
    by_site = "period" in chosen
    kept = [name for name in others if (name not in TOTALS if by_site else is_period(table.headers[name]))]
    if not kept:
        raise InputError(
            f"{table.source}: no other column is headed by a {'site' if by_site else 'period'}. "
            "For a long table, give --site, --period and --quantity."
        )
    if left := [as_name(table.headers[name]) for name in others if name not in kept]:
        reader.notes.append(
            f"{table.source}: left out the columns {some(left)}, which are not {'sites' if by_site else 'periods'}."
        )
    return kept


def read_history(source: Any, layout: Layout, reader: Reader) -> tuple[pd.DataFrame, Periods]:
    """The columns item ("" if there is none), name, period and quantity."""
    chosen = {
        role: column_name(name)
        for role in ("site", "period", "quantity", "item")
        if (name := getattr(layout, role)) is not None
    }
    roles = chosen.keys() - {"item"}
    if roles not in ({"site", "period", "quantity"}, {"period", "quantity"}, {"site"}, {"period"}) or len(
        set(chosen.values())
    ) < len(chosen):
        raise InputError(
            "Name different columns with --site, --period and --quantity for a long table; with --site alone if each "
            "period has a column; or with --period alone if each site has one."
        )
    table = _table(source, list(chosen.values()), reader)
    frame = table.frame
    for role, name in chosen.items():
        if name not in frame:
            raise InputError(
                f"{table.source}: no column '{getattr(layout, role)}' for "
                f"--{role}.{suggest(name, map(as_name, table.headers.values()))}"
            )
    columns = _value_columns(table, chosen, reader)
    headers = [table.headers[name] for name in columns]

    if "period" in chosen:
        _names(table, chosen["period"])
        cells = frame[chosen["period"]]
        codes, distinct = pd.factorize(cells)
        periods = periods_of(
            list(distinct),
            layout.dates,
            layout.every,
            lambda cell: table.where(cells.index[cells == cell][0], chosen["period"]),
        )
        numbers = np.tile(np.array([periods.numbers[cell] for cell in distinct])[codes], len(columns))
    else:
        periods = periods_of(headers, layout.dates, layout.every, lambda cell: f"{table.source}, header")
        numbers = np.repeat([periods.numbers[header] for header in headers], len(frame))
    items = np.tile(_names(table, chosen["item"]), len(columns)) if "item" in chosen else ""
    names: Any
    if "site" in chosen:
        names = np.tile(_names(table, chosen["site"]), len(columns))
    else:
        names = (
            "site"
            if "quantity" in chosen
            else np.repeat(np.array([as_name(header) for header in headers], dtype=object), len(frame))
        )
    return pd.DataFrame(
        {"item": items, "name": names, "period": numbers, "quantity": _quantities(table, columns, reader)}
    ), periods
