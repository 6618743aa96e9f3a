"""The gamma's power losses in closed form, from the incomplete gamma function and its derivatives in the shape.

With k the shape, θ = μ/k and G = r·f(r), Stein's identity gives y₁ = (μ − r)y₀ + θG and
yₙ₊₁ = (μ − r + nθ)yₙ + nθr·yₙ₋₁. A `Dual` is a value with two derivatives in log k, at fixed r and μ.
"""

import math

import numpy as np

from lotwise.formulations.compiling import compiled, inner

Dual = tuple[float, float, float]
_PRECISION = 1e-16
_STIRLING_FROM = 10.0
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_OF_DIGAMMA = tuple(b / (2 * n) for n, b in enumerate(_BERNOULLI, 1))
_OF_LOG_GAMMA = tuple(b / (2 * n * (2 * n - 1)) for n, b in enumerate(_BERNOULLI, 1))
_LEAST_VARIATION = 1e-3  # σ/μ under which the series needs too many terms
_SERIES_REACH = 4.0  # θs above the mean. The fraction is slow nearer than that, and the series cancels further


@inner
def _times(a: Dual, b: Dual) -> Dual:
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


@inner
def _plus(a: Dual, factor: float, b: Dual) -> Dual:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner
def _inverse(a: Dual) -> Dual:
    inverse = 1 / a[0]
    slope = -a[1] * inverse * inverse
    return inverse, slope, -(a[2] * inverse + 2 * a[1] * slope) * inverse


@inner
def _polynomial(c: tuple[float, ...], x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * (c[5] + x * c[6])))))


@inner
def _normaliser(k: float, derivatives: bool) -> Dual:
    """k log k − k − log Γ(k), by Stirling's series at k or at a whole number of steps above it."""
    above, product, by_k, by_kk = k, 1.0, 0.0, 0.0
    while above < _STIRLING_FROM:
        product, by_k, by_kk, above = product * above, by_k * above + product, by_kk * above + 2 * by_k, above + 1
    i, log_above, gain = 1 / above, math.log(above), 0.0
    value = (log_above - math.log(2 * math.pi)) / 2 - i * _polynomial(_OF_LOG_GAMMA, i * i)
    if above > k:
        gain = math.log(k * i)
        value += k * gain + (above - k) * (1 - log_above) + math.log(product)
    if not derivatives:
        return value, 0.0, 0.0
    steps = k * by_k / product
    slope = steps + k * (gain + i * (0.5 + i * _polynomial(_OF_DIGAMMA, i * i)))
    curve = k * i * (above - k - k * i * (0.5 + i * _polynomial(_BERNOULLI, i * i)))
    return value, slope, slope + curve + k * k * by_kk / product - steps * steps


@inner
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


