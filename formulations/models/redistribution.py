"""T: one period's stock at each site, when surplus can move to short sites at the period's end.

From Kwon, "Two Level-Parallel Type Inventory Systems with Backorder and Redistribution". With y_pool the
loss of total demand at Σs, and c = βb + (1 − β)p:

    T = h(Σs − Σμ + y_pool) + c·y_pool + r(Σyᵢ − y_pool)
"""

from collections.abc import Iterator

import numpy as np
from pyomo.environ import sqrt

from lotwise.formulations.inputs.fields import FRACTION, NOT_NEGATIVE, POSITIVE, one_of
from lotwise.formulations.inputs.problem import Fault, Problem, Schema, columns
from lotwise.formulations.losses.distributions import NORMAL
from lotwise.formulations.modelling.blocks import (
    add_costs,
    add_data,
    add_decision,
    add_formulas,
    add_inputs,
    add_losses,
    add_measures,
    add_state,
    add_total,
    table_block,
)
from lotwise.formulations.modelling.components import Link
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.pyomo_types import Block

_COSTS = {
    "holding_cost": POSITIVE,  # h
    "lost_sale_cost": NOT_NEGATIVE,  # p
    "backorder_cost": NOT_NEGATIVE,  # b
    "backorder_fraction": FRACTION,  # β
    "transfer_cost": NOT_NEGATIVE,  # r
}


def _faults(problem: Problem) -> Iterator[Fault]:
    counts = problem.per_item("sites", np.ones(len(problem.sites)))
    correlation = problem.correlation
    if isinstance(correlation, np.ndarray):
        cause = f"the matrix has {len(correlation)} rows, and needs one for each site"
        yield Fault("hubs", counts != len(correlation), "correlation", cause)
    else:
        cause = f"{correlation:g} between every pair is impossible: n sites allow no less than −1/(n − 1)"
        yield Fault("hubs", 1 + (counts - 1) * correlation < -1e-12, "correlation", cause)


SCHEMA = Schema(
    # A sum of gammas is not a gamma, so the pool needs normal demand.
    site_fields={
        "demand_mean": POSITIVE,
        "demand_sd": NOT_NEGATIVE,
        "pack_size": POSITIVE.optional(),
        "target_fill_rate": FRACTION.optional(),
        "distribution": one_of("normal"),
    },
    site_measures=("stock_level", "safety_stock", "shortfall", "surplus", "fill_rate", "stockout_probability", "cost"),
    hub_fields=_COSTS,
    hub_measures=(
        "stock_level",
        "shortfall",
        "surplus",
        "transfers",
        "backorders",
        "lost_sales",
        "fill_rate",
        "stockout_probability",
        "cost",
    ),
    hub_name="pool",
    hub_section="costs",
    takes_correlation=True,
    faults=_faults,
)


def shortage_cost(problem: Problem) -> np.ndarray:
    """c = βb + (1 − β)p for each item."""
    beta, b, p = columns(problem.hubs, "backorder_fraction", "backorder_cost", "lost_sale_cost")
    return beta * b + (1 - beta) * p


def running_pool_variance(sd: np.ndarray, correlation: float | np.ndarray) -> np.ndarray:
    """The variance of the total demand of the first 1, 2, … sites of one item."""
    if isinstance(correlation, np.ndarray):
        with_earlier = np.tril(correlation, -1) @ sd
    else:
        with_earlier = correlation * (np.cumsum(sd) - sd)
    return np.maximum(np.cumsum(sd * (sd + 2 * with_earlier)), 0.0)


def site_groups(problem: Problem) -> list[np.ndarray]:
    """The positions of each item's sites."""
    order = np.argsort(problem.item_of_site, kind="stable")
    return np.split(order, np.cumsum(np.bincount(problem.item_of_site))[:-1])


def _pool_inflation(problem: Problem) -> np.ndarray:
    """The pool's variance over what it would be with independent sites."""
    (sd,) = columns(problem.sites, "demand_sd")
    pooled = np.array([running_pool_variance(sd[rows], problem.correlation)[-1] for rows in site_groups(problem)])
    independent = problem.per_item("sites", sd * sd)
    return np.divide(pooled, independent, out=np.ones(len(pooled)), where=independent > 0)


def _add_stock_measures(block: Block) -> None:
    add_data(block, eps_sd=0.0)
    add_losses(block, NORMAL, "tail", "first_order")
    add_formulas(
        block,
        mu=lambda s: s.demand_mean,
        sigma=lambda s: s.demand_sd + s.eps_sd,
        step=lambda s: s.demand_sd + s.demand_mean / 100,
    )
    add_measures(
        block,
        shortfall=lambda s: s.first_order_loss(s.stock_level, s.demand_mean, s.sigma, s.is_gamma),
        surplus=lambda s: s.stock_level - s.demand_mean + s.shortfall,
        fill_rate=lambda s: 1 - s.shortfall / s.demand_mean,
        stockout_probability=lambda s: s.tail_loss(s.stock_level, s.demand_mean, s.sigma, s.is_gamma),
    )


def build(problem: Problem) -> Block:
    """A site's measures are before transfers, and the pool's after them."""
    sites, pool = table_block(problem.sites), table_block(problem.hubs)
    sites.pool, members = Link(pool, problem.item_of_site), problem.tree.direct["sites"]
    mean, sd = columns(problem.sites, "demand_mean", "demand_sd")
    add_inputs(sites, demand_mean=mean, demand_sd=sd)
    add_decision(sites, "stock_level", mean, lambda s: s.step)
    add_measures(sites, safety_stock=lambda s: s.stock_level - s.demand_mean)
    _add_stock_measures(sites)
    add_formulas(sites, cost_scale=lambda s: s.pool.holding_cost * s.step)

    add_inputs(pool, **{name: problem.hubs[name] for name in _COSTS})
    add_data(pool, inflation=_pool_inflation(problem))
    add_total(pool, "demand_mean", (sites, members, lambda s: s.demand_mean))
    add_total(pool, "own_variance", (sites, members, lambda s: s.demand_sd**2))
    add_total(pool, "implied_stock_level", (sites, members, lambda s: s.stock_level))
    add_formulas(pool, demand_sd=lambda p: sqrt(p.inflation * p.own_variance))
    add_state(pool, "stock_level", lambda p: p.step, lower=-np.inf, start=problem.per_item("sites", mean))
    pool.roles.measures.append("stock_level")
    _add_stock_measures(pool)
    add_formulas(pool, cost_scale=lambda p: p.holding_cost * p.step)
    add_measures(
        pool,
        backorders=lambda p: p.backorder_fraction * p.shortfall,
        lost_sales=lambda p: (1 - p.backorder_fraction) * p.shortfall,
    )
    # Transfers are Σyᵢ − y_pool. Each site is charged for its own shortfall less its share of the pool's.
    weights = sd + 1e-12 * mean
    add_data(sites, share=weights / problem.per_item("sites", weights)[problem.item_of_site])
    add_total(pool, "transfers", (sites, members, lambda s: s.shortfall - s.share * s.pool.shortfall))
    pool.roles.measures.append("transfers")
    add_costs(sites, {"transfer": lambda s: s.pool.transfer_cost * s.part_of_transfers})
    add_costs(
        pool,
        {
            "holding": lambda p: p.holding_cost * p.surplus,
            "backorder": lambda p: p.backorder_cost * p.backorders,
            "lost_sale": lambda p: p.lost_sale_cost * p.lost_sales,
        },
    )
    return compose(problem, sites, pool)
