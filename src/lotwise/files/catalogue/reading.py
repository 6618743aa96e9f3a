"""Read all the files of a plan. Every column that is missing or unclear is reported at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lotwise.files.catalogue import histories
from lotwise.files.catalogue.calendar import Today, today_of
from lotwise.files.catalogue.holdings import holdings_of, min_and_max, open_orders
from lotwise.files.catalogue.items import heirs_of, items_of, open_items
from lotwise.files.catalogue.network import Assumptions, Terms, hub_of, network_of
from lotwise.files.catalogue.options import CatalogueOptions
from lotwise.files.catalogue.stock_outs import stock_outs, without_stock_outs
from lotwise.files.catalogue.user_forecasts import UserForecast, user_forecast
from lotwise.files.formats.text import Reader
from lotwise.files.history.options import HistoryOptions
from lotwise.files.history.sales import History
from lotwise.files.problem.drafts import Draft, read_draft
from lotwise.files.problem.fitted_demand import draft_of, problem_unit
from lotwise.files.problem.purchasing import source_in
from lotwise.files.stock_systems.matching import keys_of_rows, known_names, look_alikes, places_of, require_keys
from lotwise.files.stock_systems.recognition import Export, Naming, given_roles
from lotwise.files.stock_systems.stock_lists import empty_shelves, open_stock_list
from lotwise.files.stock_systems.supplier_lists import open_price_breaks, open_suppliers, price_breaks_of, suppliers_of
from lotwise.files.values.names import column_name, respelt
from lotwise.files.values.time_units import length_of
from lotwise.formulations.errors import InputError, counted, some
from lotwise.formulations.inputs.holdings import Holdings
from lotwise.formulations.inputs.problem import Problem
from lotwise.solvers.models import MODELS


@dataclass
class Catalogue:
    """`problem` has every item at every site, with its terms and a stand-in for its demand."""

    problem: Problem
    history: History
    unit_of_periods: str
    node_of_series: np.ndarray  # whose demand each series of the history tells of; −1 for none
    today: Today
    holdings: Holdings | None = None
    min_and_max: tuple[np.ndarray, np.ndarray] | None = None
    forecast: UserForecast | None = None
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)  # which was taken for what
    named_columns: dict[str, str] = field(default_factory=dict)  # what the user said of them
    assumptions: list[str] = field(default_factory=list)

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


def _open_tables(options: CatalogueOptions, draft: Draft, reader: Reader, naming: Naming) -> dict[str, Export]:
    if options.open_orders is not None and options.stock is None:
        raise InputError("`open_orders=` needs `stock=` too.")
    suppliers, breaks = (getattr(options, key) for key in ("suppliers", "price_breaks"))
    openers = {
        "items": (options.items, lambda source, *rest: open_items(source, draft.own, *rest)),
        "stock": (options.stock, open_stock_list),
        "orders": (options.open_orders, open_orders),
        "suppliers": (source_in(draft, "suppliers") if suppliers is None else suppliers, open_suppliers),
        "breaks": (source_in(draft, "price_breaks") if breaks is None else breaks, open_price_breaks),
    }
    opened = {key: opener(source, reader, naming) for key, (source, opener) in openers.items() if source is not None}
    return {key: export for key, export in opened.items() if export is not None}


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
    export: Export | None, series: pd.DataFrame, unit: str, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    if export is None:
        return pd.DataFrame(), {}
    known, keys = set(series["item"]), pd.DataFrame(index=pd.RangeIndex(len(export)))
    replaced = set(respelt(export.names("replaces"), known, export.source, []))
    keys["item"] = (
        known_names(export, "item", known - replaced, notes, not replaced - {""}) if "item" in export else min(known)
    )
    if "name" in export:
        keys["name"] = known_names(export, "name", set(series["name"]), notes, complete=False)
    items = items_of(export, keys, unit)
    if "replaces" in items:
        items["replaces"] = respelt(items["replaces"], known, export.source, notes)
        if strangers := set(items["replaces"]) - known - set(items["item"]) - {""}:
            notes.append(
                f"{export.source}: the history has no sales of {some(sorted(strangers))}, which others replace."
            )
    if lacking := sorted(known - set(items["item"]) - replaced):
        notes.append(f"{export.source} has no row for {counted(len(lacking), 'item')} with sales ({some(lacking, 3)}).")
    return items, heirs_of(items, export)


def _with_carried(
    items: pd.DataFrame, history: History, series: pd.DataFrame, unit: str, reader: Reader, naming: Naming
) -> pd.DataFrame:
    """Columns of the history, at each item's latest row, fill what the items table leaves out."""
    lines = history.lines.assign(item=series["item"].to_numpy()[history.lines["series"]])
    latest = lines.sort_values("period", kind="stable").drop_duplicates("item", keep="last")
    table = replace(history.table, frame=history.table.frame.loc[latest["row"], list(history.carried.values())])
    carried = items_of(export := open_items(table, (), reader, naming), latest[["item"]].reset_index(drop=True), unit)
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
    for key in (key for key in ("stock", "orders") if key in tables):
        found[key] = keys_of_rows(tables[key], known, notes, complete=key == "stock")
        if key == "orders" and hub and "name" not in tables[key]:
            found[key]["name"] = hub
        known = pd.concat([known, found[key]], ignore_index=True)
    return found


