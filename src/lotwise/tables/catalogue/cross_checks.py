"""What one table casts doubt on in another: an export that is old or cut short, a name seen once, a wild cost."""

import datetime as dt
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from lotwise.files.values.codes import spans
from lotwise.formulations.errors import InputError, argument, as_flags, counted, some
from lotwise.formulations.inputs.fields import NUMBER
from lotwise.formulations.inputs.problem import Problem
from lotwise.tables.catalogue.calendar import STALE_AFTER, Today
from lotwise.tables.history.sales import History
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.matching import skeleton
from lotwise.tables.reader.reading import Check

_MOST_LISTED = 3  # of one kind
_LEAST_LINES_MISSED = 30  # that a site would have had since its last; with fewer, its silence may be chance
_OVER_THE_PRICE = 2.0  # times an item's selling price, for its cost to be a slip and not a loss leader
_DEEPEST_DISCOUNT = 0.5  # of the unit cost


def _dates_beside_today(history: History, tables: Mapping[str, Export], today: Today) -> None:
    """Stock that was counted, or orders that were placed, well after the last sale show that the sales are old."""
    for key, role in (("stock", "as_of"), ("open_orders", "order_date")):
        with suppress(InputError):  # nothing else needs these dates
            days = tables[key].days(role) if key in tables else np.empty(0)
            if today.date is None or np.isnan(days).all():
                continue
            export, latest = tables[key], dt.date.fromordinal(int(np.nanmax(days)))
            if (latest - today.date).days > STALE_AFTER:
                reason = (
                    f"Today is taken to be {today.label}, but {export.source} is as late as {latest}. Export the sales "
                    "again, or give --today."
                )
                export.reading.checks.append(Check(reason, file=history.table.source))
            elif key == "stock" and (today.date - latest).days > STALE_AFTER:
                export.reading.checks.append(
                    Check(f"Its latest date is {latest}, and today is {today.label}.", file=export.source)
                )


def _sites_that_fall_silent(history: History) -> None:
    site, names = pd.factorize(history.series["name"])
    series, period, quantity = (history.lines[name].to_numpy() for name in ("series", "period", "quantity"))
    if len(names) < 2 or not len(series):
        return
    counted_in_parts = []
    for span in spans(len(series)):
        sold = np.nan_to_num(quantity[span]) != 0
        counted_in_parts.append(
            pd.DataFrame({"site": site[series[span][sold]], "period": period[span][sold]}).value_counts(sort=False)
        )
    counts = pd.concat(counted_in_parts).rename("lines").reset_index()
    lives = counts.groupby("site").agg(
        min=("period", "min"), max=("period", "max"), size=("lines", "sum"), nunique=("period", "nunique")
    )
    silent = counts["period"].max() - lives["max"]
    length = lives["max"] - lives["min"] + 1
    missed = (silent - 1) * lives["size"] / length
    for k in lives.index[(missed >= _LEAST_LINES_MISSED) & (lives["nunique"] > 0.9 * length)][:_MOST_LISTED]:
        reason = (
            f"Its sales stop with {history.periods.label(int(lives.at[k, 'max']))}. Has it closed, "
            "or is its export old?"
        )
        history.export.reading.checks.append(Check(reason, name=names[k], file=history.table.source))


def _sites_of_one_table(sales: Export, stock: Export, hub: str | None, problem: Problem) -> None:
    if "name" not in sales or "name" not in stock:
        return
    selling, stocked = sales.distinct("name"), stock.distinct("name")
    supplying = {hub, *problem.hubs.get("name", ())}
    for export, names, cause in (
        (
            sales,
            selling - stocked,
            f"{stock.source} has no row for this site, so all its shelves are taken to be empty",
        ),
        (
            stock,
            stocked - selling - supplying,
            "This site has sold nothing and supplies no other, so its stock is excess",
        ),
    ):
        for name in sorted(names & set(problem.nodes["name"]))[:_MOST_LISTED]:
            rows = np.flatnonzero(export.names("name") == name)
            reason = (
                f"{cause} ({counted(len(rows), 'row')}). If it has another name, "
                f"give {argument('alias', f'{name}=NAME')}."
            )
            row = int(export.table.frame.index[rows[0]])
            export.reading.checks.append(Check(as_flags(reason), name=name, file=export.source, row=row))


