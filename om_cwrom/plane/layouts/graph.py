"""A lattice in the flat arrays that the compiled search walks, and the removal of what hangs or floats."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from om_cwrom.base.compiled import compiled
from om_cwrom.core.restriction import Restriction
from om_cwrom.plane.structures.grid import Grid
from om_cwrom.plane.structures.soundness import stopped_motions


class Graph(NamedTuple):
    ends: np.ndarray  # (struts, 2) nodes
    slots: np.ndarray  # (struts, 2) the slot at each end
    link: np.ndarray  # (nodes, slots) the strut there, or -1
    far: np.ndarray  # (nodes, slots) the node at that strut's other end
    opposite: np.ndarray  # (slots,)
    shifted: np.ndarray  # (nodes, shifts) the node one short period away, or -1
    needed: np.ndarray  # (nodes,) loaded or kept solid, so it must stay supported
    anchored: np.ndarray  # (nodes,) needed or held, so a chain may end there
    grip: np.ndarray  # (nodes, 3, 3) Gram matrix of the rigid motions that its support stops
    solid: np.ndarray  # (struts,)
    empty: np.ndarray  # (struts,)
    next_tied: np.ndarray  # (struts,) cycles through the struts that share a density


def graph_of(grid: Grid, restriction: Restriction, solid: np.ndarray, empty: np.ndarray) -> Graph:
    nodes, slots = len(grid.positions), grid.slot_count
    link, far = np.full((2, nodes * slots), -1)
    link[grid.strut_arms] = np.arange(len(solid))[:, None]
    far[grid.strut_arms] = grid.strut_nodes[:, ::-1]
    turn = (grid.cell.directions[:, None] - grid.cell.directions) % 360

    node_ties, strut_ties = np.split(np.asarray(restriction.ties), [nodes])
    needed = (grid.loaded_masks > 0) | np.asarray(restriction.solid)[:nodes]
    needed[grid.strut_nodes[solid]] = True
    needed, anchored = (np.isin(node_ties, node_ties[mask]) for mask in (needed, needed | (grid.held_masks > 0)))
    order = np.argsort(strut_ties, kind="stable")
    next_tied = np.empty_like(order)
    following = np.r_[np.diff(strut_ties[order]) == 0, False]
    first = order[np.searchsorted(strut_ties[order], strut_ties[order])]
    next_tied[order] = np.where(following, np.roll(order, -1), first)
    return Graph(
        grid.strut_nodes,
        grid.strut_arms % slots,
        link.reshape(nodes, slots),
        far.reshape(nodes, slots),
        np.abs(turn - 180).argmin(axis=0),
        _shifted(grid),
        needed,
        anchored,
        _grip(grid),
        solid,
        empty,
        next_tied,
    )


def _shifted(grid: Grid) -> np.ndarray:
    steps = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]) @ np.asarray(grid.cell.vectors)
    distance, found = KDTree(grid.positions).query(grid.positions[:, None] + grid.pitch * steps)
    return np.where(distance < 1e-6 * grid.pitch, found, -1)


def _grip(grid: Grid) -> np.ndarray:
    arms = np.flatnonzero(grid.fixed.any(axis=1))
    nodes, angles = arms // grid.slot_count, np.radians(grid.cell.directions[arms % grid.slot_count])
    normals = np.c_[np.cos(angles), np.sin(angles)]
    middles = grid.positions[nodes] + grid.width * grid.cell.reaches[0] * normals
    half = grid.width / 2 * normals[:, ::-1] * [-1, 1]
    ends = np.stack([middles - half, middles + half], axis=1)
    grip = np.zeros((len(grid.positions), 3, 3))
    np.add.at(grip, nodes, stopped_motions(ends, grid.fixed[arms], grid.pinned[arms]))
    return grip


@compiled
def trim(graph: Graph, struts: np.ndarray) -> bool:
    """Remove, in place, every strut on no path between anchored nodes.

    Returns False if a needed node is left loose, or a strut is parted from one tied to it. This is a
    depth-first search for cut nodes, from an imagined root joined to every anchored node.
    """
    link, far = graph.link, graph.far
    nodes, slots = link.shape
    found, low = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    parent, tried = np.empty(nodes, np.int64), np.zeros(nodes, np.int64)
    order, kept = np.empty(nodes, np.int64), np.zeros(nodes, np.bool_)
    count = 0
    for start in range(nodes):
        if found[start] or not graph.needed[start]:
            continue
        first, node = count, start
        order[count], parent[start], found[start] = start, -1, count + 1
        count += 1
        while node >= 0:
            if tried[node] == slots:
                if parent[node] >= 0:
                    low[parent[node]] = min(low[parent[node]], low[node])
                node = parent[node]
                continue
            strut, other = link[node, tried[node]], far[node, tried[node]]
            tried[node] += 1
            if strut < 0 or not struts[strut]:
                continue
            if found[other]:
                low[node] = min(low[node], found[other])
            else:
                order[count], parent[other], found[other] = other, node, count + 1
                low[other] = 0 if graph.anchored[other] else count + 1
                count += 1
                node = other
        a = b = c = d = e = f = 0.0
        for index in range(first, count):
            node = order[index]
            kept[node] = node == start or (kept[parent[node]] and low[node] < found[parent[node]])
            if graph.anchored[node]:
                g = graph.grip[node]
                a, b, c, d, e, f = (a + g[0, 0], b + g[1, 1], c + g[2, 2], d + g[0, 1], e + g[0, 2], f + g[1, 2])
        if a * b * c + 2 * d * e * f - a * f * f - b * e * e - c * d * d <= 1e-13 * (a + b + c) ** 3:
            return False
    for strut in range(len(struts)):
        if struts[strut] and not (kept[graph.ends[strut, 0]] and kept[graph.ends[strut, 1]]):
            struts[strut] = False
    tied = True
    for strut in range(len(struts)):
        tied &= struts[strut] == struts[graph.next_tied[strut]]
    return tied
