"""A start so near the optimum that Ipopt has only to check it, for models with many sites.

It takes Newton steps on the optimality conditions, with a barrier. Sites meet only through hubs and a few shared rows,
so a step costs a 2 × 2 solve for each site and one small shared one: a tenth of an iteration of Ipopt. Each site has a
trust region of its own, so that one awkward site holds up no other. There is no line search and no guarantee. Whether
or not the steps settle, Ipopt solves the model.
"""

from collections.abc import Callable

import numpy as np

from lotwise.solvers.bridge.ipopt import Duals, Scale
from lotwise.solvers.starts.newton_system import NewtonSystem, splits
from lotwise.solvers.vectors.workspace import Workspace

FEWEST_SITES = 200  # with fewer, Ipopt's own iterations cost no more
_MOST_STEPS, _FIRST_BARRIER = 60, 1e-2
_SETTLED, _ROUNDING, _NEAR = 5e-10, 1e-6, 1e-3  # errors: at the end, where no longer falling, and of any use to Ipopt
_SHARED_REACH = (0.03, 0.5)  # the least and the most, of a shared unknown's typical size
_USUAL_PRICE = 0.3  # of a shared row, in scaled units
_GIVE = 1e-6  # in a site's own rows; rigid ones would drown its 2 × 2 solve in rounding


