"""The compiled factorization and solves. ``plan`` describes their arguments.

A front is a lower triangle of 4 × 4 blocks, kept row by row, so that a row of the factor is a run of columns of four
numbers. Its diagonal blocks hold their inverses. One array has all the factor and all the updates.
"""

import numpy as np

from om_cwrom.base.compiled import compiled, inlined
from om_cwrom.base.lanes import (
    LANES,
    SIDE,
    Lanes,
    Pointer,
    address,
    as_columns,
    as_rows,
    load,
    prefetch,
    product,
    spread,
    store,
)

_AHEAD = 512  # numbers. The factor outgrows the cache, and its short rows mislead the processor's own prefetching.


@inlined
def _factor_row(start: int, pivots: int, row: int) -> int:
    """Where the row's blocks of the factor begin."""
    above = row if row < pivots else pivots
    return start + LANES * (above * (above + 1) // 2 + (row - above) * pivots)


@inlined
def _update_row(start: int, pivots: int, row: int) -> int:
    """Where the row's update would begin if it had the pivots' columns too."""
    return start + LANES * ((row - pivots) * (row - pivots + 1) // 2 - pivots)


@inlined
def _product(data: Pointer, left: int, right: int, blocks: int) -> Lanes:
    """One run of blocks times the transpose of another."""
    total = spread(0.0)
    for at in range(0, LANES * blocks, LANES):
        total += product(data, left + at, data, right + at)
    return total


@inlined
def _invert_pivot(data: Pointer, at: int, filled: int) -> bool:
    """From a diagonal block to the inverse of its Cholesky factor, if it has one."""
    for j in range(SIDE):
        for i in range(j, SIDE):
            value = data[at + SIDE * j + i] if j < filled else 1.0 * (i == j)
            for k in range(j):
                value -= data[at + SIDE * k + i] * data[at + SIDE * k + j]
            if i == j and not 0 < value < np.inf:
                return False
            data[at + SIDE * j + i] = 1 / np.sqrt(value) if i == j else value * data[at + SIDE * j + j]
    for j in range(SIDE):
        for i in range(SIDE):
            if i != j:
                value = 0.0
                for k in range(j, i):
                    value -= data[at + SIDE * k + i] * data[at + SIDE * j + k]
                data[at + SIDE * j + i] = value * data[at + SIDE * i + i]
    return True


@compiled
def _eliminate(values: np.ndarray, factor: int, update: int, size: int, pivots: int, filled: np.ndarray) -> bool:
    """One front, three rows at a time: that many sums fill the registers."""
    data = address(values)
    for top in range(0, size, 3):
        whole = top + 3 <= size
        a, b, c = (
            _factor_row(factor, pivots, top),
            _factor_row(factor, pivots, top + 1),
            _factor_row(factor, pivots, top + 2),
        )
        for column in range(top if whole else 0):
            right, depth = _factor_row(factor, pivots, column), column if column < pivots else pivots
            x = y = z = spread(0.0)
            for at in range(0, LANES * depth, SIDE):
                shared = as_rows(data, right + at)
                x += as_columns(data, a + at) * shared
                y += as_columns(data, b + at) * shared
                z += as_columns(data, c + at) * shared
            at = LANES * column
            if column < pivots:
                i, j, k = a + at, b + at, c + at
            else:
                i = _update_row(update, pivots, top) + at
                j, k = _update_row(update, pivots, top + 1) + at, _update_row(update, pivots, top + 2) + at
            store(data, i, load(data, i) - x)
            store(data, j, load(data, j) - y)
            store(data, k, load(data, k) - z)
            if column < pivots:
                for block in (i, j, k):
                    store(data, block, product(data, block, data, right + at))
        for row in range(top, top + 3 if whole else size):
            left = _factor_row(factor, pivots, row)
            for column in range(top if whole else 0, row + 1):
                right, depth = _factor_row(factor, pivots, column), column if column < pivots else pivots
                at = (left if column < pivots else _update_row(update, pivots, row)) + LANES * column
                store(data, at, load(data, at) - _product(data, left, right, depth))
                if column < pivots and column < row:
                    store(data, at, product(data, at, data, right + LANES * column))
                elif column < pivots and not _invert_pivot(data, at, filled[row]):
                    return False
    return True


@compiled
def factor_fronts(
    first: int,
    stop: int,
    fronts: np.ndarray,
    elements: np.ndarray,
    modes: np.ndarray,
    blocks: np.ndarray,
    in_parent: np.ndarray,
    filled: np.ndarray,
    matrices: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
) -> bool:
    """Assemble and factor a range of fronts. Element i adds ``weights[i]`` times the matrix at ``starts[i]``."""
    data = address(values)
    for index in range(first, stop):
        front = fronts[index]
        factor, update, size, pivots = front["factor"], front["update"], front["size"], front["pivots"]
        for at in range(factor, _factor_row(factor, pivots, size), LANES):
            prefetch(data, at + 4 * _AHEAD)
            store(data, at, spread(0.0))
        for at in range(update, _update_row(update, pivots, size) + LANES * pivots, LANES):
            store(data, at, spread(0.0))

        for own in range(front["begin"], front["end"]):
            element = elements[own]
            for a in range(element["begin"], element["end"]):
                row, scale = modes[a]["row"], weights[element["number"]] * modes[a]["sign"]
                source = starts[element["number"]] + element["width"] * modes[a]["index"]
                kept = _factor_row(factor, pivots, row // SIDE) + row % SIDE
                passed = _update_row(update, pivots, row // SIDE) + row % SIDE
                for b in range(element["begin"], element["end"]):
                    column = modes[b]["row"]
                    if column > row:
                        break
                    value = scale * modes[b]["sign"] * matrices[np.uint64(source + modes[b]["index"])]
                    data[(kept if column < SIDE * pivots else passed) + SIDE * column] += value

        below = front["child"]
        while below >= 0:
            child = fronts[below]
            source, rows = child["update"], child["rows"] + child["pivots"]
            for a in range(rows, child["rows"] + child["size"]):
                kept, passed = _factor_row(factor, pivots, in_parent[a]), _update_row(update, pivots, in_parent[a])
                for b in range(rows, a + 1):
                    column = in_parent[np.uint64(b)]
                    at = (kept if column < pivots else passed) + LANES * column
                    store(data, at, load(data, at) + load(data, source))
                    source += LANES
            below = child["sibling"]
        if size and not _eliminate(values, factor, update, size, pivots, filled[blocks[front["rows"]] :]):
            return False
    return True


@compiled
def substitute(
    fronts: np.ndarray, blocks: np.ndarray, values: np.ndarray, vector: np.ndarray, room: np.ndarray
) -> None:
    """Solve in place for a padded vector. ``room`` has a block for each pivot of the largest front, and one more."""
    data, x, sums = address(values), address(vector), address(room)
    for front in fronts:
        pivots, rows, at = front["pivots"], front["rows"], front["factor"]
        for row in range(front["size"]):
            first, own, total = SIDE * blocks[rows], SIDE * blocks[rows + row], spread(0.0)
            for column in range(row if row < pivots else pivots):
                total += load(data, at) * as_rows(x, first + SIDE * column)
                prefetch(data, at + _AHEAD)
                at += LANES
            store(sums, 0, total)
            for i in range(SIDE):
                x[own + i] -= (sums[i] + sums[SIDE + i]) + (sums[2 * SIDE + i] + sums[3 * SIDE + i])
            if row < pivots:
                store(sums, 0, load(data, at) * as_rows(x, own))
                at += LANES
                for i in range(SIDE):
                    x[own + i] = (sums[i] + sums[SIDE + i]) + (sums[2 * SIDE + i] + sums[3 * SIDE + i])
    for index in range(len(fronts) - 1, -1, -1):
        front = fronts[index]
        pivots, rows = front["pivots"], front["rows"]
        for column in range(pivots):
            store(sums, LANES * column, spread(0.0))
        for row in range(front["size"] - 1, -1, -1):
            own, at = SIDE * blocks[rows + row], _factor_row(front["factor"], pivots, row)
            if row < pivots:
                mine = LANES * row
                for j in range(SIDE):
                    k = mine + SIDE * j
                    x[own + j] -= (sums[k] + sums[k + 1]) + (sums[k + 2] + sums[k + 3])
                store(sums, mine, load(data, at + mine) * as_columns(x, own))
                for j in range(SIDE):
                    k = mine + SIDE * j
                    x[own + j] = (sums[k] + sums[k + 1]) + (sums[k + 2] + sums[k + 3])
            known = as_columns(x, own)
            for k in range(0, LANES * (row if row < pivots else pivots), LANES):
                prefetch(data, at - k - _AHEAD)
                store(sums, k, load(sums, k) + load(data, at + k) * known)


@inlined
def _times(data: Pointer, at: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes, step: int) -> Lanes:
    """A row of a block, or with a ``step`` of 1 a column, times four unknowns."""
    first = spread(data[at]) * a + spread(data[at + step]) * b
    return first + spread(data[at + 2 * step]) * c + spread(data[at + 3 * step]) * d


@compiled
def substitute_many(fronts: np.ndarray, blocks: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> None:
    """The same for (padded unknowns, lanes). Reading the factor is most of the cost, and it is read once for all."""
    data, x, size = address(values), address(vectors), SIDE * LANES
    for front in fronts:
        pivots, rows, at = front["pivots"], front["rows"], front["factor"]
        for row in range(front["size"]):
            first, own = size * blocks[rows], size * blocks[rows + row]
            a, b, c, d = load(x, own), load(x, own + LANES), load(x, own + 2 * LANES), load(x, own + 3 * LANES)
            for column in range(SIDE * (row if row < pivots else pivots)):
                prefetch(data, at + _AHEAD)
                known = load(x, first + LANES * column)
                a, b = a - spread(data[at]) * known, b - spread(data[at + 1]) * known
                c, d = c - spread(data[at + 2]) * known, d - spread(data[at + 3]) * known
                at += SIDE
            if row < pivots:
                for i in range(SIDE):
                    store(x, own + LANES * i, _times(data, at + i, a, b, c, d, SIDE))
                at += LANES
            else:
                for i, value in enumerate((a, b, c, d)):
                    store(x, own + LANES * i, value)
    for index in range(len(fronts) - 1, -1, -1):
        front = fronts[index]
        pivots, rows = front["pivots"], front["rows"]
        for row in range(front["size"] - 1, -1, -1):
            first, own = size * blocks[rows], size * blocks[rows + row]
            at = _factor_row(front["factor"], pivots, row)
            if row < pivots:
                a, b, c, d = load(x, own), load(x, own + LANES), load(x, own + 2 * LANES), load(x, own + 3 * LANES)
                for i in range(SIDE):
                    store(x, own + LANES * i, _times(data, at + LANES * row + SIDE * i, a, b, c, d, 1))
            a, b, c, d = load(x, own), load(x, own + LANES), load(x, own + 2 * LANES), load(x, own + 3 * LANES)
            for column in range(SIDE * (row if row < pivots else pivots)):
                prefetch(data, at - SIDE * column - _AHEAD)
                to = first + LANES * column
                store(x, to, load(x, to) - _times(data, at + SIDE * column, a, b, c, d, 1))


@compiled
def unpacked(update: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows and the same columns of an update, as a dense matrix."""
    dense = np.empty((len(rows), len(rows)))
    for i in range(len(rows)):
        for j in range(len(rows)):
            row, column = (rows[i], rows[j]) if rows[i] >= rows[j] else (rows[j], rows[i])
            dense[i, j] = update[_update_row(0, 0, row // SIDE) + SIDE * column + row % SIDE]
    return dense
