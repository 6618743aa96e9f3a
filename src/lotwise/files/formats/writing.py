"""Write results so that a file is either whole or untouched, and users' text stays text."""

import csv
import errno
import io
import math
import os
import re
import secrets
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd

from lotwise.files.formats.tables import RUNNABLE
from lotwise.files.formats.text import harmless
from lotwise.formulations.errors import InputError

SUFFIXES = (".json", ".csv", ".tsv", ".xlsx", ".html")


def _draft_of(target: Path) -> Path:
    return target.with_name(f".lotwise-{secrets.token_hex(6)}.tmp")


def check_destination(path: Path, inputs: Iterable[str], suffixes: Collection[str] = SUFFIXES) -> None:
    """Refuse before the work is done, so that none of it is lost."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: cannot tell the format. End the name with {', '.join(suffixes)}.")
    try:
        if not path.parent.is_dir() or (path.exists() and not path.is_file()):
            raise InputError(f"{path}: cannot write there; its folder is missing, or it is not a plain file.")
        if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this run, and lotwise never overwrites one. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        draft = _draft_of(path.resolve())  # only trying shows whether the folder takes a file
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None


def write_atomically(path: Path, content: bytes) -> None:
    target = path.resolve()
    draft = _draft_of(target)
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def cells_of(table: pd.DataFrame) -> Iterable[list[object]]:
    yield list(table.columns)
    for row in zip(*(table[name].tolist() for name in table), strict=True):
        yield [None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in row]


def as_csv(table: pd.DataFrame, delimiter: str = ",", marked: bool = True) -> bytes:
    """With a byte-order mark only if there is text beyond ASCII, which Excel otherwise misreads."""

    def written(cell: object) -> object:
        if isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(cell)):
            return f"{cell!r}0"  # 1.234 could be read back as a thousand and more
        if not isinstance(cell, str):
            return cell
        return f"'{harmless(cell)}" if RUNNABLE.match(harmless(cell)) else harmless(cell)

    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([written(cell) for cell in row] for row in cells_of(table))
    text = stream.getvalue()
    return text.encode("utf-8" if text.isascii() or not marked else "utf-8-sig")
