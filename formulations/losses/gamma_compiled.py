"""The gamma's power losses in closed form, from the incomplete gamma function and its derivatives in the shape.

With k the shape, θ = μ/k and G = r·f(r), Stein's identity gives y₁ = (μ − r)y₀ + θG and
yₙ₊₁ = (μ − r + nθ)yₙ + nθr·yₙ₋₁. A `Dual` is a value with two derivatives in log k, at fixed r and μ.
"""

import math
import os
from threading import Thread

import numpy as np
from numba import njit

Dual = tuple[float, float, float]
_PRECISION = 1e-16
_STIRLING_FROM = 20.0
_LEAST_VARIATION = 1e-3  # σ/μ under which the series needs too many terms
_SERIES_REACH = (
    4.0  # in units of θ above the mean. The fraction is slow nearer than that, and the series cancels further
)
_ROWS_FOR_A_THREAD, _CORES = 2500, min(os.cpu_count() or 1, 4)

compiled = njit(cache=True, error_model="numpy", nogil=True)


@compiled
def _times(a: Dual, b: Dual) -> Dual:
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


@compiled
def _plus(a: Dual, factor: float, b: Dual) -> Dual:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@compiled
def _inverse(a: Dual) -> Dual:
    inverse = 1 / a[0]
    slope = -a[1] * inverse * inverse
    return inverse, slope, -(a[2] * inverse + 2 * a[1] * slope) * inverse


@compiled
def _normaliser(k: float) -> Dual:
    """k log k − k − log Γ(k), by Stirling's series at k or at a whole number of steps above it."""
    above, product, slope, curve = k, 1.0, 0.0, 0.0
    while above < _STIRLING_FROM:
        product, slope, curve, above = product * above, slope + 1 / above, curve - 1 / above**2, above + 1
    i, gain = 1 / above, math.log(k / above)
    i2 = i * i
    value = math.log(above / (2 * math.pi)) / 2 - i * (1 / 12 - i2 * (1 / 360 - i2 * (1 / 1260 - i2 / 1680)))
    if above > k:
        value += k * gain + (above - k) * (1 - math.log(above)) + math.log(product)
    slope += gain + i * (0.5 + i * (1 / 12 - i2 * (1 / 120 - i2 * (1 / 252 - i2 / 240))))
    curve += (1 / k - i) - i2 * (0.5 + i * (1 / 6 - i2 * (1 / 30 - i2 * (1 / 42 - i2 / 30))))
    return value, k * slope, k * slope + k * k * curve


@compiled
def _series(k: float, ratio: float, derivatives: bool) -> Dual:
    """P(X ≤ r)/G."""
    term, slope, curve, n = 1 / k, -1.0, 0.0, 0.0
    total = (term, -term, term)
    if not derivatives:
        value, x = term, ratio * k
        while term > _PRECISION * value:
            first, second = x / (k + n + 1), x / (k + n + 2)
            value, term, n = value + term * first * (1 + second), term * (first * second), n + 2
        return value, 0.0, 0.0
    while term > _PRECISION * total[0]:
        n += 1
        inverse = 1 / (k + n)
        term *= ratio * k * inverse
        slope += n * inverse
        curve -= n * k * inverse * inverse
        total = _plus(total, term, (1.0, slope, slope * slope + curve))
    return total


@compiled
def _fraction(k: float, excess: float, derivatives: bool) -> Dual:
    """P(X > r)/G by Legendre's continued fraction, where excess = k(r/μ − 1)."""
    n, ratio = 0.0, 1 / (excess + 1)
    step = value = ratio
    while abs(step) > _PRECISION * value:  # Steed's method, which also finds the depth that is needed
        n += 1
        ratio = 1 / (excess + 2 * n + 1 + n * (k - n) * ratio)
        step *= (excess + 2 * n + 1) * ratio - 1
        value += step
    if not derivatives:
        return value, 0.0, 0.0
    rest = (0.0, 0.0, 0.0)
    for depth in range(int(n) + 12, 0, -1):  # at a whole k the value ends sooner than its derivatives do
        below = _inverse(_plus((excess + 2 * depth + 1, excess, excess), 1.0, rest))
        rest = _times((depth * (k - depth), depth * k, depth * k), below)
    return _inverse(_plus((excess + 1, excess, excess), 1.0, rest))


