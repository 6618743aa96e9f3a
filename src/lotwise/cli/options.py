"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ProblemFile = Annotated[
    Path, Argument(metavar="PROBLEM", help="A TOML or JSON problem, or a CSV or Excel table of sites.")
]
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
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The code page of files that are not Unicode, such as cp949.")
]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal sign, where a table leaves it unclear.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read, where a workbook has several.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Then give the best feasible policy so far, or exit with status 4.")
]
