"""How a supplier that is short shares its stock among the orders of one moment. Numba compiles this too."""

import math

import numpy as np

_ROUNDING = 1e-7  # of a unit


def is_whole(amount: float) -> bool:
    return abs(amount - math.floor(amount + 0.5)) < _ROUNDING


def ration(asked: np.ndarray, spare: float, steps: np.ndarray) -> np.ndarray:
    """What each order gets: its share in proportion, in whole `steps`. A step of 0 allows any amount.

    The steps that are left go one at a time to the order that is furthest under its share.
    """
    wanted = 0.0
    for amount in asked:
        wanted += amount
    share = 1.0 if spare >= wanted else spare / wanted
    shipped, left = asked.copy(), spare
    for k in range(len(asked)):
        shipped[k] = asked[k] * share
        if steps[k] > 0 and share < 1:
            shipped[k] = math.floor(shipped[k] / steps[k] + _ROUNDING) * steps[k]
        left -= shipped[k]
    while True:
        neediest, need = -1, -math.inf
        for k in range(len(asked)):
            fits = 0 < steps[k] <= left + _ROUNDING and shipped[k] + steps[k] <= asked[k] + _ROUNDING
            if fits and asked[k] * share - shipped[k] > need:
                neediest, need = k, asked[k] * share - shipped[k]
        if neediest < 0:
            return shipped
        shipped[neediest] += steps[neediest]
        left -= steps[neediest]
