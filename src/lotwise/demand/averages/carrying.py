"""Take a column such as a price from the history into the sites table."""

import numpy as np
import pandas as pd

from lotwise.demand.sales import Sales
from lotwise.files.formats.text import Reader
from lotwise.files.values.names import as_name
from lotwise.files.values.numbers import as_number, decimal_sign, readings
from lotwise.tables.history.sales import History


def carried(history: History, sales: Sales, column: str, reader: Reader) -> pd.Series:
    """By series, the value in its latest period. Within one period the last row counts, and empty cells never do."""
    table, lines = history.table, sales.lines
    codes, cells = table.coded(column)
    texts = [cell for cell in cells if isinstance(cell, str)]
    if all(map(readings, texts)):
        sign = (
            reader.decimal
            or table.decimal
            or decimal_sign(texts, lambda text: f"{table.source}, column '{column}'", table.point_by_default)
        )
        cells = [as_number(cell, sign) if isinstance(cell, str) else cell for cell in cells]
    same, distinct = pd.factorize(pd.Series([cell if as_name(cell) else None for cell in cells], dtype=object))
    values = same[codes][table.frame.index.get_indexer(lines["row"])]
    known = lines[["series", "period"]].assign(value=values)[values >= 0]
    latest = (
        known[known["period"] == known.groupby("series")["period"].transform("max")].groupby("series")["value"].last()
    )
    ends = known.groupby("series")["value"].agg(["min", "max"])
    if len(differing := ends.index[ends["min"] != ends["max"]]):
        rows = np.isin(np.arange(len(sales.series)), differing)
        reader.notes.append(
            f"Column '{column}' differs between the rows of {sales.named(rows)}. Each takes its latest value."
        )
    return pd.Series(distinct.to_numpy()[latest.to_numpy()], latest.index).infer_objects()
