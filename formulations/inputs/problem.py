"""A problem that has been checked: tables of sites and hubs, and the constraints on them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.fields import Field
from lotwise.formulations.inputs.tree import OUTSIDE, Tree
from lotwise.formulations.losses.distributions import GAMMA, NORMAL, code_of

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit

# For "sites" and "hubs": the value of each decision in each row.
Policy = dict[str, dict[str, np.ndarray]]
PARTS = ("sites", "hubs")


@dataclass(frozen=True)
class Fault:
    """Rows that break a rule which spans columns or rows."""

    table: str  # "sites" or "hubs"
    rows: np.ndarray  # a mask
    column: str
    cause: str


def no_faults(problem: "Problem") -> Iterator[Fault]:
    return iter(())


def no_targets(problem: "Problem") -> list[dict[str, object]]:
    return []


_OF_THE_NETWORK = ("tree", "parent", "items", "item_of_site", "_item_of_hub", "item_of_node", "_rows_by_item")
# Code may ask a problem for an input that only another model has, or for one of these. Any other name is a slip.
_INPUTS_OF_ANY_MODEL: set[str] = set()
_OWN_COLUMNS = {
    "min_stock", "stocked", "class", "class_target", "stated_lead_time", "delivery_sd", "lasting_lateness",
    "unit_cost", "shelf_life", "transfer_cost", "transfer_time", "discontinued", "description", "supplier", "series",
    "forecast_bias", "largest_batch", "largest_for_a_break", "order_cost_is_assumed", "review_period_is_assumed",
    "has_own_target", "unit_cost_is_assumed", "ordering_interval",
}  # fmt: skip


@dataclass(frozen=True)
class Schema:
    """A model's columns and measures. A hub serves other sites: a warehouse, a plant, or a pool."""

    site_fields: Mapping[str, Field]
    site_measures: tuple[str, ...]
    hub_fields: Mapping[str, Field] = field(default_factory=dict)
    hub_measures: tuple[str, ...] = ()
    hub_name: str = "warehouse"
    hub_section: str = "warehouse"  # its table in a problem file
    hub_optional: bool = False
    is_tree: bool = False  # whether `supplied_by` says who supplies whom; otherwise an item has one hub at most
    takes_correlation: bool = False
    faults: Callable[["Problem"], Iterator[Fault]] = no_faults
    implied_constraints: Callable[["Problem"], list[dict[str, object]]] = no_targets

    def __post_init__(self) -> None:
        _INPUTS_OF_ANY_MODEL.update(self.site_fields, self.hub_fields)

    def fields(self, part: str) -> Mapping[str, Field]:
        return self.site_fields if part == "sites" else self.hub_fields

    def measures(self, part: str) -> tuple[str, ...]:
        return self.site_measures if part == "sites" else self.hub_measures


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """What `lotwise.load` returns. `hubs` has a row for each site that supplies others, and `sites` for the rest.

    It remembers what it has read from its tables. Inside lotwise, change them only through `dataclasses.replace`.
    """

    model: str
    schema: Schema
    sites: pd.DataFrame
    hubs: pd.DataFrame
    constraints: tuple["Limit", ...] = ()
    correlation: float | np.ndarray = 0.0
    files: tuple[str, ...] = ()  # read to make it, and never to be overwritten
    notes: tuple[str, ...] = ()  # warnings from reading
    rejected: Mapping[str, str] = field(default_factory=dict)  # items left out, with the cause
    formulation: str | None = None  # the file's own choice
    time_unit: str | None = None  # such as "week", where the problem says
    nobody_waits_on_purpose: bool = False  # so that no reorder point is under −1
    most_service: "Limit | None" = None  # a mean fill rate to make as high as can be, in place of the least cost
    suppliers: pd.DataFrame = field(default_factory=pd.DataFrame)  # their terms, by name
    price_breaks: pd.DataFrame = field(default_factory=pd.DataFrame)  # item, min_quantity and unit_cost

    def __repr__(self) -> str:
        items = f", {len(self.items):,} items" if "item" in self.sites else ""
        return f"<Problem {self.model}: {len(self.sites):,} sites{items}, {len(self.constraints)} constraints>"

    def __deepcopy__(self, memo: dict[int, object]) -> "Problem":
        return self  # a cloned Pyomo model shares its problem

    def table(self, part: str) -> pd.DataFrame:
        return self.sites if part == "sites" else self.hubs

    @cached_property
    def items(self) -> list[str]:
        """The items in order of first appearance; [""] if there are none."""
        return self.sites["item"].unique().tolist() if "item" in self.sites else [""]

    @cached_property
    def item_of_site(self) -> np.ndarray:
        """For each site, the position of its item."""
        return pd.factorize(self.sites["item"])[0] if "item" in self.sites else np.zeros(len(self.sites), np.intp)

    @cached_property
    def _item_of_hub(self) -> np.ndarray:
        if "item" not in self.hubs:
            return np.zeros(len(self.hubs), np.intp)
        return pd.Index(self.items).get_indexer(self.hubs["item"])

    def item_positions(self, part: str) -> np.ndarray:
        """For each row of the part, the position of its item."""
        return self.item_of_site if part == "sites" else self._item_of_hub

    @cached_property
    def _rows_by_item(self) -> dict[str, dict[str, np.ndarray]]:
        found = {}
        for part in PARTS:
            positions = self.item_positions(part)
            order = np.argsort(positions, kind="stable")
            ends = np.searchsorted(positions[order], np.arange(len(self.items) + 1))
            found[part] = {item: order[ends[k] : ends[k + 1]] for k, item in enumerate(self.items)}
        return found

    def rows_of(self, part: str, items: Iterable[str]) -> np.ndarray:
        """The positions of these items' rows in the part, in the table's order."""
        index = self._rows_by_item[part]
        return np.sort(np.concatenate([np.empty(0, np.intp), *(index[item] for item in set(items) if item in index)]))

    def nodes_of(self, items: Sequence[str]) -> np.ndarray:
        """The same where the sites and then the hubs are counted in one list of nodes."""
        return np.append(self.rows_of("sites", items), len(self.sites) + self.rows_of("hubs", items))

    @cached_property
    def parent(self) -> np.ndarray:
        """For each node, the node that supplies it, or `OUTSIDE`."""
        above = np.concatenate([self.tree.suppliers[part] for part in PARTS])
        return np.where(above == OUTSIDE, OUTSIDE, above + len(self.sites))

    @cached_property
    def item_of_node(self) -> np.ndarray:
        return np.concatenate([self.item_positions(part) for part in PARTS])

    @cached_property
    def selling(self) -> np.ndarray:
        """A mask of the nodes that have customers of their own."""
        return np.concatenate([self.sells(part) for part in PARTS])

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """For each node: its item if there are items, its name, and the name of the hub that supplies it."""
        tables = [table for table in (self.sites, self.hubs) if len(table)]
        names = {
            name: np.concatenate([table[name].to_numpy(object) for table in tables])
            for name in ("item", "name")
            if name in self.sites
        }
        return pd.DataFrame(names | {"supplied_by": np.append(names["name"], "")[self.parent]})

    def _require_own(self, name: str) -> None:
        if name not in _OWN_COLUMNS and name not in self.sites and name not in self.hubs:
            raise KeyError(f"The problem has no column '{name}'.")

    def own_column(self, name: str, absent: float = np.nan) -> np.ndarray:
        """For each node, the number in a column that the model itself does not use, such as unit_cost."""
        self._require_own(name)
        cells = [
            pd.to_numeric(table[name], errors="coerce").to_numpy(float)
            if name in table
            else np.full(len(table), np.nan)
            for table in (self.sites, self.hubs)
        ]
        return np.nan_to_num(np.concatenate(cells), nan=absent)

    def texts(self, name: str) -> np.ndarray:
        """For each node, the text in such a column, or ""."""
        self._require_own(name)
        cells = [
            table[name].fillna("").to_numpy(object) if name in table else np.full(len(table), "", object)
            for table in (self.sites, self.hubs)
        ]
        return np.concatenate(cells)

    def with_columns(self, **by_node: np.ndarray) -> "Problem":
        count = len(self.sites)
        sites = self.sites.assign(**{name: values[:count] for name, values in by_node.items()})
        hubs = self.hubs.assign(**{name: values[count:] for name, values in by_node.items()})
        changed = replace(self, sites=sites, hubs=hubs if len(hubs) else self.hubs)
        if by_node.keys().isdisjoint(("item", "name", "supplied_by")):  # a large network takes long to find again
            vars(changed).update({name: found for name, found in vars(self).items() if name in _OF_THE_NETWORK})
        return changed

    def by_node(self, name: str, absent: float = 0.0) -> np.ndarray:
        return np.concatenate([self.given(part, name, absent) for part in PARTS])

    def per_item(self, part: str, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.item_positions(part), values, len(self.items))

    @cached_property
    def tree(self) -> Tree:
        if not self.schema.is_tree or not len(self.hubs):
            above = self.item_of_site if len(self.hubs) else np.full(len(self.sites), OUTSIDE)
            return Tree({"sites": above, "hubs": np.full(len(self.hubs), OUTSIDE)})
        return Tree({part: supplier_positions(self.table(part), self.hubs) for part in PARTS})

    def sells(self, part: str) -> np.ndarray:
        """A mask of the rows that have customers of their own."""
        if part == "hubs" and self.schema.is_tree and len(self.hubs):
            return self._hubs_that_sell.copy()
        return np.full(len(self.table(part)), part == "sites")

    @cached_property
    def _hubs_that_sell(self) -> np.ndarray:
        return pd.to_numeric(self.hubs["demand_mean"], errors="coerce").to_numpy(float) > 0

    def given(self, part: str, name: str, absent: float = 0.0) -> np.ndarray:
        """An optional input of each row, with `absent` where it is empty or the model has no such column."""
        values = self._column(part, name, float)
        return np.where(np.isnan(values), absent, values)

    def orders_up_to(self, part: str) -> np.ndarray:
        return self.says(part, "order_rule", "up-to")

    def says(self, part: str, name: str, choice: str) -> np.ndarray:
        """A mask of the rows that have this choice in an optional column."""
        return self._column(part, name, object) == choice

    def _column(self, part: str, name: str, kind: type) -> np.ndarray:
        """NaN if the model or the table has no such column."""
        if (part, name) not in self._read:
            if name not in _INPUTS_OF_ANY_MODEL:
                raise KeyError(f"No model has an input '{name}'.")
            table = self.table(part)
            known = name in self.schema.fields(part) and name in table
            self._read[part, name] = table[name].to_numpy(kind) if known else np.full(len(table), np.nan, kind)
        return self._read[part, name]

    @cached_property
    def _read(self) -> dict[tuple[str, str], np.ndarray]:
        """Columns that have been asked for. pandas takes longer to find a short one than most formulas take on it."""
        return {}

    def covered(self, limit: "Limit", part: str) -> np.ndarray:
        """A mask of the part's rows that a constraint covers: those that it names, or else those with customers."""
        table, schema = self.table(part), self.schema
        if not len(table):
            return np.zeros(0, bool)
        if limit.sites is not None:
            chosen = table["name"].isin(limit.sites).to_numpy()
        elif limit.measure in schema.site_measures:
            chosen = self.sells(part)
        else:
            chosen = np.full(len(table), part == "hubs")
        by_role = schema.hub_name in (limit.sites or ()) and not (schema.is_tree and self._has_site(schema.hub_name))
        if part == "hubs" and (limit.include_warehouse or by_role):
            chosen = np.ones(len(table), bool)
        return chosen & table["item"].isin(limit.items).to_numpy() if limit.items else chosen

    def _has_site(self, name: str) -> bool:
        return any((table["name"] == name).any() for table in (self.sites, self.hubs))

    @property
    def tied(self) -> bool:
        """Whether a constraint spans items, so that they must be solved together."""
        return len(self.items) > 1 and any(limit.ties_items for limit in self.constraints)

    def only(self, items: Sequence[str]) -> "Problem":
        """The same problem for these items alone."""
        if "item" not in self.sites:
            return self
        sites, hubs = (self.table(part).iloc[self.rows_of(part, items)] for part in PARTS)
        return replace(self, sites=sites, hubs=hubs)


