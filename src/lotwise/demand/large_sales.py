"""A catalogue's sales without their one-offs, as far as the planner lets them go, and a check for each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lotwise.demand.forecasting.in_parts import parts_of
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
    if kept.rows:
        named = lines[lines["row"].isin(kept.rows) & lines["period"].between(first, first + figures.shape[1] - 1)]
        believed[named["series"], named["period"] - first] = True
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
    item, name = (catalogue.problem.nodes[key].iat[node] for key in ("item", "name"))
    others = f"no other {unit} sold over {one_off.otherwise:,.0f}" if one_off.otherwise else "nothing else has sold"
    reason = (
        f"A sale of {one_off.units:,.0f} in the {unit} of {period}, where {others}. "
        "It is left out of the forecast as a "
        f"one-off. If such sales will come again, give --keep row={one_off.row}."
    )
    return Check(reason, item, name, history.table.source, one_off.row, value)


def set_aside(catalogue: Catalogue, sales: Sales, figures: np.ndarray, foreseen: np.ndarray | None) -> list[Check]:
    """Take them out of `figures`. It and what the planner had `foreseen` are [series, period], as `sales` begins."""
    first, nodes = int(sales.first[0]), catalogue.node_of_series
    costs = catalogue.problem.own_column("unit_cost")[nodes]
    is_priced = not np.isnan(costs).all()
    believed = _believed(catalogue, sales.lines, figures, first) | (nodes < 0)[:, None]
    if foreseen is not None:
        believed |= (foreseen > 0) & (foreseen >= _FORESEEN * figures)
    item, weights = pd.factorize(catalogue.problem.item_of_node[nodes])[0], np.nan_to_num(costs, nan=1.0 - is_priced)
    found: list[OneOff] = []
    for part, lines in _lines_by_part(sales.lines, parts := parts_of(item), len(item)):
        lines = lines[["series", "cell", "quantity", "row"]].assign(column=lines["period"] - first)
        own = figures[part].astype(float), lines, item[part] // len(parts), weights[part], believed[part]
        figures[part], one_offs = without_one_offs(*own)
        found += [each if each.series is None else replace(each, series=int(part[each.series])) for each in one_offs]
    return [_as_check(catalogue, one_off, first, is_priced) for one_off in _with_periods_joined(found)]


def _lines_by_part(
    lines: pd.DataFrame, parts: list[np.ndarray], count: int
) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
    """With their series counted within the part."""
    if len(parts) == 1:
        yield parts[0], lines
        return
    part_of, place = np.zeros(count, np.int16), np.zeros(count, np.int32)
    for number, part in enumerate(parts):
        part_of[part], place[part] = number, np.arange(len(part))
    of_lines = part_of[lines["series"].to_numpy()]
    for number, part in enumerate(parts):
        own = lines.iloc[np.flatnonzero(of_lines == number)]
        yield part, own.assign(series=place[own["series"]])


def _with_periods_joined(one_offs: list[OneOff]) -> list[OneOff]:
    """Several parts may find the same period of bulk bookings."""
    periods: dict[int, OneOff] = {}
    for each in (each for each in one_offs if each.series is None):
        known = periods.get(each.column, OneOff(each.column, 0.0, 0.0, 0.0))
        periods[each.column] = OneOff(
            each.column, known.units + each.units, known.otherwise + each.otherwise, known.value + each.value
        )
    return [*periods.values(), *(each for each in one_offs if each.series is not None)]
