"""Write tables as a workbook that reads well, and in which users' text stays text.

The XML is written here, once for each distinct cell of a column. openpyxl takes fifty times as long, and cannot store
a formula's result, without which a preview shows nothing.
"""

import datetime as dt
import io
import math
import re
import zipfile
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pandas as pd

from lotwise.files.formats import sheet_parts
from lotwise.files.formats.sheet_parts import Style
from lotwise.files.formats.tables import RUNNABLE
from lotwise.files.formats.text import harmless
from lotwise.formulations.errors import InputError

MOST_ROWS, _LONGEST_TITLE, _WIDEST, _LONGEST_TEXT = 1_048_575, 31, 110, 32_767
_ROWS_AT_ONCE = 50_000
_NOT_IN_A_TITLE = re.compile(r"[\\/?*:\[\]]")
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_MONEY = re.compile(r"(value|cost|figure)$")
_SHARE = re.compile(r"(fill.rate|probability|share|bias|^risk|(^|average.)error)$")
_DATED = re.compile(r"(date|period|needed.by|runs.out)$")
_ISO_DATE = re.compile(r"[2-9]\d{3}-\d\d-\d\d")
_DAY_ZERO = dt.date(1899, 12, 30)


class Formula(NamedTuple):
    text: str
    result: float


@dataclass
class Sheet:
    """`formulas` has some columns' formula, in which {row} is the row's number. The table has their results."""

    title: str
    table: pd.DataFrame
    formulas: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    last_row: Mapping[str, object] = field(default_factory=dict)  # such as totals, under an empty one
    locked: Mapping[str, str] = field(default_factory=dict)  # for a column that is not to be typed in, why not
    heading: str = ""  # of each printed page

    def letter(self, column: str) -> str:
        return sheet_parts.letter(self.table.columns.get_loc(column))

    def cells(self, column: str) -> str:
        """The column's range, as another sheet refers to it."""
        title, letter = self.title.replace("'", "''"), self.letter(column)
        return f"'{title}'!${letter}$2:${letter}${len(self.table) + 2}"  # with the empty row, for lines that are added


def fit_titles(wanted: Sequence[str], named_by_users: Container[int] = ()) -> list[str]:
    """Ones that a spreadsheet takes, and no two alike. The program's own are kept, and users' give way."""
    titles, taken = list(wanted), {"history"}  # Excel keeps that one for itself
    for position in sorted(range(len(titles)), key=lambda k: k in named_by_users):
        plain = _NOT_IN_A_TITLE.sub(" ", _LIKE_AN_ESCAPE.sub(" ", harmless(wanted[position])))
        plain = plain[:_LONGEST_TITLE].strip("' ") or "Sheet"
        title, count = plain, 1
        while title.casefold() in taken:
            count += 1
            title = f"{plain[: _LONGEST_TITLE - len(str(count)) - 3]} ({count})"
        titles[position] = title
        taken.add(title.casefold())
    return titles


def as_date(text: object) -> object:
    """A date where the text is one, and else the text."""
    return dt.date.fromisoformat(text) if isinstance(text, str) and _ISO_DATE.fullmatch(text) else text


def _style_of_numbers(name: str, column: pd.Series) -> Style:
    if _SHARE.search(name):
        return Style.SHARE
    if column.dtype.kind not in "fiu":
        return Style.AMONG_TEXT if _MONEY.search(name) else Style.PLAIN
    figures = np.abs(column.to_numpy(float, na_value=np.nan)[:1000])
    if 2 * ((figures > 0) & (figures < 0.005)).sum() > (figures > 0).sum():
        return Style.PLAIN
    return Style.DECIMALS if _MONEY.search(name) or (figures % 1 > 0).any() else Style.WHOLE


