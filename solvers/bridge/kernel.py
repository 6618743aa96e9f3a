"""Turn a graph into straight-line NumPy code, or into tapes. Either depends on its shape only, so it is cached."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from lotwise.solvers.bridge import derivatives
from lotwise.solvers.bridge.graph import Graph, Node

Evaluation = Generator[list[Any], Any, None]

_CODE = {
    "const": "float64('{detail!r}')",
    "var": "x[columns[{detail}]]",
    "data": "data[{detail}]",
    "weight": "weights[{detail}]",
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "pow": "{0} ** {1}",
    "neg": "-{0}",
    "apply": "{detail}({0})",
    "call": "functions[{detail}]({all}, order={order})",
    "part": "{0}[{detail}]",
}
_NAMESPACE = {name: getattr(np, name) for name in (*derivatives.SLOPES, "float64")}


class Kernel(Protocol):
    """`bind(columns, data, functions)` gives a function of x whose generator yields, in turn, the outputs,
    their gradients' entries, and then the Hessian's entries for each list of weights that it is sent.
    """

    gradient_entries: list[tuple[int, int]]  # (output, variable leaf)
    hessian_entries: list[tuple[int, int]]  # (variable leaf, variable leaf)

    def bind(self, columns: list, data: list, functions: list, /) -> Callable[[np.ndarray], Evaluation]: ...


class Taping(NamedTuple):
    """A lane for each output, the same for those of one length, and each function's power if it is a power loss."""

    lanes: tuple[int, ...]
    powers: tuple[int | None, ...]


@dataclass
class _NumpyKernel:
    bind: Callable[..., Callable[[np.ndarray], Evaluation]]
    gradient_entries: list[tuple[int, int]]
    hessian_entries: list[tuple[int, int]]


def _stage(graph: Graph, nodes: Sequence[int], kept: set[int], order: int, indent: int) -> list[str]:
    """Code for these nodes. Scratch vectors are freed after their last use, so that memory stays warm."""
    last_use = {child: node for node in nodes for child in graph.nodes[node][2]}
    scratch = set(nodes) - kept
    lines = []
    for node in nodes:
        operation, detail, children = graph.nodes[node]
        names = [f"v{child}" for child in children]
        lines.append(f"v{node} = " + _CODE[operation].format(*names, all=", ".join(names), detail=detail, order=order))
        lines += [f"del v{child}" for child in set(children) & scratch if last_use[child] == node]
    return [" " * indent + line for line in lines]


@lru_cache(maxsize=256)
def compile_kernel(nodes: tuple[Node, ...], outputs: tuple[int, ...], order: int, taping: Taping | None) -> Kernel:
    """The kernel for these outputs: their values, and their derivatives up to `order`."""
    if taping is None:
        return _as_numpy_code(Graph(nodes), outputs, order)
    from lotwise.solvers.bridge.taped_kernel import TapedKernel  # Numba is slow to import

    return TapedKernel(Graph(nodes), outputs, order, *taping)


def _as_numpy_code(graph: Graph, outputs: tuple[int, ...], order: int) -> Kernel:
    first = derivatives.gradients(graph, outputs) if order else []
    second = derivatives.hessian(graph, outputs) if order > 1 else {}
    results = [list(outputs), [entry for gradient in first for entry in gradient.values()], list(second.values())]

    done: set[int] = set()
    stages = []
    for roots in results:
        stages.append([node for node in graph.reachable(roots) if graph.varies[node] and node not in done])
        done.update(stages[-1])
    every_result = {node for roots in results for node in roots}
    constants = [node for node in graph.reachable(every_result) if not graph.varies[node]]

    lines = ["def bind(columns, data, functions):", *_stage(graph, constants, set(constants), 0, 1)]
    lines.append(" def evaluate(x):")
    for k, (stage, roots) in enumerate(zip(stages, results, strict=True)):
        needed_later = {child for later in stages[k + 1 :] for node in later for child in graph.nodes[node][2]}
        indent = 3 if k == 2 else 2
        lines += ["  while True:"] if k == 2 else []
        lines += _stage(graph, stage, needed_later | every_result, order, indent)
        lines.append(" " * indent + f"weights = yield [{', '.join(f'v{node}' for node in roots)}]")
    lines.append(" return evaluate")

    # The source holds only numbers and the fixed strings above, never a name from the user's model.
    namespace = dict(_NAMESPACE)
    exec(compile("\n".join(lines), "<lotwise kernel>", "exec"), namespace)
    entries = [(output, leaf) for output, gradient in enumerate(first) for leaf in gradient]
    return _NumpyKernel(namespace["bind"], entries, list(second))
