"""What only the page of a plan shows: every site's stock, each item's charts, and the terms of its lines."""

import numpy as np
import pandas as pd

from lotwise.ordering.today import Decisions, TodaysOrders
from lotwise.policy.for_the_forecast import CataloguePolicy
from lotwise.report.forecast_tables import FEWEST_PERIODS, forecast_by_period, range_of
from lotwise.report.page import ReportData
from lotwise.report.review import review_of
from lotwise.report.service_curve import ServiceCurve
from lotwise.report.sums import Sums
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.reader.matching import places_of

_MOST_SHOWN, _MOST_AHEAD = 104, 60  # periods
MOST_ITEMS, _MOST_NODES = 4000, 16_000  # on a page


def items_that_matter(
    catalogue: Catalogue,
    policy: CataloguePolicy,
    decided: Decisions,
    most_items: int,
    most_nodes: int,
    first: pd.Series,
) -> np.ndarray:
    """A mask of them: those named `first`, and then by the value of today's purchase and of the coming sales."""
    problem, inputs = catalogue.problem, policy.inputs
    units = decided.bought + inputs.forecast.until(inputs.windows)
    worth = np.bincount(problem.item_of_node, units * problem.own_column("unit_cost", 1.0))
    order = np.lexsort((-worth, ~pd.Index(problem.items).isin(first.head(most_items // 4))))[:most_items]
    fits = np.cumsum(np.bincount(problem.item_of_node)[order]) <= most_nodes
    fits[0] = True
    return np.isin(np.arange(len(worth)), order[fits])


def _stock_at_each_site(
    catalogue: Catalogue, policy: CataloguePolicy, decided: Decisions, sums: Sums, nodes: np.ndarray
) -> pd.DataFrame:
    problem, inputs, moves = catalogue.problem, policy.inputs, decided.transfers
    count, has_policy = len(problem.parent), (inputs.point + inputs.quantity > 0) | (inputs.planned > 0)
    supplied = problem.parent >= 0
    done = {
        "buy": decided.bought,
        "receive": decided.shipped + np.bincount(moves["node"], moves["quantity"], count),
        "send": np.bincount(problem.parent[supplied], decided.shipped[supplied], count)
        + np.bincount(moves["source"], moves["quantity"], count),
    }
    amounts = np.column_stack(list(done.values()))[nodes].tolist()
    actions = [
        ", ".join(f"{verb} {units:,.10g}" for verb, units in zip(done, row, strict=True) if units) for row in amounts
    ]
    today = {
        "on_hand": (sums.on_hand - sums.owed)[nodes],
        "on_order": catalogue.stock.on_order[nodes] if catalogue.stock else 0.0,
        "planned_today": [action or "nothing" for action in actions],
        "expected_sales": sums.expected[nodes],
        "safety_stock": sums.safety_stock[nodes],
        "reorder_point_today": decided.needs.points[nodes],
    }
    standing = {"usual_reorder_point": inputs.point, "order_quantity": inputs.quantity, "fill_rate": inputs.fill_rate}
    return (
        problem.nodes[["item", "name"]]
        .iloc[nodes]
        .assign(
            description=problem.texts("description")[nodes],
            **(today if catalogue.stock else {}),
            **{name: np.where(has_policy, values, np.nan)[nodes] for name, values in standing.items()},
            **{"class": inputs.problem.texts("class")[nodes]},
        )
    )


def _item_charts(
    catalogue: Catalogue, policy: CataloguePolicy, decided: Decisions, sums: Sums, nodes: np.ndarray
) -> dict[str, object]:
    """By item, added up over its sites. `nodes` come item by item."""
    inputs, problem, period, today = policy.inputs, catalogue.problem, catalogue.period, catalogue.today
    items, starts = np.unique(problem.item_of_node[nodes], return_index=True)
    ahead = int(np.clip(np.ceil(2 * inputs.windows.max() / period), FEWEST_PERIODS, _MOST_AHEAD))
    figures = {
        name: np.add.reduceat(each, starts)
        for name, each in forecast_by_period(catalogue, policy, ahead, nodes).items()
    }
    low, high = range_of(figures["demand"], figures["uncertain"], figures["variance"])
    events = np.sum([figures[name] for name in ("drivers", "events", "edited", "booked")], axis=0)
    past = policy.demand.sold[nodes, -_MOST_SHOWN:].astype(float)
    sold = np.add.reduceat(np.nan_to_num(past), starts)

    def deliveries(lines: pd.DataFrame, time: str) -> dict[str, np.ndarray]:
        item = problem.item_of_node[lines["node"].to_numpy(int)]
        kept = np.isin(item, items) & (lines["quantity"] > 0).to_numpy()
        return {
            "item": np.searchsorted(items, item[kept]),
            "node": lines["node"].to_numpy(int)[kept],
            "period": (np.nan_to_num(lines[time].to_numpy(float)[kept]).clip(0) / period + today.gone).round(2),
            "quantity": lines["quantity"].to_numpy()[kept],
            "supplier": lines.get("supplier_name", pd.Series("", lines.index)).to_numpy(object)[kept],
        }

    def few_digits(values: np.ndarray) -> np.ndarray:
        return np.where(np.abs(values) < 10, values.round(1), values.round())

    return {
        "items": np.array(problem.items, object)[items],
        "descriptions": np.maximum.reduceat(problem.texts("description")[nodes], starts),
        "periods": [catalogue.timeline.label(k) for k in range(today.number - sold.shape[1], today.number + ahead)],
        "today": round(today.gone, 3),
        "sold": few_digits(sold),
        "forecast": few_digits(figures["demand"]),
        "low": few_digits(low),
        "high": few_digits(high),
        "events": {int(k): few_digits(events[k]) for k in np.flatnonzero(np.abs(events).max(axis=1) >= 0.05)},
        "stock": np.add.reduceat((sums.on_hand - sums.owed)[nodes], starts) if catalogue.stock else None,
        "on_order": deliveries((catalogue.stock or decided.held).arrivals, "time"),
        "bought": deliveries(decided.purchases, "lead_time"),
    }


def report_data_of(
    catalogue: Catalogue,
    policy: CataloguePolicy,
    targets: Targets,
    today: TodaysOrders,
    decided: Decisions,
    sums: Sums,
    orders: pd.DataFrame,
    to_check: pd.Series,
) -> ReportData:
    problem, result, live = catalogue.problem, policy.result, policy.untargeted
    shown = items_that_matter(catalogue, policy, decided, MOST_ITEMS, _MOST_NODES, to_check)
    nodes = np.flatnonzero(shown[problem.item_of_node])
    nodes = nodes[np.lexsort((problem.parent[nodes] >= 0, problem.item_of_node[nodes]))]
    curve, fill_rate_today = pd.DataFrame(), None
    if live is not None and result is not None:
        around = ServiceCurve(catalogue, policy, live, targets)
        fill_rate_today = around.under_todays_rules()
        if result.overall.get("stock_value") and policy.promised_fill_rate:
            curve = around.points(result.overall["stock_value"], policy.promised_fill_rate)
    of_orders = places_of(orders[["item", "name"]], problem.nodes)
    return ReportData(
        curve,
        fill_rate_today,
        len(shown),
        _stock_at_each_site(catalogue, policy, decided, sums, nodes),
        _item_charts(catalogue, policy, decided, sums, nodes),
        review_of(today, sums, orders, of_orders, shown[problem.item_of_node[of_orders]]),
    )
