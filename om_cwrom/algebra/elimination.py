"""The back end for compiled callers: a sparse direct solver on 4 × 4 blocks, in the order that it is given.

The search solves a different matrix some hundred thousand times. Each is so small that setting up a
library's factorization would take many times longer than the arithmetic: see the benchmark ``own-code``.
"""

import numpy as np

from om_cwrom.base.compiled import compiled, inlined
from om_cwrom.base.lanes import LANES, SIDE, Pointer, address, keep, load, product, spread, store


@compiled
def eliminate(
    starts: np.ndarray, columns: np.ndarray, sources: np.ndarray, table: np.ndarray, diagonal: np.ndarray, x: np.ndarray
) -> bool:
    """Solve in place for x (ports, cases, modes) by LDLᵀ, row by row. False if the matrix is singular.

    ``starts`` and ``columns`` are the rows of the strict lower triangle, whose blocks lie by columns at ``sources`` in
    ``table``. ``diagonal`` is overwritten.
    """
    size = len(diagonal)
    parent, seen = np.empty(size, np.int64), np.empty(size, np.int64)
    tops = np.zeros(size + 1, np.int64)
    for row in range(size):
        parent[row], seen[row] = -1, row
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while seen[column] != row:
                seen[column] = row
                tops[column + 1] += 1
                parent[column] = row if parent[column] < 0 else parent[column]
                column = parent[column]
    ends = np.empty(size, np.int64)
    for column in range(size):
        ends[column], seen[column] = tops[column], -1
        tops[column + 1] += tops[column]
    rows, factor = np.empty(tops[size], np.int64), np.empty((tops[size], SIDE, SIDE))
    room, stack = np.zeros((size, SIDE, SIDE)), np.empty(size, np.int64)
    given, pivots, kept, work = address(table), address(diagonal), address(factor), address(room)

    for row in range(size):
        seen[row], top = row, size
        for entry in range(starts[row], starts[row + 1]):
            column, depth = columns[entry], 0
            store(work, LANES * column, load(work, LANES * column) + load(given, sources[entry]))
            while seen[column] != row:
                seen[column], stack[depth] = row, column
                column, depth = parent[column], depth + 1
            for step in range(depth):
                stack[top - 1 - step] = stack[depth - 1 - step]
            top -= depth
        for position in range(top, size):
            column = stack[position]
            new, own = ends[column], LANES * column
            rows[new], ends[column] = row, new + 1
            store(kept, LANES * new, product(work, own, pivots, own))
            for entry in range(tops[column], new + 1):
                at = LANES * rows[entry]
                store(work, at, load(work, at) - product(work, own, kept, LANES * entry))
            store(work, own, spread(0.0))
        store(pivots, LANES * row, load(pivots, LANES * row) + load(work, LANES * row))
        store(work, LANES * row, spread(0.0))
        if not _inverted(pivots, LANES * row):
            return False

    values, step = address(x), x.shape[1] * SIDE
    for first in range(0, step, SIDE):
        for column in range(size):
            own = first + step * column
            known = values[own], values[own + 1], values[own + 2], values[own + 3]
            for i in range(SIDE):
                for entry in range(tops[column], tops[column + 1]):
                    values[first + step * rows[entry] + i] -= _dot(kept, LANES * entry + i, SIDE, known)
                values[own + i] = _dot(pivots, LANES * column + i, SIDE, known)
        for column in range(size - 1, -1, -1):
            for entry in range(tops[column], tops[column + 1]):
                own = first + step * rows[entry]
                known = values[own], values[own + 1], values[own + 2], values[own + 3]
                for j in range(SIDE):
                    values[first + step * column + j] -= _dot(kept, LANES * entry + SIDE * j, 1, known)
    keep(factor), keep(room)
    return True


@inlined
def _dot(data: Pointer, at: int, step: int, known: tuple) -> float:
    return (
        data[at] * known[0]
        + data[at + step] * known[1]
        + data[at + 2 * step] * known[2]
        + data[at + 3 * step] * known[3]
    )


@inlined
def _inverted(data: Pointer, at: int) -> bool:
    """In place, by Gauss and Jordan."""
    for k in range(SIDE):
        own = at + SIDE * k
        if not data[own + k] > 1e-13:
            return False
        scale, data[own + k] = 1 / data[own + k], 1.0
        for j in range(SIDE):
            data[own + j] *= scale
        for i in range(SIDE):
            if i != k:
                multiple, data[at + SIDE * i + k] = data[at + SIDE * i + k], 0.0
                for j in range(SIDE):
                    data[at + SIDE * i + j] -= multiple * data[own + j]
    return True
