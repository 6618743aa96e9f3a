"""From a catalogue's history up to some day, each node's past and its forecast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from lotwise.demand.demand_forecast import DemandForecast
from lotwise.demand.driven_sales import DrivenSales, driven_sales
from lotwise.demand.events import Contribution, periods_with_events, with_events, without_events
from lotwise.demand.forecasting.forecast import CatalogueForecast, ForecastPurpose, share_left_out
from lotwise.demand.forecasting.in_parts import SERIES_IN_A_PART, forecast_in_parts
from lotwise.demand.forecasting.levels import Kind
from lotwise.demand.forecasting.lifecycle import since_launch
from lotwise.demand.forecasting.sales_matrix import SalesMatrix, ratio
from lotwise.demand.large_sales import set_aside
from lotwise.demand.layers import Layers
from lotwise.demand.new_items import borrowing, with_errors_of_new_items
from lotwise.demand.sales import Sales, sales_of
from lotwise.demand.warnings import closed_periods, ended
from lotwise.files.values.codes import are_distinct, spans
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.contracts import Workers
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.notices import NoticeKind, is_about
from lotwise.solvers.rules.forecast_shift import ForecastShift, windows
from lotwise.tables.catalogue.calendar import Today
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.reader.reading import Check

_MOST_YEARS, _MOST_PERIODS = 10, 1200  # of history; older sales say nothing more
_MOST_PERIODS_AHEAD = 3000
_IN_FEWER_DIGITS_FROM = 100_000  # series; seven digits are plenty for sales, and halve their memory
_RAISED = 1.2  # a factor of the drivers, above which a peak was no surprise


@dataclass(frozen=True)
class CatalogueDemand:
    """For each node. `sold` is [node, period] and ends before today, with NaN where nothing was observed."""

    sold: np.ndarray
    forecast: DemandForecast
    kind: np.ndarray
    seasonal: np.ndarray
    usual_sales: np.ndarray  # `sold` without its one-offs
    one_offs: list[Check]
    layers: Layers
    record: pd.DataFrame  # of the forecast on the history, for some nodes
    drivers: DrivenSales | None
    without_events: DemandForecast

    def later(self, periods: int) -> "CatalogueDemand":
        return replace(self, forecast=self.forecast.later(periods), without_events=self.without_events.later(periods))


def _by_node(catalogue: Catalogue, values: np.ndarray) -> np.ndarray:
    """An item that replaces another has the figures of both."""
    series = np.flatnonzero(catalogue.node_of_series >= 0)
    shape = len(catalogue.problem.parent), len(values)
    if are_distinct(catalogue.node_of_series[series]):
        found = np.full((shape[0], values.shape[1]), np.nan, values.dtype)
        for span in spans(len(series), SERIES_IN_A_PART):
            found[catalogue.node_of_series[series[span]]] = values[series[span]]
        return found
    gather = sparse.csr_array((np.ones(len(series)), (catalogue.node_of_series[series], series)), shape)
    return np.where(gather @ (1.0 * ~np.isnan(values)) > 0, gather @ np.nan_to_num(values), np.nan)


def _figures(catalogue: Catalogue, sales: Sales, first: int, last: int) -> np.ndarray:
    lines, partial = catalogue.history.lines, catalogue.history.periods.partial
    end = int(lines["period"].to_numpy().max(where=lines["quantity"].notna().to_numpy(), initial=-_MOST_PERIODS))
    sales.last = np.full(len(sales.last), min(last, end - (end in partial)))
    count = len(sales.series)
    figures = np.empty((count, last - first + 1), np.float32 if count > _IN_FEWER_DIGITS_FROM else float)
    for span in spans(count, SERIES_IN_A_PART):
        figures[span] = sales.matrices(np.arange(span.start, span.stop), first, last)[0]
    figures[~sales.present] = np.nan
    return figures


def sales_between(catalogue: Catalogue, first: int, last: int) -> np.ndarray:
    """As [node, period]."""
    return _by_node(
        catalogue, _figures(catalogue, sales_of(catalogue.history, [], whole_lives=True), first, last).astype(float)
    )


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
    closed, is_sale = closed_periods(sales), sales.totals["quantity"].to_numpy() > 0
    closed = closed[closed < sales.totals["period"].to_numpy().max(where=is_sale, initial=first)]
    if len(closed) and catalogue.unit_of_periods != "day":
        figures[:, closed - first] = np.nan
        named = some(map(history.periods.label, closed.tolist()), 4)
        notes.append(f"Nothing at all was sold in {named}, so you are taken to have been closed.")
    return sales, figures, going_on == 0


class _Past:
    """The history before today by node, less its events and one-offs, with the drivers' factors."""

    def __init__(self, catalogue: Catalogue, today: Today, notes: list[str], is_last_use: bool) -> None:
        problem, inputs = catalogue.problem, catalogue.demand_inputs
        self._catalogue, self.year = catalogue, DAYS_IN["year"] / DAYS_IN[catalogue.unit_of_periods]
        sales, figures, self.gone = _past_sales(catalogue, today.number, self.year, notes)
        first, length = int(sales.first[0]), figures.shape[1]
        scheduled = int(np.ceil((catalogue.horizon or 0) / catalogue.period))
        ahead = min(
            round(self.year) + ForecastShift(problem, catalogue.period).horizon + scheduled + 1, _MOST_PERIODS_AHEAD
        )
        self._numbers = first + np.arange(length + ahead)
        given = inputs.forecast.known_at(today.number, len(figures), first, length + ahead) if inputs.forecast else None
        self.given = None if given is None else _by_node(catalogue, given)
        self.sold = _by_node(catalogue, figures)

        self.one_offs = set_aside(catalogue, sales, figures, self._foreseen(given, figures.shape))
        del sales
        if is_last_use:
            catalogue.history.forget_lines()
        self.without_one_offs = _by_node(catalogue, figures)
        if self.one_offs or not inputs.drivers:
            self._learn_from(self.without_one_offs)

    def _foreseen(self, given: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray | None:
        """What the planner's forecast, events and drivers made likely, as [series, period]."""
        inputs, nodes = self._catalogue.demand_inputs, self._catalogue.node_of_series
        if given is None and not len(inputs.events) and not inputs.drivers:
            return None
        foreseen = np.zeros(shape) if given is None else np.nan_to_num(given[:, : shape[1]])
        foreseen[periods_with_events(inputs, len(self.sold), int(self._numbers[0]), shape[1])[nodes]] = np.inf
        if not inputs.drivers:
            return foreseen
        self._learn_from(self.sold)
        return np.maximum(foreseen, self._by_the_drivers()[nodes])

    def _learn_from(self, sold: np.ndarray) -> None:
        problem, inputs, numbers = self._catalogue.problem, self._catalogue.demand_inputs, self._numbers
        self.usual = without_events(inputs, sold, int(numbers[0]), self.year) if len(inputs.events) else sold
        self.known = known = np.flatnonzero(~np.isnan(self.usual).all(axis=1))
        if not len(known):
            raise InputError("The events leave out every period of the history, so there is nothing to forecast from.")
        items = problem.item_of_node[known] if len(problem.items) > 1 else known  # else sites may differ as items do
        weekday = numbers % 7 if self._catalogue.unit_of_periods == "day" else None
        items = np.unique(items, return_inverse=True)[1]
        self.history = SalesMatrix(
            self.usual if len(known) == len(sold) else self.usual[known], items, self.year, numbers / self.year, weekday
        )
        self.drivers = None
        if inputs.drivers:
            on_sale = replace(self.history, sold=since_launch(self.history))
            self.drivers = driven_sales(inputs.drivers, on_sale, known, inputs.like, len(sold), int(numbers[0]))

    @property
    def factors(self) -> np.ndarray:
        """The drivers', as [known node, period]."""
        return self.drivers.effects.factors[: len(self.known)] if self.drivers else np.ones((len(self.known), 1))

    def _by_the_drivers(self) -> np.ndarray:
        """What each node could be expected to sell in the periods that its drivers raised, and 0 in the others."""
        factors, expected = self.factors[:, : self.history.length], np.zeros(self.sold.shape)
        level = ratio(np.nansum(self.history.sold, axis=1), (factors * self.history.seen).sum(axis=1))
        expected[self.known] = level[:, None] * factors * (factors > _RAISED)
        return expected


def _purpose(catalogue: Catalogue, past: _Past, weights: np.ndarray, service: float) -> ForecastPurpose:
    problem, usual = catalogue.problem, past.without_one_offs
    is_kept = ~np.isnan(usual).all(axis=0)  # a period of bulk bookings was no demand at all
    in_one_offs = share_left_out(past.sold, usual, weights, is_kept)
    order_costs = problem.by_node("order_cost") * (problem.own_column("order_cost_is_assumed") == 0)
    holding_costs = problem.by_node("holding_cost") * catalogue.period
    periods = windows(problem) / catalogue.period
    return ForecastPurpose(periods, weights, holding_costs, order_costs, service, in_one_offs)


def _at_every_node(found: CatalogueForecast, past: _Past, places: np.ndarray) -> CatalogueForecast:
    if np.array_equal(places, np.arange(len(places))):
        return found
    has_one = places >= 0
    return CatalogueForecast(
        found.forecast.at(places),
        np.where(has_one, found.kind[places], Kind.UNSOLD),
        found.seasonal[places] & has_one,
        found.level[places] * has_one,
        found.trend[places],
        found.season[places],
        found.record.set_axis(past.known[found.record.index]),
        found.learnt,
    )


def _layers(catalogue: Catalogue, today: Today, past: _Past, found: CatalogueForecast, drivers: np.ndarray) -> Layers:
    """`drivers` are the coming periods' factors."""
    problem, inputs, length = catalogue.problem, catalogue.demand_inputs, past.history.length
    own = found.forecast.rates
    trend, season = (each[:, -own.shape[1] :] for each in (found.trend, found.season))
    if past.given is not None:
        own = np.where(np.isnan(past.given[:, length:]), own, past.given[:, length:])
    forecast, contributions = replace(found.forecast, rates=own, period=catalogue.period), list[Contribution]()
    if len(inputs.events):
        sites = pd.factorize(problem.nodes["name"])[0]
        rates, extra, contributions = with_events(inputs, own, today.position, problem.item_of_node, sites)
        forecast = replace(forecast, rates=rates, certain=extra if extra.any() else None)
    if past.drivers and past.drivers.names:
        nodes = np.flatnonzero((drivers != 1).any(axis=1))
        with_season = found.level[nodes, None] * trend[nodes] * season[nodes]
        by_drivers = with_season * (drivers[nodes] - 1) * np.isclose(own[nodes], with_season * drivers[nodes])
        contributions.append(Contribution(f"the {some(past.drivers.names, 4)}", nodes, by_drivers))
    return Layers(found.level[:, None], trend, season, drivers, own, forecast, contributions)


def _has_own_figures(layers: Layers) -> np.ndarray:
    """A mask of the nodes whose demand is not just what their history suggests."""
    found, rates = np.zeros(len(layers.level), bool), layers.with_events.uncertain.rates
    for span in spans(len(found), SERIES_IN_A_PART):
        suggested = layers.level[span] * layers.trend[span] * layers.season[span] * layers.drivers[span]
        found[span] = ~np.isclose(rates[span], suggested).all(axis=1)
    return found


def catalogue_demand(
    catalogue: Catalogue,
    today: Today,
    weights: np.ndarray,
    service: float,
    notes: list[str],
    workers: Workers,
    is_last_use: bool = False,
) -> CatalogueDemand:
    """No sale from today on is used. `weights` say what a unit counts for, and `service` is about what is wanted.

    On its `is_last_use`, the history forgets its lines.
    """
    past, like = _Past(catalogue, today, notes, is_last_use), catalogue.demand_inputs.like
    known, length = past.known, past.history.length
    given = None if past.given is None else past.given[known]
    purpose = _purpose(catalogue, past, weights, service).at(known)
    found = forecast_in_parts(past.history, purpose, given, past.factors, bool(like), workers)
    places = np.full(len(past.sold), -1)
    places[known] = np.arange(len(known))
    places[past.gone] = -1
    found, borrows = _at_every_node(found, past, places), np.zeros(len(places), bool)
    drivers = np.ones((len(places), past.factors.shape[1]))
    if past.drivers:
        drivers[past.drivers.nodes] = past.drivers.effects.factors
        notes += past.drivers.warnings()
    if like:
        found, borrows = borrowing(found, like, past.usual, drivers, catalogue.problem.item_of_node, past.year)
    layers = _layers(catalogue, today, past, found, drivers[:, length:] if past.drivers else drivers)
    is_new = _has_own_figures(layers) & ~borrows & np.isin(found.kind, (Kind.UNSOLD, Kind.YOUNG, Kind.STOPPED))
    if is_new.any():
        layers = replace(
            layers, with_events=with_errors_of_new_items(layers.with_events, is_new, past.usual, past.year)
        )
    coming = before_events = layers.with_events.later(today.gone)
    if layers.with_events.rates is not layers.with_own_forecast:
        before_events = replace(layers.with_events, rates=layers.with_own_forecast, certain=None).later(today.gone)
    return CatalogueDemand(
        past.sold,
        coming,
        np.where(is_new, Kind.YOUNG, found.kind),
        found.seasonal,
        past.without_one_offs,
        past.one_offs,
        layers,
        found.record,
        past.drivers,
        before_events,
    )
