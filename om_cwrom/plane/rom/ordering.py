"""The order of elimination: the instances are halved again and again, and a port goes where its two sides meet."""

import numpy as np

from om_cwrom.algebra.frontal.plan import Family, Ordering, Plan, planned
from om_cwrom.base.compiled import compiled
from om_cwrom.base.lanes import SIDE
from om_cwrom.plane.rom.numbering import Numbering

# In products of two blocks: what it costs to pass one block up, to keep one in the factor, and to have a front.
_PASSING, _KEEPING, _FRONT = 2.5, 6.0, 40.0


def port_plan(numbering: Numbering) -> Plan:
    """The instances are its elements, and each port is a group."""
    count, widths = len(numbering.rows), np.diff(numbering.starts)
    ports = np.full((count, max(block.ports.shape[1] for block in numbering.blocks)), -1)
    for block in numbering.blocks:
        ports[block.instances, : block.ports.shape[1]] = block.ports
    sides, (instances, local) = np.tile([count, -1], (len(widths), 1)), np.nonzero(ports >= 0)
    np.minimum.at(sides[:, 0], ports[instances, local], instances)
    np.maximum.at(sides[:, 1], ports[instances, local], instances)

    sizes, by_axis = -(-widths // SIDE), np.argsort(numbering.centres, axis=0, kind="stable").T.copy()
    parents, leaves, meetings = _halved(by_axis, ports, sides, sizes)
    meetings = np.where(sides[:, 0] == sides[:, 1], leaves[sides[:, 0]], meetings)
    closed = np.bincount(meetings, sizes, len(parents))
    hosts = _merged(parents, closed, np.bincount(leaves[sides].ravel(), sizes.repeat(2), len(parents)))
    kept = hosts == np.arange(len(hosts))
    fronts = (np.cumsum(kept) - 1)[hosts]
    order, unknowns = (np.argsort(each, kind="stable") for each in (fronts[meetings], fronts[meetings].repeat(widths)))
    tree = np.r_[fronts[parents[kept][:-1]], -1], fronts[leaves]
    families = [Family(block.instances, block.dofs, block.signs) for block in numbering.blocks]
    return planned(Ordering(*tree, unknowns, widths[order], fronts[meetings[order]]), families)


@compiled
def _halved(
    by_axis: np.ndarray, ports: np.ndarray, sides: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A binary tree: each node's parent, each instance's leaf, and the node at which each port is cut.

    ``ports`` is (instances, most ports) with -1 for none, and ``sides`` the two instances at each, or one twice.
    ``sizes`` counts each port's blocks.
    """
    axes, count = by_axis.shape
    nodes = 2 * count - 1
    parents, lows, highs = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    holders, places, moved = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    meetings = np.empty(len(sides), np.int64)
    parents[-1], lows[-1], highs[-1] = -1, 0, count
    for node in range(nodes - 1, -1, -1):
        low, high = lows[node], highs[node]
        for place in range(low, high):
            holders[by_axis[0, place]] = node
        if high - low == 1:
            continue
        # The sparsest cut across any axis, among those that leave a quarter to each side.
        least, best, middle = np.inf, 0, low + 1
        for axis in range(axes):
            cut = 0
            for place in range(low, high):
                places[by_axis[axis, place]] = place
            for place in range(low, high - 1):
                instance = by_axis[axis, place]
                for k in range(ports.shape[1]):
                    port = ports[instance, k]
                    other = sides[port, 0] + sides[port, 1] - instance if port >= 0 else instance
                    if other != instance and holders[other] == node:
                        cut += sizes[port] if places[other] > place else -sizes[port]
                        meetings[port] = node  # the last to write is the one that cuts it
                before, after = place + 1 - low, high - place - 1
                if 3 * before >= after and 3 * after >= before and (cut + 0.5) / (before * after) < least:
                    least, best, middle = (cut + 0.5) / (before * after), axis, place + 1
        for place in range(low, high):
            places[by_axis[best, place]] = place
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
    return parents, holders, meetings


@compiled
def _cost(pivots: float, rest: float) -> float:
    """Of a front that eliminates some blocks and passes the rest up."""
    kept, passed = pivots * (pivots + 1) / 2 + pivots * rest, rest * (rest + 1) / 2
    return pivots * (passed + pivots * rest / 2 + pivots * pivots / 6) + _KEEPING * kept + _PASSING * passed + _FRONT


@compiled
def _merged(parents: np.ndarray, closed: np.ndarray, touching: np.ndarray) -> np.ndarray:
    """For each node, the one that does its work: itself, unless that is cheaper as part of its parent's front."""
    hosts, rest = np.empty(len(parents), np.int64), np.empty(len(parents))
    for node in range(len(parents)):
        rest[node], hosts[node] = touching[node] - 2 * closed[node], node
        if parents[node] >= 0:
            touching[parents[node]] += rest[node]
    for node in range(len(parents) - 1):
        parent = parents[node]
        apart = _cost(closed[node], rest[node]) + _cost(closed[parent], rest[parent])
        if closed[node] == 0 or _cost(closed[node] + closed[parent], rest[parent]) <= apart:
            hosts[node] = parent
            closed[parent] += closed[node]
    for node in range(len(parents) - 1, -1, -1):
        hosts[node] = hosts[hosts[node]]
    return hosts
