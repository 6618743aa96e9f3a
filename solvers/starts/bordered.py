"""Symmetric linear systems with a 2 × 2 block for each site, and a thin border of shared unknowns."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

_DENSE_UP_TO = 120  # shared unknowns
# The check that the decisions' curvature is positive is dense. One that passes stands for a step per so many of them.
_DECISIONS_FOR_A_STEP = 100
_FLATTEST = 1e-10


class Step(NamedTuple):
    """The sites' unknowns are `own` less `shared @ passed`."""

    own: np.ndarray
    shared: np.ndarray
    passed: sparse.csr_array


def _solver_for(matrix: sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    if not sparse.issparse(matrix):
        return partial(np.linalg.solve, matrix)
    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None


def _is_convex(curvature: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:
        return False
    return True


def _downhill(curvature: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A solution in which any negative curvature counts as positive."""
    size = np.sqrt(np.abs(np.diag(curvature)) + 1e-300)
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    return vectors @ (vectors.T @ (right / size) / np.maximum(np.abs(values), 1e-8)) / size


def _trusted_inverse(blocks: np.ndarray, first: np.ndarray, second: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The entries of each block's inverse, for a step no longer than `reach` along its steep and its flat axis."""
    a, b, c = blocks
    angle = np.arctan2(2 * b, a - c) / 2
    middle = (a + c) / 2
    spread = np.hypot((a - c) / 2, b)
    cos, sin = np.cos(angle), np.sin(angle)
    least = _FLATTEST + 1e-15 * np.abs(middle)
    steep = 1 / np.maximum(np.abs(middle + spread), np.abs(cos * first + sin * second) / reach[0] + least)
    flat = 1 / np.maximum(np.abs(middle - spread), np.abs(cos * second - sin * first) / reach[1] + least)
    return np.array([steep * cos**2 + flat * sin**2, (steep - flat) * cos * sin, steep * sin**2 + flat * cos**2])


class Bordered:
    """Unknowns i and n + i belong to site i, and the rest are shared. The first `leading` of those are decisions.

    The entries lie at fixed (rows, columns) of the lower triangle, where repeats add up. Any that joins two
    sites is left out.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, n: int, size: int, leading: int) -> None:
        self._n, self._shared, self._leading = n, size - 2 * n, leading
        self._unchecked = 0  # steps to come
        # At these sizes, BLAS's threads cost several times what they save.
        self._threads: Callable[[], AbstractContextManager[object]] = nullcontext
        if self._shared > _DENSE_UP_TO:
            self._threads = partial(ThreadpoolController().limit, limits=1, user_api="blas")
        site, second = columns % n, columns >= n
        in_block, in_corner = (rows < 2 * n) & (rows % n == site), columns >= 2 * n
        in_border = (rows >= 2 * n) & ~in_corner
        links, link = np.unique(((rows - 2 * n) * n + site)[in_border], return_inverse=True)
        self._sites = links % n
        self._pattern = (
            np.column_stack([self._sites, self._sites + n]).ravel(),
            2 * np.searchsorted(links // n, np.arange(self._shared + 1)),
        )
        cells, cell = np.unique(((rows - 2 * n) * self._shared + columns - 2 * n)[in_corner], return_inverse=True)
        below, across = np.divmod(cells, self._shared)
        self._mirrored = np.append(np.arange(len(cells)), np.flatnonzero(below != across))
        self._corner = np.append(below, across[below != across]), np.append(across, below[below != across])
        self._ends = np.cumsum([3 * n, 2 * len(links), len(cells)])
        self._slots = np.full(len(rows), self._ends[2])
        self._slots[in_block] = (site + n * (rows >= n) + n * second)[in_block]
        self._slots[in_border] = self._ends[0] + 2 * link + second[in_border]
        self._slots[in_corner] = self._ends[1] + cell

    def solve(self, entries: np.ndarray, right: np.ndarray, reach: np.ndarray) -> Step:
        """Curvature is made positive, so that the step leans downhill, and so large that each site keeps in `reach`."""
        n, shape = self._n, (self._shared, 2 * self._n)
        blocks, links, corner, _ = np.split(np.bincount(self._slots, entries, self._ends[2] + 1), self._ends)
        inverse = _trusted_inverse(blocks.reshape(3, n), right[:n], right[n : 2 * n], reach)

        def times(block: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
            return [block[0] * first + block[1] * second, block[1] * first + block[2] * second]

        passed_links = np.column_stack(times(inverse.take(self._sites, axis=1), links[::2], links[1::2])).ravel()
        border, passed = (sparse.csr_array((data, *self._pattern), shape) for data in (links, passed_links))
        with self._threads():
            shared = self._solve_shared(corner, passed @ border.T, right[2 * n :] - passed @ right[: 2 * n])
        return Step(np.concatenate(times(inverse, right[:n], right[n : 2 * n])), shared, passed)

    def _solve_shared(self, corner: np.ndarray, from_sites: sparse.sparray, right: np.ndarray) -> np.ndarray:
        k = self._leading
        if self._shared <= _DENSE_UP_TO:
            schur = -from_sites.toarray()
            schur[self._corner] += corner[self._mirrored]
            front = schur[:, :k]
        else:
            schur = sparse.csr_array((corner[self._mirrored], self._corner), from_sites.shape) - from_sites
            if self._unchecked:
                self._unchecked -= 1
                return _solver_for(schur)(right)
            front = schur[:, :k].toarray()
        following = _solver_for(schur[k:, k:])(np.column_stack([right[k:], front[k:]]))
        reached = schur[:k, k:] @ following
        convex = _is_convex(curvature := front[:k] - reached[:, 1:])
        self._unchecked = convex * (k // _DECISIONS_FOR_A_STEP)
        decisions = (np.linalg.solve if convex else _downhill)(curvature, right[:k] - reached[:, 0])
        return np.append(decisions, following[:, 0] - following[:, 1:] @ decisions)
