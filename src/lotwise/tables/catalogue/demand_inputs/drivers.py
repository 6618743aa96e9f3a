"""Read the drivers: columns such as a price or a promotion flag, for the past and for the periods to come."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lotwise.files.values.names import column_name, folded
from lotwise.files.values.numbers import readings
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError, some
from lotwise.tables.catalogue.demand_inputs.places import Places, rows_and_nodes
from lotwise.tables.catalogue.demand_inputs.timeline import Timeline
from lotwise.tables.history.period_columns import periods_in, total_rows
from lotwise.tables.history.sales import History
from lotwise.tables.reader.cells import column_for, find_column
from lotwise.tables.reader.chain import open_cells
from lotwise.tables.reader.columns import recognise
from lotwise.tables.reader.export import Export
from lotwise.tables.reader.filters import NO, YES
from lotwise.tables.reader.kinds import COMING
from lotwise.tables.reader.reading import Reading

_YES, _NO = YES | {"x"}, NO | {"", "-", "none", "n/a"}
_MOST_KINDS = 8  # of promotion, in a column of words
_MOSTLY = 0.7  # of the cells are filled and above 0, in a column such as a price
_BY_THE_UNIT, _ENOUGH_TO_TELL = 0.15, 20  # the share of the sales' variance that a total for each unit keeps; and rows
_MOST_PERIODS = 1500  # before and after today, that one row can cover


@dataclass(frozen=True)
class Driver:
    """`lines` has node, period, value, and the `share` of the period that has that value."""

    name: str
    lines: pd.DataFrame
    is_a_level: bool  # like a price, whose ratio to the usual matters; otherwise 0 means none
    is_a_calendar: bool  # so that a period with no row has none of it


def open_coming(source: object, drivers: list[str], reading: Reading) -> Export:
    export = open_cells(COMING, source, reading, list(map(column_name, drivers)))
    export.claimed += filter(None, (find_column(export.table, name) for name in drivers))
    recognise(export)
    return export


def claim_drivers(drivers: list[str], sales: Export, coming: Export | None, has_coming: bool) -> None:
    if has_coming and not drivers:
        raise InputError("`coming=` needs `driver=`, to say which columns move sales.")
    if coming is not None and not any(find_column(coming.table, name) for name in drivers):
        raise InputError(f"{coming.source}: it has no column for any driver ({some(drivers)}).")
    for name in drivers:
        if find_column(sales.table, name) is None and coming is not None and find_column(coming.table, name):
            continue
        column = column_for(sales.table, name, "driver")
        if sales.periods:
            raise InputError("`driver=` needs a long history, with a row for each sale or period, or else `coming=`.")
        if any(column in sales.all_of(role) for role in ("item", "name", "period", "sold")):
            raise InputError(f"`driver=`: '{name}' is the history's item, site, period or quantity.")
        if column in sales.all_of("status"):
            sales.settled.append(column)
        sales.claimed.append(column)
        sales.has_rows_to_come = True


def _cells(exports: list[Export], name: str) -> dict[str, list[np.ndarray]]:
    """The figures of each table, with NaN for an empty cell. Each word in a column of words is a flag of its own."""
    columns = [column_for(export.table, name, "driver") for export in exports]
    coded = [export.texts_in(column) for export, column in zip(exports, columns, strict=True)]
    texts = {folded(text) for _, each in coded for text in each}
    words = sorted(text for text in texts - _YES - _NO if not readings(text))
    if any(readings(text) for text in texts - _YES - _NO):
        return {name: [export.figures_in([column])[0] for export, column in zip(exports, columns, strict=True)]}
    if len(words) > _MOST_KINDS:
        raise InputError(
            f"{exports[0].source}, column '{name}': a driver has figures, yes and no, or up to {_MOST_KINDS} kinds. "
            f"This has {len(words):,}: {some(words)}."
        )
    flags = {f"{name} '{word}'": {word} for word in words} | ({name: _YES} if texts & _YES or not words else {})
    return {
        label: [np.array([1.0 * (folded(text) in meant) for text in each])[codes] for codes, each in coded]
        for label, meant in flags.items()
    }


class DriverRows:
    """Where and when each row of the history and of the coming values holds, as row, node, period and share."""

    def __init__(self, history: History, places: Places, timeline: Timeline, nodes: pd.DataFrame) -> None:
        self._history, self._places, self._timeline, self._nodes = history, places, timeline, nodes
        periods = history.periods
        days = pd.Series(periods.dates).groupby(np.array(periods.numbers)).nunique() if periods.own_unit else [1]
        self._cells_in_a_period = float(np.median(days))

    def _pairs(self, export: Export) -> pd.DataFrame:
        keys = pd.DataFrame(
            {role: self._places.names(export, role, export.kind is not COMING) for role in ("item", "name")}
        )
        return rows_and_nodes(keys.astype(object), self._nodes)

    def of_the_history(self, export: Export) -> pd.DataFrame:
        history, columns = self._history, export.all_of("period")
        quiet = export.reading.reader.afresh()
        sold = export.figures_in(export.all_of("sold")) if "sold" in export else np.ones((1, len(export)))
        export.keep(is_dated := ~total_rows(export.table, columns[-1], sold, quiet))
        cells, periods = periods_in(export.table, columns, history.layout)
        numbers = list(map(history.periods.number_at, periods.dates)) if periods.dates else periods.numbers
        pairs = self._pairs(export)
        pairs = pairs.assign(period=np.array(numbers)[cells][pairs["row"]], share=1.0)
        # Rows to come that name only some days of a week say nothing of its other days.
        dates = (
            pd.Series(periods.dates)[cells[np.isnan(sold[0][is_dated])]]
            if periods.own_unit or history.periods.own_unit
            else []
        )
        if len({date.weekday() for date in dates}) > 1:
            days = pd.Series(cells[pairs["row"]]).groupby([pairs["node"], pairs["period"]]).transform("nunique")
            rows = pairs.groupby(["node", "period"])["row"].transform("size")
            share = np.minimum(days / self._cells_in_a_period, 1.0) / rows
            pairs["share"] = np.where(pairs["period"] >= self._timeline.today.number, share, 1.0)
        return pairs

    def _spans(self, export: Export) -> tuple[np.ndarray, np.ndarray]:
        timeline, role = self._timeline, "from" if "from" in export else "period"
        start, end = timeline.starts(export, role), timeline.ends(export, role)
        export.refuse(np.isnan(start), role, "is missing", quote=False)
        if role == "from":
            end = np.nan_to_num(timeline.ends(export, "until"), nan=np.inf)
            export.refuse(end <= start, "until", "must be on or after the start")
            return start, end
        distinct = np.unique(start)
        if len(distinct) > 1 and np.diff(distinct).min() * DAYS_IN[timeline.unit] < 1.5 < DAYS_IN[timeline.unit]:
            return start, np.minimum(start + 1 / self._cells_in_a_period, np.floor(start) + 1)  # a row for each day
        return np.floor(start + 1e-9), np.maximum(np.floor(start + 1e-9) + 1, end)

    def of_the_coming(self, export: Export) -> pd.DataFrame:
        now = self._timeline.today.number
        start, end = (each.clip(now - _MOST_PERIODS, now + _MOST_PERIODS) for each in self._spans(export))
        pairs = self._pairs(export)
        first = np.floor(start + 1e-9).astype(int)
        pairs = pairs.loc[pairs.index.repeat((np.ceil(end - 1e-9).astype(int) - first)[pairs["row"]])]
        rows = pairs["row"].to_numpy()
        period = first[rows] + pairs.groupby(level=0).cumcount().to_numpy()
        share = np.minimum(end[rows], period + 1) - np.maximum(start[rows], period)
        # A row for one item or one site wins over a row for all.
        rank = sum(export.names(role) != "" for role in ("item", "name"))
        return pairs.reset_index(drop=True).assign(period=period, share=share, rank=1 + np.asarray(rank)[rows])


def _warn_of_a_total(sales: Export, name: str, cells: np.ndarray, rows: pd.DataFrame) -> None:
    """A line's value or weight would explain every sale, and leave no safety stock."""
    if "sold" not in sales:
        return
    sold = sales.figures_in(sales.all_of("sold"))[0]
    both = rows.assign(value=cells[rows["row"]], sold=sold[rows["row"]]).query("value > 0 and sold > 0")
    logs = np.log(both[["value", "sold"]])
    value, units = (logs - logs.groupby(both["node"]).transform("mean")).to_numpy().T
    if len(both) - both["node"].nunique() >= _ENOUGH_TO_TELL and np.var(value - units) < _BY_THE_UNIT * np.var(units):
        sales.note(
            f"'{name}' goes up and down with the quantity, as a line's total does. Unless it is known ahead, "
            "leave it out of --driver: it would leave too little safety stock."
        )


