"""The papers' (Q, r) cost functions, each alone or joined along a supply tree.

K̂i and K̂0 are from Sim, Choi and Kim, "Stochastic (Q,r) Inventory Model for Two-echelon Distribution System".
K(R, r) = K̂i + D/(2R)·[πβ²y₂/(V − D) − hQ²/V] is equation (7) of Lee and Ikuta, "A Study on the Design of Economic
Production Quantity Model with Partial Backorders".
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyomo.environ import sqrt

from lotwise.formulations.inputs.problem import Problem, columns, distribution_codes
from lotwise.formulations.modelling.blocks import (
    add_costs,
    add_data,
    add_equations,
    add_formulas,
    add_losses,
    add_measures,
    add_state,
    pin_state,
    replace_data,
)
from lotwise.formulations.modelling.components import Rule, where
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.models.reorder_policy import COSTS, POLICY_MEASURES, join, policy_block
from lotwise.formulations.models.supply_tree import as_sites
from lotwise.formulations.pyomo_types import Block

_FORMULAS: Mapping[str, Rule] = {
    "mu": lambda s: s.demand_mean * (s.lead_time + s.wait),
    "sigma": lambda s: s.demand_sd * sqrt(s.lead_time + s.wait) + s.eps_sd,
    "y": lambda s: s.first_order_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
    "y2": lambda s: s.second_order_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
    "J": lambda s: s.time_weighted_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
    "R": lambda s: s.order_quantity + (1 - s.backorder_fraction) * s.y,  # demand in one cycle
    "time_short": lambda s: s.mu * s.J / (2 * s.R),  # the mean backlog, were every customer to wait
    # Where goods are made, stock builds up gradually, and a backlog clears only at the rate V − D.
    "unmade": lambda s: where(s.produces, lambda: s.order_rate * s.order_quantity**2 * s.pace / 2),
    "clearing": lambda s: where(s.produces, lambda: s.order_rate * s.y2 * s.pace / (2 * (1 - s.demand_mean * s.pace))),
}
_MEASURES: Mapping[str, Rule] = {
    "order_rate": lambda s: s.demand_mean / s.R,
    "fill_rate": lambda s: 1 - s.y / s.R,
    "stockout_probability": lambda s: s.tail_loss(s.reorder_point, s.mu, s.sigma, s.is_gamma),
    "average_stock": lambda s: s.R / 2 + s.reorder_point - s.mu + s.time_short - s.unmade,
    "backorders": lambda s: s.backorder_fraction * (s.time_short + s.backorder_fraction * s.clearing),
    "lost_sales": lambda s: s.order_rate * (1 - s.backorder_fraction) * s.y,
}


def _site_block(table: pd.DataFrame, delay: ArrayLike = 0.0, production_rate: ArrayLike = 0.0) -> Block:
    block = policy_block(table, production_rate)
    add_data(block, wait=delay)  # d
    add_losses(block, distribution_codes(table), "tail", "first_order", "second_order", "time_weighted")
    add_formulas(block, **_FORMULAS)
    add_measures(block, **POLICY_MEASURES, **_MEASURES)
    add_costs(block, COSTS)
    return block


def _add_delay(block: Block, exposure: np.ndarray, instant: np.ndarray) -> None:
    """d = B/D. `exposure` adds up the lead times from the top, and `instant` masks hubs that are never short."""
    add_formulas(block, implied_delay=lambda w: (w.time_short + w.clearing) / w.demand_mean)
    add_state(
        block,
        "delay",
        lambda w: w.delay + 1e-3 * (w.lead_time + w.wait) + 1e-6 * w.step / w.demand_mean,
        start=exposure / 20,
    )
    pin_state(block, "delay", instant)
    block.roles.measures.append("delay")


def retailer_block(sites: pd.DataFrame, delay: ArrayLike = 0.0) -> Block:
    """A Pyomo block that minimises ΣK̂i for a given warehouse delay d.

    K̂i = AD/R + h(R/2 + r − μ) + DP(1 − β)y/R + (h + βπ)μJ/(2R), with R = Q + (1 − β)y,
    μ = (l + d)D and σ = S√(l + d). `sites` is a problem's table of sites.

    >>> import lotwise, tomllib, pyomo.environ as pyo
    >>> block = retailer_block(lotwise.load(tomllib.loads(lotwise.example("single-site"))).sites)
    >>> _ = pyo.SolverFactory("lotwise.ipopt").solve(block)
    >>> round(pyo.value(block.total_cost), 3)
    150.003
    """
    return _site_block(sites, delay)


def warehouse_block(
    warehouses: pd.DataFrame, demand_mean: ArrayLike, demand_sd: ArrayLike, backorder_price: ArrayLike = 0.0
) -> Block:
    """A Pyomo block that minimises K̂0 = A₀D₀/Q₀ + h₀(Q₀/2 + r₀ − μ₀) + (h₀ + π̂₀)B, with B = μ₀J/(2Q₀).

    Its variable `delay` is d = B/D₀. `warehouses` is a problem's `hubs`, and `backorder_price` is π̂₀.

    >>> import lotwise, tomllib, pyomo.environ as pyo
    >>> hubs = lotwise.load(tomllib.loads(lotwise.example("two-echelon"))).hubs
    >>> block = warehouse_block(hubs, demand_mean=930, demand_sd=125, backorder_price=2)
    >>> _ = pyo.SolverFactory("lotwise.ipopt").solve(block)
    >>> block.delay["warehouse"].value < 0.1
    True
    """
    shortage = {"backorder_cost": backorder_price, "lost_sale_cost": 0.0, "backorder_fraction": 1.0}
    block = _site_block(warehouses.assign(demand_mean=demand_mean, demand_sd=demand_sd, **shortage))
    (lead_time,) = columns(warehouses, "lead_time")
    _add_delay(block, lead_time, np.zeros(len(lead_time), bool))
    add_equations(block)
    return block


def build(problem: Problem) -> Block:
    """Minimise every site's cost, with d = B/D at each hub. The price π̂₀ is gone: it is that equation's multiplier."""
    sites = _site_block(problem.sites, production_rate=problem.given("sites", "production_rate"))
    if not len(problem.hubs):
        return compose(problem, sites)
    rate = problem.given("hubs", "production_rate")
    hubs = _site_block(as_sites(problem, "hubs"), production_rate=rate)
    join(problem, sites, hubs)
    for block in (sites, hubs):
        replace_data(block, wait=lambda s: where(s.supplied, lambda: s.supplier.delay))
    exposure = problem.tree.below["hubs"].T @ columns(problem.hubs, "lead_time")[0]
    _add_delay(hubs, exposure, exposure == 0)
    return compose(problem, sites, hubs)
