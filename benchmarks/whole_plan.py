"""The whole of `plan`, from order lines to workbook and page: each step's time and peak memory.

python benchmarks/whole_plan.py --items 3000 --sites 3
python benchmarks/whole_plan.py --items 250000 --sites 4 --history weeks.parquet
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import psutil

import made_up

HISTORIES = ("lines.csv", "weeks.csv", "weeks.parquet", "wide.csv")
TABLES = ("items", "stock", "open_orders", "suppliers", "price_breaks")


def as_order_lines(weeks, random):
    """A week's sales are one line, or two if there are several units. Each falls on a working day."""
    sold = weeks[weeks["Qty"] > 0]
    first = random.integers(1, sold["Qty"] + 1)
    lines = pd.concat([sold.assign(Qty=first), sold.assign(Qty=sold["Qty"] - first)]).query("Qty > 0")
    days = pd.to_datetime(lines["Week"].astype(str)) + pd.to_timedelta(random.integers(5, size=len(lines)), "D")
    lines = lines.drop(columns="Week").assign(**{"Order Date": days}).sort_values("Order Date", kind="stable")
    return lines.assign(**{"Order No": [f"SO{k // 4}" for k in range(len(lines))]})


def write_inputs(folder, items, sites, history):
    tables = made_up.wholesaler(1, items, sites=made_up.shares_of(sites))
    for name in TABLES:
        tables[name].to_csv(folder / f"{name}.csv", index=False)
    table = wide = tables["history"]
    if history != "wide.csv":
        mondays = wide.columns[2:]
        keys = {name: pd.Categorical(wide[name]).repeat(len(mondays)) for name in ("SKU", "Branch")}
        week = pd.Categorical.from_codes(np.tile(np.arange(len(mondays), dtype=np.int16), len(wide)), mondays)
        table = pd.DataFrame(keys | {"Week": week, "Qty": wide[mondays].to_numpy(np.int32).ravel()})
    table = as_order_lines(table, np.random.default_rng(0)) if history == "lines.csv" else table
    (table.to_parquet if history.endswith(".parquet") else table.to_csv)(folder / history, index=False)


class Steps:
    """For each: seconds on the clock, seconds of CPU, and the most gigabytes in use, with the workers'."""

    def __init__(self):
        self.figures, self._running, self._process, self._in_workers = {}, [], psutil.Process(), 0
        threading.Thread(target=self._watch_memory, daemon=True).start()

    def _note_memory(self):
        used = (self._process.memory_info().rss + self._in_workers) / 1e9
        for name in list(self._running):
            self.figures[name][2] = max(self.figures[name][2], used)

    def _watch_memory(self):
        for turn in count():
            if turn % 30 == 0:  # it takes a while to tell a worker's own pages from those that it shares
                with suppress(psutil.Error):
                    self._in_workers = sum(each.memory_full_info().uss for each in self._process.children())
            self._note_memory()
            time.sleep(0.03)

    @contextmanager
    def timed(self, name):
        figures, clock, cpu = self.figures.setdefault(name, [0.0] * 3), time.perf_counter(), sum(os.times()[:4])
        self._running.append(name)
        yield
        self._note_memory()
        self._running.remove(name)
        figures[0] += time.perf_counter() - clock
        figures[1] += sum(os.times()[:4]) - cpu


def run_lotwise(steps, folder, history, scheduler, in_steps):
    import lotwise

    small = lotwise.plan(**made_up.wholesaler(1, 10), hub="Central")  # loads the libraries and the compiled code
    for suffix in ("xlsx", "html"):
        small.save(folder / f"small.{suffix}")
    if in_steps:
        from lotwise.operations import plan
        from lotwise.policy import for_the_forecast

        for module, function, name in [
            (plan, "read_catalogue", "  reading"),
            (for_the_forecast, "catalogue_demand", "  forecast"),
            (for_the_forecast, "policy_from", "  policy"),
            (plan, "plan_of", "  orders"),
        ]:
            setattr(module, function, steps.timed(name)(getattr(module, function)))
    options = {name: folder / f"{name}.csv" for name in TABLES} | ({"scheduler": scheduler} if scheduler else {})
    with steps.timed("all"):
        with steps.timed("plan"):
            result = lotwise.plan(history=folder / history, **options, hub="Central", fill_rate=0.97)
        for name, suffix in (("workbook", "xlsx"), ("page", "html")):
            with steps.timed(name):
                result.save(folder / f"plan.{suffix}")
    return {suffix: (folder / f"plan.{suffix}").stat().st_size / 1e6 for suffix in ("xlsx", "html")}