@inner
def _fraction(k: float, excess: float, derivatives: bool) -> Dual:
    """P(X > r)/G by Legendre's continued fraction, where excess = k(r/μ − 1). Wallis's recurrence needs no division."""
    unit, n, gap = 1 / (excess + 1), 0.0, 1.0
    top, earlier_top = (1.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    bottom, earlier_bottom = (1.0, excess * unit, excess * unit), (1.0, 0.0, 0.0)
    while gap > _PRECISION * bottom[0] * earlier_top[0]:
        n += 1
        weight = n * unit * unit
        a = (weight * (k - n), weight * k, weight * k)
        b = ((excess + 2 * n + 1) * unit, excess * unit, excess * unit)
        if derivatives:
            top, earlier_top = _plus(_times(b, top), 1.0, _times(a, earlier_top)), top
            bottom, earlier_bottom = _plus(_times(b, bottom), 1.0, _times(a, earlier_bottom)), bottom
        else:
            top, earlier_top = (b[0] * top[0] + a[0] * earlier_top[0], 0.0, 0.0), top
            bottom, earlier_bottom = (b[0] * bottom[0] + a[0] * earlier_bottom[0], 0.0, 0.0), bottom
        gap *= weight * (abs(k - n) + 1)  # at a whole k the value ends sooner than its derivatives do
    return _times((unit * top[0], unit * top[1], unit * top[2]), _inverse(bottom))


@inner
def _tail_and_height(r: float, mu: float, k: float, c: Dual, derivatives: bool) -> tuple[Dual, Dual]:
    """P(X > r) and G, given the normaliser."""
    if r <= 0:
        return (1.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    gap = (r - mu) / mu
    fall = k * (gap - (math.log1p(gap) if abs(gap) < 0.5 else math.log(r / mu)))
    height = math.exp(c[0] - fall)
    G = (height, height * (c[1] - fall), height * ((c[1] - fall) * (c[1] - fall) + c[2] - fall))
    if k * gap > _SERIES_REACH + 2 * math.sqrt(k) * (k > 1):
        return _times(G, _fraction(k, k * gap, derivatives)) if height > 0 else (0.0, 0.0, 0.0), G
    if height > 1e-30:
        return _plus((1.0, 0.0, 0.0), -1.0, _times(G, _series(k, r / mu, derivatives))), G
    return (1.0, 0.0, 0.0), G


@inner
def _write_loss(table: np.ndarray, row: int, power: int, derivatives: bool, known: np.ndarray) -> None:
    """From the arguments, tail and height in each column of `known`."""
    for i in range(table.shape[1]):
        r, mu, sigma = known[0, i], known[1, i], known[2, i]
        loss, G = (known[3, i], known[4, i], known[5, i]), (known[6, i], known[7, i], known[8, i])
        over_r, over_mu, over_sigma = 1 / r if r > 0 else 0.0, 1 / mu, 1 / sigma
        k, scale = (mu * over_sigma) * (mu * over_sigma), sigma * sigma * over_mu
        # The loss with its first and second derivatives in −r.
        lower = (G[0] * over_r, G[1] * over_r, G[2] * over_r)
        lowest = lower[0] * (k * over_mu - (k - 1) * over_r)
        for n in range(power):
            spread = _plus((n * loss[0], n * loss[1], n * loss[2]), r, lower)
            higher = _plus(_times((scale, -scale, scale), spread), mu - r, loss)
            lowest = (n + 1) * lower[0]
            lower = _plus((0.0, 0.0, 0.0), n + 1, loss)
            loss = higher
        table[row, i] = value = 0.0 if loss[0] < 0 else loss[0]
        if derivatives:
            by_r, by_rr, by_rs = -lower[0], lowest, 2 * lower[1] * over_sigma
            by_s = -2 * loss[1] * over_sigma
            by_ss = (4 * loss[2] + 2 * loss[1]) * over_sigma * over_sigma
            # Derivatives in μ follow from Euler's theorem, since the loss is homogeneous in (r, μ, σ).
            by_m = (power * value - r * by_r - sigma * by_s) * over_mu
            by_rm = ((power - 1) * by_r - r * by_rr - sigma * by_rs) * over_mu
            by_ms = ((power - 1) * by_s - r * by_rs - sigma * by_ss) * over_mu
            by_mm = ((power - 1) * by_m - r * by_rm - sigma * by_ms) * over_mu
            table[row + 1, i], table[row + 2, i], table[row + 3, i] = by_r, by_m, by_s
            table[row + 4, i], table[row + 5, i], table[row + 6, i] = by_rr, by_rm, by_rs
            table[row + 7, i], table[row + 8, i], table[row + 9, i] = by_mm, by_ms, by_ss


@compiled
def fill(table: np.ndarray, calls: np.ndarray, derivatives: bool) -> int:
    """Work out losses in place, and count those left NaN because they are no gamma of a usual shape.

    A call has the rows of r, μ, σ and is_gamma, its power, and the first of its rows in the order of `jet.KEYS`.
    Whatever a call has in common with the one before it is not worked out again.
    """
    width, left = table.shape[1], 0
    known = np.empty((13, width))  # r, μ, σ, the tail, G, k and the normaliser
    for i in range(width):
        known[0, i] = known[9, i] = np.nan
    last_shape, c = -1.0, (0.0, 0.0, 0.0)
    for call in range(len(calls)):
        for i in range(width):
            r, mu, sigma = table[calls[call, 0], i], table[calls[call, 1], i], table[calls[call, 2], i]
            usual = mu > 0 and sigma > _LEAST_VARIATION * mu and math.isfinite(r + mu + sigma)
            if not (usual and table[calls[call, 3], i] > 0):
                known[0, i], known[1, i], known[2, i], left = np.nan, np.nan, np.nan, left + 1
                known[3, i] = np.nan
            elif r != known[0, i] or mu != known[1, i] or sigma != known[2, i]:
                k = (mu / sigma) * (mu / sigma)
                if k != known[9, i]:
                    if k != last_shape:
                        last_shape, c = k, _normaliser(k, derivatives)
                    known[9, i], known[10, i], known[11, i], known[12, i] = k, c[0], c[1], c[2]
                tail, G = _tail_and_height(r, mu, k, (known[10, i], known[11, i], known[12, i]), derivatives)
                known[0, i], known[1, i], known[2, i] = r, mu, sigma
                known[3, i], known[4, i], known[5, i] = tail
                known[6, i], known[7, i], known[8, i] = G
        _write_loss(table, calls[call, 5], calls[call, 4], derivatives, known)
    return left


def power_losses(power: int, points: np.ndarray, means: np.ndarray, sds: np.ndarray, order: int) -> np.ndarray:
    """Rows in the order of `jet.KEYS`; only the first if `order` is 0. It is NaN where the shape is unusual."""
    table = np.empty((14 if order else 5, len(points)))
    table[0], table[1], table[2], table[3] = points, means, sds, 1.0
    fill(table, np.array([[0, 1, 2, 3, power, 4]]), order > 0)
    return table[4:]
