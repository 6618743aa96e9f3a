"""Forecasts beside the sales of a history, and which of them had been made by each date."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.files.formats.tables import Table
from lotwise.files.values.names import as_name
from lotwise.files.values.periods import Periods
from lotwise.formulations.errors import InputError
from lotwise.tables.history.period_columns import period_codes
from lotwise.tables.reader.cells import place_of

CUTOFF = "cutoff"  # statsforecast's name for the last period that a forecast has seen


def first_usable(table: Table, periods: Periods) -> np.ndarray:
    """For each row, the first period at whose start its forecast was known."""
    codes, cells = period_codes(table, CUTOFF)
    numbers = []
    for code, cell in enumerate(cells):
        try:
            numbers.append(periods.number_of(cell, CUTOFF, last=True, whole=False) + 1)
        except InputError:
            raise InputError(f"{place_of(table, CUTOFF, codes, code)}: '{as_name(cell)}' is not a period.") from None
    return np.array(numbers)[codes]


@dataclass(frozen=True)
class Forecasts:
    """`lines` has series, period, cell, forecast and `usable_from`, and the `share` of its period that a cell is."""

    lines: pd.DataFrame

    def surprises(self, series: np.ndarray, usual: np.ndarray, first: int, last: int) -> Iterator[np.ndarray]:
        """At the start of each period from `first` to `last`: the latest forecasts known, less the `usual` demand.

        Each array is [period from then on, series], and is 0 where nothing is known yet.
        """
        lines = self.lines.assign(column=pd.Index(series).get_indexer(self.lines["series"]))
        lines = lines[(lines["column"] >= 0) & (lines["period"] >= first)].sort_values("usable_from", kind="stable")
        surprise = lines["forecast"] - lines["share"] * usual[lines["column"]]
        news = surprise - surprise.groupby([lines["column"], lines["cell"]]).shift(fill_value=0.0)
        rows, columns = lines["period"].to_numpy() - first, lines["column"].to_numpy()
        known = np.zeros((max(rows.max(initial=0), last - first) + 1, len(series)))
        taken = 0
        for now in range(first, last + 1):
            new = slice(taken, taken := int(np.searchsorted(lines["usable_from"], now, "right")))
            np.add.at(known, (rows[new], columns[new]), news.to_numpy()[new])
            yield known[now - first :]
