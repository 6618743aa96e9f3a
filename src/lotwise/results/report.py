"""The base of every result: one description of its content, from which each format is made."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lotwise.files.formats.documents import FORMAT
from lotwise.files.formats.sheets import Sheet, as_workbook
from lotwise.files.formats.writing import as_csv, check_destination, write_atomically
from lotwise.results.rendering.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _plain_cells(column: pd.Series) -> list[Any]:
    if column.dtype.kind in "iub" or (column.dtype.kind == "f" and np.isfinite(column.to_numpy()).all()):
        return column.tolist()
    return [cell if isinstance(cell, str) else plain(cell) for cell in column.tolist()]


def plain(value: object) -> Any:
    """Data as JSON can hold it: tables as lists of rows, and null for what is not a finite number."""
    if isinstance(value, pd.DataFrame):
        names = value.columns.tolist()
        return [
            dict(zip(names, row, strict=True))
            for row in zip(*(_plain_cells(value[name]) for name in names), strict=True)
        ]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Report):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


@dataclass(kw_only=True, repr=False, eq=False)
class Report(ABC):
    """Prints as a table, displays in a notebook, and saves as JSON, CSV, Excel or HTML."""

    warnings: list[str] = field(default_factory=list)
    _inputs: tuple[str, ...] = ()
    exit_status: int = 0  # not 0 when a part of the job failed

    @property
    def _marks_unicode(self) -> bool:
        """In a CSV file."""
        return True

    @abstractmethod
    def _content(self) -> dict[str, object]: ...

    @abstractmethod
    def _view(self) -> View: ...

    def _briefing(self) -> tuple[View, list[str]]:
        """What a page shows, and what it says to distrust."""
        return self._view(), self.warnings

    def _carried_by_its_page(self) -> dict[str, Any]:
        return self.to_dict()

    def _page(self, document: dict[str, Any] | None) -> str:
        from lotwise.results.rendering.page import page

        view, warnings = self._briefing()
        return page(view, warnings, document)

    def _workbook(self) -> bytes:
        view = self._view()
        facts = [*view.facts.items(), *view.summary.items(), *(("Warning", warning) for warning in self.warnings)]
        summary = pd.DataFrame(facts, columns=["fact", "value"], dtype=object)
        return as_workbook(
            [*(Sheet(each.title, each.frame) for each in view.sections if each.stored), Sheet("Summary", summary)]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain({"format": FORMAT, **self._content(), "warnings": self.warnings})

    def _json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .json, .csv, .tsv, .xlsx or .html file, whole or not at all, and never over an input."""
        path = Path(path)
        check_destination(path, self._inputs)
        suffix = path.suffix.lower()
        if suffix == ".json":
            content = (self._json() + "\n").encode()
        elif suffix == ".html":
            content = self._page(self._carried_by_its_page()).encode(errors="replace")
        elif suffix == ".xlsx":
            content = self._workbook()
        else:
            content = as_csv(self._view().sections[0].frame, "\t" if suffix == ".tsv" else ",", self._marks_unicode)
        write_atomically(path, content)

    def plot(self) -> "Figure":
        """The charts of its page, as a Matplotlib figure."""
        from lotwise.results.rendering.charts import plot

        return plot(self._briefing()[0].charts)

    def __repr__(self) -> str:
        from lotwise.results.rendering.terminal import as_text

        return as_text(self._view(), self.warnings)

    def _repr_html_(self) -> str:
        return self._page(None)
