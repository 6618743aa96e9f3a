"""With the hubs and their waits fixed, each site is a problem in two variables. Newton's method takes all at once."""

import numpy as np

from lotwise.solvers.vectors.workspace import Workspace

_MANY_SITES = 200
_DIFFERENCE, _LONGEST = 1e-3, 0.4  # of a site's step


def has_many_sites(space: Workspace) -> bool:
    """Whether some hub has so many sites below it that these steps cost less than the iterations that they save."""
    return bool(space.model.problem.tree.below["sites"].sum(axis=1).max(initial=0) > _MANY_SITES)


def sites_nearly_best(space: Workspace, x: np.ndarray, steps: int) -> np.ndarray:
    """A site moves only where that lowers its cost and keeps its targets."""
    x, names = x.copy(), ("order_quantity", "reorder_point")
    columns = np.array([space.columns["sites", name] for name in names])
    bounds = space.parts["sites"].roles.bounds
    lowest = np.array([np.maximum(bounds[names[0]], space.least("sites", names[0])), bounds[names[1]]])
    target = space.least("sites", "fill_rate")
    movable = ~space.fixed[columns].any(axis=0)

    def at(policy: np.ndarray) -> list[np.ndarray]:
        moved = x.copy()
        moved[columns] = policy
        return space.tabulate([("sites", "cost"), ("sites", "fill_rate")], moved)

    cost = at(x[columns])[0]
    for _ in range(steps):
        here, unit = x[columns], space.tabulate([("sites", "step")], x)[0]
        more_Q, twice_Q, more_r, twice_r, both = (
            (at(here + _DIFFERENCE * unit * np.array(move)[:, None])[0] - cost) / _DIFFERENCE**2
            for move in ((1, 0), (2, 0), (0, 1), (0, 2), (1, 1))
        )
        slope_Q, slope_r = (
            _DIFFERENCE * (2 * once - twice / 2) for once, twice in ((more_Q, twice_Q), (more_r, twice_r))
        )
        a, b, c = twice_Q - 2 * more_Q, both - more_Q - more_r, twice_r - 2 * more_r
        shift = np.maximum(0.05 * (np.abs(a) + np.abs(c)) - (a + c) / 2 + np.hypot((a - c) / 2, b), 1e-12 * cost)
        a, c = a + shift, c + shift
        with np.errstate(all="ignore"):
            move = np.nan_to_num(np.array([b * slope_r - c * slope_Q, b * slope_Q - a * slope_r]) / (a * c - b * b))
            move *= np.minimum(_LONGEST / np.abs(move).max(axis=0), 1.0)
            move[1] = np.maximum(move[1], (lowest[1] - here[1]) / unit + _DIFFERENCE)
            move[0] = np.clip(np.nan_to_num(-(slope_Q + b * move[1]) / a), -_LONGEST, _LONGEST)
        tried = np.maximum(here + move * unit, lowest + _DIFFERENCE * unit)
        new_cost, fill_rate = at(tried)
        better = movable & (new_cost < cost) & (fill_rate >= target)
        x[columns], cost = np.where(better, tried, here), np.where(better, new_cost, cost)
    return x
