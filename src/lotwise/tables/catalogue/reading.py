"""From all the tables of a plan to one catalogue: every item at every site, with its terms and its stock."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name, column_name, respelt
from lotwise.files.values.time_units import length_of, unit_named
from lotwise.formulations.errors import InputError, counted, some
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import Stock
from lotwise.formulations.models.further_costs import refuse_further_costs
from lotwise.solvers.models import MODELS
from lotwise.tables.catalogue.calendar import Today, horizon_of, today_of
from lotwise.tables.catalogue.cross_checks import query_tables
from lotwise.tables.catalogue.demand_inputs.places import Places
from lotwise.tables.catalogue.demand_inputs.reading import DemandInputs, DemandTables
from lotwise.tables.catalogue.demand_inputs.timeline import Timeline
from lotwise.tables.catalogue.firm_lines import read_firm_lines
from lotwise.tables.catalogue.item_rules import class_targets, with_item_rules
from lotwise.tables.catalogue.items import discontinued_items, items_of, price_breaks_among, successors_of
from lotwise.tables.catalogue.network import Assumptions, Terms, hub_of, network_of
from lotwise.tables.catalogue.opening import read_tables
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.catalogue.order_terms import OrderTerms, sizes_of, sources_by_node, with_sources
from lotwise.tables.catalogue.receipts import read_receipts
from lotwise.tables.catalogue.todays_stock import min_and_max, stock_of
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.history.sales import History
from lotwise.tables.problem.drafts import Draft, read_draft
from lotwise.tables.problem.fitted_demand import draft_of, problem_unit
from lotwise.tables.problem.target_options import number_given
from lotwise.tables.reader.chain import open_table
from lotwise.tables.reader.currencies import to_one_currency
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.kinds import ITEMS
from lotwise.tables.reader.matching import (
    keys_of_rows,
    known_names,
    look_alikes,
    places_of,
)
from lotwise.tables.reader.options import Answers
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock import empty_shelves
from lotwise.tables.suppliers import price_breaks_of, suppliers_of

USUAL_TIME_LIMIT = 60.0  # seconds, for today's orders


@dataclass
class Catalogue:
    """`problem` has every item at every site, with its terms and a stand-in for its demand."""

    problem: Problem
    history: History
    unit_of_periods: str
    node_of_series: np.ndarray  # whose demand each series of the history tells of; −1 for none
    today: Today
    stock: Stock | None = None
    min_and_max: tuple[np.ndarray, np.ndarray] | None = None
    demand_inputs: DemandInputs = field(default_factory=DemandInputs)
    terms: OrderTerms = field(default_factory=OrderTerms)
    receipts: pd.DataFrame | None = None
    horizon: float | None = None  # in time units
    class_targets: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Export] = field(default_factory=dict)  # beside the history, by their options' names
    assumptions: list[str] = field(default_factory=list)

    @property
    def reading(self) -> Reading:
        return self.history.export.reading

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.history.periods, self.today, self.unit_of_periods)

    @property
    def period(self) -> float:
        """In the problem's time units."""
        return length_of(self.unit_of_periods, self.problem.time_unit)


def _draft(source: object, reader: Reader) -> Draft:
    if isinstance(source, Problem):
        return draft_of(source, read_draft({}, reader))
    draft = read_draft({} if source is None else source, reader)
    if draft.document.get("model") and not MODELS[draft.model_name()].has_reorder_policy:
        raise InputError(
            f"{draft.origin}: plan needs reorder points, which the {draft.model_name()} model does not choose."
        )
    return draft


def _counted_in(draft: Draft, unit: str, constants: dict[str, object]) -> Draft:
    """The draft with its times in this unit, and `constants` over its defaults."""
    given = (
        {column_name(name): value for name, value in dict(draft.defaults.iloc[0]).items()}
        if len(draft.defaults)
        else {}
    )
    defaults = given | {column_name(name): value for name, value in constants.items() if name != "time_unit"}
    document = draft.document | {"time_unit": unit} | ({"defaults": defaults} if constants else {})
    origin = draft.origin if draft.origin != "problem" or not constants else "`constants=`"
    fresh = Draft(document, origin, draft.folder, draft.reader)
    if "sites" not in document:
        fresh.rows, fresh.limits, fresh.own = draft.rows, draft.limits, draft.own
    return fresh


