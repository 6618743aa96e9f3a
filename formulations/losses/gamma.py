"""Loss integrals of gamma demand, as functions of (r, μ, σ).

`gamma_compiled` has the power losses at usual shapes k = (μ/σ)². Elsewhere, derivatives in k are integrals of the
density's score, taken over u = log(x/μ) on the same nodes as the value. Derivatives in μ then follow from Euler's
theorem, because each loss is homogeneous in (r, μ, σ).
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammaln, zeta

from lotwise.formulations.losses import normal
from lotwise.formulations.losses.jet import KEYS, Array, Jet, as_rows, panel_quadrature, splice

_DEPTH = 42.0  # the nodes stop where the log density has fallen this far
_NORMAL_BELOW = 1e-6  # σ/μ under which a gamma is a normal to working precision
_NODES = 24


def _normaliser(k: Array) -> tuple[Array, Array, Array]:
    """c = k log k − k − log Γ(k), with k c′ and k² c″. Stirling's series takes over where they cancel."""
    large, i = k > 50, 1 / np.maximum(k, 50)
    small, i2 = np.minimum(k, 50), i * i
    return (
        np.where(
            large,
            np.log(k / (2 * np.pi)) / 2 - i * (1 / 12 - i2 * (1 / 360 - i2 / 1260)),
            small * (np.log(small) - 1) - gammaln(small),
        ),
        np.where(large, 0.5 + i * (1 / 12 - i2 * (1 / 120 - i2 / 252)), small * (np.log(small) - digamma(small))),
        np.where(large, -0.5 - i * (1 / 6 - i2 * (1 / 30 - i2 / 42)), small * (1 - small * zeta(2, small))),
    )


def _where_fallen(fall: Array, side: int) -> Array:
    """The u on the given side of zero at which e^u − 1 − u = fall."""
    reach = fall + np.sqrt(2 * fall)
    u = np.log1p(reach) if side > 0 else -reach
    for _ in range(2):
        u = u - (np.expm1(u) - u - fall) / np.expm1(u)
    return u


def _by_quadrature(power: int, over_x: bool, r: Array, mu: Array, sigma: Array, order: int) -> Jet:
    k = (mu / sigma) ** 2
    c, c_slope, c_curve = _normaliser(k)
    r = np.maximum(r, 1e-14 * mu)
    u_point = np.where(r > mu / 2, np.log1p(np.maximum((r - mu) / mu, -0.5)), np.log(r / mu))
    fall = np.expm1(u_point) - u_point
    low = np.maximum(u_point, _where_fallen(_DEPTH / k, -1))
    high = _where_fallen(_DEPTH / k + np.where(u_point > 0, fall, 0.0), +1)
    shoulder = np.maximum(0.0, -np.log(k))  # where the right-hand tail starts to fall fast
    edges = np.stack([low, shoulder - 4 / np.sqrt(np.maximum(k, 1.0)), shoulder, high], axis=1)
    u, weights = panel_quadrature(np.clip(edges, low[:, None], high[:, None]), _NODES)

    log_kernel = k[:, None] * (u - np.expm1(u))
    mass = weights * np.exp(log_kernel + c[:, None])
    # x − r, without cancelling when the two are close.
    excess = -np.expm1(u_point[:, None] - u) * (x := mu[:, None] * np.exp(u))
    if over_x:
        mass /= x
    layers = [mass]
    for _ in range(power):
        layers.append(layers[-1] * excess)
    value = layers[-1].sum(axis=1)
    if order == 0:
        return {(): value}

    score = log_kernel + c_slope[:, None]  # ∂ log f/∂ log k
    by_shape = np.einsum("ij,ij->i", layers[-1], score)
    by_shape2 = np.einsum("ij,ij,ij->i", layers[-1], score, score) + by_shape + c_curve * value
    density = np.exp(c - k * fall) / r
    if power == 0:
        by_r = -density
        by_r_shape = -density * (c_slope - k * fall)
        by_rr = density * (k / mu - (k - 1) / r)
    else:
        by_r = -power * layers[-2].sum(axis=1)
        by_r_shape = -power * np.einsum("ij,ij->i", layers[-2], score)
        by_rr = density if power == 1 else power * (power - 1) * layers[-3].sum(axis=1)

    by_s = -2 * by_shape / sigma
    by_rs = -2 * by_r_shape / sigma
    by_ss = (4 * by_shape2 + 2 * by_shape) / sigma**2
    degree = power - over_x
    by_m = (degree * value - r * by_r - sigma * by_s) / mu
    by_rm = ((degree - 1) * by_r - r * by_rr - sigma * by_rs) / mu
    by_ms = ((degree - 1) * by_s - r * by_rs - sigma * by_ss) / mu
    by_mm = ((degree - 1) * by_m - r * by_rm - sigma * by_ms) / mu
    first: Jet = {(): value, (0,): by_r, (1,): by_m, (2,): by_s}
    return first | {(0, 0): by_rr, (0, 1): by_rm, (0, 2): by_rs, (1, 1): by_mm, (1, 2): by_ms, (2, 2): by_ss}


