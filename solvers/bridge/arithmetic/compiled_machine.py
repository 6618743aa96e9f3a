"""The compiled loops that run a tape. A table has a row for each intermediate result and a column for each term."""

import math

import numpy as np

from lotwise.formulations.compiling import compiled
from lotwise.solvers.bridge.arithmetic.tape import (
    ADD,
    ADD_PRODUCT,
    DIV,
    EXP,
    LOG,
    MUL,
    NEG,
    POW,
    SQRT,
    SUB,
    DerivativeSweep,
    Tapes,
)

TERMS_IN_A_TABLE = 1000
_BLOCK = 64  # terms whose derivatives stay in the processor's cache


@compiled
def load(table: np.ndarray, x: np.ndarray, columns: np.ndarray, data: np.ndarray, first: int) -> None:
    """Fill the first rows with the variables and the data of the terms from `first` on."""
    for row in range(len(columns)):
        for i in range(table.shape[1]):
            table[row, i] = x[columns[row, first + i]]
    for row in range(len(data)):
        for i in range(table.shape[1]):
            table[len(columns) + row, i] = data[row, first + i]


@compiled
def run(table: np.ndarray, tape: np.ndarray, numbers: np.ndarray) -> None:
    # A loop is vectorised only if the row that it writes is known to be one that it reads, or is apart from them all.
    width = table.shape[1]
    for step in range(len(tape)):
        code, to, a, b, c = tape[step, 0], tape[step, 1], tape[step, 2], tape[step, 3], tape[step, 4]
        if code == ADD_PRODUCT and c == to:
            for i in range(width):
                table[to, i] += table[a, i] * table[b, i]
        elif code == ADD_PRODUCT:
            for i in range(width):
                table[to, i] = table[c, i] + table[a, i] * table[b, i]
        elif code == MUL:
            for i in range(width):
                table[to, i] = table[a, i] * table[b, i]
        elif code == ADD and a == to:
            for i in range(width):
                table[to, i] += table[b, i]
        elif code == ADD:
            for i in range(width):
                table[to, i] = table[a, i] + table[b, i]
        elif code == SUB:
            for i in range(width):
                table[to, i] = table[a, i] - table[b, i]
        elif code == DIV:
            for i in range(width):
                table[to, i] = table[a, i] / table[b, i]
        elif code == NEG:
            for i in range(width):
                table[to, i] = -table[a, i]
        elif code == SQRT:
            for i in range(width):
                table[to, i] = math.sqrt(table[a, i])
        elif code == EXP:
            for i in range(width):
                table[to, i] = math.exp(table[a, i])
        elif code == LOG:
            for i in range(width):
                table[to, i] = math.log(table[a, i])
        elif code == POW:
            for i in range(width):
                table[to, i] = table[a, i] ** table[b, i]
        else:
            number = numbers[a]
            for i in range(width):
                table[to, i] = number


@compiled
def _run_in_blocks(
    table: np.ndarray,
    tape: np.ndarray,
    numbers: np.ndarray,
    read: np.ndarray,
    height: int,
    written: np.ndarray,
    out: np.ndarray,
    first: int,
) -> None:
    count = table.shape[1]
    scratch = np.empty((height, count if count < _BLOCK else _BLOCK))
    width = scratch.shape[1]
    for end in range(width, count + width, width):
        start = (end if end < count else count) - width  # the last block overlaps the one before it
        for row in read:
            source, target = table[row, start:], scratch[row]
            for i in range(width):
                target[i] = source[i]
        run(scratch, tape, numbers)
        for k in range(len(written)):
            source, target = scratch[written[k]], out[k, first + start :]
            for i in range(width):
                target[i] = source[i]


def height(tapes: Tapes) -> int:
    return tapes.height


def derive(table: np.ndarray, sweep: DerivativeSweep, numbers: np.ndarray, out: np.ndarray, first: int) -> None:
    """Write the sweep's derivatives to the columns of `out` from `first` on. Repeated steps are run again."""
    _run_in_blocks(table, sweep.steps, numbers, sweep.read, sweep.height, sweep.written, out, first)
