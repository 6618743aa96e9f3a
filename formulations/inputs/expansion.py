"""Spell a problem's constraints out: which site adds how much to which row, between which bounds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import PARTS, Problem

if TYPE_CHECKING:
    from lotwise.formulations.inputs.constraint import Limit

_LEAST_OF = {"target_fill_rate": "fill_rate", "min_order_quantity": "order_quantity"}  # columns that are bounds


@dataclass(frozen=True)
class Expansion:
    """A constraint spelt out. `terms` says which site adds how much to which row; `rows` names and bounds each."""

    limit: "Limit"
    terms: pd.DataFrame  # part, position, weight, row
    rows: pd.DataFrame  # item, site, min, max

    def __deepcopy__(self, memo: dict[int, object]) -> "Expansion":
        return self

    def nodes(self, problem: Problem) -> np.ndarray:
        """The node of each term."""
        return self.terms["position"].to_numpy() + len(problem.sites) * (self.terms["part"] == "hubs").to_numpy()


def _bounds_in_columns(problem: Problem) -> list[dict[str, object]]:
    written = {(limit.measure, limit.min) for limit in problem.constraints}
    return [
        {"measure": measure, "min": column, "name": column, "include_warehouse": column in problem.schema.hub_fields}
        for column, measure in _LEAST_OF.items()
        if (measure, column) not in written and any(problem.given(part, column).any() for part in PARTS)
    ]


def limits_of(problem: Problem) -> list["Limit"]:
    """The user's constraints, then those that the model itself implies."""
    implied = problem.schema.implied_constraints(problem) + _bounds_in_columns(problem)
    if not implied:
        return list(problem.constraints)
    from lotwise.formulations.inputs.constraint import Limit

    return [*problem.constraints, *(Limit.model_validate(entry) for entry in implied)]


def _covered(limit: "Limit", problem: Problem, part: str) -> dict[str, np.ndarray]:
    """The columns of the part's terms; none if the constraint covers no row of it."""
    covered = problem.covered(limit, part)
    if isinstance(limit.min, str) and limit.name == limit.min in _LEAST_OF and limit.max is None:
        covered = covered & (problem.given(part, limit.min) > 0)
    positions, table = np.flatnonzero(covered), problem.table(part)
    if not (count := len(positions)):
        return {}

    def numbers(setting: float | str | None, absent: float) -> np.ndarray:
        if isinstance(setting, str):
            return table[setting].to_numpy()[positions].astype(float)
        return np.full(count, absent if setting is None else setting)

    return {
        "part": np.full(count, part, object),
        "position": positions,
        "weight": numbers(limit.weight, 1.0),
        "item": table["item"].to_numpy()[positions] if "item" in table else np.full(count, "", object),
        "site": table["name"].to_numpy()[positions],
        "min": numbers(limit.min, np.nan),
        "max": numbers(limit.max, np.nan),
    }


def expand(limit: "Limit", problem: Problem) -> Expansion | None:
    """None if it covers nothing, as in a part of a catalogue that it does not name."""
    parts = [columns for part in PARTS if (columns := _covered(limit, problem, part))]
    if not parts:
        return None
    terms = {name: np.concatenate([columns[name] for columns in parts]) for name in parts[0]}
    count = len(terms["position"])
    if limit.over == "each":
        row = np.arange(count)
    else:
        row = pd.factorize(terms[limit.per])[0] if limit.per else np.zeros(count, np.intp)
    firsts = np.unique(row, return_index=True)[1]
    rows = {name: terms[name][firsts] for name in ("item", "site", "min", "max")}
    for name in ("item", "site"):
        if limit.over != "each" and name != limit.per:
            rows[name] = np.full(len(firsts), "", object)
    for side in ("min", "max"):
        if not np.array_equal(rows[side][row], terms[side], equal_nan=True):
            raise InputError(
                f"Constraint '{limit.label}': column '{getattr(limit, side)}' must hold one value "
                f"for all the rows of each {limit.per or limit.over}."
            )
    if limit.over == "mean":
        totals = np.bincount(row, terms["weight"])
        if not totals.all():
            raise InputError(f"Constraint '{limit.label}': the weights of a mean must not add up to 0.")
        terms["weight"] = terms["weight"] / totals[row]
    return Expansion(limit, pd.DataFrame(terms | {"row": row}), pd.DataFrame(rows))


def least_among(expansions: Iterable[Expansion], part: str, count: int, measure: str) -> np.ndarray:
    """For each of a part's rows, the highest `min` on the measure there or on a mean that includes it; 0 if none."""
    least = np.zeros(count)
    for expansion in expansions:
        if expansion.limit.measure == measure and expansion.limit.over != "total":
            here = expansion.terms["part"].to_numpy() == part
            position, bound, weight = (expansion.terms[name].to_numpy()[here] for name in ("position", "min", "weight"))
            if expansion.limit.over == "each":
                bound = bound / np.where(weight > 0, weight, np.nan)
            np.fmax.at(least, position, bound)
    return least


def least_of(problem: Problem, part: str, measure: str, each_only: bool = False) -> np.ndarray:
    limits = (limit for limit in limits_of(problem) if limit.measure == measure)
    expansions = (expand(limit, problem) for limit in limits if limit.over == "each" or not each_only)
    return least_among(filter(None, expansions), part, len(problem.table(part)), measure)


def expansions_of(problem: Problem, with_goal: bool = False) -> list[Expansion]:
    """Every constraint that covers anything. `with_goal` adds the mean that is to be made as high as it can."""
    goal = [problem.most_service] if with_goal and problem.most_service else []
    return [expansion for limit in (*limits_of(problem), *goal) if (expansion := expand(limit, problem))]
