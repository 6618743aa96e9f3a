"""What passes between a site and its supplier: orders upward, and waits downward."""

from collections.abc import Mapping

from pyomo.environ import exp, sqrt

from lotwise.formulations.modelling.components import Row, Rule, blend, where
from lotwise.formulations.models.refined.demand import at_any_moment, over_time
from lotwise.formulations.pyomo_types import Expression

# Where it is cheapest not to stock an item at all, this keeps the optimum off the point where all flow stops.
_LEAST_PASSED_ON = 0.2
_NEVER = 1e-9  # a chance of waiting under which the length of the wait no longer matters

ORDERS: Mapping[str, Rule] = {
    "passed_on": lambda s: blend(s.loses_sales, lambda: 1.0, lambda: (s.kept**8 + _LEAST_PASSED_ON**8) ** (1 / 8)),
    "accepted": lambda s: s.rate * s.passed_on,
    "accepted_variance": lambda s: s.flow_variance * s.passed_on**3,
    # Rounding demand to batches adds up to Q²/6 of variance, once demand has had time to spread over a batch.
    "square_batch": lambda s: blend(s.produces, lambda: s.square_width, lambda: s.spacing**2) + s.eps_quantity**2,
    "rounding": lambda s: (s.square_batch - 2 * s.half) / 6,
    "spreading": lambda s: (
        6 * s.accepted / (sqrt(s.square_batch + s.eps_sd**2) + 6 * s.flow_undershoot + s.rate * s.period / 100)
    ),
    "unspread": lambda s: exp(-s.spreading * (s.supplier.lead_time + s.supplier.lag)),
    # A short supplier ships the first units of an order, and those that it holds up are the last that the site needs.
    "less_urgent": lambda s: (
        (1 + s.supplier.wait_probability)
        * s.square_batch
        / (2 * sqrt(s.square_batch + (6 * s.supplier.demand_mean * s.supplier.held_up) ** 2))
    ),
    "own_lumps": lambda s: s.rounding * (1 - s.unspread),
    "own_lump_growth": lambda s: s.rounding * s.spreading * s.unspread,
}


def _magnitude(value: Expression, floor: Expression) -> Expression:
    """For what is positive at every steady state, but may not be on the way to one."""
    return sqrt(value**2 + floor**2)


def _queue_ahead(w: Row, power: int, unit_by_unit: Expression) -> Expression:
    """A moment of the backlog that an ordered unit finds. Sites that order at every review see the backlog itself."""
    undershoot = unit_by_unit * w.flow_undershoot
    earlier = unit_by_unit * w.rate * w.pulse / 2
    return at_any_moment(w, lambda X: over_time(w, power, X.with_undershoot(undershoot), earlier))


DEMAND_AT_A_HUB: Mapping[str, Rule] = {
    "rate": lambda w: w.throughput,
    "variance_rate": lambda w: (
        _magnitude(w.flow_variance, w.eps_quantity**2) + w.covariance * (w.rate / w.demand_mean) ** 2
    ),
    "batching": lambda w: _magnitude(w.lumps, 1e-6 * w.step**2),
    # Rare batches are skewed. Once demand has spread over them, what they add is rounding, which is not.
    "even_variance": lambda w: (
        w.batching**2 / (w.batching + _magnitude(w.lump_growth * (w.lead_time + w.lag), w.batching / 10))
    ),
    "other_variance": lambda w: w.batching - w.even_variance + (w.rate * w.lead_time_sd) ** 2 + w.queue_variance,
    "period_variance": lambda w: (
        w.variance_rate * w.some_period + w.batching * sqrt(w.some_period / (w.some_period + w.lead_time))
    ),
    "flow_undershoot": lambda w: _magnitude(w.variance_rate + w.lump_growth, w.rate * w.eps_quantity) / (2 * w.rate),
    "undershoot": lambda w: blend(w.sells, lambda: w.flow_undershoot, lambda: w.own_undershoot),
}
# Little's law gives the mean wait; its spread is taken to be that of the backlog, while there is one.
WAITS: Mapping[str, Rule] = {
    "chance_ahead": lambda w: _queue_ahead(w, 0, w.sparse_orders),
    "mean_ahead": lambda w: _queue_ahead(w, 1, w.sparse_orders),
    "wait_variation": lambda w: (  # the squared coefficient of variation
        (w.chance_ahead * _queue_ahead(w, 2, w.sparse_orders) - w.mean_ahead**2)
        / (w.mean_ahead**2 + (_NEVER * w.step) ** 2)
    ),
    "implied_wait_probability": lambda w: (
        blend(w.counted_flow, lambda: w.chance_ahead, lambda: w.full_unmet)
        * blend(w.loses_sales, lambda: 1.0, lambda: w.surviving_share / w.total_weight)
    ),
    # (18) The wait for the next large batch falls on those small buyers that come while the position is under 0.
    "owed_unordered": lambda w: (_magnitude(w.reorder_point, w.step / 50) - w.reorder_point) / 2,
    "wait_for_a_batch": lambda w: (
        w.time_to_a_batch * w.owed_unordered / _magnitude(w.owed_unordered, w.lead_time * w.demand_mean + w.step / 10)
    ),
    "implied_late_wait": lambda w: w.delay / (w.implied_wait_probability + _NEVER),
    "implied_wait_sd": lambda w: w.implied_late_wait * (w.wait_variation**2 + 1e-6) ** 0.25,
    # Never quite 0, so that the state needs no bound, on which it would often sit.
    "held_up": lambda w: _magnitude(w.late_wait, 1e-5 * w.step / w.demand_mean),
}
HUB_MEASURES: Mapping[str, Rule] = {
    "fill_rate": lambda w: 1 - blend(w.seen_in_pulses, lambda: w.unmet, lambda: _queue_ahead(w, 0, 1.0)),
    "backorders": lambda w: (
        w.counted_backlog
        * blend(w.sells, lambda: 1.0, lambda: w.backorder_fraction * w.own_demand_mean / (w.waiting * w.rate))
    ),
    "lost_sales": lambda w: where(w.sells, lambda: w.own_demand_mean * (1 - w.backorder_fraction) * w.unmet),
    "delay": lambda w: w.backlog / (w.waiting * w.rate),
}
