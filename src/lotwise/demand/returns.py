"""Negative quantities: stock movements, cancelled sales, returns and write-offs."""

import numpy as np
import pandas as pd

from lotwise.formulations.errors import InputError, some
from lotwise.tables.history.sales import History

_MOST_RETURNED = 0.3  # of the lines; with more going the other way, they are receipts or sales and not returns
_SHOCK = 3.0  # times the usual


def _likely_filter(history: History, negative: np.ndarray) -> str:
    """A column whose value tells the negative lines from the others."""
    table = history.table
    rows = table.frame.index.get_indexer(history.lines["row"].to_numpy()[:5000])
    for name in table.frame:
        cells = table.frame[name].iloc[rows].astype(str).to_numpy()
        usual = pd.Series(cells[negative[:5000]]).mode()
        if len(usual) and not negative.all() and ((cells == usual[0]) == negative[:5000]).mean() > 0.9:
            return f"`where='{name}={usual[0]}'`"
    return "`where=` with the column and value that mark them"


def as_sales(history: History, notes: list[str]) -> pd.DataFrame:
    """The lines with sales positive."""
    lines, flipped = history.lines, history.layout.sales_sign == "negative"
    lines = lines.assign(quantity=0.0 - lines["quantity"]) if flipped else lines
    quantity = lines["quantity"].to_numpy()
    against, along = quantity < 0, quantity > 0
    if flipped and against.sum() > 0.95 * (against | along).sum():
        raise InputError(f"{history.table.source}: hardly any quantity is negative, so leave `sales_sign=` out.")
    if flipped and -quantity[against].sum() > _MOST_RETURNED * quantity[along].sum() and not history.export.is_filtered:
        notes.append(
            f"{against.sum():,} positive quantities were taken for receipts and left out. --where picks the "
            "sales exactly."
        )
        return lines.assign(quantity=np.maximum(quantity, 0.0))
    many = against.sum() > _MOST_RETURNED * (against | along).sum()
    large = -quantity.sum(where=against) > quantity.sum(where=along) / 2
    if not flipped and many and large and against.sum() > 2:
        raise InputError(
            f"{history.table.source}: this looks like stock movements, since {against.sum():,} of "
            f"{len(lines):,} quantities "
            "are negative. If those are the sales, give `sales_sign='negative'`, and keep to them by "
            f"{_likely_filter(history, against)}."
        )
    return lines


def _without_cancelled(lines: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """A return that would be a shock takes back the latest earlier sale of just its size."""
    quantity = lines["quantity"].to_numpy().copy()
    places = np.flatnonzero(np.isin(lines["series"], lines["series"][quantity < 0].unique(), kind="table"))
    near = lines.iloc[places].assign(line=places, size=np.abs(quantity[places]))
    net = near.groupby(["series", "period"])["quantity"].transform("sum")
    usual = near["size"].groupby(near["series"]).transform("median")
    returned = near[(near["quantity"] < 0) & ((net < 0) | (near["size"] > _SHOCK * usual))].sort_values(
        "period", kind="stable"
    )
    sold = near[(near["quantity"] > 0) & near["size"].isin(returned["size"])].sort_values("period", kind="stable")
    count = 0
    while len(returned) and len(sold):
        pairs = pd.merge_asof(returned, sold, on="period", by=["series", "size"], suffixes=("", "_sold")).dropna(
            subset="line_sold"
        )
        if not len(first := pairs.drop_duplicates("line_sold")):
            break
        quantity[first["line"]] = quantity[first["line_sold"].astype(int)] = 0.0
        returned = returned[returned["line"].isin(pairs["line"]) & ~returned["line"].isin(first["line"])]
        sold, count = sold[~sold["line"].isin(first["line_sold"])], count + len(first)
    return lines.assign(quantity=quantity), count


def without_returns(lines: pd.DataFrame, returns: str, notes: list[str]) -> pd.DataFrame:
    if not (count := int((lines["quantity"] < 0).sum())):
        return lines
    if returns == "ignore":
        notes.append(f"{count:,} negative quantities were taken for returns and were ignored (--returns ignore).")
        return lines.assign(quantity=lines["quantity"].clip(lower=0))
    lines, cancelled = _without_cancelled(lines)
    which = f"{cancelled:,} cancelled an earlier sale of the same size, and any others" if cancelled else "They"
    notes.append(
        f"{count:,} negative quantities were taken for returns. {which} offset the sales of their periods "
        "(--returns net)."
    )
    return lines


def never_negative(sales: pd.DataFrame, lines: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """A period's total stops at 0, unless it takes back a peak of about its size. `sales` must be sorted."""
    if not (below := sales["quantity"].to_numpy() < 0).any():
        return sales
    quantity, series = sales["quantity"].to_numpy().copy(), sales["series"].to_numpy()
    deep = below & (-quantity > _SHOCK * sales["quantity"].abs().groupby(series).transform("median").to_numpy())
    for k in np.flatnonzero(deep):
        first, last = np.searchsorted(series, [series[k], series[k] + 1])
        usual = np.median(quantity[first:last].clip(0))
        peak = first + int(np.argmax(quantity[first : k + 1]))
        if quantity[peak] >= -quantity[k] and quantity[peak] > _SHOCK * usual:
            taken = min(quantity[peak] - usual, usual - quantity[k])
            quantity[[peak, k]] += (-taken, taken)
    if (below := quantity < 0).any():
        worst = sales[below].assign(quantity=quantity[below]).nsmallest(5, "quantity")[["series", "period"]]
        rows = worst.merge(lines[lines["quantity"] < 0]).sort_values("quantity").drop_duplicates(["series", "period"])
        named = some(f"row {row} ({amount:g})" for row, amount in zip(rows["row"], rows["quantity"], strict=True))
        notes.insert(
            0,
            f"{source}: returns or write-offs exceed the sales of {below.sum():,} periods, which count as 0. "
            f"See {named}.",
        )
    return sales.assign(quantity=quantity.clip(0))
