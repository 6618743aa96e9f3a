"""`fit` on large histories, beside what pandas takes to read and group the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lotwise

from speed.timing import in_turns, show

_STORES, _WEEKS = 50, 100


def _write(path, rows):
    week, store, item = np.unravel_index(np.arange(rows), (_WEEKS, _STORES, rows // (_STORES * _WEEKS)))
    days = pd.date_range("2024-01-01", periods=_WEEKS, freq="7D").strftime("%Y-%m-%d").to_numpy()
    units = np.random.default_rng(0).negative_binomial(3, 0.2, rows)
    pd.DataFrame(
        {
            "week": days[week],
            "store": np.char.add("store ", store.astype(str)),
            "sku": np.char.add("A", item.astype(str)),
            "units": units,
        }
    ).to_csv(path, index=False)


def _lotwise(path):
    fit = lotwise.fit  # imports are not timed
    return lambda: {"series": len(fit(path, site="store", item="sku", period="week", quantity="units").sites)}


def _pandas(path):
    def read_and_group():
        weekly = pd.read_csv(path).groupby(["sku", "store", "week"])["units"].sum()
        return {"series": len(weekly.groupby(["sku", "store"]).agg(["mean", "std"]))}

    return read_and_group


def fit(sizes):
    races = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000_000, 5_000_000):
            _write(path := Path(folder, "sales.csv"), rows)
            table = in_turns({"pandas": partial(_pandas, path), "lotwise": partial(_lotwise, path)})
            races[rows] = table.join(
                table[["seconds", "peak MB"]].div(table.iloc[0]).dropna(axis=1).add_suffix(", times pandas")
            )
    show("Fitting a history", pd.concat(races, names=["rows"]))