def _series_keys(history: History, tables: dict[str, Export], draft: Draft) -> pd.DataFrame:
    """A history of one shop, or of one item, takes the name that the other tables give it."""
    keys = history.series.copy()
    for role, given, stand_in in (("item", history.layout.item, "item"), ("name", history.layout.site, "site")):
        if given is None and keys[role].nunique() == 1:
            named = {name for key in ("stock", "items") if key in tables for name in tables[key].names(role)} - {""}
            named = named or (set(draft.rows.get(role, ())) - set(draft.rows.get("item", ()) if role == "name" else ()))
            if len(named) > 1:
                raise InputError(
                    f"{history.table.source} has no column for the {stand_in}, and the other tables name several: "
                    f"{some(sorted(named))}. Say which column it is with `{stand_in}=`."
                )
            keys[role] = next(iter(named), stand_in)
    return keys


def _items(
    export: Export | None, series: pd.DataFrame, unit: str, own: list[str], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    if export is None:
        return pd.DataFrame(), {}
    known, keys = set(series["item"]), pd.DataFrame(index=pd.RangeIndex(len(export)))
    replaced = set(respelt(export.names("replaces"), known, export.source, []))
    has_new_items = any(replaced) or any(export.names("like"))  # such a table may list those alone
    keys["item"] = (
        known_names(export, "item", known - replaced, notes, not has_new_items) if "item" in export else min(known)
    )
    if "name" in export:
        keys["name"] = known_names(export, "name", set(series["name"]), notes, complete=False)
    items = items_of(export, keys, unit, own)
    if "replaces" in items:
        items["replaces"] = respelt(items["replaces"], known, export.source, notes)
        if strangers := set(items["replaces"]) - known - set(items["item"]) - {""}:
            notes.append(
                f"{export.source}: the history has no sales of {some(sorted(strangers))}, which others replace."
            )
    if lacking := sorted(known - set(items["item"]) - replaced):
        notes.append(f"{export.source} has no row for {counted(len(lacking), 'item')} with sales ({some(lacking, 3)}).")
    return items, successors_of(items, export)


def _with_carried(items: pd.DataFrame, history: History, series: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Columns of the history, at each item's latest row, fill what the items table leaves out."""
    lines = history.lines.assign(item=series["item"].to_numpy()[history.lines["series"]])
    latest = lines.sort_values("period", kind="stable").drop_duplicates("item", keep="last")
    table = replace(history.table, frame=history.table.frame.loc[latest["row"], list(history.carried.values())])
    to_one_currency([export := open_table(ITEMS, table, history.export.reading)])
    export.reading.raise_questions()
    if "unit_cost" in export and (sold := history.export.columns.get("sold")) in history.export.factors:
        rows = history.table.frame.index.get_indexer(latest["row"])
        export.scale(export.columns["unit_cost"], 1 / history.export.factors[sold][rows])
    carried = items_of(export, latest[["item"]].reset_index(drop=True), unit)
    if export.spare:
        raise InputError(f"`carry=`: plan has no use for '{export.spare[0]}'. Say what it is with `column=`.")
    return (
        pd.concat([items, carried])
        .groupby([key for key in ("item", "name") if key in items] or "item", as_index=False, dropna=False)
        .first()
    )


def _rows_of(
    tables: dict[str, Export], known: pd.DataFrame, hub: str | None, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """The item and site of each row of the stock and of the open orders."""
    found: dict[str, pd.DataFrame] = {}
    for key in (key for key in ("stock", "open_orders") if key in tables):
        found[key] = keys_of_rows(tables[key], known, notes, complete=key == "stock")
        if key == "open_orders" and hub and "name" not in tables[key]:
            found[key]["name"] = hub
        known = pd.concat([known, found[key]], ignore_index=True)
    return found


def _unit_of(history: History, stated: str | None, assumed: Assumptions) -> tuple[str, str]:
    """Of the history's periods, and of the problem's times and costs."""
    own: str | None = history.periods.unit
    if own == "period":  # periods that are only numbered may have their unit in a header
        header = history.layout.period or history.export.periods[-1]
        own = next(filter(None, map(unit_named, column_name(header).split("_"))), None)
    if own is None and stated is None:
        assumed.add("The history's periods are weeks.", "--set time_unit=month")
    elif stated is None:
        assumed.add(f"Sales, times and costs are by the {own}.", "--every month, or time_unit in a problem file")
    return own or stated or "week", stated or own or "week"


def _doubts(tables: dict[str, Export], series: pd.DataFrame, problem: Problem, unit_is_stated: bool) -> Iterator[str]:
    for export in (tables[key] for key in ("items", "suppliers", "sources") if key in tables):
        if export.has_bare_times("lead_time") and not unit_is_stated:
            other = "week" if problem.time_unit == "day" else "day"
            yield (
                f"{export.source}: '{export.header('lead_time')}' names no unit, and is read in {problem.time_unit}s. "
                f"If it is in {other}s, head it 'Lead Time {other.title()}s'."
            )
    if alike := look_alikes(series["name"]):
        yield f"The history has the sites {some(alike, 3)}. They are planned apart. If they are one, write them alike."
    if "suppliers" in tables and (unlisted := set(problem.texts("supplier")) - {"", *problem.suppliers.index}):
        yield f"{tables['suppliers'].source} has no row for {some(sorted(unlisted))}, so no terms hold there."
    if "suppliers" in tables and not problem.texts("supplier").any():
        yield "No item names its supplier, so the suppliers table plays no part. Give --items a column 'supplier'."


def _every_site(series: pd.DataFrame, rows: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The item and name of all that has sold, is in stock or is on order."""
    keys = pd.concat([series.assign(sells=True), *(each.assign(sells=False) for each in rows.values())])
    keys = keys[(keys["item"] != "") & (keys["name"] != "")].astype({"item": object, "name": object})
    return keys.drop_duplicates(["item", "name"], ignore_index=True)


def _with_discontinued(problem: Problem, tables: dict[str, Export], today: Today, notes: list[str]) -> Problem:
    ended: set[str] = set()
    for export in (tables[key] for key in ("items", "stock") if key in tables):
        items = export.names("item") if "item" in export else np.full(len(export), problem.items[0], object)
        ended |= discontinued_items(export, items, today.ordinal)
    if ended := ended & set(problem.items):
        items_are = counted(len(ended), "item is", "items are")
        notes.append(
            f"{items_are} discontinued or may not be bought ({some(sorted(ended), 3)}). What is left is sold out."
        )
    return problem.with_columns(discontinued=1.0 * problem.nodes["item"].isin(ended).to_numpy())


def _price_breaks(tables: dict[str, Export], problem: Problem, notes: list[str]) -> pd.DataFrame:
    if export := tables.get("price_breaks"):
        whose = known_names(export, "item", set(problem.items), notes, False) if "item" in export else problem.items[0]
        return price_breaks_of(export, whose)
    suppliers = dict(zip(problem.nodes["item"], problem.texts("supplier"), strict=True))
    found = (
        price_breaks_among(tables[key], suppliers) for key in ("sources", "items") if "supplier" in tables.get(key, ())
    )
    return next((breaks for breaks in found if len(breaks)), pd.DataFrame())


def _order_terms(
    options: CatalogueOptions, tables: dict[str, Export], problem: Problem, sources: pd.DataFrame, reading: Reading
) -> OrderTerms:
    cash = None if options.cash is None else number_given("cash", options.cash)
    time_limit = USUAL_TIME_LIMIT if options.time_limit is None else number_given("time_limit", options.time_limit)
    if (cash or 0) < 0 or time_limit <= 0:
        raise InputError("`cash=` must be 0 or more." if time_limit > 0 else "`time_limit=` must be greater than 0.")
    if cash is not None and np.isnan(problem.own_column("unit_cost")).any():
        raise InputError("`cash=` needs a column unit_cost in `items=`.")
    terms = OrderTerms(cash, time_limit, sources, sizes=sizes_of(tables, problem, sources))
    return (
        terms if options.firm is None else replace(terms, firm=read_firm_lines(options.firm, problem, sources, reading))
    )


def read_catalogue(
    source: object, sales: object, layout: HistoryOptions, options: CatalogueOptions, answers: Answers, reader: Reader
) -> Catalogue:
    draft = _draft(source, reader)
    notes = reader.notes
    assumed = Assumptions()
    constants = dict[str, object](layout.constants or {})
    draft.document |= {"time_unit": constants["time_unit"]} if "time_unit" in constants else {}
    reading = Reading(reader, answers, layout.dates)
    options = replace(options, hub=reading.aliased(as_name(options.hub))) if options.hub is not None else options
    stated = problem_unit(draft)
    history, tables = read_tables(sales, layout, options, draft, reading)
    options = replace(options, hub=reading.aliased(options.hub)) if options.hub else options  # it may be a code
    sales_with_drivers = tables.pop("history", None)
    period, unit = _unit_of(history, stated, assumed)
    draft, series = _counted_in(draft, unit, constants), _series_keys(history, tables, draft)

    items, successors = _items(tables.get("items"), series, unit, draft.own, notes)
    if history.carried:
        items = _with_carried(items, history, series, unit)
    listed = pd.DataFrame()
    if export := tables.get("sources"):
        named = known_names(export, "item", {*series["item"], *items.get("item", ())}, notes, False)
        export.names("supplier", needed=True)
        listed = items_of(export, pd.DataFrame({"item": named}), unit)
        if strangers := sorted(set(named) - {*series["item"], *items.get("item", ())}):
            notes.append(f"{export.source} has rows for {some(strangers)}, which the sales and the items do not have.")
    items, sources = with_sources(items, listed)
    suppliers = suppliers_of(tables["suppliers"], unit) if "suppliers" in tables else pd.DataFrame()
    stocked = tables["stock"].distinct("name") if "stock" in tables else set()
    hub = hub_of(draft, options.hub, set(series["name"]), stocked, notes)
    under_successors = series.assign(item=[successors.get(item, item) for item in series["item"]])
    rows = _rows_of(tables, pd.concat([series, under_successors]).drop_duplicates(), hub, notes)
    sold = history.lines.dropna(subset="quantity") if "forecast" in history.lines else history.lines
    today = today_of(replace(history, lines=sold), options.today, period)
    places = Places(series, successors, {*items.get("item", ())}, _every_site(under_successors, rows), hub)
    told = DemandTables(tables, places, Timeline(history.periods, today, period), history, sales_with_drivers)
    told.read(options, layout.forecast)
    history = replace(history, series=pd.concat([history.series, places.added], ignore_index=True))
    under_successors = pd.concat([under_successors, places.added], ignore_index=True)
    problem = network_of(_every_site(under_successors, rows), draft, Terms(items, suppliers), hub, period, assumed)
    refuse_further_costs(problem, "A plan")
    problem = replace(problem, suppliers=suppliers)
    problem = replace(problem, price_breaks=_price_breaks(tables, problem, notes))
    notes += _doubts(tables, series, problem, stated is not None)

    problem = with_item_rules(_with_discontinued(problem, tables, today, notes), tables.get("items"), notes)
    catalogue = Catalogue(problem, history, period, places_of(under_successors, problem.nodes), today, tables=tables)
    nodes = {key: (tables[key], places_of(each, problem.nodes)) for key, each in rows.items()}
    if "stock" in nodes:
        notes += empty_shelves(*nodes["stock"], problem.nodes)
        catalogue.stock = stock_of(problem, today, nodes["stock"], nodes.get("open_orders"), notes)
        catalogue.min_and_max = min_and_max(*nodes["stock"], len(problem.parent))
    catalogue.demand_inputs = told.at_the_nodes(problem, catalogue.node_of_series, nodes.get("stock"))
    catalogue.terms = _order_terms(options, tables, problem, sources_by_node(sources, problem, notes), reading)
    if "receipts" in tables:
        catalogue.receipts = read_receipts(tables, problem, catalogue.terms.sources, catalogue.stock, today)
    catalogue.horizon = None if options.horizon is None else horizon_of(options.horizon, unit)
    catalogue.class_targets = class_targets(options.fill_rate_of, problem)
    reading.refuse_unmet()
    query_tables(history, tables, problem, today, hub)
    catalogue.assumptions = assumed.listed
    return catalogue
