"""One spelling for each item, site and supplier in all the tables, and a site for each row."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from lotwise.files.values.names import folded
from lotwise.formulations.errors import argument, counted, some
from lotwise.tables.reader.export import NAMED, Export
from lotwise.tables.reader.headers import UNUSED
from lotwise.tables.reader.reading import EMPTY


def _counts(export: Export, named: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for role in (role for role in export.columns if NAMED.get(role) == named):
        codes, names = export.texts_in(export.columns[role], role)
        for name, count in zip(names, np.bincount(codes, minlength=len(names)).tolist(), strict=True):
            counts[name] += count
    del counts[""]
    return counts


def spell_alike(exports: Sequence[Export], listed: Collection[str]) -> None:
    """Names that differ only in case or spacing are one, unless a problem or the items table lists both.

    The spelling that is kept is the `listed` one, or else that of the most tables, or else that of the most rows.
    """
    for named in dict.fromkeys(NAMED.values()):
        by_table = [_counts(export, named) for export in exports]
        rows = sum(by_table, Counter[str]())
        of_items = [each.distinct("item") for each in exports if each.kind.name == "items" and named == "item"]
        fixed = set(listed).union(*of_items)
        variants: dict[str, list[str]] = {}
        for name in rows:
            variants.setdefault(folded(name), []).append(name)
        spellings: dict[str, str] = {}
        for names in (names for names in variants.values() if len(names) > 1):
            best = max(names, key=lambda name: (name in fixed, sum(name in each for each in by_table), rows[name]))
            spellings |= {name: best for name in names if name != best and name not in fixed}
        for export in exports:
            export.spellings[named] = spellings
        if spellings:
            joined = some(f"'{name}' and '{best}'" for name, best in spellings.items())
            exports[0].reading.notes.append(f"Names that differ only in case or spacing were taken for one: {joined}.")


def _is_a_subtotal(export: Export, empty: np.ndarray) -> np.ndarray:
    """A row of stock with no site, whose figure is the sum of its item's other rows."""
    if "on_hand" not in export:
        return np.zeros(len(export), bool)
    items, held = export.keys("item"), np.nan_to_num(export.figures_in(export.all_of("on_hand"))[0])
    others, count = np.bincount(items, held * ~empty)[items], np.bincount(items, ~empty)[items]
    return empty & (count > 1) & np.isclose(held, others)


def settle_sites(exports: Sequence[Export]) -> None:
    """Places within one site are no sites, and a row with no site belongs to the only one, or is asked about."""
    history = next((export for export in exports if export.kind.name == "history"), None)
    for export in (export for export in exports if "name" in export and export is not history and history):
        is_in_one_place = export.keys("item").max(initial=0) == export.keys("item", "name").max(initial=0)
        if is_in_one_place and history and not export.distinct("name") & history.distinct("name"):
            is_one_shop = "name" not in history and not ("period" in history and history.periods)
            if export.kind.name == "items" or (is_one_shop and len(export.distinct("name")) > 1):
                export.release("name")
    sites = set().union(*(export.distinct("name") for export in exports))
    for export in (export for export in exports if "name" in export and export.kind.name != "items"):
        if export.kind.empty_means_all or "" not in export.texts_in(export.columns["name"], "name")[1]:
            continue
        if (totals := _is_a_subtotal(export, export.names("name") == "")).any():
            export.note(f"left out {counted(int(totals.sum()), 'row')} of totals ({export.row_numbers(totals)}).")
            export.keep(~totals)
        empty = export.names("name") == ""
        if empty.any() and len(sites) == 1:
            export.spellings["name"] = export.spellings["name"] | {"": min(sites)}
            export.note(
                f"{counted(int(empty.sum()), 'row has', 'rows have')} no site, and so the only one, {min(sites)}."
            )
        elif empty.any() and export is not history:  # whose rows with no site may yet prove to be totals
            export.reading.questions.append(no_site(export, empty))


def no_site(export: Export, empty: np.ndarray) -> str:
    place = export.table.where(export.table.frame.index[int(empty.argmax())], export.columns["name"])
    example = min(export.distinct("name"), default="Online")
    return (
        f"{place}: is missing. {counted(int(empty.sum()), 'row has', 'rows have')} no site. "
        "Say whose they are, as with "
        f"{argument('alias', f'{EMPTY}={example}')}."
    )


def ask_for_one_site(export: Export, history: Export) -> None:
    """The history is of one site, and this table has several."""
    header = export.header("name")
    export.ask(
        f"'{header}' has several sites ({some(sorted(export.distinct('name')))}), and {history.source} has no column "
        f"for the site. Name that column with `site=`, or add up the sites with "
        f"{argument('column', f'{export.kind.name}:{header}={UNUSED}')}."
    )
