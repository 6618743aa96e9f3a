"""The months ahead as the tables that a planner reads: purchases, totals by month, and what will run out."""

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.inputs.tree import OUTSIDE
from lotwise.formulations.models.purchasing import supplier_terms
from lotwise.ordering.schedule import Schedule
from lotwise.policy.ordering_inputs import OrderingInputs, with_those_below
from lotwise.tables.catalogue.reading import Catalogue


def _labels(catalogue: Catalogue, positions: np.ndarray) -> np.ndarray:
    distinct, codes = np.unique(positions, return_inverse=True)
    return np.array([catalogue.timeline.label(each) for each in distinct.tolist()], object)[codes]


def _months(catalogue: Catalogue, positions: np.ndarray) -> np.ndarray:
    if catalogue.today.date is not None:
        return np.array([label[:7] for label in _labels(catalogue, positions)], object)
    days = (positions - catalogue.today.position) * DAYS_IN[catalogue.unit_of_periods]
    return np.array([f"month {int(each / DAYS_IN['month'] + 1e-6) + 1}" for each in days], object)


def _due_dates(catalogue: Catalogue, ordered: np.ndarray, lead_times: np.ndarray) -> np.ndarray:
    if catalogue.today.date is None:
        return _labels(catalogue, ordered + lead_times / catalogue.period)
    days = np.ceil(lead_times * DAYS_IN[catalogue.problem.time_unit or "week"] - 1e-6).astype(int)
    return (_labels(catalogue, ordered).astype("datetime64[D]") + days).astype(str).astype(object)


def purchases_table(catalogue: Catalogue, schedule: Schedule) -> pd.DataFrame:
    problem = catalogue.problem
    lines = schedule.purchases.sort_values(["position", "supplier_name", "node"], kind="stable", ignore_index=True)
    ordered = lines["position"].to_numpy()
    return (
        problem.nodes[["item", "name"]]
        .assign(description=problem.texts("description"))
        .iloc[lines["node"]]
        .reset_index(drop=True)
        .assign(
            supplier=pd.Series([name or None for name in lines["supplier_name"]], dtype=object),
            order_date=_labels(catalogue, ordered),
            due_date=_due_dates(catalogue, ordered, lines["lead_time"].to_numpy()),
            quantity=lines["quantity"],
            value=lines["quantity"] * lines["price"],
        )
    )


def months_table(catalogue: Catalogue, schedule: Schedule) -> pd.DataFrame:
    """`spending` is what is ordered, at the prices paid. The rest is at unit costs."""
    by_month, lines = (
        schedule.days.groupby(_months(catalogue, schedule.days["position"].to_numpy()), sort=False),
        schedule.purchases,
    )
    spending = (lines["quantity"] * lines["price"]).groupby(_months(catalogue, lines["position"].to_numpy())).sum()
    table, ends = by_month[["received", "sold", "expired"]].sum(), by_month["stock"].last()
    table.insert(0, "opening_stock", ends.shift(fill_value=schedule.opening_stock))
    table.insert(0, "spending", spending.reindex(table.index, fill_value=0.0))
    return table.assign(stock_value=ends).rename_axis("month").reset_index()


def _soonest_deliveries(catalogue: Catalogue) -> np.ndarray:
    """For each node that buys, from its quickest supplier. A closed one must open first."""
    problem, today, sources = catalogue.problem, catalogue.today, catalogue.terms.sources
    start, end = (supplier_terms(problem, name, np.nan) - today.ordinal for name in ("closed_from", "closed_until"))
    closed = np.where((start <= 0) & (end >= 0), end + 1, 0.0) / DAYS_IN[problem.time_unit or "week"]
    soonest = problem.by_node("lead_time") + closed
    np.minimum.at(soonest, sources["node"].to_numpy(int), sources["lead_time"].to_numpy(float))
    return soonest


def running_out(catalogue: Catalogue, inputs: OrderingInputs, held: Stock) -> pd.DataFrame:
    """Where demand uses up the stock and open orders, of a hub and its sites together, before an order can come."""
    problem, day = inputs.problem, 1 / DAYS_IN[inputs.problem.time_unit or "week"]
    soonest = np.minimum(_soonest_deliveries(catalogue), catalogue.horizon or np.inf)
    buys, count = (problem.parent == OUTSIDE) & inputs.may_order, len(soonest)
    # Sites that can pass stock between them run out only together.
    can_share = (
        np.bincount(problem.item_of_node, ~np.isnan(problem.own_column("transfer_cost")))[problem.item_of_node] > 0
    )
    first, most = np.full(count, np.nan), np.zeros(count)
    for time in np.arange(day, soonest[buys].max(initial=0.0) + day / 2, day):
        net = with_those_below(problem, held.on_hand - held.backorders + held.change_before(np.full(count, time)))
        short = (inputs.flow.until(time) - net) * buys
        in_all = np.bincount(problem.item_of_node, short)[problem.item_of_node]
        short = np.where(can_share, np.minimum(short, in_all), short) * (time <= soonest + 1e-9)
        first, most = np.where(np.isnan(first) & (short >= 1), time - day, first), np.maximum(most, short)
    nodes = np.flatnonzero(~np.isnan(first))
    now, units = catalogue.today.position, np.round(most[nodes])
    table = problem.nodes[["item", "name"]].assign(description=problem.texts("description")).iloc[nodes]
    table = table.assign(
        date=_labels(catalogue, now + first[nodes] / catalogue.period),
        soonest_delivery=_labels(catalogue, now + _soonest_deliveries(catalogue)[nodes] / catalogue.period),
        quantity=units,
        value=units * problem.own_column("unit_cost")[nodes],
    )
    return table.iloc[np.lexsort((-units, first[nodes]))].reset_index(drop=True)
