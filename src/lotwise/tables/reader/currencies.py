"""Money in several currencies is brought to one, or asked about. It is never added up as it stands."""

import re
from collections.abc import Sequence

import numpy as np

from lotwise.files.values.numbers import currency_in
from lotwise.formulations.errors import argument, counted
from lotwise.tables.reader.export import Export

_CODES = {"€": "EUR", "£": "GBP", "US$": "USD", "A$": "AUD", "C$": "CAD", "NZ$": "NZD", "R$": "BRL", "₩": "KRW"}
_CODES |= {"HK$": "HKD", "원": "KRW", "\\": "KRW", "₹": "INR", "円": "JPY", "元": "CNY", "ZŁ": "PLN", "EURO": "EUR"}
_SHARED_SIGNS = {"$": "USD|CAD|AUD|NZD|HKD|SGD|MXN", "¥": "JPY|CNY", "KR": "SEK|NOK|DKK", "KR.": "SEK|NOK|DKK"}
_OWN = ""  # the currency of a figure that names none


def _code(text: str) -> str:
    return _CODES.get(text.upper(), text.upper())


def _currencies(export: Export, column: str) -> tuple[np.ndarray, bool]:
    """Of each figure, with None for an empty cell; and whether the table itself mixes named ones with others."""
    codes, texts = export.texts_in(column)
    found = np.array([_code(currency_in(text)) for text in texts], object)[codes]
    if "currency" in export:
        own, names = export.texts_in(export.columns["currency"])
        listed = np.array([_code(name) for name in names], object)[own]
        found = np.where(listed != _OWN, listed, found)
    found = np.where(found != _OWN, found, _code(currency_in(export.header_of(column))))
    filled = np.array([bool(text) for text in texts])[codes]
    # Many systems leave the column empty for the firm's own currency. A sign may simply have been left off.
    found[~filled] = None
    return found, "currency" in export and bool((found == _OWN).any())


def to_one_currency(exports: Sequence[Export]) -> None:
    reading = exports[0].reading
    columns = {
        (export, column): _currencies(export, column)
        for export in exports
        for role in export.kind.money
        for column in export.all_of(role)
    }
    named = {code for found, _ in columns.values() for code in set(found) if code}
    # A dollar sign is the one dollar that is named, if there is just one.
    same = {}
    for sign in named & _SHARED_SIGNS.keys():
        if len(meant := [code for code in named if re.fullmatch(_SHARED_SIGNS[sign], code)]) == 1:
            same[sign] = meant[0]
    given = {_code(code): rate for code, rate in reading.exchange_rates.items()}
    rates = {code: given.get(same.get(code, code)) for code in named}
    open_codes = {same.get(code, code) for code, rate in rates.items() if rate is None}
    has_own = any(mixes for _, mixes in columns.values())
    if len(open_codes) + has_own > 1:
        _ask(columns, open_codes, has_own)
        return
    for (export, column), (found, _) in columns.items():
        factors = np.array([rates.get(code) or 1.0 for code in found])
        export.scale(column, factors)
        if count := int((factors != 1).sum()):
            export.note(
                f"'{export.header_of(column)}' was converted at your exchange rates in {counted(count, 'row')}."
            )


def _ask(columns: dict[tuple[Export, str], tuple[np.ndarray, bool]], codes: set[str], has_own: bool) -> None:
    counts = {code: sum(int((found == code).sum()) for found, _ in columns.values()) for code in sorted(codes)}
    rarest = min(counts, key=counts.__getitem__)
    (export, column), found = next((key, found) for key, (found, _) in columns.items() if (found == rarest).any())
    listed = [f"{code} ({counted(count, 'figure')})" for code, count in counts.items()] + ["one with no name"] * has_own
    row = export.table.frame.index[int((found == rarest).argmax())]
    export.reading.questions.append(
        f"{export.table.where(row, column)}: money is in several currencies: {' and '.join(listed)}. Write it in one, "
        "or tell `plan` what each foreign currency is worth in yours, "
        f"as with {argument('exchange_rate', f'{rarest}=1.25')}."
    )
