"""Hadley and Whitin's alternation between the conditions on R and on r, for many sites at once.

With an infinite production rate these are (18) and (19) of the two-echelon paper, and (31) and (32) for its
warehouse. With a finite one they are (10) and (11) of the production paper.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from lotwise.formulations.inputs.problem import Problem, columns, distribution_codes
from lotwise.formulations.losses.distributions import NORMAL
from lotwise.formulations.losses.hooks import by_site
from lotwise.formulations.losses.jet import Jet
from lotwise.formulations.models.supply_tree import INPUTS, as_sites

_MOST_STEPS, _NEXT_TO_NOTHING = 1000, 1e-10


@dataclass(frozen=True)
class Sites:
    """The paper's symbols; see `supply_tree.INPUTS`. V is infinite where goods are bought.

    `price` is π̂₀, which a hub pays on the backlog that delays the sites below it.
    """

    D: np.ndarray
    S: np.ndarray
    l: np.ndarray
    A: np.ndarray
    h: np.ndarray
    pi: np.ndarray
    P: np.ndarray
    beta: np.ndarray
    V: np.ndarray
    distribution: np.ndarray
    price: np.ndarray

    @classmethod
    def of(cls, problem: Problem, part: str = "sites") -> "Sites":
        table = as_sites(problem, part)
        D, S, l, A, h, pi, P, beta = columns(table, *INPUTS)
        A = np.where(A > 0, A, _NEXT_TO_NOTHING * h * D)  # the papers' steps divide by the economic quantity
        V = problem.given(part, "production_rate", np.inf)
        return cls(D, S, l, A, h, pi, P, beta, V, distribution_codes(table), np.zeros(len(table)))

    def __getitem__(self, rows: np.ndarray) -> "Sites":
        return Sites(*(getattr(self, field.name)[rows] for field in fields(self)))

    def delayed(self, delay: np.ndarray) -> "Sites":
        return replace(self, l=self.l + delay)

    def loss(self, kind: str, r: np.ndarray, order: int = 1) -> Jet:
        return by_site(kind, r, self.D * self.l, self.S * np.sqrt(self.l), self.distribution, order=order)

    def economic_quantity(self) -> np.ndarray:
        return np.sqrt(2 * self.A * self.D / (self.h * (1 - self.D / self.V)))

    def order_quantity(self, R: np.ndarray, r: np.ndarray) -> np.ndarray:
        return R - (1 - self.beta) * self.loss("first_order", r, 0)[()]


class Conditions:
    """The cost, and both first-order conditions, at given reorder points."""

    def __init__(self, s: Sites, r: np.ndarray, squared_loss: bool = False) -> None:
        self.s, self.r = s, r
        y, J = self.y, self.J = s.loss("first_order", r), s.loss("time_weighted", r)
        self.lost = s.D * s.P * (1 - s.beta)
        self.waiting = (s.h + s.beta * s.pi + s.price) * s.D * s.l / 2
        # K = per_cycle/R + h(R/2 + r − μ) − idle·Q²/R
        self.per_cycle = [self.lost * y[key] + self.waiting * J[key] for key in ((), (0,), (0, 0))]
        self.per_cycle[0] += s.A * s.D
        self.idle = s.h * s.D / (2 * s.V)
        if self.idle.any():
            y2 = s.loss("second_order", r)
            if squared_loss:
                y2 = {(): y[()] ** 2, (0,): 2 * y[()] * y[0,], (0, 0): 2 * (y[0,] ** 2 + y[()] * y[0, 0])}
            for term, key in zip(self.per_cycle, ((), (0,), (0, 0)), strict=True):
                term += s.D * (s.pi * s.beta**2 + s.price) / (2 * (s.V - s.D)) * y2[key]

    def cost(self, R: np.ndarray) -> np.ndarray:
        s, Q = self.s, R - (1 - self.s.beta) * self.y[()]
        return (self.per_cycle[0] - self.idle * Q * Q) / R + s.h * (R / 2 + self.r - s.D * s.l)

    def best_cycle(self) -> np.ndarray:
        """R from (18) or (10)."""
        square = (self.per_cycle[0] - self.idle * ((1 - self.s.beta) * self.y[()]) ** 2) / (self.s.h / 2 - self.idle)
        return np.sqrt(np.maximum(square, 1e-6 * self.s.A * self.s.D / self.s.h))

    def slope(self, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """R·∂K/∂r, whose root is (19) or (11), and its derivative in r."""
        y, leaving = self.y, 1 - self.s.beta
        Q, relief = R - leaving * y[()], 2 * self.idle * leaving
        return (
            self.s.h * R + self.per_cycle[1] + relief * Q * y[0,],
            self.per_cycle[2] + relief * (Q * y[0, 0] - leaving * y[0,] ** 2),
        )

    def delay(self, R: np.ndarray) -> np.ndarray:
        """d = B/D, for the sites that these supply."""
        s = self.s
        clearing = s.loss("second_order", self.r, 0)[()] / (s.V - s.D) if self.idle.any() else 0.0
        return (s.l * self.J[()] + clearing) / (2 * R)

    def cost_of_delay(self, R: np.ndarray) -> np.ndarray:
        """∂K̂i/∂d, which the paper's (29) means to be."""
        s, y, J = self.s, self.y, self.J
        spread = np.divide(s.S, 2 * np.sqrt(s.l), out=np.zeros(len(R)), where=s.l > 0)  # ∂σ/∂d
        dy, dJ = (loss[1,] * s.D + loss[2,] * spread for loss in (y, J))
        # ∂K/∂r is 0 at a smooth optimum. At a corner (σ = 0) it is not, and there r moves with μ.
        following = (self.r > 0) * s.D * self.slope(R)[0]
        return (
            self.lost * dy + self.waiting * dJ + (s.h + s.beta * s.pi + s.price) * s.D * J[()] / 2 + following
        ) / R - s.h * s.D


