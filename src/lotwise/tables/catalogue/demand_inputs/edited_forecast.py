"""Read back a plan's own forecast sheet. Only the figures that were changed count, so the rest goes on learning."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from lotwise.files.formats import workbooks
from lotwise.files.formats.tables import Table, read_table
from lotwise.formulations.errors import counted
from lotwise.formulations.inputs.fields import NOT_NEGATIVE, NUMBER
from lotwise.tables.catalogue.demand_inputs.events import Effect
from lotwise.tables.catalogue.demand_inputs.places import Places
from lotwise.tables.catalogue.demand_inputs.timeline import Timeline
from lotwise.tables.reader.cells import table_of
from lotwise.tables.reader.chain import read_table as read_export
from lotwise.tables.reader.kinds import EDITED_FORECAST, FORECAST_PARTS
from lotwise.tables.reader.reading import Reading

SHEET = "Forecast"
_ROUNDING = 0.05  # units; the parts are rounded one by one


def as_a_plans_own(source: object, reading: Reading) -> Table | None:
    """None for any other table."""
    names = ["item", "period", "demand", "level", "low", "high"]
    if isinstance(source, str | PathLike):
        data = reading.reader.read_bytes(path := Path(source))
        if workbooks.is_workbook(data) and {SHEET, "Summary", "Policy"} <= workbooks.sheets(data, path).keys():
            return read_table(path, names, replace(reading.reader, sheet=SHEET), data)
        if not workbooks.is_workbook(data) and b"level" not in data[:2000].lower().replace(b"\0", b""):
            return None
    table = table_of(source, names, None, reading.reader.afresh(), "forecast")
    return table if set(names) <= set(table.frame) else None


def read_edits(table: Table, places: Places, timeline: Timeline, reading: Reading) -> pd.DataFrame:
    """As events. A figure was changed if it is no longer the sum of its parts."""
    quiet = Reading(reading.reader)
    quiet.aliases, quiet.dates = reading.aliases, reading.dates
    export = read_export(EDITED_FORECAST, table, quiet)
    quiet.raise_questions()
    parts = export.figures_in([export.columns[role] for role in FORECAST_PARTS if role in export])
    demand = export.numbers("demand", NOT_NEGATIVE)
    changed = (np.abs(demand - np.nansum(parts, axis=0)) > _ROUNDING) | np.isnan(parts).all(axis=0)
    for role in ("edited", "own_forecast"):  # the planner's figures of an earlier plan stay theirs
        changed |= export.numbers(role, NUMBER.optional(0.0)) != 0
    export.keep(changed)
    export.note(f"{counted(len(export), 'figure was', 'figures were')} changed. The others are forecast anew.")
    start = np.floor(timeline.starts(export, "period") + 1e-9)
    export.refuse(np.isnan(start), "period", "is missing", quote=False)
    edits = places.keys(export).assign(start=start, end=start + 1, effect=Effect.EDIT, amount=demand[changed])
    export.refuse(edits.duplicated(["item", "name", "start"]).to_numpy(), "period", "is changed twice", quote=False)
    return edits.assign(label="", file=export.source, row=export.table.frame.index)