def weekly_sales(folder, history):
    read = pd.read_parquet if history.endswith(".parquet") else lambda path: pd.read_csv(path, dtype={"SKU": str})
    table = read(folder / history)
    if history == "lines.csv":
        days = pd.to_datetime(table["Order Date"])
        table["Week"] = days - pd.to_timedelta(days.dt.day_of_week, "D")
    if history == "wide.csv":
        return table.set_index(["SKU", "Branch"])
    return table.groupby(["SKU", "Branch", "Week"], observed=True)["Qty"].sum().unstack(fill_value=0)


def run_floor(steps, folder, history):
    with steps.timed("all"):
        for name in TABLES:
            pd.read_csv(folder / f"{name}.csv")
        weekly_sales(folder, history)


def run_statsforecast(steps, folder, history):
    """A forecast of a year for every series, by two of its quick methods and by its usual automatic one."""
    from statsforecast import StatsForecast, models

    sales = weekly_sales(folder, history).to_numpy(float)
    series, weeks = sales.shape
    long = pd.DataFrame(
        {"unique_id": np.arange(series).repeat(weeks), "ds": np.tile(np.arange(weeks), series), "y": sales.ravel()}
    )
    for model in (models.SimpleExponentialSmoothingOptimized(), models.IMAPA(), models.AutoETS()):
        StatsForecast([model], freq=1).forecast(52, long[: 5 * weeks])
        with steps.timed(str(model)):
            StatsForecast([model], freq=1, n_jobs=-1).forecast(52, long)


def one_contender(arguments):
    steps, folder, history, sizes = Steps(), arguments.folder, arguments.history, None
    if arguments.contender in ("lotwise", "other lotwise"):
        is_own = arguments.contender == "lotwise"
        sizes = run_lotwise(steps, folder, history, is_own and arguments.scheduler, is_own)
    else:
        {"pandas alone": run_floor, "statsforecast": run_statsforecast}[arguments.contender](steps, folder, history)
    print(json.dumps({"steps": steps.figures, "sizes": sizes}))


def compare(arguments, folder):
    contenders = {"lotwise": {}, "pandas alone": {}}
    contenders |= {"other lotwise": {"PYTHONPATH": arguments.beside}} if arguments.beside else {}
    contenders |= {"statsforecast": {}} if arguments.statsforecast else {}
    runs = {name: [] for name in contenders}
    for _ in range(arguments.turns):
        for name, environment in contenders.items():
            python = arguments.statsforecast if name == "statsforecast" else sys.executable
            command = [python, *sys.argv, "--folder", folder, "--contender", name]
            output = subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout
            runs[name].append(json.loads(output.splitlines()[-1]))
    print(f"{arguments.items:,} items at {arguments.sites} sites, from {arguments.history}")
    print(f"{'':32}{'seconds':>9}{'CPU':>9}{'peak GB':>9}")
    for name, own in runs.items():
        for step in own[0]["steps"]:
            figures = (median(run["steps"][step][k] for run in own) for k in range(3))
            print(f"{name:16}{step:16}" + "".join(f"{figure:9.2f}" for figure in figures))
        for suffix, size in (own[0]["sizes"] or {}).items():
            print(f"{name:16}.{suffix} is {size:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--items", type=int, default=3000)
    parser.add_argument("--sites", type=int, default=3)
    parser.add_argument("--history", choices=HISTORIES, default=HISTORIES[0])
    parser.add_argument("--turns", type=int, default=3, help="of each contender; the median counts")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    parser.add_argument("--beside", metavar="FOLDER", help="where `pip install --target` has put another lotwise")
    parser.add_argument("--statsforecast", metavar="PYTHON", help="an interpreter that has it, and psutil")
    parser.add_argument("--folder", type=Path, help="to keep the inputs and outputs in")
    parser.add_argument("--contender", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.contender:
        one_contender(given)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            (place := given.folder or Path(scratch)).mkdir(exist_ok=True)
            if not (place / given.history).exists():
                write_inputs(place, given.items, given.sites, given.history)
            compare(given, place)
