"""What the docs tell people to run does run."""

import inspect
import re
import runpy

import pytest

import lotwise

from support import ROOT, blocks, example, example_runs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("budget", "budget saves 0.18"),
        ("shared_truck", "adds 5.82"),
        ("changed_objective", "95.8%"),
        ("own_function", "1928.84"),
        ("own_distribution", "wald"),
        ("carbon_cap", "tonne"),
        ("two_scenarios", "busy"),
    ],
)
def test_the_examples(script, words, capsys):
    runpy.run_path(ROOT / "examples" / f"{script}.py")
    assert words in capsys.readouterr().out


def test_the_readmes_python():
    names = {}
    exec(blocks(ROOT / "README.md", "python")[0], names)
    assert names["result"].sites["order_quantity"][:2].sum() == pytest.approx(100)


PUBLIC = {name: getattr(module, name) for module in (lotwise, lotwise.formulations) for name in module.__all__}

FUNCTIONS = {name for name, thing in PUBLIC.items() if inspect.isfunction(thing)}


@pytest.mark.parametrize("name", sorted(FUNCTIONS - {"pull", "push"}))  # those run beside the mock Odoo
def test_every_public_function_has_an_example_that_runs(name):
    assert example_runs(PUBLIC[name])


def test_the_api_reference_lists_every_public_name():
    assert set(re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/reference/api.md").read_text(), re.MULTILINE)) == set(
        PUBLIC
    )


@pytest.mark.parametrize("name", sorted(lotwise.example().keys() - {"tutorial", "sales-history", "stock"}))
def test_every_bundled_problem_solves(name):
    assert lotwise.solve(example(name)).model == name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
