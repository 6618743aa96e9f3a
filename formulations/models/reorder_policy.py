"""What both formulations of a (Q, r) policy share: the inputs, the decisions, the costs and the link to a supplier."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyomo.environ import sqrt

from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.modelling.blocks import (
    add_data,
    add_decision,
    add_formulas,
    add_inputs,
    add_total,
    replace_data,
    table_block,
)
from lotwise.formulations.modelling.components import Link, Rule, where
from lotwise.formulations.models.supply_tree import INPUTS, own_customers
from lotwise.formulations.pyomo_types import Block

_SHARE_OF_A_PERIOD, _LEAST_SHARE_OF_A_LEAD_TIME = 0.1, 1e-3
POLICY_MEASURES: Mapping[str, Rule] = {
    "safety_stock": lambda s: s.reorder_point - s.mu,
    "max_stock": lambda s: s.order_quantity + s.reorder_point,
}
CHARGED_ON = {  # for each kind of cost, its price and the measure that this is paid on
    "ordering": ("order_cost", "order_rate"),
    "holding": ("holding_cost", "average_stock"),
    "backorder": ("backorder_cost", "backorders"),
    "lost_sale": ("lost_sale_cost", "lost_sales"),
}
COSTS: Mapping[str, Rule] = {
    "ordering": lambda s: s.order_cost * s.order_rate,
    "holding": lambda s: s.holding_cost * s.average_stock,
    "backorder": lambda s: s.backorder_cost * s.backorders,
    "lost_sale": lambda s: s.lost_sale_cost * s.lost_sales,
}


def economic_quantity(table: pd.DataFrame) -> np.ndarray:
    D, A, h = columns(table, "demand_mean", "order_cost", "holding_cost")
    if A.all():
        return np.sqrt(2 * A * D / h)
    # Where orders cost nothing it would be 0, and many sizes are measured against it.
    S, l = columns(table, "demand_sd", "lead_time")
    period = np.nan_to_num(columns(table, "review_period")[0]) if "review_period" in table else np.zeros(len(D))
    one_sale = np.maximum(S * S / D, _LEAST_SHARE_OF_A_LEAD_TIME * D * np.where(l > 0, l, 1.0))
    return np.where(A > 0, np.sqrt(2 * A * D / h), np.where(period > 0, _SHARE_OF_A_PERIOD * D * period, one_sale))


def policy_block(
    table: pd.DataFrame,
    production_rate: ArrayLike = 0.0,
    least_quantity: ArrayLike = 0.0,
    lowest_point: ArrayLike = 0.0,
) -> Block:
    """A block with each site's inputs, and its Q and r started at the EOQ and the lead-time demand.

    A `production_rate` of 0 stands for goods that are bought.
    """
    block = table_block(table)
    add_inputs(block, **dict(zip(INPUTS, columns(table, *INPUTS), strict=True)), production_rate=production_rate)
    D, l = columns(table, "demand_mean", "lead_time")
    # The solver sets `eps_sd` for a while where σ is so small that the cost has a corner at r = μ.
    add_data(block, eps_sd=0.0, supplied=0.0, produces=np.asarray(production_rate) > 0)
    add_formulas(
        block,
        pace=lambda s: where(s.produces, lambda: 1 / (s.production_rate + 1 - s.produces)),  # 1/V
        step=lambda s: (s.order_quantity + sqrt(2 * s.order_cost * s.demand_mean / s.holding_cost)) / 2,
        cost_scale=lambda s: s.holding_cost * s.step,
    )
    start = np.maximum(economic_quantity(table), 2 * np.asarray(least_quantity))
    add_decision(block, "order_quantity", start, lambda s: s.step, least_quantity)
    block.roles.lowest["order_quantity"] = np.zeros(len(table))  # any positive quantity can be priced
    add_decision(block, "reorder_point", D * l, lambda s: s.step, lowest_point)
    return block


def join(problem: Problem, sites: Block, hubs: Block) -> None:
    """Link each row to its `supplier`, and make a hub's demand its own customers' plus that of all below it."""
    tree, own = problem.tree, own_customers(problem)
    for part, block in (("sites", sites), ("hubs", hubs)):
        block.supplied.assign(tree.suppliers[part] != OUTSIDE)
        block.supplier = Link(hubs, np.maximum(tree.suppliers[part], 0))
    add_data(hubs, own_demand_mean=own["demand_mean"], own_demand_sd=own["demand_sd"], sells=problem.sells("hubs"))
    below = tree.below
    add_total(
        hubs,
        "pooled_mean",
        (sites, below["sites"], lambda s: s.demand_mean),
        (hubs, below["hubs"], lambda w: w.own_demand_mean),
    )
    add_total(
        hubs,
        "pooled_variance",
        (sites, below["sites"], lambda s: s.demand_sd**2),
        (hubs, below["hubs"], lambda w: w.own_demand_sd**2),
    )
    replace_data(hubs, demand_mean=lambda w: w.pooled_mean, demand_sd=lambda w: sqrt(w.pooled_variance))
    if problem.schema.is_tree:
        hubs.roles.inputs |= {"own_demand_mean": "demand_mean", "own_demand_sd": "demand_sd"}
