"""Read a forecast for the periods from now on."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import read_table
from lotwise.files.formats.text import Reader
from lotwise.files.history.options import Layout
from lotwise.files.history.sales import read_history
from lotwise.files.values.names import column_name, with_known_names
from lotwise.formulations.errors import InputError, some
from lotwise.formulations.inputs.problem import PARTS, Problem, labels

# statsforecast writes unique_id, ds, and a column named after the model.
_HEADERS = {
    "site": ("name", "site", "store", "unique_id"),
    "item": ("item", "sku", "product"),
    "period": ("period", "week", "date", "ds", "month", "day"),
    "quantity": ("forecast",),
}


def _layout(source: object, reader: Reader) -> Layout:
    if isinstance(source, str | PathLike):
        source = read_table(
            Path(source), [name for names in _HEADERS.values() for name in names], replace(reader, notes=[])
        ).frame
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"A forecast is a path or a DataFrame, not a {type(source).__name__}.")
    found = [column_name(name) for name in (*filter(None, source.index.names), *source.columns)]
    roles = {role: next((name for name in names if name in found), None) for role, names in _HEADERS.items()}
    spare = [
        name
        for name in found
        if name not in roles.values() and name not in ("y", "cutoff") and "_lo_" not in name and "_hi_" not in name
    ]
    roles["quantity"] = roles["quantity"] or (spare[0] if len(spare) == 1 else None)
    if roles["period"] is None or roles["quantity"] is None:
        raise InputError(
            "The forecast needs the columns name, period and forecast, and item if there are several. Found: "
            f"{some(found, 12)}."
        )
    return Layout(roles["site"], roles["period"], roles["quantity"], roles["item"])


def _keyed_as_the_problem(series: pd.DataFrame, rows: pd.DataFrame, has_items: bool) -> pd.DataFrame:
    if "item" not in rows:
        return series[["name"]] if len(rows) > 1 or len(series) > 1 else rows[["name"]].reset_index(drop=True)
    if has_items or rows["item"].nunique() == 1:
        series = series if has_items else series.assign(item=rows["item"].iat[0])
        one_shop = set(series["name"]) == {"site"} and not rows["item"].duplicated().any()
        return (
            series.assign(name=series["item"].map(rows.set_index("item")["name"]).fillna("site"))
            if one_shop
            else series
        )
    parts = series["name"].str.partition("/")  # one identifier, as in "juice/North"
    return pd.DataFrame({"item": parts[0], "name": parts[2].where(parts[2] != "", parts[0])})


def read_surprises(source: object, problem: Problem, reader: Reader) -> np.ndarray:
    """The forecast less the mean, as [period, site and then hub]. Its first period is the one that starts now."""
    layout = _layout(source, reader)
    history = read_history(
        source, layout, reader, {name for part in PARTS for name in problem.table(part).get("name", ())}
    )
    rows = pd.concat([problem.table(part) for part in PARTS], ignore_index=True)
    sells = np.concatenate([problem.sells(part) for part in PARTS])
    series = _keyed_as_the_problem(history.series, rows[sells], layout.item is not None)
    series = with_known_names(series, [rows], history.table.source, reader.notes)
    node = pd.MultiIndex.from_frame(rows[list(series)]).get_indexer(pd.MultiIndex.from_frame(series))
    lines = history.lines.assign(node=node[history.lines["series"]]).dropna(subset="quantity")
    if not len(lines := lines[(lines["node"] >= 0) & sells[lines["node"]]]):
        raise InputError(f"{history.table.source}: it forecasts no site of the problem. It has {some(labels(series))}.")
    if len(twice := lines[lines.duplicated(["node", "period"])]):
        raise InputError(f"{history.table.source}, row {twice['row'].iat[0]}: this site and period are forecast twice.")
    if len(lacking := rows[sells & ~np.isin(np.arange(len(rows)), lines["node"])]):
        reader.notes.append(
            f"{history.table.source} has no forecast for {some(labels(lacking))}, so their mean demand stands."
        )
    ahead = (lines["period"] - lines["period"].min()).to_numpy()
    span = pd.Series(ahead).groupby(lines["node"].to_numpy()).agg(["max", "size"])
    if len(gappy := rows.iloc[span.index[span["size"] <= span["max"]]]):
        reader.notes.append(
            f"{history.table.source} skips periods for {some(labels(gappy))}. Mean demand stands in for those."
        )
    usual = rows["demand_mean"].to_numpy(float) - (
        rows["forecast_bias"].to_numpy(float, na_value=0.0) if "forecast_bias" in rows else 0.0
    )
    surprises = np.zeros((min(ahead.max() + 1, 10_000), len(rows)))
    near = ahead < len(surprises)
    surprises[ahead[near], lines["node"][near]] = (lines["quantity"].clip(lower=0) - usual[lines["node"]])[near]
    return surprises
