"""The commands. Each calls the function of the same name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lotwise
from lotwise.cli.options import (
    AsJson, Decimal, Encoding, Formulation, Integer, Out, ProblemFile, Scheduler, Sheet, Starts, Workers,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lotwise {lotwise.__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False) -> None:
    """How much to order, when, and where to hold stock, across a warehouse and its stores.

    Start with: lotwise example two-echelon > p.toml && lotwise solve p.toml

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 no convergence.
    """


@contextmanager
def _job(context: typer.Context) -> Iterator[Any]:
    """Read the problem, if the command has one, and refuse bad outputs. Afterwards deliver `job.report`."""
    from lotwise.cli import console

    given = context.params
    out = [Path(path) for path in given["out"] or ()]
    job = SimpleNamespace(reading={name: given.get(name) for name in ("encoding", "decimal", "sheet")}, page=None)
    with console.guarded(given["as_json"]):
        job.problem = lotwise.load(given["problem"], **job.reading) if "problem" in given else None
        sources = [given.get(name) for name in ("policy", "history", "positions")]
        console.check_outputs(out, [*sources, *getattr(job.problem, "files", ())])
        with console.progress_bar() as job.progress:
            yield job
        console.deliver(job.report, given["as_json"], out, job.page)


@app.command()
def solve(
    context: typer.Context,
    problem: ProblemFile,
    method: Annotated[str, Option(metavar="joint|heuristic", help="heuristic is the paper's own procedure.")] = "joint",
    formulation: Formulation = "paper",
    integer: Integer = False,
    starts: Starts = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Find the best policy."""
    with _job(context) as job:
        job.report = lotwise.solve(
            job.problem, method=method, formulation=formulation, integer=integer, starts=starts,
            workers=workers, scheduler=scheduler, progress=job.progress,
        )
        if job.report.method == "joint" and any(path.suffix.lower() == ".html" for path in out or ()):
            from lotwise.operations.comparing import against_heuristic
            from lotwise.operations.workers import Pool

            job.page = against_heuristic(job.report, job.problem, None, Pool(workers, scheduler))


@app.command()
def compare(
    context: typer.Context,
    problem: ProblemFile,
    formulation: Formulation = "paper",
    starts: Starts = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Show the paper's heuristic beside the joint solve."""
    with _job(context) as job:
        job.report = lotwise.compare(
            job.problem, formulation=formulation, starts=starts, workers=workers, scheduler=scheduler, progress=job.progress
        )


@app.command()
def evaluate(
    context: typer.Context,
    problem: ProblemFile,
    policy: Annotated[Path, Option(metavar="FILE", help="A result that --out wrote, or a table with a row for each site.")],
    formulation: Formulation = "paper",
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Give the cost and service of a policy, such as today's."""
    with _job(context) as job:
        job.report = lotwise.evaluate(job.problem, policy, formulation=formulation, **job.reading)


@app.command()
def sweep(
    context: typer.Context,
    problem: ProblemFile,
    vary: Annotated[
        str,
        Option(metavar="NAME=V1,V2,...", help="Such as demand_sd=0.5x,2x or warehouse.lead_time=1,2 or fill_rate.min=0.9:0.99:10."),
    ],
    formulation: Formulation = "paper",
    integer: Integer = False,
    starts: Starts = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Solve at each value of an input or of a constraint's bound."""
    with _job(context) as job:
        job.report = lotwise.sweep(job.problem, vary, formulation=formulation, integer=integer, starts=starts, progress=job.progress)


@app.command()
def example(name: Annotated[str | None, Argument(metavar="[NAME]")] = None, as_json: AsJson = False) -> None:
    """List the bundled problems, or print one to start from."""
    import json
    import tomllib

    from lotwise.cli.console import guarded

    with guarded():
        found = lotwise.example(name)
        if name is None:
            print(json.dumps(found, indent=1) if as_json else "\n".join(f"{key:<20}{text}" for key, text in found.items()))
        elif as_json:
            print(json.dumps(tomllib.loads(found) if "\nmodel = " in found else {"table": found}, indent=1))
        else:
            print(found, end="")