def alternate(
    sites: Sites, R: np.ndarray, r: np.ndarray, tolerance: float, squared_loss: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """R, r, the number of alternations, and which sites settled. r is 0 where its condition has no root.

    Each pass takes one Newton step towards the root for r, inside a bracket. A site that is at its root
    takes the new R and starts on the next root in the same pass.
    """
    R, r, rounds = R.copy(), r.copy(), np.zeros(len(R), int)
    # No reorder point lies beyond this, even under a long tail.
    skewed = sites.distribution != NORMAL
    ceiling = sites.D * sites.l + 40 * sites.S * np.sqrt(sites.l) + 80 * skewed * sites.S**2 / sites.D
    low, high, change = np.full(len(R), -1.0), ceiling.copy(), np.ones(len(R))
    active, s = np.arange(len(R)), sites
    for _ in range(_MOST_STEPS):
        at = Conditions(s, r[active], squared_loss)
        cycle, point, below, above = R[active], r[active], low[active], high[active]
        slope, curve = at.slope(cycle)
        below, above = np.where(slope < 0, point, below), np.where(slope < 0, above, point)
        resolution = tolerance * cycle / 100 + 1e-15 * above
        # On a steep slope, rounding in r leaves a large residual however near the root is.
        pinned = np.abs(slope) <= curve * np.minimum(resolution, 1e-2 * s.S * np.sqrt(s.l))
        miss = np.where(pinned | (above - np.maximum(below, 0) <= resolution), 0.0, np.abs(slope) / cycle)
        allowed = np.clip(curve, 0.0, 10 * s.h)
        # While R is still moving, a root need only be found to a fraction of that movement.
        found = miss <= allowed * np.maximum(tolerance, 0.02 * change[active])

        new_cycle = np.where(found, at.best_cycle(), cycle)
        moved = np.abs(new_cycle - cycle) / new_cycle
        done = (miss <= allowed * tolerance) & (moved <= tolerance)
        change[active] = np.where(found, moved, change[active])
        rounds[active] += found
        slope, curve = at.slope(new_cycle)
        # A new R reopens the bracket on the side that the root has moved to.
        below = np.where(new_cycle > cycle, -1.0, below)
        above = np.where(new_cycle < cycle, ceiling[active], above)
        with np.errstate(all="ignore"):
            newton = np.maximum(point - slope / curve, 0.0)
        inside = (curve > 0) & (newton > below) & (newton <= above)
        middle = np.where(below < 0, 0.0, (below + above) / 2)
        # With little variance the slope jumps at μ, and the root is often that jump: try both its sides first.
        for side in (s.D * s.l - resolution / 2, s.D * s.l):
            middle = np.where((side > below) & (side < above) & (side > 0), side, middle)
        r[active] = np.where(done, point, np.where(inside, newton, middle))
        R[active], low[active], high[active] = new_cycle, below, above
        if done.any():
            active = active[~done]
            s = s[~done]
            if not len(active):
                break
    settled = np.ones(len(R), bool)
    settled[active] = False
    return R, r, rounds, settled
