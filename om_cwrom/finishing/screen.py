"""The reduced model of one lattice design in a single compiled call: its mass and its stresses.

The search solves a different sparse matrix some hundred thousand times. Each is so small that
setting up a library's factorization would take many times longer than the arithmetic, so it is
eliminated here, port by port. ``ReducedModel`` gives the same numbers, and tests this.
"""

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.finishing.graph import Graph
from om_cwrom.finishing.tables import MODES, Tables


@compiled
def arm_masks(graph: Graph, tables: Tables, struts: np.ndarray, stubs: np.ndarray) -> np.ndarray:
    """Each node's arms as a bit mask; 0 where there is no joint."""
    masks = np.zeros(len(stubs), np.int64)
    for strut in range(len(struts)):
        if struts[strut]:
            for end in range(2):
                masks[graph.ends[strut, end]] |= 1 << graph.slots[strut, end]
    for node in range(len(masks)):
        if masks[node] or tables.loaded[node]:
            masks[node] |= tables.terminal_masks[node] | stubs[node]
    return masks


@compiled
def mass_of(tables: Tables, struts: np.ndarray, masks: np.ndarray) -> float:
    """In kg, or infinity if a joint's arms do not fit."""
    mass = 0.0
    for node in range(len(masks)):
        if masks[node]:
            variant = tables.joint_variant[tables.node_kinds[node], masks[node]]
            mass += tables.mass[variant] if variant >= 0 else np.inf
    for strut in range(len(struts)):
        if struts[strut]:
            mass += tables.mass[tables.strut_variant[strut]]
    return mass


@compiled
def arm_count(mask: int) -> int:
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count


