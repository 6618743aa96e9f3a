"""Loss integrals of lognormal demand in closed form, as functions of (r, μ, σ).

Each loss is homogeneous in (r, μ) at a fixed variance v of log demand, and ∂/∂v = μ²/2 · ∂²/∂μ², as in Black and
Scholes's equation. So every derivative follows from the first four in r.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from lotwise.formulations.losses import gamma
from lotwise.formulations.losses.jet import Array, Jet, as_rows, splice

_GAMMA_BELOW = 1e-3  # σ/μ under which the closed forms cancel, and a gamma is all but the same


class _Above:
    """Demand above r."""

    def __init__(self, r: Array, mu: Array, sigma: Array) -> None:
        self.r, self.mu, self.v = r, mu, np.log1p((sigma / mu) ** 2)
        self._point, self._s = np.maximum(r, 1e-50 * mu), np.sqrt(self.v)
        self._z = np.log(self._point / mu) / self._s + self._s / 2

    def moment(self, k: int) -> Array:
        """E[X^k; X > r]."""
        return self.mu**k * np.exp(k * (k - 1) * self.v / 2) * ndtr(k * self._s - self._z)

    def density(self) -> list[Array]:
        """f(r) and its first three derivatives."""
        r, v, g = self._point, self.v, -1 - self._z / self._s
        f = np.exp(-self._z * self._z / 2) / (math.sqrt(2 * math.pi) * self._s * r)
        return [f, f * g / r, f * (g * (g - 1) - 1 / v) / r**2, f * (g - 1) * (g * (g - 2) - 3 / v) / r**3]

    def over_r(self, values: Array) -> Array:
        return values / self._point


def _in_mu(count: int, degree: int, r: Array, by_r: list[Array]) -> Array:
    """μⁿ ∂ⁿ/∂μⁿ at a fixed v, by Euler's theorem."""
    total = np.zeros(len(r))
    for j in range(count + 1):
        if factor := math.comb(count, j) * math.prod(range(degree - count + 1, degree - j + 1)):
            total = total + factor * (-r) ** j * by_r[j]
    return total


def _jet(degree: int, r: Array, mu: Array, sigma: Array, by_r: list[Array], order: int) -> Jet:
    total = mu * mu + sigma * sigma
    v_m, v_s = -2 * sigma * sigma / (mu * total), 2 * sigma / total
    first, second = (_in_mu(count, degree, r, by_r) for count in (1, 2))
    by_v = second / 2
    jet: Jet = {(): by_r[0], (0,): by_r[1], (1,): first / mu + by_v * v_m, (2,): by_v * v_s}
    jet[0, 0] = by_r[2]
    if order == 1:
        return jet
    third, fourth = (_in_mu(count, degree, r, by_r) for count in (3, 4))
    by_mv, by_vv = (third / 2 + second) / mu, fourth / 4 + third + second / 2
    by_rm, by_rv = _in_mu(1, degree - 1, r, by_r[1:]) / mu, _in_mu(2, degree - 1, r, by_r[1:]) / 2
    v_ss = 2 * (mu * mu - sigma * sigma) / total**2
    return jet | {
        (0, 1): by_rm + by_rv * v_m,
        (0, 2): by_rv * v_s,
        (1, 1): second / mu**2 + 2 * by_mv * v_m + by_vv * v_m * v_m + by_v * (2 / mu**2 - v_ss),
        (1, 2): (by_mv + by_vv * v_m) * v_s - 4 * by_v * mu * sigma / total**2,
        (2, 2): by_vv * v_s * v_s + by_v * v_ss,
    }


def _power_loss(power: int, r: Array, mu: Array, sigma: Array, order: int) -> Jet:
    above = _Above(r, mu, sigma)
    losses = [above.moment(k) for k in range(power + 1)]
    by_r: list[Array] = []
    for k in range(power + 1):  # each pass turns E[(X − r)ᵏ Xʲ] into the next k
        by_r.insert(0, (-1) ** (power - k) * math.perm(power, power - k) * losses[0])
        losses = [higher - r * lower for lower, higher in pairwise(losses)]
    if order == 0:
        return {(): by_r[0]}
    by_r += [(-1) ** (power + 1) * math.factorial(power) * each for each in above.density()]
    return _jet(power, r, mu, sigma, by_r, order)


def _time_weighted_loss(r: Array, mu: Array, sigma: Array, order: int) -> Jet:
    above = _Above(r, mu, sigma)
    inverse, tail, mean = (above.moment(k) for k in (-1, 0, 1))
    value = mean - r * (2 * tail - r * inverse)
    if order == 0:
        return {(): value}
    f, slope = (above.over_r(each) for each in above.density()[:2])
    by_r = [value, 2 * (r * inverse - tail), 2 * inverse, -2 * f, 2 * (above.over_r(f) - slope)]
    return _jet(1, r, mu, sigma, by_r, order)


def power_loss(power: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """∫_r^∞ (x − r)^power f dx, with derivatives up to `order`."""
    r, mu, sigma = as_rows(point, mean, sd)
    if (usual := (mu > 0) & (sigma > _GAMMA_BELOW * mu)).all():
        return _power_loss(power, r, mu, sigma, order)
    within = _power_loss(power, r[usual], mu[usual], sigma[usual], order)
    return splice(usual, within, gamma.power_loss(power, r[~usual], mu[~usual], sigma[~usual], order))


def time_weighted_loss(point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """J = ∫_r^∞ (x − r)²/x f dx, with derivatives up to `order`; NaN for r < 0."""
    r, mu, sigma = as_rows(point, mean, sd)
    if (usual := (mu > 0) & (sigma > _GAMMA_BELOW * mu) & (r >= 0)).all():
        return _time_weighted_loss(r, mu, sigma, order)
    within = _time_weighted_loss(r[usual], mu[usual], sigma[usual], order)
    return splice(usual, within, gamma.time_weighted_loss(r[~usual], mu[~usual], sigma[~usual], order))
