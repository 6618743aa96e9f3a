"""What the docs tell people to run does run."""

import doctest
import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path

import pytest

import lotwise

from support import ROOT, command, command_json, example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(ROOT / "docs" / "tutorial.md", "sh")).splitlines():
        words, _, target = line.partition(" > ")
        printed = command(*shlex.split(words)[1:]).stdout
        if target:
            Path(target).write_text(printed, encoding="utf-8")
    sites = command_json("simulate", "plan.toml", "--policy", "report.html", "--precision", "0.002")["sites"]
    assert len(sites) == 12
    assert all(site["order_quantity"] % 6 == 0 and site["fill_rate"] > 0.93 for site in sites)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("budget", "budget saves 0.18"),
        ("shared_truck", "adds 5.82"),
        ("changed_objective", "95.8%"),
        ("own_function", "1928.84"),
    ],
)
def test_the_examples(script, words, capsys):
    runpy.run_path(ROOT / "examples" / f"{script}.py")
    assert words in capsys.readouterr().out


def test_the_readmes_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("network.toml").write_text(lotwise.example("two-echelon"))
    names = {}
    exec(blocks(ROOT / "README.md", "python")[0], names)
    assert names["result"].sites["order_quantity"][:2].sum() == pytest.approx(100)


@pytest.mark.parametrize(
    "module",
    [
        "formulations.losses.hooks",
        "formulations.models.paper",
        "operations.loading",
        "operations.solving",
        "operations.reordering",
    ],
)
def test_docstring_examples(module):
    outcome = doctest.testmod(import_module(f"lotwise.{module}"))
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", sorted(lotwise.example().keys() - {"tutorial", "sales-history"}))
def test_every_bundled_problem_solves(name):
    assert lotwise.solve(example(name)).model == name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
