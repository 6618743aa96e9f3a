"""Helpers that several test modules share."""

import doctest
import json
import os
import re
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.testing

import lotwise
from lotwise.cli.commands import app

ROOT = Path(__file__).parent.parent
CASES = Path(__file__).parent / "cases"
FAULTS = CASES / "faults"
EXPECTED = json.loads((CASES / "expected.json").read_text())

# Typer would read every command's signature again for each run.
typer.testing._get_command = cache(typer.main.get_command)


def in_long_runs(values):
    """Parameters that run only with LOTWISE_TEST_ALL set."""
    values = values if os.environ.get("LOTWISE_TEST_ALL") else ()
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def seeds(count):
    """The seeds of a long sweep: all with LOTWISE_TEST_ALL set, or else one in 50, and at least one."""
    first = max(count // 50, 1)
    return [*range(first), *in_long_runs(range(first, count))]


def case(name):
    """A reference case as a dict."""
    return tomllib.loads((CASES / f"{name}.toml").read_text())


def example(name):
    """A bundled example as a dict."""
    return tomllib.loads(lotwise.example(name))


def two_items():
    """The paper's network twice over, the second time with more demand."""
    network = case("two-echelon")
    sites = [
        site | {"item": item, "unit_cost": price, "demand_mean": factor * site["demand_mean"]}
        for item, price, factor in (("a", 2, 1), ("b", 5, 1.5))
        for site in network["sites"]
    ]
    return network | {"sites": sites}


def command(*arguments, status=0):
    """Run the command line in this process."""
    outcome = typer.testing.CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def command_json(*arguments, status=0):
    return json.loads(command(*arguments, "--json", status=status).stdout)


def saved(folder, document, name="problem.json"):
    (folder / name).write_text(json.dumps(document))
    return folder / name


def assert_derivatives_match(nlp, x=None, tolerance=1e-6):
    """The Jacobian against differences of the values, and the Hessian against differences of the Jacobian."""
    x = nlp.start() if x is None else x
    shape = len(nlp.lower) + 1, len(nlp.free)
    multipliers = np.random.default_rng(0).normal(size=shape[0])
    size = np.maximum(np.abs(x[nlp.free]), 1e-2)

    def jacobian(point):
        dense = np.zeros(shape)
        dense[nlp.jacobian_rows, nlp.jacobian_columns] = nlp.jacobian(point)
        return dense * size

    hessian = np.zeros((shape[1], shape[1]))
    hessian[nlp.hessian_rows, nlp.hessian_columns] = nlp.hessian(x, multipliers)
    hessian = (hessian + np.tril(hessian, -1).T) * np.outer(size, size)
    exact = jacobian(x)
    for k, column in enumerate(nlp.free):
        step = np.zeros(len(x))
        step[column] = 1e-5 * size[k]
        slope = (nlp.values(x + step) - nlp.values(x - step)) / 2e-5
        curve = multipliers @ (jacobian(x + step) - jacobian(x - step)) / 2e-5
        np.testing.assert_allclose(exact[:, k], slope, rtol=tolerance, atol=tolerance * np.abs(exact).max())
        np.testing.assert_allclose(hessian[k], curve, rtol=tolerance, atol=tolerance * np.abs(hessian).max())


def blocks(page, language):
    """The fenced code of a page of the docs."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def weekly(units, item="A", start="2025-01-06", **keys):
    """One series as a long table by the week."""
    dates = pd.date_range(start, periods=len(units), freq="7D").strftime("%Y-%m-%d")
    return pd.DataFrame({"item": item, **keys, "date": dates, "quantity": units})


def after(history, days):
    """The date so many days after the plan's today."""
    return (pd.Timestamp(history["date"].max()) + pd.Timedelta(days=7 + days)).strftime("%Y-%m-%d")


def bought(plan):
    return plan.purchases.groupby("item")["quantity"].sum().to_dict()


def example_runs(function, **names):
    """Whether its docstring has an example, and that gives what it says."""
    (test,) = doctest.DocTestFinder().find(function, extraglobs=names)
    outcome = doctest.DocTestRunner().run(test)
    return outcome.attempted > 0 and not outcome.failed