@compiled
def _elimination_order(graph: Graph, struts: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """The joints inside chains first, then the junctions by least degree."""
    order, number = np.empty(len(masks), np.int64), np.empty(len(masks), np.int64)
    junctions = np.empty(len(masks), np.int64)
    done = count = 0
    for node in range(len(masks)):
        number[node] = -1
        if arm_count(masks[node]) > 2:
            junctions[count], number[node] = node, count
            count += 1
        elif masks[node]:
            order[done] = node
            done += 1
    adjacent, degree = np.zeros((count, count), np.bool_), np.zeros(count, np.int64)
    slots = graph.link.shape[1]
    for j in range(count):
        for first in range(slots):
            node, slot = junctions[j], first
            while slot < slots and graph.link[node, slot] >= 0 and struts[graph.link[node, slot]]:
                node, rest = (
                    graph.far[node, slot],
                    masks[graph.far[node, slot]] & ~(1 << graph.opposite[slot]),
                )
                if number[node] >= 0:
                    degree[j] += not adjacent[j, number[node]]
                    adjacent[j, number[node]] = True
                    break
                slot = arm_count(rest - 1) if rest else slots
    around = np.empty(count, np.int64)
    for _ in range(count):
        j = 0
        for other in range(count):
            j = other if degree[other] < degree[j] else j
        order[done], degree[j] = junctions[j], 1 << 40
        done += 1
        found = 0
        for other in range(count):
            if adjacent[j, other] and degree[other] < 1 << 39:
                around[found] = other
                found += 1
        for a in around[:found]:
            degree[a] -= 1
            for b in around[:found]:
                if a != b and not adjacent[a, b]:
                    adjacent[a, b] = True
                    degree[a] += 1
    return order[:done]


@compiled
def _solve(starts: np.ndarray, columns: np.ndarray, blocks: np.ndarray, diagonal: np.ndarray, x: np.ndarray) -> bool:
    """Block LDLᵀ of a matrix given by the rows of its strict lower triangle; x (n, cases, modes) in place."""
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


@compiled
def stresses(graph: Graph, tables: Tables, struts: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """The peak stress, in limits, of each node's joint and its struts. Infinite if it cannot be solved."""
    slots = graph.link.shape[1]
    order = _elimination_order(graph, struts, masks)
    first = np.empty(len(masks), np.int64)
    size = pairs = 0
    for node in order:
        first[node], count = size, arm_count(masks[node])
        size, pairs = size + count, pairs + count * (count + 1) // 2
    starts, columns = np.zeros(size + 1, np.int64), np.empty(pairs, np.int64)
    arms, facing = np.empty(size, np.int64), np.empty(size, np.int64)
    blocks, diagonal = np.empty((pairs, MODES, MODES)), np.empty((size, MODES, MODES))
    x = np.empty((size, tables.forces.shape[1], MODES))
    schur, held = tables.schur, tables.held
    row = entry = 0
    for node in order:
        joint = tables.joint_variant[tables.node_kinds[node], masks[node]]
        for slot in range(slots):
            if not masks[node] >> slot & 1:
                continue
            own, strut = MODES * (row - first[node]), graph.link[node, slot]
            arms[row], facing[row] = node * slots + slot, -1
            for column in range(first[node], row):
                columns[entry] = column
                for i in range(MODES):
                    for j in range(MODES):
                        blocks[entry, i, j] = schur[joint, own + i, MODES * (column - first[node]) + j]
                entry += 1
            for i in range(MODES):
                for j in range(MODES):
                    diagonal[row, i, j] = schur[joint, own + i, own + j]
            if strut >= 0 and struts[strut]:
                other, bar = graph.far[node, slot], tables.strut_variant[strut]
                facing[row] = first[other] + arm_count(masks[other] & ((1 << graph.opposite[slot]) - 1))
                end = 0 if graph.ends[strut, 0] == node else MODES
                for i in range(MODES):
                    for j in range(MODES):
                        diagonal[row, i, j] += schur[bar, end + i, end + j]
                        if facing[row] < row:
                            blocks[entry, i, j] = schur[bar, end + i, MODES - end + j]
                if facing[row] < row:
                    columns[entry] = facing[row]
                    entry += 1
            for i in range(MODES):
                diagonal[row, i, i] += 1e30 if held[arms[row], i] else 0.0
                for case in range(x.shape[1]):
                    x[row, case, i] = tables.forces[arms[row], case, i]
            row += 1
            starts[row] = entry

    peaks = np.zeros(len(masks))
    if not _solve(starts, columns, blocks, diagonal, x):
        peaks[order[0]] = np.inf
        return peaks
    local, stress = np.empty(schur.shape[1]), np.empty(tables.stress.shape[2])
    for case in range(x.shape[1]):
        for node in order:
            count = arm_count(masks[node])
            for k in range(MODES * count):
                local[k] = x[first[node] + k // MODES, case, k % MODES]
            joint = tables.joint_variant[tables.node_kinds[node], masks[node]]
            peaks[node] = max(peaks[node], _peak(tables.stress, joint, tables.points[joint], local, count, stress))
            for row in range(first[node], first[node] + count):
                strut = graph.link[node, arms[row] % slots]
                if facing[row] >= 0 and graph.ends[strut, 0] == node:
                    for k in range(MODES):
                        local[k], local[MODES + k] = x[row, case, k], x[facing[row], case, k]
                    bar = tables.strut_variant[strut]
                    peaks[node] = max(peaks[node], _peak(tables.stress, bar, tables.points[bar], local, 2, stress))
    return peaks


@compiled
def _peak(operators: np.ndarray, variant: int, points: int, local: np.ndarray, ports: int, stress: np.ndarray) -> float:
    for q in range(3 * points):
        stress[q] = 0.0
    for port in range(ports):
        k = MODES * port
        x0, x1, x2, x3 = local[k], local[k + 1], local[k + 2], local[k + 3]
        a, b, c, d = (
            operators[variant, k],
            operators[variant, k + 1],
            operators[variant, k + 2],
            operators[variant, k + 3],
        )
        for q in range(3 * points):
            stress[q] += a[q] * x0 + b[q] * x1 + c[q] * x2 + d[q] * x3
    largest = 0.0
    for q in range(points):
        largest = max(largest, stress[q] ** 2 + stress[points + q] ** 2 + stress[2 * points + q] ** 2)
    return np.sqrt(largest)
