"""Read a sales history, long or wide, as one line for each figure."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import TOTALS, Table, read_table
from lotwise.files.formats.text import Reader
from lotwise.files.history.options import Layout, holds_years, unsaid
from lotwise.files.values.dates import is_period, without_clock
from lotwise.files.values.names import as_name, column_name, folded
from lotwise.files.values.numbers import as_number, decimal_sign
from lotwise.files.values.periods import Periods, periods_of, periods_of_parts
from lotwise.formulations.errors import InputError, some, suggest
from lotwise.formulations.inputs.column_checks import as_numbers, shown
from lotwise.formulations.inputs.fields import LARGEST

_NOT_OBSERVED = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}
_TIME_OF_DAY = r"[ T]+\d{1,2}:\d\d.*$"


@dataclass
class History:
    """`lines` has series, period, quantity and row, and perhaps forecast. `series` has each one's item and name."""

    lines: pd.DataFrame
    series: pd.DataFrame
    periods: Periods
    table: Table
    layout: Layout
    carried: dict[str, str] = field(default_factory=dict)  # the table's column for each option's

    def within(self, first: float, last: float) -> "History":
        period = self.lines["period"].to_numpy()
        inside = (period >= first) & (period <= last)
        return self if inside.all() else replace(self, lines=self.lines[inside])


def _table(source: object, names: list[str], numeric: list[str], reader: Reader) -> Table:
    if isinstance(source, str | PathLike):
        return read_table(Path(source), names, reader, numeric=numeric)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"A history is a path or a DataFrame, not a {type(source).__name__}.")
    frame = source.reset_index() if any(source.index.names) else source
    headers = {column_name(header, names): header for header in frame.columns}
    if len(headers) < frame.shape[1] or not len(frame):
        raise InputError("The history has no rows, or two columns of the same name.")
    frame = frame.set_axis(list(headers), axis=1).set_axis(range(1, len(frame) + 1))
    stamps = {name: frame[name].dt.date for name in frame if frame[name].dtype.kind == "M"}
    return Table(frame.assign(**stamps), "history", headers=headers)


def _column(table: Table, given: str, option: str) -> str:
    bare = column_name(given).replace("_", "")
    if (name := next((name for name in table.frame if name.replace("_", "") == bare), None)) is None:
        raise InputError(
            f"{table.source}: no column '{given}' for "
            f"`{option}=`.{suggest(given, map(as_name, table.headers.values()))}"
        )
    return name


def _locate(table: Table, column: str, codes: np.ndarray, code: int) -> str:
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
        return _locate(table, places[text][0], coded[places[text][0]][0], places[text][1])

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
            numbers[:] = table.frame[name].to_numpy(float, na_value=np.nan)
        if (unusable := np.abs(numbers) > LARGEST).any():
            row = table.frame.index[unusable.argmax()]
            raise InputError(f"{table.where(row, name)}: must be a number, not {shown(table.frame.at[row, name])}.")
    return found


def _filtered(table: Table, layout: Layout) -> Table:
    for given, wanted in layout.filters.items():
        codes, cells = table.coded(name := _column(table, given, "where"))
        texts = [as_name(cell) for cell in cells]
        if absent := [value for value in wanted if value.casefold() not in {text.casefold() for text in texts}]:
            raise InputError(
                f"{table.source}: no row has '{absent[0]}' in column '{name}'.{suggest(absent[0], texts[:5000])}"
            )
        kept = np.isin([text.casefold() for text in texts], [value.casefold() for value in wanted])
        table = replace(table, frame=table.frame[kept[codes]])
    return table


def _value_columns(table: Table, layout: Layout, taken: list[str], reader: Reader) -> list[str]:
    if layout.is_long:
        return [] if layout.quantity is None else [_column(table, layout.quantity, "quantity")]
    others, by_site = [name for name in table.frame if name not in taken], layout.period is not None
    kept = [
        name
        for name in others
        if (name not in TOTALS and not holds_years(table, name) if by_site else is_period(table.headers[name]))
    ]
    if not kept:
        raise InputError(
            f"{table.source}: no other column is headed by a {'site' if by_site else 'period'}. "
            "For a long table, give `site=`, `period=` and `quantity=`."
        )
    if left := [as_name(table.headers[name]) for name in others if name not in kept]:
        reader.notes.append(
            f"{table.source}: left out the columns {some(left)}, which are not {'sites' if by_site else 'periods'}."
        )
    return kept


