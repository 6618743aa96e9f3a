"""The items and sites that the planner's tables name, among them those that have never sold."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError, suggest
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.headers import word_for
from lotwise.tables.reader.matching import known_names, places_of

KEYS = ["item", "name"]


class Places:
    """`series` are the history's. `known` has the item and name of all that has sold, is in stock or is on order."""

    def __init__(
        self,
        series: pd.DataFrame,
        successors: Mapping[str, str],
        listed: set[str],
        known: pd.DataFrame,
        hub: str | None,
    ) -> None:
        self.series, self.hub, self._successors, self.known = series[KEYS], hub, successors, known
        self.items = {*listed, *known["item"], *series["item"]}
        self.sites = {*known["name"], *([hub] if hub else [])}
        self._sold = known.loc[known["sells"], KEYS]
        self.added = self.series.iloc[:0]  # what is to sell, and has no series

    @property
    def selling(self) -> pd.DataFrame:
        return pd.concat([self._sold, self.added], ignore_index=True)

    def add(self, keys: pd.DataFrame) -> None:
        keys = keys[KEYS].drop_duplicates()
        self.added = pd.concat([self.added, keys[places_of(keys, self.selling) < 0]], ignore_index=True)

    def where_it_would_sell(self, items: np.ndarray) -> pd.DataFrame:
        """One that has never sold does so at the selling sites that list its stock, or else at all of them."""
        new = pd.DataFrame({"item": sorted(set(items) - set(self.selling["item"]))}, dtype=object)
        everywhere = new.merge(self._sold[["name"]].drop_duplicates(), how="cross")
        stocked = everywhere.merge(self.known[KEYS][self.known["name"] != self.hub])
        return pd.concat([stocked, everywhere[~everywhere["item"].isin(stocked["item"])]])

    def names(self, export: Export, role: str, strangers_too: bool = False) -> np.ndarray:
        """Each row's item or site as it is known, with "" for an empty cell. An old item goes by its successor."""
        known = self.sites if role == "name" else self.items
        if role not in export:
            return np.full(len(export), "", object)
        names = known_names(export, role, known, export.reading.notes, complete=False, needed=False)
        unknown = np.array([name != "" and name not in known for name in names], bool)
        if unknown.any() and not strangers_too:
            name, word = names[unknown.argmax()], "site" if role == "name" else word_for("item")
            raise InputError(
                f"{export.where(int(unknown.argmax()), role)}: no other table has the {word} '{name}'."
                f"{suggest(name, sorted(known)[:2000])}"
            )
        return names if role == "name" else np.array([self._successors.get(name, name) for name in names], object)

    def keys(self, export: Export) -> pd.DataFrame:
        return pd.DataFrame({role: self.names(export, role) for role in KEYS}, dtype=object)


def rows_and_nodes(keys: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """Each `row` of the keys with each `node` that it names, in the rows' order. An empty name stands for all."""
    keys, nodes = keys.assign(row=np.arange(len(keys))), nodes[KEYS].assign(node=nodes.index)
    pairs = []
    for named in (KEYS, ["item"], ["name"], []):
        rows = keys[np.all([(keys[role] != "") == (role in named) for role in KEYS], axis=0)]
        matched = rows.merge(nodes, on=named) if named else rows[["row"]].merge(nodes, how="cross")
        pairs.append(matched[["row", "node"]])
    return pd.concat(pairs).astype(int).sort_values(["row", "node"], ignore_index=True)
