"""A (Q, r) formulation whose predictions hold in simulation. docs/refined.md derives every line.

X is demand during a lead time, and Y is X plus the undershoot: what the customer who meets a given unit of
demand has taken ahead of it. Stock and backorders follow from X, and service from Y.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import exp, sqrt

from lotwise.formulations.inputs.problem import Problem, columns, is_gamma
from lotwise.formulations.modelling.blocks import (
    add_costs,
    add_data,
    add_formulas,
    add_losses,
    add_measures,
    add_state,
    add_totals,
    pin_state,
    replace_data,
)
from lotwise.formulations.modelling.components import Link, Rule
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.models.single_site import COSTS, POLICY_MEASURES, policy_block
from lotwise.formulations.models.two_echelon import as_sites, pooled_demand

# These keep ratios defined where both parts vanish: far out in a tail, or with stock that never covers a lead time.
_TINY, _ALMOST_ONE = 1e-12, 1 - 1e-3
# Where it is cheapest not to stock an item at all, these keep the optimum off the point where all flow stops.
_LEAST_PASSED_ON, LEAST_SHARE_OF_EOQ = 0.2, 0.01


def _loss(s: Any, kind: str, point: Any, undershoot: bool = False) -> Any:
    """A loss of X, or of Y. Under a warehouse it is a mixture over orders that are held up and orders that are not."""
    hook = getattr(s, f"{kind}_loss")

    def at(mean: Any, sd: Any) -> Any:
        if undershoot:
            mean, sd = mean + s.undershoot, sqrt(sd**2 + s.undershoot**2 + (_TINY * s.step) ** 2)
        return hook(point, mean, sd, s.is_gamma)

    on_time = at(s.demand_mean * s.lead_time, s.sigma)
    if not hasattr(s, "supplier"):
        return on_time
    return on_time + s.supplier.wait_probability * (at(s.late_mu, s.late_sigma) - on_time)


def _over_positions(s: Any, kind: str, undershoot: bool = False) -> Any:
    """The mean over a position uniform on (r, r + Q] of the loss one order below `kind`, times the order of `kind`."""
    return (_loss(s, kind, s.reorder_point, undershoot) - _loss(s, kind, s.max_stock, undershoot)) / s.order_quantity


# Were every customer to wait, these would be exact, given the distributions of X and Y.
_FULL_BACKORDERS: Mapping[str, Rule] = {
    "full_unmet": lambda s: _over_positions(s, "first_order", undershoot=True),
    "full_backlog": lambda s: _over_positions(s, "second_order") / 2,
    "full_stock": lambda s: s.reorder_point + s.order_quantity / 2 - s.mu + s.full_backlog,
}

# Lost sales cut short the stock-outs that would outlast a delivery.
_PARTIAL_BACKORDERS: Mapping[str, Rule] = {
    "leaving": lambda s: 1 - s.backorder_fraction,
    "outlasting": lambda s: _ALMOST_ONE * _loss(s, "tail", s.max_stock, undershoot=True),
    "fresh_unmet": lambda s: (
        s.full_unmet
        + _TINY
        + s.loses_sales
        * (_loss(s, "first_order", s.max_stock, True) - (s.mu + s.undershoot) * s.outlasting)
        / (s.order_quantity + s.loses_sales * s.reorder_point)
    ),
    "surviving": lambda s: 1 / (s.backorder_fraction + s.leaving * (s.full_unmet + _TINY) / s.fresh_unmet),
    "cycles": lambda s: 1 - s.outlasting * (1 - s.backorder_fraction * s.surviving),
    "weight": lambda s: s.cycles + s.leaving * s.surviving * s.full_unmet,
    "unmet": lambda s: s.surviving * s.full_unmet / s.weight,
    "kept": lambda s: s.cycles / s.weight,  # the share of demand that is not lost
    "R": lambda s: s.order_quantity / s.kept,
    "short": lambda s: _loss(s, "first_order", s.reorder_point, undershoot=True) + _TINY * s.step,
    "passing_backlog": lambda s: s.backorder_fraction * s.full_backlog * s.surviving**2 / s.weight,
    # Where stock-outs outlast deliveries the backlog never clears, and Little's law gives what the line above misses.
    "standing": lambda s: s.average_stock + s.kept * s.mu - s.reorder_point - s.order_quantity / 2 - s.passing_backlog,
    # A lost sale does not draw on the next delivery, so the next cycle starts with that much more.
    "spared": lambda s: (
        (s.short - s.full_backlog - (s.order_quantity / 2 + s.undershoot) * s.outlasting)
        * (1 - s.backorder_fraction * s.full_backlog / s.short)
    ),
}

_MEASURES: Mapping[str, Rule] = {
    "fill_rate": lambda s: 1 - s.unmet,
    "stockout_probability": lambda s: _loss(s, "tail", s.reorder_point, undershoot=True),
    "average_stock": lambda s: (s.full_stock + s.leaving * s.spared) / s.weight,
    "backorders": lambda s: (
        s.passing_backlog
        + s.some_wait * s.outlasting * (s.standing + sqrt(s.standing**2 + (s.order_quantity / 100) ** 2)) / 2
    ),
    "lost_sales": lambda s: s.demand_mean * s.leaving * s.unmet,
}


def lowest_points(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The lowest reorder points of the sites, and of the warehouses, at which the derivation holds.

    Where customers leave, a site's position all but stops at 0. Its orders then stop too, so the warehouse's
    backlog stops at about one order from each site, and a reorder point below that might never be reached.
    """
    D, A, h, beta = columns(problem.sites, "demand_mean", "order_cost", "holding_cost", "backorder_fraction")
    half_orders = problem.per_network(np.sqrt(2 * A * D / h) / 2)
    return np.where(beta < 1, 0.0, -np.inf), np.where(problem.per_network(beta < 1) > 0, -half_orders, -np.inf)


