"""What bears on today's orders alone: cash, an item's further suppliers, and the lines that the planner has settled."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.fields import NOT_NEGATIVE
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.filters import YES
from lotwise.tables.reader.unit_names import size_of, unit_named

OF_A_SOURCE = ("supplier", "unit_cost", "lead_time", "pack_size", "min_order_quantity")
MEASURES = ("weight", "volume")


@dataclass(frozen=True)
class OrderTerms:
    cash: float | None = None
    time_limit: float = np.inf
    sources: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["node", *OF_A_SOURCE]))
    firm: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["node", "supplier", "quantity"]))
    sizes: dict[str, np.ndarray] = field(default_factory=dict)  # a unit's weight and volume at each node, where needed


def preferred_first(export: Export, rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` is indexed by position in the table."""
    marked = np.array([text.casefold() in YES | {"x", "preferred"} for text in export.names("preferred")], bool)
    return rows.iloc[np.argsort(~marked[rows.index], kind="stable")]


def with_sources(items: pd.DataFrame, listed: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The items with their preferred supplier's terms, and a row for each supplier. That one is listed first."""
    if len(listed):
        best = listed.drop_duplicates("item").set_index("item")
        items = pd.concat(
            [items, pd.DataFrame({"item": best.index.difference(items.get("item", []))})], ignore_index=True
        )
        # What the items table says of buying is for the supplier that it names.
        named = items.get("supplier", pd.Series("", items.index)).fillna("")
        of_another = (named != "") & (named != items["item"].map(best["supplier"]).fillna(named))
        displaced, first = items[of_another], ~items.duplicated([key for key in ("item", "name") if key in items])
        items = items[first].copy()
        for name in (name for name in OF_A_SOURCE if name in best):
            own = items.get(name, pd.Series(np.nan, items.index))
            own = own.mask(of_another[first]) if name in ("pack_size", "min_order_quantity") else own
            items[name] = items["item"].map(best[name]).where(lambda cells: cells.notna(), own)
        rows = pd.concat([listed, displaced], ignore_index=True)
    elif "supplier" in items:
        rows, items = items, items.drop_duplicates([key for key in ("item", "name") if key in items])
    else:
        return items, listed
    rows = rows.reindex(columns=["item", "name", *OF_A_SOURCE]).drop_duplicates(["item", "name", "supplier"])
    return items, rows[rows["supplier"] != ""]


def sources_by_node(rows: pd.DataFrame, problem: Problem, notes: list[str]) -> pd.DataFrame:
    """A term that a further supplier's row leaves out is the supplier's own, or else as with the preferred one."""
    if not len(rows):
        return OrderTerms().sources
    buying = problem.nodes.assign(node=np.arange(len(problem.parent)), usual=problem.texts("supplier"))
    rows = rows.astype({"item": object}).merge(
        buying[problem.parent == OUTSIDE].astype({"item": object}), on="item", suffixes=("_given", "")
    )
    rows = rows[
        (rows["supplier"] != rows["usual"]) & (rows["name_given"].isna() | (rows["name_given"] == rows["name"]))
    ]
    rows = rows.drop_duplicates(["node", "supplier"])
    nodes = rows["node"].to_numpy()
    theirs = rows["supplier"].map(problem.suppliers["lead_time"]) if len(problem.suppliers) else np.nan
    usual = {"unit_cost": problem.own_column("unit_cost")[nodes], "lead_time": problem.by_node("lead_time")[nodes]}
    rows = rows.assign(lead_time=rows["lead_time"].fillna(theirs), unit_cost=rows["unit_cost"].replace(0, np.nan))
    for name in usual:
        if len(lacking := rows[rows[name].isna()]):
            named = some((lacking["item"] + " from " + lacking["supplier"]).unique(), 3)
            notes.append(f"No {name} is given for {named}. The preferred supplier's is assumed.")
    rows = rows.assign(**{name: np.where(rows[name].isna(), values, rows[name]) for name, values in usual.items()})
    return rows[["node", *OF_A_SOURCE]].fillna({"pack_size": 1.0, "min_order_quantity": 0.0}).reset_index(drop=True)


def _size_in_the_header(export: Export, role: str) -> tuple[str, float] | None:
    return size_of(unit_named(export.columns[role].rpartition("_")[2]))


def sizes_of(tables: dict[str, Export], problem: Problem, sources: pd.DataFrame) -> dict[str, np.ndarray]:
    """In the unit of the suppliers' limits, where both headers name one, as 'Weight (g)' and 'Max Weight (kg)' do."""
    found, suppliers = {}, problem.suppliers
    for measure in MEASURES:
        limits = [
            name for name in (f"min_{measure}", f"max_{measure}") if name in suppliers and suppliers[name].notna().any()
        ]
        if not limits:
            continue
        export, sizes = (
            tables.get("items"),
            problem.own_column(measure) if measure in problem.sites else np.full(len(problem.parent), np.nan),
        )
        if export is not None and measure in export:
            own, theirs = _size_in_the_header(export, measure), _size_in_the_header(tables["suppliers"], limits[-1])
            given = pd.Series(
                export.numbers(measure, NOT_NEGATIVE.optional()) * (own[1] / theirs[1] if own and theirs else 1.0)
            )
            by_item = given.groupby(
                export.names("item") if "item" in export else [problem.items[0]] * len(export)
            ).first()
            sizes = np.where(np.isnan(sizes), by_item.reindex(problem.nodes["item"]).to_numpy(), sizes)
        limited = suppliers.index[suppliers[limits].notna().any(axis=1)]
        needs_one = np.isin(problem.texts("supplier"), limited) & (problem.parent == OUTSIDE)
        needs_one[sources["node"][sources["supplier"].isin(limited)].to_numpy(int)] = True
        if len(lacking := problem.nodes["item"][needs_one & np.isnan(sizes)].unique()):
            raise InputError(
                f"{tables['suppliers'].source}, column '{limits[-1]}': it needs each item's {measure}, in a column "
                f"'{measure}' of the items. There is none for {some(lacking)}."
            )
        found[measure] = np.nan_to_num(sizes)
    return found
