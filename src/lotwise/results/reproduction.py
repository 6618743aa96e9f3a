"""The papers' printed figures beside computed ones."""

from dataclasses import dataclass

import pandas as pd

from lotwise.results.rendering.cells import cell
from lotwise.results.rendering.view import Section, View
from lotwise.results.report import Report


@dataclass(kw_only=True, repr=False, eq=False)
class Reproduction(Report):
    """`figures` has a row for each printed figure, with the computed one, a verdict and its reason."""

    figures: pd.DataFrame

    def _content(self) -> dict[str, object]:
        return {"figures": self.figures}

    def _view(self) -> View:
        sections = [Section("Figures", self.figures, listed=False)]
        for (paper, table), rows in self.figures.groupby(["paper", "table"], sort=False):
            # As text, since one column holds delays, quantities and costs.
            shown = {
                name: [cell(value, 6 if abs(value) > 1000 else 4) for value in rows[name]]
                for name in ("printed", "computed", "under_erratum")
            }
            sections.append(
                Section(f"{paper}, {table}", rows.assign(**shown), ["entry", *shown, "verdict", "reason"], stored=False)
            )
        counts = self.figures.groupby(["paper", "verdict"], sort=False).size().unstack(fill_value=0).reset_index()
        return View("The papers' printed figures beside computed ones", {}, [*sections, Section("Verdicts", counts)])
