"""`load`."""

from typing import Unpack

from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.inputs.problem import Problem
from lotwise.operations.keywords import ReaderKeywords
from lotwise.tables.problem.assembly import Source, read_problem


@takes_options(Reader)
def load(source: Source, **keywords: Unpack[ReaderKeywords]) -> Problem:
    """A checked problem from a TOML, JSON, CSV or Excel file, a DataFrame of sites, or a dict shaped like the TOML.

    In a dict, `sites` may be a list of dicts, a DataFrame or a path. The options settle ambiguous files.

    >>> import lotwise, tomllib
    >>> load(tomllib.loads(lotwise.example("two-echelon")))
    <Problem two-echelon: 10 sites, 0 constraints>
    """
    reader = grouped(Reader, keywords)
    return read_problem(source, reader)
