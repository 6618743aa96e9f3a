"""A table as the reader hands it on: its cells by role, as names, numbers, times or dates."""

import datetime as dt
import re
from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.values.codes import in_order_met, paired
from lotwise.files.values.dates import UnclearDateError, dates_of, numbers_as_dates
from lotwise.files.values.durations import number_and_unit, unit_in_header
from lotwise.files.values.names import as_name
from lotwise.files.values.numbers import readings
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, argument, as_flags, some
from lotwise.formulations.inputs.column_checks import shown
from lotwise.formulations.inputs.fields import Field
from lotwise.tables.reader.cells import numbers_in, place_of
from lotwise.tables.reader.headers import IN_DAYS, word_for
from lotwise.tables.reader.kinds import TableKind
from lotwise.tables.reader.reading import Check, Reading

# What each role's cells name.
NAMED = {"item": "item", "replaces": "item", "like": "item", "name": "name", "supplier": "supplier"}
# Odoo writes a product as "[code] name", a shelf as "warehouse/Stock/bin", and a door as "warehouse: Receipts".
_WITHIN_A_LABEL = {
    "item": re.compile(r"\[([^]]+)\] .*"),
    "name": re.compile(r"(.+?)(?:/(?:Stock|Input|Output|Packing Zone|Quality Control)(?:/.*)?|: Receipts)"),
}
_NO_DATE = ("0000-00-00", "00.00.0000", "00000000", "tbc", "tba", "tbd", "n/a", "-")


