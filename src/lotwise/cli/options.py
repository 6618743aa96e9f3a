"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from lotwise.files.options import options_of

ProblemFile = Annotated[
    Path, Argument(metavar="PROBLEM", help="A TOML or JSON problem, or a CSV or Excel table of sites.")
]
SettingsFile = Annotated[
    Path | None,
    Argument(metavar="SETTINGS", help="A TOML file with any of these options under [plan], or a problem, or both."),
]
History = Annotated[Path | None, Option(metavar="FILE", help="A CSV or Excel table of sales.")]
Formulation = Annotated[
    str | None,
    Option(
        metavar="paper|refined",
        help="Plan with refined. Default: the file's, else refined where an input needs it, else paper.",
    ),
]
Integer = Annotated[bool, Option("--integer", help="Whole units, with order quantities in multiples of pack_size.")]
Starts = Annotated[
    int | None, Option(min=1, metavar="N", help="Starting points to try. Default: 2, or 1 above 300 sites.")
]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes for independent items. Default: every core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Solve independent items on this Dask cluster.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="One seed gives one result.")]
Precision = Annotated[
    float, Option(metavar="SHARE", help="Simulate until the cost is known to within this share of itself.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON document instead of tables.")]
Out = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Also write a .json, .csv, .xlsx or .html file. May be repeated.")
]
ForecastColumn = Annotated[
    str | None, Option(metavar="COL", help="The model to follow, where the forecast has a column for each.")
]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Then give the best feasible policy so far, or exit with status 4.")
]


Command = Callable[..., None]


def _flag(option: Field[Any]) -> tuple[Any, object]:
    """The annotation and the default that Typer makes a flag of."""
    about = option.metadata["about"]
    flag = option.metadata.get("flag", "--" + option.name.replace("_", "-"))
    metavar = option.metadata["metavar"] or "|".join(option.metadata.get("choices", ()))
    if option.type is bool:
        return Annotated[bool, Option(flag, help=about)], False
    if option.metadata.get("repeated"):
        return Annotated[list[str] | None, Option(flag, metavar=metavar, help=f"{about} May be repeated.")], None
    about += f" Default: {option.default}." if option.default else ""
    return Annotated[str | None, Option(flag, metavar=metavar, help=about)], None


def flags_for(*kinds: type) -> Callable[[Command], Command]:
    """Give a command --json, --out and a flag for each option of these kinds. Its `Job` has their values."""
    flags = {option.name: _flag(option) for kind in kinds for option in options_of(kind)}
    flags |= {"as_json": (AsJson, False), "out": (Out, None)}

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)

        @wraps(command)
        def with_flags(**given: object) -> None:
            command(**{name: given[name] for name in signature.parameters})

        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
            for name, (annotation, default) in flags.items()
            if name not in signature.parameters
        ]
        with_flags.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
        return with_flags

    return decorate
