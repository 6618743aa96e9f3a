"""Loss integrals of normal demand, as functions of (r, μ, σ). σ = 0 gives the deterministic limit."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from lotwise.formulations.losses.jet import Array, Jet, as_rows, unit_quadrature

_PEAK = 1 / math.sqrt(2 * math.pi)
_BEYOND = 40.0  # standard deviations at which the density underflows to zero
_REACH = 8.0  # standard deviations beyond which it adds less than 1e-14
_NODES, _WEIGHTS = unit_quadrature(44)
_POWERS = _NODES[:, None] ** np.arange(3)
_MOMENT_WEIGHTS = _WEIGHTS * _POWERS.T
_CHUNK = 512  # rows whose nodes fit in the processor's cache


def _standardise(gap: Array, sd: Array) -> Array:
    """z = (r − μ)/σ, kept finite."""
    z = np.where(gap < 0, -_BEYOND, _BEYOND)
    return np.divide(gap, sd, out=z, where=np.abs(gap) < _BEYOND * sd)


def power_loss(power: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """∫_r^∞ (x − r)^power f dx for power 0 (the tail), 1 (y), 2 (y₂) or 3, with derivatives up to `order`."""
    r, mu, sigma = as_rows(point, mean, sd)
    gap = r - mu
    z = _standardise(gap, sigma)
    density, tail = _PEAK * np.exp(-0.5 * z * z), ndtr(-z)
    # Each rung is the derivative in μ of the one before it.
    ladder = [tail]
    if power >= 1:
        ladder.insert(0, np.maximum(sigma * density - gap * tail, 0.0))
    for rank in range(2, power + 1):
        ladder.insert(0, np.maximum(sigma * sigma * ladder[1] - gap * ladder[0], 0.0) / rank)
    factor = math.factorial(power)
    if order == 0:
        return {(): factor * ladder[0]}
    inverse = 1 / np.where(density > 0, sigma, 1.0)
    rung = density * inverse
    ladder += [rung, (rung := rung * inverse) * z]
    if power < 2:
        ladder.append((rung := rung * inverse) * (z * z - 1))
    if power < 1:
        ladder.append(rung * inverse * z * (z * z - 3))
    value, first, second, third, fourth = [factor * rung for rung in ladder[:5]] if power > 1 else ladder
    # The normal density obeys ∂f/∂σ = σ ∂²f/∂μ².
    cross = sigma * third
    return {
        (): value,
        (0,): -first,
        (1,): first,
        (2,): sigma * second,
        (0, 0): second,
        (0, 1): -second,
        (1, 1): second,
        (0, 2): -cross,
        (1, 2): cross,
        (2, 2): second + sigma * sigma * fourth,
    }


def _moments(z_low: Array, z_width: Array, x_low: Array, x_width: Array, poles: int) -> Array:
    """moments[k − 1, j] = ∫ u^j φ(z)/x^k dz, where u runs from 0 to 1 as z and x cross their widths."""
    moments = np.empty((poles, 3, len(z_low)))
    # −z²/2 and x as polynomials in u: one matrix product then does the work of several passes.
    exponent = np.array([-0.5 * z_low * z_low, -z_low * z_width, -0.5 * z_width * z_width])
    x = np.array([x_low, x_width])
    for start in range(0, len(z_low), _CHUNK):
        rows = slice(start, start + _CHUNK)
        values, inverse = _POWERS @ exponent[:, rows], _POWERS[:, :2] @ x[:, rows]
        np.exp(values, out=values)
        np.reciprocal(inverse, out=inverse)
        for pole in range(poles):
            values *= inverse
            moments[pole, :, rows] = _MOMENT_WEIGHTS @ values
    moments *= _PEAK * z_width
    return moments


def _pole_errors(mu: Array, sigma: Array, low: Array, width: Array) -> Array:
    """What the nodes miss of ∫ f/x^k dx for k = 1, 2, 3, from the Taylor series of f at the pole x = 0."""
    sums, x = np.empty((3, len(low))), np.array([low, width])
    for start in range(0, len(low), _CHUNK):
        rows = slice(start, start + _CHUNK)
        inverse = 1 / (_POWERS[:, :2] @ x[:, rows])
        square = inverse * inverse
        sums[:, rows] = _WEIGHTS @ inverse, _WEIGHTS @ square, _WEIGHTS @ (square * inverse)
    sums *= width
    near, far = 1 / low, 1 / (low + width)
    miss1 = np.log(near / far) - sums[0]
    miss2 = near - far - sums[1]
    miss3 = (near * near - far * far) / 2 - sums[2]
    slope = mu / (sigma * sigma)
    curve = (slope * slope - 1 / (sigma * sigma)) / 2
    at_pole = _PEAK * np.exp(-0.5 * slope * mu) / sigma
    return at_pole * np.array([miss1, miss2 + slope * miss1, miss3 + slope * miss2 + curve * miss1])


def time_weighted_loss(point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """J = ∫_r^∞ (x − r)²/x f dx, with derivatives up to `order`; NaN for r < 0.

    Every derivative is the integral of a derivative of (x − r)²/x, so nothing cancels however large μ/σ
    is, and one set of nodes serves them all. At r = 0, where ∂²J/∂r² is infinite, it takes its value
    at 1e-40 of the demand's size.
    """
    r, mu, sigma = as_rows(point, mean, sd)
    z = _standardise(r - mu, sigma)
    unit = np.abs(mu) + sigma + np.abs(r)
    unit[unit == 0] = 1.0
    excess = (mu - r) / unit
    r = np.where(r < 0, np.nan, np.maximum(r / unit, 1e-40))
    mu = mu / unit
    sigma = sigma / unit

    z_low = np.maximum(z, -_REACH)
    z_width = np.sqrt(np.maximum(z, 0.0) ** 2 + _REACH**2) - z_low
    skipped = np.maximum(excess - _REACH * sigma, 0.0)  # x − r at the first node
    width = sigma * z_width
    moments = _moments(z_low, z_width, r + skipped, width, 3 if order else 1)

    # t_k is ∫ (x − r)^k f/x dx; below, z_k is ∫ z^k f/x³ dx.
    t0, m1, m2 = moments[0]
    t1 = skipped * t0 + width * m1
    t2 = skipped * (t1 + width * m1) + width * width * m2
    close = np.flatnonzero((r < 0.6 * sigma) & (skipped == 0))
    if len(close):
        rc, mc, sc = r[close], mu[close], sigma[close]
        error1, error2, error3 = _pole_errors(mc, sc, rc, width[close])
        t0[close] += error1
        t1[close] -= rc * error1
        t2[close] += rc * rc * error1
    if order == 0:
        return {(): t2 * unit}

    over_square, m1, _ = moments[1]
    t_over_square = skipped * over_square + width * m1
    z_over_square = z_low * over_square + z_width * m1
    z0, m1, m2 = moments[2]
    z1 = z_low * z0 + z_width * m1
    z2 = z_low * (z1 + z_width * m1) + z_width * z_width * m2
    if len(close):
        over_square[close] += error2
        t_over_square[close] += error1 - rc * error2
        z_over_square[close] += (error1 - mc * error2) / sc
        z0[close] += error3
        z1[close] += (error2 - mc * error3) / sc
        z2[close] += (error1 - 2 * mc * error2 + mc * mc * error3) / (sc * sc)
    linear, quadratic = -2 * r / unit, 2 * r * r / unit
    return {
        (): t2 * unit,
        (0,): -2 * t1,
        (1,): t1 + r * t_over_square,
        (2,): 2 * r * r * sigma * z0,
        (0, 0): 2 * t0 / unit,
        (0, 1): linear * over_square,
        (0, 2): linear * z_over_square,
        (1, 1): quadratic * z0,
        (1, 2): quadratic * z1,
        (2, 2): quadratic * z2,
    }
