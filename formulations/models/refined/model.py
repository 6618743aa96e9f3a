"""The refined formulation's blocks, joined along the supply tree."""

from functools import partial

import numpy as np
from scipy import sparse

from lotwise.formulations.inputs.problem import Problem, distribution_codes
from lotwise.formulations.losses import counted
from lotwise.formulations.losses.distributions import GAMMA
from lotwise.formulations.losses.hooks import POWERS, Hook
from lotwise.formulations.modelling.blocks import (
    add_costs,
    add_data,
    add_formulas,
    add_inputs,
    add_losses,
    add_measures,
    add_state,
    add_total,
)
from lotwise.formulations.modelling.components import Rule
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.models.further_costs import at_period_end
from lotwise.formulations.models.least_points import least_points
from lotwise.formulations.models.purchasing import purchasing_costs
from lotwise.formulations.models.refined import data, further, position, site, supply
from lotwise.formulations.models.reorder_policy import COSTS, POLICY_MEASURES, join, policy_block
from lotwise.formulations.models.supply_tree import DEMAND_DETAIL, pooled_demand, tables_of
from lotwise.formulations.pyomo_types import Block


def _block(problem: Problem, tables: data.Tables, part: str, **measures: Rule) -> Block:
    table, lowest = tables[part], data.lowest_points(problem, tables, part)
    block = policy_block(
        table,
        problem.given(part, "production_rate"),
        data.least_quantities(problem, tables, part),
        np.maximum(lowest, least_points(problem, part)),
    )
    block.roles.lowest["reorder_point"] = lowest
    options = [
        name for name in ("lead_time_sd", "review_period", *DEMAND_DETAIL) if name in problem.schema.fields(part)
    ]
    add_inputs(block, **{name: problem.given(part, name) for name in options})
    block.roles.whole_units = data.whole_unit_columns(problem, tables, part)
    add_data(block, **data.derived_columns(problem, tables, part), **dict.fromkeys(block.roles.whole_units, 0.0))
    add_data(block, up_to=problem.orders_up_to(part), at_period_end=at_period_end(problem, part))
    block.roles.inputs["up_to"] = "order_rule"
    add_losses(block, distribution_codes(table, GAMMA), *POWERS, compiled=True)
    for kind in counted.KINDS:
        block.add_component(f"exact_{kind}", Hook(partial(counted.exact, kind), compiled=True))
    add_formulas(block, **position.formula, **site.formula, **further.formula)
    add_measures(block, **{**POLICY_MEASURES, **site.measure, **measures})
    add_costs(block, {**COSTS, **further.further_costs(block, problem, part), **purchasing_costs(block, table)})
    return block


def _site_block(problem: Problem, tables: data.Tables) -> Block:
    block = _block(
        problem,
        tables,
        "sites",
        fill_rate=lambda s: 1 - s.unmet,
        backorders=lambda s: s.counted_backlog,
        lost_sales=lambda s: s.demand_mean * (1 - s.kept),
    )
    add_formulas(
        block,
        rate=lambda s: s.demand_mean,
        variance_rate=lambda s: s.spread**2,
        flow_variance=lambda s: s.variance_rate,
        period_variance=lambda s: s.variance_rate * s.some_period + (s.rate * s.drift * s.some_period) ** 2,
        other_variance=lambda s: (s.rate * s.lead_time_sd) ** 2 + s.queue_variance,
        even_variance=lambda s: 0.0,
        undershoot=lambda s: s.variance_rate / (2 * s.rate),
        flow_undershoot=lambda s: s.undershoot,
    )
    return block


def _add_orders_received(problem: Problem, sites: Block, hubs: Block) -> None:
    """The states that sum up the stream of orders at each hub."""
    direct = problem.tree.direct
    itself = sparse.eye_array(len(problem.hubs), format="csr")

    def add_sum(name: str, from_site: Rule, from_hub: Rule, own: Rule | None = None) -> None:
        parts = [(sites, direct["sites"], from_site)]
        parts += [(hubs, direct["hubs"], from_hub)] if direct["hubs"].nnz else []
        parts += [(hubs, itself, own)] if own and problem.schema.is_tree else []
        add_total(hubs, f"implied_{name}", *parts)

    add_sum("throughput", lambda s: s.accepted, lambda w: w.accepted, lambda w: w.own_demand_mean)
    add_sum("flow_variance", lambda s: s.accepted_variance, lambda w: w.accepted_variance, lambda w: w.own_variance)
    add_sum("lumps", lambda s: s.own_lumps, lambda w: w.own_lumps + w.lumps)
    add_sum("lump_growth", lambda s: s.own_lump_growth, lambda w: w.own_lump_growth)
    mean, sd = pooled_demand(problem)
    add_state(hubs, "throughput", lambda w: w.throughput, start=mean)
    add_state(hubs, "flow_variance", lambda w: w.variance_rate + w.throughput * w.step / 100, -np.inf, sd**2)
    add_state(hubs, "lumps", lambda w: w.batching + w.sigma**2 + w.step**2 / 100, -np.inf, 0.0)
    add_state(hubs, "lump_growth", lambda w: w.throughput * (2 * w.flow_undershoot + w.step / 10), -np.inf, 0.0)


def build(problem: Problem) -> Block:
    tables = tables_of(problem)
    sites = _site_block(problem, tables)
    if not len(problem.hubs):
        return compose(problem, sites)
    hubs = _block(problem, tables, "hubs", **supply.HUB_MEASURES)
    join(problem, sites, hubs)
    add_formulas(sites, **supply.ORDERS)
    add_formulas(hubs, **supply.ORDERS, **supply.DEMAND_AT_A_HUB, **supply.WAITS)
    _add_orders_received(problem, sites, hubs)
    add_state(hubs, "wait_probability", lambda w: 0.5, -0.01)
    add_state(hubs, "late_wait", lambda w: w.held_up + w.step / w.throughput / 10, -np.inf)
    add_state(hubs, "wait_sd", lambda w: w.typical_late_wait, -np.inf)
    return compose(problem, sites, hubs)
