"""What is installed, and what has been promised to stay."""

import contextlib
import inspect
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import typer

import lotwise
from lotwise.cli.commands import app

from support import ROOT, blocks

FOLDERS = {
    "src/lotwise": "lotwise",
    "formulations": "lotwise/formulations",
    "solvers": "lotwise/solvers",
    "data": "lotwise/data",
}


RUN_COMMANDS = """
import contextlib, os, shlex, sys
import lotwise
from lotwise.cli.commands import app
assert lotwise.__file__.startswith(os.getcwd())
for line in sys.stdin.read().splitlines():
    words, _, target = line.partition(" > ")
    with open(target or os.devnull, "w", encoding="utf-8") as out, contextlib.redirect_stdout(out):
        assert not app(shlex.split(words)[1:], standalone_mode=False), line
"""


def sources(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def lend_compiled_code(site):
    """Compiling it all again takes a minute. Numba uses a kept file only if the source's time and size are the same."""
    installed = Path(lotwise.__file__).parent
    for source in installed.rglob("*.py"):
        if (twin := site / source.relative_to(installed)).exists() and twin.read_bytes() == source.read_bytes():
            shutil.copystat(source, twin)
    # Not the temporary files that another worker's Numba may be about to rename.
    for kept in (*installed.rglob("*.nb[ic]"), *installed.rglob("*.pyc")):
        (twin := site / kept.relative_to(installed)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(kept, twin)


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_runs_the_tutorial_away_from_the_checkout(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / "source" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, tmp_path / "source"],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        expected = {
            f"{home}/{path.relative_to(ROOT / folder).as_posix()}"
            for folder, home in FOLDERS.items()
            for path in sources(folder)
        }
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected
        wheel.extractall(tmp_path / "site")
    lend_compiled_code(tmp_path / "site" / "lotwise")

    # One process runs every command, since each would spend seconds on its imports.
    script = [text for page in ("tutorial", "modelling") for text in blocks(ROOT / f"docs/tutorials/{page}.md", "sh")]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run(
        [sys.executable, "-c", RUN_COMMANDS],
        input="".join(script),
        text=True,
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    orders, rules = (pd.read_csv(tmp_path / name) for name in ("orders.csv", "odoo.csv"))
    assert orders.loc[0, ["item", "name"]].tolist() == ["coffee", "Hillside"]
    assert (orders["quantity"] % 6 == 0).all()
    assert (orders["ships_now"] < orders["quantity"]).any()
    assert "warehouse" in set(orders["name"])
    assert (len(rules), (rules["qty_multiple"] % 6).max()) == (14, 0)
    (python,) = blocks(ROOT / "docs/tutorials/modelling.md", "python")
    with contextlib.chdir(tmp_path):
        exec(python, names := {})
    assert names["model"].max_stock["coffee", "Harbour"]() == pytest.approx(150)
    run = lotwise.simulate(tmp_path / "plan.toml", tmp_path / "report.html")
    assert run.sites["fill_rate"].min() > 0.94


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "numpy pandas pyomo scipy rich"),
        (["solve", "tests/cases/two-echelon.toml"], "numba matplotlib openpyxl jinja2"),
    ],
)
def test_heavy_libraries_load_only_where_used(arguments, unwanted):
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lotwise", *arguments],
        cwd=ROOT,
        check=True,
        capture_output=True,
        text=True,
    ).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert loaded.isdisjoint(unwanted.split())


def public_surface():
    """Every public name, argument and flag, as one line each."""
    lines = []
    for module in (lotwise, lotwise.formulations):
        for name in module.__all__:
            thing = getattr(module, name)
            parameters = inspect.signature(thing).parameters if inspect.isfunction(thing) else ()
            lines.append(" ".join([f"{module.__name__}.{name}", *parameters]))
    for name, subcommand in typer.main.get_command(app).commands.items():
        lines.append(
            " ".join(
                [
                    f"lotwise:{name}",
                    *(flag for parameter in subcommand.params for flag in parameter.opts if flag.startswith("-")),
                ]
            )
        )
    return lines


def words_by_name(lines):
    return {line.split()[0]: set(line.split()[1:]) for line in lines}


def test_nothing_public_has_gone_and_nothing_was_added_by_accident():
    promised = (ROOT / "tests" / "public-surface.txt").read_text().splitlines()
    assert words_by_name(public_surface()) == words_by_name(promised)
