"""Transfers before a period's sales: the redistribution paper's trade-off, from the stock that sites really have.

With yᵢ = E(Xᵢ − sᵢ)⁺ for the stock sᵢ after the moves, the cost is Σ hᵢ(sᵢ − μᵢ + yᵢ) + cᵢyᵢ + rᵢ·receivedᵢ.
"""

from collections.abc import Mapping, Sequence

import pandas as pd
import pyomo.environ as pyo

from lotwise.formulations.errors import InputError
from lotwise.formulations.losses.hooks import first_order_loss
from lotwise.formulations.pyomo_types import Block

_COLUMNS = ("stock", "demand_mean", "demand_sd", "holding_cost", "shortage_cost", "transfer_cost")


def transfer_model(sites: pd.DataFrame | Sequence[Mapping[str, object]], distribution: str = "gamma") -> Block:
    """One item's transfers as a Pyomo model, with the variables `received` and `given` at each site.

    `sites` has name, stock, demand_mean, demand_sd, holding_cost, shortage_cost and transfer_cost. Demand and the
    holding cost are those of the time until the next chance to move stock.

    >>> import lotwise, pyomo.environ as pyo
    >>> costs = dict(demand_mean=50, demand_sd=10, holding_cost=0.2, shortage_cost=2, transfer_cost=0.1)
    >>> model = transfer_model([dict(name="A", stock=100, **costs), dict(name="B", stock=20, **costs)])
    >>> model.van = pyo.Constraint(expr=model.received["B"] <= 25)
    >>> _ = pyo.SolverFactory("lotwise.ipopt").solve(model)
    >>> round(model.given["A"].value)
    25
    """
    table = pd.DataFrame(sites)
    if missing := [name for name in ("name", *_COLUMNS) if name not in table]:
        raise InputError(f"transfer_model: column '{missing[0]}' is missing.")
    table, model = table.set_index("name"), pyo.ConcreteModel(name="transfers")
    model.sites = pyo.Set(initialize=table.index.tolist())
    model.loss = first_order_loss(distribution)
    for name in _COLUMNS:
        model.add_component(name, pyo.Param(model.sites, initialize=table[name].astype(float).to_dict(), mutable=True))
    model.received = pyo.Var(model.sites, bounds=(0, None), initialize=0)
    model.given = pyo.Var(model.sites, bounds=lambda m, i: (0, max(m.stock[i].value, 0)), initialize=0)
    model.balance = pyo.Constraint(expr=pyo.summation(model.received) == pyo.summation(model.given))
    model.level = pyo.Expression(model.sites, rule=lambda m, i: m.stock[i] + m.received[i] - m.given[i])
    model.shortfall = pyo.Expression(
        model.sites, rule=lambda m, i: m.loss(m.level[i], m.demand_mean[i], m.demand_sd[i])
    )
    model.surplus = pyo.Expression(model.sites, rule=lambda m, i: m.level[i] - m.demand_mean[i] + m.shortfall[i])
    charges = (
        (model.holding_cost, model.surplus),
        (model.shortage_cost, model.shortfall),
        (model.transfer_cost, model.received),
    )
    model.total_cost = pyo.Expression(expr=sum(price[i] * amount[i] for price, amount in charges for i in model.sites))
    model.objective = pyo.Objective(expr=model.total_cost)
    return model