def _block(table: pd.DataFrame, lowest_point: np.ndarray, /, **formulas: Rule) -> Any:
    block = policy_block(table, lowest_point, LEAST_SHARE_OF_EOQ)
    (beta,) = columns(table, "backorder_fraction")
    add_data(
        block, loses_sales=beta < 1, some_wait=(beta > 0) & (beta < 1), lead_time_sd=table["lead_time_sd"], wait=0.0
    )
    add_losses(block, is_gamma(table, default=True), "tail", "first_order", "second_order", "third_order")
    add_formulas(block, mu=lambda s: s.demand_mean * (s.lead_time + s.wait), **formulas)
    return block


def _site_block(problem: Problem) -> Any:
    block = _block(
        problem.sites,
        lowest_points(problem)[0],
        undershoot=lambda s: s.demand_sd**2 / (2 * s.demand_mean),
        variance=lambda s: s.demand_sd**2 * s.lead_time + (s.demand_mean * s.lead_time_sd) ** 2,
        sigma=lambda s: sqrt(s.variance) + s.blur,
        **_FULL_BACKORDERS,
        **_PARTIAL_BACKORDERS,
    )
    add_measures(block, **POLICY_MEASURES, **_MEASURES)
    add_costs(block, COSTS)
    return block


def _warehouse_block(problem: Problem) -> Any:
    mean, sd = pooled_demand(problem)
    block = _block(
        as_sites(problem.hubs, mean, sd),
        lowest_points(problem)[1],
        undershoot=lambda w: w.variance_growth / (2 * w.demand_mean),
        sigma=lambda w: sqrt(w.order_variance + (w.demand_mean * w.lead_time_sd) ** 2 + (_TINY * w.step) ** 2) + w.blur,
        R=lambda w: w.order_quantity,
        **_FULL_BACKORDERS,
        # Little's law gives the mean wait; its spread is taken to be that of the backlog, while there is one.
        queue_ahead=lambda w: _over_positions(w, "second_order", undershoot=True) / 2,
        implied_wait_probability=lambda w: w.full_unmet,
        implied_late_wait=lambda w: w.full_backlog / (w.demand_mean * (w.full_unmet + _TINY)),
        wait_variation=lambda w: (  # the squared coefficient of variation
            (w.full_unmet * _over_positions(w, "third_order", True) / 3 - w.queue_ahead**2)
            / (w.queue_ahead**2 + (_TINY * w.step) ** 2)
        ),
        implied_wait_sd=lambda w: w.implied_late_wait * (w.wait_variation**2 + 1e-6) ** 0.25,
        # Never quite 0, so that the state needs no bound, on which it would often sit.
        held_up=lambda w: sqrt(w.late_wait**2 + (1e-5 * w.step / w.demand_mean) ** 2),
    )
    add_measures(
        block,
        **POLICY_MEASURES,
        fill_rate=lambda w: 1 - w.full_unmet,
        stockout_probability=_MEASURES["stockout_probability"],
        average_stock=lambda w: w.full_stock,
        backorders=lambda w: w.full_backlog,
        lost_sales=lambda w: 0.0,
        delay=lambda w: w.full_backlog / w.demand_mean,
    )
    add_costs(block, COSTS)
    return block


