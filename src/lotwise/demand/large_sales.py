"""A catalogue's sales without their one-offs, as far as the planner lets them go, and a check for each."""

import numpy as np
import pandas as pd

from lotwise.demand.one_offs import OneOff, without_one_offs
from lotwise.demand.sales import Sales
from lotwise.files.values.names import folded
from lotwise.formulations.errors import argument, as_flags
from lotwise.tables.catalogue.reading import Catalogue
from lotwise.tables.reader.reading import Check

_FORESEEN = 0.25  # of a peak; a forecast or a driver that explains that much shows that it was no surprise


def _believed(catalogue: Catalogue, lines: pd.DataFrame, figures: np.ndarray, first: int) -> np.ndarray:
    history, kept = catalogue.history, catalogue.history.kept
    believed = np.full(figures.shape, kept.everything)
    if kept.items:
        believed[history.series["item"].map(folded).isin(kept.items).to_numpy()] = True
    for text in kept.periods:
        column = history.periods.number_of(text, "keep", last=False, whole=False) - first
        believed[:, np.arange(figures.shape[1]) == column] = True
    named = lines[lines["row"].isin(kept.rows) & lines["column"].between(0, figures.shape[1] - 1)]
    believed[named["series"], named["column"]] = True
    return believed


def _as_check(catalogue: Catalogue, one_off: OneOff, first: int, is_priced: bool) -> Check:
    history, unit = catalogue.history, catalogue.unit_of_periods
    period = history.periods.label(first + one_off.column)
    value = one_off.value if is_priced else None
    if one_off.series is None:
        reason = (
            f"In {period}, many items sold far more than ever otherwise: {one_off.units:,.0f} units in all, against "
            f"at most {one_off.otherwise:,.0f}. It looks like bulk bookings, "
            f"so that {unit} is left out of the forecast. "
            f"If it will come again, give {argument('keep', f'period={period}')}."
        )
        return Check(as_flags(reason), file=history.table.source, value=value)
    node = catalogue.node_of_series[one_off.series]
    item, name = catalogue.problem.nodes[["item", "name"]].iloc[node]
    others = f"no other {unit} sold over {one_off.otherwise:,.0f}" if one_off.otherwise else "nothing else has sold"
    reason = (
        f"A sale of {one_off.units:,.0f} in the {unit} of {period}, where {others}. "
        "It is left out of the forecast as a "
        f"one-off. If such sales will come again, give --keep row={one_off.row}."
    )
    return Check(reason, item, name, history.table.source, one_off.row, value)


def set_aside(
    catalogue: Catalogue, sales: Sales, figures: np.ndarray, foreseen: np.ndarray
) -> tuple[np.ndarray, list[Check]]:
    """`figures` and what the planner had `foreseen` are [series, period], from the first period of `sales`."""
    first, nodes = int(sales.first[0]), catalogue.node_of_series
    costs = catalogue.problem.own_column("unit_cost")[nodes]
    is_priced = not np.isnan(costs).all()
    lines = sales.lines[["series", "cell", "quantity", "row"]].assign(column=sales.lines["period"] - first)
    believed = _believed(catalogue, lines, figures, first) | (nodes < 0)[:, None]
    believed |= (foreseen > 0) & (foreseen >= _FORESEEN * figures)
    item = pd.factorize(catalogue.problem.item_of_node[nodes])[0]
    usual, one_offs = without_one_offs(figures, lines, item, np.nan_to_num(costs, nan=1.0 - is_priced), believed)
    return usual, [_as_check(catalogue, one_off, first, is_priced) for one_off in one_offs]
