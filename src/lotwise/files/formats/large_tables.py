"""Tables of millions of rows: Parquet, and text that is too large to hold. Each distinct text is kept once."""

import codecs
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.formulations.errors import InputError

STREAMED_FROM = 2**28  # bytes
PARQUET = b"PAR1"
CELLS_AT_ONCE = 8_000_000
_BLOCK = 2**24


def is_streamed(path: Path) -> bool:
    try:
        return path.stat().st_size > STREAMED_FROM
    except (OSError, ValueError):
        return False


def first_bytes(path: Path, reader: Reader) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(_BLOCK // 8)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    reader.files.append(str(path.resolve()))
    return data


def encoding_and_lines(path: Path, reader: Reader) -> tuple[str, int]:
    """The lines are counted without empty ones at the end."""
    decoder, encoding, lines, last = codecs.getincrementaldecoder("utf-8")(), "utf-8-sig", 0, b""
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            if b"\0" in block:
                raise InputError(f"{path}: a text file this large must be UTF-8, or have one byte for each letter.")
            try:
                decoder.decode(block if encoding == "utf-8-sig" else b"")
            except UnicodeDecodeError as error:
                if reader.encoding is None:
                    line = lines + block.count(b"\n", 0, error.start) + 1
                    raise InputError(f"{path}, line {line}: not UTF-8. Give its code page with `encoding=`.") from None
                encoding = reader.encoding
            lines, last = lines + block.count(b"\n"), (last[-100:] + block[-1000:])
    return encoding, lines + 1 - last[len(last.rstrip(b"\r\n")) :].count(b"\n")


def compact(column: pd.Series) -> pd.Series:
    """Whole numbers in as few bytes as they need, and times as dates."""
    if column.dtype.kind == "M":
        days = column.dt.normalize().astype("category")
        return days.cat.rename_categories([day.date() for day in days.cat.categories])
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        fits = (
            kind
            for kind in (np.int16, np.int32)
            if np.iinfo(kind).min < column.min() and column.max() < np.iinfo(kind).max
        )
        return column.astype(next(fits, column.dtype))
    return column


def composed(column: pd.Series) -> pd.Series:
    """With each accent and its letter as one character, as `Reader.decode` leaves them."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.infer_dtype(column.cat.categories) != "string":
        return column
    written = column.cat.categories.tolist()
    if (texts := [unicodedata.normalize("NFC", text) for text in written]) == written:
        return column
    codes, distinct = pd.factorize(np.array(texts, object))
    return pd.Series(pd.Categorical.from_codes(np.append(codes, -1)[column.cat.codes], distinct), column.index)


def _coded(cells: pd.Series) -> pd.Categorical:
    # Not by the parser's own dtype "category", which in some versions of pandas reads the code 007 as 7.
    codes, distinct = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
    return pd.Categorical.from_codes(codes, pd.Index(distinct.astype(object), dtype=object), validate=False)


def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The parts of one table, of which only one at a time is held as the parser gave it."""
    pieces: dict[str, list[pd.Series]] = {}
    for part in parts:
        for name, cells in part.items():
            is_numbers = cells.dtype.kind in "if"
            pieces.setdefault(name, []).append(compact(cells) if is_numbers else pd.Series(_coded(cells)))
    columns = {}
    for name in list(pieces):
        own = pieces.pop(name)
        if all(each.dtype.kind in "if" for each in own):
            columns[name] = pd.concat(own, ignore_index=True)
        else:
            coded = [each.array if each.dtype == "category" else _coded(each) for each in own]
            columns[name] = composed(pd.Series(pd.api.types.union_categoricals(coded)))
    return pd.DataFrame(columns, copy=False)


def _as_series(column: Any) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_date(column.type):
        column = column.dictionary_encode()
    return composed(compact(column.to_pandas()))


def parquet_frame(path: Path, data: bytes | None) -> pd.DataFrame:
    """Column by column, which takes the least memory."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(f'{path}: Parquet needs an extra: in the checkout, run pip install ".[parquet]".') from None
    try:
        source = path if data is None else pa.BufferReader(data)
        fields = [each for each in parquet.read_schema(source) if not each.name.startswith("__index_level_")]
        if nested := [each.name for each in fields if pa.types.is_nested(each.type)]:
            raise InputError(f"{path}, column '{nested[0]}': it holds lists or records, and must hold single values.")
        file = parquet.ParquetFile(source, read_dictionary=[each.name for each in fields])
        columns = {}
        for each in fields:
            columns[each.name] = _as_series(file.read([each.name], use_threads=False).column(0))
            pa.default_memory_pool().release_unused()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: cannot read it as Parquet; is it damaged? ({error})") from None
    return pd.DataFrame(columns, copy=False)
