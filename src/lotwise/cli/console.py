"""What every command does with its output."""

import sys
from collections.abc import Iterable
from pathlib import Path

import typer
from rich.console import Console

from lotwise.cli import progress
from lotwise.cli.guard import say
from lotwise.files.formats.writing import check_destination
from lotwise.formulations.errors import LotwiseError
from lotwise.results.rendering.terminal import show
from lotwise.results.report import Report


def check_outputs(out: list[Path] | None, inputs: Iterable[str | Path | None]) -> None:
    sources = [str(source) for source in inputs if source]
    for path in out or ():
        check_destination(path, sources)


def deliver(report: Report, as_json: bool, out: list[Path] | None, page: Report | None = None) -> None:
    """Write the files, then print. `page` stands in for the report in HTML files."""
    unwritten = None
    with progress.shown() as bar:
        for path in out or ():
            bar.step(f"Writing the {path.suffix} file")
            try:
                (page if page and path.suffix.lower() == ".html" else report).save(path)
            except LotwiseError as error:
                unwritten = error  # the result is still printed, so that the work is not lost
    if as_json:
        print(report._json())
    else:
        show(Console(), report._view())
    sys.stdout.flush()
    for warning in report.warnings:
        say(f"Warning: {warning}")
    if unwritten:
        raise unwritten
    if report.exit_status:
        raise typer.Exit(report.exit_status)
