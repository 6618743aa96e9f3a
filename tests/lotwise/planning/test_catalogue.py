import json
import os
import signal
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pandas as pd
import psutil
import pytest

import lotwise
from lotwise.policy import batches
from lotwise.reproduction.instances import table_4_network
from lotwise.solvers.bridge.arithmetic.kernel import compile_kernel

from support import command_json, saved

forked = pytest.mark.skipif(sys.platform != "linux", reason="relies on workers that inherit this process")


def items(count, stores=3):
    """A table that is the whole problem, with the rows of items mixed together and their sizes far apart."""
    rows = []
    for k in range(count):
        network = table_4_network(stores, np.random.default_rng(k))
        size = 1e4 if k % 3 == 2 else 1.0
        rows += [
            site | network["defaults"] | {"item": f"i{k}", "demand_mean": size * site["demand_mean"]}
            for site in network["sites"]
        ]
        rows.append(network["warehouse"] | {"item": f"i{k}", "name": "DC", "role": "warehouse"})
    return {"sites": sorted(rows, key=lambda row: row["name"])}


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "_SITES_PER_BATCH", 6)


@pytest.mark.slow
def test_each_item_gets_what_it_would_alone_and_rows_keep_their_order(small_batches):
    problem, steps = lotwise.load(items(9)), []
    result = lotwise.solve(problem, workers=2, progress=lambda done, total: steps.append((done, total)))
    assert result.sites[["item", "name"]].values.tolist() == problem.sites[["item", "name"]].values.tolist()
    assert steps[-1] == (9, 9)
    for item in problem.items:
        alone = lotwise.solve(problem.only([item])).sites["order_quantity"]
        np.testing.assert_allclose(result.sites.query("item == @item")["order_quantity"], alone, rtol=1e-6)
    pd.testing.assert_frame_equal(result.sites, lotwise.solve(problem, workers=1).sites)


def test_a_further_item_or_point_compiles_nothing():
    lotwise.solve(items(3), workers=1)  # the third item is far larger, and needs one more kernel
    lotwise.sweep(items(1), "demand_sd=0.9x,1.1x")
    compiled = compile_kernel.cache_info().misses
    lotwise.solve(items(5), workers=1)
    lotwise.solve(items(1, stores=4))
    lotwise.sweep(items(1), "demand_sd=0.7x,0.8x,1.2x")
    assert compile_kernel.cache_info().misses == compiled


@pytest.mark.slow
def test_bad_items_are_reported_and_cost_none_of_the_others(tmp_path):
    problem = items(6)
    next(row for row in problem["sites"] if row["item"] == "i1" and row["name"] == "R2")["holding_cost"] = -1
    problem["constraints"] = [{"measure": "max_stock", "max": -1, "items": ["i3"]}]
    document = command_json("solve", saved(tmp_path, problem), "--out", tmp_path / "out.csv", status=2)
    assert document["status"] == "partial"
    assert [(row["item"], row["status"]) for row in document["failures"]] == [("i1", "bad input"), ("i3", "infeasible")]
    assert "'R2'), column 'holding_cost'" in document["failures"][0]["message"]
    assert document["total_cost"] == pytest.approx(
        lotwise.solve(lotwise.load(items(6)).only(["i0", "i2", "i4", "i5"])).total_cost
    )
    assert set(pd.read_csv(tmp_path / "out.csv")["item"]) == {"i0", "i2", "i4", "i5"}

    problem["constraints"] = [{"measure": "max_stock", "over": "total", "max": 1e9}]
    with pytest.raises(lotwise.InputError, match="holding_cost"):  # a shared limit means nothing without every item
        lotwise.load(problem)


@forked
def test_an_item_that_kills_its_worker_is_singled_out(small_batches, monkeypatch):
    solve_network = batches.solve_network

    def deadly(batch, settings):
        if "i3" in batch.items:
            os.kill(os.getpid(), signal.SIGKILL)
        return solve_network(batch, settings)

    monkeypatch.setattr(batches, "solve_network", deadly)
    result = lotwise.solve(items(6), workers=2)
    assert result.failures["item"].tolist() == ["i3"]
    assert result.sites["item"].nunique() == 5


@cache
def as_text(count):
    return json.dumps(items(count))


def start_long_solve(tmp_path, count):
    (tmp_path / "problem.json").write_text(as_text(count))
    arguments = [
        sys.executable,
        "-m",
        "lotwise",
        "solve",
        tmp_path / "problem.json",
        "--integer",
        "--workers",
        "2",
        "--out",
        tmp_path / "out.csv",
    ]
    process = psutil.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    while len(process.children()) < 2:
        assert process.poll() is None
        time.sleep(0.02)
    return process, process.children()


@forked
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.many_cases
@pytest.mark.slow
def test_stopping_the_command_leaves_no_file_and_no_worker(tmp_path, stop):
    process, workers = start_long_solve(tmp_path, 1000)
    time.sleep(0.3)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    # The pipe closes only when the workers, which share it, have gone too.
    assert process.communicate(timeout=60)[1] == ("Interrupted.\n" if stop == signal.SIGINT else "")
    assert [path.name for path in tmp_path.iterdir()] == ["problem.json"]
    assert len(workers) == 2


@forked
@pytest.mark.slow
def test_a_worker_killed_from_outside_costs_nothing(tmp_path):
    process, workers = start_long_solve(tmp_path, 12)
    workers[0].kill()
    process.communicate(timeout=120)
    assert process.returncode == 0
    assert pd.read_csv(tmp_path / "out.csv")["item"].nunique() == 12


@pytest.mark.slow
def test_the_same_job_on_a_dask_cluster(tmp_path, small_batches):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        document = command_json("solve", saved(tmp_path, items(6)), "--scheduler", cluster.scheduler_address)
    assert document["sites"] == lotwise.solve(items(6), workers=1).to_dict()["sites"]
