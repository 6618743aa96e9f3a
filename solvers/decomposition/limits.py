"""A problem's constraints as arrays: bounds at each node, and a few rows that nodes share."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.formulations.inputs.expansion import expansions_of
from lotwise.formulations.inputs.problem import Problem

_MOST_SHARED = 64  # rows; each has a price to find


@dataclass(frozen=True)
class Limits:
    """Shared row k holds if `weights[k] @ measure ≤ bounds[k]`, with the measure named in `rows`. A min is negated."""

    at_each: dict[str, tuple[np.ndarray, np.ndarray]]  # by measure, the least and the most at each node
    rows: pd.DataFrame  # measure, sign, and the constraint and its row that each stands for
    weights: np.ndarray  # [row, node]
    bounds: np.ndarray

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys([*self.at_each, *self.rows["measure"]]))

    def at(self, nodes: np.ndarray) -> "Limits":
        at_each = {name: (low[nodes], high[nodes]) for name, (low, high) in self.at_each.items()}
        return replace(self, at_each=at_each, weights=self.weights[:, nodes])

    def rates(self, prices: np.ndarray) -> dict[str, np.ndarray]:
        """At these prices, what one more unit of each measure costs at each node."""
        measures = self.rows["measure"].to_numpy()
        return {name: prices[measures == name] @ self.weights[measures == name] for name in set(measures)}

    def same_but_for_bounds(self, other: "Limits") -> bool:
        return (
            self.rows.equals(other.rows)
            and np.array_equal(self.weights, other.weights)
            and self.at_each.keys() == other.at_each.keys()
            and all(np.array_equal(self.at_each[name], other.at_each[name]) for name in self.at_each)
        )


def limits_as_arrays(problem: Problem) -> Limits | None:
    """None where prices cannot do: too many shared rows, or a bound at each site with a weight that is not positive."""
    count = len(problem.item_of_node)
    expansions = expansions_of(problem, with_goal=True)
    shared = [each for each in expansions if each.limit.over != "each"]
    if sum(each.rows[["min", "max"]].count().sum() for each in shared) > _MOST_SHARED:
        return None
    at_each: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    rows, weights, bounds = [], [], []
    for number, expansion in enumerate(expansions):
        terms = expansion.terms
        nodes = expansion.nodes(problem)
        measure = expansion.limit.measure
        if expansion.limit.over == "each":
            if not (terms["weight"] > 0).all():
                return None
            low, high = at_each.setdefault(measure, (np.full(count, -np.inf), np.full(count, np.inf)))
            low[nodes] = np.fmax(low[nodes], terms["min"] / terms["weight"])
            high[nodes] = np.fmin(high[nodes], terms["max"] / terms["weight"])
            continue
        for side, sign in (("min", -1.0), ("max", 1.0)):
            for row, bound in expansion.rows[side].dropna().items():
                rows.append((measure, sign, number, row, expansion.limit is problem.most_service))
                weights.append(sign * np.bincount(nodes, terms["weight"] * (terms["row"] == row), count))
                bounds.append(sign * bound)
    table = pd.DataFrame(rows, columns=["measure", "sign", "constraint", "row", "is_goal"])
    return Limits(at_each, table, np.reshape(weights, (len(rows), count)), np.array(bounds, float))
