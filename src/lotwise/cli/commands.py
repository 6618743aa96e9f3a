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
    AsJson,
    Decimal,
    Encoding,
    Formulation,
    Integer,
    Out,
    Precision,
    ProblemFile,
    Scheduler,
    Seed,
    Sheet,
    Starts,
    TimeLimit,
    Workers,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lotwise {lotwise.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """How much to order, when, and where to hold stock, across a warehouse and its stores.

    Start with: lotwise example two-echelon > p.toml && lotwise solve p.toml

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 no convergence.
    """


@contextmanager
def _job(context: typer.Context) -> Iterator[Any]:
    """Read the problem, if the command has one, and refuse bad outputs. Afterwards deliver `job.report`."""
    from lotwise.cli import console, guard, progress

    given = context.params
    out = [Path(path) for path in given["out"] or ()]
    job = SimpleNamespace(reading={name: given.get(name) for name in ("encoding", "decimal", "sheet")}, page=None)
    with guard.guarded(given["as_json"]):
        console.check_outputs(out, ())
        job.problem = lotwise.load(given["problem"], **job.reading) if "problem" in given else None
        sources = [given.get(name) for name in ("policy", "history", "positions", "stock")]
        console.check_outputs(out, [*sources, *getattr(job.problem, "files", ())])
        with guard.libraries_silenced(), progress.shown() as job.progress:
            yield job
        console.deliver(job.report, given["as_json"], out, job.page)


def _assignments(pairs: list[str] | None, option: str) -> dict[str, float | str]:
    from lotwise.files.numbers import as_number

    found: dict[str, float | str] = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.rpartition("="))
        if not (name and equals and text) or name in found:
            raise lotwise.InputError(f"{option} takes NAME=VALUE, once for each name, not '{pair}'.")
        found[name] = text if (number := as_number(text, ".")) is None else number
    return found


@app.command()
def solve(
    context: typer.Context,
    problem: ProblemFile,
    method: Annotated[str, Option(metavar="joint|heuristic", help="heuristic is the paper's own procedure.")] = "joint",
    formulation: Formulation = None,
    integer: Integer = False,
    starts: Starts = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    time_limit: TimeLimit = None,
) -> None:
    """Find the best policy."""
    with _job(context) as job:
        job.report = lotwise.solve(
            job.problem,
            method=method,
            formulation=formulation,
            integer=integer,
            starts=starts,
            workers=workers,
            scheduler=scheduler,
            progress=job.progress,
            time_limit=time_limit,
        )
        if job.report.method == "joint" and any(path.suffix.lower() == ".html" for path in out or ()):
            from lotwise.operations.optimised import Optimised
            from lotwise.operations.workers import Pool

            job.page = Optimised(job.problem, job.report.formulation).against_heuristic(
                job.report, Pool(workers, scheduler)
            )