def build_single_site(problem: Problem) -> Any:
    return compose(problem, _site_block(problem))


def build_two_echelon(problem: Problem) -> Any:
    retailers, warehouse = _site_block(problem), _warehouse_block(problem)
    link = retailers.supplier = Link(warehouse, problem.network)
    replace_data(retailers, wait=lambda s: s.supplier.wait_probability * s.supplier.held_up)
    add_formulas(
        retailers,
        late_mu=lambda s: s.demand_mean * (s.lead_time + s.supplier.held_up),
        late_sigma=lambda s: (
            sqrt(
                s.variance
                + s.demand_sd**2 * s.supplier.held_up
                + (s.demand_mean * s.supplier.wait_sd) ** 2
                + (_TINY * s.step) ** 2
            )
            + s.blur
        ),
        passed_on=lambda s: (s.kept**8 + _LEAST_PASSED_ON**8) ** (1 / 8),
        accepted=lambda s: s.demand_mean * s.passed_on,
        accepted_variance=lambda s: s.demand_sd**2 * s.passed_on**3,
        # Rounding demand to batches adds up to Q²/6 of variance, once demand has had time to spread over a batch.
        spreading=lambda s: 6 * s.accepted / (s.order_quantity + 6 * s.undershoot),
        unspread=lambda s: exp(-s.spreading * s.supplier.lead_time),
    )
    add_totals(
        warehouse,
        retailers,
        link,
        implied_throughput=lambda s: s.accepted,
        implied_order_variance=lambda s: (
            s.accepted_variance * s.supplier.lead_time + s.order_quantity**2 / 6 * (1 - s.unspread)
        ),
        implied_variance_growth=lambda s: s.accepted_variance + s.order_quantity**2 / 6 * s.spreading * s.unspread,
    )
    replace_data(warehouse, demand_mean=lambda w: w.throughput)

    (mean, sd), (lead_time,) = pooled_demand(problem), columns(problem.hubs, "lead_time")
    add_state(warehouse, "throughput", lambda w: w.throughput, start=mean)
    add_state(warehouse, "order_variance", lambda w: w.order_variance + w.step**2 / 100, start=sd**2 * lead_time)
    add_state(warehouse, "variance_growth", lambda w: w.variance_growth + w.throughput * w.step / 10, -np.inf, sd**2)
    add_state(warehouse, "wait_probability", lambda w: 0.5, -0.01)
    add_state(warehouse, "late_wait", lambda w: w.held_up + w.step / w.throughput / 10, -np.inf)
    add_state(warehouse, "wait_sd", lambda w: w.typical_late_wait, -np.inf)
    pin_state(warehouse, "order_variance", lead_time == 0)
    return compose(problem, retailers, warehouse)
