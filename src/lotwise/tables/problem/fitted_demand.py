"""Join a problem's costs and network with the demand that a history gives."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lotwise.files.values.names import folded, with_known_names
from lotwise.files.values.time_units import unit_named
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import PARTS, Problem, labels
from lotwise.formulations.models.supply_tree import DEMAND_DETAIL
from lotwise.tables.problem.assembly import assemble
from lotwise.tables.problem.drafts import Draft, stated_unit
from lotwise.tables.problem.networks import names_its_own_rows
from lotwise.tables.problem.unused import DESCRIPTIVE

_LEARNT = ["demand_mean", "demand_sd", *DEMAND_DETAIL, *DESCRIPTIVE]


def draft_of(problem: Problem, like: Draft) -> Draft:
    """A loaded problem as rows again."""
    sites, hubs = (problem.table(part) for part in PARTS)
    rows = pd.concat([sites, hubs if problem.schema.is_tree else hubs.assign(role="warehouse")]) if len(hubs) else sites
    like.rows, like.limits = rows, list(problem.constraints)
    like.own = [name for limit in like.limits for name in limit.own_columns]
    like.document |= {"model": problem.model} | ({"formulation": problem.formulation} if problem.formulation else {})
    like.document |= {"time_unit": problem.time_unit} if problem.time_unit else {}
    like.reader.files += problem.files
    return like


def listed_names(draft: Draft) -> set[str]:
    return {name for column in ("item", "name") for name in draft.rows.get(column, ())}


def _suppliers(rows: pd.DataFrame) -> np.ndarray:
    """A mask of the rows that need no history."""
    found = (
        rows["role"].astype(str).str.strip().str.casefold() == "warehouse"
        if "role" in rows
        else pd.Series(False, rows.index)
    )
    if names_its_own_rows(rows):
        found |= rows["name"].map(folded).isin([folded(str(name)) for name in rows["supplied_by"].unique()])
    return found.to_numpy()


def _rows_for(rows: pd.DataFrame, fitted: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The problem's rows and the fitted ones, keyed alike. Rows that name no item hold for every item."""
    if "item" in fitted and "item" not in rows:
        items = fitted["item"].unique()
        rows = rows.iloc[np.tile(np.arange(len(rows)), len(items))].assign(item=np.repeat(items, len(rows)))
    elif "item" in rows and "item" not in fitted:
        if rows["item"].nunique() > 1:
            raise InputError("The problem has several items. Say with `item=` which column of the history names them.")
        fitted = fitted.assign(item=rows["item"].iat[0])
    if (
        set(fitted["name"]) == {"site"}
        and not (selling := rows[~_suppliers(rows)]).duplicated(["item"] if "item" in rows else None).any()
    ):
        names = (
            dict(zip(selling["item"], selling["name"], strict=True)) if "item" in rows else {}
        )  # the history has one shop
        if "item" in rows or len(selling) == 1:
            fitted = fitted.assign(name=fitted["item"].map(names).fillna("site") if names else selling["name"].iat[0])
    return rows, fitted


def with_demand(draft: Draft, fitted: pd.DataFrame, source: str, added: Iterable[str]) -> Problem:
    """The checked problem. Its column `series` has each row's in the history, or NaN for a hub without customers."""
    notes, fitted = draft.reader.notes, fitted.rename_axis("series").reset_index()
    draft.own = [*draft.own, "series", *added]
    if "name" not in draft.rows or _suppliers(draft.rows).all():
        rows = fitted.set_axis([f"{source}, series {k + 1}" for k in range(len(fitted))])
        draft.rows = pd.concat([rows, draft.rows]).fillna({"item": ""}) if len(draft.rows) else rows
        return assemble(draft)
    rows, fitted = _rows_for(draft.rows, with_known_names(fitted, [draft.rows], source, notes))
    keys = [column for column in ("item", "name") if column in rows]
    found = (
        rows[keys]
        .astype(object)
        .merge(fitted.astype(dict.fromkeys(keys, object)).drop_duplicates(keys), how="left")
        .set_axis(rows.index)
    )
    lacking = found["series"].isna().to_numpy() & ~_suppliers(draft.filled(rows))
    if lacking.sum() == (~_suppliers(draft.filled(rows))).sum():
        raise InputError(
            f"{source} has no history up to the split for any site of the problem. It has {some(labels(fitted))}."
        )
    if lacking.any():
        notes.append(f"Left out {some(labels(rows[lacking]))}, for too little history up to the split.")
    if len(spare := fitted[~fitted["series"].isin(found["series"])]):
        notes.append(f"{source}: the problem has no {some(labels(spare))}, so those sales are left out.")
    columns = {name: found[name].to_numpy(object) for name in found if name not in keys}
    rows = rows.drop(columns=_LEARNT, errors="ignore").assign(**columns)[~lacking]
    draft.rows, draft.defaults = _without_idle_hubs(rows), draft.defaults.drop(columns=_LEARNT[:2], errors="ignore")
    return assemble(draft)


def _without_idle_hubs(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that have neither a history nor anything left to supply."""
    while True:
        items = rows["item"] if "item" in rows else pd.Series("", rows.index)
        if names_its_own_rows(rows):
            supplying = set(zip(items, (folded(str(name)) for name in rows["supplied_by"]), strict=True))
            needed = np.array([key in supplying for key in zip(items, rows["name"].map(folded), strict=True)])
        else:
            needed = items.isin([*items[rows["series"].notna()], ""]).to_numpy()
        if (kept := needed | rows["series"].notna().to_numpy()).all():
            return rows
        rows = rows[kept]


def problem_unit(draft: Draft) -> str | None:
    """The unit of its lead times and costs: the key, or else that of a sites table that `fit` wrote."""
    of_rows = {unit_named(cell) for cell in draft.rows.get("time_unit", pd.Series()).dropna().unique()}
    if unit := stated_unit(draft.document, draft.origin) or (of_rows.pop() if len(of_rows) == 1 else None):
        draft.document["time_unit"] = unit
    return unit