def read_drivers(names: list[str], sales: Export, coming: Export | None, rows: DriverRows) -> list[Driver]:
    where = {sales: rows.of_the_history(sales).assign(rank=0)} if sales.has_rows_to_come else {}
    where |= {coming: rows.of_the_coming(coming)} if coming is not None else {}
    drivers = []
    for name in names:
        exports = [export for export in where if find_column(export.table, name)]
        for label, values in _cells(exports, name).items():
            is_a_level = np.mean(values[0] > 0) > _MOSTLY and not np.isin(values[0][values[0] > 0], 1).all()
            is_a_level &= exports[0] is sales or (len(np.unique(values[0])) > 2 and "from" not in exports[0])
            if exports[0] is sales and is_a_level:
                _warn_of_a_total(sales, name, values[0], where[sales])
            parts = []
            for export, cells in zip(exports, values, strict=True):
                if is_a_level and export is coming:
                    export.take("driver", column_for(export.table, name, "driver"))
                    export.refuse(cells <= 0, "driver", "must be above 0, as it is in the history")
                cells = np.where(cells > 0, cells, np.nan) if is_a_level else np.nan_to_num(cells)
                parts.append(where[export].assign(value=cells[where[export]["row"]]).dropna(subset="value"))
            lines = pd.concat(parts, ignore_index=True)
            if coming in exports:
                lines = lines[lines["rank"] == lines.groupby(["node", "period"])["rank"].transform("max")]
            drivers.append(
                Driver(label, lines[["node", "period", "value", "share"]], bool(is_a_level), sales not in exports)
            )
    return drivers
