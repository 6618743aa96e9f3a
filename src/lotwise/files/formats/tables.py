"""Read a CSV, TSV, Excel or Parquet table as people really save it."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from lotwise.files.formats import large_tables, workbooks
from lotwise.files.formats.stacked_headers import with_one_header
from lotwise.files.formats.text import Reader
from lotwise.files.values.codes import in_order_met
from lotwise.files.values.names import INVISIBLE, as_name, column_name
from lotwise.files.values.numbers import as_number, decimal_sign, readings
from lotwise.formulations.errors import InputError, some, suggest

MOST_ROWS, MOST_CELLS = 20_000_000, 50_000_000
MOST_IN_BULK = 2**31 - 1000  # rows, whose numbers are kept in 32 bits
_BULK_FROM = 200_000  # characters
_HEADER_WITHIN = 100  # rows
TOTALS = {"total", "totals", "subtotal", "sub total", "sum", "grand total", "summe", "gesamt", "합계", "총계", "소계"}
UNHEADED = "unheaded"  # the name of a first column that has text and no header, as a report's group headings do
# A spreadsheet would run text that starts with one of these, so it is written behind an apostrophe.
RUNNABLE = re.compile(r"'*[=+\-@\t\r]")


class EmptyTableError(InputError):
    """A table has no rows, which some readers can take."""


TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame | Sequence[Mapping[str, object]]  # or a list of rows


def distinct_cells(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """In the order in which they come, with each row's position among them."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes, listed = cells.array.codes, [*cells.cat.categories.tolist(), None]
        if codes.min(initial=0) < 0:
            codes = np.where(codes < 0, np.int32(len(listed) - 1), codes)
        codes, met = in_order_met(codes)
        return codes, [listed[k] for k in met.tolist()]
    codes, distinct = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
    return codes, distinct.tolist()


@dataclass
class Table:
    """`frame` is indexed by row number, with None for empty cells. `source` names the file and sheet."""

    frame: pd.DataFrame
    source: str
    point_by_default: bool = True
    decimal: str | None = None
    headers: dict[str, Any] = field(default_factory=dict)  # each column's header as it was written

    raw: bool = False  # whether cells are as the parser left them, to be read through `coded`
    quotes_headers: bool = False  # whether messages give a column's header as it was written
    _coded: dict[str, tuple[np.ndarray, list[Any]]] = field(default_factory=dict, init=False, repr=False)
    _texts: dict[str, list[str]] = field(default_factory=dict, init=False, repr=False)

    def coded(self, column: str) -> tuple[np.ndarray, list[Any]]:
        """Each row's position among the column's distinct cells, and those cells. To change cells, make a new table."""
        if column not in self._coded:
            codes, cells = distinct_cells(self.frame[column])
            self._coded[column] = codes, [_cleaned(cell, True) for cell in cells] if self.raw else cells
        return self._coded[column]

    def texts(self, column: str) -> list[str]:
        """Those distinct cells as text."""
        if column not in self._texts:
            self._texts[column] = [as_name(cell) for cell in self.coded(column)[1]]
        return self._texts[column]

    def blank(self, column: str) -> np.ndarray:
        """A mask of the rows whose cell is empty."""
        cells = self.frame[column]
        if cells.dtype.kind in "fiub":
            return cells.isna().to_numpy()
        return (cells.isna() | (cells == "")).to_numpy(bool)

    def row_numbers(self) -> np.ndarray:
        rows = self.frame.index
        if isinstance(rows, pd.RangeIndex):  # which would keep a copy in 64 bits
            return np.arange(rows.start, rows.stop, rows.step, dtype=np.int32)
        return rows.to_numpy(np.int32)

    def where(self, row: int, column: str) -> str:
        header = as_name(self.headers.get(column, column)) if self.quotes_headers else column
        return f"{self.source}, row {row}, column '{header}'"

    def parse_numbers(self, columns: Iterable[str], reader: Reader) -> None:
        """Turn what reads as a number into one. Other text stays, for the caller to refuse or keep."""
        frame = self.frame
        texts = {name: [cell for cell in frame[name].unique() if isinstance(cell, str)] for name in columns}

        def locate(text: str) -> str:
            name = next(name for name, cells in texts.items() if text in cells)
            return self.where(frame.index[frame[name] == text][0], name)

        self.decimal = reader.decimal or decimal_sign(chain(*texts.values()), locate, self.point_by_default)
        self.parse_own_numbers(texts)

    def parse_own_numbers(self, columns: Iterable[str]) -> None:
        """The same, under the decimal sign already found. What it leaves ambiguous stays text."""
        for name in columns:
            texts = (cell for cell in self.frame[name].unique() if isinstance(cell, str))
            values = {text: value for text in texts if (value := as_number(text, self.decimal)) is not None}
            self.frame[name] = pd.Series(
                [values.get(cell, cell) for cell in self.frame[name]], self.frame.index, object
            )

    def located(self) -> pd.DataFrame:
        """The frame, indexed by what a message should call each row."""
        return self.frame.set_axis([f"{self.source}, row {row}" for row in self.frame.index])


