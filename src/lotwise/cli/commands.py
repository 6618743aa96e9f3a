"""The commands. Each calls the function of the same name."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import lotwise
from lotwise.cli import stock_systems
from lotwise.cli.help import GroupedHelp
from lotwise.cli.job import assignments, job_of
from lotwise.cli.options import (
    AsJson,
    ForecastColumn,
    Formulation,
    History,
    Integer,
    Precision,
    ProblemFile,
    Scheduler,
    Seed,
    SettingsFile,
    Starts,
    TimeLimit,
    Workers,
    flags_for,
)
from lotwise.files.formats.text import Reader
from lotwise.tables.catalogue.options import CatalogueOptions
from lotwise.tables.history.options import HistoryOptions
from lotwise.tables.problem.target_options import Targets
from lotwise.tables.reader.options import Answers, CostAnswers

_OF_A_PLAN = (CatalogueOptions, Targets, HistoryOptions, CostAnswers, Reader)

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

    A planner starts with: lotwise plan --history sales.csv --items items.csv --stock stock.csv

    A modeller starts with: lotwise example two-echelon > p.toml && lotwise solve p.toml

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 no convergence.
    """


@app.command(cls=GroupedHelp)
@flags_for(*_OF_A_PLAN)
def plan(
    context: typer.Context,
    problem: SettingsFile = None,
    history: History = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    save_settings: Annotated[
        Path | None, Option(metavar="FILE", help="Write these flags to a .toml file. Then: lotwise plan FILE.")
    ] = None,
) -> None:
    """Say what to buy from whom and what to move today, from a stock system's exports."""
    with job_of(context, loading=False) as job:
        from lotwise.operations.plan import planned_with

        given = job.given(*_OF_A_PLAN) | {"history": history, "workers": workers, "scheduler": scheduler}
        job.report = planned_with(job.settings("plan", problem, given), job.progress, save_settings)


@app.command()
@flags_for(Reader, Targets)
def solve(
    context: typer.Context,
    problem: ProblemFile,
    method: Annotated[str, Option(metavar="joint|heuristic", help="heuristic is the paper's own procedure.")] = "joint",
    formulation: Formulation = None,
    integer: Integer = False,
    starts: Starts = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
) -> None:
    """Find the best policy."""
    with job_of(context) as job:
        job.report = result = lotwise.solve(
            job.problem,
            method=method,
            formulation=formulation,
            integer=integer,
            starts=starts,
            workers=workers,
            scheduler=scheduler,
            progress=job.progress,
            time_limit=time_limit,
            **job.given(Targets),
        )
        compared = result.method == "joint" and not result.solved_by_prices and not Targets(**job.given(Targets)).given
        if compared and any(path.suffix.lower() == ".html" for path in job.out):
            from lotwise.policy.cost_planner import CostPlanner
            from lotwise.policy.workers import Pool

            job.page = CostPlanner(job.problem, result.formulation).against_heuristic(result, Pool(workers, scheduler))


@app.command()
@flags_for(Reader)
def compare(
    context: typer.Context,
    problem: ProblemFile,
    formulation: Formulation = None,
    starts: Starts = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    precision: Precision = 0.002,
) -> None:
    """Show the paper's heuristic beside the joint solve.

    For shared-information, simulate the rule beside the best fixed reorder points; --seed and --precision are for that.
    """
    with job_of(context) as job:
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
@flags_for(Reader)
def evaluate(
    context: typer.Context,
    problem: ProblemFile,
    policy: Annotated[
        Path, Option(metavar="FILE", help="A result that --out wrote, or a table with a row for each site.")
    ],
    formulation: Formulation = None,
) -> None:
    """Give the cost and service of a policy, such as today's."""
    with job_of(context) as job:
        job.report = lotwise.evaluate(job.problem, policy, formulation=formulation, **job.given(Reader))


@app.command()
@flags_for(Answers, Reader)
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
    stock: Annotated[Path | None, Option(metavar="FILE", help="Start from this stock, a table as for orders.")] = None,
) -> None:
    """Run a policy and set what happens beside the prediction."""
    with job_of(context) as job:
        job.report = lotwise.simulate(
            job.problem,
            policy,
            seed=seed,
            precision=precision,
            horizon=horizon,
            formulation=formulation,
            progress=job.progress,
            stock=stock,
            **job.given(Answers, Reader),
        )


@app.command()
@flags_for(Reader, Targets)
def sweep(
    context: typer.Context,
    problem: ProblemFile,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=V1,V2,...",
            help="Such as demand_sd=0.5x,2x or warehouse.lead_time=1,2 or fill_rate.min=0.9:0.99:10. Twice for a grid.",
        ),
    ],
    formulation: Formulation = None,
    integer: Integer = False,
    starts: Starts = None,
) -> None:
    """Solve at each value of an input or of a constraint's bound."""
    with job_of(context) as job:
        job.report = lotwise.sweep(
            job.problem,
            ";".join(vary),
            formulation=formulation,
            integer=integer,
            starts=starts,
            progress=job.progress,
            **job.given(Targets),
        )


