"""The refined formulation beside the paper's and beside CasADi, trees, whole units, and a catalogue from file to
file.
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import lotwise

import problems
from speed.solving import check_same
from speed.timing import in_turns, show, timed

_TARGET = {"constraints": [{"measure": "fill_rate", "min": problems.FILL_RATE}]}
_LARGEST_FOR_THE_PEER = 10_000
_COMPILED_FROM = 5000  # retailers, from which a C compiler saves CasADi more time than it takes


def _solve(make, *size, more=(), **options):
    problem = lotwise.load(make(*size) | dict(more))
    lotwise.solve(problems.network(5), **options)  # imports are not timed

    def solve():
        problems.forget_compiled_models()
        result = lotwise.solve(problem, **options)
        return {"cost": result.total_cost, "iterations": result.iterations}

    return solve


def _peer(size):
    from speed import refined_peer

    refined_peer.prepare(lotwise.load(problems.network(5)))()
    return refined_peer.prepare(lotwise.load(problems.network(size)), "-O1" if size >= _COMPILED_FROM else None)


def refined(sizes):
    races = {}
    for size in (size for size in sizes if size >= 1000):
        cases = {
            "paper, two echelons": (problems.network, "paper", {}),
            "refined, two echelons": (problems.network, "refined", {}),
            "refined, a fill-rate target": (problems.network, "refined", _TARGET),
            "refined, periodic review": (problems.reviewed, "refined", {}),
            "paper, three levels": (problems.three_levels, "paper", {}),
            "refined, three levels": (problems.three_levels, "refined", {}),
        }
        contenders = {
            name: partial(_solve, make, size, more=more, formulation=formulation)
            for name, (make, formulation, more) in cases.items()
        }
        if size <= _LARGEST_FOR_THE_PEER:
            contenders["refined, two echelons, CasADi"] = partial(_peer, size)
        table = in_turns(contenders)
        check_same(table["cost"].filter(like="refined, two echelons"))
        races[size] = table.assign(**{"times paper": table["seconds"] / table["seconds"].iloc[0]})
    if not races:
        return
    show(
        "The refined formulation",
        pd.concat(races, names=["sites"])[["seconds", "times paper", "iterations", "peak MB"]],
    )


def whole_units(sizes):
    items = partial(_solve, problems.catalogue, 6, 30, more=_TARGET, workers=1)
    table = in_turns(
        {
            "paper": partial(items, formulation="paper"),
            "refined --integer": partial(items, formulation="refined", integer=True),
        }
    )
    show(
        "Six 30-store items with a fill-rate target",
        table[["seconds"]].assign(**{"times paper": table["seconds"] / table["seconds"].iloc[0]}),
    )


def large_catalogue(sizes, items=5000):
    """One turn each, by the command, since a turn takes minutes."""
    from distributed import LocalCluster

    with tempfile.TemporaryDirectory() as folder:
        document = problems.catalogue(items, 50) | _TARGET
        document["sites"].to_csv(Path(folder, "sites.csv"), index=False)
        Path(folder, "plan.json").write_text(json.dumps(document | {"sites": "sites.csv", "formulation": "refined"}))
        command = [sys.executable, "-m", "lotwise", "solve", "plan.json", "--out", "policy.csv"]

        def seconds(*flags):
            return timed(lambda: subprocess.run([*command, *flags], cwd=folder, check=True, capture_output=True))[0]

        found = {"one core": seconds("--workers", "1"), "two cores": seconds("--workers", "2")}
        with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
            found["a local Dask cluster of two"] = seconds("--scheduler", cluster.scheduler_address)
    show(
        f"{items:,} items × 50 stores with a fill-rate target, refined, from file to file",
        pd.DataFrame({"seconds": found}),
    )
