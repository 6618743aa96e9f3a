"""What a planner would do with a heuristic's policy that misses a service target: raise reorder points."""

from functools import partial

import numpy as np

from lotwise.formulations.modelling.constraints import Expansion
from lotwise.solvers.bridge.ipopt import Scale
from lotwise.solvers.vectors.roots import bisect
from lotwise.solvers.vectors.workspace import Workspace

QUICK_HALVINGS = 16  # for a repair that a search goes on from


def _levers(
    space: Workspace, expansion: Expansion, part: str, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns that can be raised for a constraint, the row that each serves, and a step for each."""
    terms = expansion.terms[expansion.terms["part"] == part]
    positions, rows = terms["position"].to_numpy(), terms["row"].to_numpy()
    if not space.parts[part].roles.decisions:  # a pool is stocked through its sites
        row_of = dict(zip(positions, rows, strict=True))
        network, part = space.model.problem.item_of_site, "sites"
        positions = np.flatnonzero(np.isin(network, positions))
        rows = np.array([row_of[item] for item in network[positions]], dtype=int)
    sigma, step = space.tabulate([(part, "sigma"), (part, "step")], x)
    lever = space.columns[part, space.parts[part].roles.decisions[-1]]
    return lever[positions], rows, (sigma + 1e-3 * step)[positions]


def _raised(space: Workspace, x: np.ndarray, levers: tuple[np.ndarray, ...], amounts: np.ndarray) -> np.ndarray:
    columns, rows, steps = levers
    moved = x.copy()
    moved[columns] += np.expm1(amounts[rows]) * steps * ~space.fixed[columns]
    return space.settled(moved)


def repaired(space: Workspace, x: np.ndarray, scale: Scale, halvings: int = 45) -> np.ndarray:
    """x with each reorder point raised just enough, the hubs' first. It may still break other constraints.

    The sites of a total or a mean rise together, by the same number of standard deviations.
    """
    nlp = space.nlp
    owners = np.array([row.parent_component().name for row in nlp.constraints])
    for part in reversed(space.parts):
        for name, expansion in space.model.expansions.items():
            rows = np.flatnonzero(owners == name)
            if len(rows) != len(expansion.rows) or not (broken := space.violations(x, scale)[rows] > 0).any():
                continue
            if not (expansion.terms["part"] == part).any():
                continue
            move = partial(_raised, space, x, _levers(space, expansion, part, x))
            too_low = nlp.values(x)[rows + 1] < nlp.lower[rows]

            def room(
                amounts: np.ndarray, rows: np.ndarray = rows, move: partial = move, too_low: np.ndarray = too_low
            ) -> np.ndarray:
                values = nlp.values(move(amounts))[rows + 1]
                return np.where(too_low, values - nlp.lower[rows], nlp.upper[rows] - values)

            most = np.full(len(rows), 16.0)
            if not any((room(amounts) >= 0)[broken].any() for amounts in (most / 2, most)):
                continue  # as with a budget, which more stock cannot mend
            amounts = bisect(room, 0 * most, most, steps=halvings)
            x = move(np.where(amounts < most, amounts, 0.0))
    return x
