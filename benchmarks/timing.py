"""Time one job in a process of its own, so that its peak memory is its own."""

import gc
import multiprocessing
import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter


def fastest(job, budget=6.0, most=7):
    """The least time of several runs, and that run's answer."""
    runs = []
    while len(runs) < most and sum(seconds for seconds, _ in runs) < budget:
        gc.collect()
        started = perf_counter()
        answer = job()
        runs.append((perf_counter() - started, answer))
    return min(runs, key=lambda run: run[0])


def _peak_megabytes():
    if sys.platform == "linux":  # where getrusage would carry over the parent's peak
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _with_peak(function, arguments):
    return function(*arguments) | {"peak MB": _peak_megabytes()}


def apart(function, *arguments):
    """The dict that the function returns, with the peak memory of a fresh process that ran it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _figure(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def show(title, table):
    print(
        f"\n## {title}\n\n{table.to_string(float_format=_figure, na_rep='')}",
        flush=True,
    )
