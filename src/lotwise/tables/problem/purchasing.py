"""A problem file's suppliers and price breaks."""

from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd

from lotwise.files.values.names import as_name, respelt
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.purchasing import supplier_terms
from lotwise.tables.problem.drafts import Draft
from lotwise.tables.reader.chain import read_table
from lotwise.tables.reader.kinds import PRICE_BREAKS, SUPPLIERS
from lotwise.tables.reader.matching import known_names
from lotwise.tables.reader.reading import Reading
from lotwise.tables.suppliers import price_breaks_of, suppliers_of


def source_in(draft: Draft, key: str) -> object:
    given = draft.document.get(key)
    if given is not None and not isinstance(given, str | PathLike | list | tuple) and not hasattr(given, "columns"):
        raise InputError(f"{draft.origin}: '{key}' must be a list of rows or the path of a table.")
    return draft.folder / given if isinstance(given, str | PathLike) else given


def _with_their_times(problem: Problem) -> Problem:
    """A site's own times stand. Where nobody says how often to order, a period of 1 stands in until that is chosen."""
    columns = {}
    for name in ("lead_time", "review_period"):
        own = np.concatenate([table.get(name, [None] * len(table)) for table in (problem.sites, problem.hubs)])
        theirs = supplier_terms(problem, name, np.nan)
        columns[name] = np.where(pd.isna(own) & ~np.isnan(theirs), theirs, own.astype(object))
    free = pd.isna(columns["review_period"]) & (supplier_terms(problem, "order_cost") > 0)
    columns["review_period"][free] = 1.0
    return problem.with_columns(**columns, review_period_is_assumed=1.0 * free)


def _with_suppliers(problem: Problem, draft: Draft) -> Problem:
    export = read_table(SUPPLIERS, source_in(draft, "suppliers"), reading := Reading(draft.reader))
    reading.raise_questions()
    suppliers = suppliers_of(export, problem.time_unit or "week")
    notes = draft.reader.notes
    notes += reading.as_warnings()
    if problem.time_unit is None and any(
        role in export and not export.has_bare_times(role) for role in ("lead_time", "review_period")
    ):
        raise InputError(f"{export.source}: its times have a unit, so the problem needs a time_unit.")
    names = np.array(respelt(map(as_name, problem.texts("supplier")), suppliers.index, export.source, notes), object)
    if idle := [name for name in suppliers.index if name not in set(names[problem.parent == OUTSIDE])]:
        notes.append(f"{export.source}: no site buys from {some(idle)}. A site names its own in the column 'supplier'.")
    if suppliers[["min_order_value"]].to_numpy().any() or suppliers["closed_from"].notna().any():
        notes.append("Minimum order values and closures bear on today's orders, so only `lotwise plan` uses them.")
    return _with_their_times(replace(problem.with_columns(supplier=names), suppliers=suppliers))


def _with_price_breaks(problem: Problem, draft: Draft) -> Problem:
    export = read_table(PRICE_BREAKS, source_in(draft, "price_breaks"), reading := Reading(draft.reader))
    export.require(*["item"] * (len(problem.items) > 1))
    reading.raise_questions()
    draft.reader.notes += reading.as_warnings()
    by_item = "item" in export and "item" in problem.sites
    items = known_names(export, "item", set(problem.items), draft.reader.notes, False) if by_item else problem.items[0]
    breaks = price_breaks_of(export, items)
    unpriced = ~(problem.own_column("unit_cost") > 0) & (problem.parent == OUTSIDE)
    if lacking := {problem.items[k] for k in problem.item_of_node[unpriced]} & set(breaks["item"]):
        raise InputError(
            f"{export.source}: a price break needs a unit_cost to set it against, at {some(sorted(lacking))}."
        )
    return replace(problem, price_breaks=breaks)


def with_purchasing(problem: Problem, draft: Draft) -> Problem:
    for key, read in (("suppliers", _with_suppliers), ("price_breaks", _with_price_breaks)):
        if key in draft.document and "review_period" not in problem.schema.site_fields:
            raise InputError(f"{draft.origin}: the {problem.model} model takes no '{key}'.")
        problem = read(problem, draft) if key in draft.document else problem
    return problem
