"""Where a history does not suit a model, or rests on very little. The most serious come first."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.lifecycle import implausible
from lotwise.demand.sales import Sales
from lotwise.files.values.codes import spans
from lotwise.files.values.periods import Periods
from lotwise.formulations.errors import some
from lotwise.formulations.inputs.problem import labels
from lotwise.solvers.models import MODELS

_SKEWED, _INTERMITTENT, _CORRELATED, _PERSISTENT, _FEW = 1.0, 0.25, 0.2, 0.3, 10
_SHORTEST_END = 3  # periods
_DOMINANT = 0.7  # of a series' variance
# Empty periods look like closures if they are few, the others sell so many units, and quiet ones a fair part.
_MOST_CLOSED, _BUSY, _QUIET = 0.25, 20, 4


def dominant_rows(sites: pd.DataFrame, sales: Sales, source: str) -> Iterator[str]:
    """A single period that makes most of a deviation is often a mistake, or an order that will not come again."""
    table, totals = sites.reindex(range(len(sales.series))), sales.totals
    reach = np.sqrt(_DOMINANT * (table["periods"] - 1)) * table["demand_sd"]
    credible = (table["periods"] >= _FEW) & (table["periods"] * (1 - table["zero_share"]) >= _FEW / 2) & (reach > 0)
    centre = table["demand_mean"].to_numpy()[totals["series"]] if "forecast" not in totals else totals["forecast"]
    peaks = totals[totals["quantity"] - centre > reach.where(credible).to_numpy()[totals["series"]]]
    if len(peaks):
        largest = peaks.nlargest(3, "quantity")[["series", "period"]]
        lines = largest.merge(sales.lines[sales.lines["series"].isin(largest["series"])])
        lines = lines.sort_values("quantity", ascending=False).drop_duplicates("series")
        names = labels(sites.loc[lines["series"]])
        rows = some(
            f"row {row} ({amount:g} at {name})"
            for row, amount, name in zip(lines["row"], lines["quantity"], names, strict=True)
        )
        yield f"{source}: one period makes most of the deviation of {len(peaks):,} series. Check {rows}."


def ended(sales: Sales) -> np.ndarray:
    """A mask of the series whose rows stop, though they seldom lacked one before and their site goes on."""
    count, totals = len(sales.series), sales.totals
    if sales.zeros_implied or not len(totals):
        return np.zeros(count, bool)
    end = int(totals["period"].max())
    first, last, rows = np.full(count, end), np.full(count, int(totals["period"].min())), np.zeros(count, int)
    for table in (totals, sales.unobserved[sales.unobserved["period"] <= end]):
        for span in spans(len(table)):
            series, period = (table[name].iloc[span].to_numpy(int) for name in ("series", "period"))
            np.minimum.at(first, series, period)
            np.maximum.at(last, series, period)
            rows += np.bincount(series, minlength=count)
    sites = sales.series["name"].to_numpy() if sales.series["item"].nunique() > 1 else np.zeros(count)
    run = pd.Series(last).groupby(sites).transform("max").to_numpy() - last
    return (run >= _SHORTEST_END) & implausible(run, rows, last - first + 1)


def gaps(sites: pd.DataFrame, sales: Sales, said: bool) -> Iterator[str]:
    if (gone := ended(sales)).any():
        yield f"The rows of {sales.named(gone)} stop before the history ends. `lotwise plan` takes them to be delisted."
    left_out = sales.unobserved_counts[sites.index].sum()
    if left_out:
        yield f"{left_out:,} periods were filtered out or not observed. They are left out, and not taken for no sales."
    if missing := sites["missing_periods"].sum() - left_out:
        reading = "left out. If nothing was sold in them, give --missing zero"
        if sales.zeros_implied:
            reading = "counted as no sales" + (
                ""
                if said
                else ", since the lines look like sales records. If they were not observed, give --missing unobserved"
            )
        yield (
            f"{missing:,} of {(sales.last - sales.first + 1)[sites.index].sum():,} periods have no figure, and are "
            f"{reading}."
        )


def closed_periods(sales: Sales) -> np.ndarray:
    """Periods in which nothing at all was sold, where so much usually is that this cannot be chance."""
    in_parts = [
        sales.totals.iloc[span].groupby("period")["quantity"].sum() for span in spans(max(len(sales.totals), 1))
    ]
    totals = pd.concat(in_parts).groupby("period").sum()
    if sales.zeros_implied:
        everyday = pd.RangeIndex(totals.index.min(), totals.index.max() + 1)
        totals = totals.reindex(everyday.difference(sales.unobserved["period"]).union(totals.index), fill_value=0.0)
    sold, empty = totals[totals > 0], totals.index[totals == 0].to_numpy()
    if len(sold) < _FEW or len(empty) > _MOST_CLOSED * len(totals) or sold.median() < _BUSY:
        return empty[:0]
    return empty if sold.quantile(0.1) > sold.median() / _QUIET else empty[:0]


def closures(sales: Sales, periods: Periods) -> Iterator[str]:
    closed = closed_periods(sales)
    if periods.unit == "day":  # a day of the week on which nothing is ever sold is no news
        closed = closed[np.isin(closed % 7, sales.totals["period"][sales.totals["quantity"] > 0] % 7)]
    if len(closed):
        yield (
            f"Nothing at all was sold in the {periods.unit}s {some(map(periods.label, closed.tolist()), 8)}. They "
            "count as no demand, which lowers the mean and widens the deviation. If you were closed, leave those rows "
            "out, as with --where open=1."
        )


def suitability(sites: pd.DataFrame, sales: Sales, name: str) -> Iterator[str]:
    def where(rows: pd.Series) -> str:
        return sales.named(np.isin(np.arange(len(sales.series)), sites.index[rows]))

    model = MODELS[name]
    refined = "refined" in model.formulations
    remedy = (
        "The refined formulation, which this table selects, allows for that."
        if refined
        else "Check the policy by simulation."
    )
    if (short := sites["periods"] < _FEW).any():
        yield f"The estimates rest on fewer than {_FEW} periods in {where(short)}."
    if (serial := sites["persistence"].mean()) > _PERSISTENT and not len(closed_periods(sales)):
        yield (
            f"Demand is correlated from one period to the next, by {serial:.2f}, as with a trend or a season. "
            "A margin is no match for that: give --since for a recent window, or --forecast. "
            "`lotwise plan` follows both."
        )
    if (skewed := (sites["skewness"] > _SKEWED) | (sites["demand_sd"] > sites["demand_mean"])).any():
        yield f"Demand is too skewed for the paper's {name} model in {where(skewed)}. {remedy}"
    if (intermittent := sites["zero_share"] > _INTERMITTENT).any():
        advice = "Solve with --integer." if refined else remedy
        yield f"Demand is intermittent, with over a quarter of periods at zero, in {where(intermittent)}. {advice}"
    between = sites.groupby(sites["item"] if "item" in sites else np.zeros(len(sites)))["correlation"].mean().dropna()
    if model.schema.hub_fields and len(linked := between[between.abs() > _CORRELATED]):
        which = f" for {len(linked):,} of {len(between):,} items" if "item" in sites else ""
        consequence = (
            remedy
            if refined
            else f"The {name} model takes sites as independent, so it misjudges what the warehouse needs."
        )
        if model.schema.takes_correlation:
            consequence = f"Set correlation = {linked.mean():.2f} in the problem."
        yield f"Demand is correlated between sites{which}, by {linked.mean():.2f} on average. {consequence}"
