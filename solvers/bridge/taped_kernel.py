"""A kernel that runs tapes in compiled loops, which is far quicker than NumPy code where the graph is large."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from lotwise.formulations.losses import gamma_compiled
from lotwise.solvers.bridge import machine
from lotwise.solvers.bridge.graph import Graph
from lotwise.solvers.bridge.tape import Call, Tapes

_TERMS_IN_A_TABLE, _TERMS_FOR_A_THREAD, _CORES = 1000, 1000, min(os.cpu_count() or 1, 4)


class _Table:
    """The values of some of a lane's terms at one point, and the external functions' jets that have more to give."""

    def __init__(self, first: int, rows: np.ndarray) -> None:
        self.first, self.rows = first, rows
        self.jets: list[tuple[Call, Any]] = []

    def take(self, jets: Iterable[tuple[Call, Any]], orders: tuple[int, ...]) -> None:
        for call, jet in jets:
            for key, row in call.parts.items():
                if len(key) in orders:
                    self.rows[row] = jet[key]


class _Lane:
    """Tapes, bound to the arrays and functions at their leaves."""

    def __init__(self, tapes: Tapes, order: int, count: int, columns: list, data: list, functions: list) -> None:
        self._tapes, self._order, self._count, self._functions = tapes, order, count, functions
        self._columns = np.array([columns[leaf] for leaf in tapes.variables], np.intp).reshape(-1, count)
        self._data = np.array([data[leaf] for leaf in tapes.data], float).reshape(-1, count)
        self._threads = min(count // _TERMS_FOR_A_THREAD, _CORES)
        pieces = -(-count // _TERMS_IN_A_TABLE)
        ends = [count * k // pieces for k in range(pieces + 1)]
        self._spans = list(pairwise(ends))
        self._tables: dict[int, _Table] = {}  # kept only where derivatives will be asked for

    def _for_each_span(self, work: Callable[[int, int], None]) -> None:
        if self._threads < 2:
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
        table = self._tables.get(first) or _Table(first, np.empty((tapes.height, last - first)))
        rows, table.jets = table.rows, []
        machine.load(rows, x, self._columns, self._data, first)
        for wave in tapes.waves:
            machine.run(rows, wave.steps, tapes.numbers)
            calls = wave.other_calls
            if wave.loss_calls and gamma_compiled.fill(rows, wave.losses, self._order > 0):
                calls = calls + [call for call in wave.loss_calls if np.isnan(rows[call.parts[()]]).any()]
            jets = [(call, self._functions[call.function](*rows[call.arguments], order=self._order)) for call in calls]
            table.take(jets, (0,))
            table.jets += jets
        out[:, first:last] = rows[tapes.outputs]
        if self._order:
            self._tables[first] = table

    def derivatives(self, order: int, weights: Sequence[Any] = ()) -> np.ndarray:
        """At the point of the last values."""
        sweep = self._tapes.sweeps[order - 1]
        out = np.empty((len(sweep.written), self._count))

        def work(first: int, last: int) -> None:
            table = self._tables[first]
            table.take(table.jets, (order,))
            for row, weight in enumerate(weights, self._tapes.weights.start):
                table.rows[row] = weight[first:last]
            numbers = self._tapes.numbers
            machine.run_in_blocks(table.rows, sweep.steps, numbers, sweep.read, sweep.height, sweep.written, out, first)

        self._for_each_span(work)
        return out


class TapedKernel:
    """See `kernel.Kernel`. Outputs of one length share a lane. Only the latest evaluation can go on to derivatives."""

    def __init__(
        self, graph: Graph, outputs: Sequence[int], order: int, lanes: Sequence[int], powers: Sequence[int | None]
    ) -> None:
        self._order, self._graph, self._outputs = order, graph, outputs
        self._members = [[k for k, each in enumerate(lanes) if each == lane] for lane in dict.fromkeys(lanes)]
        self._tapes = [
            Tapes(graph, [outputs[k] for k in members], order, dict(enumerate(powers))) for members in self._members
        ]
        self._places = np.argsort([k for members in self._members for k in members]).tolist()
        self.gradient_entries = [
            (members[k], leaf)
            for members, tapes in zip(self._members, self._tapes, strict=True)
            for k, leaf in tapes.gradient_entries
        ]
        self.hessian_entries = [entry for tapes in self._tapes for entry in tapes.hessian_entries]

    def bind(self, columns: list, data: list, functions: list) -> Callable[[np.ndarray], Any]:
        lanes = []
        for tapes in self._tapes:
            leaves = [columns[leaf] for leaf in tapes.variables[:1]] + [data[leaf] for leaf in tapes.data[:1]]
            lanes.append(_Lane(tapes, self._order, len(leaves[0]) if leaves else 1, columns, data, functions))

        def evaluate(x: np.ndarray) -> Any:
            x = np.ascontiguousarray(x, float)
            values = [row for lane in lanes for row in lane.values(x)]
            yield [values[place] for place in self._places]
            weights = yield [row for lane in lanes for row in lane.derivatives(1)]
            while True:
                by_lane = zip(lanes, ([weights[k] for k in members] for members in self._members), strict=True)
                weights = yield [row for lane, own in by_lane for row in lane.derivatives(2, own)]

        return evaluate
