"""Correlated demand as one factor that an item's sites share: sites i and j have the correlation λᵢλⱼ."""

import numpy as np

from lotwise.formulations.inputs.problem import PARTS, Problem

_ROUNDS = 60


def loadings(problem: Problem) -> dict[str, np.ndarray]:
    """The λ that give each site its `correlation` with the others on average. A negative one counts as 0."""
    sells = problem.selling
    wanted = problem.by_node("correlation").clip(0) * sells
    item = problem.item_of_node
    others, loading = np.maximum(np.bincount(item, sells)[item] - 1, 1), np.sqrt(wanted)
    for _ in range(_ROUNDS if wanted.any() else 0):
        mean_of_others = (np.bincount(item, loading)[item] - loading) / others
        loading = np.minimum(np.sqrt(loading * wanted / np.maximum(mean_of_others, 1e-12)), 1.0)
    return dict(zip(PARTS, np.split(loading, [len(problem.sites)]), strict=True))


def covariance_below(problem: Problem, spread: dict[str, np.ndarray], loading: dict[str, np.ndarray]) -> np.ndarray:
    """What correlation adds to the variance of the total at each hub, of quantities with these deviations."""
    shared = [spread[part] * loading[part] for part in PARTS]
    return np.maximum(problem.tree.totals(*shared) ** 2 - problem.tree.totals(*(each**2 for each in shared)), 0.0)
