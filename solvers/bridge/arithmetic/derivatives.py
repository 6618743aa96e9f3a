"""Each node's exact slopes in its own inputs, added to a graph as further nodes."""

import math
from collections.abc import Callable

from lotwise.solvers.bridge.arithmetic.graph import Graph


def _inverse_root(g: Graph, constant: float, sign: int, x: int) -> int:
    """1/√(constant + sign·x²)."""
    return g.div(g.one, g.apply("sqrt", g.add(g.const(constant), g.mul(g.const(sign), g.mul(x, x)))))


# The derivative of each function, given its argument x and its value y.
SLOPES: dict[str, Callable[[Graph, int, int], int]] = {
    "exp": lambda g, x, y: y,
    "log": lambda g, x, y: g.div(g.one, x),
    "log10": lambda g, x, y: g.div(g.const(1 / math.log(10)), x),
    "sqrt": lambda g, x, y: g.div(g.const(0.5), y),
    "sin": lambda g, x, y: g.apply("cos", x),
    "cos": lambda g, x, y: g.neg(g.apply("sin", x)),
    "tan": lambda g, x, y: g.add(g.one, g.mul(y, y)),
    "sinh": lambda g, x, y: g.apply("cosh", x),
    "cosh": lambda g, x, y: g.apply("sinh", x),
    "tanh": lambda g, x, y: g.add(g.one, g.neg(g.mul(y, y))),
    "asin": lambda g, x, y: _inverse_root(g, 1, -1, x),
    "acos": lambda g, x, y: g.neg(_inverse_root(g, 1, -1, x)),
    "atan": lambda g, x, y: g.div(g.one, g.add(g.one, g.mul(x, x))),
    "asinh": lambda g, x, y: _inverse_root(g, 1, 1, x),
    "acosh": lambda g, x, y: _inverse_root(g, -1, 1, x),
    "atanh": lambda g, x, y: g.div(g.one, g.add(g.one, g.neg(g.mul(x, x)))),
    "abs": lambda g, x, y: g.apply("sign", x),
    "sign": lambda g, x, y: g.zero,
}


def partials(g: Graph, node: int) -> list[tuple[int, int]]:
    """(input, ∂node/∂input) for each input of the node that varies."""
    operation, detail, inputs = g.nodes[node]
    a, b = (*inputs, 0, 0)[:2]
    if operation == "part":
        inputs = g.nodes[a][2]
        slopes = [g.node("part", tuple(sorted((*detail, i))), a) for i in range(len(inputs))]
    elif operation == "mul":
        slopes = [b, a]
    elif operation == "div":
        inverse = g.div(g.one, b)
        slopes = [inverse, g.neg(g.mul(node, inverse))]
    elif operation == "pow":
        exponent = g.number(b)
        lowered = g.add(b, g.const(-1)) if exponent is None else g.const(exponent - 1)
        slopes = [g.mul(b, g.power(a, lowered)), g.mul(node, g.apply("log", a))]
    elif operation == "apply":
        slopes = [SLOPES[detail](g, a, node)]
    else:
        slopes = {"add": [g.one, g.one], "sub": [g.one, g.const(-1)], "neg": [g.const(-1)]}.get(operation, [])
    return [
        (source, slope) for source, slope in zip(inputs, slopes, strict=False) if g.varies[source] and slope != g.zero
    ]
