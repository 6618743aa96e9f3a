"""Policies in whole units and packs that still meet every constraint.

`hub_moves` tries policies at the hubs, and for each `site_moves` chooses those of the sites. Every policy is checked on
the full model before `candidates` keeps it.
"""

from contextlib import suppress
from itertools import combinations, islice
from time import time

import numpy as np

from lotwise.formulations.errors import ConvergenceError, InfeasibleError, some
from lotwise.solvers.continuous.descent import OutOfTimeError
from lotwise.solvers.integer import hub_moves
from lotwise.solvers.integer.candidates import Candidates
from lotwise.solvers.joint import Solution
from lotwise.solvers.starts.repair import QUICK_HALVINGS, repaired
from lotwise.solvers.vectors.constraint_table import describe_rows
from lotwise.solvers.vectors.workspace import Workspace

# Steps to try. Each settles the states, which takes many passes where there are several.
_MOST_POLISHING, _POLISHING_WITH_STATES = 3000, 24
_MOST_RAISES = 4


def _polish(found: Candidates) -> None:
    """Single steps and pairs of steps, on the full model, for where sites act on each other through a hub."""
    left = _POLISHING_WITH_STATES if found.space.has_several_states else _MOST_POLISHING
    worth_it = found.moves.interact and found.space.for_ipopt and found.found and not found.good_enough
    if not worth_it or len(found.whole) > left / 2:
        return
    singles = [((column, side),) for column in found.whole for side in (-1, 1)]
    before = np.inf
    while found.best_cost < before and left > 0:
        found.descent.check_time()
        before = found.best_cost
        pairs = (one + other for one, other in combinations(singles, 2) if one[0][0] != other[0][0])
        for steps in [*singles, *islice(pairs, left // 3)][:left]:
            x, left = found.best.copy(), left - 1
            for column, side in steps:
                x[column] += side * found.units[column]
            found.offer(found.rounded(x))


def _with_higher_points(found: Candidates) -> None:
    """Round the quantities up, and raise the reorder points of sites that miss a target until they meet it."""
    x, step = found.continuous.x.copy(), found.units[found.whole]
    for _ in range(_MOST_RAISES):
        x[found.whole] = np.ceil(x[found.whole] / step - 1e-6) * step
        x = found.with_best_rest(found.rounded(x))
        if found.offer(x) < np.inf:
            found.choose_sites(x, found.continuous.duals.rows, wide=False)
            return
        x = repaired(found.space, x, found.scale, QUICK_HALVINGS)


def _no_policy(found: Candidates) -> InfeasibleError | ConvergenceError:
    """A failed search is evidence of a conflict only where it has tried all that could matter.

    It has not if more stock would meet every constraint, if sites act on each other through a hub, or if the user's
    own variables might have made room.
    """
    space = found.space
    names, more_stock_would_do, on_quantities = ["the variables' bounds"], False, False
    if space.soft_rows.any():
        rows = describe_rows(space)
        broken = rows[space.violations(found.rounded(found.continuous.x), found.scale)[space.soft_rows] > 0]
        only_targets = (rows["measure"] == "fill_rate").all() and rows["max"].isna().all()
        more_stock_would_do = only_targets and np.isinf(found.upper[found.whole]).all()
        if len(broken):
            names = list(broken["name"].unique())
            on_quantities = (broken["measure"] == "order_quantity").all()
    message = (
        "The constraints can be met with fractions of a unit, but the search found no policy in whole units "
        f"and packs that meets them. The nearest breaks: {some(names)}."
    )
    unsearched = (found.moves.interact or len(space.users_columns)) and not on_quantities
    if (found.lower <= found.upper).all() and (more_stock_would_do or unsearched):
        return ConvergenceError(message)
    return InfeasibleError(message, [{"name": name} for name in names])


def _search(found: Candidates) -> None:
    with suppress(OutOfTimeError):
        (hub_moves.best_first if found.space.for_ipopt else hub_moves.walk)(found)
    with suppress(OutOfTimeError):
        if not found.found:
            _with_higher_points(found)
    with suppress(OutOfTimeError):
        if not found.found and found.space.for_ipopt:
            hub_moves.walk(found)
        _polish(found)
    found.offer(found.with_best_rest(found.rounded(found.best)))


def whole_unit_policy(solution: Solution) -> tuple[Workspace, np.ndarray]:
    """The best x found whose decisions are whole units, with order quantities in whole packs, and what prices it."""
    found = Candidates(solution)
    if not len(found.whole):
        return found.space, found.space.settled(solution.run.x)
    if (found.lower <= found.upper).all():
        _search(found)
    if found.found:
        return found.space, found.best
    if time() >= found.descent.deadline:
        raise ConvergenceError("The time limit passed before a whole-unit policy was found.")
    raise _no_policy(found)
