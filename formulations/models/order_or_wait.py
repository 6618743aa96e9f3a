"""The choice behind the marginal-savings rule: how many batches to order now, and how many to leave for later."""

import pandas as pd
import pyomo.environ as pyo

from lotwise.formulations.pyomo_types import Block

FATES = {
    "idle_units": "wait at the warehouse",
    "shelf_units": "go on a shelf",
    "awaited_units": "meet a waiting customer",
}


def order_or_wait_model(units: pd.DataFrame, costs: pd.DataFrame, batch: float) -> Block:
    """Row k has what the k-th next batch would do if it were ordered now, in a column for each of `FATES`.

    The objective is the cost rate that today's order adds when it arrives, over ordering later. Each batch's part of
    that is the paper's RIF.
    """
    model = pyo.ConcreteModel(name="shared-information")
    model.batches = pyo.RangeSet(len(units))
    model.indicator = pyo.Param(model.batches, initialize=dict(enumerate(costs.sum(axis=1).tolist(), 1)))
    model.order_now = pyo.Var(model.batches, within=pyo.Binary, initialize=0)
    model.in_turn = pyo.Constraint(pyo.RangeSet(2, len(units)), rule=lambda m, k: m.order_now[k] <= m.order_now[k - 1])
    model.order_quantity = pyo.Expression(expr=batch * sum(model.order_now.values()))
    for fate in FATES:
        ordered = zip(units[fate].tolist(), model.order_now.values(), strict=True)
        model.add_component(fate, pyo.Expression(expr=sum(count * is_ordered for count, is_ordered in ordered)))
    model.total_cost = pyo.Expression(expr=sum(model.indicator[k] * model.order_now[k] for k in model.batches))
    model.objective = pyo.Objective(expr=model.total_cost)
    return model
