"""Move units from where they are worth least to where they are worth most, for many items at once."""

from collections.abc import Callable

import numpy as np

from lotwise.formulations.orders.problem import Lots

_MOST_LOTS = 40  # into which one site's units are cut


def cut_into_lots(
    units: np.ndarray, steps: np.ndarray, groups: np.ndarray, worth: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Lots:
    """Each node's `units`, in whole `steps`. `worth(nodes, k)` is that of the k-th unit."""
    whole = np.floor(units.clip(0) / steps + 1e-9)
    counts = np.minimum(whole, _MOST_LOTS).astype(int)
    node = np.repeat(np.arange(len(units)), counts)
    place = np.arange(len(node)) - np.repeat(np.cumsum(counts) - counts, counts)
    start, end = (np.round(whole[node] * (place + more) / counts[node]) * steps[node] for more in (0, 1))
    return Lots(node, groups[node], end - start, worth(node, np.round((start + end + 1) / 2)))


def _before(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For lots in the order of their groups, the units of the group that come before each."""
    earlier = np.cumsum(sizes) - sizes
    return earlier - earlier[np.searchsorted(groups, groups)]


def allocate_by_marginal_value(wanted: Lots, offered: Lots, count: int) -> tuple[np.ndarray, np.ndarray]:
    """What each node takes and gives, if every unit moves that is worth more where it is wanted."""
    group = np.append(wanted.group, offered.group)
    worth = np.append(wanted.worth, offered.worth)
    is_offer = np.arange(len(group)) >= len(wanted.group)
    order = np.lexsort((is_offer, worth, group))
    cheaper = np.empty(len(group))
    cheaper[order] = _before(group[order], np.append(0 * wanted.size, offered.size)[order])
    ahead = []
    for lots, sign in ((wanted, -1), (offered, 1)):
        order = np.lexsort((sign * lots.worth, lots.group))
        before = np.empty(len(lots.size))
        before[order] = _before(lots.group[order], lots.size[order])
        ahead.append(before)
    moved = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(moved, wanted.group, np.minimum(ahead[0] + wanted.size, cheaper[~is_offer]))
    taken, given = (
        np.bincount(lots.node, np.clip(moved[lots.group] - before, 0, lots.size), count)
        for lots, before in zip((wanted, offered), ahead, strict=True)
    )
    return taken, given
