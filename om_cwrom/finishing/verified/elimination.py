"""A sparse direct solver on 4 × 4 blocks, one for each port.

The search solves a different matrix some hundred thousand times. Each is so small that setting up a
library's factorization would take many times longer than the arithmetic.
"""

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.finishing.verified.variants import MODES


@compiled
def eliminate(starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray, diagonal: np.ndarray, x: np.ndarray) -> bool:
    """Solve in place for x (ports, cases, modes) by LDLᵀ, row by row. False if the matrix is singular.

    ``starts``, ``columns`` and ``blocks`` are the rows of the strict lower triangle. ``diagonal`` is overwritten.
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
    rows, factor = np.empty(tops[size], np.int64), np.empty((tops[size], MODES, MODES))
    work, stack = np.zeros((size, MODES, MODES)), np.empty(size, np.int64)

    for row in range(size):
        seen[row], top = row, size
        for entry in range(starts[row], starts[row + 1]):
            column, depth = columns[entry], 0
            for i in range(MODES):
                for j in range(MODES):
                    work[column, i, j] += blocks[entry, j, i]
            while seen[column] != row:
                seen[column], stack[depth] = row, column
                column, depth = parent[column], depth + 1
            for step in range(depth):
                stack[top - 1 - step] = stack[depth - 1 - step]
            top -= depth
        for position in range(top, size):
            column = stack[position]
            new = ends[column]
            rows[new], ends[column] = row, new + 1
            for i in range(MODES):
                w0, w1, w2, w3 = (
                    work[column, 0, i],
                    work[column, 1, i],
                    work[column, 2, i],
                    work[column, 3, i],
                )
                for j in range(MODES):
                    d = diagonal[column]
                    factor[new, i, j] = w0 * d[0, j] + w1 * d[1, j] + w2 * d[2, j] + w3 * d[3, j]
            for entry in range(tops[column], new + 1):
                target = rows[entry]
                for i in range(MODES):
                    f0, f1, f2, f3 = (
                        factor[entry, i, 0],
                        factor[entry, i, 1],
                        factor[entry, i, 2],
                        factor[entry, i, 3],
                    )
                    for j in range(MODES):
                        work[target, i, j] -= (
                            f0 * work[column, 0, j]
                            + f1 * work[column, 1, j]
                            + f2 * work[column, 2, j]
                            + f3 * work[column, 3, j]
                        )
            for i in range(MODES):
                for j in range(MODES):
                    work[column, i, j] = 0.0
        for i in range(MODES):
            for j in range(MODES):
                diagonal[row, i, j] += work[row, i, j]
                work[row, i, j] = 0.0
        for k in range(MODES):  # invert the pivot in place
            pivot = diagonal[row, k, k]
            if not pivot > 1e-13:
                return False
            diagonal[row, k, k] = 1.0
            for j in range(MODES):
                diagonal[row, k, j] /= pivot
            for i in range(MODES):
                if i != k:
                    multiple, diagonal[row, i, k] = diagonal[row, i, k], 0.0
                    for j in range(MODES):
                        diagonal[row, i, j] -= multiple * diagonal[row, k, j]

    for case in range(x.shape[1]):
        for column in range(size):
            x0, x1, x2, x3 = x[column, case, 0], x[column, case, 1], x[column, case, 2], x[column, case, 3]
            for i in range(MODES):
                for entry in range(tops[column], tops[column + 1]):
                    x[rows[entry], case, i] -= (
                        factor[entry, i, 0] * x0
                        + factor[entry, i, 1] * x1
                        + factor[entry, i, 2] * x2
                        + factor[entry, i, 3] * x3
                    )
                d = diagonal[column, i]
                x[column, case, i] = d[0] * x0 + d[1] * x1 + d[2] * x2 + d[3] * x3
        for column in range(size - 1, -1, -1):
            for entry in range(tops[column], tops[column + 1]):
                for i in range(MODES):
                    for j in range(MODES):
                        x[column, case, j] -= factor[entry, i, j] * x[rows[entry], case, i]
    return True
