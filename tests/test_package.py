"""What is installed, and what has been promised to stay."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import typer

import lotwise
from lotwise.cli.commands import app

from support import ROOT

FOLDERS = {
    "src/lotwise": "lotwise",
    "formulations": "lotwise/formulations",
    "solvers": "lotwise/solvers",
    "data": "lotwise/data",
}


def sources(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def test_the_wheel_holds_every_file_and_works_away_from_the_checkout(tmp_path):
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

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    assert str(tmp_path) in run("-c", "import lotwise.solvers; print(lotwise.solvers.__file__)")
    (tmp_path / "p.toml").write_text(run("-m", "lotwise", "example", "two-echelon"))
    assert json.loads(run("-m", "lotwise", "solve", "p.toml", "--json"))["total_cost"] == pytest.approx(1743.432995)


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [("formulations", {"formulations"}), ("solvers", {"formulations", "solvers"}), ("data", set())],
)
def test_layers_import_only_downwards(folder, allowed):
    code = "".join(path.read_text(encoding="utf-8") for path in sources(folder) if path.suffix == ".py")
    assert set(re.findall(r"^\s*(?:from|import) lotwise\.?(\w*)", code, re.MULTILINE)) == allowed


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


def test_nothing_public_has_gone_and_nothing_was_added_by_accident():
    assert public_surface() == (ROOT / "tests" / "public-surface.txt").read_text().splitlines()