class _Cells:
    """Cells as XML. A workbook keeps each text once, and its cells give that one's number."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}

    def one(self, value: object, style: Style, is_bold: bool = False) -> str:
        if isinstance(value, str) and value:
            style = Style.BOLD if is_bold else Style.QUOTED if RUNNABLE.match(value) else Style.PLAIN
            return f'<c s="{style:d}" t="s"><v>{self.texts.setdefault(value, len(self.texts))}</v></c>'
        if isinstance(value, bool | np.bool_):
            return f'<c t="b"><v>{int(value)}</v></c>'
        if isinstance(value, Formula):
            result = float(value.result) if math.isfinite(value.result) else 0
            return f'<c s="{style:d}"><f>{escape(value.text)}</f><v>{result!r}</v></c>'
        if isinstance(value, dt.date):
            return f'<c s="{Style.DATE:d}"><v>{value.toordinal() - _DAY_ZERO.toordinal()}</v></c>'
        if isinstance(value, int | float | np.number) and math.isfinite(value):
            return f'<c s="{style:d}"><v>{value:.16g}</v></c>'
        return "<c/>"

    def column(self, name: str, values: pd.Series, style: Style) -> np.ndarray:
        if values.dtype == object and pd.api.types.infer_dtype(values) not in ("string", "empty"):
            return np.array([self.one(value, style) for value in values.tolist()], object)
        codes, distinct = pd.factorize(values)
        if values.dtype.kind == "f" and np.isfinite(distinct).all():
            start = f'<c s="{style:d}"><v>'
            cells = [f"{start}{value:.16g}</v></c>" for value in distinct.tolist()]
        else:
            given = map(as_date, distinct.tolist()) if _DATED.search(name) else distinct.tolist()
            cells = [self.one(value, style) for value in given]
        return np.array([*cells, "<c/>"], object)[codes]

    def rows(self, sheet: Sheet) -> Iterator[str]:
        table = sheet.table
        styles = {name: _style_of_numbers(str(name).lower(), table[name]) for name in table}
        yield f"<row>{''.join(self.one(as_date(name), Style.PLAIN, is_bold=True) for name in table)}</row>"
        for start in range(0, len(table), _ROWS_AT_ONCE):
            part = table.iloc[start : start + _ROWS_AT_ONCE]
            cells = np.empty((len(part), len(styles) + 2), object)
            cells[:, 0], cells[:, -1] = "<row>", "</row>"
            for k, (name, style) in enumerate(styles.items(), 1):
                if (formulas := sheet.formulas.get(name)) is None:
                    cells[:, k] = self.column(str(name).lower(), part[name], style)
                    continue
                cells[:, k] = [
                    self.one(
                        Formula(formulas.format(row=row + 2) if isinstance(formulas, str) else formulas[row], result),
                        style,
                    )
                    for row, result in enumerate(part[name].tolist(), start)
                ]
            yield "".join(cells.ravel().tolist())
        if sheet.last_row:
            cells_of_totals = (
                self.one(sheet.last_row.get(name), style, is_bold=True) for name, style in styles.items()
            )
            yield f"<row/><row>{''.join(cells_of_totals)}</row>"

    def shared_texts(self) -> str:
        def written(text: str) -> str:
            return escape(_LIKE_AN_ESCAPE.sub("_x005F_", harmless(text, keep="\n")[:_LONGEST_TEXT]))

        return "".join(f'<si><t xml:space="preserve">{written(text)}</t></si>' for text in self.texts)


def _width(name: object, column: pd.Series) -> int:
    widest = max((len(cell) for cell in column.head(200).tolist() if isinstance(cell, str)), default=10)
    return min(max(len(str(name)) + 2, widest) + 2, _WIDEST)


def _refusals(sheet: Sheet) -> str:
    rules = [
        f'<dataValidation type="custom" showErrorMessage="1" error={quoteattr(why)} '
        f'sqref="{sheet.letter(name)}2:{sheet.letter(name)}{len(sheet.table) + 1}"><formula1>FALSE</formula1>'
        "</dataValidation>"
        for name, why in sheet.locked.items()
    ]
    return f"<dataValidations>{''.join(rules)}</dataValidations>" if rules and len(sheet.table) else ""


def as_workbook(sheets: Sequence[Sheet]) -> bytes:
    """Titles that formulas refer to must have come from `fit_titles`."""
    stream, cells = io.BytesIO(), _Cells()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in sheet_parts.package(fit_titles([sheet.title for sheet in sheets])).items():
            archive.writestr(name, text)
        for number, sheet in enumerate(sheets, 1):
            if len(table := sheet.table) > MOST_ROWS:
                raise InputError(f"'{sheet.title}' has {len(table):,} rows, more than a sheet holds. Write it as .csv.")
            with archive.open(sheet_parts.path_of(number), "w") as part:
                widths = [_width(name, table[name]) for name in table]
                part.write(sheet_parts.opening(widths, len(table) + 1 + 2 * bool(sheet.last_row)).encode())
                for rows in cells.rows(sheet):
                    part.write(rows.encode())
                part.write(sheet_parts.closing(table.shape, _refusals(sheet), harmless(sheet.heading)).encode())
        archive.writestr(sheet_parts.TEXTS, sheet_parts.document("sst", cells.shared_texts()))
    return stream.getvalue()
