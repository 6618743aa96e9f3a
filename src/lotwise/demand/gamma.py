"""Gamma demand, given by its mean and variance. The Pyomo models' own losses, with derivatives, are in formulations."""

import numpy as np
from scipy.special import betainc, betaln, gammaincc, gammaincinv


def shape_and_scale(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.maximum(mean, 1e-9)
    scale = np.maximum(variance, 1e-7 * mean**2) / mean
    return mean / scale, scale


def loss(order: int, stock: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """P(X > stock) for order 0, E(X − stock)⁺ for order 1, and E[(X − stock)⁺²]/2 for order 2."""
    tails = [gammaincc(shape + more, np.maximum(stock, 0.0) / scale) for more in range(order + 1)]
    if order == 0:
        return tails[0]
    mean = shape * scale
    if order == 1:
        return mean * tails[1] - stock * tails[0]
    return (mean * (mean + scale) * tails[2] - 2 * stock * mean * tails[1] + stock**2 * tails[0]) / 2


def shortage(stock: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return loss(1, stock, *shape_and_scale(mean, variance))


def whole_shortage(stock: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E(X − stock)⁺ for whole demand: negative binomial, unless demand is clearly steadier than Poisson."""
    stock, mean, variance = np.broadcast_arrays(stock, mean, variance)
    found = np.array(mean - stock)
    counted = (stock > 0) & (mean > 0) & (variance > 0.9 * mean)
    steady = (stock > 0) & ~counted
    found[steady] = shortage(stock[steady], mean[steady], variance[steady])
    stock, mean = stock[counted], mean[counted]
    share = np.minimum(mean / variance[counted], 0.999)
    size = mean * share / (1 - share)
    # The incomplete beta function is slow, so its recurrence stands in for a second one.
    step = np.exp(size * np.log(share) + stock * np.log1p(-share) - betaln(stock, size))
    found[counted] = ((mean - stock) * betainc(stock, size, 1 - share) + step / share).clip(0)
    return found


def quantile(share: np.ndarray | float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    shape, scale = shape_and_scale(mean, variance)
    return gammaincinv(shape, share) * scale


def chance_of_selling(unit: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """P(X ≥ unit) for whole demand: negative binomial, or a rounded gamma where that would be too wide."""
    unit, mean, variance = np.broadcast_arrays(unit, mean, variance)
    chance, counted = np.ones(unit.shape), (variance > 1.0001 * mean) & (mean > 0)
    wide, narrow = counted & (unit > 0), ~counted & (unit > 0)
    share = mean[wide] / variance[wide]
    chance[wide] = betainc(unit[wide], mean[wide] * share / (1 - share), 1 - share)
    chance[narrow] = loss(0, np.maximum(unit[narrow] - 0.5, 1e-6), *shape_and_scale(mean[narrow], variance[narrow]))
    return chance
