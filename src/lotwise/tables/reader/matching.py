"""Match an export's rows to the items and sites that are known, and refuse names that only just miss."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd

from lotwise.files.values.names import respelt
from lotwise.formulations.errors import InputError, argument, counted, some, suggest
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.headers import word_for


def skeleton(name: str) -> str:
    """A spreadsheet drops leading zeros, and people drop dashes."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().removesuffix(".0")).lstrip("0")


def known_names(
    export: Export, role: str, known: set[str], notes: list[str], complete: bool = True, needed: bool = True
) -> np.ndarray:
    """Each row's item or site as it is known. A `complete` table should name about all that are known."""
    names = np.array(respelt(export.names(role, needed), known, export.source, notes), dtype=object)
    strangers = [name for name in dict.fromkeys(names) if name and name not in known]
    absent = known - set(names)
    # Two items may differ only by a dash. Two sites do not.
    skeletons = {skeleton(name): name for name in (known if role == "name" else absent)} if strangers else {}
    for name in strangers:
        meant = skeletons.get(skeleton(name))
        if role == "name" and 0 < len(absent) * len(strangers) < 10_000:
            alike = get_close_matches(skeleton(name), list(map(skeleton, absent)), 1, 0.75)
            # Store 12 is no slip for store 13.
            alike = [each for each in alike if re.sub(r"\D", "", each) == re.sub(r"\D", "", skeleton(name))]
            meant = meant or (skeletons[alike[0]] if alike else None)
        if meant:
            place = export.where(int(np.argmax(names == name)), role)
            raise InputError(
                f"{place}: there is no {word_for(role)} '{name}'. Did you mean '{meant}'? Write them alike, or give "
                f"{argument('alias', f'{name}={meant}')}."
            )
    if complete and strangers and absent and (role == "name" or len(absent) > len(known) / 2):
        place = export.where(int(np.argmax(names == strangers[0])), role)
        raise InputError(
            f"{place}: the names do not match. There is no row for {some(sorted(absent))}, but there are rows for "
            f"{some(strangers)}.{suggest(strangers[0], sorted(absent)[:2000])} If two names mean the same, "
            "say so, as with "
            f"{argument('alias', f'{strangers[0]}={min(absent)}')}."
        )
    return names


def refuse_unknown_sites(export: Export, known: set[str]) -> None:
    """Goods that go to a site which neither sells nor holds stock would count for nothing."""
    names, header = export.names("name"), export.header("name") if "name" in export else ""
    for name in sorted(export.distinct("name") - known):
        rows = names == name
        export.reading.questions.append(
            f"{export.where(int(rows.argmax()), 'name')}: no other table has the site '{name}', which is in "
            f"{counted(int(rows.sum()), 'row')}.{suggest(name, sorted(known))} If it is one of those, give "
            f"{argument('alias', f'{name}={(get_close_matches(name, known, 1, 0) or [name])[0]}')}. "
            "To leave it out, give "
            f"{argument('where', f'{export.kind.name}:{header}!={name}')}."
        )


def look_alikes(names: Iterable[str]) -> list[str]:
    """Pairs that differ only in punctuation or in the form of their letters."""
    first: dict[str, str] = {}
    pairs = [(first.setdefault(skeleton(name), name), name) for name in dict.fromkeys(names)]
    return [f"'{one}' and '{other}'" for one, other in pairs if one != other]


def keys_of_rows(export: Export, known: pd.DataFrame, notes: list[str], complete: bool = True) -> pd.DataFrame:
    """The item and the name of each row. Where the table has no such column, there must be only one that it can be."""
    keys = pd.DataFrame(
        {
            role: known_names(export, role, set(known[role]), notes, complete)
            for role in ("item", "name")
            if role in export and role in known
        },
        pd.RangeIndex(len(export)),
    )
    if "item" in known and "item" not in keys:
        keys["item"] = known["item"].iat[0]
    if "name" not in keys:
        only = known.drop_duplicates("item").set_index("item")["name"] if "item" in known else None
        keys["name"] = known["name"].iat[0] if only is None else keys["item"].map(only).fillna(known["name"].iat[0])
    return keys[[role for role in ("item", "name") if role in known]]


def require_keys(export: Export, known: pd.DataFrame) -> None:
    several_items = "item" in known and known["item"].nunique() > 1
    several_sites = known.duplicated("item").any() if "item" in known else len(known) > 1
    export.require(*["item"] * several_items, *["name"] * bool(several_sites))


def places_of(keys: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    """Each row's position among the known ones, or −1."""
    return pd.MultiIndex.from_frame(known[list(keys)]).get_indexer(pd.MultiIndex.from_frame(keys))
