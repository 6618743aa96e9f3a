"""Set prices, ask the batches what they would do at them, and repeat until nothing better is offered."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from time import time

import numpy as np

from lotwise.formulations.inputs.problem import PARTS
from lotwise.solvers.decomposition.batch import Answer, Batch, Request
from lotwise.solvers.decomposition.candidate_policies import CandidatePolicies, one_after_another, side_by_side
from lotwise.solvers.decomposition.choice import Choice, Chooser
from lotwise.solvers.decomposition.limits import Limits
from lotwise.solvers.decomposition.prices import ShadowPrices, best_prices

Runner = Callable[[Sequence[tuple[Batch, Request]]], list[Answer]]
PROVEN_GAP = 1e-3
_MOST_ROUNDS = 24
_WIDEST_MOVE = 6.0  # a factor on a price, in one round
_SETTLED, _SETTLED_WITH_HUBS = 1e-4, 1.5e-3  # of the cost: what a round must gain for another to follow
_SMALL_MOVE = 0.15  # of a price
_HOPELESS = 1e7  # times a row's usual price
_GOAL_OVER_COST = 1e4  # where service is the goal, cost only breaks ties
_HOLDING_FOR_SERVICE = 0.25  # a first guess: halving what is unmet costs about this share more
_MOST_NUMBERS = 4e7  # among the candidates; beyond, the oldest offers go
_FURTHER_BOXES, _FURTHER_BOXES_FOR_A_SITE = 15_000_000, 3000  # some seconds' work, for a catalogue of any size
_FEWEST_FOR_A_SAMPLE, _MOST_IN_A_SAMPLE, _ONE_IN = 16, 4, 8  # batches
_FEW_UNITS = 300  # up to so many, a gap is closed by listing every policy that could help


class UnitsAtFaultError(Exception):
    """No policy was found that meets the bounds at these nodes."""

    def __init__(self, nodes: np.ndarray) -> None:
        self.nodes = nodes


@dataclass(frozen=True)
class Outcome:
    """`quantity` and `point` are for the batches' nodes, one batch after another."""

    quantity: np.ndarray
    point: np.ndarray
    prices: np.ndarray
    excess: np.ndarray  # of each shared row over its bound, as a share of that
    feasible: bool
    lower_bound: float | None
    rounds: int
    out_of_time: bool


