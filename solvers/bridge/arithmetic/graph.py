"""An expression graph whose every node stands for a vector, with one entry for each term of a shape."""

from collections.abc import Iterable, Sequence
from typing import Any

# (operation, detail, children). Children are positions of earlier nodes, so the list is in evaluation order.
# Leaves: "const" (detail: the number), and "var" and "data" (detail: which array).
# A "call" evaluates an external function, and a "part" picks one of its derivatives.
Node = tuple[str, Any, tuple[int, ...]]


class Graph:
    """Nodes, each stored once, so that a shared subexpression is computed once."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes: list[Node] = []
        self.varies: list[bool] = []
        self._known: dict[Node, int] = {}
        for operation, detail, children in nodes:
            self.node(operation, detail, *children)
        self.zero, self.one = self.const(0.0), self.const(1.0)

    def copy(self) -> "Graph":
        other = Graph()
        other.nodes = self.nodes.copy()
        other.varies = self.varies.copy()
        other._known = self._known.copy()
        other.zero, other.one = self.zero, self.one
        return other

    def node(self, operation: str, detail: Any = None, *children: int) -> int:
        key = (operation, detail, children)
        position = self._known.get(key)
        if position is None:
            position = self._known[key] = len(self.nodes)
            self.nodes.append(key)
            varies = operation == "var"
            for child in children:
                varies = varies or self.varies[child]
            self.varies.append(varies)
        return position

    def const(self, value: float) -> int:
        return self.node("const", float(value))

    def number(self, node: int) -> float | None:
        """The node's value if it is a literal."""
        operation, detail, _ = self.nodes[node]
        return detail if operation == "const" else None

    def add(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return b if a == self.zero else a
        if self.nodes[a][0] == "neg":
            a, b = b, a
        if self.nodes[b][0] == "neg":
            return self.node("sub", None, a, self.nodes[b][2][0])
        return self.node("add", None, min(a, b), max(a, b))

    def neg(self, a: int) -> int:
        operation, detail, children = self.nodes[a]
        if operation == "const":
            return self.const(-detail + 0.0)
        return children[0] if operation == "neg" else self.node("neg", None, a)

    def mul(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return self.zero
        for first, second in ((a, b), (b, a)):
            if first == self.one:
                return second
            if self.number(first) == -1:
                return self.neg(second)
            # Signs float outward, where a sum absorbs them for free.
            if self.nodes[first][0] == "neg":
                return self.neg(self.mul(self.nodes[first][2][0], second))
        return self.node("mul", None, min(a, b), max(a, b))

    def div(self, a: int, b: int) -> int:
        return a if b == self.one else self.node("div", None, a, b)

    def power(self, a: int, b: int) -> int:
        exponent = self.number(b)
        if exponent in (0, 1):
            return a if exponent else self.one
        # A few products or roots cost a fraction of one general power.
        if exponent in (2, 4, 8):
            return self.power(self.mul(a, a), self.const(exponent / 2))
        if exponent in (0.5, 0.25, 0.125):
            return self.power(self.apply("sqrt", a), self.const(exponent * 2))
        return self.mul(a, self.mul(a, a)) if exponent == 3 else self.node("pow", None, a, b)

    def apply(self, function: str, a: int) -> int:
        return self.node("apply", function, a)

    def reachable(self, roots: Iterable[int]) -> list[int]:
        """The nodes that the roots depend on, in evaluation order."""
        seen, nodes = set(roots), self.nodes
        pending = list(seen)
        for node in pending:
            for child in nodes[node][2]:
                if child not in seen:
                    seen.add(child)
                    pending.append(child)
        return sorted(seen)

    def extract(self, roots: Sequence[int]) -> tuple[tuple[Node, ...], tuple[int, ...]]:
        """The nodes that the roots depend on, numbered afresh, and the roots among them."""
        place: dict[int, int] = {}
        nodes: list[Node] = []
        for node in self.reachable(roots):
            operation, detail, children = self.nodes[node]
            place[node] = len(nodes)
            nodes.append((operation, detail, tuple([place[child] for child in children])))
        return tuple(nodes), tuple(place[root] for root in roots)
