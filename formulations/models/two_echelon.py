"""K̂0, and the joint model of a warehouse and its retailers.

From Sim, Choi and Kim, "Stochastic (Q,r) Inventory Model for Two-echelon Distribution System".
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyomo.environ import sqrt

from lotwise.formulations.inputs.fields import Schema
from lotwise.formulations.inputs.problem import Problem, columns
from lotwise.formulations.modelling.blocks import add_formulas, add_state, add_totals, pin_state, replace_data
from lotwise.formulations.modelling.components import Link
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.models import single_site

SCHEMA = Schema(
    site_fields=single_site.SCHEMA.site_fields,
    site_measures=single_site.MEASURES,
    hub_fields={name: single_site.INPUTS[name] for name in ("order_cost", "holding_cost", "lead_time")}
    | single_site.OPTIONS,
    hub_measures=(*single_site.MEASURES, "delay"),
    faults=single_site.lead_time_faults,
)


def pooled_demand(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """D₀ = ΣD and S₀ = √ΣS² for each warehouse."""
    D, S = columns(problem.sites, "demand_mean", "demand_sd")
    return problem.per_network(D), np.sqrt(problem.per_network(S * S))


def as_sites(
    warehouses: pd.DataFrame, mean: ArrayLike, sd: ArrayLike, backorder_price: ArrayLike = 0.0
) -> pd.DataFrame:
    """A warehouse is a site whose customers all wait."""
    shortage = {"backorder_cost": backorder_price, "lost_sale_cost": 0.0, "backorder_fraction": 1.0}
    return warehouses.assign(demand_mean=mean, demand_sd=sd, **shortage)


def warehouse_block(
    warehouses: pd.DataFrame, demand_mean: ArrayLike, demand_sd: ArrayLike, backorder_price: ArrayLike = 0.0
) -> Any:
    """A Pyomo block that minimises K̂0 = A₀D₀/Q₀ + h₀(Q₀/2 + r₀ − μ₀) + (h₀ + π̂₀)B, with B = μ₀J/(2Q₀).

    Its variable `delay` is d = B/D₀. `warehouses` is a problem's `hubs`, and `backorder_price` is π̂₀.
    """
    table = as_sites(warehouses, demand_mean, demand_sd, backorder_price)
    block = single_site.retailer_block(table)
    add_formulas(block, implied_delay=lambda w: w.backorders / w.demand_mean)
    (lead_time,) = columns(table, "lead_time")
    add_state(
        block, "delay", lambda w: w.delay + 1e-3 * w.lead_time + 1e-6 * w.step / w.demand_mean, start=lead_time / 20
    )
    pin_state(block, "delay", lead_time == 0)
    block.roles.measures.append("delay")
    return block


def build(problem: Problem) -> Any:
    """Minimise ΣK̂i + K0 subject to d = B/D₀. The price π̂₀ is gone: it is the multiplier of that equation."""
    retailers = single_site.retailer_block(problem.sites)
    warehouse = warehouse_block(problem.hubs, *pooled_demand(problem))
    link = retailers.supplier = Link(warehouse, problem.network)
    add_totals(
        warehouse, retailers, link, pooled_mean=lambda s: s.demand_mean, pooled_variance=lambda s: s.demand_sd**2
    )
    replace_data(warehouse, demand_mean=lambda w: w.pooled_mean, demand_sd=lambda w: sqrt(w.pooled_variance))
    replace_data(retailers, wait=lambda s: s.supplier.delay)
    return compose(problem, retailers, warehouse)
