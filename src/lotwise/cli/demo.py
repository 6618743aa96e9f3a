"""`lotwise demo`: both jobs on bundled data, in one screen. It leaves its files for the user to try things on."""

from importlib.resources import files
from pathlib import Path

import lotwise
from lotwise.cli import guard, progress
from lotwise.files.formats.text import harmless
from lotwise.formulations.errors import InputError
from lotwise.solvers.silence import libraries_silenced


def _copy_files(folder: Path) -> None:
    """A file that is there already may have been edited, and stays."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for entry in files("lotwise.data").joinpath("demo").iterdir():
            if not (folder / entry.name).exists():
                (folder / entry.name).write_bytes(entry.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None


def _modeller(folder: Path) -> list[str]:
    compared = lotwise.compare(path := folder / "service-target.toml")
    results = {
        "The paper's heuristic": compared.heuristic,
        "The same, repaired": compared.repaired,
        "The joint solve": compared.joint,
    }
    lines = [f"1. Solve a paper's model jointly: lotwise compare {path}", f"{'':26}{'Cost':>8}  Lowest fill rate"]
    for name, result in results.items():
        if result is not None:
            verdict = "" if result.feasible else "  breaks the target"
            lines.append(f"   {name:<23}{result.total_cost:>8,.1f}  {result.sites['fill_rate'].min():.1%}{verdict}")
    if compared.repaired is not None:
        saving = 1 - compared.joint.total_cost / compared.repaired.total_cost
        lines.append(f"   The joint solve costs {saving:.1%} less than the repaired heuristic.")
    return lines


def _planner(folder: Path) -> list[str]:
    plan = lotwise.plan(settings := folder / "shop.toml")
    for name in ("monday.xlsx", "monday.html"):
        plan.save(folder / name)
    return [
        f"2. Plan a made-up wholesaler's Monday: lotwise plan {settings}",
        *(f"   {sentence}" for sentence in plan.summary.values()),
        f"   Workbook: {(folder / 'monday.xlsx').resolve()}",
        f"   Report:   {(folder / 'monday.html').resolve()}",
    ]


def show_both_jobs(folder: Path) -> None:
    with guard.guarded():
        _copy_files(folder)
        for job in (_modeller, _planner):
            with libraries_silenced(), progress.shown():
                lines = job(folder)
            print("", *map(harmless, lines), sep="\n", flush=True)
