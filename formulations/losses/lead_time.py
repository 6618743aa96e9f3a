"""Losses of normal demand, averaged over a lead time that is late or early by an exponential amount."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from lotwise.formulations.losses import normal
from lotwise.formulations.losses.jet import Jet, as_rows, panel_quadrature

_FALLS = np.array([0.0, 3, 9, 20, 38])  # panel edges, in means of the exponential
_SCORES = np.array([-8.0, -3, 0, 3, 8])  # and where the reorder point is this many σ from the mean
_NODES = 16


def demand_while_out(point: ArrayLike, mean: ArrayLike, sd: ArrayLike, order: int = 2) -> Jet:
    """μe/(r + e), where e is the mean shortage of a stock-out: D times its duration. Derivatives are in r."""
    r, mu, sigma = as_rows(point, mean, sd)
    z = (r - mu) / sigma
    # erfcx overflows far to the left, and the difference cancels far to the right.
    near, far = np.clip(z, -25, 100), 1 / np.maximum(z, 100)
    hazard = np.sqrt(2 / np.pi) / erfcx(near / np.sqrt(2))
    excess = np.where(z > 100, far * (1 - 2 * far**2 + 10 * far**4), hazard - z)
    slope = np.where(z > 100, -(far**2) * (1 - 6 * far**2), hazard * (hazard - near) - 1)
    curve = np.where(z > 100, 2 * far**3, hazard * ((hazard - near) ** 2 + slope)) / sigma
    e = sigma * excess
    total, lever = r + e, slope * r - e
    return {
        (): mu * e / total,
        (0,): mu * lever / total**2,
        (0, 0): mu * (curve * r * total - 2 * (1 + slope) * lever) / total**3,
    }


AT_ONE_LEAD_TIME: dict[str, Callable[..., Jet]] = {
    "shortage": partial(normal.power_loss, 1),
    "stockout": partial(normal.power_loss, 0),
    "demand_while_out": demand_while_out,
}


def off_schedule(kind: str, side: int, *arguments: ArrayLike, order: int = 2) -> Jet:
    """The mean of a loss when the lead time is t + side·w, with w exponential and cut off at a lead time of 0.

    The arguments are (r, mean of w, t, D, S). Derivatives are in r and, for late orders, in the mean of w.
    """
    r, m, t, D, S = (row[:, None] for row in as_rows(*arguments))
    m = np.maximum(m, 1e-12 * t)
    root = (np.sqrt((_SCORES * S) ** 2 + 4 * D * np.maximum(r, 0)) - _SCORES * S) / (2 * D)
    # √t bends sharply near 0, so panels also shrink towards there.
    edges = np.hstack([m * _FALLS, side * (root**2 - t), side * t * (10.0 ** (side * np.array([0.5, 1.2, 2])) - 1)])
    longest = m * _FALLS[-1] if side > 0 else np.minimum(m * _FALLS[-1], t * (1 - 1e-12))
    w, weights = panel_quadrature(np.sort(np.clip(edges, 0, longest)), _NODES)
    weights = weights * np.exp(-w / m) / (m * -np.expm1(-longest / m))
    lead_time = t + side * w
    losses = AT_ONE_LEAD_TIME[kind](r, D * lead_time, S * np.sqrt(lead_time), order=order)

    def mean_of(key: tuple[int, ...], factor: ArrayLike = 1.0) -> np.ndarray:
        return (weights * factor * losses[key].reshape(w.shape)).sum(axis=1)

    if order == 0:
        return {(): mean_of(())}
    jet: Jet = {key: mean_of(key) for key in ((), (0,), (0, 0))}
    if side > 0:
        score = (w / m - 1) / m
        jet |= {
            (1,): mean_of((), score),
            (0, 1): mean_of((0,), score),
            (1, 1): mean_of((), score**2 - (2 * w / m - 1) / m**2),
        }
    return jet
