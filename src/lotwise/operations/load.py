"""`load`."""

from lotwise.files.formats.text import Reader
from lotwise.files.options import keywords_for
from lotwise.formulations.inputs.problem import Problem
from lotwise.tables.problem.assembly import Source, read_problem


@keywords_for(reader=Reader)
def load(
    source: Source,
    *,
    reader: Reader,
) -> Problem:
    """A checked problem from a TOML, JSON, CSV or Excel file, a DataFrame of sites, or a dict shaped like the TOML.

    In a dict, `sites` may be a list of dicts, a DataFrame or a path. The options settle ambiguous files.

    >>> import lotwise, tomllib
    >>> load(tomllib.loads(lotwise.example("two-echelon")))
    <Problem two-echelon: 10 sites, 0 constraints>
    """
    return read_problem(source, reader)
