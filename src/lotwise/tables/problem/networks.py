"""Sort a network's rows into the sites that supply others and those that do not, and refuse what is no tree."""

import numpy as np
import pandas as pd

from lotwise.files.values.names import as_name, folded, respelt
from lotwise.formulations.errors import suggest
from lotwise.formulations.inputs.column_checks import Complaints
from lotwise.formulations.inputs.problem import supplier_positions
from lotwise.formulations.inputs.tree import MOST_LEVELS, OUTSIDE, depths


def names_its_own_rows(rows: pd.DataFrame) -> bool:
    if "supplied_by" not in rows or "name" not in rows:
        return False
    named = {folded(as_name(cell)) for cell in rows["supplied_by"].unique()} - {""}
    return not named.isdisjoint(folded(name) for name in rows["name"].unique())


def with_suppliers(rows: pd.DataFrame, origin: str, notes: list[str]) -> pd.DataFrame:
    given = [as_name(cell) for cell in rows["supplied_by"]] if "supplied_by" in rows else [""] * len(rows)
    names = respelt(given, rows["name"], f"{origin}, column 'supplied_by'", notes)
    return rows.assign(supplied_by=pd.Series(names, rows.index, object))


def _circle_from(above: np.ndarray, row: int) -> list[int]:
    path: dict[int, None] = {}
    while row not in path:
        path[row], row = None, int(above[row])
    return list(path)[list(path).index(row) :]


def supplying_rows(rows: pd.DataFrame, complaints: Complaints) -> np.ndarray:
    """A mask of the rows that others order from. What is wrong with the tree goes to `complaints`."""
    above = supplier_positions(rows, rows)
    names = rows["name"].to_numpy()
    one = np.arange(len(rows))
    for row in np.flatnonzero((above == OUTSIDE) & (rows["supplied_by"] != "").to_numpy())[:50]:
        name = rows["supplied_by"].iat[row]
        others = names[rows["item"] == rows["item"].iat[row]] if "item" in rows else names
        complaints.add(
            rows, one == row, "supplied_by", f"unknown supplier '{name}'.{suggest(name, others)}".rstrip(".")
        )
    depth, blamed = depths(above), set[object]()
    for row in np.flatnonzero(depth >= len(rows)):
        if (item := rows["item"].iat[row] if "item" in rows else "") not in blamed:
            blamed.add(item)
            circle = _circle_from(above, int(row))
            chain = " ← ".join(names[[*circle[:12], circle[0]]])
            complaints.add(rows, one == circle[0], "supplied_by", f"the suppliers form a circle: {chain}")
    too_deep = (depth == MOST_LEVELS) & (depth < len(rows))
    complaints.add(rows, too_deep, "supplied_by", f"puts the site under the limit of {MOST_LEVELS} levels")
    repeated = rows.duplicated([column for column in ("item", "name") if column in rows], keep=False).to_numpy()
    complaints.add(rows, repeated & np.isin(one, above), "name", "is given twice")
    return np.isin(one, above)


def refuse_idle(sites: pd.DataFrame, complaints: Complaints) -> None:
    idle = (
        sites["demand_mean"].isna() | (sites["demand_mean"] == 0)
        if "demand_mean" in sites
        else pd.Series(True, sites.index)
    )
    cause = "the site has no customers, and no site names it under supplied_by"
    complaints.add(sites, idle.to_numpy(), "demand_mean", cause)
    if idle.all():
        complaints.raise_any()