def _period_codes(table: Table, column: str) -> tuple[np.ndarray, list[Any]]:
    cells = table.frame[column]
    if table.raw and ":" in str(cells.iat[0]):  # times of day would make nearly every cell distinct
        table = replace(table, frame=cells.str.replace(_TIME_OF_DAY, "", regex=True).to_frame())
    codes, distinct = table.coded(column)
    again, days = pd.factorize(
        pd.Series([without_clock(cell) for cell in distinct], dtype=object), use_na_sentinel=False
    )
    return again[codes], days.tolist()


def _total_rows(table: Table, column: str, figures: np.ndarray, reader: Reader) -> np.ndarray:
    """A mask of rows that name no period and hold the sum of all rows, or of those just above or just below."""
    codes, cells = _period_codes(table, column)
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


def _period_columns(table: Table, layout: Layout) -> list[str]:
    if layout.period is None:
        return []
    whole = column_name(layout.period).replace("_", "") in {name.replace("_", "") for name in table.frame}
    return [_column(table, part, "period") for part in ([layout.period] if whole else layout.period.split(","))]


def _with_unused_year(table: Table, columns: list[str], taken: list[str], reader: Reader) -> list[str]:
    """Periods that start again each year need that year."""
    for name in table.frame if len(columns) == 1 else ():
        if name not in taken and holds_years(table, name):
            (years, _), (codes, cells) = table.coded(name), _period_codes(table, columns[0])
            if (
                len(np.unique(years * len(cells) + codes)) > 1.25 * len(cells)
                and max(len(as_name(cell)) for cell in cells) < 10
            ):
                reader.notes.append(
                    f"Each {columns[0]} comes again in several values of '{name}', so the two columns were joined, "
                    f"as by --period {name},{columns[0]}."
                )
                return [name, *columns]
    return columns


def _periods_in(table: Table, columns: list[str], layout: Layout) -> tuple[np.ndarray, Periods]:
    coded = [_period_codes(table, name) for name in columns]
    for name, (codes, cells) in zip(columns, coded, strict=True):
        if "" in (texts := [as_name(cell) for cell in cells]):
            raise InputError(f"{_locate(table, name, codes, texts.index(''))}: is missing.")

    def locate(cell: Any) -> str:
        places = (
            _locate(table, name, codes, cells.index(cell))
            for name, (codes, cells) in zip(columns, coded, strict=True)
            if cell in cells
        )
        return next(places, table.source)

    if len(columns) == 1:
        codes, periods = coded[0][0], periods_of(coded[0][1], layout.dates, layout.every, locate)
    else:
        sizes = [len(cells) for _, cells in coded]
        codes, joined = pd.factorize(np.ravel_multi_index([codes for codes, _ in coded], sizes))
        parts = zip(
            *([cells[k] for k in ks] for (_, cells), ks in zip(coded, np.unravel_index(joined, sizes), strict=True)),
            strict=True,
        )
        periods = periods_of_parts(list(parts), columns, layout.dates, layout.every, locate)
    return np.array(periods.numbers)[codes], periods


def _one_spelling(
    coded: tuple[np.ndarray, list[Any]], apart: Collection[str], reader: Reader
) -> tuple[np.ndarray, np.ndarray]:
    """Names that differ only in case or spacing become the first of them, unless the problem lists them `apart`."""
    spelling: dict[str, str] = {}
    codes, names = coded[0], [as_name(cell) for cell in coded[1]]
    twice = pd.Series([folded(name) for name in apart], dtype=object).value_counts()
    kept = [
        name if name in apart and twice[folded(name)] > 1 else spelling.setdefault(folded(name), name) for name in names
    ]
    if joined := [f"'{name}' and '{first}'" for name, first in zip(names, kept, strict=True) if name != first]:
        reader.notes.append(
            f"Names that differ only in case or spacing were taken for one: {some(dict.fromkeys(joined))}."
        )
    again, distinct = pd.factorize(np.array(kept, dtype=object))
    return again[codes], distinct


