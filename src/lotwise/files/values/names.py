"""Names that differ only in case or spacing are one name, unless the problem itself lists both."""

from collections.abc import Iterable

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
