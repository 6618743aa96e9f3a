"""Run a tape by NumPy, which is slower than `compiled_machine` but has nothing to load and knows every function."""

from typing import Any

import numpy as np

from lotwise.solvers.bridge.arithmetic.tape import ADD_PRODUCT, NEG, NUMBER, OPERATIONS, DerivativeSweep, Tapes

TERMS_IN_A_TABLE = 5000
_UFUNCS = [getattr(np, name, None) for name in OPERATIONS]


def load(table: np.ndarray, x: np.ndarray, columns: np.ndarray, data: np.ndarray, first: int) -> None:
    """Fill the first rows with the variables and the data of the terms from `first` on."""
    terms = slice(first, first + table.shape[1])
    table[: len(columns)] = x[columns[:, terms]]
    table[len(columns) : len(columns) + len(data)] = data[:, terms]


def run(table: np.ndarray, tape: np.ndarray, numbers: np.ndarray) -> None:
    rows: Any = table if len(tape) < len(table) / 2 else list(table)  # whichever makes fewer views
    product, add, multiply = np.empty(table.shape[1]), np.add, np.multiply
    for code, to, a, b, c in tape.tolist():
        if code == ADD_PRODUCT:
            add(rows[c], multiply(rows[a], rows[b], product), rows[to])
        elif code == NUMBER:
            rows[to].fill(numbers[a])
        elif code < NEG:
            _UFUNCS[code](rows[a], rows[b], rows[to])
        else:
            _UFUNCS[code](rows[a], rows[to])


def height(tapes: Tapes) -> int:
    return tapes.sweeps[-1].height if tapes.sweeps else tapes.height


def derive(table: np.ndarray, sweep: DerivativeSweep, numbers: np.ndarray, out: np.ndarray, first: int) -> None:
    """Write the sweep's derivatives to the columns of `out` from `first` on. The table keeps its work for the next."""
    run(table, sweep.steps[sweep.repeated :], numbers)
    out[:, first : first + table.shape[1]] = table[sweep.written]