def _check_roles(table: Table, layout: Layout, named: list[str]) -> None:
    if layout.site is None and layout.period is None and layout.item is None and layout.quantity is None:
        raise unsaid(table)
    wide = (layout.period is None) != (layout.site is None) or (layout.period is None and layout.item is not None)
    if len(set(named)) < len(named) or not (layout.period is not None if layout.is_long else wide):
        raise InputError(
            "Name different columns with `site=`, `period=` and `quantity=` (or `count=True`) for a long table; with "
            "`site=` alone if each period has a column; or with `period=` alone if each site has one."
        )
    if layout.forecast is not None and not layout.is_long:
        raise InputError("`forecast=` needs a long table, with a row for each site and period.")


def read_history(source: object, layout: Layout, reader: Reader, apart: Collection[str] = ()) -> History:
    """Every line within the window. `apart` has the names that a problem lists."""
    numeric = [column_name(name) for name in (layout.quantity, layout.forecast) if name is not None]
    given = [layout.site, layout.item, *(layout.period or "").split(","), *layout.filters, *layout.carried]
    table = _table(source, [*numeric, *(column_name(name) for name in given if name)], numeric, reader)
    roles = {
        role: _column(table, name, role)
        for role in ("site", "item", "quantity", "forecast")
        if (name := getattr(layout, role)) is not None
    }
    by_period, carried = (
        _period_columns(table, layout),
        {name: _column(table, name, "carry") for name in layout.carried},
    )
    _check_roles(table, layout, [*roles.values(), *by_period])
    table = _filtered(table, layout)
    taken = [
        *roles.values(),
        *by_period,
        *carried.values(),
        *(_column(table, name, "where") for name in layout.filters),
    ]
    by_period = _with_unused_year(table, by_period, list(roles.values()) + by_period, reader)
    columns = _value_columns(table, layout, taken + by_period, reader)
    figures = numbers_in(table, columns, reader) if columns else np.ones((1, len(table.frame)))
    if by_period and (totals := _total_rows(table, by_period[-1], figures, reader)).any():
        table, figures = replace(table, frame=table.frame[~totals]), figures[:, ~totals]

    headers, down = [table.headers[name] for name in columns], np.arange(len(figures))[:, None]
    if by_period:
        numbers, periods = _periods_in(table, by_period, layout)
    else:
        periods = periods_of(headers, layout.dates, layout.every, lambda cell: f"{table.source}, header")
        numbers = np.array(periods.numbers)[:, None]
    reader.notes += periods.notes
    items, item_names = _one_spelling(
        table.coded(roles["item"]) if "item" in roles else (np.zeros(1, int), [""]), apart, reader
    )
    headed = (down, headers) if by_period and not layout.is_long else (np.zeros(1, int), ["site"])
    sites, site_names = _one_spelling(table.coded(roles["site"]) if "site" in roles else headed, apart, reader)
    codes, pairs = pd.factorize(np.broadcast_to(items * len(site_names) + sites, figures.shape).ravel())
    lines = {"series": codes, "quantity": figures.ravel()}
    lines |= {
        name: np.broadcast_to(values, figures.shape).ravel()
        for name, values in (("period", numbers), ("row", table.frame.index.to_numpy()))
    }
    if "forecast" in roles:
        lines["forecast"] = numbers_in(table, [roles["forecast"]], reader)[0]
    series = pd.DataFrame(
        {"item": item_names[pairs // len(site_names)], "name": site_names[pairs % len(site_names)]}, dtype=object
    )
    history = History(pd.DataFrame(lines, copy=False), series, periods, table, layout, carried)
    first = -np.inf if layout.since is None else periods.number_of(layout.since, "since", last=False)
    history = history.within(
        first, np.inf if layout.until is None else periods.number_of(layout.until, "until", last=True)
    )
    if not len(history.lines):
        ends = " to ".join(periods.label(end(periods.numbers)) for end in (min, max))
        raise InputError(f"{table.source}: no row lies between `since=` and `until=`. The history runs from {ends}.")
    return history
