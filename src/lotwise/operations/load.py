"""`load`."""

from lotwise.files.formats.text import Reader
from lotwise.files.problem.assembly import Source, assemble
from lotwise.files.problem.drafts import read_draft
from lotwise.formulations.inputs.problem import Problem


def load(
    source: Source,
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
    return source if isinstance(source, Problem) else assemble(read_draft(source, reader))