@app.command()
@flags_for(Reader)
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
) -> None:
    """Say whether the warehouse should order now, and why."""
    with job_of(context) as job:
        if bool(position) == bool(positions):
            raise lotwise.InputError("Give either --position NAME=UNITS for each site, or --positions FILE.")
        given = positions or assignments(position, "--position")
        job.report = lotwise.reorder(job.problem, given, backlog=backlog or (), **job.given(Reader))


@app.command()
@flags_for(HistoryOptions, Answers, Reader)
def fit(
    context: typer.Context,
    history: Annotated[Path, Argument(metavar="HISTORY", help="A CSV or Excel table of sales.")],
    model: Annotated[str, Option(metavar="NAME", help="The model that the warnings are for.")] = "two-echelon",
) -> None:
    """Make a sites table from sales history."""
    with job_of(context) as job:
        job.report = lotwise.fit(history, model=model, **job.given(HistoryOptions, Answers, Reader))


@app.command(cls=GroupedHelp)
@flags_for(*_OF_A_PLAN)
def backtest(
    context: typer.Context,
    problem: SettingsFile = None,
    history: History = None,
    replan: Annotated[int | None, Option(metavar="N", help="Run plan every N periods, with stock carried on.")] = None,
    against: Annotated[
        Path | None, Option(metavar="FILE", help="With --replan: today's rules, as a policy or a table of min and max.")
    ] = None,
    split: Annotated[str | None, Option(metavar="PERIOD", help="The last period to fit on. Default: half way.")] = None,
    seed: Annotated[int | None, Option(min=0, metavar="N", help="For the lead times drawn from --receipts.")] = None,
    policy: Annotated[Path | None, Option(metavar="FILE", help="Replay this policy, and solve nothing.")] = None,
    formulation: Formulation = None,
    integer: Integer = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan on the start of a history, and see what the plan delivers on the rest."""
    with job_of(context, loading=False) as job:
        job.settings("backtest", problem, {"history": history})
        job.report = lotwise.backtest(
            problem,
            history,
            split=split,
            replan=replan,
            against=against,
            seed=seed,
            policy=policy,
            formulation=formulation,
            integer=integer,
            workers=workers,
            scheduler=scheduler,
            progress=job.progress,
            **job.given(*_OF_A_PLAN),
        )


@app.command()
@flags_for(Answers, Reader)
def orders(
    context: typer.Context,
    problem: ProblemFile,
    stock: Annotated[
        Path, Option(metavar="FILE", help="A table of name and on_hand, and perhaps on_order and backorders.")
    ],
    policy: Annotated[
        Path | None, Option(metavar="FILE", help="As for evaluate. Default: the best one in whole units.")
    ] = None,
    forecast: Annotated[
        Path | None, Option(metavar="FILE", help="A table of name, period and forecast, from now on.")
    ] = None,
    forecast_column: ForecastColumn = None,
    formulation: Formulation = None,
) -> None:
    """List what each site should order now."""
    with job_of(context) as job:
        job.report = lotwise.orders(
            job.problem,
            stock,
            policy=policy,
            forecast=forecast,
            forecast_column=forecast_column,
            formulation=formulation,
            **job.given(Answers, Reader),
        )


for command in (stock_systems.export, stock_systems.pull, stock_systems.push):
    app.command()(command)


@app.command()
@flags_for()
def reproduce(
    context: typer.Context,
    paper: Annotated[str | None, Argument(metavar="[PAPER]", help="A model's name. Default: all five papers.")] = None,
    seed: Seed = 0,
    precision: Precision = 0.002,
) -> None:
    """Set the papers' printed tables beside computed ones."""
    with job_of(context) as job:
        job.report = lotwise.reproduce(paper, seed=seed, precision=precision, progress=job.progress)


@app.command()
def demo(
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where its files go.")] = Path("lotwise-demo"),
) -> None:
    """Show both jobs on bundled data: a joint solve beside a paper's heuristic, and a wholesaler's plan."""
    from lotwise.cli.demo import show_both_jobs

    show_both_jobs(folder)


@app.command()
def example(name: Annotated[str | None, Argument(metavar="[NAME]")] = None, as_json: AsJson = False) -> None:
    """List the bundled problems, or print one to start from."""
    from lotwise.cli.guard import guarded

    with guarded():
        print(_example_text(name, as_json))


def _example_text(name: str | None, as_json: bool) -> str:
    import json
    import tomllib

    if name is None:
        names = lotwise.example()
        return json.dumps(names, indent=1) if as_json else "\n".join(f"{key:<20}{names[key]}" for key in names)
    text = lotwise.example(name)
    if as_json:
        return json.dumps(tomllib.loads(text) if "\nmodel = " in text else {"table": text}, indent=1)
    return text.removesuffix("\n")
