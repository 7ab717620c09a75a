"""A component's mesh, factored by halving it again and again."""

import numpy as np

from om_cwrom.algebra.frontal.plan import Family, Ordering, Plan, planned
from om_cwrom.algebra.frontal.solver import Frontal
from om_cwrom.base.errors import SolveError
from om_cwrom.base.remembering import remembered
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.plane_stress import Elements

_LEAF = 12  # the most elements in a piece that is not halved


class Interior:
    """The factored stiffness of the bubble space, which must not be empty."""

    def __init__(self, elements: Elements) -> None:
        inner, ordering = elements.inner_dofs, _ordering(elements)
        numbers = np.full(DIRECTIONS * len(elements.nodes), -1)
        numbers[inner] = np.arange(len(inner))
        dofs, count = numbers[elements.cell_dofs], len(elements.cells)
        ordering = Ordering(
            *ordering[:2], numbers[ordering.unknowns[: len(inner)]], ordering.widths[:-1], ordering.of_groups[:-1]
        )
        self._frontal = Frontal(planned(ordering, [Family(np.arange(count), dofs.clip(0), 1.0 * (dofs >= 0))]))
        matrices = elements.element_stiffness
        if not self._frontal.factor(matrices.ravel(), matrices[0].size * np.arange(count), np.ones(count)):
            raise SolveError("a component can move while its ports are held")

    def solve(self, forces: np.ndarray) -> np.ndarray:
        """For (inner unknowns,), or (inner unknowns, k)."""
        return self._frontal.solve(forces.reshape(len(forces), -1).T).T.reshape(forces.shape)


def complements(elements: Elements, own: np.ndarray) -> np.ndarray | None:
    """For each of some instances, the Schur complement on ``port_dofs``. None unless every interior is definite.

    An element's matrix is its stiffness, plus in each direction ``own``, (instances, elements, nodes, nodes).
    """
    frontal, stiffness = Frontal(_condensing(elements)), elements.element_stiffness
    matrices, each = np.r_[stiffness.ravel(), own[0].ravel()], np.arange(len(stiffness))
    starts = np.r_[stiffness[0].size * each, np.tile(stiffness.size + own[0, 0].size * each, DIRECTIONS)]
    found = []
    for added in own:
        matrices[stiffness.size :] = added.ravel()
        if not frontal.factor(matrices, starts, np.ones(len(starts))):
            return None
        found.append(frontal.complement(elements.port_dofs))
    return np.array(found)


@remembered
def _condensing(elements: Elements) -> Plan:
    ordering, dofs = _ordering(elements), elements.cell_dofs
    parts = dofs, *(dofs[:, direction::DIRECTIONS] for direction in range(DIRECTIONS))
    families = [Family(k * len(dofs) + np.arange(len(dofs)), part, np.ones(part.shape)) for k, part in enumerate(parts)]
    return planned(ordering._replace(of_elements=np.tile(ordering.of_elements, len(parts))), families)


def _ordering(elements: Elements) -> Ordering:
    """A node goes in the least piece that has all its elements. Those of the ports are left over."""
    reference, cells = elements.reference, elements.cells
    depth = int(np.ceil(np.log2(max(len(cells) / _LEAF, 1))))
    leaves = _halved(reference.vertices[reference.triangles].mean(axis=1), depth)
    first, last = np.full(len(elements.nodes), 1 << depth), np.zeros(len(elements.nodes), np.int64)
    np.minimum.at(first, cells.ravel(), leaves.repeat(cells.shape[1]))
    np.maximum.at(last, cells.ravel(), leaves.repeat(cells.shape[1]))

    def front(leaf: np.ndarray, height: np.ndarray | int) -> np.ndarray:
        """So far above a leaf, in a complete binary tree that is numbered children first."""
        rightmost = leaf | (1 << height) - 1
        return 2 * rightmost - np.bitwise_count(rightmost) + height

    count = (2 << depth) - 1
    parents = np.full(count, -1)
    for height in range(depth):
        parents[front(leaves, height)] = front(leaves, height + 1)
    of_nodes = front(first, np.frexp(first ^ last)[1].astype(np.int64))
    of_nodes[np.concatenate(elements.port_nodes)] = count
    unknowns = DIRECTIONS * np.lexsort((last, first, of_nodes))[:, None] + np.arange(DIRECTIONS)
    return Ordering(
        parents, front(leaves, 0), unknowns.ravel(), DIRECTIONS * np.bincount(of_nodes), np.arange(count + 1)
    )


def _halved(points: np.ndarray, depth: int) -> np.ndarray:
    """The piece that each point is in, when every piece is cut across its longest axis so many times."""
    pieces = np.zeros(len(points), np.int64)
    for _ in range(depth):
        counts = np.bincount(pieces)
        x, y = (values - (np.bincount(pieces, values) / counts)[pieces] for values in points.T)
        angles = np.arctan2(2 * np.bincount(pieces, x * y), np.bincount(pieces, x * x - y * y))[pieces] / 2
        ranks = np.argsort(np.lexsort((x * np.cos(angles) + y * np.sin(angles), pieces)))
        pieces = 2 * pieces + (ranks >= (np.cumsum(counts) - counts // 2)[pieces])
    return pieces
