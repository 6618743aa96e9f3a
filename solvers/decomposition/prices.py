"""The prices at which the menu's best offers just meet the shared constraints."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from lotwise.solvers.decomposition.menu import Menu
from lotwise.solvers.silence import libraries_silenced

_MOST_CUTS, _CUTS_FOR_A_ROW = 40, 25
_CLOSE = 1e-7  # of the cost


@dataclass(frozen=True)
class Prices:
    """`value` is the least priced total at them. A mix of the `plans` by their `shares` meets the constraints."""

    prices: np.ndarray
    value: float
    plans: list[np.ndarray]
    shares: np.ndarray


def best_prices(menu: Menu, bounds: np.ndarray, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> Prices:
    """Within `low` and `high`, by Kelley's cutting planes: every plan tried gives a plane above the priced total."""
    plans, costs, excesses = [], [], []
    prices, best, best_value, shares = start, start, -np.inf, np.ones(1)
    for _ in range(_MOST_CUTS + _CUTS_FOR_A_ROW * len(bounds)):
        plans.append(menu.best(prices))
        cost, usage = menu.totals(plans[-1])
        costs.append(cost)
        excesses.append(usage - bounds)
        if (value := cost + prices @ excesses[-1]) > best_value:
            best, best_value = prices, value
        if not len(bounds):
            break
        # In units of the cost and of the highest prices, and measured from the first plane.
        size = max(abs(costs[0]), np.abs(high * excesses[0]).max()) / 1e3 or 1.0
        planes = np.column_stack([-np.array(excesses) * high / size, np.ones(len(costs))])
        with libraries_silenced():
            answer = linprog(
                np.append(np.zeros(len(bounds)), -1.0),
                planes,
                (np.array(costs) - costs[0]) / size,
                bounds=[*((share, 1.0) for share in low / high), (None, None)],
            )
        if answer.x is None:
            break
        prices, shares = answer.x[:-1] * high, -answer.ineqlin.marginals
        if costs[0] + answer.x[-1] * size - best_value <= _CLOSE * abs(cost):
            break
    return Prices(best, best_value, plans[: len(shares)], shares)
