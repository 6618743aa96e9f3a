"""The prices at which the candidates' best offers just meet the shared constraints."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from lotwise.solvers.decomposition.candidate_policies import CandidatePolicies
from lotwise.solvers.silence import libraries_silenced

_MOST_CUTS, _CUTS_FOR_A_ROW = 40, 25
_CLOSE = 1e-7  # of the cost


@dataclass(frozen=True)
class ShadowPrices:
    """`value` is the least priced total at them. A mix of the `plans` by their `shares` meets the constraints."""

    prices: np.ndarray
    value: float
    plans: list[np.ndarray]
    shares: np.ndarray


class _Peak(NamedTuple):
    """The highest point under all the planes, and the share of each plane in holding it down."""

    prices: np.ndarray
    value: float
    shares: np.ndarray


def _peak_of_lines(costs: np.ndarray, slopes: np.ndarray, low: float, high: float) -> _Peak:
    """With one price, the peak is at an end of its range, or where a rising and a falling line cross."""
    rising, falling = np.flatnonzero(slopes > 0), np.flatnonzero(slopes <= 0)
    price, shares = high if len(rising) else low, np.zeros(len(costs))
    if len(rising) and len(falling):
        crossings = (costs[falling] - costs[rising, None]) / (slopes[rising, None] - slopes[falling])
        heights = costs[falling] + slopes[falling] * crossings
        row, column = np.unravel_index(heights.argmin(), heights.shape)
        price, up, down = crossings[row, column], rising[row], falling[column]
        if low <= price <= high:
            shares[[up, down]] = np.array([-slopes[down], slopes[up]]) / (slopes[up] - slopes[down])
            return _Peak(np.array([price]), heights[row, column], shares)
        price = min(max(price, low), high)
    heights = costs + slopes * price
    shares[heights.argmin()] = 1.0
    return _Peak(np.array([price]), heights.min(), shares)


def _peak_of_planes(costs: np.ndarray, slopes: np.ndarray, low: np.ndarray, high: np.ndarray) -> _Peak | None:
    if len(low) == 1:
        return _peak_of_lines(costs, slopes[:, 0], low[0], high[0])
    # In units of the cost and of the highest prices, and measured from the first plane.
    size = max(abs(costs[0]), np.abs(high * slopes[0]).max()) / 1e3 or 1.0
    with libraries_silenced():
        answer = linprog(
            np.append(np.zeros(len(low)), -1.0),
            np.column_stack([-slopes * high / size, np.ones(len(costs))]),
            (costs - costs[0]) / size,
            bounds=[*((share, 1.0) for share in low / high), (None, None)],
        )
    if answer.x is None:
        return None
    return _Peak(answer.x[:-1] * high, costs[0] + answer.x[-1] * size, -answer.ineqlin.marginals)


def best_prices(
    candidates: CandidatePolicies, bounds: np.ndarray, start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> ShadowPrices:
    """Within `low` and `high`, by Kelley's cutting planes: every plan tried gives a plane above the priced total."""
    plans, costs, excesses = [], [], []
    prices, best, best_value, shares = start, start, -np.inf, np.ones(1)
    for _ in range(_MOST_CUTS + _CUTS_FOR_A_ROW * len(bounds)):
        plans.append(candidates.best(prices))
        cost, usage = candidates.totals(plans[-1])
        costs.append(cost)
        excesses.append(usage - bounds)
        if (value := cost + prices @ excesses[-1]) > best_value:
            best, best_value = prices, value
        if not len(bounds) or not (peak := _peak_of_planes(np.array(costs), np.array(excesses), low, high)):
            break
        prices, shares = peak.prices, peak.shares
        if peak.value - best_value <= _CLOSE * abs(cost):
            break
    return ShadowPrices(best, best_value, plans[: len(shares)], shares)
