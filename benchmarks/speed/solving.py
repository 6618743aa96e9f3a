"""The joint solve against its peers, stage by stage, and catalogues."""

import json
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lotwise
from lotwise.evaluation.prediction import read_result, workspace_for
from lotwise.solvers.heuristics import ROUGH, network
from lotwise.solvers.joint import solve_jointly

import problems
from speed.timing import in_turns, show, timed

STAGES = ["reading", "build", "compile", "heuristic", "start", "callbacks", "ipopt", "result"]


def _row(cost, iterations):
    return {"cost": cost, "iterations": iterations}


def check_same(costs):
    if np.ptp(costs) > 1e-6 * costs.min():
        raise SystemExit(f"The costs differ:\n{costs.to_string()}")


def _lotwise(problem):
    problems.forget_compiled_models()
    result = lotwise.solve(problem)
    stages = dict(result._timings)
    stages["start"] = stages.pop("solve") - stages["ipopt"] - stages["callbacks"]
    return _row(result.total_cost, result.iterations) | stages


def _lotwise_cold(problem):
    problems.forget_compiled_models()
    space = workspace_for(problem, "paper")
    solution = solve_jointly(space, near=False)
    return _row(read_result(space, solution.run.x, "joint", "optimal").total_cost, solution.first_iterations)


def _heuristic(problem):
    result = lotwise.solve(problem, method="heuristic")
    return _row(result.total_cost, result.iterations)


def _casadi(problem, warm=False, compiled=False):
    from speed import peers

    if problem.model == "redistribution":
        return _row(*peers.casadi_redistribution(problem))
    policy = network.run(problem, ROUGH).policy if warm else None
    start = policy and tuple(np.append(policy["sites"][name], policy["hubs"][name]) for name in policy["sites"])
    return _row(*peers.casadi_two_echelon(problem, start, compiled))


def _scipy(problem):
    from speed import peers

    return _row(*peers.scipy_two_echelon(problem))


METHODS = {
    "lotwise": _lotwise,
    "lotwise, cold": _lotwise_cold,
    "CasADi, cold": _casadi,
    "CasADi, from the heuristic": partial(_casadi, warm=True),
    "SciPy": _scipy,
    "heuristic": _heuristic,
}


def _prepare(run, path):
    run(lotwise.load(problems.network(5)))  # imports are not timed
    reading, problem = timed(lambda: lotwise.load(path))
    return lambda: run(problem) | {"reading": reading}


def _variants(method, document):
    """A C compiler costs CasADi a second, and repays it from some thousands of retailers. The faster way counts."""
    run, size = METHODS[method], len(document["sites"])
    if not method.startswith("CasADi") or size < 1000 or document["model"] != "two-echelon" or not shutil.which("gcc"):
        return [run]
    return [run, partial(run, compiled=True)][size > 10_000 :]


def _race(document, methods):
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(document["sites"]).to_csv(Path(folder, "sites.csv"), index=False)
        (path := Path(folder, "problem.json")).write_text(json.dumps(document | {"sites": "sites.csv"}))
        entered = [(method, run) for method in methods for run in _variants(method, document)]
        table = in_turns({k: partial(_prepare, run, path) for k, (_, run) in enumerate(entered)})
    table = table.assign(method=[method for method, _ in entered]).sort_values("seconds")
    check_same(table.set_index("method")["cost"])
    table = table.drop_duplicates("method").set_index("method").loc[methods]
    return table.assign(**{"times lotwise": table["seconds"] / table.at["lotwise", "seconds"]})


def _side_by_side(title, make, sizes, takes_part):
    races = {size: _race(make(size), [method for method in METHODS if takes_part(method, size)]) for size in sizes}
    table = pd.concat(races, names=["sites"])
    show(f"{title}; all reach the same cost within 1e-6", table[["seconds", "times lotwise", "iterations", "peak MB"]])
    own = table.xs("lotwise", level="method")
    show(
        f"{title}: lotwise's seconds by stage",
        own[STAGES].assign(**{"times the size before": own["seconds"] / own["seconds"].shift()}),
    )


def unconstrained(sizes):
    _side_by_side("Two-echelon", problems.network, sizes, lambda method, size: True)


def constrained(sizes):
    # The heuristic takes no constraints, and SLSQP's dense matrices take minutes from 1,000 retailers.
    _side_by_side(
        "Two-echelon with a fill-rate target and a budget",
        problems.constrained,
        sizes,
        lambda method, size: method != "heuristic" and (method != "SciPy" or size <= 100),
    )


def redistribution(sizes):
    chosen = [size for size in sizes if 1000 <= size <= 10_000] or sizes[-1:]
    _side_by_side(
        "Redistribution",
        problems.redistribution,
        chosen,
        lambda method, size: method not in ("SciPy", "CasADi, from the heuristic"),
    )


def _catalogue(make, items, stores, workers=None):
    problem = lotwise.load(make(items, stores))
    lotwise.solve(lotwise.load(problems.network(5)))

    def solve():
        problems.forget_compiled_models()
        return {"cost": lotwise.solve(problem, workers=workers).total_cost, "items": items}

    return solve


def _casadi_catalogue(count):
    from speed import peers

    problem = lotwise.load(problems.catalogue(count, 10))
    items = [problem.only([item]) for item in problem.items]
    return lambda: {"cost": peers.casadi_catalogue(items), "items": count}


def _count(limit):
    return sum(range(limit))


def _plain_loops(workers):
    """What the machine itself gains from a second core, which on a shared one can be little."""

    def run():
        with multiprocessing.get_context("fork").Pool(workers) as pool:
            pool.map(_count, [60_000_000] * 2, 1)
        return {}

    return run


def catalogue(sizes):
    table = in_turns(
        {
            "one item": partial(_catalogue, problems.catalogue, 1, 10, 1),
            "1,000 items, one core": partial(_catalogue, problems.catalogue, 1000, 10, 1),
            "1,000 items, two cores": partial(_catalogue, problems.catalogue, 1000, 10, 2),
            "1,000 items, CasADi built once": partial(_casadi_catalogue, 1000),
            "100 items × 50 stores, a budget and space limits": partial(_catalogue, problems.tied_catalogue, 100, 50),
            "two plain loops, one core": partial(_plain_loops, 1),
            "two plain loops, two cores": partial(_plain_loops, 2),
        }
    )
    check_same(table["cost"].filter(like="1,000 items"))
    table["ms for each item"] = 1000 * table["seconds"] / table["items"]
    show("Catalogues of ten-retailer items", table[["seconds", "ms for each item", "peak MB"]])
    one, serial, parallel, _, _, serial_loops, parallel_loops = table["seconds"]
    print(f"\nA further item costs {(serial - one) / 999 / one:.2f} of the first.")
    print(f"Two cores give {serial / parallel:.2f} times one; for plain loops, {serial_loops / parallel_loops:.2f}.")


def _command(words):
    return lambda: {"status": subprocess.run(words, check=True, capture_output=True).returncode}


def startup(sizes):
    command = str(Path(sys.executable).with_name("lotwise"))
    example = Path(__file__).parents[2] / "data/examples/two-echelon.toml"
    jobs = {
        "importing Pyomo, SciPy, pandas and cyipopt": [
            sys.executable,
            "-c",
            "import pyomo.environ, scipy, pandas, cyipopt",
        ],
        "lotwise solve, the paper's example": [command, "solve", example],
        "lotwise --help": [command, "--help"],
    }
    seconds = in_turns({name: partial(_command, words) for name, words in jobs.items()})["seconds"]
    show("Start-up", pd.DataFrame({"seconds": seconds, "times the imports": seconds / seconds.iloc[0]}))
