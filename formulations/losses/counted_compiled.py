"""Exact measures of a whole-unit policy under Poisson demand with geometric sizes, were every customer to wait."""

import math

import numpy as np
from numba import njit

from lotwise.formulations.losses.jet import unit_quadrature

UNMET, BACKLOG, MEAN_POSITION, CYCLE_DEMAND, BEYOND, OUTLASTING = range(6)
_TIMES, _WEIGHTS = unit_quadrature(8)  # within a review period
_LONGEST = 20_000

compiled = njit(cache=True, error_model="numpy", nogil=True)


@compiled
def _reach(mean: float, variance: float) -> int:
    ratio = max(variance / max(mean, 1e-300), 1.0)
    return int(min(mean + 9 * math.sqrt(max(variance, mean)) + 16 * ratio + 2, _LONGEST))


@compiled
def _chances(mean: float, variance: float, count: int) -> np.ndarray:
    """The Pólya–Aeppli distribution with these moments, or the Poisson if the variance is under the mean."""
    chance = np.zeros(count)
    chance[0] = 1.0
    if mean <= 0:
        return chance
    more = max(variance - mean, 0.0) / (max(variance, mean) + mean)  # that a customer takes another unit
    rate = mean * (1 - more) ** 2
    chance[1] = rate
    for n in range(2, count):
        chance[n] = max(((2 * more * (n - 1) + rate) * chance[n - 1] - more**2 * (n - 2) * chance[n - 2]) / n, 0.0)
        if chance[n] > 1e200:
            chance[: n + 1] *= 1e-200
    return chance / chance.sum()


@compiled
def _add_losses(table: np.ndarray, chance: np.ndarray, power: int, weight: float) -> None:
    """Add P(X ≥ j), or with power 1 E(X − j)⁺, to each entry j."""
    tail = loss = 0.0
    for j in range(len(chance) - 1, -1, -1):
        loss += tail
        tail += chance[j]
        table[j] += weight * (loss if power else tail)


@compiled
def _by_position(kind: int, mean: float, variance: float, period_mean: float, ratio: float) -> np.ndarray:
    """The measure at each position from 0 up."""
    count = _reach(mean + period_mean + ratio, variance + ratio * (period_mean + ratio))
    table, chance = np.zeros(count), _chances(mean, variance, count)
    if period_mean > 0 and kind == UNMET:
        _add_losses(table, _chances(mean + period_mean, variance + ratio * period_mean, count), 1, 1 / period_mean)
        _add_losses(table, chance, 1, -1 / period_mean)
    elif period_mean > 0:
        for node in range(len(_TIMES)):
            since = _TIMES[node] * period_mean
            _add_losses(table, _chances(mean + since, variance + ratio * since, count), 1, _WEIGHTS[node])
    else:
        if kind != BACKLOG:  # add the units that the same customer takes first
            more, before = (ratio - 1) / (ratio + 1), 0.0
            for n in range(count):
                chance[n] = before = (1 - more) * chance[n] + more * before
        _add_losses(table, chance, 1 if kind in (BACKLOG, BEYOND) else 0, 1.0)
    return np.maximum(table, 0.0)


@compiled
def _visits(period_mean: float, ratio: float, count: int) -> np.ndarray:
    """The demand that comes, in one cycle of an up-to rule, while the position is so many units under the top."""
    visits = np.ones(count)
    if period_mean <= 0:
        visits[0] = (ratio + 1) / 2
        return visits
    chance = _chances(period_mean, ratio * period_mean, _reach(period_mean, ratio * period_mean))
    for depth in range(count):
        arriving = period_mean if depth == 0 else 0.0
        for size in range(1, min(depth + 1, len(chance))):
            arriving += chance[size] * visits[depth - size]
        visits[depth] = arriving / (1 - chance[0])
    return visits


@compiled
def _at(table: np.ndarray, position: int, slope: float) -> float:
    if position >= len(table):
        return 0.0
    return table[position] if position >= 0 else table[0] - slope * position


@compiled
def _same_system(rows: np.ndarray, first: int, second: int) -> bool:
    for argument in range(2, len(rows)):  # noqa: SIM110 (Numba compiles no generator)
        if rows[argument, first] != rows[argument, second]:
            return False
    return True


@compiled
def measure(kind: int, rows: np.ndarray) -> np.ndarray:
    """`rows` has the arguments of `counted.exact`. Neighbours that differ only in r and Q share their tables."""
    out, first = np.zeros(rows.shape[1]), 0
    slope = 1.0 if kind in (BACKLOG, BEYOND) else 0.0
    while first < len(out):
        last = first + 1
        while last < len(out) and _same_system(rows, first, last):
            last += 1
        mean, variance, period_mean, ratio, up_to, wanted = rows[2:, first]
        mean, ratio = max(mean, 0.0), max(ratio, 1.0)
        if not wanted or not math.isfinite(rows[:, first:last].sum()):
            out[first:last], first = 1.0 if not wanted else np.nan, last
            continue
        visits = (
            _visits(period_mean, ratio, int(min(max(rows[1, first:last].max(), 1.0) + 1, 1500)))
            if up_to
            else np.ones(1)
        )
        if kind == CYCLE_DEMAND:
            table = _by_position(BACKLOG, period_mean, ratio * period_mean, 0.0, 1.0)
        else:
            table = _by_position(kind, mean, variance, period_mean, ratio) if kind != MEAN_POSITION else visits
        for i in range(first, last):
            quantity = max(round(rows[1, i]), 1)
            top, total, weight = round(rows[0, i]) + quantity, 0.0, 0.0
            if kind in (BEYOND, OUTLASTING):
                out[i] = _at(table, top, slope)
                continue
            # Under the depths that `visits` lists, positions are equally likely.
            listed = min(quantity, len(visits)) if up_to else 0
            for depth in range(listed):
                weight += visits[depth]
                total += visits[depth] * (top - depth if kind == MEAN_POSITION else _at(table, top - depth, slope))
            low, high = top - quantity + 1, top - listed
            weight += quantity - listed
            if kind == MEAN_POSITION:
                total += (quantity - listed) * (low + high) / 2
            elif high >= low:
                under = max(min(high + 1, 0) - low, 0)
                total += table[max(low, 0) : max(high + 1, 0)].sum() + under * (
                    table[0] - slope * (low + (under - 1) / 2)
                )
            if kind != CYCLE_DEMAND:
                out[i] = total / weight
            elif up_to or period_mean <= 0:
                out[i] = weight
            else:
                out[i] = quantity * period_mean / (period_mean - _at(table, quantity, 1.0))
        first = last
    return out
