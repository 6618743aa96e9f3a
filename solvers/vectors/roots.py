"""Roots of many rising functions at once."""

from collections.abc import Callable

import numpy as np


def bisect(
    rising: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, steps: int = 60
) -> np.ndarray:
    """The least point of each range at which `rising` is 0 or more; `high` where there is none.

    SciPy's solvers need a change of sign and may end on either side of a jump, which a target cannot allow.
    """
    high = np.where(rising(low) >= 0, low, high)
    for _ in range(steps):
        middle = (low + high) / 2
        reached = rising(middle) >= 0
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high
