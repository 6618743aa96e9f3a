"""What only the page of a plan shows: the curve of stock against service, and each item's story."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.evaluation.prediction import priced, workspace_for
from lotwise.evaluation.totals import overall_figures
from lotwise.formulations.contracts import Method, Status
from lotwise.formulations.errors import LotwiseError
from lotwise.formulations.inputs.problem import Problem, policy_of
from lotwise.ordering.today import Decisions
from lotwise.policy.for_the_forecast import CataloguePolicy, solved
from lotwise.policy.one_model import Start
from lotwise.policy.workers import Pool
from lotwise.report.forecast_tables import FEWEST_PERIODS, forecast_by_period, range_of
from lotwise.report.plan import ReportData
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.catalogue.todays_rules import from_min_and_max
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.problem.targets import CLASS_TARGET, weighs_by_value
from lotwise.tables.reader.matching import places_of

_UNMET = (4.0, 2.0, 0.5, 0.25)  # times the plan's own, at the other points of the curve
_MOST_SHOWN, _MOST_AHEAD = 104, 60  # periods


def _point(problem: Problem, targets: Targets, overall: dict[str, float]) -> dict[str, float]:
    by = "value" if weighs_by_value(problem, targets) else "units"
    return {"stock_value": overall["stock_value"], "fill_rate": overall[f"fill_rate_by_{by}"]}


def service_curve(policy: CataloguePolicy, targets: Targets) -> pd.DataFrame:
    """Stock value and fill rate at other targets. Empty without unit costs."""
    problem, result = policy.untargeted, policy.result
    if problem is None or result is None or "stock_value" not in result.overall:
        return pd.DataFrame()
    own, start = _point(problem, targets, result.overall), Start()
    points = [own] if np.isnan(problem.own_column(CLASS_TARGET)).all() else []  # else the plan lies off the curve
    problem = problem.with_columns(**{CLASS_TARGET: np.full(len(problem.parent), np.nan)})
    for factor in _UNMET:
        other = replace(
            targets, fill_rate=float(np.clip(1 - factor * (1 - own["fill_rate"]), 0.3, 0.9995)), budget=None
        )
        with suppress(LotwiseError):
            points.append(_point(problem, targets, solved(problem, other, Pool(), start=start).overall))
    return pd.DataFrame(points, columns=list(own)).sort_values("fill_rate", ignore_index=True)


def _under_todays_rules(catalogue: Catalogue, policy: CataloguePolicy, targets: Targets) -> float | None:
    """The fill rate that the model expects of today's min and max."""
    if catalogue.min_and_max is None or policy.untargeted is None:
        return None
    problem = replace(policy.untargeted, constraints=())
    nodes = places_of(policy.untargeted.nodes[["item", "name"]], catalogue.problem.nodes)
    rule = np.full(len(nodes), "up-to", object)
    problem = problem.with_columns(order_rule=rule, review_period=catalogue.problem.by_node("review_period")[nodes])
    with suppress(LotwiseError, KeyError):
        rules = policy_of(problem, *from_min_and_max(*(each[nodes] for each in catalogue.min_and_max)))
        result = priced(workspace_for(problem, "refined"), rules, Method.GIVEN, Status.EVALUATED)
        return _point(problem, targets, overall_figures(problem, result))["fill_rate"]
    return None


def _item_charts(catalogue: Catalogue, policy: CataloguePolicy, decided: Decisions) -> dict[str, object]:
    """By item, added up over its sites."""
    inputs, problem, period = policy.inputs, catalogue.problem, catalogue.period

    def by_item(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(problem.item_of_node).sum(min_count=1).to_numpy()

    ahead = int(np.clip(np.ceil(2 * inputs.windows.max() / period), FEWEST_PERIODS, _MOST_AHEAD))
    figures = forecast_by_period(catalogue, policy, ahead)
    mean, uncertain, variance = (by_item(figures[name]) for name in ("demand", "uncertain", "variance"))
    bought = decided.purchases
    due = decided.held.arrivals
    arrivals = np.zeros((2, len(problem.items), ahead + 1))
    for row, nodes, time, quantity in (
        (0, due["node"].to_numpy(int), due["time"].to_numpy(), due["quantity"].to_numpy()),
        (1, *(bought[name].to_numpy() for name in ("node", "lead_time", "quantity"))),
    ):
        np.add.at(arrivals[row], (problem.item_of_node[nodes], np.clip(time / period, 0, ahead).astype(int)), quantity)
    low, high = range_of(mean, uncertain, variance)
    sold = by_item(policy.demand.sold[:, -_MOST_SHOWN:])
    periods = catalogue.history.periods
    now = catalogue.today.number
    return {
        "items": problem.items,
        "descriptions": pd.Series(problem.texts("description")).groupby(problem.item_of_node).max().tolist(),
        "periods": [periods.label(number) for number in range(now - sold.shape[1], now + ahead)],
        "sold": sold,
        "forecast": mean,
        "low": low,
        "high": high,
        "stock": by_item(decided.held.on_hand - decided.held.backorders)[:, 0] if catalogue.stock else None,
        "on_order": arrivals[0, :, :ahead],
        "bought": arrivals[1, :, :ahead],
    }


def report_data_of(catalogue: Catalogue, policy: CataloguePolicy, targets: Targets, decided: Decisions) -> ReportData:
    return ReportData(
        service_curve(policy, targets),
        _under_todays_rules(catalogue, policy, targets),
        _item_charts(catalogue, policy, decided),
    )
