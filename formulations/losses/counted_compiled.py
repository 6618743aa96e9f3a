"""Exact measures of a whole-unit policy under Poisson demand with geometric sizes, were every customer to wait."""

import math

import numpy as np

from lotwise.formulations.compiling import compiled, inner
from lotwise.formulations.losses.jet import unit_quadrature

UNMET, BACKLOG, MEAN_POSITION, CYCLE_DEMAND, BEYOND, OUTLASTING, CLOSING_BACKLOG = range(7)
# Times within a review period: few where its demand is small beside the spread of all that is at stake.
(_TIMES, _WEIGHTS), (_FEW_TIMES, _FEW_WEIGHTS) = unit_quadrature(8), unit_quadrature(4)
_FEW_UP_TO = 1.0  # deviations
# Up to so many deviations above the mean, losses are summed from 0 up. Further out, that would cancel.
_FROM_BELOW_UP_TO, _MOST_CUSTOMERS = 4.5, 600.0
_LONGEST, _DEEPEST = 20_000.0, 1500.0  # units of demand, and under the top of an up-to rule

# NumPy's functions, and even `min` and `max`, would each add half a second to the first solve, for Numba to compile.


@inner
def _filled(count: int, value: float) -> np.ndarray:
    values = np.empty(count)
    for n in range(count):
        values[n] = value
    return values


