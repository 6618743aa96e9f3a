"""From a catalogue's history up to some day, each node's past and its forecast."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.forecasting.forecast import ForecastPurpose, forecast, share_left_out
from lotwise.demand.forecasting.levels import Kind
from lotwise.demand.forecasting.sales_matrix import SalesMatrix
from lotwise.demand.large_sales import set_aside
from lotwise.demand.sales import Sales, sales_of
from lotwise.demand.warnings import closed_periods, ended
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import some
from lotwise.formulations.notices import NoticeKind, is_about
from lotwise.solvers.rules.forecast_shift import ForecastShift, windows
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.reader.reading import Check

_MOST_YEARS, _MOST_PERIODS = 10, 1200  # of history; older sales say nothing more
_MOST_PERIODS_AHEAD = 3000


@dataclass(frozen=True)
class CatalogueDemand:
    """For each node. `sold` is [node, period] and ends before today, with NaN where nothing was observed."""

    sold: np.ndarray
    forecast: DemandForecast
    kind: np.ndarray
    seasonal: np.ndarray
    usual_sales: np.ndarray  # `sold` without its one-offs
    one_offs: list[Check]


def _by_node(catalogue: Catalogue, values: np.ndarray) -> np.ndarray:
    """An item that replaces another has the figures of both."""
    series = np.flatnonzero(catalogue.node_of_series >= 0)
    shape = len(catalogue.problem.parent), len(values)
    gather = sparse.csr_array((np.ones(len(series)), (catalogue.node_of_series[series], series)), shape)
    return np.where(gather @ (1.0 * ~np.isnan(values)) > 0, gather @ np.nan_to_num(values), np.nan)


def _figures(catalogue: Catalogue, sales: Sales, first: int, last: int) -> np.ndarray:
    lines, partial = catalogue.history.lines, catalogue.history.periods.partial
    end = int(lines["period"][lines["quantity"].notna()].max())
    sales.last = np.full(len(sales.last), min(last, end - (end in partial)))
    figures = sales.matrices(np.arange(len(sales.series)), first, last)[0]
    return np.where(sales.present[:, None], figures, np.nan)


def sales_between(catalogue: Catalogue, first: int, last: int) -> np.ndarray:
    """As [node, period]."""
    return _by_node(catalogue, _figures(catalogue, sales_of(catalogue.history, [], whole_lives=True), first, last))


def _past_sales(catalogue: Catalogue, now: int, year: float, notes: list[str]) -> tuple[Sales, np.ndarray, np.ndarray]:
    """With each series' figures from the first period on, and a mask of the nodes that the history no longer lists."""
    history = catalogue.history.within(now - min(_MOST_YEARS * year, _MOST_PERIODS), now - 1)
    history = history if len(history.lines) else catalogue.history.within(-np.inf, now - 1)
    sales = sales_of(history, said := list[str](), whole_lives=True)
    notes += [note for note in said if not is_about(note, NoticeKind.ROWS_ADDED_UP)]
    first, gone = int(sales.first[0]), ended(sales)
    figures = _figures(catalogue, sales, first, now - 1)
    going_on = _by_node(catalogue, np.where(sales.present, 1.0 * ~gone, np.nan)[:, None])[:, 0]
    if (gone := gone & (going_on[catalogue.node_of_series] == 0)).any():
        notes.append(
            f"The rows of {sales.named(gone)} stop before the history ends, so they are taken to sell no more."
        )
    seen = ~np.isnan(figures)
    within = np.logical_or.accumulate(seen, axis=1) & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    if (gaps := (within & ~seen).sum() - len(sales.unobserved)) > 0 and not history.layout.missing:
        notes.append(
            f"{gaps:,} periods have no figure, and are left out. If nothing was sold in them, give --missing zero."
        )
    closed = closed_periods(sales)
    closed = closed[closed < sales.totals["period"][sales.totals["quantity"] > 0].max()]
    if len(closed) and catalogue.unit_of_periods != "day":
        figures[:, closed - first] = np.nan
        named = some(map(history.periods.label, closed.tolist()), 4)
        notes.append(f"Nothing at all was sold in {named}, so you are taken to have been closed.")
    return sales, figures, going_on == 0


def catalogue_demand(
    catalogue: Catalogue, today: Today, weights: np.ndarray, service: float, notes: list[str]
) -> CatalogueDemand:
    """Nothing from today on is used. `weights` say what a unit counts for, and `service` is about what is wanted."""
    problem = catalogue.problem
    year = DAYS_IN["year"] / DAYS_IN[catalogue.unit_of_periods]
    sales, figures, gone = _past_sales(catalogue, today.number, year, notes)
    first = int(sales.first[0])
    ahead = min(round(year) + ForecastShift(problem, catalogue.period).horizon + 1, _MOST_PERIODS_AHEAD)
    numbers = first + np.arange(figures.shape[1] + ahead)
    given = catalogue.forecast.known_at(today.number, len(figures), first, len(numbers)) if catalogue.forecast else None
    usual, one_offs = set_aside(catalogue, sales, figures, given)
    sold, usual = _by_node(catalogue, figures), _by_node(catalogue, usual)
    is_kept = ~np.isnan(usual).all(axis=0)  # a period of bulk bookings was no demand at all
    in_one_offs = share_left_out(sold[:, is_kept], usual[:, is_kept], weights)
    known = np.flatnonzero(~np.isnan(sold).all(axis=1))
    items = problem.item_of_node[known] if len(problem.items) > 1 else known  # else sites may differ as items do
    weekday = numbers % 7 if catalogue.unit_of_periods == "day" else None
    history = SalesMatrix(usual[known], np.unique(items, return_inverse=True)[1], year, numbers / year, weekday)
    given = None if given is None else _by_node(catalogue, given)[known]
    order_costs = problem.by_node("order_cost") * (problem.own_column("order_cost_is_assumed") == 0)
    holding_costs = problem.by_node("holding_cost") * catalogue.period
    purpose = ForecastPurpose(
        windows(problem) / catalogue.period,
        weights,
        holding_costs,
        order_costs,
        service,
        in_one_offs,
    )
    found = forecast(history, purpose.at(known), given)
    places = np.full(len(sold), -1)
    places[known] = np.arange(len(known))
    places[gone] = -1
    rates = replace(found.forecast, period=catalogue.period).at(places).later(today.gone)
    kind, seasonal = np.append(found.kind, Kind.UNSOLD)[places], np.append(found.seasonal, False)[places]
    return CatalogueDemand(sold, rates, kind, seasonal, usual, one_offs)
