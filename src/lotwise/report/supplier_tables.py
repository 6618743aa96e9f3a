"""Each supplier's stated lead time against its real one, and what the difference costs in stock."""

import numpy as np
import pandas as pd

from lotwise.demand.gamma import shortage
from lotwise.ordering.bisection import root_of
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below
from lotwise.supply.lead_times import LeadTimes

COLUMNS = [
    "supplier",
    "orders",
    "stated_days",
    "real_days",
    "sd_days",
    "on_time_share",
    "extra_stock_value",
    "yearly_cost",
]


def _extra_safety_stock(inputs: OrderingInputs) -> np.ndarray:
    """For each node: its safety stock, less what would leave as much short if every delivery took the stated time."""
    problem = inputs.problem
    rate, safety = with_those_below(problem, inputs.planned), inputs.safety_stock
    real = np.maximum(inputs.windows, 1e-9)
    stated = np.maximum(real + problem.own_column("stated_lead_time") - problem.by_node("lead_time"), 1e-9)
    variance = inputs.flow.variance(real) + inputs.lateness_variance
    short = shortage(rate * real + safety, rate * real, variance)
    reach = 6 * np.sqrt(np.maximum(variance, inputs.flow.variance(stated))) + short

    def spared(stock: np.ndarray) -> np.ndarray:
        return short - shortage(rate * stated + stock, rate * stated, inputs.flow.variance(stated))

    differs = (inputs.lateness_variance > 0) & (rate > 0)
    return (safety - root_of(spared, -reach, reach)) * differs


def lead_times_table(learnt: LeadTimes | None, inputs: OrderingInputs) -> pd.DataFrame:
    """Days are means over the supplier's items. Where items have no supplier, there is one row for them all."""
    if learnt is None:
        return pd.DataFrame(columns=COLUMNS)
    problem, seen, pairs = inputs.problem, learnt.deliveries, learnt.pairs
    extra = _extra_safety_stock(inputs)[pairs["node"]] * pairs["is_usual"]
    by_supplier = pairs.assign(
        value=extra * problem.own_column("unit_cost")[pairs["node"]],
        cost=extra * problem.by_node("holding_cost")[pairs["node"]] * inputs.year,
    ).groupby("supplier")
    on_time = (seen["share"] * (seen["late"] <= 0.5)).groupby(seen["supplier"]).sum() / seen.groupby("supplier")[
        "share"
    ].sum()
    figures = [
        seen.groupby("supplier")["ordered"].nunique(),
        *(by_supplier[name].mean() for name in ("stated", "mean", "sd")),
        on_time,
        *(by_supplier[name].sum() for name in ("value", "cost")),
    ]
    table = pd.concat(figures, axis=1, keys=COLUMNS[1:], join="inner").sort_values("yearly_cost", ascending=False)
    table.insert(0, "supplier", pd.Series([name or None for name in table.index], table.index, object))
    return table.reset_index(drop=True)
