"""The forecast with its parts, and its accuracy, as the tables that a planner reads."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.sales_matrix import ratio
from lotwise.demand.gamma import quantile
from lotwise.demand.layers import booked_by_period, less_what_is_booked
from lotwise.formulations.inputs.problem import Problem
from lotwise.policy.for_the_forecast import CataloguePolicy
from lotwise.solvers.rules.forecast_shift import ForecastShift
from lotwise.tables.catalogue.reading import Catalogue

FEWEST_PERIODS = 13
RANGE = (0.1, 0.9)
_NODES_AT_ONCE = 50_000


def forecast_by_period(
    catalogue: Catalogue, policy: CataloguePolicy, periods: int, nodes: np.ndarray
) -> dict[str, np.ndarray]:
    """As [one of these nodes, period]: the demand, the variance and the uncertain part of it, and its parts."""
    layers, orders = policy.demand.layers, catalogue.demand_inputs.customer_orders
    columns = np.arange(periods).clip(max=layers.with_events.rates.shape[1] - 1)
    whole = layers.with_events.at(nodes).with_rates(lambda rates: rates[:, columns])
    orders = orders.assign(node=pd.Index(nodes).get_indexer(orders["node"]))
    booked = booked_by_period(orders[orders["node"] >= 0], whole.rates.shape, catalogue.today.number)
    rest = less_what_is_booked(whole, booked).uncertain
    variances = [replace(rest, rates=rates[:, None]).variance(rest.period) for rates in rest.rates.T]
    figures = {"demand": np.maximum(whole.rates, booked), "uncertain": rest.rates, "variance": np.array(variances).T}
    return figures | layers.parts(nodes, columns) | {"booked": (booked - whole.rates).clip(0)}


def range_of(demand: np.ndarray, uncertain: np.ndarray, variance: np.ndarray) -> list[np.ndarray]:
    """Four periods in five should lie within it. It always takes in the mean, which a few large sales can raise."""
    low, high = (demand - uncertain + quantile(share, uncertain, variance) for share in RANGE)
    return [np.minimum(low, demand), np.maximum(high, demand)]


def periods_listed(catalogue: Catalogue, policy: CataloguePolicy) -> int:
    scheduled = int(np.ceil((catalogue.horizon or 0) / catalogue.period + catalogue.today.gone - 1e-9))
    return max(FEWEST_PERIODS, ForecastShift(policy.inputs.problem, catalogue.period).horizon - 1, scheduled)


def _selling_nodes(catalogue: Catalogue) -> np.ndarray:
    nodes = np.unique(catalogue.node_of_series[catalogue.node_of_series >= 0])
    return nodes[np.argsort(catalogue.problem.item_of_node[nodes], kind="stable")]


def forecast_of_all(catalogue: Catalogue, policy: CataloguePolicy) -> pd.DataFrame:
    """Each period's demand and its parts, added up over the items and sites."""
    periods, nodes, totals = periods_listed(catalogue, policy), _selling_nodes(catalogue), pd.DataFrame()
    for some in np.array_split(nodes, len(nodes) // _NODES_AT_ONCE + 1):
        figures = forecast_by_period(catalogue, policy, periods, some)
        totals = pd.DataFrame({name: each.sum(axis=0) for name, each in figures.items()}).add(totals, fill_value=0.0)[
            list(figures)
        ]
    totals = totals.drop(columns=["uncertain", "variance"]).round(1)
    totals.insert(0, "period", [catalogue.timeline.label(catalogue.today.number + k) for k in range(periods)])
    return totals.loc[:, totals.astype(bool).any()]


def forecast_table(catalogue: Catalogue, policy: CataloguePolicy, items: np.ndarray | None = None) -> pd.DataFrame:
    """For each item and site with customers of its own, from today's period on. `items` masks those wanted."""
    problem, now = policy.inputs.problem, catalogue.today.number
    periods, nodes = periods_listed(catalogue, policy), _selling_nodes(catalogue)
    nodes = nodes if items is None else nodes[items[problem.item_of_node[nodes]]]
    figures = {name: values.ravel() for name, values in forecast_by_period(catalogue, policy, periods, nodes).items()}
    low, high = range_of(figures["demand"], figures.pop("uncertain"), figures.pop("variance"))
    figures = {"demand": figures["demand"], "low": low, "high": high} | figures
    keys = problem.nodes[["item", "name"]].iloc[nodes.repeat(periods)].reset_index(drop=True)
    labels = np.array([catalogue.timeline.label(now + k) for k in range(periods)], object)
    return keys.assign(
        period=np.tile(labels, len(nodes)), **{name: each.round(3) + 0.0 for name, each in figures.items()}
    )


def accuracy_table(problem: Problem, record: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """As shares of what was sold. The first row is for all items, weighted as the target is."""
    by_item = record.groupby(problem.nodes["item"].to_numpy()[record.index]).sum()
    totals = pd.concat([record.mul(weights[record.index], axis=0).sum().to_frame().T, by_item[by_item["sold"] > 0]])
    shares = {
        name: ratio(totals[name].to_numpy(), totals["sold"].to_numpy(), np.nan) for name in totals if name != "sold"
    }
    return pd.DataFrame({"item": pd.Series([None, *totals.index[1:]], dtype=object)} | shares)
