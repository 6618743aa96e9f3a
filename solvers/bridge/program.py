"""Build one graph for many terms at once, from their shapes and from the templates of formulas."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.losses.hooks import Hook
from lotwise.formulations.modelling.components import Column, Total
from lotwise.formulations.pyomo_types import Component
from lotwise.solvers.bridge.arithmetic.graph import Graph, Node
from lotwise.solvers.bridge.arithmetic.kernel import Evaluation, Kernel, Leaves, compile_kernel
from lotwise.solvers.bridge.arithmetic.tape import COMPILED_FUNCTIONS
from lotwise.solvers.bridge.externals import HistoryOptions, UserFunction
from lotwise.solvers.bridge.shapes import Walker
from lotwise.solvers.bridge.templates import Step
from lotwise.solvers.bridge.variables import Variables

_NO_LEAVES = np.empty((0, 0))
RowFunction = Callable[[np.ndarray, np.ndarray, Sequence[np.ndarray]], list[np.ndarray]]  # of x, rows and values


class Program:
    """A graph together with the arrays and functions at its leaves."""

    def __init__(self, variables: Variables, walker: Walker) -> None:
        self.graph, self.variables, self._walker = Graph(), variables, walker
        self.columns: list[np.ndarray] = []
        self.data: list[np.ndarray] = []
        self._sources: list[tuple[int, Column, np.ndarray]] = []
        self.functions: list[Callable[..., Any]] = []
        self._powers: list[int | None] = []
        self._kernels: dict[tuple[tuple[int, ...], int], tuple[Kernel, bool]] = {}
        self._numbered: dict[Hashable, int] = {}
        self._families: dict[tuple[int, int], int] = {}
        self._selections: dict[bytes, int] = {}
        self._positions: list[np.ndarray] = []

    def fork(self) -> "Program":
        """A copy to add to, so that what this has read need not be read again."""
        other = copy(self)
        vars(other).update({name: copy(held) for name, held in vars(self).items() if isinstance(held, list | dict)})
        other.graph = self.graph.copy()
        return other

    def terms(self, steps: Sequence[Step], leaves: np.ndarray, selection: int | None = None) -> int:
        """The node for terms of one shape; `leaves` has a row for each term."""
        graph, remaining = self.graph, iter(leaves.T)
        nodes: list[int] = []
        for operation, detail, sources in steps:
            inputs = [nodes[source] for source in sources]
            if operation == "var":
                node = self._variable(next(remaining).astype(np.intp))
            elif operation == "data":
                node = self._constant(np.ascontiguousarray(next(remaining)))
            elif operation == "member":
                node = self.family(self._walker.objects[detail], next(remaining).astype(np.intp))
            elif operation == "item":
                assert selection is not None
                component, link = (self._walker.objects[part] for part in detail)
                linked = selection if link is None else self._select(link.positions[self._positions[selection]])
                node = self._family(component, linked)
            elif operation == "call":
                node = graph.node("part", (), graph.node("call", self._function(*detail), *inputs))
            elif operation == "sum":
                node = reduce(graph.add, inputs, graph.zero)
            elif operation in ("const", "apply"):
                node = getattr(graph, operation)(detail, *inputs)
            else:
                node = getattr(graph, "power" if operation == "pow" else operation)(*inputs)
            nodes.append(node)
        return nodes[-1]

    def family(self, component: Component, positions: np.ndarray | None = None) -> int:
        """The node for the members of a block's variable, column or formula: all, or those at `positions`."""
        return self._family(component, self._select(np.arange(len(component)) if positions is None else positions))

    def compile(self, outputs: Sequence[int], order: int) -> tuple[Kernel, Callable[[np.ndarray], Evaluation]]:
        kernel, compiled = self._kernel(tuple(outputs), order)
        return kernel, kernel.bind(Leaves(self.columns, self.data, self.functions), compiled)

    def compile_for_many_points(self, outputs: Sequence[int], count: int) -> Callable[[np.ndarray], Evaluation]:
        """The values alone, of a flattened matrix whose `count` columns are points. Each output is flattened too."""
        columns = [(each[:, None] * count + np.arange(count)).ravel() for each in self.columns]
        kernel, compiled = self._kernel(tuple(outputs), 0)
        return kernel.bind(Leaves(columns, [each.repeat(count) for each in self.data], self.functions), compiled)

    def compile_for_rows(self, outputs: Sequence[int], given: Sequence[int]) -> RowFunction:
        """The values alone, at any rows of one block. The `given` nodes are variables that take values of their own."""
        kernel, compiled = self._kernel(tuple(outputs), 0)
        used = [self.graph.nodes[node] for node in self.graph.reachable(outputs)]
        variables, data = ({leaf for operation, leaf, _ in used if operation == kind} for kind in ("var", "data"))
        own = [self.graph.nodes[node][1] for node in given]

        def evaluate(x: np.ndarray, rows: np.ndarray, values: Sequence[np.ndarray]) -> list[np.ndarray]:
            columns = [each[rows] if leaf in variables else each for leaf, each in enumerate(self.columns)]
            for k, leaf in enumerate(own):
                columns[leaf] = len(x) + k * len(rows) + np.arange(len(rows))
            numbers = [each[rows] if leaf in data else each for leaf, each in enumerate(self.data)]
            with np.errstate(all="ignore"):
                found = next(
                    kernel.bind(Leaves(columns, numbers, self.functions), compiled)(np.concatenate([x, *values]))
                )
            return [np.broadcast_to(column, len(rows)) for column in found]

        return evaluate

    def _kernel(self, outputs: tuple[int, ...], order: int) -> tuple[Kernel, bool]:
        """The kernel, and whether to run it in compiled loops."""
        if (outputs, order) not in self._kernels:
            nodes, roots = self.graph.extract(outputs)
            compiled = self._can_compile(nodes)
            powers = tuple(power if compiled else None for power in self._powers)
            self._kernels[outputs, order] = (
                compile_kernel(nodes, roots, order, self._lanes(nodes, roots), powers),
                compiled,
            )
        return self._kernels[outputs, order]

    def _can_compile(self, nodes: Sequence[Node]) -> bool:
        """Only where the model's hooks ask for it. A user's function may not be safe in threads."""
        if not any(each.__class__ is Hook and each.compiled for each in self._walker.objects.values()):
            return False
        return not any(
            isinstance(self.functions[detail], UserFunction)
            if operation == "call"
            else detail not in COMPILED_FUNCTIONS
            for operation, detail, _ in nodes
            if operation == "call" or operation == "apply"
        )

    def _lanes(self, nodes: Sequence[Node], roots: Sequence[int]) -> tuple[int, ...]:
        """Numbers that are the same for roots of one length."""
        lengths: list[int] = []
        for operation, detail, children in nodes:
            length = (
                len((self.columns if operation == "var" else self.data)[detail]) if operation in ("var", "data") else 0
            )
            for child in children:
                length = length or lengths[child]
            lengths.append(length)
        lanes: dict[int, int] = {}
        return tuple(lanes.setdefault(lengths[root], len(lanes)) for root in roots)

    def reread_columns(self) -> None:
        """Take up new values in the columns that templates use directly."""
        for leaf, column, positions in self._sources:
            self.data[leaf] = column.array()[positions]

    def _select(self, positions: np.ndarray) -> int:
        selection = self._selections.setdefault(positions.tobytes(), len(self._positions))
        if selection == len(self._positions):
            self._positions.append(positions)
        return selection

    def _family(self, component: Component, selection: int) -> int:
        key, positions = (id(component), selection), self._positions[selection]
        if key not in self._families:
            if component.ctype is pyo.Var:
                node = self._variable(self.variables.columns(component)[positions])
            elif isinstance(component, Column):
                self._sources.append((len(self.data), component, positions))
                node = self._constant(component.array()[positions])
            elif isinstance(component, Total):
                node = self._constant(self._total_of_data(component)[positions])
            else:
                steps, leaves = self._walker.template(component)
                node = self.terms(steps, np.tile(leaves, (len(positions), 1)) if leaves else _NO_LEAVES, selection)
            self._families[key] = node
        return self._families[key]

    def _total_of_data(self, total: Total) -> np.ndarray:
        parts = Program(self.variables, self._walker)
        nodes = [parts.family(part) for part, _ in total.parts]
        assert not any(parts.graph.varies[node] for node in nodes), "a total of variables enters through a state"
        with np.errstate(all="ignore"):
            outputs = next(parts.compile(nodes, 0)[1](np.empty(0)))
        return total.of([np.broadcast_to(v, len(part)) for v, (part, _) in zip(outputs, total.parts, strict=True)])

    def _variable(self, columns: np.ndarray) -> int:
        leaf = self._numbered.setdefault(columns.tobytes(), len(self.columns))
        if leaf == len(self.columns):
            self.columns.append(columns)
        return self.graph.node("var", leaf)

    def _constant(self, values: np.ndarray) -> int:
        self.data.append(values)
        return self.graph.node("data", len(self.data) - 1)

    def _function(self, identity: int, layout: HistoryOptions | None) -> int:
        position = self._numbered.setdefault((identity, layout), len(self.functions))
        if position == len(self.functions):
            function = self._walker.objects[identity]
            self.functions.append(function.batch if layout is None else UserFunction(function, layout))
            self._powers.append(function.power if layout is None else None)
        return position
