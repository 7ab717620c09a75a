"""Condensation of a different matrix for each instance of a reference component, all at once.

The mesh is halved again and again, and each piece passes up its Schur complement on the nodes that it
shares. That is a Cholesky factorization of the interior, so it succeeds just if the interior is positive
definite. A sparse solver would need a call for each instance and port unknown; here every step is one
dense operation on a stack of instances, and no factor is kept.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from om_cwrom.base.compiled import compiled
from om_cwrom.mechanics.elements import Elements

_LEAF = 12  # elements


@dataclass(frozen=True, eq=False)
class Piece:
    """Either some ``elements``, or two ``halves``. ``places`` says where their unknowns lie in its matrix.

    That matrix has the ``closed`` unknowns first, which are eliminated, and then those of the ``open`` nodes.
    """

    elements: np.ndarray
    halves: tuple["Piece", ...]
    places: tuple[np.ndarray, ...]
    closed: int
    open: np.ndarray

    def condensed(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The Schur complements, (instances, open unknowns, open unknowns), or ``LinAlgError``.

        An element's matrix is ``shared``, (elements, 2n, 2n), plus in each direction ``own``,
        (instances, elements, n, n).
        """
        size, split = self.closed + 2 * len(self.open), self.closed
        front = np.zeros((len(own), size, size))
        if self.halves:
            for half, places in zip(self.halves, self.places, strict=True):
                _add_half(front, half.condensed(shared, own), places)
        else:
            _add_elements(front, shared, own, self.elements, self.places[0])
        if not split:
            return front
        coupling = np.linalg.inv(np.linalg.cholesky(front[:, :split, :split])) @ front[:, :split, split:]
        update = coupling.swapaxes(1, 2) @ coupling
        return np.subtract(front[:, split:, split:], update, out=update)


@lru_cache(maxsize=128)
def dissect(elements: Elements) -> Piece:
    """The whole mesh as a piece. Its open nodes are those of the ports."""
    cells, reference = elements.cells, elements.reference
    centroids = reference.vertices[reference.triangles].mean(axis=1)
    users = np.bincount(cells.ravel())
    users[np.concatenate(elements.port_nodes)] += 1

    def piece(chosen: np.ndarray) -> Piece:
        halves: tuple[Piece, ...] = ()
        if len(chosen) > _LEAF:
            offsets = centroids[chosen] - centroids[chosen].mean(axis=0)
            longest = np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
            halves = tuple(map(piece, np.array_split(chosen[np.argsort(offsets @ longest)], 2)))
        parts = [half.open for half in halves] or [cells[chosen]]
        nodes, uses = np.unique(cells[chosen], return_counts=True)
        front = np.unique(np.concatenate([part.ravel() for part in parts]))
        is_open = (uses < users[nodes])[np.searchsorted(nodes, front)]
        first = 2 * np.argsort(np.argsort(is_open, kind="stable"))
        places = tuple(first[np.searchsorted(front, part)] for part in parts)
        return Piece(chosen, halves, places, 2 * int((~is_open).sum()), front[is_open])

    return piece(np.arange(len(cells)))


@compiled
def _add_half(front: np.ndarray, half: np.ndarray, places: np.ndarray) -> None:
    for instance in range(len(front)):
        for row in range(half.shape[1]):
            into, values = front[instance, places[row // 2] + row % 2], half[instance, row]
            for node in range(len(places)):
                into[places[node]] += values[2 * node]
                into[places[node] + 1] += values[2 * node + 1]


@compiled
def _add_elements(
    front: np.ndarray, shared: np.ndarray, own: np.ndarray, elements: np.ndarray, places: np.ndarray
) -> None:
    for instance in range(len(front)):
        for index, element in enumerate(elements):
            for a in range(places.shape[1]):
                for b in range(places.shape[1]):
                    for i in range(2):
                        row, column = places[index, a] + i, places[index, b]
                        front[instance, row, column] += shared[element, 2 * a + i, 2 * b]
                        front[instance, row, column + 1] += shared[element, 2 * a + i, 2 * b + 1]
                        front[instance, row, column + i] += own[instance, element, a, b]
