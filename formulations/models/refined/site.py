"""The service and stock of any one site or hub. Numbers are the equations of docs/explanation/refined.md."""

from pyomo.environ import sqrt

from lotwise.formulations.modelling.components import Formulas, Row, blend, where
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

formula, measure = Formulas(), Formulas()

# These keep ratios defined where both parts vanish: far out in a tail, or with stock that never covers a lead time.
TINY, _ALMOST_ONE = 1e-12, 1 - 1e-3
# The chance of a stock-out at which half of the next review's shortage is carried over. Fitted to simulations.
_HALF_CARRIED = 0.35
_ROUNDED_CORNER = 0.01  # of a cycle's demand


@formula
def wait(s: Row) -> Expression:
    """The mean wait at the supplier."""
    return where(s.supplied, lambda: s.supplier.wait_probability * s.time_held_up)


@formula
def mu(s: Row) -> Expression:
    """μ, the mean of X."""
    return s.rate * (s.lead_time + s.wait + s.lag) + s.unmade


@formula
def sigma(s: Row) -> Expression:
    return sqrt(over(s, s.lag).variance + s.even_variance) + s.eps_sd


# Were every customer to wait, these would be exact, given the distributions of X and Y.


@formula
def smooth_unmet(s: Row) -> Expression:
    """(1) α₁."""
    return for_any_unit(s, lambda Y: over_time(s, 0, Y))


@formula
def flowing_unmet(s: Row) -> Expression:
    """α₁ as if stock were watched continuously."""
    return or_counted(s, s.counted_flow, s.exact_unmet, lambda: s.smooth_unmet)


@formula
def backlog_before_delivery(s: Row) -> Expression:
    """ȳ(L + T)."""
    return on_time_or_late(s, s.period, lambda X: after_review(s, 1, X))


@formula
def backlog_after_delivery(s: Row) -> Expression:
    """ȳ(L)."""
    return on_time_or_late(s, 0.0, lambda X: after_review(s, 1, X))


@formula
def full_unmet(s: Row) -> Expression:
    """α₁, by (1) or with ordering days by (9)."""

    def by_periods() -> Expression:
        return (s.backlog_before_delivery - s.backlog_after_delivery) / (s.rate * s.some_period)

    return or_counted(s, s.counted, s.exact_unmet, lambda: blend(s.stepwise, lambda: s.smooth_unmet, by_periods))


@formula
def full_backlog(s: Row) -> Expression:
    """(2) B₁."""
    return or_counted(s, s.counted, s.exact_backlog, lambda: at_any_moment(s, lambda X: over_time(s, 1, X)))


@formula
def full_stock(s: Row) -> Expression:
    """(3) I₁."""
    return s.mean_position - s.mu + s.full_backlog


@formula
def short_at_delivery(s: Row) -> Expression:
    """H, the chance of being short just before a delivery."""
    return on_time_or_late(s, s.period, lambda X: after_review(s, 0, X))


# If some leave, a stock-out that would outlast a delivery is cut short.


def _loss_at_the_top(s: Row, power: int, hook: Expression) -> Expression:
    point = s.highest + power * s.half
    return or_counted(s, s.counted_flow, hook, lambda: for_any_unit(s, lambda Y: loss(s, power, point, Y)))


@formula
def leaving(s: Row) -> Expression:
    """1 − β."""
    return 1 - s.waiting


@formula
def tail_at_top(s: Row) -> Expression:
    """H_Y(b), the chance that a stock-out outlasts a delivery."""
    return _ALMOST_ONE * _loss_at_the_top(s, 0, s.exact_outlasting)


@formula
def loss_at_top(s: Row) -> Expression:
    """y_Y(b)."""
    return _loss_at_the_top(s, 1, s.exact_beyond)


@formula
def loss_at_point(s: Row) -> Expression:
    """y_Y(r), from (1)."""
    return s.flowing_unmet * s.cycle_demand + s.loss_at_top + s.eps_quantity


@formula
def fresh_unmet(s: Row) -> Expression:
    """(4) The part of α₁ that starts afresh in a cycle."""
    carried_over = s.loss_at_top - (s.mu + s.undershoot - s.half) * s.tail_at_top
    top = blend(s.loses_sales, lambda: 1.0, lambda: s.highest + s.unstocked)
    return s.flowing_unmet + TINY + s.loses_sales * carried_over / top


@formula
def surviving_share(s: Row) -> Expression:
    """(5) v, the share of the shortage that is left."""
    return 1 / (s.waiting + s.leaving * (s.flowing_unmet + TINY) / s.fresh_unmet)


@formula
def surviving_cycles(s: Row) -> Expression:
    """(5) The first two terms of w."""
    return 1 - s.tail_at_top * (1 - s.waiting * s.surviving_share)


@formula
def total_weight(s: Row) -> Expression:
    """(5) w, the weight of the states that are left."""
    return s.surviving_cycles + s.leaving * s.surviving_share * s.flowing_unmet


@formula
def stock_gained(s: Row) -> Expression:
    """(6) e. A lost sale does not draw on the next delivery, so the next cycle starts with that much more."""
    gross = s.loss_at_point - s.full_backlog - (s.cycle_demand / 2 + s.undershoot) * s.tail_at_top
    return gross * (1 - s.waiting * s.full_backlog / s.loss_at_point)


