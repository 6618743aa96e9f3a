"""Rows as small whole numbers. A history may have a hundred million, so none of this widens them to 64 bits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 4_000_000
_MOST_IN_32_BITS = 2**31 - 1


def spans(count: int, size: int = _ROWS_AT_ONCE) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def paired(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """One number for each pair, where the second is under `count`."""
    fits = (int(first.max(initial=0)) + 1) * count <= _MOST_IN_32_BITS
    kind: type[np.integer] = np.int32 if fits else np.int64
    return first.astype(kind, copy=False) * kind(count) + second.astype(kind, copy=False)


def in_order_met(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `pandas.factorize`, for numbers of 0 or more."""
    if (count := int(numbers.max(initial=0)) + 1) > 4 * len(numbers) + 1000:
        codes, distinct = pd.factorize(numbers)
        return codes.astype(np.int32), distinct
    distinct = pd.unique(np.concatenate([numbers[:0], *(pd.unique(numbers[span]) for span in spans(len(numbers)))]))
    positions = np.zeros(count, np.int32)
    positions[distinct] = np.arange(len(distinct))
    return positions[numbers], distinct


def are_distinct(numbers: np.ndarray) -> bool:
    if (count := int(numbers.max(initial=0)) + 1) > 16 * len(numbers) + 1000:
        return len(pd.unique(numbers)) == len(numbers)
    is_met = np.zeros(count, bool)
    is_met[numbers] = True
    return np.count_nonzero(is_met) == len(numbers)


def added_up_by(codes: np.ndarray, values: np.ndarray | None, count: int) -> np.ndarray:
    """As `numpy.bincount`."""
    totals = np.zeros(count)
    for span in spans(len(codes)):
        totals += np.bincount(codes[span], None if values is None else values[span], count)
    return totals
