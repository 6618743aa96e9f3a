"""Run jobs in this process, on this machine's cores, or on a Dask cluster. A dead worker never hangs the run."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial

import cloudpickle

from lotwise.formulations.contracts import Job, Outcome, Progress
from lotwise.formulations.errors import InputError
from lotwise.formulations.losses.distributions import registered

_CAN_FORK = sys.platform == "linux"


def _usable_cores() -> int:
    # A worker that is not forked imports the user's script again, which is safe only behind a __main__ guard.
    if not _CAN_FORK and "lotwise.cli" not in sys.modules:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _prepare_worker() -> None:
    gc.freeze()  # or the collector would touch, and so copy, all that the parent holds
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends the workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def leave_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _in_processes(work: Callable[[Job], Outcome], jobs: dict[int, Job], workers: int) -> Iterator[tuple[int, Outcome]]:
    """The jobs that finish before any worker dies."""
    context = multiprocessing.get_context("fork" if _CAN_FORK else "spawn")
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(min(workers, len(jobs)), context, _prepare_worker)
    try:
        futures = {executor.submit(work, job): position for position, job in jobs.items()}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool:
        pass
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _on_cluster(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], address: str
) -> Iterator[tuple[int, Outcome | None]]:
    try:
        import distributed
    except ImportError:
        raise InputError('`scheduler=` needs the dask extra: in the checkout, run pip install ".[dask]".') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at '{address}': {error}") from None
    with client, client.as_current():
        futures = {client.submit(work, job, pure=False): position for position, job in enumerate(jobs)}
        while futures:
            try:
                finished = distributed.wait(list(futures), timeout=30, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                if not client.nthreads():
                    raise InputError(f"The Dask scheduler at '{address}' has no workers.") from None
                continue
            for future in finished:
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = None
                yield futures.pop(future), outcome


def _knowing(distributions: bytes, work: Callable[[Job], Outcome], job: Job) -> Outcome:
    """A worker that was not forked lacks the distributions that the user registered."""
    registered.update(cloudpickle.loads(distributions))
    return work(job)


@dataclass(frozen=True)
class Pool:
    workers: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None  # for `each`

    @property
    def cores(self) -> int:
        return self.workers or _usable_cores()

    def each(self, work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        """As `run`, but a job that kills its worker is run here. So is a single one, unless there is a cluster."""
        pool = self if len(jobs) > 1 else Pool(None, self.scheduler)
        for done, (position, outcome) in enumerate(pool.run(work, jobs) if jobs else (), 1):
            yield position, work(jobs[position]) if outcome is None else outcome
            if self.progress and len(jobs) > 1:
                self.progress(done, len(jobs))

    def run(self, work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome | None]]:
        """(position, outcome) as each job ends; the outcome is None for a job that kills its worker."""
        workers = self.cores
        if registered and (self.scheduler or not _CAN_FORK):
            work = partial(_knowing, cloudpickle.dumps(registered), work)
        if self.scheduler:
            yield from _on_cluster(work, jobs, self.scheduler)
        elif workers == 1 or (len(jobs) == 1 and not self.workers) or multiprocessing.current_process().daemon:
            yield from enumerate(map(work, jobs))
        else:
            pending = dict(enumerate(jobs))
            # A worker may be killed from outside, so the pool gets a second chance before each job is run alone.
            for _ in range(2):
                for position, outcome in _in_processes(work, dict(pending), workers) if pending else ():
                    del pending[position]
                    yield position, outcome
            for position, job in pending.items():
                yield position, dict(_in_processes(work, {position: job}, 1)).get(position)
