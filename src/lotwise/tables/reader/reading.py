"""What the tables of one command share: the user's answers, and the reader's choices, questions and doubts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name, column_name, folded
from lotwise.files.values.numbers import as_number
from lotwise.formulations.errors import InputError, some
from lotwise.tables.reader.headers import role_named
from lotwise.tables.reader.kinds import TABLE_NAMES
from lotwise.tables.reader.options import Answers, Pairs

EMPTY = "(empty)"  # how an answer names an empty cell
BY_THE_PACK = "pack_size"  # in place of a unit's size


@dataclass(frozen=True)
class Check:
    """Something that a careful buyer would query. `value` is the money at stake, where that is known."""

    reason: str
    item: str | None = None
    name: str | None = None
    file: str | None = None
    row: int | None = None
    value: float | None = None

    def as_warning(self) -> str:
        place = ", ".join(filter(None, (self.file, f"row {self.row}" if self.row else None)))
        subject = " at ".join(filter(None, (self.item, self.name)))
        return ": ".join(filter(None, (place, subject, self.reason)))


class Header(NamedTuple):
    """A column as an answer names it. `table` is "" for any table that has it."""

    table: str
    column: str

    def names(self, table: str, column: str) -> bool:
        return self.table in ("", table) and self.column.replace("_", "") == column.replace("_", "")


@dataclass(frozen=True)
class Filter:
    header: Header
    keeps: bool
    values: list[str]


def pairs_of(given: Pairs, option: str, example: str, at_the_first: bool = False) -> list[tuple[str, str]]:
    if isinstance(given, Mapping):
        listed = {key: each if isinstance(each, list | tuple | set) else [each] for key, each in given.items()}
        return [(as_name(key), as_name(value)) for key, values in listed.items() for value in values]
    pairs = []
    for text in [given] if isinstance(given, str) else given or ():
        key, equals, value = str(text).partition("=") if at_the_first else str(text).rpartition("=")
        if not (key.strip() and equals and (value.strip() or at_the_first)):
            raise InputError(f"`{option}=` takes {example}, not '{text}'.")
        pairs.append((key.strip(), value.strip()))
    return pairs


def _header(text: str) -> Header:
    table, colon, column = text.partition(":")
    if colon and column_name(table) in TABLE_NAMES:
        return Header(column_name(table), column_name(column))
    return Header("", column_name(text))


def _filters(given: Pairs) -> list[Filter]:
    found: dict[tuple[Header, bool], list[str]] = {}
    for key, value in pairs_of(given, "where", "COL=VALUE", at_the_first=True):
        found.setdefault((_header(key), not key.endswith("!")), []).append("" if value == EMPTY else value)
    return [Filter(header, keeps, values) for (header, keeps), values in found.items()]


def _positive(text: str, option: str) -> float:
    number = as_number(text, ".") or as_number(text, ",")
    if number is None or number <= 0:
        raise InputError(f"`{option}=` needs a number above 0, not '{text}'.")
    return number


def _statuses(given: Pairs) -> dict[str, bool]:
    found = {}
    for value, verdict in pairs_of(given, "status", "VALUE=count or VALUE=skip"):
        if verdict.lower() not in ("count", "skip"):
            raise InputError(f"`status=` takes VALUE=count or VALUE=skip, not '{value}={verdict}'.")
        found[folded(value)] = verdict.lower() == "count"
    return found


def _aliases(given: Pairs) -> dict[str, str]:
    """By the folded name. Where A is B and B is C, both are C."""
    direct = {
        "" if name == EMPTY else folded(name): meant
        for name, meant in pairs_of(given, "alias", 'NAME=NAME, such as WH="Main Warehouse"')
    }
    found = {}
    for name, meant in direct.items():
        passed = {name}
        while folded(meant) in direct and folded(meant) not in passed:
            passed.add(folded(meant))
            meant = direct[folded(meant)]
        if len(passed) > 1 and folded(meant) in passed:
            raise InputError(f"`alias=` leads from '{meant}' back to itself. Give each pair one way round.")
        found[name] = meant
    return found


class Reading:
    def __init__(self, reader: Reader, answers: Answers | None = None, dates: str | None = None) -> None:
        answers = answers or Answers()
        self.reader = reader
        self.dates = dates  # the order of day, month and year, where a file leaves it open
        said = pairs_of(answers.column, "column", 'HEADER=MEANING, such as "Qty Due=quantity"')
        self.roles = {_header(header): role_named(column_name(role)) for header, role in said}
        self.filters = _filters(answers.where)
        self.statuses = _statuses(answers.status)
        self.aliases = _aliases(answers.alias)
        self.unit_sizes: dict[str, float | str] = {
            folded(unit): BY_THE_PACK if column_name(size) == BY_THE_PACK else _positive(size, "unit")
            for unit, size in pairs_of(answers.unit, "unit", "UNIT=NUMBER, such as Box=12")
        }
        rates = pairs_of(getattr(answers, "exchange_rate", None), "exchange_rate", "CODE=RATE, such as EUR=0.85")
        self.exchange_rates = {code.upper(): _positive(rate, "exchange_rate") for code, rate in rates}

        self.unmet = set(self.roles)  # the columns that were named, and that no table has had yet
        self.taken: list[dict[str, str]] = []
        self.unused: list[dict[str, str]] = []
        self.questions: list[str] = []
        self.checks: list[Check] = []

    @property
    def notes(self) -> list[str]:
        return self.reader.notes

    def aliased(self, name: str) -> str:
        return self.aliases.get(folded(name), name) if self.aliases else name

    def raise_questions(self) -> None:
        if self.questions:
            raise InputError("\n".join(dict.fromkeys(self.questions)))

    def refuse_unmet(self) -> None:
        if self.unmet:
            unmet = some(f"{header.column}={self.roles[header]}" for header in sorted(self.unmet))
            raise InputError(f"`column=`: no file has that header with a use for it: {unmet}.")

    def as_warnings(self) -> list[str]:
        """The checks and the unused columns, for a result that has no place of its own for them."""
        unused: dict[str, list[str]] = {}
        for row in self.unused:
            unused.setdefault(row["file"], []).append(row["column"])
        return [
            *(check.as_warning() for check in self.checks),
            *(f"{file}: the columns {some(columns, 40)} play no part." for file, columns in unused.items()),
        ]
