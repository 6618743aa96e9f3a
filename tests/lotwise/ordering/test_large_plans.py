"""What a large catalogue needs: other ways to read a history, work in parts, and a cluster."""

import os
import signal
import subprocess
import sys
import time
from decimal import Decimal

import numpy as np
import pandas as pd
import psutil
import pytest

import lotwise
from lotwise.demand import catalogue_demand
from lotwise.demand.forecasting import in_parts
from lotwise.files.formats import large_tables, tables
from lotwise.ordering import position_costs
from lotwise.policy import by_prices
from lotwise.solvers.decomposition import coordinator

import made_up
from support import command

TABLES = made_up.wholesaler(3, 12, weeks=60)
SALES = TABLES["history"].melt(["SKU", "Branch"], var_name="Week", value_name="Qty")


def plan(history=SALES, **options):
    return lotwise.plan(**TABLES | {"history": history} | options, hub="Central", fill_rate=0.97)


def lines(result):
    return result.orders[["item", "name", "quantity", "reason"]].values.tolist()


@pytest.fixture(scope="module")
def usual():
    return plan()


@pytest.fixture
def streamed(monkeypatch):
    monkeypatch.setattr(large_tables, "STREAMED_FROM", 1000)
    monkeypatch.setattr(large_tables, "CELLS_AT_ONCE", 1000)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(in_parts, "SERIES_IN_A_PART", 12)
    monkeypatch.setattr(catalogue_demand, "_IN_FEWER_DIGITS_FROM", 12)
    monkeypatch.setattr(position_costs, "_IN_A_JOB", 3)
    monkeypatch.setattr(by_prices, "_NODES_IN_A_BATCH", 12)


@pytest.mark.parametrize(
    "history",
    [
        SALES,
        SALES.assign(Week=pd.to_datetime(SALES["Week"]), Qty=SALES["Qty"].astype("uint16")),
        SALES.assign(Week=pd.to_datetime(SALES["Week"]).dt.date, Qty=SALES["Qty"].map(Decimal)),
        TABLES["history"],
    ],
    ids=["text", "times", "dates and decimals", "a column for each week"],
)
@pytest.mark.many_cases
def test_parquet_gives_the_same_orders(tmp_path, usual, history):
    history.to_parquet(tmp_path / "sales.parquet")
    TABLES["stock"].to_parquet(tmp_path / "stock.parquet")
    assert lines(plan(tmp_path / "sales.parquet", stock=tmp_path / "stock.parquet")) == lines(usual) != []


def test_a_damaged_parquet_file_is_named(tmp_path):
    SALES.to_parquet(path := tmp_path / "sales.parquet")
    path.write_bytes(path.read_bytes()[:500] + b"PAR1")
    assert "sales.parquet: cannot read it as Parquet" in command("plan", "--history", path, status=2).stderr


@pytest.mark.parametrize("form", [{}, {"sep": ";", "lineterminator": "\r\n", "encoding": "utf-8-sig"}])
def test_a_history_that_is_read_in_parts_keeps_its_codes_and_gives_the_same_orders(tmp_path, usual, streamed, form):
    SALES.to_csv(tmp_path / "sales.csv", index=False, **form)
    assert lines(plan(tmp_path / "sales.csv")) == lines(usual) and lines(usual)[0][0].startswith("0")


@pytest.mark.parametrize("streamed_from", [0, 10**9])
def test_a_large_history_may_end_its_lines_in_carriage_returns(tmp_path, usual, monkeypatch, streamed_from):
    monkeypatch.setattr(large_tables, "STREAMED_FROM", streamed_from)
    monkeypatch.setattr(tables, "_BULK_FROM", 5000)
    SALES.to_csv(tmp_path / "sales.csv", index=False, lineterminator="\r")
    assert lines(plan(tmp_path / "sales.csv")) == lines(usual)


def test_a_bad_cell_in_a_late_part_is_named_by_its_row(tmp_path, streamed):
    sales = SALES.astype({"Qty": object})
    sales.loc[1998, "Qty"] = "many"
    sales.to_csv(tmp_path / "sales.csv", index=False)
    with pytest.raises(lotwise.InputError, match=r"sales\.csv, row 2000, column 'Qty'.*many"):
        plan(tmp_path / "sales.csv")


def test_a_total_under_a_large_history_is_left_out_or_refused(tmp_path, usual, streamed, monkeypatch):
    (path := tmp_path / "sales.csv").write_text(SALES.to_csv(index=False) + "Total,,,99999\n")
    assert lines(plan(path)) == lines(usual)
    monkeypatch.setattr(tables, "MOST_ROWS", 1000)
    monkeypatch.setattr(tables, "_BULK_FROM", 5000)
    with pytest.raises(lotwise.InputError, match="must be plain"):
        plan(path)