def _orders_for_unknown_items(orders: Export, others: list[Export]) -> None:
    known = set().union(*(export.distinct("item") for export in others))
    if "item" in orders and known:
        for position in np.flatnonzero([item not in known for item in orders.names("item")])[:_MOST_LISTED]:
            orders.query(position, "It is on order, and no other table has this item. Is its code mistyped?")


def _near_misses(export: Export, role: str, known: set[str], consequence: str) -> None:
    """Names that the table which lists them all has too, but for punctuation."""
    skeletons = {skeleton(name): name for name in known}
    for name in sorted(name for name in export.distinct(role) - known if skeleton(name) in skeletons)[:_MOST_LISTED]:
        meant = skeletons[skeleton(name)]
        reason = (
            f"'{name}' is not '{meant}', so {consequence}. If they are one, "
            f"give {argument('alias', f'{name}={meant}')}."
        )
        export.query(int(np.argmax(export.names(role) == name)), reason)


def _costs_over_prices(sales: Export, items: Export) -> None:
    """Only where most items sell for more than they cost, so that the two columns are in the same money."""
    if "selling_price" not in sales or "unit_cost" not in items or "item" not in sales:
        return
    with suppress(InputError):  # nothing else needs the prices
        prices = pd.Series(sales.numbers("selling_price", NUMBER.optional()))
        usual = prices.where(prices > 0).groupby(sales.names("item")).median().reindex(items.names("item")).to_numpy()
        costs = items.numbers("unit_cost", NUMBER.optional())
        dear = costs > _OVER_THE_PRICE * usual
        if dear.sum() < np.isfinite(usual).sum() / 2:
            for position in np.flatnonzero(dear)[np.argsort(-(costs / usual)[dear])][:_MOST_LISTED]:
                items.query(
                    position,
                    f"It costs {costs[position]:,g} and sells for {usual[position]:,g}. Is the cost for a pack?",
                )


def _deep_discounts(breaks: Export, problem: Problem) -> None:
    costs = pd.Series(problem.own_column("unit_cost")).groupby(problem.nodes["item"].to_numpy()).max()
    usual = costs.reindex(breaks.names("item")).to_numpy() if "item" in breaks else np.full(len(breaks), costs.iat[0])
    if unknown := sorted(breaks.distinct("item") - set(problem.items)):
        breaks.note(f"the breaks of {some(unknown, 3)} play no part, since no such item sells or is in stock.")
    prices = breaks.numbers("unit_cost", NUMBER)
    for position in np.flatnonzero(prices < _DEEPEST_DISCOUNT * usual)[:_MOST_LISTED]:
        breaks.query(position, f"A break's price is {prices[position]:,g}, and the unit cost is {usual[position]:,g}.")


def query_tables(
    history: History, tables: Mapping[str, Export], problem: Problem, today: Today, hub: str | None
) -> None:
    sales = history.export
    _dates_beside_today(history, tables, today)
    _sites_that_fall_silent(history)
    if "stock" in tables:
        _sites_of_one_table(sales, tables["stock"], hub, problem)
    if "open_orders" in tables:
        _orders_for_unknown_items(
            tables["open_orders"], [sales, *(tables[key] for key in ("items", "stock") if key in tables)]
        )
    if "items" in tables:
        _costs_over_prices(sales, tables["items"])
        _near_misses(sales, "item", tables["items"].distinct("item"), "it is planned apart")
    if "items" in tables and "suppliers" in tables:
        _near_misses(tables["items"], "supplier", tables["suppliers"].distinct("supplier"), "no terms hold for it")
    if "price_breaks" in tables:
        _deep_discounts(tables["price_breaks"], problem)
