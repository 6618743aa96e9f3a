"""The measures of any one site, whether it serves customers, other sites or both."""

from collections.abc import Mapping

from pyomo.environ import sqrt

from lotwise.formulations.modelling.components import Row, Rule, blend, where
from lotwise.formulations.models.refined.demand import (
    after_review,
    at_any_moment,
    for_any_unit,
    loss,
    on_time_or_late,
    or_counted,
    over,
    over_time,
)
from lotwise.formulations.pyomo_types import Expression

# These keep ratios defined where both parts vanish: far out in a tail, or with stock that never covers a lead time.
TINY, _ALMOST_ONE = 1e-12, 1 - 1e-3
_SELDOM = 1e-3  # a share of idle reviews under which their spread no longer matters
# The chance of a stock-out at which half of the next review's shortage is carried over. Fitted to simulations.
_HALF_CARRIED = 0.35


def _in_periods(s: Row, count: int, hook: Expression) -> Expression:
    """A loss of the demand of so many review periods, at the order quantity."""
    return hook(s.span, count * s.rate * s.some_period, sqrt(count * s.period_variance + s.speck**2) + s.blur, 1.0)


def _not_yet(s: Row, count: int) -> Expression:
    """The chance that so many periods' demand is short of Q."""
    return blend(s.periodic, lambda: 1.0, lambda: 1 - _in_periods(s, count, s.tail_loss))


def _unsold(s: Row, count: int) -> Expression:
    """By how much it is short of Q, on average."""
    return s.span + where(s.periodic, lambda: _in_periods(s, count, s.first_order_loss) - count * s.period_demand)


def _batches_demand(s: Row) -> Expression:
    period_demand = s.rate * s.some_period
    return s.span * period_demand / (period_demand - _in_periods(s, 1, s.first_order_loss))


def _made_gradually(s: Row) -> Expression:
    """A run builds less stock than it makes, and demand that outruns it widens the range again."""
    built = s.spacing * (1 - s.load)
    return built + 2 * s.queue * built / (built + 2 * s.queue + s.speck)


# Where the position lies after a review, and how much demand one order covers.
_POSITION: Mapping[str, Rule] = {
    "span": lambda s: s.order_quantity + s.overshoot,
    "period_demand": lambda s: s.rate * s.period,
    # An up-to cycle, by the demand that each review is followed by: the first idle review exactly, then by renewal.
    "later_idle": lambda s: (
        _unsold(s, 2) + _not_yet(s, 2) * s.period_demand * s.span / (2 * sqrt(s.period_demand**2 + s.span**2))
    ),
    "idle": lambda s: s.period_demand * _not_yet(s, 1) + s.later_idle,
    "idle_width": lambda s: (
        (2 * s.period_demand * _unsold(s, 1) + s.later_idle**2 + _SELDOM * s.span**2) / (s.idle + _SELDOM * s.span)
    ),
    "up_to_demand": lambda s: (
        s.period_demand * (1 + _not_yet(s, 1))
        + _unsold(s, 2)
        + _not_yet(s, 2) * (s.flow_undershoot - s.half + s.period_demand / 2)
    ),
    "spacing": lambda s: blend(s.up_to, lambda: s.span, lambda: s.idle_width),
    "smooth_cycle_demand": lambda s: blend(
        s.up_to, lambda: blend(s.reviewed, lambda: s.span, lambda: _batches_demand(s)), lambda: s.up_to_demand
    ),
    "cycle_demand": lambda s: or_counted(s, s.counted, s.exact_cycle_demand, lambda: s.smooth_cycle_demand),
    "ordering_share": lambda s: where(s.reviewed, lambda: s.rate * s.period / s.cycle_demand),  # of the reviews
    "width": lambda s: blend(s.produces, lambda: s.spacing, lambda: _made_gradually(s)),
    "floor": lambda s: s.reorder_point + s.half,
    "top": lambda s: s.reorder_point + s.span + where(s.produces, lambda: s.width - s.spacing),
    "atom_share": lambda s: where(
        s.up_to, lambda: 1 - (s.idle + _SELDOM**2 * s.span) / (s.up_to_demand + _SELDOM**2 * s.span)
    ),
    "atom_height": lambda s: s.top - s.floor - s.width / 2,
    "middle": lambda s: s.floor + s.width / 2 + where(s.up_to, lambda: s.atom_share * s.atom_height),
    "mean_position": lambda s: or_counted(s, s.counted, s.exact_mean_position, lambda: s.middle),
    # The square of the width of a uniform with the position's variance.
    "square_width": lambda s: blend(
        s.up_to, lambda: s.width**2, lambda: (1 - s.atom_share) * (s.width**2 + 12 * s.atom_share * s.atom_height**2)
    ),
}
# The position less the demand since the review is a sum of two uniforms. One uniform takes their fourth cumulant.
_BETWEEN_REVIEWS: Mapping[str, Rule] = {
    "range": lambda s: sqrt(sqrt(s.square_width**2 + (s.rate * s.sweep) ** 4)),
    "smear": lambda s: where(s.swept, lambda: (s.square_width + (s.rate * s.sweep) ** 2 - s.range**2) / 12),
    "lowest": lambda s: blend(s.swept, lambda: s.floor, lambda: s.middle - s.range / 2),
    "highest": lambda s: blend(s.swept, lambda: s.top, lambda: s.middle + s.range / 2),
}
_PRODUCTION: Mapping[str, Rule] = {
    "load": lambda s: s.rate * s.pace,
    "queue": lambda s: where(s.produces, lambda: s.flow_undershoot * s.load / (1 - s.load)),
    "unmade": lambda s: where(s.produces, lambda: s.queue + s.load * s.ordering_share * s.rate * s.period / 2),
    "queue_variance": lambda s: where(s.produces, lambda: s.queue * (s.queue + 2 * s.flow_undershoot)),
}


