"""The columns of a history that say when, and the rows that are only totals."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.values.codes import paired
from lotwise.files.values.dates import YEARS, is_period, without_clock
from lotwise.files.values.names import as_name, column_name
from lotwise.files.values.periods import Periods, periods_of, periods_of_parts
from lotwise.formulations.errors import InputError, some
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.reader.cells import column_for, place_of

_TIME_OF_DAY = r"[ T]+\d{1,2}:\d\d.*$"


def holds_years(table: Table, column: str) -> bool:
    top = [as_name(cell) for cell in table.frame[column].head(50)]
    if not any(text.isdigit() and int(text) in YEARS for text in top):
        return False
    cells = [text for text in map(as_name, table.coded(column)[1]) if text.isdigit()]
    named = re.search("year|^yr$|^fy$|jahr|ann[eé]e|año|ano$|연도|년", column) is not None
    years = np.array([int(text[:9]) for text in cells])
    return bool(
        np.all((years >= 1970) & (years < 2100))
        and (named or (np.ptp(years) < len(years) <= 12 and len(years) < len(table.frame) / 3))
    )


def period_codes(table: Table, column: str) -> tuple[np.ndarray, list[Any]]:
    cells = table.frame[column]
    if table.raw and ":" in str(cells.iat[0]):  # times of day would make nearly every cell distinct
        days = cells.cat.categories.str.replace(_TIME_OF_DAY, "", regex=True).factorize()
        table = replace(
            table, frame=pd.DataFrame({column: pd.Categorical.from_codes(days[0][cells.cat.codes], days[1])})
        )
    codes, distinct = table.coded(column)
    again, days = pd.factorize(
        pd.Series([without_clock(cell) for cell in distinct], dtype=object), use_na_sentinel=False
    )
    return again.astype(np.int32)[codes], days.tolist()


def total_rows(table: Table, column: str, figures: np.ndarray, reader: Reader) -> np.ndarray:
    """A mask of rows that name no period and hold the sum of all rows, or of those just above or just below."""
    codes, cells = period_codes(table, column)
    odd = np.array([not is_period(cell) for cell in cells])[codes]
    if not odd.any() or odd.mean() > 0.5:
        return np.zeros(len(codes), bool)
    sums, rows = np.nansum(figures, axis=0), np.flatnonzero(odd)
    runs = np.bincount(np.cumsum(odd), sums * ~odd, len(rows) + 1)
    since_start = np.cumsum(runs)[:-1]
    candidates = (runs[:-1], runs[1:], runs.sum(), since_start)
    odd[rows] = np.any([np.isclose(sums[rows], candidate, rtol=1e-6, atol=0) for candidate in candidates], axis=0)
    if odd.any():
        reader.notes.append(
            f"{table.source}: left out rows {some(table.frame.index[odd])}, which are sums of other rows."
        )
    return odd


def period_columns(table: Table, layout: HistoryOptions) -> list[str]:
    if layout.period is None:
        return []
    whole = column_name(layout.period).replace("_", "") in {name.replace("_", "") for name in table.frame}
    return [column_for(table, part, "period") for part in ([layout.period] if whole else layout.period.split(","))]


def with_unused_year(table: Table, columns: list[str], taken: list[str], reader: Reader) -> list[str]:
    """Periods that start again each year need that year."""
    for name in table.frame if len(columns) == 1 else ():
        if name not in taken and holds_years(table, name):
            (years, _), (codes, cells) = table.coded(name), period_codes(table, columns[0])
            if (
                len(np.unique(paired(years, codes, len(cells)))) > 1.25 * len(cells)
                and max(len(as_name(cell)) for cell in cells) < 10
            ):
                reader.notes.append(
                    f"Each {columns[0]} comes again in several values of '{name}', so the two columns were joined, "
                    f"as by --period {name},{columns[0]}."
                )
                return [name, *columns]
    return columns


def periods_in(table: Table, columns: list[str], layout: HistoryOptions) -> tuple[np.ndarray, Periods]:
    """The periods of the distinct cells, and which of those each row has."""
    coded = [period_codes(table, name) for name in columns]
    for name, (codes, cells) in zip(columns, coded, strict=True):
        if "" in (texts := [as_name(cell) for cell in cells]):
            raise InputError(f"{place_of(table, name, codes, texts.index(''))}: is missing.")

    def locate(cell: object) -> str:
        places = (
            place_of(table, name, codes, cells.index(cell))
            for name, (codes, cells) in zip(columns, coded, strict=True)
            if cell in cells
        )
        return next(places, table.source)

    if len(columns) == 1:
        codes = coded[0][0]
        periods = periods_of(coded[0][1], layout.dates, layout.every, locate)
    else:
        sizes = [len(cells) for _, cells in coded]
        codes, joined = pd.factorize(np.ravel_multi_index([codes for codes, _ in coded], sizes))
        parts = zip(
            *([cells[k] for k in ks] for (_, cells), ks in zip(coded, np.unravel_index(joined, sizes), strict=True)),
            strict=True,
        )
        periods = periods_of_parts(list(parts), columns, layout.dates, layout.every, locate)
    return codes, periods