@inner
def _between(low: float, value: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inner
def _at_least(low: float, value: float) -> float:
    return low if value < low else value


@inner
def _reach(mean: float, variance: float) -> int:
    ratio = _at_least(1.0, variance / _at_least(1e-300, mean))
    return int(_between(2.0, mean + 9 * math.sqrt(_at_least(mean, variance)) + 16 * ratio + 2, _LONGEST))


@inner
def _chances(mean: float, variance: float, count: int) -> np.ndarray:
    """The Pólya–Aeppli distribution with these moments, or the Poisson if the variance is under the mean."""
    chance = _filled(count, 0.0)
    chance[0] = 1.0
    if mean <= 0:
        return chance
    variance = _at_least(mean, variance)
    more = (variance - mean) / (variance + mean)  # that a customer takes another unit
    rate = chance[1] = mean * (1 - more) * (1 - more)
    before, last, total = 1.0, rate, 1.0 + rate
    for n in range(2, count):
        over_n = 1 / n  # apart, so that no term waits for a division
        following = (2 * more * (n - 1) + rate) * over_n * last - more * more * (n - 2) * over_n * before
        before, last = last, _at_least(0.0, following)
        chance[n], total = last, total + last
        if last > 1e200:
            before, last, total = before * 1e-200, last * 1e-200, total * 1e-200
            for earlier in range(n + 1):
                chance[earlier] *= 1e-200
    over_total = 1 / total
    for n in range(count):
        chance[n] *= over_total
    return chance


@inner
def _add_losses(table: np.ndarray, chance: np.ndarray, power: float, weight: float) -> None:
    """Add P(X ≥ j), or with power 1 E(X − j)⁺, to each entry j."""
    tail = loss = 0.0
    for j in range(len(chance) - 1, -1, -1):
        loss += tail
        tail += chance[j]
        if j < len(table):
            table[j] += weight * (loss if power else tail)


@inner
def _add_from_below(table: np.ndarray, mean: float, variance: float, ahead: float, power: float, weight: float) -> None:
    """As `_add_losses`, with no need of the chances beyond the table. `ahead` is as in `_add_demand`."""
    more = (variance - mean) / (variance + mean)
    rate = mean * (1 - more) * (1 - more)
    before, last, found = 0.0, math.exp(-mean * (1 - more)), 0.0
    tail, loss = 1.0, mean + ahead / (1 - ahead)
    for n in range(len(table)):
        table[n] += weight * (loss if power else tail)
        found = (1 - ahead) * last + ahead * found
        tail -= found
        loss -= tail
        over_next = 1 / (n + 1)
        before, last = last, (2 * more * n + rate) * over_next * last - more * more * (n - 1) * over_next * before


@inner
def _add_demand(
    table: np.ndarray, mean: float, variance: float, ahead: float, power: float, weight: float, reach: int
) -> None:
    """Add the losses of this demand, and of the units that a customer takes first, each with the chance `ahead`."""
    variance = _at_least(mean, variance)
    if 0 < mean < _MOST_CUSTOMERS and len(table) < mean + _FROM_BELOW_UP_TO * math.sqrt(variance) + variance / mean:
        _add_from_below(table, mean, variance, ahead, power, weight)
        return
    chance, before = _chances(mean, variance, reach), 0.0
    for n in range(reach if ahead else 0):
        chance[n] = before = (1 - ahead) * chance[n] + ahead * before
    _add_losses(table, chance, power, weight)


@inner
def _by_position(
    power: float, for_a_unit: float, mean: float, variance: float, period_mean: float, ratio: float, highest: float
) -> np.ndarray:
    """A loss at each position from 0 up to the `highest`: as a unit of demand finds it, or else at any moment."""
    reach = _reach(mean + period_mean + ratio, variance + ratio * (period_mean + ratio))
    table = _filled(int(_between(1.0, highest + 1, float(reach))), 0.0)
    if period_mean > 0 and for_a_unit:
        _add_demand(table, mean + period_mean, variance + ratio * period_mean, 0.0, 1.0, 1 / period_mean, reach)
        _add_demand(table, mean, variance, 0.0, 1.0, -1 / period_mean, reach)
    elif period_mean > 0:
        few = period_mean * period_mean < _FEW_UP_TO * (variance + ratio * period_mean)
        for node in range(len(_FEW_TIMES) if few else len(_TIMES)):
            since = (_FEW_TIMES[node] if few else _TIMES[node]) * period_mean
            weight = _FEW_WEIGHTS[node] if few else _WEIGHTS[node]
            _add_demand(table, mean + since, variance + ratio * since, 0.0, 1.0, weight, reach)
    else:
        _add_demand(table, mean, variance, for_a_unit * (ratio - 1) / (ratio + 1), power, 1.0, reach)
    for n in range(len(table)):
        table[n] = _at_least(0.0, table[n])
    return table


@inner
def _visits(period_mean: float, ratio: float, count: int) -> np.ndarray:
    """The demand that comes, in one cycle of an up-to rule, while the position is so many units under the top."""
    visits = _filled(count, 1.0)
    if period_mean <= 0:
        visits[0] = (ratio + 1) / 2
        return visits
    chance = _chances(period_mean, ratio * period_mean, _reach(period_mean, ratio * period_mean))
    for depth in range(count):
        arriving = period_mean if depth == 0 else 0.0
        for size in range(1, depth + 1 if depth < len(chance) else len(chance)):
            arriving += chance[size] * visits[depth - size]
        visits[depth] = arriving / (1 - chance[0])
    return visits


@inner
def _at(table: np.ndarray, position: float, slope: float) -> float:
    if position >= len(table):
        return 0.0
    return table[int(position)] if position >= 0 else table[0] - slope * position


@inner
def _sums_from(table: np.ndarray) -> np.ndarray:
    """Entry n has the sum of the table from n on. A last entry has 0."""
    sums, total = np.empty(len(table) + 1), 0.0
    sums[len(table)] = total
    for n in range(len(table) - 1, -1, -1):
        sums[n] = total = total + table[n]
    return sums


@inner
def _over_a_cycle(
    table: np.ndarray, sums: np.ndarray, visits: np.ndarray, top: float, quantity: float, slope: float
) -> tuple[float, float, float]:
    """The demand of a cycle, and the means over it of the position and of the table.

    Under the depths that `visits` lists, positions are equally likely.
    """
    listed = _between(0.0, quantity, float(len(visits)))
    weight = 0.0
    position = 0.0
    total = 0.0
    for depth in range(int(listed)):
        weight, position = weight + visits[depth], position + visits[depth] * (top - depth)
        total += visits[depth] * _at(table, top - depth, slope)
    low, end = top - quantity + 1, top - listed + 1
    total += sums[int(_between(0.0, low, float(len(table))))] - sums[int(_between(0.0, end, float(len(table))))]
    under = _between(0.0, -low, end - low)
    total += under * (table[0] - slope * (low + (under - 1) / 2))
    weight += end - low
    return weight, (position + (end - low) * (low + end - 1) / 2) / weight, total / weight


@inner
def _system_ends(rows: np.ndarray, first: int) -> int:
    for last in range(first + 1, rows.shape[1]):
        for argument in range(2, len(rows)):
            if rows[argument, first] != rows[argument, last]:
                return last
    return rows.shape[1]


@compiled
def measure(kind: int, rows: np.ndarray) -> np.ndarray:
    """`rows` has the fields of `counted.Counted`. Neighbours that differ only in r and Q share their tables."""
    out, last = _filled(rows.shape[1], 1.0), rows.shape[1] * 0
    slope = 1.0 if kind in (BACKLOG, BEYOND, CLOSING_BACKLOG) else 0.0
    no_visits, no_losses = _filled(last, 1.0), _filled(last + 1, 0.0)
    while last < len(out):
        first, last = last, _system_ends(rows, last)
        mean = _at_least(0.0, rows[2, first])
        variance = rows[3, first]
        period_mean = rows[4, first]
        ratio = _at_least(1.0, rows[5, first])
        up_to = rows[6, first]
        wanted = rows[7, first]
        largest, highest, all_added = 1.0, 0.0, mean + variance + period_mean + ratio
        for i in range(first, last):
            largest = _at_least(largest, rows[1, i])
            highest = _at_least(highest, rows[0, i] + _at_least(1.0, rows[1, i]) + 1)
            all_added = all_added + rows[0, i] + rows[1, i]
        if not wanted or not math.isfinite(all_added):
            for i in range(first, last):
                out[i] = np.nan if wanted else 1.0
            continue
        visits = _visits(period_mean, ratio, int(_between(1.0, largest + 1, _DEEPEST))) if up_to else no_visits
        skips_reviews = kind == CYCLE_DEMAND and period_mean > 0 and not up_to
        if skips_reviews:
            table = _by_position(1.0, 0.0, period_mean, ratio * period_mean, 0.0, 1.0, largest + 1)
        elif kind in (MEAN_POSITION, CYCLE_DEMAND):
            table = no_losses
        elif kind == CLOSING_BACKLOG:
            table = _by_position(1.0, 0.0, mean + period_mean, variance + ratio * period_mean, 0.0, ratio, highest)
        else:
            table = _by_position(slope, 0.0 if kind == BACKLOG else 1.0, mean, variance, period_mean, ratio, highest)
        sums = _sums_from(table)
        for i in range(first, last):
            quantity = _at_least(1.0, float(round(rows[1, i])))
            top = round(rows[0, i]) + quantity
            if kind in (BEYOND, OUTLASTING):
                out[i] = _at(table, top, slope)
            elif skips_reviews:
                out[i] = quantity * period_mean / (period_mean - _at(table, quantity, 1.0))
            else:
                demand, position, loss = _over_a_cycle(table, sums, visits, top, quantity, slope)
                out[i] = demand if kind == CYCLE_DEMAND else position if kind == MEAN_POSITION else loss
    return out
