"""Streams of customers whose total demand has a given mean and variance, at any scale of units."""

import numpy as np

from lotwise.solvers.simulation.records import EXPONENTIAL, FIXED, GEOMETRIC, SOURCE

# Steadier demand than this many customers to an order would need is drawn as equal lumps at steadier gaps.
_MOST_CUSTOMERS_PER_ORDER = 1000


def sources_for(mean: np.ndarray, variance: np.ndarray, usual_order: np.ndarray) -> np.ndarray:
    """A source for each site. With v = variance/mean, customers come as a Poisson process and each takes:

    - a geometric number of units if v ≥ 1, which is one unit if v = 1;
    - an exponential amount if v < 1, where whole units cannot match the variance.

    `usual_order` must not depend on the policy, or policies would not see the same customers.
    """
    ratio, lump = variance / mean, usual_order / _MOST_CUSTOMERS_PER_ORDER
    single = np.abs(ratio - 1) < 2e-3  # a deviation typed to four digits still means Poisson
    steady, counted = (ratio < lump) & ~(single & (lump < 10)), ratio > 1
    size = np.select([steady, single, counted], [lump, 1.0, (ratio + 1) / 2], ratio / 2)
    spread = np.where(steady, np.sqrt(ratio / np.where(steady, lump, 1.0)), 1.0)  # of the gaps, over their mean

    sources = np.zeros(len(mean), SOURCE)
    sources["kind"] = np.select([steady | single, counted], [FIXED, GEOMETRIC], EXPONENTIAL)
    geometric = sources["kind"] == GEOMETRIC
    # The kernel draws a geometric as 1 + ⌊exponential⌋, and wants that exponential's mean.
    sources["size"] = np.where(geometric, -1 / np.log1p(-1 / np.where(geometric, size, 2.0)), size)
    sources["fixed_gap"], sources["random_gap"] = size / mean * (1 - spread), size / mean * spread
    sources["first_site"] = sources["last_site"] = np.arange(len(mean))
    return sources
