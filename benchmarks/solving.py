"""The joint solve against its peers, stage by stage, and catalogues."""

import json
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lotwise
from lotwise.operations.network_solve import read_result, workspace_for
from lotwise.solvers.bridge.kernel import compile_kernel
from lotwise.solvers.heuristics import ROUGH, two_echelon
from lotwise.solvers.joint import solve_jointly

import problems
from timing import apart, fastest, show

STAGES = ["reading", "build", "compile", "heuristic", "start", "callbacks", "ipopt", "result"]


def _lotwise(problem):
    compile_kernel.cache_clear()  # compiling counts, as CasADi's building does
    result = lotwise.solve(problem)
    stages = dict(result._timings)
    stages["start"] = stages.pop("solve") - stages["ipopt"] - stages["callbacks"]
    return result.total_cost, result.iterations, stages


def _lotwise_cold(problem):
    compile_kernel.cache_clear()
    space = workspace_for(problem, "paper")
    solution = solve_jointly(space, near=False)
    return read_result(space, solution.run.x, "joint", "optimal").total_cost, solution.first_iterations


def _heuristic(problem):
    result = lotwise.solve(problem, method="heuristic")
    return result.total_cost, result.iterations


def _casadi(problem, warm=False, compiled=False):
    import peers

    if problem.model == "redistribution":
        return peers.casadi_redistribution(problem)
    policy = two_echelon.run(problem, ROUGH).policy if warm else None
    start = policy and tuple(np.append(policy["sites"][name], policy["hubs"][name]) for name in policy["sites"])
    return peers.casadi_two_echelon(problem, start, compiled)


def _scipy(problem):
    import peers

    return peers.scipy_two_echelon(problem)


# Each method's variants; the fastest of them counts.
METHODS = {
    "lotwise": [_lotwise],
    "lotwise, cold": [_lotwise_cold],
    "CasADi, cold": [_casadi, lambda problem: _casadi(problem, compiled=True)],
    "CasADi, from the heuristic": [
        lambda problem: _casadi(problem, True),
        lambda problem: _casadi(problem, True, True),
    ],
    "SciPy": [_scipy],
    "heuristic": [_heuristic],
}


def measure(method, path):
    reading, problem = fastest(lambda: lotwise.load(path), most=2)
    size, variants = len(problem.sites), METHODS[method]
    if len(variants) > 1:  # a C compiler costs a second, and repays it from some thousands of retailers
        variants = (
            variants[:1]
            if size < 1000 or problem.model == "redistribution" or not shutil.which("gcc")
            else variants[size > 10_000 :]
        )
    METHODS[method][0](lotwise.load(problems.network(5)))  # imports are not timed
    seconds, (cost, iterations, *stages) = min(
        (fastest(lambda run=run: run(problem)) for run in variants), key=lambda timed: timed[0]
    )
    return {"seconds": seconds, "iterations": iterations, "cost": cost, "reading": reading} | (
        stages[0] if stages else {}
    )


def _side_by_side(title, make, sizes, takes_part):
    rows = {}
    for size in sizes:
        document = make(size)
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame(document["sites"]).to_csv(Path(folder, "sites.csv"), index=False)
            (path := Path(folder, "problem.json")).write_text(json.dumps(document | {"sites": "sites.csv"}))
            for method in (method for method in METHODS if takes_part(method, size)):
                row = rows[size, method] = apart(measure, method, path)
                row["times lotwise"] = row["seconds"] / rows[size, "lotwise"]["seconds"]
                if abs(row["cost"] / rows[size, "lotwise"]["cost"] - 1) > 1e-6:
                    raise SystemExit(
                        f"{title}, {size} sites: {method} reaches {row['cost']}, and lotwise "
                        f"{rows[size, 'lotwise']['cost']}."
                    )
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["sites", "method"]))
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


def _catalogue(count, workers):
    problem = lotwise.load(problems.catalogue(count, 10))
    lotwise.solve(lotwise.load(problems.network(5)))

    def solve():
        compile_kernel.cache_clear()
        return lotwise.solve(problem, workers=workers).total_cost

    seconds, cost = fastest(solve, budget=15)
    return {"seconds": seconds, "ms for each item": 1000 * seconds / count, "cost": cost}


def _casadi_catalogue(count):
    problem = lotwise.load(problems.catalogue(count, 10))
    items = [problem.only([item]) for item in problem.items]
    import peers

    seconds, cost = fastest(lambda: peers.casadi_catalogue(items), most=1)
    return {"seconds": seconds, "ms for each item": 1000 * seconds / count, "cost": cost}


def _tied():
    problem = lotwise.load(problems.tied_catalogue(100, 50))
    seconds, result = fastest(lambda: lotwise.solve(problem))
    return {"seconds": seconds, "ms for each item": 10 * seconds, "cost": result.total_cost}


def catalogue(sizes):
    rows = {
        "one item": apart(_catalogue, 1, 1),
        "1,000 items, one core": apart(_catalogue, 1000, 1),
        "1,000 items, two cores": apart(_catalogue, 1000, 2),
        "1,000 items, CasADi built once": apart(_casadi_catalogue, 1000),
        "100 items × 50 stores, a budget and space limits": apart(_tied),
    }
    one, serial, parallel, peer, _ = rows.values()
    if any(abs(row["cost"] / serial["cost"] - 1) > 1e-6 for row in (parallel, peer)):
        raise SystemExit(f"The catalogue's costs differ: {rows}")
    show("Catalogues of ten-retailer items", pd.DataFrame(rows).T.drop(columns="cost"))
    print(f"\nA further item costs {(serial['seconds'] - one['seconds']) / 999 / one['seconds']:.2f} of the first.")
    print(f"Two cores give {serial['seconds'] / parallel['seconds']:.2f} times one.")


def startup(sizes):
    command, example = (
        str(Path(sys.executable).with_name("lotwise")),
        Path(__file__).parent.parent / "data/examples/two-echelon.toml",
    )
    jobs = {
        "importing Pyomo, SciPy, pandas and cyipopt": [
            sys.executable,
            "-c",
            "import pyomo.environ, scipy, pandas, cyipopt",
        ],
        "lotwise solve, the paper's example": [command, "solve", example],
        "lotwise --help": [command, "--help"],
    }
    # The jobs take turns, so that a slow spell of the machine falls on all of them.
    turns = [
        {
            name: fastest(partial(subprocess.run, words, check=True, capture_output=True), most=1)[0]
            for name, words in jobs.items()
        }
        for _ in range(7)
    ]
    seconds = pd.DataFrame(turns).min()
    show("Start-up", pd.DataFrame({"seconds": seconds, "times the imports": seconds / seconds.iloc[0]}))