@app.command()
def compare(
    context: typer.Context,
    problem: ProblemFile,
    formulation: Formulation = None,
    starts: Starts = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    precision: Precision = 0.002,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Show the paper's heuristic beside the joint solve.

    For shared-information, simulate the rule beside the best fixed reorder points; --seed and --precision are for that.
    """
    with _job(context) as job:
        job.report = lotwise.compare(
            job.problem,
            formulation=formulation,
            starts=starts,
            workers=workers,
            scheduler=scheduler,
            progress=job.progress,
            seed=seed,
            precision=precision,
        )


@app.command()
def evaluate(
    context: typer.Context,
    problem: ProblemFile,
    policy: Annotated[
        Path, Option(metavar="FILE", help="A result that --out wrote, or a table with a row for each site.")
    ],
    formulation: Formulation = None,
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
def simulate(
    context: typer.Context,
    problem: ProblemFile,
    policy: Annotated[Path | None, Option(metavar="FILE", help="As for evaluate. Default: the best policy.")] = None,
    seed: Seed = 0,
    precision: Precision = 0.005,
    horizon: Annotated[
        float | None, Option(metavar="TIME", help="The length of each replication, instead of --precision.")
    ] = None,
    formulation: Formulation = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    stock: Annotated[Path | None, Option(metavar="FILE", help="Start from this stock, a table as for orders.")] = None,
) -> None:
    """Run a policy and set what happens beside the prediction."""
    with _job(context) as job:
        job.report = lotwise.simulate(
            job.problem,
            policy,
            seed=seed,
            precision=precision,
            horizon=horizon,
            formulation=formulation,
            progress=job.progress,
            stock=stock,
            **job.reading,
        )


@app.command()
def sweep(
    context: typer.Context,
    problem: ProblemFile,
    vary: Annotated[
        str,
        Option(
            metavar="NAME=V1,V2,...",
            help="Such as demand_sd=0.5x,2x or warehouse.lead_time=1,2 or fill_rate.min=0.9:0.99:10.",
        ),
    ],
    formulation: Formulation = None,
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
        job.report = lotwise.sweep(
            job.problem, vary, formulation=formulation, integer=integer, starts=starts, progress=job.progress
        )


@app.command()
def reorder(
    context: typer.Context,
    problem: ProblemFile,
    position: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=UNITS", help="On hand plus on order less backorders. Repeat for each site and the warehouse."
        ),
    ] = None,
    positions: Annotated[
        Path | None, Option(metavar="FILE", help="The same, as a table with the columns name and position.")
    ] = None,
    backlog: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The site of an order waiting at the warehouse. Repeat, oldest first."),
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Say whether the warehouse should order now, and why."""
    with _job(context) as job:
        if bool(position) == bool(positions):
            raise lotwise.InputError("Give either --position NAME=UNITS for each site, or --positions FILE.")
        given = positions or _assignments(position, "--position")
        job.report = lotwise.reorder(job.problem, given, backlog=backlog or (), **job.reading)


@app.command()
def fit(
    context: typer.Context,
    history: Annotated[Path, Argument(metavar="HISTORY", help="A CSV or Excel table of sales.")],
    site: Annotated[str | None, Option(metavar="COL", help="Leave out if each site has a column of its own.")] = None,
    period: Annotated[
        str | None, Option(metavar="COL", help="Period numbers or dates. Leave out if each period has a column.")
    ] = None,
    quantity: Annotated[str | None, Option(metavar="COL", help="Leave out for a wide table.")] = None,
    item: Annotated[str | None, Option(metavar="COL", help="The product, if there are several.")] = None,
    missing: Annotated[str, Option(metavar="unobserved|zero", help="What a period with no row means.")] = "unobserved",
    returns: Annotated[str, Option(metavar="net|ignore", help="Whether negative quantities offset sales.")] = "net",
    every: Annotated[
        str | None, Option(metavar="day|week|month|quarter|year", help="Add up dates into these periods.")
    ] = None,
    dates: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="The order of day, month and year, where it is unclear.")
    ] = None,
    model: Annotated[str, Option(metavar="NAME", help="The model that the warnings are for.")] = "two-echelon",
    constant: Annotated[
        list[str] | None,
        Option("--set", metavar="COL=VALUE", help="Add a column, such as order_cost=40. May be repeated."),
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Make a sites table from sales history."""
    with _job(context) as job:
        job.report = lotwise.fit(
            history,
            site=site,
            period=period,
            quantity=quantity,
            item=item,
            missing=missing,
            returns=returns,
            every=every,
            dates=dates,
            model=model,
            constants=_assignments(constant, "--set"),
            **job.reading,
        )


@app.command()
def reproduce(
    context: typer.Context,
    paper: Annotated[str | None, Argument(metavar="[PAPER]", help="A model's name. Default: all five papers.")] = None,
    seed: Seed = 0,
    precision: Precision = 0.002,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Set the papers' printed tables beside computed ones."""
    with _job(context) as job:
        job.report = lotwise.reproduce(paper, seed=seed, precision=precision, progress=job.progress)


@app.command()
def example(name: Annotated[str | None, Argument(metavar="[NAME]")] = None, as_json: AsJson = False) -> None:
    """List the bundled problems, or print one to start from."""
    from lotwise.cli.guard import guarded

    with guarded():
        print(_example_text(name, as_json))


def _example_text(name: str | None, as_json: bool) -> str:
    import json
    import tomllib

    found = lotwise.example(name)
    if name is None:
        text = (
            json.dumps(found, indent=1) if as_json else "\n".join(f"{key:<20}{about}" for key, about in found.items())
        )
    elif as_json:
        text = json.dumps(tomllib.loads(found) if "\nmodel = " in found else {"table": found}, indent=1)
    else:
        text = found.removesuffix("\n")
    return text
