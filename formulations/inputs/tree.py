"""Who supplies whom: one supply tree, or several side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

MOST_LEVELS = 8  # from an outside supplier's customer down to the last store
OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Tree:
    """For each of the "sites" and of the "hubs", the position of the hub that supplies it, or `OUTSIDE`."""

    suppliers: dict[str, np.ndarray]

    @property
    def hub_count(self) -> int:
        return len(self.suppliers["hubs"])

    @cached_property
    def direct(self) -> dict[str, sparse.csr_array]:
        """For each part, a matrix with a 1 at [hub, row] where the hub supplies the row."""
        matrices = {}
        for part, above in self.suppliers.items():
            rows = np.flatnonzero(above != OUTSIDE)
            matrices[part] = sparse.csr_array((np.ones(len(rows)), (above[rows], rows)), (self.hub_count, len(above)))
        return matrices

    @cached_property
    def below(self) -> dict[str, sparse.csr_array]:
        """The same for supply through any number of levels. Each hub counts as below itself."""
        reach = step = sparse.eye_array(self.hub_count, format="csr")
        while (step := step @ self.direct["hubs"]).nnz:
            reach = reach + step
        return {"sites": reach @ self.direct["sites"], "hubs": reach}

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """The positions of the hubs at each depth, from the top."""
        depth = self.below["hubs"].sum(axis=0)
        return [np.flatnonzero(depth == level) for level in np.unique(depth)]

    def totals(self, at_sites: np.ndarray, at_hubs: np.ndarray) -> np.ndarray:
        """For each hub, its own value and those of everything below it."""
        return self.below["sites"] @ at_sites + self.below["hubs"] @ at_hubs

    def from_supplier(self, part: str, at_hubs: np.ndarray, outside: float = 0.0) -> np.ndarray:
        """For each row of the part, its supplier's value."""
        return np.append(at_hubs, outside)[self.suppliers[part]]


def depths(suppliers: np.ndarray) -> np.ndarray:
    """How many rows lie above each, where rows supply each other. In or under a circle it is the number of rows."""
    depth, above = (suppliers != OUTSIDE).astype(int), suppliers.copy()
    for _ in range(len(suppliers).bit_length()):  # each pass doubles the distance covered
        inner = above != OUTSIDE
        depth[inner], above[inner] = depth[inner] + depth[above[inner]], above[above[inner]]
    return np.where(above == OUTSIDE, depth, len(suppliers))
