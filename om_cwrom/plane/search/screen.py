"""The reduced model of one lattice design in a single compiled call: its mass and its stresses.

``ReducedModel`` gives the same numbers, and tests this.
"""

import numpy as np

from om_cwrom.algebra.elimination import eliminate
from om_cwrom.base.compiled import compiled, inlined
from om_cwrom.base.lanes import LANES, Lanes, Pointer, address, keep, larger, load, spread, store
from om_cwrom.plane.layouts.graph import Graph
from om_cwrom.plane.search.variants import MODES, Tables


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
                node, rest = (graph.far[node, slot], masks[graph.far[node, slot]] & ~(1 << graph.opposite[slot]))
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
    sources, diagonal = np.empty(pairs, np.int64), np.empty((size, MODES, MODES))
    x = np.empty((size, tables.forces.shape[1], MODES))
    schur, pivots, held, widest = address(tables.schur), address(diagonal), tables.held, tables.schur.shape[1]
    row = entry = 0
    for node in order:
        joint = tables.joint_variant[tables.node_kinds[node], masks[node]]
        for slot in range(slots):
            if not masks[node] >> slot & 1:
                continue
            own, strut = row - first[node], graph.link[node, slot]
            arms[row], facing[row], start = node * slots + slot, -1, LANES * widest * (widest * joint + own)
            for column in range(first[node], row):
                columns[entry], sources[entry] = column, start + LANES * (column - first[node])
                entry += 1
            pivot = load(schur, start + LANES * own)
            if strut >= 0 and struts[strut]:
                other, end = graph.far[node, slot], 0 if graph.ends[strut, 0] == node else 1
                facing[row] = first[other] + arm_count(masks[other] & ((1 << graph.opposite[slot]) - 1))
                start = LANES * widest * (widest * tables.strut_variant[strut] + end)
                pivot += load(schur, start + LANES * end)
                if facing[row] < row:
                    columns[entry], sources[entry] = facing[row], start + LANES * (1 - end)
                    entry += 1
            store(pivots, LANES * row, pivot)
            for i in range(MODES):
                diagonal[row, i, i] += 1e30 if held[arms[row], i] else 0.0
                for case in range(x.shape[1]):
                    x[row, case, i] = tables.forces[arms[row], case, i]
            row += 1
            starts[row] = entry

    peaks = np.zeros(len(masks))
    if not eliminate(starts, columns, sources, tables.schur, diagonal, x):
        peaks[order[0]] = np.inf
        return peaks
    room = np.empty(MODES * widest + LANES)
    local, operators, shape = address(room), address(tables.stress), tables.stress.shape
    for case in range(x.shape[1]):
        for node in order:
            count = arm_count(masks[node])
            for k in range(MODES * count):
                local[k] = x[first[node] + k // MODES, case, k % MODES]
            joint = tables.joint_variant[tables.node_kinds[node], masks[node]]
            squares = _squares(operators, shape, joint, tables.points[joint], local, count)
            for row in range(first[node], first[node] + count):
                strut = graph.link[node, arms[row] - node * slots]
                if facing[row] >= 0 and graph.ends[strut, 0] == node:
                    for k in range(MODES):
                        local[k], local[MODES + k] = x[row, case, k], x[facing[row], case, k]
                    bar = tables.strut_variant[strut]
                    squares = larger(squares, _squares(operators, shape, bar, tables.points[bar], local, 2))
            store(local, 0, squares)
            largest = 0.0
            for lane in range(LANES):
                largest = local[lane] if local[lane] > largest else largest
            peaks[node] = np.maximum(peaks[node], np.sqrt(largest))
    keep(room)
    return peaks


@inlined
def _squares(operators: Pointer, shape: tuple, variant: int, points: int, local: Pointer, ports: int) -> Lanes:
    """Of von Mises stress: in each lane, the largest of its points."""
    largest = spread(0.0)
    for group in range(-(-points // LANES)):
        at = (variant * shape[1] + group) * shape[2] * 3 * LANES
        a = b = c = spread(0.0)
        for mode in range(MODES * ports):
            a += load(operators, at) * spread(local[mode])
            b += load(operators, at + LANES) * spread(local[mode])
            c += load(operators, at + 2 * LANES) * spread(local[mode])
            at += 3 * LANES
        largest = larger(largest, a * a + b * b + c * c)
    return largest