class _Regions:
    """How far each site, and each network's shared unknowns, may move in one step. All is in scaled units."""

    def __init__(self, space: Workspace, x: np.ndarray, scale: Scale, system: NewtonSystem) -> None:
        self._space, self._scale, self._networks = space, scale, system.networks
        step, sigma = space.tabulate([("sites", "step"), ("sites", "sigma")], x)
        self._widest = (step + sigma) / scale.x[space.nlp.free[: len(step)]]
        self._along, self._last = self._widest / 2, np.zeros((2, len(step)))
        self._shared_reach = np.full(self._networks.max(initial=0) + 1, _SHARED_REACH[1])
        self._last_shared = np.zeros(len(self._networks))

    @property
    def reach(self) -> np.ndarray:
        """Across each site's valley, where it must be able to get back to its targets, and along it."""
        return np.array([np.maximum(self._along, self._widest / 2), self._along])

    def shares(self, x: np.ndarray, shared: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """How much of its step each shared unknown takes. `prices` is infinite for an equation."""
        space, typical = self._space, self._space.steps(x)
        if (points := space.columns.get(("hubs", "reorder_point"))) is not None:
            mu, sigma = space.tabulate([("hubs", "mu"), ("hubs", "sigma")], x)
            typical[points] += 2 * sigma + 0.03 * mu  # the point follows the mean, which lost sales move
        typical[sum(map(len, space.columns.values())) :] = np.inf  # the user's own variables
        sizes = np.append((typical / self._scale.x)[space.nlp.free[self._last.size :]], 2 * (prices + _USUAL_PRICE))
        wanted, longest = shared / sizes, np.full(len(self._shared_reach), 1e-300)
        np.maximum.at(longest, self._networks, np.abs(wanted))
        turned = np.bincount(self._networks, wanted * self._last_shared, len(longest)) < 0
        overshot = turned & (longest > self._shared_reach / 2)
        self._shared_reach = np.clip(self._shared_reach * np.where(overshot, 0.5, 1.3), *_SHARED_REACH)
        self._last_shared = wanted
        return np.minimum(self._shared_reach / longest, 1.0)[self._networks]

    def learn(self, taken: np.ndarray) -> None:
        """A site that turns back without slowing down has stepped over its optimum."""
        length, before = np.hypot(*taken), np.hypot(*self._last)
        turned = (taken * self._last).sum(axis=0) < -length * before / 2
        overshot = turned & (length > before / 2) & (length > self._along / 10)
        wider = np.where(length > 0.9 * self._along, np.minimum(1.5 * self._along, self._widest), self._along)
        self._along, self._last = np.where(overshot, self._along / 2, wider), taken


class _Iterate:
    """In scaled units each row is c(x) = s ≥ 0 or c(x) = 0, and x − lower = sx ≥ 0. z and zx are their multipliers."""

    def __init__(self, space: Workspace, x: np.ndarray, scale: Scale, multipliers: np.ndarray) -> None:
        nlp = self._nlp = space.nlp
        self.x = x.copy()
        self._n = len(space.model.problem.sites)
        self._system = NewtonSystem(space)
        self._regions = _Regions(space, x, scale, self._system)
        self._size = scale.x[nlp.free]
        self._unit = scale.rows[0]
        self._equal = nlp.lower == nlp.upper
        self._factor = np.where(np.isfinite(nlp.lower), 1.0, -1.0) / scale.rows[1:]
        self._bound = np.where(self._factor > 0, nlp.lower, nlp.upper)
        self._bounded = nlp.x_lower[nlp.free] > -np.inf
        self._floor, self.barrier = nlp.x_lower[nlp.free][self._bounded], _FIRST_BARRIER
        self._slope_factor = self._size[nlp.jacobian_columns] * self._by_entry(self._factor, 1 / self._unit)
        self._curve_factor = self._size[nlp.hessian_rows] * self._size[nlp.hessian_columns]

        self.s = np.where(self._equal, 1.0, np.maximum(self._rows(), 0.1))  # an equation's is never used
        self.sx = np.maximum((x[nlp.free][self._bounded] - self._floor) / self._size[self._bounded], 1e-2)
        self.z = np.where(self._equal, -multipliers / self._factor / self._unit, 3 * self.barrier / self.s)
        self.zx = self.barrier / self.sx

    def _rows(self) -> np.ndarray:
        return (self._nlp.values(self.x)[1:] - self._bound) * self._factor

    def _by_entry(self, of_rows: np.ndarray, of_objective: float = 0.0) -> np.ndarray:
        return np.append(of_objective, of_rows)[self._nlp.jacobian_rows]

    def _by_column(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self._nlp.jacobian_columns, self._slopes * weights, len(self._size))

    def _by_row(self, weights: np.ndarray) -> np.ndarray:
        entries = self._slopes * weights[self._nlp.jacobian_columns]
        return np.bincount(self._nlp.jacobian_rows, entries, len(self.s) + 1)[1:]

    def measure(self) -> tuple[float, np.ndarray]:
        """The largest error in the sites' slopes and in the rows, and each slack times its multiplier."""
        self.x[self._nlp.free[self._bounded]] = self._floor + self.sx * self._size[self._bounded]
        self._miss = self._rows() - self.s * ~self._equal
        self._slopes = self._nlp.jacobian(self.x) * self._slope_factor
        self._slopes[~np.isfinite(self._slopes)] = 0.0
        self._slope = self._by_column(self._by_entry(-self.z, 1.0))
        self._slope[self._bounded] -= self.zx
        error = np.abs(np.append(self._slope[: 2 * self._n], self._miss)).max()
        return float(error), np.append((self.s * self.z)[~self._equal], self.sx * self.zx)

    def duals(self) -> Duals:
        lower = np.zeros(len(self._size))
        lower[self._bounded] = self.zx * self._unit / self._size[self._bounded]
        return Duals(-self.z * self._factor * self._unit, lower, 0 * lower)

    def _direction(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step in x, the part of it that only follows the shared unknowns, and the step in z."""
        local = self._system.local
        equal = self._equal
        bounded = self._bounded
        width = len(self._size)
        curves = self._nlp.hessian(self.x, np.append(1 / self._unit, -self.z * self._factor)) * self._curve_factor
        span = self.s + _GIVE * self.z * local
        stiffness = self.z / span
        pull = np.where(equal, 0.0, (self.barrier - self.s * self.z) / span)
        softness = np.where(equal, 0.0, 1 / stiffness)
        at_bounds = np.zeros(width)
        slope = self._slope.copy()
        at_bounds[bounded] = self.zx / self.sx
        slope[bounded] -= self.barrier / self.sx - self.zx
        pulled = self._by_column(self._by_entry((pull - stiffness * self._miss) * local))
        right = np.append(pulled - slope, (softness * pull - self._miss)[~local])
        diagonal = np.append(at_bounds, -softness[~local])
        own, shared, passed = self._system.step(curves, self._slopes, stiffness, diagonal, right, self._regions.reach)

        shared = shared * self._regions.shares(self.x, shared, np.where(equal, np.inf, self.z)[~local])
        following = np.append(-shared @ passed, shared[: width - len(own)])
        step = following + np.append(own, np.zeros(width - len(own)))
        dz = pull - stiffness * (self._by_row(step) + self._miss)
        dz[~local] = -shared[width - len(own) :]
        return step, following, dz

    def advance(self, kept: float) -> None:
        """No slack or multiplier shrinks to less than the share `kept`."""
        n, local, bounded, reach = self._n, self._system.local, self._bounded, self._regions.reach[0]
        step, following, dz = self._direction()
        dzx = (self.barrier - self.zx * step[bounded]) / self.sx - self.zx
        least = np.full(len(step), -np.inf)
        least[bounded] = -(1 - kept) * self.sx
        own, followed = step[: 2 * n].reshape(2, n), following[: 2 * n].reshape(2, n)
        own /= np.maximum(np.hypot(*own) / (2 * reach), 1.0)
        followed.clip(-reach, reach, out=followed)
        step, following = np.maximum(step, least), np.maximum(following, least)

        # A site slows down before a row of its own, but never stops, since the hubs move on.
        rest, excess = self._miss + _GIVE * dz * local, np.ones(n + 1)
        np.maximum.at(
            excess, self._system.site_of_row[local], -((self._by_row(step) + rest) / self.s)[local] / (1 - kept)
        )
        step[: 2 * n] = following[: 2 * n] + (step - following)[: 2 * n] / np.tile(np.minimum(excess[:n], 3.0), 2)
        self._regions.learn(step[: 2 * n].reshape(2, n))

        self.x[self._nlp.free] += step * self._size
        self.sx = self.sx + step[bounded]
        self.zx = np.maximum(self.zx + dzx, kept * self.zx)
        self.s = np.where(self._equal, 1.0, np.maximum(self.s + self._by_row(step) + rest, kept * self.s))
        # A step that was cut short would otherwise blow up the multiplier of the row that it has yet to meet.
        most = np.where(local, 3 * self.z + _FIRST_BARRIER, np.inf)
        self.z = np.where(self._equal, self.z + dz, np.clip(self.z + dz, kept * self.z, most))


def newton_start(
    space: Workspace,
    x: np.ndarray,
    scale: Scale,
    multipliers: np.ndarray,
    last_barrier: float,
    check_time: Callable[[], None],
) -> tuple[np.ndarray, Duals | None] | None:
    """Where the steps end, with the multipliers if they have settled. None if they break down or cannot be taken."""
    if not splits(space):
        return None
    point, last_error = _Iterate(space, x, scale, multipliers), np.inf
    for steps in range(_MOST_STEPS + 1):
        check_time()
        error, products = point.measure()
        if products.max(initial=0.0) < _SETTLED and (error < _SETTLED or last_error / 2 < error < _ROUNDING):
            break
        if steps == _MOST_STEPS or not np.isfinite(error):
            break
        if error < 1:
            aim = products.sum() / max(len(products), 1) * min(0.1, 10 * error**0.5)
            point.barrier = max(min(point.barrier, aim), last_barrier)
        try:
            point.advance(kept=min(0.01, max(point.barrier, error)))
        except np.linalg.LinAlgError:
            return None
        last_error = error
    return (point.x, point.duals() if error < _NEAR else None) if np.isfinite(error) else None
