"""Show in a terminal that a command is still working, and how far it is where that is known."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_QUIET_SECONDS, _REDRAW_SECONDS = 1.0, 0.25
# A timer redraws the bar. A thread would hold locks while worker processes are forked.
_HAS_TIMER = hasattr(signal, "setitimer")


@contextmanager
def _on_a_timer(action: Callable[[], None]) -> Iterator[None]:
    previous = signal.signal(signal.SIGALRM, lambda *_: action())
    signal.setitimer(signal.ITIMER_REAL, _QUIET_SECONDS, _REDRAW_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


class Bar:
    """Called with how many are done of how many."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("Working", total=None)

    def __call__(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total)

    def step(self, name: str) -> None:
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(name, total=None)


@contextmanager
def shown() -> Iterator[Bar]:
    """Nothing is drawn unless standard error is a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn("{task.completed:,.0f}/{task.total:,.0f}"),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=console, auto_refresh=not _HAS_TIMER, transient=True, redirect_stdout=False)
    advance = Bar(bar)

    def redraw() -> None:
        if not bar.live.is_started:
            bar.start()
        bar.refresh()

    try:
        if console.is_terminal and _HAS_TIMER:
            with _on_a_timer(redraw):
                yield advance
        else:
            if console.is_terminal:
                bar.start()
            yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
