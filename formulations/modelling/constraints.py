"""Turn a problem's constraints into Pyomo constraints. One mechanism serves every measure and model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import ProductExpression, SumExpression

from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit


@dataclass(frozen=True)
class Expansion:
    """A constraint spelt out. `terms` says which site adds how much to which row; `rows` names and bounds each."""

    limit: "Limit"
    terms: pd.DataFrame  # part, position, weight, row
    rows: pd.DataFrame  # item, site, min, max

    def __deepcopy__(self, memo: dict[int, Any]) -> "Expansion":
        return self


def limits_of(problem: Problem) -> list["Limit"]:
    """The user's constraints, then those that the model itself implies."""
    implied = problem.schema.implied_constraints(problem)
    if not implied:
        return list(problem.constraints)
    from lotwise.formulations.inputs.constraint import Limit

    return [*problem.constraints, *(Limit(**entry) for entry in implied)]


def _covered(limit: "Limit", problem: Problem, part: str) -> pd.DataFrame:
    positions = np.flatnonzero(limit.covers(problem, part))
    table = problem.table(part).iloc[positions]

    def numbers(setting: float | str | None, absent: float) -> Any:
        return table[setting].to_numpy(float) if isinstance(setting, str) else absent if setting is None else setting

    if not len(table):
        return pd.DataFrame()
    names = {"item": table["item"].to_numpy() if "item" in table else "", "site": table["name"].to_numpy()}
    bounds = {"min": numbers(limit.min, np.nan), "max": numbers(limit.max, np.nan)}
    return pd.DataFrame({"part": part, "position": positions, "weight": numbers(limit.weight, 1.0)} | names | bounds)


def expand(limit: "Limit", problem: Problem) -> Expansion | None:
    """None if it covers nothing, as in a part of a catalogue that it does not name."""
    parts = [rows for part in ("sites", "hubs") if len(rows := _covered(limit, problem, part))]
    if not parts:
        return None
    terms = pd.concat(parts, ignore_index=True)
    if limit.over == "each":
        terms["row"] = np.arange(len(terms))
        return Expansion(limit, terms, terms[["item", "site", "min", "max"]])
    row = terms["row"] = pd.factorize(terms[limit.per])[0] if limit.per else np.zeros(len(terms), np.intp)
    rows = terms.drop_duplicates("row")[["item", "site", "min", "max"]].reset_index(drop=True)
    rows = rows.assign(**{name: "" for name in ("item", "site") if name != limit.per})
    for side in ("min", "max"):
        if not np.array_equal(rows[side].to_numpy()[row], terms[side], equal_nan=True):
            raise InputError(
                f"Constraint '{limit.label}': column '{getattr(limit, side)}' must hold one value "
                f"for all the rows of each {limit.per or limit.over}."
            )
    if limit.over == "mean":
        totals = np.bincount(row, terms["weight"])
        if not totals.all():
            raise InputError(f"Constraint '{limit.label}': the weights of a mean must not add up to 0.")
        terms["weight"] /= totals[row]
    return Expansion(limit, terms, rows)


def _bodies(model: Any, expansion: Expansion) -> list[Any]:
    terms = expansion.terms
    members: list[Any] = []
    for part, rows in terms.groupby("part", sort=False):
        block, positions = model.parts[part], rows["position"].tolist()
        measure = block.component(expansion.limit.measure)
        members += (
            measure.members(positions)
            if hasattr(measure, "members")
            else [measure[block.rows.keys[p]] for p in positions]
        )
    weighted = [
        m if w == 1 else ProductExpression((w, m)) for w, m in zip(terms["weight"].tolist(), members, strict=True)
    ]
    if expansion.limit.over == "each":
        return weighted
    sums: list[list[Any]] = [[] for _ in range(len(expansion.rows))]
    for row, term in zip(terms["row"].tolist(), weighted, strict=True):
        sums[row].append(term)
    return [SumExpression(parts) for parts in sums]


def _bounded(low: float, body: Any, high: float) -> Any:
    if low == high:
        return body == low
    return body <= high if low != low else body >= low if high != high else (low, body, high)


def add_constraints(model: Any, problem: Problem) -> None:
    """Add `constraint_1`, `constraint_2`, … in the order of the file."""
    model.expansions = {}
    for number, limit in enumerate(limits_of(problem), 1):
        if expansion := expand(limit, problem):
            rows = zip(
                expansion.rows["min"].tolist(), _bodies(model, expansion), expansion.rows["max"].tolist(), strict=True
            )
            rules = {k: _bounded(*row) for k, row in enumerate(rows)}
            model.add_component(f"constraint_{number}", pyo.Constraint(list(rules), rule=rules))
            model.expansions[f"constraint_{number}"] = expansion