def _all_demand_above(power: int, r: Array, mu: Array, sigma: Array) -> Jet:
    """The loss when r lies below all demand: a plain moment about r."""
    # Up to the second, these are the moments of a normal that lies wholly above r.
    zero, gap = np.zeros_like(r), mu - r
    moments = [zero, zero, zero, zero + 1, gap, gap * gap + sigma * sigma, gap * (gap * gap + 3 * sigma * sigma)]
    value, slope, curve, cross = (math.perm(power, k) * moments[power + 3 - k] for k in range(4))
    jet: Jet = {(): value, (0,): -slope, (1,): slope, (2,): curve * sigma, (0, 0): curve, (0, 1): -curve}
    jet |= {(1, 1): curve, (0, 2): -cross * sigma, (1, 2): cross * sigma, (2, 2): curve}
    if power == 3:  # add the gamma's skew, 2σ⁴/μ
        for key, factor in {(): 1, (1,): -1, (2,): 4, (1, 1): 2, (1, 2): -4, (2, 2): 12}.items():
            jet[key] = jet[key] + 2 * factor * sigma ** (4 - key.count(2)) / mu ** (1 + key.count(1))
    return jet


def _is_skewed(mu: Array, sigma: Array) -> np.ndarray:
    return (mu > 0) & (sigma > _NORMAL_BELOW * mu)


def power_loss(power: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """∫_r^∞ (x − r)^power f dx for power 0 (the tail), 1 (y), 2 (y₂) or 3, with derivatives up to `order`."""
    from lotwise.formulations.losses import gamma_compiled  # Numba is slow to import

    r, mu, sigma = as_rows(point, mean, sd)
    closed = dict(zip(KEYS, gamma_compiled.power_losses(power, r, mu, sigma, order), strict=False))
    if (left := np.isnan(closed[()])).any():
        unusual = _at_unusual_shapes(power, r[left], mu[left], sigma[left], order)
        for key, values in closed.items():
            values[left] = unusual[key]
    return closed


def _at_unusual_shapes(power: int, r: Array, mu: Array, sigma: Array, order: int) -> Jet:
    rows = r, mu, sigma
    skewed = _is_skewed(mu, sigma)
    if not skewed.any():
        return normal.power_loss(power, r, mu, sigma, order)
    if not skewed.all():
        rest = normal.power_loss(power, r[~skewed], mu[~skewed], sigma[~skewed], order)
        return splice(~skewed, rest, _at_unusual_shapes(power, r[skewed], mu[skewed], sigma[skewed], order))
    # The left tail of a gamma is lighter than the normal's, so nothing lies 9σ under the mean.
    inside = r > np.maximum(0.0, mu - 9 * sigma)
    if inside.all():
        return _by_quadrature(power, False, r, mu, sigma, order)
    within = _by_quadrature(power, False, r[inside], mu[inside], sigma[inside], order)
    return splice(inside, within, _all_demand_above(power, *(row[~inside] for row in rows)))


def time_weighted_loss(point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """J = ∫_r^∞ (x − r)²/x f dx, with derivatives up to `order`; NaN for r < 0."""
    r, mu, sigma = as_rows(point, mean, sd)
    skewed = _is_skewed(mu, sigma) & (r >= 0)
    within = _by_quadrature(2, True, r[skewed], mu[skewed], sigma[skewed], order)
    if skewed.all():
        return within
    return splice(skewed, within, normal.time_weighted_loss(r[~skewed], mu[~skewed], sigma[~skewed], order))
