"""Each constraint's value, whether it binds, and its shadow price, in the user's units."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InfeasibleError, some
from lotwise.solvers.bridge.ipopt import Duals, Scale
from lotwise.solvers.vectors.workspace import TOLERANCE, Workspace

COLUMNS = ["name", "measure", "item", "site", "min", "max", "value", "satisfied", "binding", "shadow_price"]


def describe_rows(space: Workspace) -> pd.DataFrame:
    """The user's constraints, from the file or added in Pyomo, indexed by their rows in the NLP."""
    nlp, pieces = space.nlp, []
    soft = np.flatnonzero(space.soft_rows).tolist()
    for family, (_, group) in enumerate(groupby(soft, lambda row: id(nlp.constraints[row].parent_component()))):
        rows = list(group)
        members = [nlp.constraints[row] for row in rows]
        owner = members[0].parent_component().name
        if expansion := space.model.expansions.get(owner):
            places = expansion.rows.iloc[[member.index() for member in members]]
            names = {"name": expansion.limit.label, "measure": expansion.limit.measure}
            names |= {column: places[column].to_numpy() for column in ("item", "site")}
        else:
            names = {"name": [member.name for member in members], "measure": "", "item": "", "site": ""}
        pieces.append(pd.DataFrame(names | {"family": family}, index=rows))
    table = pd.concat(pieces)
    lower, upper = (np.where(np.isfinite(bound), bound, np.nan)[soft] for bound in (nlp.lower, nlp.upper))
    return table.assign(min=lower, max=upper)


def constraint_table(space: Workspace, x: np.ndarray, scale: Scale, duals: Duals | None) -> pd.DataFrame:
    """Without multipliers, as for a given policy, a constraint binds if it is met exactly and has no price."""
    table, soft = describe_rows(space), space.soft_rows
    value, size = space.nlp.values(x)[1:][soft], space.row_sizes(scale)[soft]
    room = np.fmin(np.abs(value - table["min"].to_numpy()), np.abs(value - table["max"].to_numpy()))
    binding, price = room <= TOLERANCE * size, np.full(len(table), np.nan)
    if duals is not None:
        price = -space.nlp.sign * duals.rows[soft]
        # At an interior-point solution, whichever of the scaled slack and multiplier is smaller is really 0.
        row_scale = scale.rows[1:][soft]
        binding |= room / row_scale < np.abs(price) * row_scale / scale.rows[0]
        price = np.where(binding, price, 0.0)
    met = space.violations(x, scale)[soft] <= TOLERANCE
    table = table.assign(value=value, satisfied=met, binding=binding, shadow_price=price)[COLUMNS]
    return table.reset_index(drop=True).drop(columns=[] if "item" in space.model.problem.sites else ["item"])


def _sentence(rows: pd.DataFrame) -> str:
    worst = rows.loc[rows["shift"].abs().idxmax()]
    places = [
        f"{site} ({item})" if site and item else site or item
        for site, item in zip(rows["site"], rows["item"], strict=True)
    ]
    where = f" at {some(places)}" if any(places) else ""
    side, verb = ("max", "rise") if worst["shift"] > 0 else ("min", "fall")
    extent = "as far as" if len(rows) > 1 else "to"
    text = f"  {worst['name']}{where}: {side} {worst[side]:.6g} must {verb} {extent} {worst['needed']:.6g}"
    if (alone := rows["needed_alone"].dropna()).empty or np.allclose(rows["needed_alone"], rows["needed"]):
        return text + "."
    return f"{text}, or {extent} {alone.max() if side == 'max' else alone.min():.6g} if it alone gives."


def infeasible(space: Workspace, shifts: np.ndarray, alone: np.ndarray) -> InfeasibleError:
    """The error that names the constraints in conflict."""
    table = describe_rows(space).assign(shift=shifts[space.soft_rows], alone=alone[space.soft_rows])
    table = table[table["shift"] != 0]
    bound = np.where(table["shift"] > 0, table["max"], table["min"])
    table = table.assign(needed=bound + table["shift"], needed_alone=bound + table["alone"])
    lines = [_sentence(rows) for _, rows in table.groupby("family")]
    lines = lines[:12] + [f"  and {len(lines) - 12} more."] * (len(lines) > 12)
    heading = "No policy meets the constraints. " + (
        "Together they must give this much:" if len(lines) > 1 else "One must give:"
    )
    conflicts: Any = table[["name", "measure", "item", "site", "min", "max", "needed", "needed_alone"]].to_dict(
        "records"
    )
    return InfeasibleError("\n".join([heading, *lines]), conflicts)
