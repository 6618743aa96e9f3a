"""One offer for each unit, so that every shared constraint holds at the least cost."""

from dataclasses import dataclass
from time import time

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from lotwise.solvers.decomposition.candidate_policies import CandidatePolicies
from lotwise.solvers.decomposition.prices import ShadowPrices
from lotwise.solvers.silence import libraries_silenced

_CLOSE_ENOUGH = 1e-4  # of the cost
_CORES = (600, 6000)  # switches that HiGHS chooses among: a few first, and more if those cannot meet the constraints
MOST_LISTED = 20_000  # switches, for a choice among all
_MOST_MENDS, _MOST_NODES = 30, 2000
_ROUNDING = 1e-9  # of a bound
_MAGNIFIED = 1e4  # rows are scaled up, clear of HiGHS's absolute tolerances


@dataclass(frozen=True)
class Choice:
    offers: np.ndarray
    cost: float  # with the price of any row that is a goal
    excess: np.ndarray  # of each shared row over its bound, as a share of that
    bound: float = -np.inf  # on the cost of any choice from these candidates

    @property
    def feasible(self) -> bool:
        return bool((self.excess <= 10 * _ROUNDING).all())

    def beats(self, other: "Choice") -> bool:
        if self.feasible or other.feasible:
            return self.feasible and (not other.feasible or self.cost <= other.cost)
        return self.excess.clip(0).sum() < other.excess.clip(0).sum()


class Chooser:
    """A switch is one unit's change from its chosen offer to another."""

    def __init__(self, candidates: CandidatePolicies, bounds: np.ndarray, prices: ShadowPrices) -> None:
        self._candidates, self._bounds, self._prices = candidates, bounds, prices
        self._sizes = np.where(bounds != 0, np.abs(bounds), 1.0)
        self._units = np.arange(candidates.cost.shape[1])
        self._priced = candidates.priced(prices.prices)

    def of(self, offers: np.ndarray, bound: float = -np.inf) -> Choice:
        cost, usage = self._candidates.totals(offers)
        return Choice(offers, cost, (usage - self._bounds) / self._sizes, bound)

    def _mixed(self) -> Choice:
        """The units on which the prices' plans differ are dealt out among those plans by their shares."""
        used = np.flatnonzero(self._prices.shares > 1e-9)
        plans = np.array([self._prices.plans[k] for k in used])
        shares = self._prices.shares[used]
        differing, offers = np.flatnonzero((plans != plans[0]).any(axis=0)), plans[0].copy()
        places = (np.arange(len(differing)) + 0.5) / max(len(differing), 1)
        offers[differing] = plans[np.searchsorted(np.cumsum(shares / shares.sum()), places), differing]
        return self.of(offers)

    def _switches(self, choice: Choice, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As [offer, unit]: what each switch adds to the priced cost, and to the rows weighted so."""
        usage = np.einsum("k,oku->ou", weights, self._candidates.usage)
        chosen = choice.offers, self._units
        return self._priced - self._priced[chosen], usage - usage[chosen]

    def _mended(self, choice: Choice) -> Choice:
        """Take the switches that cost least for what they mend, and as the last one the cheapest that is enough."""
        for _ in range(_MOST_MENDS):
            if choice.feasible:
                break
            weights = (choice.excess > 0) / self._sizes
            regret, change = self._switches(choice, weights)
            missing, offers = choice.excess.clip(0).sum(), choice.offers.copy()
            with np.errstate(all="ignore"):
                dearness = np.where(change < 0, regret.clip(0) / np.minimum(-change, missing), np.inf)
            best = dearness.argmin(axis=0)
            order = np.argsort(dearness[best, self._units], kind="stable")
            order = order[np.isfinite(dearness[best[order], order])]
            if not len(order):
                break
            taken = order[: max(np.searchsorted(np.cumsum(-change[best[order], order]), missing), 1)]
            offers[taken] = best[taken]
            choice = self.of(offers)
        return choice

    def _core(self, choice: Choice, count: int) -> np.ndarray:
        """The switches that cost least at the prices, outright or for what they change. As flat positions."""
        regret, change = self._switches(choice, np.maximum(self._prices.prices, 1e-300))
        cost = self._candidates.cost - self._candidates.cost[choice.offers, self._units]
        places = np.flatnonzero(np.isfinite(regret) & ((change != 0) | (cost != 0)))
        if len(places) > 20 * count:  # many offers are the same policy
            places = places[np.argpartition(regret.flat[places], 20 * count)[: 20 * count]]
        keys = np.column_stack([places % len(self._units), cost.flat[places], change.flat[places]])
        places = places[np.unique(keys, axis=0, return_index=True)[1]]
        if len(places) <= count:
            return places
        dearness = regret.flat[places] / (np.abs(change.flat[places]) + 1e-300)
        return np.union1d(*(places[np.argsort(rank)[: count // 2]] for rank in (regret.flat[places], dearness)))

    def _by_highs(self, choice: Choice, places: np.ndarray, deadline: float) -> Choice:
        candidates, (offers, units) = self._candidates, np.divmod(places, len(self._units))
        if not len(places):
            return self.of(choice.offers, choice.cost if choice.feasible else np.inf)
        now, scale = choice.offers[units], _MAGNIFIED / (abs(choice.cost) or 1.0)
        usage = ((candidates.usage[offers, :, units] - candidates.usage[now, :, units]) / self._sizes).T
        groups = np.unique(units, return_inverse=True)[1]
        at_most_one = sparse.csr_array(
            (np.ones(len(places)), (groups, np.arange(len(places)))), (groups.max() + 1, len(places) + 1)
        )
        # A last variable, fixed at 1, carries the present cost, so that the gap is a share of the whole.
        with libraries_silenced():
            answer = milp(
                scale * np.append(candidates.cost[offers, units] - candidates.cost[now, units], choice.cost),
                integrality=np.ones(len(places) + 1),
                bounds=Bounds(np.append(np.zeros(len(places)), 1.0), 1.0),
                constraints=[
                    LinearConstraint(at_most_one, ub=1),
                    LinearConstraint(
                        _MAGNIFIED * np.pad(usage, ((0, 0), (0, 1))), ub=_MAGNIFIED * (_ROUNDING - choice.excess)
                    ),
                ],
                options={
                    "mip_rel_gap": _CLOSE_ENOUGH,
                    "node_limit": _MOST_NODES,
                    "time_limit": np.clip(deadline - time(), 1, 1e6),
                },
            )
        if answer.x is None:
            return choice
        picked, chosen = answer.x[:-1] > 0.5, choice.offers.copy()
        chosen[units[picked]] = offers[picked]
        return self.of(chosen, answer.mip_dual_bound / scale)

    def best(self, deadline: float) -> Choice:
        best = self._mended(self._mixed())
        if best.feasible and best.cost - self._prices.value <= _CLOSE_ENOUGH * abs(best.cost):
            return best
        for count in _CORES:
            if (tried := self._by_highs(best, self._core(best, count), deadline)).beats(best):
                best = self.of(tried.offers)
            if best.feasible:
                break
        return best

    def best_of_all(self, choice: Choice, deadline: float) -> Choice:
        """With a `bound` on all the candidates, unless those have too many switches that could help."""
        regret = self._priced - self._priced.min(axis=0)
        places = np.flatnonzero(regret <= choice.cost - self._prices.value + _ROUNDING * abs(choice.cost))
        tried = self._by_highs(choice, places, deadline) if len(places) <= MOST_LISTED else choice
        return self.of((tried if tried.beats(choice) else choice).offers, min(tried.bound, choice.cost))
