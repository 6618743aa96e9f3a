"""The service that a centre and its branches deliver under variable lead times, and the stock it takes.

Equations (1) to (29) of Park and Yoon, "Analysis of Service Level and Safety Stock for an Inventory
Distribution System: Variable Demand and Variable Lead Time Model". The objective, which the paper leaves
open, is the holding cost of safety stock. Where an order quantity is to be chosen too, as the authors suggest, it
also has the costs of ordering and of cycle stock.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from pyomo.environ import sqrt

from lotwise.formulations.inputs.fields import FRACTION, NOT_NEGATIVE, OPEN_FRACTION, POSITIVE, one_of
from lotwise.formulations.inputs.problem import PARTS, Fault, Problem, Schema, columns
from lotwise.formulations.losses.hooks import Hook
from lotwise.formulations.losses.lead_time import AT_ONE_LEAD_TIME, off_schedule
from lotwise.formulations.modelling.blocks import (
    add_costs,
    add_data,
    add_decision,
    add_formulas,
    add_inputs,
    add_measures,
    add_state,
    table_block,
)
from lotwise.formulations.modelling.components import Link, Rule
from lotwise.formulations.modelling.compose import compose
from lotwise.formulations.pyomo_types import Block, Expression

_COMMON = {
    "order_quantity": POSITIVE.optional(),
    "order_cost": NOT_NEGATIVE.optional(0.0),
    "lead_time": POSITIVE,
    "planned_fill_rate": OPEN_FRACTION,
    "holding_cost": POSITIVE.optional(1.0),
}
_LEAST_SHARE_OF_USUAL = 1e-3
_CENTRE = {
    "demand_mean": POSITIVE,
    "demand_sd": POSITIVE,
    "late_probability": FRACTION,
    "mean_late_by": NOT_NEGATIVE,
    "early_probability": FRACTION,
    "mean_early_by": NOT_NEGATIVE,
}
_MEASURES = (
    "reorder_point",
    "order_quantity",
    "safety_stock",
    "max_stock",
    "on_time_fill_rate",
    "fill_rate",
    "stockout_probability",
    "cost",
)


def _faults(problem: Problem) -> Iterator[Fault]:
    late, early = columns(problem.hubs, "late_probability", "early_probability")
    yield Fault(
        "hubs", late + early > 1 + 1e-12, "late_probability", "with early_probability it adds up to more than 1"
    )
    for part in PARTS:
        lacking = (problem.given(part, "order_quantity") == 0) & (problem.given(part, "order_cost") == 0)
        yield Fault(part, lacking, "order_quantity", "is missing; give it, or an order_cost to choose it by")
    totals = problem.per_item("sites", *columns(problem.sites, "demand_share"))
    first_sites = np.unique(problem.item_of_site, return_index=True)[1]
    # Shares typed to a few digits, such as three times 0.333, are taken as they are.
    for network in np.flatnonzero(np.abs(totals - 1) > 2e-3):
        first = np.arange(len(problem.sites)) == first_sites[network]
        yield Fault(
            "sites",
            first,
            "demand_share",
            f"the branches' shares add up to {totals[network]:.6g}, and must add up to 1",
        )


def _targets(problem: Problem) -> list[dict[str, object]]:
    """A branch that no constraint gives a fill-rate target must deliver its planned level."""
    untargeted = problem.given("sites", "target_fill_rate") == 0
    for limit in problem.constraints:
        if limit.measure == "fill_rate" and limit.min is not None:
            untargeted &= ~problem.covered(limit, "sites")
    target: dict[str, object] = {"measure": "fill_rate", "min": "planned_fill_rate", "name": "planned_fill_rate"}
    if untargeted.all():
        return [target]
    rest = problem.sites[untargeted]
    if "item" not in rest:
        return [target | {"sites": rest["name"].tolist()}] if len(rest) else []
    return [
        target | {"items": [item], "sites": rows["name"].tolist()} for item, rows in rest.groupby("item", sort=False)
    ]


SCHEMA = Schema(
    site_fields={
        "demand_share": POSITIVE,
        **_COMMON,
        "distribution": one_of("normal"),
        "target_fill_rate": FRACTION.optional(),
    },
    site_measures=_MEASURES,
    hub_fields=_CENTRE | _COMMON,
    hub_measures=(*_MEASURES, "stockout_duration"),
    faults=_faults,
    implied_constraints=_targets,
)


def branch_demand(mean: Expression, sd: Expression, share: Expression) -> tuple[Expression, Expression]:
    """A branch's mean and deviation, equations (21) and (22), from the centre's. Takes arrays or expressions."""
    return mean * share, (mean * share * abs(1 - share) + (share * sd) ** 2) ** 0.5


def branches_with_demand(problem: Problem) -> pd.DataFrame:
    centre = (column[problem.item_of_site] for column in columns(problem.hubs, "demand_mean", "demand_sd"))
    mean, sd = branch_demand(*centre, *columns(problem.sites, "demand_share"))
    return problem.sites.assign(demand_mean=mean, demand_sd=sd)


def chooses_quantities(problem: Problem) -> bool:
    return not problem.by_node("order_quantity").all()


def usual_quantities(table: pd.DataFrame) -> np.ndarray:
    """Those that are given, and elsewhere the economic ones."""
    Q, A, D, h = columns(table, "order_quantity", "order_cost", "demand_mean", "holding_cost")
    return np.where(np.isnan(Q), np.sqrt(2 * A * D / h), Q)


def _add_quantities(block: Block, table: pd.DataFrame) -> None:
    usual = usual_quantities(table)
    add_inputs(block, order_cost=table["order_cost"])
    add_decision(block, "order_quantity", usual, lambda s: s.order_quantity, _LEAST_SHARE_OF_USUAL * usual)
    for position in np.flatnonzero(table["order_quantity"].notna()):
        block.order_quantity[block.rows.keys[position]].fix()


def _expected(kind: str, s: Expression, early: bool = False) -> Expression:
    """A loss averaged over orders that come on time, late and early: equations (15) to (17) and (29)."""
    r = s.reorder_point
    demand = (s.lead_time, s.demand_mean, s.sigma / sqrt(s.lead_time))
    on_time = getattr(s, f"{kind}_on_time")(r, s.mu, s.sigma)
    mean = on_time + s.late_probability * (getattr(s, f"{kind}_late")(r, s.mean_late_by, *demand) - on_time)
    if early:
        mean += s.early_probability * (getattr(s, f"{kind}_early")(r, s.mean_early_by, *demand) - on_time)
    return mean


def _depot(table: pd.DataFrame, inputs: list[str], early: bool, chooses: bool) -> Block:
    block = table_block(table)
    add_inputs(block, **{name: table[name] for name in ("lead_time", "holding_cost", *inputs)})
    if chooses:
        _add_quantities(block, table)
    else:
        add_inputs(block, order_quantity=table["order_quantity"])
        block.roles.measures.append("order_quantity")
    add_data(block, eps_sd=0.0)
    for kind, loss in AT_ONE_LEAD_TIME.items():
        block.add_component(f"{kind}_on_time", Hook(loss))
        block.add_component(f"{kind}_late", Hook(partial(off_schedule, kind, +1)))
        block.add_component(f"{kind}_early", Hook(partial(off_schedule, kind, -1)))
    add_formulas(
        block,
        mu=lambda s: s.demand_mean * s.lead_time,
        sigma=lambda s: s.demand_sd * sqrt(s.lead_time) + s.eps_sd,
        step=lambda s: s.demand_sd * sqrt(s.lead_time) + s.order_quantity / 10,
        cost_scale=lambda s: s.holding_cost * s.step,
    )
    add_decision(block, "reorder_point", table["demand_mean"] * table["lead_time"], lambda s: s.step)
    add_measures(
        block,
        safety_stock=lambda s: s.reorder_point - s.mu,
        max_stock=lambda s: s.reorder_point + s.order_quantity,
        on_time_fill_rate=lambda s: 1 - s.shortage_on_time(s.reorder_point, s.mu, s.sigma) / s.order_quantity,
        fill_rate=lambda s: 1 - _expected("shortage", s, early) / s.order_quantity,
    )
    with_batches: dict[str, Rule] = {
        "ordering": lambda s: s.order_cost * s.demand_mean / s.order_quantity,
        "holding": lambda s: s.holding_cost * (s.safety_stock + s.order_quantity / 2),
    }
    add_costs(block, with_batches if chooses else {"holding": lambda s: s.holding_cost * s.safety_stock})
    return block


def build(problem: Problem) -> Block:
    chooses = chooses_quantities(problem)
    centre = _depot(problem.hubs, list(_CENTRE), early=True, chooses=chooses)
    add_formulas(
        centre,
        implied_stockout_probability=lambda c: _expected("stockout", c, early=True),
        implied_stockout_duration=lambda c: _expected("demand_while_out", c, early=True) / c.demand_mean,
    )
    add_state(centre, "stockout_probability", lambda c: c.stockout_probability + 0.05, start=0.5)
    add_state(centre, "stockout_duration", lambda c: c.stockout_duration, start=problem.hubs["lead_time"] / 10)
    centre.roles.measures += centre.roles.states

    branches = _depot(branches_with_demand(problem), ["demand_share"], early=False, chooses=chooses)
    branches.centre = Link(centre, problem.item_of_site)
    add_formulas(
        branches,
        demand_mean=lambda b: branch_demand(b.centre.demand_mean, b.centre.demand_sd, b.demand_share)[0],
        demand_sd=lambda b: branch_demand(b.centre.demand_mean, b.centre.demand_sd, b.demand_share)[1],
        # A branch's order is late when the centre is out of stock, for as long as that lasts: (19) and (20).
        late_probability=lambda b: b.centre.stockout_probability,
        mean_late_by=lambda b: b.centre.stockout_duration,
    )
    add_measures(branches, stockout_probability=lambda b: _expected("stockout", b))
    return compose(problem, branches, centre)
