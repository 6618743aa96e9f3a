"""Time jobs in turns, so that a slow spell of the machine falls on all, and each in a process of its own."""

import gc
import multiprocessing
import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from operator import itemgetter
from pathlib import Path
from time import perf_counter

import pandas as pd

_FEWEST_TURNS, _MOST_TURNS, _ENOUGH_SECONDS = 3, 15, 60.0
_job = None  # this process's


def timed(job):
    gc.collect()
    started = perf_counter()
    answer = job()
    return perf_counter() - started, answer


def _peak_megabytes():
    if sys.platform == "linux":  # where getrusage would carry over the parent's peak
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _take_turn(prepare):
    global _job
    _job = _job or prepare()
    seconds, row = timed(_job)
    return {"seconds": seconds, **row, "peak MB": _peak_megabytes()}


def in_turns(contenders):
    """A row for each contender's median turn. A contender prepares a job, untimed, and the job returns a dict."""
    context = multiprocessing.get_context("spawn")
    turns = {name: [] for name in contenders}
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, context)) for name in contenders}
        for turn in range(1, _MOST_TURNS + 1):
            for name, prepare in contenders.items():
                turns[name].append(pools[name].submit(_take_turn, prepare).result())
            if (
                turn >= _FEWEST_TURNS
                and sum(row["seconds"] for rows in turns.values() for row in rows) > _ENOUGH_SECONDS
            ):
                break
    medians = [
        sorted(rows, key=itemgetter("seconds"))[len(rows) // 2] | {"peak MB": rows[-1]["peak MB"]}
        for rows in turns.values()
    ]
    return pd.DataFrame(medians, list(contenders))


def _figure(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def show(title, table):
    print(
        f"\n## {title}\n\n{table.to_string(float_format=_figure, na_rep='')}",
        flush=True,
    )
