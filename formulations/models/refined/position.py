"""Where a site's position lies, and how much demand one order covers.

Numbers are the equations of docs/explanation/refined.md.
"""

from pyomo.environ import sqrt

from lotwise.formulations.modelling.components import Formulas, Row, blend, where
from lotwise.formulations.models.refined.demand import or_counted
from lotwise.formulations.pyomo_types import Expression

formula = Formulas()
_SELDOM = 1e-3  # a share of idle reviews under which their spread no longer matters


@formula
def span(s: Row) -> Expression:
    """Q, with what rounding an up-to order to packs adds."""
    return s.order_quantity + s.overshoot


@formula
def period_demand(s: Row) -> Expression:
    """DT."""
    return s.rate * s.period


def _loss_in_periods(s: Row, count: int, hook: Expression) -> Expression:
    """A loss of the demand of so many review periods, at Q."""
    mean = count * s.rate * s.some_period
    sd = sqrt(count * s.period_variance + s.eps_quantity**2)
    return hook(s.span, mean, sd + s.eps_sd, 1.0)


def _chance_under_q(s: Row, count: int) -> Expression:
    """Fₙ: the chance that so many periods' demand is short of Q."""
    return blend(s.periodic, lambda: 1.0, lambda: 1 - _loss_in_periods(s, count, s.tail_loss))


def _left_of_q(s: Row, count: int) -> Expression:
    """Gₙ: by how much it is short of Q, on average."""
    return s.span + where(s.periodic, lambda: _loss_in_periods(s, count, s.first_order_loss) - count * s.period_demand)


# Min/max. A cycle begins with an order. Its later reviews are idle: they order nothing.


@formula
def later_idle_demand(s: Row) -> Expression:
    """(14) The demand that follows a cycle's idle reviews after the first, by the renewal theorem."""
    return _left_of_q(s, 2) + _chance_under_q(s, 2) * s.period_demand * s.span / (
        2 * sqrt(s.period_demand**2 + s.span**2)
    )


@formula
def idle_demand(s: Row) -> Expression:
    """(14) The demand that follows all of them."""
    return s.period_demand * _chance_under_q(s, 1) + s.later_idle_demand


@formula
def idle_width(s: Row) -> Expression:
    """(15) The width of the range in which idle reviews find the position."""
    second_moment = 2 * s.period_demand * _left_of_q(s, 1) + s.later_idle_demand**2
    return (second_moment + _SELDOM * s.span**2) / (s.idle_demand + _SELDOM * s.span)


@formula
def up_to_demand(s: Row) -> Expression:
    """(16) The demand of a whole cycle."""
    past_the_point = s.flow_undershoot - s.half + s.period_demand / 2
    return s.period_demand * (1 + _chance_under_q(s, 1)) + _left_of_q(s, 2) + _chance_under_q(s, 2) * past_the_point


@formula
def atom_share(s: Row) -> Expression:
    """(16) The share of reviews that leave the position at the very top."""
    floor = _SELDOM**2 * s.span
    return where(s.up_to, lambda: 1 - (s.idle_demand + floor) / (s.up_to_demand + floor))


# Either rule


@formula
def spacing(s: Row) -> Expression:
    return blend(s.up_to, lambda: s.span, lambda: s.idle_width)


@formula
def smooth_cycle_demand(s: Row) -> Expression:
    """The demand between orders: Q, or DT/p by (10), or (16)."""

    def with_reviews() -> Expression:
        demand = s.rate * s.some_period
        return s.span * demand / (demand - _loss_in_periods(s, 1, s.first_order_loss))

    return blend(s.up_to, lambda: blend(s.reviewed, lambda: s.span, with_reviews), lambda: s.up_to_demand)


@formula
def cycle_demand(s: Row) -> Expression:
    return or_counted(s, s.counted, s.exact_cycle_demand, lambda: s.smooth_cycle_demand)


@formula
def ordering_share(s: Row) -> Expression:
    """(10) p: the share of reviews that order."""
    return where(s.reviewed, lambda: s.rate * s.period / s.cycle_demand)


@formula
def width(s: Row) -> Expression:
    """Of the uniform part of the position. A run builds less stock than it makes, and its queue widens that again."""

    def made_gradually() -> Expression:
        built = s.spacing * (1 - s.load)
        return built + 2 * s.queue * built / (built + 2 * s.queue + s.eps_quantity)

    return blend(s.produces, lambda: s.spacing, made_gradually)


@formula
def floor(s: Row) -> Expression:
    return s.reorder_point + s.half


@formula
def top(s: Row) -> Expression:
    """b."""
    return s.reorder_point + s.span + where(s.produces, lambda: s.width - s.spacing)


@formula
def atom_height(s: Row) -> Expression:
    """How far the top lies above the middle of the uniform part."""
    return s.top - s.floor - s.width / 2


@formula
def smooth_mean_position(s: Row) -> Expression:
    return s.floor + s.width / 2 + where(s.up_to, lambda: s.atom_share * s.atom_height)


@formula
def mean_position(s: Row) -> Expression:
    """Just after a review."""
    return or_counted(s, s.counted, s.exact_mean_position, lambda: s.smooth_mean_position)


@formula
def square_width(s: Row) -> Expression:
    """The square of the width of a uniform with the position's variance."""
    return blend(
        s.up_to, lambda: s.width**2, lambda: (1 - s.atom_share) * (s.width**2 + 12 * s.atom_share * s.atom_height**2)
    )


# Between reviews, the position less the demand since the review is a sum of two uniforms.


@formula
def swept_width(s: Row) -> Expression:
    """(11) One uniform with the fourth cumulant of the two."""
    return sqrt(sqrt(s.square_width**2 + (s.rate * s.sweep) ** 4))


@formula
def unskewed_variance(s: Row) -> Expression:
    """(11) The variance that this uniform leaves out."""
    return where(s.swept, lambda: (s.square_width + (s.rate * s.sweep) ** 2 - s.swept_width**2) / 12)


@formula
def lowest(s: Row) -> Expression:
    return blend(s.swept, lambda: s.floor, lambda: s.smooth_mean_position - s.swept_width / 2)


@formula
def highest(s: Row) -> Expression:
    return blend(s.swept, lambda: s.top, lambda: s.smooth_mean_position + s.swept_width / 2)


# Production


@formula
def load(s: Row) -> Expression:
    """D/V."""
    return s.rate * s.pace


@formula
def queue(s: Row) -> Expression:
    """(17) The demand that has outrun the line."""
    return where(s.produces, lambda: s.flow_undershoot * s.load / (1 - s.load))


@formula
def queue_variance(s: Row) -> Expression:
    return where(s.produces, lambda: s.queue * (s.queue + 2 * s.flow_undershoot))


@formula
def unmade(s: Row) -> Expression:
    """What is ordered and still to be made."""
    return where(s.produces, lambda: s.queue + s.load * s.ordering_share * s.rate * s.period / 2)
