"""The cells of each sheet of a spreadsheet file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lotwise.files.values.names import Padded
from lotwise.formulations.errors import InputError

MOST_UNPACKED_BYTES = 2**30
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A formula that was written by a program and never opened has no stored result.
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and len(shown := cell.number_format or "") > 1 and not shown.strip("0"):
        value = Padded(value)
        value.shown = str(cell.value).zfill(len(shown))
    return "" if value is None else value


def _rows(sheet: Any, archive: zipfile.ZipFile, path: Path, needs_results: bool) -> Iterator[list[Any]]:
    if needs_results and (formula := _UNCALCULATED.search(archive.read(sheet._worksheet_path))):
        raise InputError(
            f"{path}, sheet '{sheet.title}', cell {formula[1].decode()}: the formula has no stored result. "
            "Open the file in a spreadsheet program and save it."
        )
    sheet.reset_dimensions()  # the stated size may be wrong, or vast from stray formatting
    for row in sheet.iter_rows():
        yield [_value(cell) for cell in row]


def sheets(data: bytes, path: Path, needs_results: bool = True) -> dict[str, Iterator[list[Any]]]:
    """The rows of each visible sheet. openpyxl reads .xlsx, since it keeps error cells and number formats.

    Without `needs_results`, a formula that has no stored result is an empty cell.
    """
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
    if archive and sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacked, the workbook is over the limit of {MOST_UNPACKED_BYTES // 2**20} MB.")
    if archive and "xl/workbook.xml" in archive.namelist():
        import openpyxl

        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that play no part here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return {
            sheet.title: _rows(sheet, archive, path, needs_results)
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        }

    from python_calamine import CalamineWorkbook

    other = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {name: iter(other.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in other.sheet_names}
