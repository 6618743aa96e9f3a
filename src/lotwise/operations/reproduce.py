"""`reproduce`: every printed figure whose inputs are known, computed afresh."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import pandas as pd

from lotwise.formulations.errors import InputError, suggest
from lotwise.reports.rendering.cells import cell
from lotwise.reports.rendering.view import Section, View
from lotwise.reports.report import Report

PAPERS = ("two-echelon", "production", "redistribution", "service-level", "shared-information")


@dataclass(kw_only=True, repr=False, eq=False)
class Reproduction(Report):
    """`figures` has a row for each printed figure, with the computed one, a verdict and its reason."""

    figures: pd.DataFrame

    def _content(self) -> dict[str, Any]:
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


def reproduce(
    paper: str | None = None,
    *,
    seed: int = 0,
    precision: float = 0.002,
    progress: Callable[[int, int], Any] | None = None,
) -> Reproduction:
    """One paper, by its model's name, or all five. `seed` and `precision` are for random instances and simulation.

    >>> reproduce("service-level").figures["verdict"].unique().tolist()
    ['agrees with a fitted factor']
    """
    if paper is not None and paper not in PAPERS:
        raise InputError(f"There is no paper '{paper}'.{suggest(paper, PAPERS)}")
    rows, papers = [], [paper] if paper else PAPERS
    for done, name in enumerate(papers):
        if progress:
            progress(done, len(papers))
        module = import_module(f"lotwise.reproduction.{name.replace('-', '_')}")
        rows += [{"paper": name} | figure.row() for figure in module.figures(seed, precision)]
    return Reproduction(figures=pd.DataFrame(rows))
