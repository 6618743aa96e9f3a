"""What every command does round its work: errors, progress, and output."""

import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from lotwise.files.writing import check_destination
from lotwise.formulations.errors import InfeasibleError, LotwiseError
from lotwise.reports.report import Report, plain
from lotwise.reports.terminal import harmless, show


def say(message: str) -> None:
    print(harmless(message, keep="\n"), file=sys.stderr)


def _terminated(*_: Any) -> None:
    raise KeyboardInterrupt


@contextmanager
def guarded(as_json: bool = False) -> Iterator[None]:
    """Turn lotwise's errors into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot show every name or symbol
            stream.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, _terminated)
    try:
        yield
        sys.stdout.flush()
    except LotwiseError as error:
        say(f"Error: {error}")
        if as_json and isinstance(error, InfeasibleError):
            import json

            from lotwise.files.documents import FORMAT

            print(
                json.dumps(
                    plain(
                        {"format": FORMAT, "status": error.status, "message": str(error), "conflicts": error.conflicts}
                    )
                )
            )
        raise typer.Exit(error.exit_status) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(130) from None
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A callback that draws a bar on standard error, if that is a terminal."""
    console = Console(stderr=True)
    # No refresh thread, since worker processes are forked while the bar is up.
    bar = Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=None)

    def advance(done: int, total: int) -> None:
        if not bar.live.is_started:
            bar.start()
        bar.update(task, completed=done, total=total, refresh=True)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def check_outputs(out: list[Path] | None, inputs: Iterable[str | Path | None]) -> None:
    sources = [str(source) for source in inputs if source]
    for path in out or ():
        check_destination(path, sources)


def deliver(report: Report, as_json: bool, out: list[Path] | None, page: Report | None = None) -> None:
    """Write the files, then print. `page` stands in for the report in HTML files."""
    unwritten = None
    for path in out or ():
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
    if report._exit_status:
        raise typer.Exit(report._exit_status)
