"""Read all that the planner says of demand: first for the new items and sites that it names, and then by node."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lotwise.formulations.errors import some
from lotwise.formulations.inputs.fields import NOT_NEGATIVE
from lotwise.formulations.inputs.problem import Problem
from lotwise.formulations.inputs.stock import first_units
from lotwise.tables.catalogue.demand_inputs.customer_orders import no_customer_orders, read_customer_orders
from lotwise.tables.catalogue.demand_inputs.drivers import Driver, DriverRows, read_drivers
from lotwise.tables.catalogue.demand_inputs.edited_forecast import as_a_plans_own, read_edits
from lotwise.tables.catalogue.demand_inputs.events import Effect, add_new_places, no_events, read_events
from lotwise.tables.catalogue.demand_inputs.places import KEYS, Places, rows_and_nodes
from lotwise.tables.catalogue.demand_inputs.timeline import Timeline
from lotwise.tables.catalogue.demand_inputs.user_forecasts import UserForecast, user_forecast
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.history.sales import History
from lotwise.tables.reader.cells import is_a_table
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.matching import places_of
from lotwise.tables.reader.reading import Check
from lotwise.tables.stock import lots_of


@dataclass(frozen=True)
class DemandInputs:
    forecast: UserForecast | None = None
    drivers: list[Driver] = field(default_factory=list)
    events: pd.DataFrame = field(default_factory=no_events)
    nodes_of_events: dict[int, np.ndarray] = field(default_factory=dict)
    customer_orders: pd.DataFrame = field(default_factory=no_customer_orders)
    like: dict[int, int] = field(default_factory=dict)  # for a new item's node, the one whose sales it borrows


def _likes(export: Export, places: Places) -> pd.DataFrame:
    """Item, name and like: a new item sells wherever the other does, or at the sites that its rows name."""
    rows = pd.DataFrame({"item": places.names(export, "item", True), "like": places.names(export, "like")})
    rows["name"] = places.names(export, "name", True)
    sold = places.selling.rename(columns={"item": "like"})
    export.refuse((rows["like"] == rows["item"]).to_numpy(), "like", "must be another item")
    unsold = (rows["like"] != "") & ~rows["like"].isin(sold["like"])
    export.refuse(unsold.to_numpy(), "like", "must be an item that has sales of its own")
    rows = rows[rows["like"] != ""]
    found = rows[["item", "like"]].merge(sold) if "name" not in export else rows.merge(sold)
    return found.drop_duplicates(KEYS)


def _displays(export: Export, places: Places) -> pd.DataFrame:
    """An item that has never sold is held for its `min_stock` where the stock lists it. Others may be long dormant."""
    rows = pd.DataFrame({role: places.names(export, role, True) for role in KEYS}, dtype=object)
    rows = rows[export.numbers("min_stock", NOT_NEGATIVE.optional()) > 0]
    listed = places.known.merge(places.selling[["name"]].drop_duplicates())
    found = listed.iloc[rows_and_nodes(rows, listed)["node"]]
    if left_out := sorted({*rows["item"]} - {*found["item"], *places.selling["item"]}):
        export.note(
            f"nothing is bought for the min_stock of {some(left_out, 3)}, which no site has sold or stocked. "
            "To hold it, give it a row in the stock."
        )
    return found


def _without_effect(events: pd.DataFrame) -> list[Check]:
    """Of the events that name no place with any sales."""
    reason = "Nothing is sold there, so this uplift changes nothing. For a new item, give `like` or a `demand`."
    return [
        Check(reason, event.item or None, event.name or None, file=event.file, row=int(event.row))
        for event in events[(events["effect"] == Effect.UPLIFT) & (events["amount"] > 0)].head(5).itertuples()
    ]


class DemandTables:
    def __init__(
        self, tables: dict[str, Export], places: Places, timeline: Timeline, history: History, sales: Export | None
    ) -> None:
        """`sales` is the history with its rows for the periods to come, if there are drivers."""
        self._tables, self._places, self._timeline, self._history, self._sales = (
            tables,
            places,
            timeline,
            history,
            sales,
        )

    def read(self, options: CatalogueOptions, forecast: object) -> None:
        """Adds to the places all that is to sell and never has."""
        tables, places, timeline, reading = self._tables, self._places, self._timeline, self._history.export.reading
        self._drivers, self._likes, self._orders = options.drivers, None, None
        if "items" in tables and "like" in tables["items"] and "item" in tables["items"]:
            self._likes = _likes(tables["items"], places)
            places.add(self._likes)
        events = [read_events(tables["events"], places, timeline)] if "events" in tables else []
        if is_a_table(forecast) and (own := as_a_plans_own(forecast, reading)) is not None:
            events, forecast = [*events, read_edits(own, places, timeline, reading)], None
        self._events = pd.concat(events, ignore_index=True) if events else no_events()
        if events:
            add_new_places(self._events, places)
        self._forecast = user_forecast(forecast, options.forecast_column, self._history, places, timeline.today)
        if "items" in tables and "min_stock" in tables["items"] and "item" in tables["items"]:
            places.add(_displays(tables["items"], places))
        if "customer_orders" in tables:
            self._orders = read_customer_orders(tables["customer_orders"], places, timeline)

    def _customer_orders(self, problem: Problem, stock: tuple[Export, np.ndarray] | None) -> pd.DataFrame:
        """What the stock list has as reserved or as owed is for the orders that are due first."""
        if self._orders is None:
            return no_customer_orders()
        orders = self._orders.assign(node=places_of(self._orders[KEYS], problem.nodes)).drop(columns=KEYS)
        taken = np.zeros(len(problem.parent))
        if stock is not None:
            lots, nodes = lots_of(stock[0]), stock[1]
            units = lots["reserved"] + lots["backorders"]
            taken = taken + np.bincount(nodes[nodes >= 0], units[nodes >= 0], len(taken))
        return orders.assign(reserved=first_units(orders, taken))

    def at_the_nodes(
        self, problem: Problem, selling: np.ndarray, stock: tuple[Export, np.ndarray] | None
    ) -> DemandInputs:
        """`selling` has the nodes with customers of their own, and `stock` the node of each of its rows."""
        nodes = problem.nodes[KEYS].reset_index(drop=True).iloc[np.unique(selling[selling >= 0])]
        drivers, like, of_events = [], {}, {}
        if self._sales is not None:
            rows = DriverRows(self._history, self._places, self._timeline, nodes)
            drivers = read_drivers(self._drivers, self._sales, self._tables.get("coming"), rows)
        if self._likes is not None:
            theirs = self._likes[["like", "name"]].set_axis(KEYS, axis=1)
            like = dict(
                zip(*(places_of(keys, problem.nodes).tolist() for keys in (self._likes[KEYS], theirs)), strict=True)
            )
        if len(self._events):
            pairs = rows_and_nodes(self._events[KEYS], nodes)
            of_events = {int(row): each.to_numpy() for row, each in pairs.groupby("row")["node"]}
            self._history.export.reading.checks += _without_effect(self._events.drop(index=list(of_events)))
        return DemandInputs(
            self._forecast, drivers, self._events, of_events, self._customer_orders(problem, stock), like
        )