def _unit_of(history: History, stated: str | None, assumed: Assumptions) -> tuple[str, str]:
    """Of the history's periods, and of the problem's times and costs."""
    own = histories.unit_of_periods(history)
    if own is None and stated is None:
        assumed.add("The history's periods are weeks.", "--set time_unit=month")
    elif stated is None:
        assumed.add(f"Sales, times and costs are by the {own}.", "--every month, or time_unit in a problem file")
    return own or stated or "week", stated or own or "week"


def _ask_what_is_missing(tables: dict[str, Export], sales: Export, hub: str | None, naming: Naming) -> None:
    known = pd.DataFrame({role: sales.names(role) for role in ("item", "name")}).drop_duplicates()
    for key, export in tables.items():
        if key == "stock" or (key == "orders" and not hub):
            require_keys(export, known)
        elif key != "suppliers" and known["item"].nunique() > 1:
            export.require("item")
    naming.raise_questions()


def _doubts(tables: dict[str, Export], series: pd.DataFrame, problem: Problem, unit_is_stated: bool) -> Iterator[str]:
    for export in (tables[key] for key in ("items", "suppliers") if key in tables):
        if export.has_bare_times("lead_time") and not unit_is_stated:
            yield (
                f"{export.source}: '{export.header('lead_time')}' names no unit, and is read in {problem.time_unit}s. "
                "If it is in days, head it 'Lead Time Days'."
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


def _history(
    source: object, layout: HistoryOptions, options: CatalogueOptions, draft: Draft, naming: Naming
) -> tuple[History, dict[str, Export]]:
    """With the other tables, opened, since what they lack is reported together with what it lacks."""
    reader = draft.reader
    layout = replace(layout, forecast=None) if histories.is_a_table(layout.forecast) else layout
    sales, layout = histories.open_history(source, layout, reader, naming)
    tables = _open_tables(options, draft, reader, naming)
    _ask_what_is_missing(tables, sales, options.hub, naming)
    history = histories.history_of(sales, layout, problem_unit(draft), reader)
    naming.dates = layout.dates or history.periods.order
    if (in_stock := sales.columns.get("in_stock") if options.in_stock is None else options.in_stock) is not None:
        history = without_stock_outs(history, stock_outs(in_stock, sales, history, reader, naming))
    if unmet := [
        f"{header}={role}" for header, role in given_roles(options.column).items() if header not in naming.met
    ]:
        raise InputError(f"`column=`: no file has that header with a use for it: {some(unmet)}.")
    return history, tables


def read_catalogue(
    source: object, sales: object, layout: HistoryOptions, options: CatalogueOptions, reader: Reader
) -> Catalogue:
    draft = _draft(source, reader)
    notes = reader.notes
    assumed = Assumptions()
    constants = dict[str, object](layout.constants or {})
    draft.document |= {"time_unit": constants["time_unit"]} if "time_unit" in constants else {}
    keys = {column_name(name): role for name, role in ((layout.item, "item"), (layout.site, "name")) if name}
    naming = Naming(keys | given_roles(options.column), layout.dates)
    stated = problem_unit(draft)
    history, tables = _history(sales, layout, options, draft, naming)
    period, unit = _unit_of(history, stated, assumed)
    draft, series = _counted_in(draft, unit, constants), _series_keys(history, tables, draft)

    items, heirs = _items(tables.get("items"), series, unit, notes)
    if history.carried:
        items = _with_carried(items, history, series, unit, reader, naming)
    suppliers = suppliers_of(tables["suppliers"], unit) if "suppliers" in tables else pd.DataFrame()
    stocked = {*tables["stock"].names("name")} - {""} if "stock" in tables else set()
    hub = hub_of(draft, options.hub, stocked | set(series["name"]), notes)
    heir_series = series.assign(item=[heirs.get(item, item) for item in series["item"]])
    rows = _rows_of(tables, pd.concat([series, heir_series]).drop_duplicates(), hub, notes)
    problem = network_of(_every_site(heir_series, rows), draft, Terms(items, suppliers), hub, period, assumed)
    problem = replace(problem, suppliers=suppliers)
    if export := tables.get("breaks"):
        named = known_names(export, "item", set(problem.items), notes, False) if "item" in export else problem.items[0]
        problem = replace(problem, price_breaks=price_breaks_of(export, named))
    notes += _doubts(tables, series, problem, stated is not None)

    sold = history.lines.dropna(subset="quantity") if "forecast" in history.lines else history.lines
    today = today_of(replace(history, lines=sold), options.today)
    catalogue = Catalogue(
        problem, history, period, places_of(heir_series, problem.nodes), today, named_columns=naming.given
    )
    nodes = {key: (tables[key], places_of(each, problem.nodes)) for key, each in rows.items()}
    if "stock" in nodes:
        notes += empty_shelves(*nodes["stock"], problem.nodes)
        catalogue.holdings = holdings_of(problem, today, nodes["stock"], nodes.get("orders"), notes)
        catalogue.min_and_max = min_and_max(*nodes["stock"], len(problem.above))
    catalogue.forecast = user_forecast(layout.forecast, options.forecast_column, history, series, today, reader)
    catalogue.columns = pd.DataFrame(naming.taken)
    catalogue.assumptions = assumed.listed
    return catalogue