def item_and(table: pd.DataFrame, column: str) -> Iterator[tuple[str, str]]:
    """Each row's item, or "" where there are none, with its text in this column."""
    items = table["item"].tolist() if "item" in table else [""] * len(table)
    return zip(items, table[column].tolist(), strict=True)


def supplier_positions(table: pd.DataFrame, suppliers: pd.DataFrame) -> np.ndarray:
    """For each row, the position among `suppliers` of the one that its `supplied_by` names; `OUTSIDE` if none."""
    position = {key: k for k, key in enumerate(item_and(suppliers, "name")) if key[1]}
    return np.array([position.get(key, OUTSIDE) for key in item_and(table, "supplied_by")], dtype=np.intp)


def columns(table: pd.DataFrame, *names: str) -> list[np.ndarray]:
    return [table[name].to_numpy(float) for name in names]


def distribution_codes(table: pd.DataFrame, default: int = NORMAL) -> np.ndarray:
    """`default` stands for rows that do not say."""
    if "distribution" not in table:
        return np.full(len(table), default)
    positions, names = pd.factorize(table["distribution"].to_numpy(object), use_na_sentinel=False)
    return np.array([code_of(name) if name and name == name else default for name in names], np.int64)[positions]


def has_other_distribution(problem: Problem) -> np.ndarray:
    """A mask of the nodes whose demand is neither normal nor gamma."""
    codes = np.concatenate([distribution_codes(problem.table(part)) for part in PARTS])
    return (codes > GAMMA) & ("gamma" in getattr(problem.schema.fields("sites").get("distribution"), "choices", ()))


def labels(table: pd.DataFrame) -> list[str]:
    """How messages name each row."""
    names = table["name"].tolist()
    return [f"{name} ({item})" for item, name in zip(table["item"], names, strict=True)] if "item" in table else names


def policy_for(policy: Policy, problem: Problem, items: Sequence[str]) -> Policy:
    """The part of a problem's policy that goes with `problem.only(items)`."""
    rows = {part: problem.rows_of(part, items) for part in policy}
    return {part: {name: values[rows[part]] for name, values in policy[part].items()} for part in policy}


def decisions(policy: Policy, name: str) -> np.ndarray:
    """One of a policy's decisions, for each node."""
    return np.concatenate([policy[part][name] for part in PARTS if part in policy])


def policy_of(problem: Problem, quantity: np.ndarray, point: np.ndarray) -> Policy:
    """From a Q and an r for each node."""
    rows = {"sites": slice(len(problem.sites)), "hubs": slice(len(problem.sites), None)}
    parts = [part for part in PARTS if len(problem.table(part))]
    return {part: {"order_quantity": quantity[rows[part]], "reorder_point": point[rows[part]]} for part in parts}
