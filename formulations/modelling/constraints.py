"""Turn a problem's constraints into Pyomo constraints. One mechanism serves every measure and model."""

import math

import pyomo.environ as pyo
from pyomo.core.expr import ProductExpression, SumExpression

from lotwise.formulations.inputs.expansion import Expansion, expand, limits_of
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.modelling.components import Formula
from lotwise.formulations.pyomo_types import Block, Expression


def bodies_of(model: Block, expansion: Expansion) -> list[Expression]:
    terms = expansion.terms
    members: list[Expression] = []
    for part, rows in terms.groupby("part", sort=False):
        block, positions = model.parts[part], rows["position"].tolist()
        measure = block.component(expansion.limit.measure)
        members += (
            measure.members(positions)
            if isinstance(measure, Formula)
            else [measure[block.rows.keys[p]] for p in positions]
        )
    weighted = [
        m if w == 1 else ProductExpression((w, m)) for w, m in zip(terms["weight"].tolist(), members, strict=True)
    ]
    if expansion.limit.over == "each":
        return weighted
    sums: list[list[Expression]] = [[] for _ in range(len(expansion.rows))]
    for row, term in zip(terms["row"].tolist(), weighted, strict=True):
        sums[row].append(term)
    return [SumExpression(parts) for parts in sums]


def _bounded(low: float, body: Expression, high: float) -> Expression:
    if low == high:
        return body == low
    if math.isnan(low):
        return body <= high
    return body >= low if math.isnan(high) else (low, body, high)


def rows_of(model: Block, expansion: Expansion) -> dict[int, Expression]:
    rows = zip(expansion.rows["min"].tolist(), bodies_of(model, expansion), expansion.rows["max"].tolist(), strict=True)
    return {k: _bounded(*row) for k, row in enumerate(rows)}


def add_constraints(model: Block, problem: Problem) -> None:
    """Add `constraint_1`, `constraint_2`, … in the order of the file."""
    model.expansions = {}
    for number, limit in enumerate(limits_of(problem), 1):
        if expansion := expand(limit, problem):
            rules = rows_of(model, expansion)
            model.add_component(f"constraint_{number}", pyo.Constraint(list(rules), rule=rules))
            model.expansions[f"constraint_{number}"] = expansion
