"""Write a graph and its derivatives as tapes: lists of steps on the rows of a table, for a machine to run.

Only each node's slopes in its own inputs are found as further nodes. The chain rule goes straight onto the tape, which
is far quicker than building it as a graph.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lotwise.formulations.losses.jet import KEYS
from lotwise.solvers.bridge.arithmetic.derivatives import SLOPES, partials
from lotwise.solvers.bridge.arithmetic.graph import Graph

# A step is (operation, the row it writes, a, b, c). Operations have NumPy's names, and take one row from NEG on.
COMPILED_FUNCTIONS = ("sqrt", "exp", "log")
_ARITHMETIC = {"add": "add", "sub": "subtract", "mul": "multiply", "div": "divide", "pow": "power", "neg": "negative"}
OPERATIONS = ("a number", "c + a·b", *_ARITHMETIC.values(), *dict.fromkeys([*COMPILED_FUNCTIONS, *SLOPES]))
NUMBER, ADD_PRODUCT, ADD, SUB, MUL, DIV, POW, NEG, SQRT, EXP, LOG = range(11)
_CODES = {name: OPERATIONS.index(_ARITHMETIC.get(name, name)) for name in (*_ARITHMETIC, *SLOPES)}
Gradient = dict[int, int]  # the row of the derivative in each variable leaf


@dataclass(frozen=True)
class Call:
    """An external function, the rows of its arguments, and the rows that its value and derivatives go to."""

    function: int
    arguments: list[int]
    parts: dict[tuple[int, ...], int]


@dataclass
class Wave:
    """Steps, and then the calls whose arguments those complete. `losses` is for `gamma_compiled.fill`."""

    steps: np.ndarray
    losses: np.ndarray
    loss_calls: list[Call]
    other_calls: list[Call]


class DerivativeSweep(NamedTuple):
    """Steps from the rows `read` of the values to derivatives in the rows `written`, within `height` rows.

    The first `repeated` steps are those of the sweep before it.
    """

    steps: np.ndarray
    repeated: int
    read: np.ndarray
    height: int
    written: np.ndarray


@dataclass
class _Pending:
    steps: list[int] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)


def _as_tape(steps: list[int]) -> np.ndarray:
    return np.array(steps, np.uint32).reshape(-1, 5)


class Tapes:
    """For outputs of one length. The table's rows are the variables, the data, the outputs' weights, then the rest.

    `powers` has each function's power if it is a power loss for `gamma_compiled` to work out.
    """

    def __init__(self, graph: Graph, outputs: Sequence[int], order: int, powers: Sequence[int | None]) -> None:
        self._graph, self._order, self._powers = graph, order, powers
        self._nodes, self._numbers = graph.reachable(outputs), list[float]()
        leaves = [[node for node in self._nodes if graph.nodes[node][0] == kind] for kind in ("var", "data")]
        self.variables, self.data = ([graph.nodes[node][1] for node in nodes] for nodes in leaves)
        self._rows = {node: row for row, node in enumerate(leaves[0] + leaves[1])}
        self.weights = slice(len(self._rows), len(self._rows) + len(outputs) * (order > 1))
        self._next_row = self.weights.stop
        self._slopes: dict[int, list[tuple[int, int]]] = {}
        self._needed = self._with_slopes(self._with_slopes(self._nodes, order > 0), order > 1)

        self.waves = self._write_values()
        self.outputs = np.array([self._rows[node] for node in outputs])
        self.height = self._next_row
        self.gradient_entries: list[tuple[int, int]] = []  # (output, variable leaf)
        self.hessian_entries: list[tuple[int, int]] = []  # (variable leaf, earlier leaf)
        self.sweeps: list[DerivativeSweep] = []
        if order:
            self._write_derivatives(outputs)
        self.numbers = np.array(self._numbers, dtype=float)

    def _with_slopes(self, nodes: list[int], wanted: bool) -> list[int]:
        if not wanted:
            return nodes
        graph = self._graph
        for node in nodes:
            if graph.varies[node] and node not in self._slopes:
                self._slopes[node] = partials(graph, node)
        return graph.reachable([*nodes, *(slope for slopes in self._slopes.values() for _, slope in slopes)])

    def _new_rows(self, count: int = 1) -> int:
        self._next_row += count
        return self._next_row - count

    def _write_node(self, node: int, steps: list[int]) -> None:
        operation, detail, children = self._graph.nodes[node]
        row = self._rows[node] = self._new_rows()
        if operation == "const":
            steps += (NUMBER, row, len(self._numbers), 0, 0)
            self._numbers.append(detail)
        else:
            steps += (_CODES[detail or operation], row, self._rows[children[0]], self._rows[children[-1]], 0)

    def _write_values(self) -> list[Wave]:
        nodes, pending, depth = self._graph.nodes, [_Pending()], dict[int, int]()
        calls: dict[int, Call] = {}
        for node in self._nodes:
            operation, detail, children = nodes[node]
            wave = max([depth[child] for child in children], default=0)
            depth[node] = wave + (operation == "call")
            if operation == "call":
                keys = () if self._powers[detail] is None else KEYS if self._order else KEYS[:1]
                calls[node] = Call(detail, [self._rows[c] for c in children], {key: self._new_rows() for key in keys})
                pending[wave].calls.append(calls[node])
                pending += [_Pending() for _ in range(wave + 2 - len(pending))]
            elif operation == "part":
                self._place_part(node, calls)
            elif node not in self._rows:
                self._write_node(node, pending[wave].steps)
        for node in self._needed:
            if nodes[node][0] == "part":
                self._place_part(node, calls)
        return [self._wave(each) for each in pending]

    def _place_part(self, node: int, calls: Mapping[int, Call]) -> None:
        _, key, (call,) = self._graph.nodes[node]
        if key not in calls[call].parts:
            calls[call].parts[key] = self._new_rows()
        self._rows[node] = calls[call].parts[key]

    def _wave(self, pending: _Pending) -> Wave:
        # Losses of one distribution follow each other, and share what they can.
        losses = [call for call in pending.calls if self._powers[call.function] is not None]
        losses.sort(key=lambda call: (call.arguments[1:], call.arguments[0]))
        table = [[*call.arguments, self._powers[call.function], call.parts[()]] for call in losses]
        others = [call for call in pending.calls if self._powers[call.function] is None]
        return Wave(_as_tape(pending.steps), np.array(table, np.int64).reshape(-1, 6), losses, others)

    def _write_derivatives(self, outputs: Sequence[int]) -> None:
        self._steps: list[int] = []
        self._gradients: dict[int, Gradient] = {}
        self._one = self._row_of(self._graph.one)
        self._write_gradients(self._nodes)
        first = [self._gradients.get(node, {}) for node in outputs]
        self.gradient_entries = [(k, leaf) for k, gradient in enumerate(first) for leaf in gradient]
        self._end_sweep([row for gradient in first for row in gradient.values()])
        if self._order > 1:
            second = self._write_hessian(outputs)
            self.hessian_entries = list(second)
            self._end_sweep(list(second.values()))

    def _end_sweep(self, written: list[int]) -> None:
        tape = _as_tape(self._steps)
        used = np.zeros(max(self._next_row, len(self._numbers)), bool)
        used[tape[:, 2:]] = used[written] = True
        repeated = len(self.sweeps[-1].steps) if self.sweeps else 0
        read = np.flatnonzero(used[: self.height])
        self.sweeps.append(DerivativeSweep(tape, repeated, read, self._next_row, np.array(written, np.intp)))

    def _row_of(self, node: int) -> int:
        if node not in self._rows:
            for child in self._graph.nodes[node][2]:
                self._row_of(child)
            self._write_node(node, self._steps)
        return self._rows[node]

    def _add_times(self, totals: dict, factor: int, rows: Mapping, own_from: int) -> None:
        """Add the factor times each row to the total under its key. Rows before `own_from` may be others' too."""
        steps, one = self._steps, self._one
        for key, row in rows.items():
            total = totals.get(key)
            plain = row if factor == one else factor if row == one else None
            if total is None and plain is not None:
                totals[key] = plain
                continue
            to = totals[key] = total if total is not None and total >= own_from else self._new_rows()
            if total is None:
                steps += (MUL, to, factor, row, 0)
            else:
                steps += (ADD_PRODUCT, to, factor, row, total) if plain is None else (ADD, to, total, plain, 0)

    def _write_gradients(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            if node in self._slopes and node not in self._gradients:
                operation, leaf, _ = self._graph.nodes[node]
                gradient = self._gradients[node] = {leaf: self._one} if operation == "var" else {}
                factors = [(source, self._row_of(slope)) for source, slope in self._slopes[node]]
                own_from = self._next_row
                for source, factor in factors:
                    self._add_times(gradient, factor, self._gradients[source], own_from)

    def _write_hessian(self, outputs: Sequence[int]) -> dict[tuple[int, int], int]:
        """Σ over every node and input of the node's adjoint × the input's gradient ⊗ the gradient of that slope."""
        self._write_gradients(sorted(self._slopes))
        adjoints: dict[int, int] = {}
        for k, node in enumerate(outputs):
            self._add_times(adjoints, self._one, {node: self.weights.start + k}, self._next_row)
        varying = []
        for node in reversed(self._nodes):
            if node not in adjoints or node not in self._slopes:
                continue
            varying.append(node)
            for source, slope in self._slopes[node]:
                self._add_times(adjoints, adjoints[node], {source: self._rows[slope]}, self._next_row)
        pulls: dict[int, Gradient] = {}
        own_from = self._next_row
        for node in varying:
            for source, slope in self._slopes[node]:
                if slope in self._gradients:
                    self._add_times(pulls.setdefault(source, {}), adjoints[node], self._gradients[slope], own_from)
        hessian: dict[tuple[int, int], int] = {}
        own_from = self._next_row
        for source, pull in pulls.items():
            for leaf, factor in self._gradients[source].items():
                self._add_times(hessian, factor, {(leaf, b): row for b, row in pull.items() if b <= leaf}, own_from)
        return hessian
