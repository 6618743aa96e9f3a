"""`simulate`: what a policy does when the system is run."""

from typing import Unpack

from lotwise.evaluation.simulation import check_settings, run_simulation
from lotwise.files.formats.tables import TableSource
from lotwise.files.formats.text import Reader
from lotwise.files.options import grouped, takes_options
from lotwise.formulations.contracts import Progress
from lotwise.formulations.errors import InputError
from lotwise.operations.keywords import TableKeywords
from lotwise.policy.planners import PolicySource, ProblemOrModel, planner_for
from lotwise.results.simulation import Simulation
from lotwise.solvers.models import MODELS
from lotwise.tables.reader.options import Answers
from lotwise.tables.reader.reading import Reading
from lotwise.tables.stock import read_stock


@takes_options(Answers, Reader)
def simulate(
    problem: ProblemOrModel,
    policy: PolicySource | None = None,
    *,
    seed: int = 0,
    precision: float = 0.005,
    horizon: float | None = None,
    formulation: str | None = None,
    progress: Progress | None = None,
    stock: TableSource | None = None,
    **keywords: Unpack[TableKeywords],
) -> Simulation:
    """Run a policy, or with none the best one, until its cost is known to within `precision` of itself.

    `horizon` fixes the length of each replication instead. With one seed and horizon, every policy meets the
    same customers. `policy` and the options for reading it are as in `evaluate`. With a `stock` table as for
    `orders`, the run starts from that stock and has no warm-up.

    >>> import lotwise, tomllib
    >>> run = simulate(tomllib.loads(lotwise.example("single-site")), formulation="refined")
    >>> abs(run.total_cost / run.predicted_cost - 1) < 0.02
    True
    """
    answers = grouped(Answers, keywords)
    reader = grouped(Reader, keywords)
    check_settings(seed, precision, horizon)
    planner = planner_for(problem, formulation or getattr(policy, "formulation", None))
    if stock is not None and not MODELS[planner.problem.model].starts_from_stock:
        raise InputError(f"The {planner.problem.model} model cannot be simulated from given stock.")
    given = planner.predicted(policy, reader)
    reading = Reading(reader, answers)
    if stock is not None:
        given.stock = read_stock(stock, given.problem, reading)
    elif any(vars(answers).values()):
        raise InputError("`column=`, `where=`, `status=`, `unit=` and `alias=` are for the table of `stock=`.")
    reading.refuse_unmet()
    simulation = run_simulation(given, seed, precision, horizon, progress)
    simulation.warnings += dict.fromkeys([*reader.notes, *reading.as_warnings()])
    simulation._inputs += tuple(reader.files)
    return simulation