@compiled
def converges(points: np.ndarray, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """A mask of the rows that `power_losses` can take."""
    return (means > 0) & (sds > _LEAST_VARIATION * means) & np.isfinite(points + means + sds)


@compiled
def _fill(
    out: np.ndarray, power: int, points: np.ndarray, means: np.ndarray, sds: np.ndarray, first: int, last: int
) -> None:
    order = len(out) - 1
    last_shape, c = -1.0, (0.0, 0.0, 0.0)
    for i in range(first, last):
        r, mu, sigma = points[i], means[i], sds[i]
        k = (mu / sigma) ** 2
        theta = (mu / k, -mu / k, mu / k)
        G, loss = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0)
        if r > 0:
            if k != last_shape:
                last_shape, c = k, _normaliser(k)
            gap = (r - mu) / mu
            fall = k * (gap - (math.log1p(gap) if gap > -0.5 else math.log(r / mu)))
            height = math.exp(c[0] - fall)
            G = (height, height * (c[1] - fall), height * ((c[1] - fall) ** 2 + c[2] - fall))
            if k * gap > _SERIES_REACH + 2 * math.sqrt(k) * (k > 1):
                loss = _times(G, _fraction(k, k * gap, order > 0)) if height > 0 else (0.0, 0.0, 0.0)
            elif height > 1e-30:
                loss = _plus(loss, -1.0, _times(G, _series(k, r / mu, order > 0)))
        # The loss with its first and second derivatives in −r.
        lower = (G[0] / r, G[1] / r, G[2] / r) if r > 0 else G
        lowest = lower[0] * (k / mu - (k - 1) / r) if r > 0 else 0.0
        for n in range(power):
            spread = _plus((n * loss[0], n * loss[1], n * loss[2]), r, lower)
            higher = _plus(_times(theta, spread), mu - r, loss)
            lowest, lower, loss = (n + 1) * lower[0], _plus((0.0, 0.0, 0.0), n + 1, loss), higher
        out[0, i] = value = max(loss[0], 0.0)
        if order:
            by_r, by_rr, by_rs = -lower[0], lowest, 2 * lower[1] / sigma
            by_s, by_ss = -2 * loss[1] / sigma, (4 * loss[2] + 2 * loss[1]) / sigma**2
            # Derivatives in μ follow from Euler's theorem, since the loss is homogeneous in (r, μ, σ).
            by_m = (power * value - r * by_r - sigma * by_s) / mu
            by_rm = ((power - 1) * by_r - r * by_rr - sigma * by_rs) / mu
            by_ms = ((power - 1) * by_s - r * by_rs - sigma * by_ss) / mu
            by_mm = ((power - 1) * by_m - r * by_rm - sigma * by_ms) / mu
            out[1, i], out[2, i], out[3, i], out[4, i], out[5, i] = by_r, by_m, by_s, by_rr, by_rm
            out[6, i], out[7, i], out[8, i], out[9, i] = by_rs, by_mm, by_ms, by_ss


def power_losses(power: int, points: np.ndarray, means: np.ndarray, sds: np.ndarray, order: int) -> np.ndarray:
    """Rows in the order of `jet.KEYS`; only the first if `order` is 0."""
    out, count = np.empty((10 if order else 1, len(points))), len(points)
    if (shares := min(count // _ROWS_FOR_A_THREAD, _CORES)) < 2:
        _fill(out, power, points, means, sds, 0, count)
        return out
    # The threads end with the call, so that the process can still be forked.
    helpers = [
        Thread(target=_fill, args=(out, power, points, means, sds, count * k // shares, count * (k + 1) // shares))
        for k in range(1, shares)
    ]
    for helper in helpers:
        helper.start()
    _fill(out, power, points, means, sds, 0, count // shares)
    for helper in helpers:
        helper.join()
    return out
