"""Lead times for a replay, drawn from the receipts."""

import numpy as np
import pandas as pd

from lotwise.files.values.time_units import DAYS_IN
from lotwise.supply.lead_times import mistyped
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.catalogue.receipts import stated_times

_HALF_LIFE = 91.0  # days between a receipt's order and the replayed one, at which it is drawn half as often
_ENOUGH_OF_ITS_OWN = 10  # receipts, for an item not to draw from its supplier's others


def drawn_lead_times(catalogue: Catalogue, days: np.ndarray, seed: int) -> np.ndarray | None:
    """As [day, node], for orders on these ordinal dates. Each is as late as one receipt from about that time."""
    if catalogue.receipts is None:
        return None
    problem, random = catalogue.problem, np.random.default_rng(seed)
    unit, times = DAYS_IN[problem.time_unit or "week"], np.tile(problem.by_node("lead_time"), (len(days), 1))
    done = catalogue.receipts[np.isfinite(catalogue.receipts["received"])]
    done, stated = done[~mistyped(done)], stated_times(problem, catalogue.terms.sources).query("is_usual")

    def draw(receipts: pd.DataFrame, buyers: pd.DataFrame) -> None:
        distance = np.abs(days[:, None] - receipts["ordered"].to_numpy())
        chances = np.cumsum(
            receipts["share"].to_numpy() * 0.5 ** ((distance - distance.min(axis=1, keepdims=True)) / _HALF_LIFE),
            axis=1,
        )
        late = (receipts["received"] - receipts["ordered"] - receipts["stated"]).to_numpy()
        for day, row in enumerate(chances):
            drawn = late[np.searchsorted(row, row[-1] * random.random(len(buyers)))]
            # A few seconds less tell each day's order from any other that comes with it.
            times[day, buyers["node"]] = (buyers["stated"].to_numpy() + drawn - 1e-5 * (day + 1) / len(days)).clip(
                0
            ) / unit

    for supplier, receipts in done.groupby("supplier"):
        buyers = stated[stated["supplier"] == supplier]
        draw(receipts, buyers if supplier else buyers[buyers["item"].isin(receipts["item"])])
        for item, own in receipts.groupby("item"):
            if len(own) >= _ENOUGH_OF_ITS_OWN:
                draw(own, buyers[buyers["item"] == item])
    return times


def as_the_planner_sees_them(
    arrivals: pd.DataFrame, drawn: np.ndarray, stated: np.ndarray, period: float
) -> pd.DataFrame:
    """With the `due` time of each order that was drawn a lead time. `drawn` has the periods before now."""
    nodes, ages = arrivals["node"].to_numpy(), period * np.arange(len(drawn), 0, -1)
    misses = np.abs(drawn[:, nodes] - ages[:, None] - arrivals["time"].to_numpy())
    is_drawn = misses.min(axis=0, initial=np.inf) < 1e-9
    return arrivals.assign(due=np.where(is_drawn, stated[nodes] - ages[misses.argmin(axis=0)], np.nan))