def _cleaned(cell: object, delimited: bool) -> Any:
    if not isinstance(cell, str):
        return cell
    text = cell.strip(INVISIBLE)
    if delimited and text.startswith("'") and RUNNABLE.match(text):
        return text[1:]
    if delimited and text.startswith('="') and text.endswith('"'):  # how exports protect leading zeros
        return text[2:-1] or None
    return text or None


def _header(rows: list[list[Any]], known: Collection[str]) -> tuple[int, int]:
    """How many known names the likeliest header has, and its position."""
    bare = {name.replace("_", "") for name in known}
    scores = [len({column_name(cell).replace("_", "") for cell in row[:2000]} & bare) for row in rows]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def _delimited(text: str, path: Path, known: Collection[str]) -> tuple[Iterator[list[str]], str]:
    def split(source: str, delimiter: str, strict: bool) -> Any:
        return csv.reader(io.StringIO(source, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)

    def fit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(islice(split(text[:1_000_000], delimiter, False), _HEADER_WITHIN))
        except csv.Error:
            return -1, 0
        return _header(rows, known)[0], max(map(len, rows), default=0)

    def rows(delimiter: str) -> Iterator[list[str]]:
        lines, start = split(text, delimiter, False), 1
        try:
            for row in lines:
                if lines.line_num > start and any(cell.count("\n") and cell.count(delimiter) > 2 for cell in row):
                    raise csv.Error("a quotation mark is opened and swallows the rows after it")
                start = lines.line_num + 1
                yield row
        except csv.Error as error:
            raise InputError(f"{path}, row {start}: {error}.") from None

    if max(text.count("\n"), text.count("\r")) > MOST_ROWS:
        raise InputError(f"{path}: the table is over the limit of {MOST_ROWS:,} rows.")
    delimiter = max(",;\t|", key=fit)
    return rows(delimiter), delimiter


def _chosen_sheet(data: bytes, path: Path, known: Collection[str], reader: Reader) -> tuple[Iterator[list[Any]], str]:
    sheets = workbooks.sheets(data, path)
    if reader.sheet is not None and (reader.sheet in sheets or len(sheets) > 1):
        if reader.sheet not in sheets:
            raise InputError(f"{path}: no sheet '{reader.sheet}'.{suggest(reader.sheet, sheets)}")
        return sheets[reader.sheet], reader.sheet
    tops = {name: list(islice(rows, _HEADER_WITHIN)) for name, rows in sheets.items()}
    scores = {name: _header(top, known)[0] for name, top in tops.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(f"{path}: several sheets could be the table ({some(best)}). Choose one with `sheet=`.")
    return chain(tops[best[0]], sheets[best[0]]), best[0]


def _number_the_repeated(names: list[str], headers: list[Any]) -> None:
    """A second column 'Unit' becomes 'Unit (2)', so that an option can name it."""
    seen: Counter[str] = Counter()
    for k, name in enumerate(names):
        seen[name] += 1
        if name and seen[name] > 1:
            names[k], headers[k] = f"{name}_{seen[name]}", f"{as_name(headers[k])} ({seen[name]})"


def _table(rows: Iterator[list[Any]], source: str, known: Collection[str], delimited: bool, as_exported: bool) -> Table:
    top = with_one_header(list(islice(rows, _HEADER_WITHIN)))
    score, position = _header(top, known)
    if not any(as_name(cell) for row in top for cell in row):
        raise InputError(f"{source}: the table is empty.")
    if not score:
        position = max(range(len(top)), key=lambda k: sum(bool(as_name(cell)) for cell in top[k]))
    names = [column_name(cell, known) for cell in top[position]]
    named = [k for k, name in enumerate(names) if name]
    headers = [_cleaned(cell, delimited) for cell in top[position]]
    if not as_exported and (twice := [name for name, count in Counter(names).items() if name and count > 1]):
        raise InputError(f"{source}, row {position + 1}: two columns are headed '{twice[0]}'.")
    _number_the_repeated(names, headers)
    records, width = {}, len(names)
    unheaded = {}
    cleaned = cache(partial(_cleaned, delimited=True)) if delimited else partial(_cleaned, delimited=False)
    for number, row in enumerate(chain(top[position + 1 :], rows), position + 2):
        cells = [*map(cleaned, row)] + [None] * (width - len(row))
        record = [cells[k] for k in named]
        # An unheaded first column is a row counter; a value past the last header means the row has slipped.
        if named and any(cell is not None for cell in cells[named[-1] + 1 :]):
            hint = " If a number holds a comma, put it in quotes." if delimited else ""
            raise InputError(f"{source}, row {number}: a value stands past the last column with a header.{hint}")
        leading = [cell for cell in cells[: named[0]] if isinstance(cell, str)] if named and as_exported else []
        if leading:
            unheaded[number] = leading[-1]
        if (leading or any(cell is not None for cell in record)) and row != top[position]:
            records[number] = record
        if len(records) > MOST_ROWS or len(records) * width > MOST_CELLS:
            raise InputError(f"{source}: the table is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells.")
    if not records:
        raise EmptyTableError(f"{source}: the table has a header but no rows.")
    frame = pd.DataFrame(list(records.values()), list(records), [names[k] for k in named], dtype=object)
    written = {names[k]: headers[k] for k in named}
    if unheaded and UNHEADED not in names and not all(text.isdecimal() for text in unheaded.values()):
        frame.insert(0, UNHEADED, pd.Series([unheaded.get(row) for row in records], frame.index, object))
        written = {UNHEADED: UNHEADED} | written
    elif unheaded:
        frame = frame.dropna(how="all")
    return Table(frame, source, headers=written)


def _drop_footer(table: Table, reader: Reader) -> None:
    """A closing row of totals, or a note under the table, is not data."""
    frame = table.frame
    while len(frame) > 1 and frame.shape[1] > 2:
        cells = [cell for cell in frame.iloc[-1] if cell is not None]
        words = [cell for cell in cells if isinstance(cell, str) and not readings(cell)]
        is_total = len(words) == 1 and words[0].casefold().rstrip(":") in TOTALS
        is_note = len(cells) == len(words) == 1 and (frame.index[-1] > frame.index[-2] + 1 or words[0].startswith("#"))
        if not is_total and not is_note:
            break
        reader.notes.append(
            f"{table.source}, row {frame.index[-1]}: '{words[0][:60]}' was taken for a footer and left out."
        )
        frame = table.frame = frame.iloc[:-1].copy()


class _Text(NamedTuple):
    """`source` has all of it, for pandas to read."""

    start: str
    lines: int
    source: Path | io.BytesIO
    encoding: str = "utf-8"


def _in_bulk(text: _Text, path: Path, known: Collection[str], numeric: Collection[str], reader: Reader) -> Table | None:
    """A large, regular table by pandas' compiled parser. None where it needs the careful one, which names faults."""
    rows, delimiter = _delimited(text.start, path, known)
    try:
        top = list(islice(rows, _HEADER_WITHIN))
    except InputError:
        return None
    if not top or with_one_header(top) is not top:
        return None
    score, position = _header(top, known)
    lines = text.lines
    if lines <= position + 1:
        return None  # no rows, or lines that end in a carriage return alone
    names = [column_name(cell, known) for cell in top[position]]
    if not score or len(set(names)) < len(names) or lines > MOST_IN_BULK or max(map(len, top[position:])) > len(names):
        return None
    if not names[0] and not all(row[0].isdecimal() for row in top[position + 1 :] if row):
        return None  # group headings may stand there
    inferred = numeric if delimiter == "," and reader.decimal != "," else ()
    try:
        with warnings.catch_warnings(action="ignore"):  # of mixed types, which `coded` sorts out
            parts = pd.read_csv(
                text.source, encoding=text.encoding, sep=delimiter, header=None, names=names, skiprows=position + 1,
                dtype={name: object for name in names if name not in inferred}, na_filter=False,
                skipinitialspace=True, skip_blank_lines=False, nrows=lines - position - 1, compression=None,
                chunksize=large_tables.CELLS_AT_ONCE // len(names),
            )  # fmt: skip
            frame = large_tables.joined(parts)
    except ValueError:
        return None
    first = frame.iloc[:, 0]
    if (
        len(frame) != lines - position - 1
        or (first == top[position][0]).any()
        or (frame[first == ""] == "").all(axis=1).any()
    ):
        return None  # a cell spans lines, the header comes again, or a row is empty
    headers = {name: _cleaned(cell, True) for name, cell in zip(names, top[position], strict=True) if name}
    table = Table(
        frame[list(headers)].set_axis(frame.index + position + 2),
        str(path),
        delimiter == ",",
        headers=headers,
        raw=True,
    )
    last = [_cleaned(cell, True) for cell in table.frame.iloc[-1]]
    return (
        None
        if sum(isinstance(cell, str) and cell.casefold().rstrip(":") in TOTALS for cell in last) or None in last[-1:]
        else table
    )


def _streamed(start: bytes, path: Path, known: Collection[str], numeric: Collection[str], reader: Reader) -> Table:
    encoding, lines = large_tables.encoding_and_lines(path, reader)
    text = start[: start.rfind(b"\n") + 1].decode(encoding, errors="replace")
    if table := _in_bulk(_Text(text[:_BULK_FROM], lines, path, encoding), path, known, numeric, reader):
        return table
    if lines > MOST_ROWS:
        raise InputError(
            f"{path}: a table of over {MOST_ROWS:,} rows must be plain: one header, as many cells in every row, and no "
            "empty rows, totals or cells that span lines. Export it so, or as Parquet."
        )
    return read_table(path, known, reader, reader.read_bytes(path), as_exported=True)


def table_of_frame(frame: pd.DataFrame, known: Collection[str], source: str) -> Table:
    """Its rows are counted from 1."""
    headers = {column_name(header, known): header for header in frame.columns}
    if len(headers) < frame.shape[1] or not len(frame):
        error = InputError if len(frame) else EmptyTableError
        raise error(f"{source}: it has no rows, or two columns of the same name.")
    frame = frame.set_axis(list(headers), axis=1).set_axis(range(1, len(frame) + 1))
    stamps = {name: large_tables.compact(frame[name]) for name in frame if frame[name].dtype.kind == "M"}
    return Table(frame.assign(**stamps), source, headers=headers)


def read_table(
    path: Path,
    known: Collection[str],
    reader: Reader,
    data: bytes | None = None,
    numeric: Collection[str] | None = None,
    as_exported: bool = False,
) -> Table:
    """The table whose header has most of the `known` names. Cells are left as text or as the sheet's values.

    A caller that names the `numeric` columns also takes a `raw` table, which a large file is read into much faster.
    With `as_exported`, a header may come twice, and text before the first header is kept as the column `UNHEADED`.
    """
    if data is None and numeric is not None and large_tables.is_streamed(path):
        start = large_tables.first_bytes(path, reader)
        if start.startswith(large_tables.PARQUET):
            return table_of_frame(large_tables.parquet_frame(path, None), known, str(path))
        if not workbooks.is_workbook(start):
            return _streamed(start, path, known, numeric, reader)
    data = reader.read_bytes(path) if data is None else data
    if data.startswith(large_tables.PARQUET) and data.endswith(large_tables.PARQUET):
        frame = large_tables.parquet_frame(path, data)
        return table_of_frame(
            frame.astype(object).where(frame.notna(), None) if numeric is None else frame, known, str(path)
        )
    with PauseGC():
        if workbooks.is_workbook(data):
            try:
                rows, sheet = _chosen_sheet(data, path, known, reader)
                table = _table(rows, f"{path}, sheet '{sheet}'", known, False, as_exported)
            except InputError:
                raise
            except Exception as error:  # the libraries raise many kinds for a damaged or locked file
                raise InputError(f"{path}: cannot read it as a workbook; is it damaged or locked? ({error})") from None
        else:
            text = reader.decode(data, path)
            del data
            if numeric is not None and len(text) > _BULK_FROM:
                lines = text.count("\n", 0, len(text.rstrip("\r\n"))) + 1
                if bulk := _in_bulk(
                    _Text(text[:_BULK_FROM], lines, io.BytesIO(text.encode())), path, known, numeric, reader
                ):
                    return bulk
            rows, delimiter = _delimited(text, path, known)
            table = _table(rows, str(path), known, True, as_exported)
            table.point_by_default = delimiter == ","
    _drop_footer(table, reader)
    return table
