"""Streams of customers whose total demand has a given mean and variance, at any scale of units."""

import numpy as np
from scipy.special import gammaln

from lotwise.formulations.losses.hooks import by_site
from lotwise.solvers.simulation.records import EACH_ITS_OWN, EXPONENTIAL, FIXED, GEOMETRIC, SOURCE, WEIBULL
from lotwise.solvers.vectors.roots import bisect

# Steadier demand than this many customers to an order would need is drawn as equal lumps at steadier gaps.
_MOST_CUSTOMERS_PER_ORDER = 1000
_MOST_POWER, _FAR_BELOW = 8.0, 12.0  # of a Weibull; and deviations under the mean at which no demand is left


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


def with_their_skew(
    sources: np.ndarray, rate: np.ndarray, sd: np.ndarray, time: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Sources with Weibull sizes, whose demand over `time` also has the skew of the distribution with that code.

    No stream of customers is less skewed than one of equal sizes, so that is the nearest to a symmetric distribution.
    """
    mean, spread = rate * time, sd * np.sqrt(time)
    distance = _FAR_BELOW * spread
    third = (
        by_site("third_order", mean - distance, mean, spread, codes, order=0)[()]
        - distance**3
        - 3 * distance * spread**2
    )
    wanted = np.log(np.maximum(third * mean / spread**4, 1.0))  # of E[X³]E[X]/E[X²]², for a customer's size X
    low, high = np.zeros(len(rate)), np.full(len(rate), _MOST_POWER)
    power = bisect(lambda p: gammaln(1 + 3 * p) + gammaln(1 + p) - 2 * gammaln(1 + 2 * p) - wanted, low, high)
    scale = sd**2 / rate * np.exp(gammaln(1 + power) - gammaln(1 + 2 * power))
    skewed = sources.copy()
    skewed["kind"], skewed["size"], skewed["power"] = WEIBULL, scale, power
    skewed["random_gap"] = scale * np.exp(gammaln(1 + power)) / rate
    return skewed


def _shared_rates(customers: np.ndarray, sd: np.ndarray, loading: np.ndarray) -> tuple[np.ndarray, float]:
    """How often each site's customer comes with the crowd, and the share of the wanted covariance that this gives.

    Two sites then have the covariance min(xᵢ, xⱼ)·wᵢwⱼ, where w is the root mean square of a customer's demand.
    """
    weight = sd / np.sqrt(np.maximum(customers, 1e-300))
    shared = sd * loading
    most = 0.999 * customers
    wanted = shared * (shared.sum() - shared)

    def covariances(rates: np.ndarray) -> np.ndarray:
        order, sums = np.argsort(rates), np.empty(len(rates))
        x, w = rates[order], weight[order]
        sums[order] = w * (np.cumsum(x * w) - x * w + x * (w.sum() - np.cumsum(w)))
        return sums

    rates = np.minimum(customers * loading**2, most)
    for _ in range(100):
        rates = np.minimum(rates * np.sqrt(wanted / np.maximum(covariances(rates), 1e-300)), most)
    for _ in range(30):  # others make up for the sites that cannot reach their own
        rates = np.minimum(rates * wanted.sum() / max(covariances(rates).sum(), 1e-300), most)
    return rates, float(covariances(rates).sum() / wanted.sum())


def correlated(sources: np.ndarray, nodes: np.ndarray, sd: np.ndarray, loading: np.ndarray) -> tuple[np.ndarray, float]:
    """Move some of each site's customers to a stream that the sites share. Each site's own demand is as it was."""
    random = sources["fixed_gap"] == 0
    if np.count_nonzero(loading * random) < 2:
        return sources, 1.0
    customers = np.divide(1, sources["random_gap"], out=np.zeros(len(sd)), where=random)
    rates, reached = _shared_rates(customers, sd * random, loading)
    at, crowd = sources["first_site"], np.zeros(1, SOURCE)
    nodes["joins"][at], nodes["kind"][at], nodes["size"][at] = rates / rates.max(), sources["kind"], sources["size"]
    nodes["power"][at] = sources["power"]
    sources["random_gap"][random] = 1 / (customers - rates)[random]
    crowd["kind"], crowd["random_gap"], crowd["last_site"] = EACH_ITS_OWN, 1 / rates.max(), len(nodes) - 1
    return np.concatenate([sources, crowd]), reached