# Were every customer to wait, these would be exact, given the distributions of X and Y.
_FULL_BACKORDERS: Mapping[str, Rule] = {
    "mu": lambda s: s.rate * (s.lead_time + s.wait + s.lag) + s.unmade,
    "sigma": lambda s: sqrt(over(s, s.lag).variance + s.even_variance) + s.blur,
    "wait": lambda s: where(s.supplied, lambda: s.supplier.wait_probability * s.supplier.held_up),
    "backlog_before": lambda s: on_time_or_late(s, s.period, lambda X: after_review(s, 1, X)),  # a delivery
    "backlog_after": lambda s: on_time_or_late(s, 0.0, lambda X: after_review(s, 1, X)),
    "smooth_unmet": lambda s: for_any_unit(s, lambda Y: over_time(s, 0, Y)),
    "flowing_unmet": lambda s: or_counted(s, s.counted_flow, s.exact_unmet, lambda: s.smooth_unmet),
    "full_unmet": lambda s: or_counted(
        s,
        s.counted,
        s.exact_unmet,
        lambda: blend(
            s.stepwise, lambda: s.smooth_unmet, lambda: (s.backlog_before - s.backlog_after) / (s.rate * s.some_period)
        ),
    ),
    "full_backlog": lambda s: or_counted(
        s, s.counted, s.exact_backlog, lambda: at_any_moment(s, lambda X: over_time(s, 1, X))
    ),
    "full_stock": lambda s: s.mean_position - s.mu + s.full_backlog,
    "short_at_delivery": lambda s: on_time_or_late(s, s.period, lambda X: after_review(s, 0, X)),
}


def _at_the_top(s: Row, power: int, hook: Expression) -> Expression:
    point = s.highest + power * s.half
    return or_counted(s, s.counted_flow, hook, lambda: for_any_unit(s, lambda Y: loss(s, power, point, Y)))


