"""The exact measures of whole-unit policies, on arrays and as hooks. Ipopt never moves along them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lotwise.formulations.losses.jet import Array, Jet, as_rows

KINDS = ("unmet", "backlog", "mean_position", "cycle_demand", "beyond", "outlasting", "closing_backlog")
_STEP = 1e-7


class Counted(NamedTuple):
    """Whole-unit policies, and the demand that each meets. Neighbours that differ only in r and Q share their work."""

    reorder_point: ArrayLike
    order_quantity: ArrayLike
    mean: ArrayLike  # of the demand in a lead time
    variance: ArrayLike
    period_mean: ArrayLike  # the demand between reviews; 0 where stock is watched continuously
    variance_over_mean: ArrayLike  # of demand itself: 1 for Poisson
    up_to: ArrayLike = 0.0
    wanted: ArrayLike = 1.0  # a row with 0 is skipped


def exact_measure(kind: str, policies: Counted) -> Array:
    """One of `KINDS` for each policy, were every customer to wait."""
    from lotwise.formulations.losses.counted_compiled import measure  # Numba is slow to import

    return measure(KINDS.index(kind), np.array(as_rows(*policies)))


class _Differenced(dict[tuple[int, ...], Array]):
    """Only the slopes in the mean and the variance are not 0. They are found when a supplier's wait moves those."""

    def __init__(self, kind: str, policies: Counted) -> None:
        self._kind, self._policies = kind, policies
        self[()] = exact_measure(kind, policies)

    def __missing__(self, key: tuple[int, ...]) -> Array:
        name = Counted._fields[key[0]]
        if len(key) > 1 or name not in ("mean", "variance"):
            return np.zeros(len(self[()]))
        value = getattr(self._policies, name)
        step = _STEP * (np.abs(value) + _STEP)
        return (exact_measure(self._kind, self._policies._replace(**{name: value + step})) - self[()]) / step


def exact(kind: str, *arguments: ArrayLike, order: int = 2) -> Jet:
    """The hook. Its arguments are those of `Counted`."""
    return _Differenced(kind, Counted(*arguments))
