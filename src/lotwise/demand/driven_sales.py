"""A catalogue's drivers as factors on each node's sales, and what the planner should know of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.drivers import DriverEffects, DriverValues, driver_effects
from lotwise.demand.forecasting.sales_matrix import SalesMatrix, ratio
from lotwise.formulations.errors import counted, some
from lotwise.tables.catalogue.demand_inputs.drivers import Driver
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.reader.reading import Check

_MOST_LISTED = 5


def _values(driver: Driver, count: int, first: int, length: int, now: int) -> np.ndarray:
    """As [node, period]. The rest of a period that its rows cover in part is as usual."""
    lines = driver.lines[driver.lines["period"].between(first, first + length - 1)]
    places = lines["node"].to_numpy() * length + lines["period"].to_numpy() - first
    totals, covered = (
        np.bincount(places, weights, count * length).reshape(count, length)
        for weights in (lines["value"] * lines["share"], lines["share"])
    )
    values = ratio(totals, covered, np.nan)
    if driver.is_a_calendar and not driver.is_a_level:
        return totals / np.maximum(covered, 1.0)
    recent = pd.DataFrame(values[:, : now - first].T).ffill().tail(26).median().to_numpy()[:, None]
    return np.where((covered < 1) & ~np.isnan(recent), covered * values + (1 - covered) * recent, values)


@dataclass(frozen=True)
class DrivenSales:
    """For the `nodes` that have sales, and after them those that have none yet and are like one that has."""

    drivers: list[Driver]
    nodes: np.ndarray
    effects: DriverEffects
    is_given_ahead: np.ndarray  # for each driver

    @property
    def names(self) -> list[str]:
        return [driver.name for driver, helps in zip(self.drivers, self.effects.helps, strict=True) if helps]

    def findings(self) -> list[str]:
        """What each driver that helps does, on average."""
        found = []
        for driver, helps, slope in zip(self.drivers, self.effects.helps, self.effects.slopes, strict=True):
            values = driver.lines["value"]
            if driver.is_a_level:
                cause, change = f"With '{driver.name}' 10% under its usual value", slope * np.log(0.9)
            else:
                step = float(values[values != 0].median()) if values.any() else 1.0
                cause, change = f"With '{driver.name}'" + f" higher by {step:,.3g}" * (step != 1), slope * step
            more = f"{abs(np.expm1(change)):.0%} {'more' if change > 0 else 'less'}"
            found += [f"{cause}, the average item sells {more}. Leave out --driver to plan without it."] * bool(helps)
        return found

    def warnings(self) -> Iterator[str]:
        names = np.array([driver.name for driver in self.drivers], object)
        if len(useless := names[~self.effects.helps]):
            yield (
                f"{counted(len(useless), 'driver does', 'drivers do')} not make the history's forecasts better, and "
                f"{'is' if len(useless) == 1 else 'are'} left out: {some(useless, 8)}."
            )
        if len(unknown := names[self.effects.helps & ~self.is_given_ahead]):
            yield (
                f"No coming values are given for {some(unknown, 8)}, so the usual ones hold, "
                "and no stock is bought for "
                "others. Give them with --coming."
            )

    def checks(self, catalogue: Catalogue, now: int, length: int) -> Iterator[Check]:
        cut = self.effects.is_cut[:, :, length:]
        for driver, series in np.argwhere(cut.any(axis=2))[:_MOST_LISTED]:
            item, name = catalogue.problem.nodes[["item", "name"]].iloc[self.nodes[series]]
            day = catalogue.timeline.in_words(now + int(cut[driver, series].argmax()))
            reason = (
                f"'{self.drivers[driver].name}' from {day} is far beyond any value in the history. It counts only a "
                "little beyond those. If you expect more, give an event."
            )
            yield Check(reason, item, name)


def driven_sales(
    drivers: list[Driver], history: SalesMatrix, nodes: np.ndarray, like: dict[int, int], count: int, first: int
) -> DrivenSales:
    """`history` has these `nodes`, of so many in all. One with no sales takes the effects of its `like`."""
    length, now = len(history.time_of_year), first + history.length
    new, others = np.array([list(like), list(like.values())], int)
    is_unsold = ~np.isin(new, nodes) & np.isin(others, nodes)
    nodes, their_items = np.append(nodes, new[is_unsold]), history.item[np.searchsorted(nodes, others[is_unsold])]
    values = np.array([_values(driver, count, first, length, now)[nodes] for driver in drivers])
    for each in values[:, : len(history.item), : history.length]:  # where a site sold nothing, the item's others tell
        of_the_item = ratio(history.by_item(np.nan_to_num(each)), history.by_item(1.0 * ~np.isnan(each)), np.nan)
        each[:] = np.where(np.isnan(each), of_the_item[history.item], each)
    sold = np.pad(history.sold, ((0, len(their_items)), (0, 0)), constant_values=np.nan)
    history = replace(history, sold=sold, item=np.append(history.item, their_items))
    effects = driver_effects(history, DriverValues(values, np.array([driver.is_a_level for driver in drivers])))
    return DrivenSales(drivers, nodes, effects, np.array([(driver.lines["period"] >= now).any() for driver in drivers]))
