"""Loss integrals of any SciPy distribution that a function makes from (μ, σ).

Each loss and its derivatives in r are integrals of the tail S(x). Those in μ and σ are central differences.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lotwise.formulations.errors import InputError
from lotwise.formulations.losses import normal
from lotwise.formulations.losses.jet import Array, Jet, as_rows, panel_quadrature, splice

Maker = Callable[[Any, Any], Any]
_InR = Callable[["_Demand", Array], list[Array]]  # a loss, and its first two derivatives in r

_NODES = 10
_DEVIATIONS = np.array([-1e3, -64, -16, -8, -4, -2, -1, 0, 0.5, 1, 2, 3, 4, 6, *(8 * 2.5 ** np.arange(10))])
_TOWARDS_AN_END = 4.0 ** -np.arange(1, 9)  # where the density may have a pole
_STEP = 5e-4  # of σ; it balances truncation against the quadrature's error in second differences
_STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)])
_NORMAL_BELOW = 1e-5  # σ/μ
_PROBES = np.array([100.0, 3.0]), np.array([25.0, 1.2])


class _Demand:
    """The distributions of many rows. Their methods take and give [row, point]."""

    def __init__(self, make: Maker, takes_arrays: bool, mu: Array, sigma: Array) -> None:
        self.mu, self.sigma, self._takes_arrays = mu[:, None], sigma[:, None], takes_arrays
        self._made = [make(self.mu, self.sigma)] if takes_arrays else list(map(make, mu.tolist(), sigma.tolist()))

    def _each(self, method: Callable[[Any, Array], Any], x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.vstack(list(map(method, self._made, [x] if self._takes_arrays else x)))

    def tail(self, x: Array) -> Array:
        found = self._each(lambda made, x: made.sf(x) if hasattr(made, "sf") else made.ccdf(x), x)
        # Some of SciPy's tails give NaN where they should give 0.
        return np.where(np.isnan(found) & (x > self.mu + 30 * self.sigma), 0.0, found)

    def density(self, x: Array) -> Array:
        """0 at a pole, where no number would help a solver."""
        return np.nan_to_num(self._each(lambda made, x: made.pdf(x), x), posinf=0.0)

    def _end(self, side: int) -> Array:
        end = self._each(lambda made, mu: np.broadcast_to(made.support()[side], mu.shape), self.mu)
        return np.clip(end, *(self.mu + self.sigma * _DEVIATIONS[k] for k in (0, -1)))

    def above(self, r: Array, further_edges: Array) -> tuple[Array, Array]:
        """Nodes from r on, and their weights times the tail."""
        low, high = self._end(0), self._end(1)
        edges = [r, low, low + (self.mu - low) * _TOWARDS_AN_END, self.mu + self.sigma * _DEVIATIONS, further_edges]
        x, weights = panel_quadrature(np.sort(np.clip(np.hstack(edges), r, np.maximum(high, r))), _NODES)
        return x, weights * self.tail(x)


def _power_loss(power: int, demand: _Demand, r: Array) -> list[Array]:
    by_r = []
    if power:
        x, mass = demand.above(r, r)
        for k in range(power, 0, -1):
            by_r.append(math.perm(power, power - k + 1) * ((x - r) ** (k - 1) * mass).sum(axis=1))
    if len(by_r) < 3:
        by_r.append(math.factorial(power) * demand.tail(r)[:, 0])
    if len(by_r) < 3:
        step = 1e-5 * demand.sigma
        before, at, after = demand.density(r + step * np.array([-1, 0, 1])).T
        by_r += [at, (before - after) / (2 * step[:, 0])]
    return [by_r[0], -by_r[1], by_r[2]]


def _time_weighted_loss(demand: _Demand, r: Array) -> list[Array]:
    r = np.maximum(r, 1e-9 * demand.mu)
    x, mass = demand.above(r, r * 4.0 ** np.arange(1, 15))
    value, inverse = (((x - r) * (x + r) * mass / x**2).sum(axis=1), (mass / x**2).sum(axis=1))
    return [value, -2 * r[:, 0] * inverse, 2 * (demand.tail(r) / r)[:, 0] - 2 * inverse]


class FromScipy:
    def __init__(self, make: Maker) -> None:
        self._make, self._takes_arrays = make, False
        for mean, sd in zip(*_PROBES, strict=True):
            _check(make(float(mean), float(sd)), mean, sd)
        points = np.outer(_PROBES[0], [0.9, 1.1, 1.3])
        one_by_one = _Demand(make, False, *_PROBES).tail(points)
        try:
            self._takes_arrays = bool(np.allclose(_Demand(make, True, *_PROBES).tail(points), one_by_one))
        except (TypeError, ValueError):  # as from math.log, or an `if`
            self._takes_arrays = False

    def _differences(self, in_r: _InR, r: Array, mu: Array, sigma: Array, order: int) -> Jet:
        stencil = _STENCIL[: (1, 5, 7)[order]]
        h, k = _STEP * np.minimum(sigma, mu), _STEP * sigma
        moved = (mu + np.outer(stencil[:, 0], h)).ravel(), (sigma + np.outer(stencil[:, 1], k)).ravel()
        found = in_r(_Demand(self._make, self._takes_arrays, *moved), np.tile(r, len(stencil))[:, None])
        value, slope, curve = (each.reshape(len(stencil), -1) for each in found)
        jet: Jet = {(): value[0]}
        if order >= 1:
            jet[0, 0] = curve[0]
            jet |= {(0,): slope[0], (1,): (value[1] - value[2]) / (2 * h), (2,): (value[3] - value[4]) / (2 * k)}
        if order == 2:
            in_mu, in_sigma, in_both = (value[j] + value[j + 1] - 2 * value[0] for j in (1, 3, 5))
            jet |= {(0, 1): (slope[1] - slope[2]) / (2 * h), (0, 2): (slope[3] - slope[4]) / (2 * k)}
            jet |= {(1, 1): in_mu / h**2, (1, 2): (in_both - in_mu - in_sigma) / (2 * h * k), (2, 2): in_sigma / k**2}
        return jet

    def _loss(self, in_r: _InR, otherwise: Callable[..., Jet], rows: list[Array], usable: ArrayLike, order: int) -> Jet:
        """Demand that is next to certain, or has no mean above 0, is taken as normal."""
        r, mu, sigma = rows
        usual = (mu > 0) & (sigma > _NORMAL_BELOW * mu) & np.asarray(usable, bool)
        if not usual.any():
            return otherwise(*rows, order=order)
        within = self._differences(in_r, r[usual], mu[usual], sigma[usual], order)
        return within if usual.all() else splice(usual, within, otherwise(*(row[~usual] for row in rows), order=order))

    def power_loss(self, power: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
        rows = as_rows(point, mean, sd)
        return self._loss(partial(_power_loss, power), partial(normal.power_loss, power), rows, True, order)

    def time_weighted_loss(self, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
        rows = as_rows(point, mean, sd)
        return self._loss(_time_weighted_loss, normal.time_weighted_loss, rows, rows[0] >= 0, order)


def _check(made: Any, mean: float, sd: float) -> None:
    if hasattr(made, "pmf") and not hasattr(made, "ccdf") and not hasattr(getattr(made, "dist", None), "pdf"):
        raise InputError("it must be continuous, since Ipopt needs slopes. A sample of its draws will do")
    if not all(hasattr(made, name) for name in ("pdf", "support", "mean")):
        raise InputError(f"the function must return a SciPy distribution, not {type(made).__name__}")
    with np.errstate(all="ignore"):
        found = float(made.mean()), float(made.std() if hasattr(made, "std") else made.standard_deviation())
    if not np.allclose(found, (mean, sd), rtol=1e-3):
        raise InputError(
            f"asked for a mean of {mean:g} and a deviation of {sd:g}, the function gave a distribution with "
            f"{found[0]:.4g} and {found[1]:.4g}"
        )
