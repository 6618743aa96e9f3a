"""What every loss function returns: a value with its derivatives."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

# Keyed by the sorted positions of the arguments differentiated: () is the value, (0, 2) is ∂²/∂r∂σ.
# A jet of order 1 has (0, 0) too, for the heuristic's Newton steps.
Jet = dict[tuple[int, ...], Array]
KEYS = ((), (0,), (1,), (2,), (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


def as_rows(*arguments: ArrayLike) -> list[Array]:
    """The arguments as float vectors of one length."""
    arrays = [np.asarray(argument, dtype=float) for argument in arguments]
    if arrays[0].ndim == 1 and all(array.shape == arrays[0].shape for array in arrays):
        return arrays
    return [array.ravel() for array in np.broadcast_arrays(*arrays)]


@cache
def unit_quadrature(count: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def panel_quadrature(edges: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights, a row for each row of `edges`, with `count` nodes between neighbouring edges."""
    nodes, weights = unit_quadrature(count)
    widths = np.diff(edges)[:, :, None]
    shape = len(edges), count * (edges.shape[1] - 1)
    return (edges[:, :-1, None] + widths * nodes).reshape(shape), (widths * weights).reshape(shape)


def splice(chosen: NDArray[np.bool_], inside: Jet, outside: Jet) -> Jet:
    """One jet from the jets of the chosen rows and of the others."""
    whole = {}
    for key, values in inside.items():
        whole[key] = np.empty(len(chosen))
        whole[key][chosen] = values
        whole[key][~chosen] = outside[key]
    return whole
