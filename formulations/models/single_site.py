"""K̂i: one site with a (Q, r) policy and partial backorders.

From Sim, Choi and Kim, "Stochastic (Q,r) Inventory Model for Two-echelon Distribution System".
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyomo.environ import sqrt

from lotwise.formulations.inputs.fields import COUNT, FRACTION, NOT_NEGATIVE, POSITIVE, Fault, Schema, one_of
from lotwise.formulations.inputs.problem import Problem, columns, is_gamma
from lotwise.formulations.modelling.blocks import (
    add_costs,
    add_data,
    add_decision,
    add_formulas,
    add_losses,
    add_measures,
    table_block,
)
from lotwise.formulations.modelling.components import Rule
from lotwise.formulations.modelling.compose import compose

INPUTS = {
    "demand_mean": POSITIVE,  # D
    "demand_sd": NOT_NEGATIVE,  # S
    "lead_time": NOT_NEGATIVE,  # l
    "order_cost": POSITIVE,  # A
    "holding_cost": POSITIVE,  # h
    "backorder_cost": NOT_NEGATIVE,  # π
    "lost_sale_cost": NOT_NEGATIVE,  # P
    "backorder_fraction": FRACTION,  # β
}
OPTIONS = {
    "pack_size": COUNT.optional(1.0),
    "distribution": one_of("normal", "gamma"),
    "lead_time_sd": NOT_NEGATIVE.optional(0.0),
}

# Measures that every (Q, r) formulation defines alike, given μ and R.
POLICY_MEASURES: Mapping[str, Rule] = {
    "safety_stock": lambda s: s.reorder_point - s.mu,
    "max_stock": lambda s: s.order_quantity + s.reorder_point,
    "order_rate": lambda s: s.demand_mean / s.R,
}
PAPER_MEASURES: Mapping[str, Rule] = {
    "fill_rate": lambda s: 1 - s.y / s.R,
    "stockout_probability": lambda s: s.tail_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
    "average_stock": lambda s: s.R / 2 + s.reorder_point - s.mu + s.time_short,
    "backorders": lambda s: s.backorder_fraction * s.time_short,
    "lost_sales": lambda s: s.order_rate * (1 - s.backorder_fraction) * s.y,
}
COSTS: Mapping[str, Rule] = {
    "ordering": lambda s: s.order_cost * s.order_rate,
    "holding": lambda s: s.holding_cost * s.average_stock,
    "backorder": lambda s: s.backorder_cost * s.backorders,
    "lost_sale": lambda s: s.lost_sale_cost * s.lost_sales,
}
MEASURES = ("order_quantity", "reorder_point", *POLICY_MEASURES, *PAPER_MEASURES, "cost")


def lead_time_faults(problem: Problem) -> Iterator[Fault]:
    for part in ("sites", "hubs"):
        if "lead_time_sd" in (table := problem.table(part)):
            spread, mean = columns(table, "lead_time_sd", "lead_time")
            yield Fault(part, spread > mean, "lead_time_sd", "must not exceed lead_time")


SCHEMA = Schema(INPUTS | OPTIONS, MEASURES, faults=lead_time_faults)


def policy_block(table: pd.DataFrame, lowest_point: ArrayLike = 0.0, least_share_of_eoq: float = 0.0) -> Any:
    """A block with each site's inputs, and its Q and r started at the EOQ and the lead-time demand."""
    block = table_block(table)
    add_data(block, **dict(zip(INPUTS, columns(table, *INPUTS), strict=True)))
    D, l, A, h = columns(table, "demand_mean", "lead_time", "order_cost", "holding_cost")
    # The solver sets `blur` for a while where σ is so small that the cost has a corner at r = μ.
    add_data(block, blur=0.0)
    add_formulas(block, step=lambda s: (s.order_quantity + sqrt(2 * s.order_cost * s.demand_mean / s.holding_cost)) / 2)
    add_formulas(block, cost_scale=lambda s: s.holding_cost * s.step)
    add_decision(block, "order_quantity", (eoq := np.sqrt(2 * A * D / h)), lambda s: s.step, least_share_of_eoq * eoq)
    block.roles.lowest["order_quantity"] = 0.0  # any positive quantity can be priced
    add_decision(block, "reorder_point", D * l, lambda s: s.step, lowest_point)
    return block


def paper_block(table: pd.DataFrame, delay: ArrayLike, measures: Mapping[str, Rule]) -> Any:
    block = policy_block(table)
    add_data(block, wait=delay)  # d
    add_losses(block, is_gamma(table), "tail", "first_order", "time_weighted")
    add_formulas(
        block,
        mu=lambda s: s.demand_mean * (s.lead_time + s.wait),
        sigma=lambda s: s.demand_sd * sqrt(s.lead_time + s.wait) + s.blur,
        y=lambda s: s.first_order_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
        J=lambda s: s.time_weighted_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
        R=lambda s: s.order_quantity + (1 - s.backorder_fraction) * s.y,  # demand in one cycle
        time_short=lambda s: s.mu * s.J / (2 * s.R),  # the mean backlog, were every customer to wait
    )
    add_measures(block, **POLICY_MEASURES, **measures)
    add_costs(block, COSTS)
    return block


def retailer_block(sites: pd.DataFrame, delay: ArrayLike = 0.0) -> Any:
    """A Pyomo block that minimises ΣK̂i for a given warehouse delay d.

    K̂i = AD/R + h(R/2 + r − μ) + DP(1 − β)y/R + (h + βπ)μJ/(2R), with R = Q + (1 − β)y,
    μ = (l + d)D and σ = S√(l + d). `sites` is a problem's table of sites.

    >>> import lotwise, tomllib, pyomo.environ as pyo
    >>> block = retailer_block(lotwise.load(tomllib.loads(lotwise.example("single-site"))).sites)
    >>> _ = pyo.SolverFactory("lotwise.ipopt").solve(block)
    >>> round(pyo.value(block.total_cost), 3)
    150.003
    """
    return paper_block(sites, delay, PAPER_MEASURES)


def build(problem: Problem) -> Any:
    return compose(problem, retailer_block(problem.sites))
