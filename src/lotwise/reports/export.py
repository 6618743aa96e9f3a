"""An import file for a stock system."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lotwise.files.stock_systems.reorder_rules import SYSTEMS
from lotwise.reports.rendering.view import Section, View
from lotwise.reports.report import Report


@dataclass(kw_only=True, repr=False, eq=False)
class Export(Report):
    """`rules` is the import file, with the system's own column names."""

    system: str
    version: int
    rules: pd.DataFrame

    def _content(self) -> dict[str, Any]:
        return {"system": self.system, "version": self.version, "rules": self.rules}

    def _view(self) -> View:
        system = SYSTEMS[self.system]
        return View(
            f"Reordering rules for {system.title} {self.version}",
            {},
            [Section("Rules", self.rules)],
            [],
            {"Names": system.names},
        )
