"""After Ipopt has found one optimum, look whether any site with ordering days has a better one."""

import numpy as np

from lotwise.solvers.decomposition import site_search
from lotwise.solvers.decomposition.limits import limits_as_arrays
from lotwise.solvers.decomposition.part import Part
from lotwise.solvers.vectors.workspace import Workspace

_MOST_SITES = 2000  # beyond, the look would take longer than the solve
_COARSER = 20  # times the finest step; Ipopt does the rest
_REACH = 0.1  # of Q, in the search within the best basin
_OTHER_BASIN = 0.2  # of a period's demand: how far Q must have moved


def in_other_basins(space: Workspace, x: np.ndarray, shadow_prices: np.ndarray) -> np.ndarray | None:
    """x with those sites moved that do better by ordering more or less often. None if there are none."""
    problem = space.model.problem
    period_demand = problem.given("sites", "demand_mean") * problem.given("sites", "review_period")
    if not period_demand.any() or len(period_demand) > _MOST_SITES or (limits := limits_as_arrays(problem)) is None:
        return None
    firsts = np.cumsum([0, *(len(each.rows) for each in space.model.expansions.values())])
    shared = firsts[limits.rows["constraint"].to_numpy(int)] + limits.rows["row"].to_numpy(int)
    sites = Part(space, "sites", limits, whole=False, coarser=_COARSER)
    sites.rates = sites.limits.rates(np.maximum(-limits.rows["sign"].to_numpy(float) * shadow_prices[shared], 0.0))
    rows = np.flatnonzero(period_demand > sites.economic / 4)
    if not len(rows):
        return None
    quantity, point = x[sites.quantities[rows]], x[sites.points[rows]]
    found = site_search.Policies(rows, quantity.copy(), point.copy(), np.full(len(rows), np.inf))
    site_search.try_other_basins(sites, x, found, period_demand)
    site_search.best_policies(sites, x, found, _REACH)
    gained = found.score < sites.priced(rows, sites.measures(x, rows, quantity, point))
    if not (moved := gained & (np.abs(found.quantity - quantity) > _OTHER_BASIN * period_demand[rows])).any():
        return None
    x = x.copy()
    x[sites.quantities[rows[moved]]], x[sites.points[rows[moved]]] = found.quantity[moved], found.point[moved]
    return space.settled(x)
