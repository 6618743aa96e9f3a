"""`reorder`: given today's stock positions, whether to order now, and why."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.errors import InputError
from lotwise.operations.keywords import ReaderKeywords
from lotwise.operations.load import load
from lotwise.policy.next_batches import advice_on, next_batches
from lotwise.results.advice import Advice
from lotwise.tables.problem.assembly import Source
from lotwise.tables.problem.positions import read_positions


@takes_options(Reader)
def reorder(
    problem: Source,
    positions: Mapping[str, float] | TableSource,
    *,
    backlog: Sequence[str] = (),
    **keywords: Unpack[ReaderKeywords],
) -> Advice:
    """Whether the warehouse of a shared-information problem, or its one site, should order now.

    `positions` maps each name to stock on hand plus on order less backorders, or is a table with the columns
    name and position. `backlog` names the site of each order that is waiting at the warehouse, oldest first.

    >>> import lotwise, tomllib
    >>> problem = tomllib.loads(lotwise.example("shared-information"))
    >>> advice = reorder(problem, {"R1": 4, "R2": 17, "R3": 16, "warehouse": 10})
    >>> advice.order_now, round(advice.indicator, 2)
    (True, -60.93)
    """
    reader = grouped(Reader, keywords)
    problem = load(problem)
    if problem.model != "shared-information":
        raise InputError(
            f"reorder needs a shared-information problem. For {problem.model}, `lotwise "
            "solve` gives the reorder points."
        )
    batches = next_batches(problem, read_positions(problem, positions, reader), backlog, reader.notes)
    return advice_on(problem, next(batches), reader.notes, reader.files)
