"""The sites table: each series' moments, its correlation with the others, and the margin for what is not known."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lotwise.demand.averages import uncertainty
from lotwise.demand.averages.correlations import mean_correlations
from lotwise.demand.sales import Sales

_LATEST_PERIODS, _CELLS_AT_ONCE = 1500, 500_000  # for what needs every period of every series side by side
_STANDARD_ERRORS_OF_POISSON = 2.0


def _moments(sales: Sales) -> pd.DataFrame:
    """Implied zeros are counted without being written out, as they may be very many."""
    series = sales.totals["series"].to_numpy()
    quantity = sales.totals["quantity"].to_numpy()
    size = len(sales.series)
    seen, span = np.bincount(series, minlength=size), sales.last - sales.first + 1
    count = np.where(seen > 0, span - sales.unobserved_counts, 0) if sales.zeros_implied else seen
    with np.errstate(all="ignore"):
        mean = np.bincount(series, quantity, size) / count
        gap = quantity - mean[series]
        square = np.bincount(series, gap * gap, size) + (count - seen) * mean**2
        cube = np.bincount(series, gap * gap * gap, size) - (count - seen) * mean**3
        columns = {
            "demand_mean": mean,
            "demand_sd": np.sqrt(square / (count - 1)),
            "periods": count,
            "missing_periods": span - seen,
            "zero_share": (np.bincount(series, quantity == 0, size) + count - seen) / count,
            "skewness": np.where(square > 1e-24 * mean**2, cube / count / (square / count) ** 1.5, 0.0),
        }
        if "forecast" in sales.totals:
            known = ~np.isnan(error := quantity - sales.totals["forecast"].to_numpy())
            errors = pd.Series(error[known]).groupby(series[known]).agg(["mean", "std"]).reindex(range(size))
            columns |= {"demand_sd": errors["std"].to_numpy(), "forecast_bias": errors["mean"].to_numpy()}
    return pd.DataFrame(columns)


def _blocks(sales: Sales, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Items with equally many series, as their rows [item, series] and their figures [item, series, period]."""
    end = int(sales.last[rows].max())
    start = max(int(sales.first[rows].min()), end - _LATEST_PERIODS)
    by_size: dict[int, list[np.ndarray]] = {}
    for members in sales.series.iloc[rows].groupby("item", sort=False).indices.values():
        by_size.setdefault(len(members), []).append(rows[members])
    for size, items in by_size.items():
        step = max(_CELLS_AT_ONCE // (size * max(end - start + 1, min(size, 300))), 1)
        for block in (np.array(items[k : k + step]) for k in range(0, len(items), step)):
            values, forecast = sales.matrices(block.ravel(), start, end)
            if forecast is not None:  # a steady level with the forecast's errors on it
                errors = values - forecast
                mean, bias = (
                    np.nansum(each, axis=1) / np.maximum((~np.isnan(each)).sum(axis=1), 1) for each in (values, errors)
                )
                values = errors + (mean - bias)[:, None]
            yield block, values.reshape(*block.shape, -1)


def _with_margins(table: pd.DataFrame, sales: Sales, rows: np.ndarray) -> pd.DataFrame:
    names = ("correlation", "planning_sd", "level_error", "tail_weight", "persistence")
    found = {name: np.full(len(table), np.nan) for name in names}
    items, trials = [], []
    for block, values in _blocks(sales, rows):
        found["correlation"][block] = each = mean_correlations(values)
        together = np.nan_to_num(each).mean(axis=1).clip(0)[:, None, None]
        known = uncertainty.estimate(values, together)
        for name, column in zip(
            names[1:], (known.variation, known.level_error, known.tail_weight, known.persistence), strict=True
        ):
            found[name][block] = column[..., 0]
        items += list(block)
        trials.append(uncertainty.trial_shortfalls(values, together))
    for members, factor in zip(
        items, uncertainty.widening(*map(np.concatenate, zip(*trials, strict=True))), strict=True
    ):
        found["planning_sd"][members] *= factor
        found["level_error"][members] *= factor
    mean = table["demand_mean"].to_numpy()
    planned = found["planning_sd"] * table["demand_mean"].to_numpy()
    # Whole units that could be Poisson are planned as such, so that slow movers are counted exactly.
    whole = np.bincount(sales.totals["series"], sales.totals["quantity"].to_numpy() % 1, len(table)) == 0
    with np.errstate(all="ignore"):
        could_be = table["demand_sd"].to_numpy() ** 2 > mean * np.maximum(
            1 - _STANDARD_ERRORS_OF_POISSON * np.sqrt(2 / table["periods"].to_numpy()), 0.3
        )
        found["planning_sd"] = np.where(
            whole & could_be & ("forecast_bias" not in table), np.maximum(planned, np.sqrt(mean)), planned
        )
    return table.assign(**found)


def sites_table(sales: Sales) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The series that can be fitted, and the others with the reason. Both are indexed by series."""
    table = pd.concat([sales.series, _moments(sales)], axis=1)
    reasons = {
        "it has no sales": (table["periods"] > 0) & ~(table["demand_mean"] > 0),
        "it has fewer than two periods": table["periods"] < 2,
        "it has fewer than two periods with a forecast": table["demand_sd"].isna(),
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    left_out = table.loc[reason != "", ["item", "name", "periods"]].assign(reason=reason[reason != ""])
    left_out = left_out[sales.present[left_out.index]]
    if not len(rows := np.flatnonzero(reason == "")):
        return table.iloc[rows], left_out
    return _with_margins(table, sales, rows).iloc[rows], left_out
