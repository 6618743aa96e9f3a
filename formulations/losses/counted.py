"""Hooks for the exact measures of whole-unit policies. They price a policy, and Ipopt never moves along them."""

import numpy as np
from numpy.typing import ArrayLike

from lotwise.formulations.losses.jet import Array, Jet, as_rows

KINDS = ("unmet", "backlog", "mean_position", "cycle_demand", "beyond", "outlasting")
_MEAN, _VARIANCE = 2, 3
_STEP = 1e-7


class _Differenced(dict[tuple[int, ...], Array]):
    """Only the slopes in the mean and the variance are not 0. They are found when a supplier's wait moves those."""

    def __init__(self, kind: int, rows: np.ndarray) -> None:
        from lotwise.formulations.losses.counted_compiled import measure

        self._measure, self._kind, self._rows = measure, kind, rows
        self[()] = measure(kind, rows)

    def __missing__(self, key: tuple[int, ...]) -> Array:
        if key not in ((_MEAN,), (_VARIANCE,)):
            return np.zeros(self._rows.shape[1])
        moved, step = self._rows.copy(), _STEP * (np.abs(self._rows[key[0]]) + _STEP)
        moved[key[0]] += step
        return (self._measure(self._kind, moved) - self[()]) / step


def exact(kind: str, *arguments: ArrayLike, order: int = 2) -> Jet:
    """The arguments are r, Q, the mean and variance of lead-time demand, the mean demand of a review period, the
    variance of demand over its mean, whether the rule is up-to, and whether the row is wanted at all.
    """
    return _Differenced(KINDS.index(kind), np.array(as_rows(*arguments)))
