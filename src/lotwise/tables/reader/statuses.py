"""Whether each row counts, by its statuses and by columns such as 'Cancelled at'."""

import re
from collections import Counter

import numpy as np

from lotwise.files.values.names import folded
from lotwise.formulations.errors import InputError, argument, counted, some
from lotwise.tables.reader.columns import first_texts, holds_figures
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.filters import NO
from lotwise.tables.reader.headers import UNUSED
from lotwise.tables.reader.status_words import Verdict, verdict_on

_WHERE_YES = {
    "cancelled": Verdict.SKIP,
    "drop_shipped": Verdict.SKIP,
    "closed": Verdict.SKIP,
    "discontinued": Verdict.DISCONTINUED,
}
_NO = (NO - {"closed"}) | {"", "-", "0.0", "none", "null", "n/a", "nein", "non", "open", "active", "0000-00-00"}
_MAY_BE_A_STATUS = re.compile(r"(^|_)(type|state|stage|condition|lifecycle|life_cycle|quality|kind)$")
_MOST_STATUSES, _MOST_WORDS = 15, 4  # in a column, and in one status
_EFFECTS = {
    Verdict.SKIP: ("does not count", "do not count"),
    Verdict.REFUNDED: ("was undone, and is no sale", "were undone, and are no sales"),
    Verdict.RETURN: ("counts as a return", "count as returns"),
    Verdict.ON_ITS_WAY: ("counts as on order", "count as on order"),
}


def _holds_statuses(export: Export, column: str) -> bool:
    """Under a header such as 'Type' most cells must be known statuses, and under any other nearly all."""
    top = set(first_texts(export, column))
    if len(top) > _MOST_STATUSES or holds_figures(export, column):
        return False
    codes, texts = export.texts_in(column)
    if len(texts) > _MOST_STATUSES or any(len(text.split()) > _MOST_WORDS for text in texts):
        return False
    rows = np.bincount(codes, minlength=len(texts)) * np.array([bool(text) for text in texts])
    verdicts = np.array([verdict_on(text, export.kind.statuses) for text in texts])
    counting, unknown = (rows[verdicts == verdict].sum() for verdict in (Verdict.COUNT, Verdict.ASK))
    if _MAY_BE_A_STATUS.search(column):
        return bool(unknown < rows.sum() / 2 and counting < rows.sum())
    return bool(counting and unknown <= rows.sum() / 10 and counting + unknown < rows.sum())


def find_statuses(export: Export) -> None:
    """Columns whose headers do not say that they are statuses."""
    about_others = re.compile("bill|invoic|pay|customer|vendor|supplier|channel|method|desc|memo|note|tag|name")
    spare = [column for column in export.spare if not about_others.search(column)] if export.kind.statuses else []
    if found := [column for column in spare if _holds_statuses(export, column)]:
        export.take("status", *export.all_of("status"), *found)


def _by_status(export: Export, column: str) -> np.ndarray:
    codes, texts = export.texts_in(column)
    said = export.reading.statuses
    out = Verdict.DISCONTINUED if export.kind.name == "items" else Verdict.SKIP
    verdicts = [
        (Verdict.COUNT if said[folded(text)] else out)
        if folded(text) in said
        else verdict_on(text, export.kind.statuses)
        for text in texts
    ]
    return np.array(verdicts, np.int8)[codes]


def _by_flag(export: Export, role: str, column: str) -> np.ndarray:
    codes, texts = export.texts_in(column)
    if role == "active":
        return np.array([Verdict.DISCONTINUED * (folded(text) in NO | {"inactive"}) for text in texts], np.int8)[codes]
    verdict = _WHERE_YES.get(role, Verdict.SKIP)
    return np.array([verdict * (folded(text) not in _NO) for text in texts], np.int8)[codes]


def _ask(export: Export, column: str, unknown: np.ndarray) -> None:
    codes, texts = export.texts_in(column)
    header = export.header_of(column)
    counts = Counter(codes[unknown].tolist())
    if len(counts) > _MOST_STATUSES:
        export.ask(
            f"'{header}' has {len(counts):,} values that lotwise does not know as statuses, in {unknown.sum():,} rows. "
            "Pick rows with `where=`, or set it aside with "
            f"{argument('column', f'{export.kind.name}:{header}={UNUSED}')}."
        )
        return
    for code, count in counts.most_common():
        text = texts[code]
        export.ask(
            f"{counted(count, 'row has', 'rows have')} the status '{text}' in column '{header}' "
            f"({export.row_numbers(unknown & (codes == code), 1)}). Say whether such rows count, with "
            f"{argument('status', f'{text}=count')} or {argument('status', f'{text}=skip')}."
        )


def _say(export: Export, column: str, verdicts: np.ndarray, is_status: bool) -> None:
    codes, texts = export.texts_in(column)
    for verdict, (one, several) in _EFFECTS.items():
        if count := int((rows := verdicts == verdict).sum()):
            values = f" is {some([texts[code] for code in np.unique(codes[rows])])}" if is_status else " is set"
            export.note(
                f"{counted(count, 'row')} whose '{export.header_of(column)}'{values} {one if count == 1 else several}."
            )


def apply_statuses(export: Export) -> None:
    """A lot that does not count stays as a row, since its site may still have goods on order."""
    flags = [(role, column) for role in (*_WHERE_YES, "active") for column in export.all_of(role)]
    if in_words := [column for column in export.all_of("unavailable") if not holds_figures(export, column)]:
        figures = [column for column in export.all_of("unavailable") if column not in in_words]
        export.take("unavailable", *figures) if figures else export.release("unavailable")
        export.claimed += in_words
        flags += [("unavailable", column) for column in in_words]
    found = {column: _by_flag(export, role, column) for role, column in flags if column not in export.settled}
    statuses = [column for column in export.all_of("status") if column not in export.settled]
    found |= {column: _by_status(export, column) for column in statuses}
    for column, verdicts in found.items():
        verdicts = np.where((verdicts == Verdict.ASK) | (verdicts <= export.verdicts), 0, verdicts)
        _say(export, column, verdicts, column in statuses)
        export.verdicts = np.maximum(export.verdicts, verdicts)
    counts = export.verdicts != Verdict.SKIP
    for column in statuses:
        if (unknown := (found[column] == Verdict.ASK) & counts).any():
            _ask(export, column, unknown)
    if export.kind.name == "history" and not counts.any():
        raise InputError(f"{export.source}: by its statuses, no row is a sale. Say which count with `status=`.")
    if export.kind.name != "stock":
        export.keep(counts)