class PriceCoordinator:
    """It keeps its candidates, so that a second solve with other bounds has little left to do."""

    def __init__(self, batches: list[Batch], limits: Limits, usual_cost: float, run: Runner) -> None:
        self.batches, self.limits, self._run = batches, limits, run
        sizes = [batch.unit_of_node.max() + 1 for batch in batches]
        firsts = np.cumsum([0, *sizes[:-1]])
        self._units = np.concatenate([batch.unit_of_node + first for batch, first in zip(batches, firsts, strict=True)])
        self._splits = np.cumsum([len(batch.unit_of_node) for batch in batches])[:-1]
        self._is_goal = limits.rows["is_goal"].to_numpy(bool)
        self._has_hubs = any(len(batch.problem.hubs) for batch in batches)
        self._usual_cost = usual_cost
        self._candidates: CandidatePolicies | None = None
        self._prices = self._first_prices()
        self._searched_at: list[np.ndarray] = []

    def is_for(self, batches: list[Batch], limits: Limits) -> bool:
        """Whether only the bounds of the shared rows differ."""
        return (
            self.limits.same_but_for_bounds(limits)
            and len(batches) == len(self.batches)
            and all(
                own.problem.table(part).equals(other.problem.table(part))
                for own, other in zip(self.batches, batches, strict=True)
                for part in PARTS
            )
        )

    def _usual_prices(self) -> np.ndarray:
        """At these, each row weighs about as much as the cost."""
        size = np.where(self.limits.bounds != 0, np.abs(self.limits.bounds), np.abs(self.limits.weights).sum(axis=1))
        return self._usual_cost * (_GOAL_OVER_COST / 10 if self._is_goal.any() else 1) / np.where(size > 0, size, 1.0)

    def _first_prices(self) -> np.ndarray:
        limits = self.limits
        for_service = ((limits.rows["measure"] == "fill_rate") & (limits.rows["sign"] < 0)).to_numpy(bool)
        if self._is_goal.any():
            return np.where(self._is_goal, _GOAL_OVER_COST * self._usual_cost, self._usual_prices() * ~for_service)
        unmet = np.maximum(limits.bounds - limits.weights.sum(axis=1), 1e-4 * np.abs(limits.bounds) + 1e-300)
        return for_service * _HOLDING_FOR_SERVICE * self._usual_cost / unmet / max(for_service.sum(), 1)

    @property
    def candidates(self) -> CandidatePolicies:
        assert self._candidates is not None
        return self._candidates

    def _ask(self, request: Request) -> list[Answer]:
        """Each unit starts from its best offer so far."""
        starts: Sequence[tuple[np.ndarray, np.ndarray] | None] = [None] * len(self.batches)
        if self._candidates is not None:
            policy = self.candidates.policy(self.candidates.best(request.prices), self._units)
            starts = list(zip(*(np.split(values, self._splits) for values in policy), strict=True))
        jobs = [(batch, replace(request, start=start)) for batch, start in zip(self.batches, starts, strict=True)]
        answers = self._run(jobs)
        new = side_by_side([answer.candidates for answer in answers])
        kept = int(_MOST_NUMBERS / (new.cost.shape[1] * (len(request.prices) + 1) + 2 * len(self._units)))
        self._candidates = (
            new if self._candidates is None else one_after_another([new, self.candidates.offers(slice(max(kept, 12)))])
        )
        return answers

    def _value(self, prices: np.ndarray) -> float:
        return float(self.candidates.priced(prices).min(axis=0).sum() - prices @ self.limits.bounds)

    def _best_prices(self) -> ShadowPrices:
        prices, usual = self._prices, self._usual_prices()
        high = np.where(self._is_goal, prices, np.maximum(_WIDEST_MOVE * prices, usual / 2))
        low = np.where(self._is_goal, prices, np.where(prices > usual / 50, prices / _WIDEST_MOVE, 0.0))
        return best_prices(self.candidates, self.limits.bounds, prices, low, high)

    def _start_from_a_sample(self, deadline: float) -> bool:
        """Many batches would spend most rounds on wrong prices, so an even sample finds them first, where one can."""
        count = len(self.batches)
        if count < _FEWEST_FOR_A_SAMPLE or not len(self._prices) or self._is_goal.any():
            return False
        size = min(count // _ONE_IN, _MOST_IN_A_SAMPLE)
        chosen = ((np.arange(size) + 0.5) * count / size).astype(int)
        weights = np.abs([batch.limits.weights.sum(axis=1) for batch in self.batches])
        if not weights[chosen].all():
            return False
        shares = weights[chosen].sum(axis=0) / weights.sum(axis=0)
        batches = [copy(self.batches[k]) for k in chosen]  # so that their models are dropped afterwards
        own_weights = np.hstack([batch.limits.weights for batch in batches])
        limits = replace(self.limits, at_each={}, weights=own_weights, bounds=shares * self.limits.bounds)
        sample = PriceCoordinator(batches, limits, self._usual_cost * shares.mean(), self._run)
        with suppress(UnitsAtFaultError):  # the whole search names them
            sample._settle_prices(deadline)
            if (sample._prices < _HOPELESS * sample._usual_prices()).all():
                self._prices = sample._prices
                return True
        return False

    def _settle_prices(self, deadline: float) -> int:
        """Returns how many rounds it took."""
        is_sampled = self._candidates is None and self._start_from_a_sample(deadline)
        if self._candidates is not None:
            self._prices = self._best_prices().prices
        for rounds in range(1, _MOST_ROUNDS + 1):
            prices, first = self._prices, self._candidates is None
            before = np.inf if first else self._value(prices)
            far = not any(np.all(np.abs(prices - old) <= old / 2 + 1e-300) for old in self._searched_at)
            self._ask(Request(prices, None, far, deadline))
            self._searched_at += [prices] * far
            if (hopeless := ~np.isfinite(self.candidates.cost).any(axis=0)).any():
                raise UnitsAtFaultError(hopeless[self._units])
            self._prices = self._best_prices().prices
            if not len(prices) and not (first and self._has_hubs):
                return rounds
            size = abs(self.candidates.totals(self.candidates.best(prices))[0]) + prices[self._is_goal].sum() / 20
            settled = before - self._value(prices) <= size * (_SETTLED_WITH_HUBS if self._has_hubs else _SETTLED)
            # At about the right prices, a second round would gain too little: 0.07% on 25,000 networks.
            settled |= first and is_sampled and self._has_hubs
            still = np.all(np.abs(self._prices - prices) <= _SMALL_MOVE * prices + 1e-6 * self._usual_prices())
            if (settled and still) or time() > deadline or (self._prices > _HOPELESS * self._usual_prices()).any():
                break
        return rounds

    def _chooser(self) -> Chooser:
        """A goal is no constraint, so its price goes into the cost."""
        candidates, goal, found = self.candidates, self._is_goal, self._best_prices()
        self._prices = found.prices
        if goal.any():
            candidates = replace(
                candidates, cost=candidates.priced(found.prices * goal), usage=candidates.usage[:, ~goal]
            )
            offset = found.prices[goal] @ self.limits.bounds[goal]
            candidates = replace(candidates, cost=candidates.cost - offset / candidates.cost.shape[1])
        return Chooser(candidates, self.limits.bounds[~goal], replace(found, prices=found.prices[~goal]))

    def _proved(self, deadline: float, margin: float = 0.0) -> tuple[float | None, bool]:
        """A bound on the cost of every policy that meets the constraints, and whether all near it are now listed."""
        prices = self._prices
        further = min(_FURTHER_BOXES // len(self._units), _FURTHER_BOXES_FOR_A_SITE)
        answers = self._ask(Request(prices, None, False, deadline, prove=True, further_boxes=further, margin=margin))
        if any(answer.bound is None for answer in answers):
            return None, False
        bound = sum(answer.bound or 0.0 for answer in answers) - prices @ self.limits.bounds
        return float(bound), all(answer.complete for answer in answers)

    def _closed(self, choice: Choice, bound: float | None, deadline: float) -> tuple[Choice, float | None]:
        """With few units, prices leave a gap. A policy whose priced cost is further from its best cannot help."""
        size = len(self.candidates.cost)
        value = self._value(self._prices)
        margin = (choice.cost if choice.feasible else 1.1 * abs(value)) - value
        again, complete = self._proved(deadline, max(margin, 1e-9 * abs(value)))
        chooser = self._chooser()
        # New offers go first, so the old ones have moved down.
        best = chooser.best(deadline)
        if (old := chooser.of(choice.offers + len(self.candidates.cost) - size)).beats(best):
            best = old
        if best.feasible:
            best = chooser.best_of_all(best, deadline)
        if bound is None or again is None:
            return best, None
        return best, max(bound, again, min(best.bound, again + margin) if complete else -np.inf)

    def solve(self, bounds: np.ndarray, deadline: float, prove: bool = True) -> Outcome:
        self.limits = replace(self.limits, bounds=bounds)
        rounds, bound = self._settle_prices(deadline), None
        boxed = prove and any(batch.can_be_boxed for batch in self.batches)
        if boxed and time() < deadline:
            bound, _ = self._proved(deadline)
        choice = self._chooser().best(deadline)
        known = self._value(self._prices) if bound is None else bound
        wide = not choice.feasible or choice.cost - known > PROVEN_GAP / 2 * abs(choice.cost)
        if boxed and wide and len(bounds) and self._units.max() < _FEW_UNITS and time() < deadline:
            choice, bound = self._closed(choice, bound, deadline)
        excess = np.zeros(len(bounds))
        excess[~self._is_goal] = choice.excess
        bound = None if bound is None or self._is_goal.any() else min(bound, choice.cost)
        policy = self.candidates.policy(choice.offers, self._units)
        return Outcome(*policy, self._prices, excess, choice.feasible, bound, rounds, time() > deadline)
