"""Loss integrals of demand that has the shape of a sample: a mixture of normals, moved and scaled to (μ, σ)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lotwise.formulations.errors import InputError
from lotwise.formulations.losses import normal
from lotwise.formulations.losses.jet import Jet, as_rows

_FEWEST = 10
_NARROWEST = 0.1  # of the deviation; under it the density has a bump for each far value


class SmoothedSample:
    """The bandwidth is Silverman's. Values are pooled in bins of half that, so a long sample costs no more."""

    def __init__(self, sample: ArrayLike) -> None:
        try:
            values = np.asarray(sample, dtype=float)
        except (TypeError, ValueError):
            raise InputError("it must be a function of a mean and a deviation, or a sequence of numbers") from None
        if values.ndim != 1 or len(values) < _FEWEST or not np.isfinite(values).all() or not values.std() > 0:
            raise InputError(f"a sample needs {_FEWEST} or more numbers that differ, and no gaps")
        values = (values - values.mean()) / values.std()
        spread = min(1.0, np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34)
        width = max(0.9 * spread * len(values) ** -0.2, _NARROWEST)
        _, bins, counts = np.unique(np.round(2 * values / width), return_inverse=True, return_counts=True)
        centres, self._weights = np.bincount(bins, values) / counts, counts / len(values)
        deviation = np.sqrt(self._weights @ centres**2 + width**2)
        self._centres, self._width = centres / deviation, width / deviation

    def _mixed(self, loss: Callable[..., Jet], point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int) -> Jet:
        r, mu, sigma = (row[:, None] for row in as_rows(point, mean, sd))
        z, width = self._centres, self._width
        parts = loss(r, mu + sigma * z, sigma * width, order=order)
        each = {key: values.reshape(len(r), len(z)) for key, values in parts.items()}
        # σ moves each part's mean by z, and its deviation by the width.
        if (2, 2) in each:
            each[2, 2] = z * z * each[1, 1] + 2 * z * width * each[1, 2] + width * width * each[2, 2]
        for first in ((), (0,), (1,)):
            if (*first, 2) in each:
                each[*first, 2] = z * each[*first, 1] + width * each[*first, 2]
        return {key: values @ self._weights for key, values in each.items()}

    def power_loss(self, power: int, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
        return self._mixed(partial(normal.power_loss, power), point, mean, sd, order)

    def time_weighted_loss(self, point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
        return self._mixed(normal.time_weighted_loss, point, mean, sd, order)
