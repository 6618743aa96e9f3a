"""Sales that come twice because two exports overlap.

A customer may well buy the same again, so one repeat shows nothing. An overlap is a stretch of days on which every
sale is there twice, or far more orders than could be by chance.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from lotwise.files.values.codes import are_distinct, in_order_met, paired
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.repeats import rows_as_keys

_BY_CHANCE = 1e-6  # under which a stretch is an overlap
_AT_AN_EDGE = 1e-3  # the same for a day beside such a stretch, when an export began or ended within it
_NEARLY_ALL = 0.9  # of a day's sales; a few may have been changed between the exports
_SELDOM = 0.1  # the chance of a repeat, at a site where a few show an overlap
_FEWEST_SALES, _MOST_EXPORTS = 3, 4


def _sales(export: Export, days: np.ndarray, quantities: np.ndarray) -> pd.DataFrame:
    """For each row: its site and day, its sale and its order. Empty if no sale comes twice."""
    day, distinct = in_order_met(days - days.min())
    if are_distinct(sale := paired(export.keys("item", "name"), day, len(distinct))):
        return pd.DataFrame()
    size, sizes = pd.factorize(quantities, use_na_sentinel=False)
    if are_distinct(sale := paired(sale, size, len(sizes))):
        return pd.DataFrame()
    # With an order's number the other cells do not matter, and a status may have moved on between the exports.
    numbered = "sales_order" in export and not export.table.blank(export.columns["sales_order"]).any()
    sale = rows_as_keys(export, export.all_of("sales_order") if numbered else list(export.table.frame), sale)
    if are_distinct(sale):
        return pd.DataFrame()
    order = rows_as_keys(export, export.all_of("sales_order")) if numbered else sale
    return pd.DataFrame({"site": export.keys("name"), "day": days, "sale": sale, "order": order, "numbered": numbered})


def _days(rows: pd.DataFrame) -> pd.DataFrame:
    """For each site and day: its orders, and how many of them come `again` in all their lines."""
    orders = rows.groupby(["site", "day", "order"])["again"].all()
    return orders.groupby(["site", "day"]).agg(orders="size", again="sum").reset_index()


def _overlapping(days: pd.DataFrame, numbered: bool, varied: bool) -> np.ndarray:
    site, orders, again = (days[name].to_numpy(int) for name in ("site", "orders", "again"))
    full = again >= _NEARLY_ALL * orders
    stretch = np.cumsum(np.append(True, (full[1:] != full[:-1]) | (site[1:] != site[:-1])))

    def of_each(group: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values)[group]

    sales, length = of_each(stretch, again), of_each(stretch, np.ones(len(days)))
    elsewhere = of_each(site, orders) - of_each(stretch, orders)
    usual = (of_each(site, again) - sales + 1) / (elsewhere + 2)  # the chance of a repeat, outside the stretch
    limit = min(_BY_CHANCE, _AT_AN_EDGE / len(days))
    found = full & (sales >= _FEWEST_SALES) & (sales * np.log(usual) < np.log(limit))
    if not numbered:  # a customer may repeat a whole basket, or have a standing order of two equal lines
        found &= (length > 1) & ((elsewhere > 0) | varied)
    # A quiet site's stretch says little by itself, but it is an overlap on the days when the others' are.
    found |= full & days["day"].isin(days["day"][found]).to_numpy() & (usual < _SELDOM)
    others = ~found & ~(np.append(found[1:], False) | np.append(False, found[:-1]))
    usual = (of_each(site, again * others) - again * others + 1) / (
        of_each(site, orders * others) - orders * others + 2
    )
    chance = bdtrc(again - 1, orders, usual)
    within_a_day = numbered & (chance < limit) & (again >= _FEWEST_SALES)
    return found | within_a_day | (~others & (again > 0) & (chance < _AT_AN_EDGE))


def _further_copies(rows: pd.DataFrame, varied: bool) -> np.ndarray:
    copies, in_exports = rows.groupby("sale")["sale"].transform("size").to_numpy(), np.ones(len(rows))
    for exports in range(2, _MOST_EXPORTS + 1):
        if (again := copies % exports == 0).sum() >= exports * _FEWEST_SALES:
            days = _days(rows.assign(again=again))
            days["overlaps"] = _overlapping(days, bool(rows["numbered"].iat[0]), varied)
            if days["overlaps"].any():
                in_exports[rows[["site", "day"]].merge(days, how="left")["overlaps"].to_numpy(bool) & again] = exports
    return rows.groupby("sale").cumcount(ascending=False).to_numpy() >= copies / in_exports


def repeated_by_overlap(export: Export, days: np.ndarray, quantities: np.ndarray) -> np.ndarray:
    """A mask of the rows to leave out. The later copy stays, and so do honest repeats within an overlap."""
    rows, found = _sales(export, days, quantities), np.zeros(len(days), bool)
    varied = len(np.unique(quantities[:1000])) > 2
    # A long overlap makes repeats seem usual, and so hides a short one until it is gone.
    while len(rows) and (further := _further_copies(rows[~found], varied)).any():
        found[np.flatnonzero(~found)[further]] = True
    return found
