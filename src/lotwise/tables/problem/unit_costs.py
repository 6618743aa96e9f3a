"""What follows from an item's unit cost: its value at the hubs, and a holding cost from a yearly rate."""

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.column_checks import Complaints, as_numbers


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    return as_numbers(table[name])[0] if name in table else np.full(len(table), np.nan)


def with_unit_costs(hubs: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """A hub that gives no unit cost takes the mean of its item's sites."""
    if not len(hubs) or "unit_cost" not in sites:
        return hubs
    at_sites, own = pd.Series(_numbers(sites, "unit_cost")), _numbers(hubs, "unit_cost")
    by_item = "item" in sites and "item" in hubs
    usual = at_sites.groupby(sites["item"].to_numpy()).mean().reindex(hubs["item"]) if by_item else at_sites.mean()
    return hubs.assign(unit_cost=np.where(np.isnan(own), usual, own))


def with_holding_costs(table: pd.DataFrame, unit: str | None, origin: str, complaints: Complaints) -> pd.DataFrame:
    """A row's own `holding_cost` stands. Where it has none, its `holding_rate` gives one."""
    rate, cost = _numbers(table, "holding_rate"), _numbers(table, "unit_cost")
    given = table["holding_cost"] if "holding_cost" in table else pd.Series(None, table.index, object)
    if not (by_rate := given.isna().to_numpy() & (rate > 0)).any():
        return table
    if unit is None:
        raise InputError(f'{origin}: holding_rate is for a year, so the problem needs a time_unit, such as "week".')
    complaints.add(table, by_rate & ~(cost > 0), "unit_cost", "must be greater than 0 where there is a holding_rate")
    derived = np.where(cost > 0, rate * cost, 1.0) * DAYS_IN[unit] / DAYS_IN["year"]
    return table.assign(holding_cost=pd.Series(np.where(by_rate, derived, given.to_numpy(object)), table.index, object))