@pytest.mark.slow
def test_a_forecast_in_parts_is_as_good_as_one_of_the_whole(monkeypatch):
    wide = made_up.wholesaler(5, 203, weeks=117)["history"]
    past, later = wide.iloc[:, :-13], wide.set_index(["SKU", "Branch"]).iloc[:, -13:].sum(axis=1)

    def error():
        forecast = lotwise.plan(history=past, workers=1).forecast
        coming = forecast.groupby(["item", "name"]).head(13).groupby(["item", "name"])["demand"].sum()
        return np.abs(coming.reindex(later.index, fill_value=0) - later).sum() / later.sum()

    whole = error()
    monkeypatch.setattr(in_parts, "SERIES_IN_A_PART", 210)
    assert whole != error() < 1.05 * whole


@pytest.mark.slow
def test_workers_give_the_orders_of_one_process(small_parts, monkeypatch):
    alone = plan(workers=1)
    monkeypatch.setattr(by_prices, "_MOST_NODES_KEPT", 0)
    assert lines(plan(workers=2)) == lines(alone)


@pytest.mark.slow
@pytest.mark.parametrize("class_targets", [{}, {"fill_rate_of": {"A": 0.99}}])
def test_prices_found_on_a_sample_of_batches_meet_the_targets_at_about_the_same_cost(monkeypatch, class_targets):
    def planned():
        return lotwise.plan(**made_up.wholesaler(2, 240, weeks=60), hub="Central", fill_rate=0.97, **class_targets)

    monkeypatch.setattr(by_prices, "_NODES_IN_A_BATCH", 45)
    sampled = planned()
    monkeypatch.setattr(coordinator, "_FEWEST_FOR_A_SAMPLE", 99)
    whole = planned()
    assert sampled.promised_fill_rate == pytest.approx(whole.promised_fill_rate, abs=5e-4)
    assert sampled.promised_fill_rate >= 0.97 - 1e-9
    assert whole.total_cost != sampled.total_cost == pytest.approx(whole.total_cost, rel=0.005)


class Steps(list):
    def __call__(self, done, total):
        self.append((done, total))

    step = list.append


def test_each_step_is_named_and_counts_its_parts(small_parts):
    plan(workers=1, progress=(steps := Steps()))
    names = [each for each in steps if isinstance(each, str)]
    assert names == ["Reading", "Forecasting", "Finding the policy", "Deciding today's orders"]
    assert all(isinstance(steps[steps.index(name) + 1], tuple) for name in names[1:])


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_orders_of_one_process(small_parts):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        pids = [nanny.pid for nanny in cluster.workers.values()]

        def kill_one(*_):
            if len(pids) == 2 and any(worker.processing for worker in cluster.scheduler.workers.values()):
                busy = next(name for name, worker in cluster.scheduler.workers.items() if worker.processing)
                pids.remove(pid := next(each.pid for each in cluster.workers.values() if each.worker_address == busy))
                os.kill(pid, signal.SIGKILL)

        there = plan(scheduler=cluster.scheduler_address, progress=kill_one)
        assert len(pids) == 1 and lines(there) == lines(plan(workers=1))

        tasks, history = cluster.scheduler.n_tasks, {name: TABLES[name] for name in ("history", "items", "stock")}
        runs = [
            lotwise.backtest(**history, hub="Central", replan=4, split="2024-12-30", **where)
            for where in ({"scheduler": cluster.scheduler_address}, {"workers": 1})
        ]
        assert cluster.scheduler.n_tasks > tasks and runs[0].periods.equals(runs[1].periods)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the workers are told by being forked")
def test_ctrl_c_leaves_last_weeks_files_and_no_worker(tmp_path):
    made_up.wholesaler(1, 20_000, weeks=30)["history"].to_csv(tmp_path / "sales.csv", index=False)
    (out := tmp_path / "monday.xlsx").write_text("last week's")
    arguments = [sys.executable, "-m", "lotwise", "plan", "--history", "sales.csv", "--workers", "2", "--out", out]
    process = psutil.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True)
    while len(process.children()) < 2:
        assert process.poll() is None
        time.sleep(0.02)
    time.sleep(0.1)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=60)[1] == "Interrupted.\n" and process.returncode == 130
    assert out.read_text() == "last week's" and len(list(tmp_path.iterdir())) == 2