@formula
def flowing_stock(s: Row) -> Expression:
    """(7)"""
    return (s.full_stock + s.leaving * s.stock_gained) / s.total_weight


@formula
def cleared_backlog(s: Row) -> Expression:
    """(7) The backlog that deliveries clear."""
    return s.waiting * s.full_backlog * s.surviving_share**2 / s.total_weight


@formula
def lasting_backlog(s: Row) -> Expression:
    """(8) What Little's law gives beyond that, where stock-outs outlast deliveries."""
    return s.flowing_stock + s.surviving_cycles / s.total_weight * s.mu - s.mean_position - s.cleared_backlog


@formula
def flowing_backlog(s: Row) -> Expression:
    """(8)"""

    def if_positive() -> Expression:
        return (s.lasting_backlog + sqrt(s.lasting_backlog**2 + (_ROUNDED_CORNER * s.cycle_demand) ** 2)) / 2

    return s.cleared_backlog + where(s.some_wait, lambda: s.tail_at_top * if_positive())


# Where every review orders, a lost sale lengthens no cycle. It only spares the reviews within a lead time of it.


@formula
def carried_share(s: Row) -> Expression:
    """(12) c."""
    return s.leaving * (1 + _HALF_CARRIED) * s.short_at_delivery / (s.short_at_delivery + _HALF_CARRIED)


@formula
def unspared_share(s: Row) -> Expression:
    """(13) T/(T + cL)."""
    return 1 / (1 + s.carried_share * (s.lead_time + s.wait) / s.some_period)


@formula
def periodic_unmet(s: Row) -> Expression:
    """(13)"""
    return s.unspared_share * (s.full_unmet + s.carried_share * s.backlog_after_delivery / (s.rate * s.some_period))


@formula
def periodic_backlog(s: Row) -> Expression:
    return s.full_backlog * s.unspared_share**2


@formula
def periodic_stock(s: Row) -> Expression:
    lost_in_a_lead_time = s.leaving * s.rate * (s.lead_time + s.wait) * s.periodic_unmet
    return s.mean_position - s.mu + s.periodic_backlog + lost_in_a_lead_time


# The outcomes


@formula
def unstocked(s: Row) -> Expression:
    """1 for the whole-unit policy r = −1, Q = 1 where customers leave, and 0 for any that holds stock."""
    return where(s.may_be_unstocked, lambda: TINY / (TINY + (s.reorder_point + s.order_quantity) ** 2))


def _by_share_of_reviews(s: Row, flowing: Expression, periodic: Expression) -> Expression:
    return flowing + where(s.reviewed, lambda: s.ordering_share * (periodic - flowing))


def _outcome(s: Row, full: Expression, flowing: Expression, periodic: Expression, unstocked: Expression) -> Expression:
    """If every customer waits; else a mix of the two forms by p; or with nothing in stock."""

    def if_some_leave() -> Expression:
        stocked = _by_share_of_reviews(s, flowing, periodic)
        return stocked + where(s.may_be_unstocked, lambda: s.unstocked * (unstocked - stocked))

    return blend(s.loses_sales, lambda: full, if_some_leave)


@formula
def unmet(s: Row) -> Expression:
    """1 − the fill rate."""
    return _outcome(s, s.full_unmet, s.full_unmet * s.surviving_share / s.total_weight, s.periodic_unmet, 1.0)


@formula
def backlog(s: Row) -> Expression:
    return _outcome(s, s.full_backlog, s.flowing_backlog, s.waiting * s.periodic_backlog, s.waiting * s.mu)


@formula
def kept(s: Row) -> Expression:
    """k, the share of demand that is not lost."""
    return 1 - where(s.loses_sales, lambda: s.leaving * s.unmet)


@measure
def safety_stock(s: Row) -> Expression:
    return blend(s.reviewed, lambda: s.reorder_point, lambda: s.mean_position - s.cycle_demand / 2) - s.mu


@measure
def order_rate(s: Row) -> Expression:
    return s.rate / s.cycle_demand * _outcome(s, 1.0, s.kept, 1.0, s.waiting)


@measure
def stockout_probability(s: Row) -> Expression:
    def smooth() -> Expression:
        return for_any_unit(s, lambda Y: loss(s, 0, s.lowest + s.half, Y))

    flowing = or_counted(s, s.counted_flow, s.exact_outlasting, smooth, raised=1 - s.span)
    return _by_share_of_reviews(s, flowing, s.short_at_delivery)


@measure
def average_stock(s: Row) -> Expression:
    return _outcome(s, s.full_stock, s.flowing_stock, s.periodic_stock, 0.0) + where(
        s.at_period_end, lambda: s.stock_added
    )


@formula
def further_wait(s: Row) -> Expression:
    """(18) A small buyer at a hub that has not yet ordered must wait for a large batch to make it order."""
    return where(s.among_unequals, lambda: s.smallness * s.supplier.wait_for_a_batch)


@formula
def time_held_up(s: Row) -> Expression:
    """The mean wait of a unit that is held up."""
    return s.supplier.held_up + s.further_wait
