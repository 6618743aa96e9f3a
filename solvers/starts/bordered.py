"""Symmetric linear systems with a 2 × 2 block for each site, and a thin border of shared unknowns."""

import numpy as np
from scipy import sparse


class Bordered:
    """Unknowns i and n + i belong to site i, and the rest are shared.

    The entries lie at fixed (rows, columns) of the lower triangle, where repeats add up. Any that joins two
    sites is left out.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, n: int, size: int) -> None:
        self._n, self._shared = n, size - 2 * n
        site, second = columns % n, columns >= n
        in_block, in_corner = (rows < 2 * n) & (rows % n == site), columns >= 2 * n
        in_border = (rows >= 2 * n) & ~in_corner
        links, link = np.unique(((rows - 2 * n) * n + site)[in_border], return_inverse=True)
        self._sites = links % n
        self._pattern = (
            np.column_stack([self._sites, self._sites + n]).ravel(),
            2 * np.searchsorted(links // n, np.arange(self._shared + 1)),
        )
        self._ends = np.cumsum([3 * n, 2 * len(links), self._shared**2])
        self._slots = np.full(len(rows), self._ends[2])
        self._slots[in_block] = (site + n * (rows >= n) + n * second)[in_block]
        self._slots[in_border] = self._ends[0] + 2 * link + second[in_border]
        self._slots[in_corner] = self._ends[1] + ((rows - 2 * n) * self._shared + columns - 2 * n)[in_corner]

    def solve(self, entries: np.ndarray, right: np.ndarray) -> np.ndarray:
        """A block that is not positive definite is shifted until it is, so that its step leans downhill."""
        n, shape = self._n, (self._shared, 2 * self._n)
        blocks, links, corner, _ = np.split(np.bincount(self._slots, entries, self._ends[2] + 1), self._ends)
        a, b, c = blocks.reshape(3, n)
        lowest = (a + c) / 2 - np.hypot((a - c) / 2, b)
        shift = np.where(lowest < 1e-6 - 1e-14 * (a + c), 0.1 - 2 * lowest, 0.0)
        inverse = np.array([c + shift, -b, a + shift]) / ((a + shift) * (c + shift) - b * b)

        def times(block: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
            return [block[0] * first + block[1] * second, block[1] * first + block[2] * second]

        passed_links = np.column_stack(times(inverse.take(self._sites, axis=1), links[::2], links[1::2])).ravel()
        border, passed = (sparse.csr_array((data, *self._pattern), shape) for data in (links, passed_links))
        corner = corner.reshape(self._shared, self._shared)
        schur = corner + np.tril(corner, -1).T - (passed @ border.T).toarray()
        shared = np.linalg.solve(schur, right[2 * n :] - passed @ right[: 2 * n])
        return np.append(np.concatenate(times(inverse, right[:n], right[n : 2 * n])) - shared @ passed, shared)
