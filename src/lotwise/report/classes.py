"""Each class's service and stock, and what targets by class cost over one target for all."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.formulations.errors import LotwiseError
from lotwise.policy.for_the_forecast import CataloguePolicy, solved
from lotwise.policy.workers import Pool
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import CLASS_TARGET, demand_weights
from lotwise.tables.reader.matching import places_of


def classes_table(policy: CataloguePolicy, targets: Targets) -> pd.DataFrame:
    inputs, problem, result = policy.inputs, policy.inputs.problem, policy.result
    stock, demand = np.zeros(len(inputs.point)), inputs.planned * demand_weights(problem, targets)
    for rows in (rows for rows in (result.sites, result.warehouses) if len(rows)) if result else ():
        stock[places_of(rows[["item", "name"]], problem.nodes)] = rows["average_stock"]
    nodes = problem.nodes.assign(
        target=problem.own_column(CLASS_TARGET),
        demand=demand,
        met=demand * inputs.fill_rate,
        value=stock * problem.own_column("unit_cost"),
    )
    by_class = nodes.groupby(problem.texts("class"))
    columns = {
        "items": by_class["item"].nunique(),
        "sales_share": by_class["demand"].sum() / (demand.sum() or np.nan),
        "target": by_class["target"].first(),
        "fill_rate": by_class["met"].sum() / by_class["demand"].sum(),
        "stock_value": by_class["value"].sum(min_count=1),
    }
    return pd.DataFrame(columns).rename_axis("class").reset_index()


def cost_of_the_classes(policy: CataloguePolicy, targets: Targets) -> dict[str, float] | None:
    """Over one target at the same overall service: the `total_cost` for one time unit, and the `stock_value`."""
    problem, result = policy.untargeted, policy.result
    if problem is None or result is None or np.isnan(problem.own_column(CLASS_TARGET)).all():
        return None
    with suppress(LotwiseError):
        alike = problem.with_columns(**{CLASS_TARGET: np.full(len(problem.parent), np.nan)})
        one = solved(alike, replace(targets, fill_rate=policy.promised_fill_rate), Pool())
        stock = result.overall.get("stock_value", np.nan) - one.overall.get("stock_value", np.nan)
        return {"total_cost": result.total_cost - one.total_cost, "stock_value": stock}
    return None
