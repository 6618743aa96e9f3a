"""Evaluate a graph and its derivatives, by running tapes. Those depend on its shape only, so they are cached."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lotwise.formulations.losses.hooks import Batch
from lotwise.formulations.losses.jet import Jet
from lotwise.solvers.bridge.arithmetic import numpy_machine
from lotwise.solvers.bridge.arithmetic.graph import Graph, Node
from lotwise.solvers.bridge.arithmetic.tape import Call, Tapes

Evaluation = Generator[list[np.ndarray], Any, None]
_TERMS_FOR_A_THREAD, _CORES = 1000, min(os.cpu_count() or 1, 4)
_NUMBERS_IN_A_TABLE = 500_000  # so one with few rows is wider, and takes fewer calls


class Leaves(NamedTuple):
    """What a graph's variables, data and calls stand for."""

    columns: list[np.ndarray]
    data: list[np.ndarray]
    functions: list[Batch]


class _Table:
    """The values of some of a lane's terms at one point, and the external functions' jets that have more to give."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self.jets: list[tuple[Call, Jet]] = []

    def take(self, jets: Iterable[tuple[Call, Jet]], order: int) -> None:
        for call, jet in jets:
            for key, row in call.parts.items():
                if len(key) == order:
                    self.rows[row] = jet[key]


class _Lane:
    """Tapes, bound to the arrays and functions at their leaves."""

    def __init__(self, tapes: Tapes, order: int, compiled: bool, leaves: Leaves) -> None:
        columns = [leaves.columns[k] for k in tapes.variables]
        data = [leaves.data[k] for k in tapes.data]
        count = self._count = max(map(len, columns + data), default=1)
        self._tapes, self._order, self._functions = tapes, order, leaves.functions
        self._columns = np.array(columns, np.intp).reshape(-1, count)
        self._data = np.array(data, float).reshape(-1, count)
        self._machine: Any = numpy_machine
        self._threads = 1
        if compiled:
            from lotwise.formulations.losses import gamma_compiled  # Numba is slow to import
            from lotwise.solvers.bridge.arithmetic import compiled_machine

            self._machine, self._fill_losses = compiled_machine, gamma_compiled.fill
            self._threads = min(count // _TERMS_FOR_A_THREAD, _CORES)
        width = max(self._machine.TERMS_IN_A_TABLE, _NUMBERS_IN_A_TABLE // self._machine.height(tapes))
        pieces = max(-(-count // width), self._threads)
        ends = [count * k // pieces for k in range(pieces + 1)]
        self._spans = list(pairwise(ends))
        self._tables: dict[int, _Table] = {}  # kept only where derivatives will be asked for

    def _for_each_span(self, work: Callable[[int, int], None]) -> None:
        # In any other thread, the caller has already shared out the cores.
        if self._threads < 2 or threading.current_thread() is not threading.main_thread():
            for span in self._spans:
                work(*span)
            return
        # The threads end with the call, so that the process can still be forked.
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(np.errstate(all="ignore")(work), *zip(*self._spans, strict=True)))

    def values(self, x: np.ndarray) -> np.ndarray:
        out = np.empty((len(self._tapes.outputs), self._count))
        self._for_each_span(partial(self._fill, x, out))
        return out

    def _fill(self, x: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
        tapes = self._tapes
        table = self._tables.get(first) or _Table(np.empty((self._machine.height(tapes), last - first)))
        rows, table.jets = table.rows, []
        self._machine.load(rows, x, self._columns, self._data, first)
        for wave in tapes.waves:
            self._machine.run(rows, wave.steps, tapes.numbers)
            calls = wave.other_calls
            if wave.loss_calls and self._fill_losses(rows, wave.losses, self._order > 0):
                calls = calls + [call for call in wave.loss_calls if np.isnan(rows[call.parts[()]]).any()]
            jets = [(call, self._functions[call.function](*rows[call.arguments], order=self._order)) for call in calls]
            table.take(jets, 0)
            table.jets += jets
        out[:, first:last] = rows[tapes.outputs]
        if self._order:
            self._tables[first] = table

    def derivatives(self, order: int, weights: Sequence[np.ndarray] = ()) -> np.ndarray:
        """At the point of the last values."""
        sweep = self._tapes.sweeps[order - 1]
        out = np.empty((len(sweep.written), self._count))

        def work(first: int, last: int) -> None:
            table = self._tables[first]
            table.take(table.jets, order)
            for row, weight in enumerate(weights, self._tapes.weights.start):
                table.rows[row] = weight[first:last]
            self._machine.derive(table.rows, sweep, self._tapes.numbers, out, first)

        self._for_each_span(work)
        return out


class Kernel:
    """Outputs of one length share a lane, which has tapes of its own. `powers` is for `Tapes`."""

    def __init__(
        self,
        nodes: tuple[Node, ...],
        outputs: tuple[int, ...],
        order: int,
        lanes: tuple[int, ...],
        powers: tuple[int | None, ...],
    ) -> None:
        graph, self._order = Graph(nodes), order
        self._members: list[list[int]] = [[] for _ in set(lanes)]
        for k, lane in enumerate(lanes):
            self._members[lane].append(k)
        self._tapes = [Tapes(graph, [outputs[k] for k in members], order, powers) for members in self._members]
        self._places = np.argsort([k for members in self._members for k in members]).tolist()
        self.gradient_entries = [  # (output, variable leaf)
            (members[k], leaf)
            for members, tapes in zip(self._members, self._tapes, strict=True)
            for k, leaf in tapes.gradient_entries
        ]
        self.hessian_entries = [entry for tapes in self._tapes for entry in tapes.hessian_entries]

    def bind(self, leaves: Leaves, compiled: bool) -> Callable[[np.ndarray], Evaluation]:
        """A function of x, whose generator yields the outputs, then their gradients' entries, and then the Hessian's
        entries for each list of weights that it is sent. Only the latest generator can go on to derivatives.
        """
        lanes = [_Lane(tapes, self._order, compiled, leaves) for tapes in self._tapes]

        def evaluate(x: np.ndarray) -> Evaluation:
            x = np.ascontiguousarray(x, float)
            values = [row for lane in lanes for row in lane.values(x)]
            yield [values[place] for place in self._places]
            weights = yield [row for lane in lanes for row in lane.derivatives(1)]
            while True:
                by_lane = zip(lanes, ([weights[k] for k in members] for members in self._members), strict=True)
                weights = yield [row for lane, own in by_lane for row in lane.derivatives(2, own)]

        return evaluate


compile_kernel = lru_cache(maxsize=256)(Kernel)
