"""Two ways to move the hubs' policies on their grid. For each that is tried, the sites are chosen anew."""

import heapq
from collections.abc import Iterator
from itertools import count, product

import numpy as np

from lotwise.solvers.bridge.ipopt import Options, Run
from lotwise.solvers.continuous.descent import converged, warm_options
from lotwise.solvers.integer.candidates import CLOSE_ENOUGH, Candidates

HubPolicy = tuple[float, ...]  # every hub's Q, and then every hub's r

_QUICK_SOLVE: Options = warm_options(1e-5) | {"tol": 1e-6, "max_iter": 30}
_MOST_ITERATIONS = 1200  # of Ipopt in one search, where hubs have several states and each iteration is slow
# A search ends after as many fruitless hub policies as take this many site choices, so small networks get more.
_FRUITLESS_CHOICES, _FRUITLESS_WHERE_SITES_INTERACT, _MOST_PATIENCE = 300, 60, 100
_LARGE_PACK = 0.25  # of its site's order; such a pack moves the best reorder point far, too
_CHOICES_IN_A_WALK, _FEWEST_TRIES, _MOST_TRIES = 100, 3, 24
_MOST_WHILE_INFEASIBLE = 72  # hub policies
_NEAR_CONTINUOUS = 5e-3  # once the cost is this near, the hubs' continuous policy is as good a guide as any
_FIRST_STRIDE, _SHRINKING = 0.25, 3  # of a decision's typical size; and by how much when no move helps


def _relaxed(found: Candidates, hub_policy: HubPolicy, parent: Run) -> Run | None:
    """The continuous optimum of the sites under this policy at the hubs."""
    x = parent.x.copy()
    x[found.hubs] = hub_policy
    with found.space.bounded(found.hubs, x[found.hubs], x[found.hubs]):
        run = found.descent.run(found.space.settled(x), _QUICK_SOLVE, parent.duals)
    return run if converged(run) else None


def _roundings(found: Candidates) -> Iterator[HubPolicy]:
    """The continuous policy rounded to the nearest, and then its quantities and its points each way."""
    step = found.units[found.hubs]
    centre = found.continuous.x[found.hubs] / step
    is_quantity = np.isin(found.hubs, found.space.columns.get(("hubs", "order_quantity"), []))
    yield found.within_bounds(np.round(centre) * step)
    for quantities, points in product((np.ceil(centre), np.floor(centre)), repeat=2):
        yield found.within_bounds(np.where(is_quantity, quantities, points) * step)


def _neighbours(found: Candidates, hub_policy: HubPolicy) -> Iterator[HubPolicy]:
    size = len(found.hubs)
    steps = product((-1, 0, 1), repeat=size) if size <= 2 else np.vstack([np.eye(size), -np.eye(size)])
    for step in steps:
        yield found.within_bounds(hub_policy + np.array(step) * found.units[found.hubs])


def best_first(found: Candidates) -> None:
    """For each policy at the hubs, a continuous solve gives a lower bound, and a centre for the sites."""
    quantities, effort, order = found.moves.columns[0], found.descent.effort, count()
    packs = found.units[quantities]
    large_packs = bool(np.any((packs > 1) & (packs > _LARGE_PACK * found.continuous.x[quantities])))
    interact = found.moves.interact or len(found.space.users_columns)
    choices = _FRUITLESS_WHERE_SITES_INTERACT if interact else _FRUITLESS_CHOICES
    patience = int(np.clip(choices // found.moves.count, 1, _MOST_PATIENCE))
    last_iteration = effort.iterations + _MOST_ITERATIONS if found.space.has_several_states else np.inf

    queue = [(-np.inf, next(order), hub_policy, found.continuous) for hub_policy in _roundings(found)]
    seen: set[HubPolicy] = set()
    fruitless = 0
    while queue and not found.good_enough and len(seen) < max(4 * patience, 8) and effort.iterations <= last_iteration:
        _, _, hub_policy, parent = heapq.heappop(queue)
        if hub_policy in seen:
            continue
        seen.add(hub_policy)
        run = _relaxed(found, hub_policy, parent) if hub_policy else found.continuous
        if run and run.objective > found.best_cost - CLOSE_ENOUGH * abs(run.objective):
            continue
        centre, before = run or parent, found.best_cost
        x = centre.x.copy()
        x[found.hubs] = hub_policy
        cost = found.choose_sites(x, centre.duals.rows, wide=large_packs)
        gained = not found.found or before - found.best_cost > CLOSE_ENOUGH * abs(found.best_cost)
        fruitless = 0 if gained else fruitless + 1
        if fruitless >= patience or (patience == 1 and found.found):
            return
        for neighbour in _neighbours(found, hub_policy):
            heapq.heappush(queue, (cost, next(order), neighbour, centre))


def _directions(size: int) -> list[np.ndarray]:
    """Each r alone, each Q alone, and each Q against its r; all of them both ways."""
    quantities, points = np.split(np.eye(size), 2) if size % 2 == 0 else (np.eye(size),) * 2
    return [side * step for step in (*points, *quantities, *(quantities - points)) for side in (-1, 1)]


def walk(found: Candidates) -> None:
    """A pattern search, for where no continuous solve can guide the hubs. It first seeks any feasible policy."""
    continuous, hubs, units = found.continuous, found.hubs, found.units[found.hubs]
    found.choose_sites(continuous.x, continuous.duals.rows, wide=True, nearest=True)
    if not len(hubs) or found.least_miss == np.inf:
        return
    near = abs(found.best_cost - continuous.objective) <= _NEAR_CONTINUOUS * abs(continuous.objective)
    tries = 0 if near else np.clip(_CHOICES_IN_A_WALK // found.moves.count, _FEWEST_TRIES, _MOST_TRIES)
    stride = np.maximum(np.round(_FIRST_STRIDE * found.space.steps(found.best)[hubs] / units), 1)
    directions, seen = _directions(len(hubs)), {tuple(found.best[hubs])}
    while tries > 0 or (not found.found and len(seen) < _MOST_WHILE_INFEASIBLE):
        found.descent.check_time()
        x, cost, miss = found.best.copy(), found.best_cost, found.least_miss
        moves = [found.within_bounds(x[hubs] + direction * stride * units) for direction in directions]
        untried = [k for k, moved in enumerate(moves) if moved not in seen]
        if not untried and stride.max() == 1:
            return
        if not untried:
            stride = np.ceil(stride / _SHRINKING)
            continue
        x[hubs] = moves[untried[0]]
        seen.add(moves[untried[0]])
        tries -= found.found
        found.choose_sites(x, continuous.duals.rows, wide=False, rounds=2, nearest=not found.found)
        if found.least_miss < miss or found.best_cost < cost:  # what helped is tried first next time
            directions.insert(0, directions.pop(untried[0]))
