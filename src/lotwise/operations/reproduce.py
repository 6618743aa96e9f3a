"""`reproduce`: every printed figure whose inputs are known, computed afresh."""

from importlib import import_module

import pandas as pd

from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError, suggest
from lotwise.results.reproduction import Reproduction

PAPERS = ("two-echelon", "production", "redistribution", "service-level", "shared-information")


def reproduce(
    paper: str | None = None,
    *,
    seed: int = 0,
    precision: float = 0.002,
    progress: Progress | None = None,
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
