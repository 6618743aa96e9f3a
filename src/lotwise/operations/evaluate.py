"""`evaluate`: the cost and service of a given policy."""

from typing import Unpack

from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.operations.keywords import ReaderKeywords
from lotwise.policy.planners import PolicySource, ProblemOrModel, planner_for
from lotwise.results.result import Result


@takes_options(Reader)
def evaluate(
    problem: ProblemOrModel, policy: PolicySource, *, formulation: str | None = None, **keywords: Unpack[ReaderKeywords]
) -> Result:
    """The cost and service of a given policy: a result, a file that one wrote, or a table with a row for each site.

    The last three options are for reading the policy, as in `load`.

    >>> import lotwise, tomllib
    >>> problem = tomllib.loads(lotwise.example("single-site"))
    >>> round(evaluate(problem, lotwise.solve(problem)).total_cost, 3)
    150.003
    """
    reader = grouped(Reader, keywords)
    return planner_for(problem, formulation).evaluate(policy, reader)
