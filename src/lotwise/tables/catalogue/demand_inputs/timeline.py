"""Dates in the planner's tables as positions among the history's periods. 12.5 is the middle of period 12."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from lotwise.files.values.periods import Periods, last_day_of
from lotwise.files.values.time_units import DAYS_IN
from lotwise.formulations.errors import InputError
from lotwise.tables.catalogue.calendar import Today, on_date, start_of
from lotwise.tables.reader.export import Export

_LAST_DAY = dt.date(9000, 1, 1).toordinal()  # systems write 9999-12-31 for no end


@dataclass(frozen=True)
class Timeline:
    periods: Periods
    today: Today
    unit: str  # of the periods

    def of_days(self, ordinals: np.ndarray) -> np.ndarray:
        """The start of each day."""
        if not self.periods.dates:
            return self.today.position + (ordinals - self.today.ordinal) / DAYS_IN[self.unit]
        days, codes = np.unique(np.nan_to_num(ordinals).clip(400, _LAST_DAY), return_inverse=True)
        found = np.array([on_date(dt.date.fromordinal(int(day)), self.periods).position for day in days])
        return np.where(np.isnan(ordinals), np.nan, found[codes])

    def _of_labels(self, export: Export, role: str) -> np.ndarray:
        codes, texts = export.texts_in(export.columns[role])
        numbers = np.full(len(texts), np.nan)
        for code, text in enumerate(texts):
            try:
                numbers[code] = self.periods.number_of(text, role, last=False) if text else np.nan
            except InputError:
                like = self.periods.label(self.today.number)
                export.refuse(codes == code, role, f"the history has no dates, so this must be a period such as {like}")
        return numbers[codes]

    def _has_dates(self, export: Export, role: str) -> bool:
        if self.periods.dates or self.today.date is None:
            return bool(self.periods.dates)
        return not all(text.isdecimal() and len(text) < 5 for text in export.names(role) if text)

    def starts(self, export: Export, role: str) -> np.ndarray:
        """Of what each cell names. NaN for an empty one."""
        if role not in export:
            return np.full(len(export), np.nan)
        return self.of_days(export.days(role)) if self._has_dates(export, role) else self._of_labels(export, role)

    def ends(self, export: Export, role: str) -> np.ndarray:
        if role not in export or not self._has_dates(export, role):
            return self.starts(export, role) + 1
        days, (codes, cells) = export.days(role), export.table.coded(export.columns[role])
        last = np.full(len(cells), np.nan)
        for code, row in zip(*np.unique(codes, return_index=True), strict=True):
            if not np.isnan(days[row]):
                last[code] = last_day_of(cells[code], dt.date.fromordinal(int(days[row]))).toordinal()
        return self.of_days(last[codes] + 1)

    def date_at(self, position: float) -> dt.date | None:
        if self.today.date is None:
            return None
        if not self.periods.dates:
            return self.today.date + dt.timedelta(round((position - self.today.position) * DAYS_IN[self.unit]))
        start, end = (start_of(self.periods, int(position + 1e-9) + more).ordinal for more in (0, 1))
        return dt.date.fromordinal(round(start + (position - int(position + 1e-9)) * (end - start)))

    def label(self, position: float) -> str:
        """Its date, or its period's number where there are no dates."""
        date = self.date_at(position)
        return date.isoformat() if date else self.periods.label(int(position + 1e-9))

    def in_words(self, position: float) -> str:
        date = self.date_at(position)
        return f"{date.day} {date:%B}" if date else f"{self.unit} {self.periods.label(int(position + 1e-9))}"