# Lost sales cut short the stock-outs that would outlast a delivery.
_LOST_SALES: Mapping[str, Rule] = {
    "leaving": lambda s: 1 - s.waiting,
    "outlasting": lambda s: _ALMOST_ONE * _at_the_top(s, 0, s.exact_outlasting),
    "beyond": lambda s: _at_the_top(s, 1, s.exact_beyond),
    "fresh_unmet": lambda s: (
        s.flowing_unmet
        + TINY
        + s.loses_sales
        * (s.beyond - (s.mu + s.undershoot - s.half) * s.outlasting)
        / blend(s.loses_sales, lambda: 1.0, lambda: s.highest)
    ),
    "surviving": lambda s: 1 / (s.waiting + s.leaving * (s.flowing_unmet + TINY) / s.fresh_unmet),
    "cycles": lambda s: 1 - s.outlasting * (1 - s.waiting * s.surviving),
    "weight": lambda s: s.cycles + s.leaving * s.surviving * s.flowing_unmet,
    "short": lambda s: s.flowing_unmet * s.cycle_demand + s.beyond + s.speck,
    # A lost sale does not draw on the next delivery, so the next cycle starts with that much more.
    "spared": lambda s: (
        (s.short - s.full_backlog - (s.cycle_demand / 2 + s.undershoot) * s.outlasting)
        * (1 - s.waiting * s.full_backlog / s.short)
    ),
    "flowing_stock": lambda s: (s.full_stock + s.leaving * s.spared) / s.weight,
    "passing_backlog": lambda s: s.waiting * s.full_backlog * s.surviving**2 / s.weight,
    # Where stock-outs outlast deliveries the backlog never clears, and Little's law gives what the line above misses.
    "standing": lambda s: s.flowing_stock + s.cycles / s.weight * s.mu - s.mean_position - s.passing_backlog,
    "flowing_backlog": lambda s: (
        s.passing_backlog
        + where(
            s.some_wait, lambda: s.outlasting * (s.standing + sqrt(s.standing**2 + (s.cycle_demand / 100) ** 2)) / 2
        )
    ),
    # Where every review orders, a lost sale lengthens no cycle. It only spares the reviews within a lead time of it.
    "carried": lambda s: s.leaving * (1 + _HALF_CARRIED) * s.short_at_delivery / (s.short_at_delivery + _HALF_CARRIED),
    "relief": lambda s: 1 / (1 + s.carried * (s.lead_time + s.wait) / s.some_period),
    "periodic_unmet": lambda s: s.relief * (s.full_unmet + s.carried * s.backlog_after / (s.rate * s.some_period)),
    "periodic_backlog": lambda s: s.full_backlog * s.relief**2,
    "periodic_stock": lambda s: (
        s.mean_position - s.mu + s.periodic_backlog + s.leaving * s.rate * (s.lead_time + s.wait) * s.periodic_unmet
    ),
}


def _by_share_of_reviews(s: Row, flowing: Expression, periodic: Expression) -> Expression:
    return flowing + where(s.reviewed, lambda: s.ordering_share * (periodic - flowing))


def _with_lost_sales(s: Row, full: Expression, flowing: Expression, periodic: Expression) -> Expression:
    return blend(s.loses_sales, lambda: full, lambda: _by_share_of_reviews(s, flowing, periodic))


_OUTCOMES: Mapping[str, Rule] = {
    "unmet": lambda s: _with_lost_sales(s, s.full_unmet, s.full_unmet * s.surviving / s.weight, s.periodic_unmet),
    "backlog": lambda s: _with_lost_sales(s, s.full_backlog, s.flowing_backlog, s.waiting * s.periodic_backlog),
    "kept": lambda s: 1 - where(s.loses_sales, lambda: s.leaving * s.unmet),  # the share of demand that is not lost
}
FORMULAS: Mapping[str, Rule] = {
    **_POSITION, **_BETWEEN_REVIEWS, **_PRODUCTION, **_FULL_BACKORDERS, **_LOST_SALES, **_OUTCOMES,
}  # fmt: skip


def _stockout_probability(s: Row) -> Expression:
    def smooth() -> Expression:
        return for_any_unit(s, lambda Y: loss(s, 0, s.lowest + s.half, Y))

    flowing = or_counted(s, s.counted_flow, s.exact_outlasting, smooth, raised=1 - s.span)
    return _by_share_of_reviews(s, flowing, s.short_at_delivery)


MEASURES: Mapping[str, Rule] = {
    "safety_stock": lambda s: (
        blend(s.reviewed, lambda: s.reorder_point, lambda: s.mean_position - s.cycle_demand / 2) - s.mu
    ),
    "order_rate": lambda s: s.rate / s.cycle_demand * _with_lost_sales(s, 1.0, s.kept, 1.0),
    "stockout_probability": _stockout_probability,
    "average_stock": lambda s: _with_lost_sales(s, s.full_stock, s.flowing_stock, s.periodic_stock),
}
