"""Find out which column of an export is which, and read its cells as names, numbers, times or dates."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.formats.text import Reader
from lotwise.files.history.columns import numbers_in, place_of, table_of
from lotwise.files.stock_systems.headers import HEADERS, IN_DAYS, tiers_of
from lotwise.files.values.dates import UnclearDateError, dates_of, numbers_as_dates
from lotwise.files.values.durations import TIMES, number_and_unit, unit_in_header
from lotwise.files.values.names import as_name, column_name
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.column_checks import shown
from lotwise.formulations.inputs.fields import Field

_ROLE_NAMED = {"site": "name", "date": "period"}
_WORDS = {"name": "site", "sold": "quantity"}  # how messages and --column call a role
_IN_BRACKETS = re.compile(r"\s*[(\[].*[)\]]$")
_ODOO_PRODUCT, _ODOO_STOCK = re.compile(r"\[([^]]+)\] .*"), re.compile(r"(.+?)/(?:Stock|Input|Output)(?:/.*)?")


def word_for(role: str) -> str:
    return _WORDS.get(role, role)


@dataclass
class Naming:
    """What the user has said of columns, and what was found: the choices made, and the questions left."""

    given: dict[str, str] = field(default_factory=dict)  # the role of each column, by its name
    dates: str | None = None  # the order of day, month and year, where a file leaves it open
    taken: list[dict[str, str]] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    met: set[str] = field(default_factory=set)  # those of `given` that some file has

    def raise_questions(self) -> None:
        if self.questions:
            raise InputError("\n".join(self.questions))


def given_roles(pairs: Mapping[str, str] | Iterable[str] | None) -> dict[str, str]:
    """From "Qty Due=quantity" and the like."""
    listed = [pairs] if isinstance(pairs, str) else pairs or ()
    parts = pairs.items() if isinstance(pairs, Mapping) else [pair.rpartition("=")[::2] for pair in listed]
    roles = {}
    for header, role in parts:
        if not column_name(header) or not column_name(role):
            raise InputError(f"`column=` takes HEADER=MEANING, such as \"Qty Due=quantity\", not '{header}{role}'.")
        roles[column_name(header)] = _ROLE_NAMED.get(column_name(role), column_name(role))
    return roles


def _bare(name: str) -> str:
    return name.replace("_", "")


def _spellings(table: Table, column: str, role: str) -> set[str]:
    """A header counts also without a currency or a unit at its end."""
    plain = column_name(_IN_BRACKETS.sub("", as_name(table.headers[column])))
    return {_bare(name) for name in (column, plain, unit_in_header(column)[0] if role in TIMES else column)}


class Export:
    """A table, and the column that it has for each role."""

    def __init__(self, table: Table, reader: Reader, naming: Naming) -> None:
        self.table = replace(table, quotes_headers=True)
        self._reader = reader
        self._naming = naming
        self.columns: dict[str, str] = {}

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __len__(self) -> int:
        return len(self.table.frame)

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def spare(self) -> list[str]:
        return [column for column in self.table.frame if column not in self.columns.values()]

    def header(self, role: str) -> str:
        return as_name(self.table.headers[self.columns[role]])

    def _candidates(self, role: str, plainly_named: bool) -> list[str]:
        given, spare = self._naming.given, self.spare
        if said := [column for column in spare if given.get(column) in (role, word_for(role))]:
            self._naming.met.update(said)
            return said
        if plainly_named and role in spare and role not in given:
            return [role]
        spellings = {column: _spellings(self.table, column, role) for column in spare if column not in given}
        for tier in tiers_of(role):
            if found := [column for column in spellings if spellings[column] & set(map(_bare, tier))]:
                # lotwise's own "name" is a site. Shopify's "Name" is an order's number, and Odoo's a product's.
                is_a_site = self.table.headers.get("name") == "name"
                return [each for each in found if each != "name" or is_a_site == (role == "name")]
        return []

    def recognise(self, roles: Sequence[str]) -> None:
        """Where two columns could serve, a question is noted and the first stands in."""
        plainly_named = {"name", "on_hand"} <= set(self.table.frame)
        for role in roles:
            found = self._candidates(role, plainly_named)
            headers = [as_name(self.table.headers[column]) for column in found]
            if len(found) > 1:
                self._naming.questions.append(
                    f"{self.source}: {' and '.join(map(repr, headers))} could each be the {word_for(role)}. Say which, "
                    f"as with `column='\"{headers[0]}={word_for(role)}\"'`."
                )
            if found:
                self.columns[role] = found[0]
                self._naming.taken.append({"file": self.source, "column": headers[0], "taken_for": word_for(role)})

    def require(self, *roles: str) -> None:
        for role in (role for role in roles if role not in self):
            self._naming.questions.append(
                f"{self.source}: column '{word_for(role)}' is missing. If one of these holds it, say so with "
                f"`column='\"HEADER={word_for(role)}\"'`. Found: {some(map(as_name, self.table.headers.values()), 14)}."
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

    def names(self, role: str, needed: bool = False) -> np.ndarray:
        if role not in self:
            return np.full(len(self), "", dtype=object)
        codes, cells = self.table.coded(self.columns[role])
        names = np.array([plain_name(role, as_name(cell)) for cell in cells], dtype=object)[codes]
        self.refuse((names == "") & needed, role, "is missing", quote=False)
        return names

    def _checked(self, values: np.ndarray, role: str, rule: Field) -> np.ndarray:
        self.refuse(np.isnan(values) & (rule.default is None), role, "is missing", quote=False)
        self.refuse(~np.isnan(values) & ~rule.allows(values), role, f"must be {rule.demand}")
        return values if rule.default is None else np.where(np.isnan(values), rule.default, values)

    def numbers(self, role: str, rule: Field) -> np.ndarray:
        if role not in self:
            return np.full(len(self), rule.default, float)
        return self._checked(numbers_in(self.table, [self.columns[role]], self._reader)[0], role, rule)

    def unit_of(self, role: str) -> str | None:
        return "day" if self.columns[role] in IN_DAYS else unit_in_header(self.columns[role])[1]

    def times(self, role: str, rule: Field, unit: str) -> np.ndarray:
        """In that unit, which is also that of a bare number under a header that names none."""
        if role not in self:
            return np.full(len(self), np.nan)
        column, usual = self.columns[role], self.unit_of(role) or unit
        codes, cells = self.table.coded(column)
        values, units = zip(*map(number_and_unit, cells), strict=True)
        frame = pd.DataFrame({column: np.array(values, dtype=object)[codes]}, self.table.frame.index)
        numbers = numbers_in(replace(self.table, frame=frame, raw=False), [column], self._reader)[0]
        days = np.array([DAYS_IN[own or usual] for own in units])[codes]
        return self._checked(numbers, role, rule) * days / DAYS_IN[unit]

    def has_bare_times(self, role: str) -> bool:
        cells = self.table.coded(self.columns[role])[1] if role in self and not self.unit_of(role) else []
        return any(as_name(cell) and not number_and_unit(cell)[1] for cell in cells)

    def days(self, role: str) -> np.ndarray:
        """Each date as `date.toordinal` counts it, and NaN for an empty cell."""
        if role not in self:
            return np.full(len(self), np.nan)
        codes, cells = self.table.coded(column := self.columns[role])
        filled = [cell for cell in cells if as_name(cell)]
        dates = dict(
            zip(
                filled,
                self._dates(filled, lambda cell: place_of(self.table, column, codes, cells.index(cell))),
                strict=True,
            )
        )
        return np.array([dates[cell].toordinal() if as_name(cell) else np.nan for cell in cells], float)[codes]

    def _dates(self, cells: list[object], locate: Callable[[object], str]) -> list[dt.date]:
        texts = [as_name(cell) for cell in cells]
        if all(text.isdecimal() for text in texts) and (dates := numbers_as_dates(list(map(int, texts)))) is not None:
            return dates
        try:
            return dates_of(cells, None, locate)[0]
        except UnclearDateError:
            if self._naming.dates in (None, "ymd"):
                raise
        return dates_of(cells, self._naming.dates, locate)[0]


def plain_name(role: str, text: str) -> str:
    """Odoo writes a product as "[code] name", and a warehouse's shelf as "warehouse/Stock/bin"."""
    pattern = {"item": _ODOO_PRODUCT, "replaces": _ODOO_PRODUCT, "name": _ODOO_STOCK}.get(role)
    return parts[1] if pattern and (parts := pattern.fullmatch(text)) else text


def read_export(
    source: object, kind: str, roles: Sequence[str], reader: Reader, naming: Naming, numeric: list[str] | None = None
) -> Export:
    """From a path, a DataFrame or a list of rows. `kind` is what messages call one that has no name."""
    if isinstance(source, list | tuple):
        if not all(isinstance(row, Mapping) for row in source):
            raise InputError(f"{kind}: each row must be a table of keys and values.")
        source = pd.DataFrame(list(source), dtype=object)
    known = [*naming.given, *(name for role in roles for name in HEADERS.get(role, role).split() if name != "|")]
    table = source if isinstance(source, Table) else table_of(source, known, numeric, reader, kind)
    export = Export(table, reader, naming)
    export.recognise(roles)
    return export
