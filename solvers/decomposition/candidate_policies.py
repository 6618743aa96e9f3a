"""The policies that have been found for each unit, which is a network or a site that stands alone."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True)
class CandidatePolicies:
    """Each offer has one policy for every unit. Its cost is infinite where it breaks a bound of the unit's own."""

    cost: np.ndarray  # [offer, unit]
    usage: np.ndarray  # [offer, shared row, unit]
    quantity: np.ndarray  # [offer, node]
    point: np.ndarray

    def priced(self, prices: np.ndarray) -> np.ndarray:
        return self.cost + np.einsum("k,oku->ou", prices, self.usage)

    def best(self, prices: np.ndarray) -> np.ndarray:
        """Each unit's offer."""
        return self.priced(prices).argmin(axis=0)

    def totals(self, chosen: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and the usage of each shared row, with each unit's chosen offer."""
        units = np.arange(len(chosen))
        return float(self.cost[chosen, units].sum()), self.usage[chosen, :, units].sum(axis=0)

    def policy(self, chosen: np.ndarray, unit_of_node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = chosen[unit_of_node], np.arange(len(unit_of_node))
        return self.quantity[places], self.point[places]

    def offers(self, which: slice | np.ndarray) -> "CandidatePolicies":
        return CandidatePolicies(*(getattr(self, each.name)[which] for each in fields(self)))


def one_after_another(menus: Sequence[CandidatePolicies]) -> CandidatePolicies:
    """More offers for the same units."""
    return CandidatePolicies(
        *(
            np.concatenate([getattr(candidates, each.name) for candidates in menus])
            for each in fields(CandidatePolicies)
        )
    )


def side_by_side(menus: Sequence[CandidatePolicies]) -> CandidatePolicies:
    """The units of several batches. One with fewer offers repeats its first."""
    count = max(len(candidates.cost) for candidates in menus)
    padded = [candidates.offers(np.arange(count) * (np.arange(count) < len(candidates.cost))) for candidates in menus]
    return CandidatePolicies(
        *(
            np.concatenate([getattr(candidates, each.name) for candidates in padded], axis=-1)
            for each in fields(CandidatePolicies)
        )
    )
