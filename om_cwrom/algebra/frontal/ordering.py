"""The order of elimination: the instances are halved again and again, and a port goes where they part."""

import numpy as np

from om_cwrom.algebra.blocks import Numbering
from om_cwrom.algebra.frontal.plan import Ordering, Plan, planned
from om_cwrom.base.compiled import compiled
from om_cwrom.base.lanes import SIDE

# In products of two blocks: what it costs to pass one block up, to keep one in the factor, and to have a front.
_PASSING, _KEEPING, _FRONT = 2.5, 6.0, 40.0


def plan_for(numbering: Numbering, left_over: np.ndarray | None = None) -> Plan:
    """The ports ``left_over`` are not eliminated, so that the factorization gives the Schur complement on them."""
    blocks, count, widths = numbering.blocks, len(numbering.centres), np.diff(numbering.starts)
    ports = np.full((count, max(block.ports.shape[1] for block in blocks)), -1)
    for block in blocks:
        ports[block.instances, : block.ports.shape[1]] = block.ports
    is_packed = widths.max() < SIDE  # as the nodes of a mesh are, which would be mostly padding
    sizes = widths / SIDE if is_packed else np.ceil(widths / SIDE)
    meetings, nodes = np.full(len(widths), -1), 2 * count - 1
    if left_over is not None:
        meetings[left_over] = nodes
    by_axis = np.argsort(numbering.centres, axis=0, kind="stable").T.copy()
    parents, leaves, rest = _halved(by_axis, ports, np.bincount(ports[ports >= 0]), sizes, meetings)
    hosts = np.r_[_merged(parents, np.bincount(meetings, sizes, nodes + 1), rest), nodes]
    kept = hosts == np.arange(nodes + 1)
    fronts = (np.cumsum(kept) - 1)[hosts]
    tree, of_ports = (np.r_[fronts[parents[kept[:-1]][:-1]], -1], fronts[leaves]), fronts[meetings]
    first_leaves = np.zeros(len(widths), np.int64)
    if is_packed:  # neighbours share a block, so that the fronts below have few rows of them
        first_leaves[ports[np.argsort(-leaves)]] = np.sort(leaves)[::-1, None]
    order = np.lexsort((first_leaves, of_ports))
    unknowns = np.argsort(np.argsort(order).repeat(widths), kind="stable")
    groups = widths[order], of_ports[order]
    if is_packed:
        groups = np.bincount(of_ports, widths).astype(np.int64), np.arange(of_ports.max() + 1)
    return planned(Ordering(*tree, unknowns, *groups), blocks)


@compiled
def _halved(
    by_axis: np.ndarray, ports: np.ndarray, uses: np.ndarray, sizes: np.ndarray, meetings: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A binary tree: each node's parent, each instance's leaf, and how many blocks each node passes up.

    ``ports`` is (instances, most ports) with -1 for none. So many instances as its ``uses`` share a port, which has
    ``sizes`` blocks. Each -1 in ``meetings`` becomes the node at which that port is cut.
    """
    axes, count = by_axis.shape
    nodes = 2 * count - 1
    parents, lows, highs = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    leaves, places, moved = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    passed, seen_by, rest = np.zeros(len(uses), np.int64), np.zeros(len(uses), np.int64), np.zeros(nodes)
    parents[-1], lows[-1], highs[-1] = -1, 0, count
    for node in range(nodes - 1, -1, -1):
        low, high = lows[node], highs[node]
        # The sparsest cut across any axis, among those that leave a quarter to each side.
        least, best, middle = np.inf, 0, low + 1
        for axis in range(axes):
            cut = 0.0
            for place in range(low, high):
                for k in range(ports.shape[1]):
                    port = ports[by_axis[axis, place], k]
                    if port >= 0 and meetings[port] < 0:
                        cut += sizes[port] * (int(passed[port] == 0) - int(passed[port] == uses[port] - 1))
                        passed[port] = (passed[port] + 1) % uses[port]
                    elif port >= 0 and seen_by[port] != node + 1:
                        rest[node], seen_by[port] = rest[node] + sizes[port], node + 1
                before, after = place + 1 - low, high - place - 1
                if 3 * before >= after and 3 * after >= before and (cut + 0.5) / (before * after) < least:
                    least, best, middle = (cut + 0.5) / (before * after), axis, place + 1
        for place in range(low, high):
            instance = by_axis[best, place]
            places[instance], leaves[instance] = place, node
            for k in range(ports.shape[1]):
                port = ports[instance, k]
                if port >= 0 and meetings[port] < 0 and place < middle:
                    passed[port] = (passed[port] + 1) % uses[port]
                if port >= 0 and meetings[port] < 0 and (high - low == 1 or (place >= middle and passed[port])):
                    meetings[port] = node
        if high - low == 1:
            continue
        for axis in range(axes):
            first, second = low, middle
            for place in range(low, high):
                instance = by_axis[axis, place]
                if places[instance] < middle:
                    moved[first], first = instance, first + 1
                else:
                    moved[second], second = instance, second + 1
            for place in range(low, high):
                by_axis[axis, place] = moved[place]
        left, right = node - 2 * (high - middle), node - 1
        parents[left], lows[left], highs[left] = node, low, middle
        parents[right], lows[right], highs[right] = node, middle, high
    return parents, leaves, rest


@compiled
def _cost(pivots: float, rest: float) -> float:
    """Of a front that eliminates some blocks and passes the rest up."""
    kept, passed = pivots * (pivots + 1) / 2 + pivots * rest, rest * (rest + 1) / 2
    return pivots * (passed + pivots * rest / 2 + pivots * pivots / 6) + _KEEPING * kept + _PASSING * passed + _FRONT


@compiled
def _merged(parents: np.ndarray, closed: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """For each node, the one that does its work: itself, unless that is cheaper as part of its parent's front."""
    hosts = np.arange(len(parents))
    for node in range(len(parents) - 1):
        parent = parents[node]
        apart = _cost(closed[node], rest[node]) + _cost(closed[parent], rest[parent])
        if closed[node] == 0 or _cost(closed[node] + closed[parent], rest[parent]) <= apart:
            hosts[node] = parent
            closed[parent] += closed[node]
    for node in range(len(parents) - 1, -1, -1):
        hosts[node] = hosts[hosts[node]]
    return hosts