class Export:
    """`factors` has, for a column of figures, what turns each row's into stock units and one currency."""

    def __init__(self, kind: TableKind, table: Table, reading: Reading) -> None:
        self.kind = kind
        self.table = replace(table, quotes_headers=True)
        self.reading = reading
        self.columns: dict[str, str] = {}
        self.named_by_the_user: list[str] = []  # the roles whose columns an option of their own has named
        self.keys_are_settled = False  # no further column is to be taken for an item or a site
        self.further: dict[str, list[str]] = {}  # where a role has several columns, those after the first
        self.rivals: dict[str, list[str]] = {}  # the columns that could each have a role, while that is open
        self.periods: list[str] = []  # the columns of figures, where each period or each site has its own
        self.claimed: list[str] = []  # other columns that are used without a role, such as a filter's
        self.set_aside: list[str] = []  # those that are known to play no part
        self.settled: list[str] = []  # those whose values a filter has chosen, so that they are no status
        self.spellings: dict[str, dict[str, str]] = {}  # for items, sites and suppliers: the name to use for another
        self.factors: dict[str, np.ndarray] = {}
        self.verdicts = np.zeros(len(self), np.int8)
        self.turned_down = np.zeros(len(self), bool)  # by a filter of yes and no
        self.is_filtered = False
        self.is_from_odoo = self.lists_templates = False  # a list of products or vendors; and a row may be for variants
        self.unit_sizes = np.ones(0)  # the stock units in each row's unit, once it is converted
        self.has_rows_to_come = False  # with no quantity, for the drivers' coming values

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __len__(self) -> int:
        return len(self.table.frame)

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def unused(self) -> list[str]:
        used = {*self.periods, *self.claimed, *(column for role in self.columns for column in self.all_of(role))}
        return [column for column in self.table.frame if column not in used]

    @property
    def spare(self) -> list[str]:
        """The unused columns that may yet take a role."""
        return [column for column in self.unused if column not in self.set_aside]

    def all_of(self, role: str) -> list[str]:
        return [self.columns[role], *self.further.get(role, ())] if role in self else []

    def take(self, role: str, *columns: str) -> None:
        self.columns[role], self.further[role] = columns[0], list(columns[1:])
        self.rivals.pop(role, None)

    def release(self, role: str) -> None:
        self.set_aside += self.all_of(role)
        del self.columns[role]
        self.rivals.pop(role, None)

    def header_of(self, column: str) -> str:
        return as_name(self.table.headers[column])

    def header(self, role: str) -> str:
        return self.header_of(self.columns[role])

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows that the mask leaves out."""
        if not rows.all():
            self.repeat(np.flatnonzero(rows))

    def repeat(self, rows: np.ndarray) -> None:
        """Have the rows at these positions, each as often as it is named."""
        self.table = replace(self.table, frame=self.table.frame.iloc[rows])
        self.factors = {column: values[rows] for column, values in self.factors.items()}
        self.verdicts, self.turned_down = self.verdicts[rows], self.turned_down[rows]

    def set_cells(self, cells: dict[str, np.ndarray]) -> None:
        headers = self.table.headers | {
            name: name.replace("_", " ") for name in cells if name not in self.table.headers
        }
        frame = self.table.frame
        changed = pd.DataFrame(
            {column: pd.Series(values, frame.index, values.dtype) for column, values in cells.items()}
        )
        order = [*frame, *(column for column in cells if column not in frame)]
        frame = pd.concat([frame.drop(columns=list(cells), errors="ignore"), changed], axis=1)[order]
        self.table = replace(self.table, frame=frame, headers=headers)

    def scale(self, column: str, factors: np.ndarray) -> None:
        if (factors != 1).any():
            self.factors[column] = self.factors.get(column, 1.0) * factors

    def row_numbers(self, rows: np.ndarray, most: int = 3) -> str:
        numbers = self.table.frame.index[rows]
        return f"row{'s' * (len(numbers) > 1)} {some(numbers, most)}"

    def note(self, text: str) -> None:
        self.reading.notes.append(f"{self.source}: {text}")

    def ask(self, text: str) -> None:
        self.reading.questions.append(f"{self.source}: {text}")

    def query(self, position: int, reason: str, value: float | None = None) -> None:
        """List a row for the planner to check."""
        item, name = (self.names(role)[position] or None for role in ("item", "name"))
        row = int(self.table.frame.index[position])
        self.reading.checks.append(Check(as_flags(reason), item, name, self.source, row, value))

    def require(self, *roles: str, otherwise: str = "") -> None:
        for choices in (role.split("|") for role in roles):
            if not any(choice in self for choice in choices):
                word = word_for(choices[0])
                self.ask(
                    f"column '{word}' is missing. If one of these holds it, say so with "
                    f"{argument('column', f'HEADER={word}')}.{otherwise} "
                    f"Found: {some(map(self.header_of, self.table.headers), 14)}."
                )

    def where(self, position: int, role: str) -> str:
        who = f" (site '{site}')" if role != "name" and (site := self.names("name")[position]) else ""
        return f"{self.source}, row {self.table.frame.index[position]}{who}, column '{self.header(role)}'"

    def refuse(self, rows: np.ndarray, role: str, cause: str, quote: bool = True) -> None:
        if rows.any():
            cell = self.table.frame[self.columns[role]].iat[position := int(rows.argmax())]
            got = f", not {shown(cell)}" if quote else ""
            others = f" In all, {rows.sum():,} rows have this fault." if rows.sum() > 1 else ""
            raise InputError(f"{self.where(position, role)}: {cause}{got}.{others}")

    def texts_in(self, column: str, role: str = "") -> tuple[np.ndarray, list[str]]:
        """Each row's position among the distinct cells, and those as text. Names are as every table spells them."""
        codes, texts = self.table.coded(column)[0], self.table.texts(column)
        if named := NAMED.get(role):
            if (pattern := _WITHIN_A_LABEL.get(named)) and any(sign in "".join(texts) for sign in "[/:"):
                texts = [parts[1] if (parts := pattern.fullmatch(text)) else text for text in texts]
            has_a_stand_in = named == "name" and not self.kind.empty_means_all
            if self.reading.aliases:
                texts = [self.reading.aliased(text) if text or has_a_stand_in else text for text in texts]
            if spellings := self.spellings.get(named):
                texts = [spellings.get(text, text) for text in texts]
        return codes, texts

    def distinct(self, role: str) -> set[str]:
        return set(self.texts_in(self.columns[role], role)[1]) - {""} if role in self else set()

    def names(self, role: str, needed: bool = False) -> np.ndarray:
        if role not in self:
            return np.full(len(self), "", dtype=object)
        codes, texts = self.texts_in(self.columns[role], role)
        names = np.array(texts, dtype=object)[codes]
        if needed:
            self.refuse(names == "", role, "is missing", quote=False)
        return names

    def keys(self, *roles: str) -> np.ndarray:
        """A number for each row, which is the same where these roles' cells are."""
        keys = np.zeros(len(self), np.int32)
        for role, column in [(each, column) for each in roles for column in self.all_of(each)]:
            codes, texts = self.texts_in(column, role)
            same = pd.factorize(np.array(texts, dtype=object))[0].astype(np.int32)
            keys = in_order_met(paired(keys, same[codes], len(texts)))[0]
        return keys

    def distinct_rows(self, *roles: str) -> "Export":
        """The table with only the first of the rows that are alike in these roles."""
        highest = np.maximum.accumulate(self.keys(*roles))  # keys are numbered as they are met
        fewer = copy(self)
        fewer.repeat(np.flatnonzero(np.append(True, highest[1:] > highest[:-1])[: len(self)]))
        return fewer

    def _with_its_decimal_sign(self) -> Reader:
        roles = (*self.kind.quantities, *self.kind.money, "selling_price")
        cells = (cell for role in roles for column in self.all_of(role) for cell in self.table.coded(column)[1])
        found = (readings(cell) for cell in cells if isinstance(cell, str))
        signs = {next(iter(each)) for each in found if len(each) == 1}
        reader = self.reading.reader
        return replace(reader, decimal=reader.decimal or signs.pop()) if len(signs) == 1 else reader

    def figures_in(self, columns: list[str]) -> np.ndarray:
        """As [column, row], in stock units, with NaN for an empty cell."""
        try:
            figures = numbers_in(self.table, columns, self.reading.reader)
        except InputError:  # such as 1,200, which the table's other figures may explain
            figures = numbers_in(self.table, columns, self._with_its_decimal_sign())
        for values, column in zip(figures, columns, strict=True):
            values *= self.factors.get(column, 1.0)
        return figures

    def _checked(self, values: np.ndarray, role: str, rule: Field) -> np.ndarray:
        self.refuse(np.isnan(values) & (rule.default is None), role, "is missing", quote=False)
        self.refuse(~np.isnan(values) & ~rule.allows(values), role, f"must be {rule.demand}")
        return values if rule.default is None else np.where(np.isnan(values), rule.default, values)

    def numbers(self, role: str, rule: Field) -> np.ndarray:
        """A role's several columns are added up."""
        if role not in self:
            return np.full(len(self), rule.default, float)
        figures = self.figures_in(self.all_of(role))
        return self._checked(np.where(np.isnan(figures).all(axis=0), np.nan, np.nansum(figures, axis=0)), role, rule)

    def time_unit_of(self, role: str) -> str | None:
        return "day" if self.columns[role] in IN_DAYS else unit_in_header(self.columns[role])[1]

    def times(self, role: str, rule: Field, unit: str) -> np.ndarray:
        """In that unit, which is also that of a bare number under a header that names none."""
        if role not in self or not len(self):
            return np.full(len(self), np.nan)
        column, usual = self.columns[role], self.time_unit_of(role) or unit
        codes, cells = self.table.coded(column)
        values, units = zip(*map(number_and_unit, cells), strict=True)
        frame = pd.DataFrame({column: np.array(values, dtype=object)[codes]}, self.table.frame.index)
        numbers = numbers_in(replace(self.table, frame=frame, raw=False), [column], self.reading.reader)[0]
        days = np.array([DAYS_IN[own or usual] for own in units])[codes]
        return self._checked(numbers, role, rule) * days / DAYS_IN[unit]

    def has_bare_times(self, role: str) -> bool:
        cells = self.table.coded(self.columns[role])[1] if role in self and not self.time_unit_of(role) else []
        return any(as_name(cell) and not number_and_unit(cell)[1] for cell in cells)

    def days(self, role: str) -> np.ndarray:
        """Each date as `date.toordinal` counts it, and NaN for an empty cell."""
        if role not in self:
            return np.full(len(self), np.nan)
        codes, cells = self.table.coded(column := self.columns[role])
        filled = [k for k, cell in enumerate(cells) if as_name(cell).lower() not in ("", *_NO_DATE)]
        days = np.full(len(cells), np.nan)
        if filled:
            dates = self._dates(
                [cells[k] for k in filled], lambda cell: place_of(self.table, column, codes, cells.index(cell))
            )
            days[filled] = [date.toordinal() for date in dates]
        return days[codes]

    def _dates(self, cells: list[object], locate: Callable[[object], str]) -> list[dt.date]:
        texts = [as_name(cell) for cell in cells]
        if all(text.isdecimal() for text in texts) and (dates := numbers_as_dates(list(map(int, texts)))) is not None:
            return dates
        try:
            return dates_of(cells, None, locate)[0]
        except UnclearDateError:
            if self.reading.dates in (None, "ymd"):
                raise
        return dates_of(cells, self.reading.dates, locate)[0]
