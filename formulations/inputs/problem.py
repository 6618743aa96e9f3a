"""A problem that has been checked: tables of sites and hubs, and the constraints on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.fields import Schema

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit

# For "sites" and "hubs": the value of each decision in each row.
Policy = dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """What `lotwise.load` returns. `sites` has a row for each site, and `hubs` one for each item's warehouse."""

    model: str
    schema: Schema
    sites: pd.DataFrame
    hubs: pd.DataFrame
    constraints: tuple["Limit", ...] = ()
    correlation: float | np.ndarray = 0.0
    files: tuple[str, ...] = ()  # read to make it, and never to be overwritten
    notes: tuple[str, ...] = ()  # warnings from reading
    rejected: Mapping[str, str] = field(default_factory=dict)  # items left out, with the cause

    def __repr__(self) -> str:
        items = f", {len(self.items):,} items" if "item" in self.sites else ""
        return f"<Problem {self.model}: {len(self.sites):,} sites{items}, {len(self.constraints)} constraints>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        return self  # a cloned Pyomo model shares its problem

    def table(self, part: str) -> pd.DataFrame:
        return self.sites if part == "sites" else self.hubs

    @cached_property
    def items(self) -> list[str]:
        """The items in order of first appearance, which is also the order of `hubs`; [""] if there are none."""
        return self.sites["item"].unique().tolist() if "item" in self.sites else [""]

    @cached_property
    def network(self) -> np.ndarray:
        """For each site, the position of its item."""
        return pd.factorize(self.sites["item"])[0] if "item" in self.sites else np.zeros(len(self.sites), np.intp)

    def per_network(self, values: np.ndarray) -> np.ndarray:
        """Sums over the sites of each item."""
        return np.bincount(self.network, values, len(self.items))

    @property
    def tied(self) -> bool:
        """Whether a constraint spans items, so that they must be solved together."""
        return len(self.items) > 1 and any(limit.ties_items for limit in self.constraints)

    def only(self, items: Sequence[str]) -> "Problem":
        """The same problem for these items alone."""
        if "item" not in self.sites:
            return self
        sites, hubs = (table[table["item"].isin(items)] if len(table) else table for table in (self.sites, self.hubs))
        return replace(self, sites=sites, hubs=hubs)


def columns(table: pd.DataFrame, *names: str) -> list[np.ndarray]:
    return [table[name].to_numpy(float) for name in names]


def is_gamma(table: pd.DataFrame, default: bool = False) -> np.ndarray:
    """Which rows have gamma demand, where `default` stands for rows that do not say."""
    if "distribution" not in table:
        return np.full(len(table), default)
    return table["distribution"].isin(["gamma", ""] if default else ["gamma"]).to_numpy()


def labels(table: pd.DataFrame) -> list[str]:
    """How messages name each row."""
    names = table["name"].tolist()
    return [f"{name} ({item})" for item, name in zip(table["item"], names, strict=True)] if "item" in table else names
