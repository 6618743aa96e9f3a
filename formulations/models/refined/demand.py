"""The demand that a site's stock must cover, and its losses over the positions that the site passes through."""

from collections.abc import Callable
from typing import NamedTuple

from pyomo.environ import sqrt

from lotwise.formulations.modelling.components import Row, blend, where
from lotwise.formulations.pyomo_types import Expression

_LEAST_SKEWED_SHARE = 0.03  # of the variance; it keeps the shift finite where demand is certain


class Demand(NamedTuple):
    """`unskewed_variance` brings no skew with it, and `head_start` is added to the position."""

    mean: Expression
    variance: Expression
    unskewed_variance: Expression = 0.0
    head_start: Expression = 0.0

    def with_undershoot(self, undershoot: Expression) -> "Demand":
        return self._replace(mean=self.mean + undershoot, variance=self.variance + undershoot**2)


def over(s: Row, time: Expression, time_sd: Expression = 0.0) -> Demand:
    """Demand over the site's lead time and a further time."""
    time = s.lead_time + time
    drift = where(s.uncertain, lambda: (s.rate * s.drift * time) ** 2)
    return Demand(
        s.rate * time + s.unmade,
        s.variance_rate * time + s.other_variance + drift + (s.rate * time_sd) ** 2 + s.least_variance,
        s.even_variance,
    )


def on_time_or_late(s: Row, time: Expression, measure: Callable[[Demand], Expression]) -> Expression:
    """The mean of a measure over orders that the supplier holds up and orders that it does not."""

    def mixed() -> Expression:
        chance = s.supplier.wait_probability
        late = over(s, time + s.time_held_up, s.supplier.wait_sd + s.further_wait)
        when_on_time = measure(over(s, time)._replace(head_start=-chance * s.less_urgent))
        when_late = measure(late._replace(head_start=(1 - chance) * s.less_urgent))
        return when_on_time + chance * (when_late - when_on_time)

    return blend(s.supplied, lambda: measure(over(s, time)), mixed)


def loss(s: Row, power: int, point: Expression, demand: Demand) -> Expression:
    """E[(X − point)⁺ ^ power], or the tail for power 0. A gamma is shifted to have the skew that X should."""
    hook = (s.tail_loss, s.first_order_loss, s.second_order_loss, s.third_order_loss)[power]
    variance = demand.variance + demand.unskewed_variance

    def shift() -> Expression:
        dilution = variance / (demand.variance + _LEAST_SKEWED_SHARE * demand.unskewed_variance)
        return demand.mean * ((1 - s.tail) * dilution**2 - 1)

    moved = where(s.shifted, shift) + where(s.cushioned, lambda: s.cushion)
    return hook(point + demand.head_start + moved, demand.mean + moved, sqrt(variance) + s.eps_sd, s.is_gamma)


def after_review(s: Row, power: int, demand: Demand, raised: Expression = 0.0) -> Expression:
    """A loss averaged over the position just after a review: uniform, with an atom at the top under an up-to rule."""
    low = s.floor + raised
    spread = (loss(s, power + 1, low, demand) - loss(s, power + 1, low + s.width, demand)) / ((power + 1) * s.width)
    return spread + where(s.up_to, lambda: s.atom_share * (loss(s, power, s.top + raised, demand) - spread))


def over_time(s: Row, power: int, demand: Demand, raised: Expression = 0.0) -> Expression:
    """The same at any moment. Between reviews the position runs down, which widens its range."""

    def between_reviews() -> Expression:
        low, high = s.lowest + raised, s.highest + raised
        return (loss(s, power + 1, low, demand) - loss(s, power + 1, high, demand)) / ((power + 1) * s.swept_width)

    return blend(s.swept, lambda: after_review(s, power, demand, raised), between_reviews)


def at_any_moment(s: Row, measure: Callable[[Demand], Expression]) -> Expression:
    """A measure of X, the demand between the last order that can have arrived and a moment taken at random."""
    return on_time_or_late(
        s,
        s.lag,
        lambda demand: measure(demand._replace(unskewed_variance=demand.unskewed_variance + s.unskewed_variance)),
    )


def for_any_unit(s: Row, measure: Callable[[Demand], Expression]) -> Expression:
    """A measure of Y: X plus the undershoot, which is what a customer takes ahead of a given unit."""
    return at_any_moment(s, lambda demand: measure(demand.with_undershoot(s.undershoot)))


def or_counted(
    s: Row,
    weight: Expression,
    hook: Callable[..., Expression],
    smooth: Callable[[], Expression],
    raised: Expression = 0.0,
) -> Expression:
    """A smooth measure, giving way to the exact one where a whole-unit policy has few units at stake."""

    def exact(demand: Demand) -> Expression:
        policy = s.reorder_point + raised, s.span
        return hook(
            *policy,
            demand.mean,
            demand.variance + demand.unskewed_variance,
            s.rate * s.period,
            2 * s.undershoot,
            s.up_to,
            weight,
        )

    return blend(weight, smooth, lambda: on_time_or_late(s, 0.0, exact))
