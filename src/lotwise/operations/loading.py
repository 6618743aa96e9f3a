"""`load`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lotwise.files.problems import assemble, read_problem
from lotwise.files.text import Reader
from lotwise.formulations.errors import InputError
from lotwise.formulations.inputs.problem import Problem


def load(
    source: str | PathLike[str] | Mapping[str, Any] | pd.DataFrame | Problem,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Problem:
    """A checked problem from a TOML, JSON, CSV or Excel file, a DataFrame of sites, or a dict shaped like the TOML.

    In a dict, `sites` may be a list of dicts, a DataFrame or a path. The options settle ambiguous files.

    >>> import lotwise, tomllib
    >>> load(tomllib.loads(lotwise.example("two-echelon")))
    <Problem two-echelon: 10 sites, 0 constraints>
    """
    reader = Reader(encoding, decimal, sheet)
    if isinstance(source, Problem):
        return source
    if isinstance(source, str | PathLike):
        return read_problem(Path(source), reader)
    if isinstance(source, Mapping | pd.DataFrame):
        return assemble(source if isinstance(source, Mapping) else {"sites": source}, "problem", Path(), reader)
    raise InputError(f"A problem is a path, a dict or a DataFrame, not a {type(source).__name__}.")
