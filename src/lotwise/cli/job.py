"""What every command does round its work: read the problem, refuse bad outputs, show progress, deliver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import lotwise
from lotwise.files.formats.text import Reader
from lotwise.files.options import options_of
from lotwise.solvers.silence import libraries_silenced

if TYPE_CHECKING:
    from lotwise.formulations.inputs.problem import Problem
    from lotwise.results.report import Report
    from lotwise.tables.settings import RunSettings

_INPUTS = (
    "problem policy history positions stock forecast items open_orders suppliers price_breaks in_stock against "
    "existing firm"
)


@dataclass
class Job:
    """The command sets `report`, and `page` if something else stands in for it in HTML files."""

    flags: dict[str, Any]
    out: list[Path]
    progress: Callable[[int, int], None] | None = None
    page: "Report | None" = None
    problem: "Problem" = field(init=False)
    report: "Report" = field(init=False)

    def given(self, *kinds: type) -> dict[str, Any]:
        """The options of these kinds that the user gave, as the library's functions take them."""
        names = [option.name for kind in kinds for option in options_of(kind)]
        values = {name: self.flags[name] for name in names if self.flags[name] not in (None, False, (), [])}
        return values | ({"constants": assignments(values["constants"], "--set")} if "constants" in values else {})

    def settings(self, command: str, problem: Path | None, given: dict[str, Any]) -> "RunSettings":
        """A settings file may name the outputs too, and those must not be its own inputs."""
        from lotwise.cli.console import check_outputs
        from lotwise.tables.settings import settings_for

        settings = settings_for(command, problem, given | {"out": list(self.out)})
        self.out[:] = settings.options.get("out", ())
        check_outputs(self.out, [value for value in settings.options.values() if isinstance(value, Path)])
        return settings


@contextmanager
def job_of(context: typer.Context, loading: bool = True) -> Iterator[Job]:
    from lotwise.cli import console, guard, progress

    given = context.params
    out = [Path(path) for path in given["out"] or ()]
    job = Job(given, out)
    with guard.guarded(given["as_json"]):
        sources = [given.get(name) for name in _INPUTS.split()]
        console.check_outputs(out, sources)
        with libraries_silenced(), progress.shown() as job.progress:
            if loading and "problem" in given:
                job.problem = lotwise.load(given["problem"], **job.given(Reader))
                console.check_outputs(out, job.problem.files)
            yield job
        console.deliver(job.report, given["as_json"], out, job.page)


def pairs(given: list[str] | None, option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in given or ():
        name, equals, text = (part.strip() for part in pair.rpartition("="))
        if not (name and equals and text) or name in found:
            raise lotwise.InputError(f"{option} takes NAME=VALUE, once for each name, not '{pair}'.")
        found[name] = text
    return found


def assignments(given: list[str] | None, option: str) -> dict[str, float | str]:
    """The same, with numbers as numbers."""
    from lotwise.files.values.numbers import as_number

    return {
        name: text if (number := as_number(text, ".")) is None else number
        for name, text in pairs(given, option).items()
    }
