"""An import file for a stock system."""

from dataclasses import dataclass

import pandas as pd

from lotwise.results.rendering.view import Section, View
from lotwise.results.report import Report
from lotwise.tables.stock_systems.reorder_rules import SYSTEMS

TITLES = {"rules": "Reordering rules", "purchases": "Purchase orders", "moves": "Transfers"}


@dataclass(kw_only=True, repr=False, eq=False)
class ImportFile(Report):
    """`rules` is the import file, with the system's own column names."""

    system: str
    version: int
    rules: pd.DataFrame
    what: str = "rules"

    @property
    def _marks_unicode(self) -> bool:
        """Without a byte-order mark Odoo misreads accents, and with one an older Frappe cannot match a header."""
        return self.system == "odoo"

    def _content(self) -> dict[str, object]:
        return {"system": self.system, "version": self.version, "what": self.what, "rules": self.rules}

    def _view(self) -> View:
        system = SYSTEMS[self.system]
        return View(
            f"{TITLES[self.what]} for {system.title} {self.version}",
            {},
            [Section(self.what.capitalize(), self.rules)],
            [],
            {"Names": system.names},
        )
