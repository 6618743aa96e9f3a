"""Names of sites, items and columns. Two that differ only in case or spacing are one, unless a problem lists both."""

import re
import unicodedata
from collections.abc import Collection, Iterable

import pandas as pd

from lotwise.formulations.errors import some


def folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def respelt(names: Iterable[str], known: Iterable[str], origin: str, notes: list[str]) -> list[str]:
    """Each name as the problem spells it, where exactly one of the known names fits."""
    names, known = list(names), set(known)
    if not (strangers := [name for name in dict.fromkeys(names) if name not in known]):
        return names
    fitting: dict[str, list[str]] = {}
    for name in known:
        fitting.setdefault(folded(name), []).append(name)
    found = {name: fits[0] for name in strangers if len(fits := fitting.get(folded(name), [])) == 1}
    if found:
        notes.append(f"{origin}: took {some(f'{given!r} for {name!r}' for given, name in found.items())}.")
    return [found.get(name, name) for name in names]


def with_known_names(table: pd.DataFrame, known: Iterable[pd.DataFrame], origin: str, notes: list[str]) -> pd.DataFrame:
    """The table with its items and sites as the known tables spell them."""
    known = list(known)
    for column in ("item", "name"):
        if column in table:
            offered = (name for other in known if column in other for name in other[column].unique())
            table = table.assign(
                **{column: pd.Series(respelt(table[column], offered, origin, notes), table.index, object)}
            )
    return table


class Padded(int):
    """A whole number that the sheet shows with leading zeros, as in the name 007."""

    shown: str


INVISIBLE = " \t\r\n\u00a0\u200b\u2007\u202f\u3000\ufeff"


def column_name(header: object, known: Collection[str] = ()) -> str:
    """A header in lower case with underscores. Case and spacing do not stop it matching a known name."""
    text = unicodedata.normalize("NFKC", as_name(header)).casefold()
    name = re.sub(r"[\W_]+", "_", text.replace("%", " percent ")).strip("_")
    bare = name.replace("_", "")
    return next((other for other in known if other.replace("_", "") == bare), name)


def as_name(cell: object) -> str:
    """A cell as a site's or an item's name: 7.0 is "7", and "007" and "NA" stay as they are."""
    if isinstance(cell, str):
        return cell.strip(INVISIBLE)
    if isinstance(cell, Padded):
        return cell.shown
    if cell is None or pd.isna(cell) is True:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
