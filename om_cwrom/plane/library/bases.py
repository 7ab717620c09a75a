"""Port bases: the displacement shapes that a port may take, in its own (normal, tangent) frame."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.motions import mean_motions, solved_for_some
from om_cwrom.plane.elements.plane_stress import Elements


@dataclass(frozen=True, eq=False)
class PortBasis:
    """Mode k moves the port's nodes by ``shapes[:, k]`` along ``directions[k]`` (0 normal, 1 tangent).

    Joined ports face each other, so each sees the other's nodes in reverse and its axes negated.
    Mode k here is ``signs[k]`` times mode ``mates[k]`` of the facing port. A support holds every mode
    along the direction that it fixes, except those in ``turning``. It holds those in ``locking`` whichever it fixes,
    and never those in ``deforming``. On a rim a mode may also move the nodes in the other direction, by
    ``across[:, k]``.
    """

    shapes: np.ndarray
    directions: np.ndarray
    mates: np.ndarray
    signs: np.ndarray
    turning: tuple[int, ...] = ()
    locking: tuple[int, ...] = ()
    across: np.ndarray | None = None
    deforming: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.directions)

    @cached_property
    def key(self) -> str:
        across = b"" if self.across is None else self.across.tobytes()
        return hashlib.sha256(self.shapes.tobytes() + self.directions.tobytes() + across).hexdigest()

    def motions(self, frame: np.ndarray) -> np.ndarray:
        """(nodes, directions, modes), for a port whose normal and tangent are the rows of ``frame``."""
        motions = self.shapes[:, None, :] * frame[self.directions].T
        return motions if self.across is None else motions + self.across[:, None, :] * frame[::-1][self.directions].T


def port_coordinates(elements: Elements, port: int) -> np.ndarray:
    """The positions of a port's nodes along it, from -1 to 1."""
    start, end = elements.reference.port_ends[port]
    return 2 * (elements.nodes[elements.port_nodes[port]] - start) @ (end - start) / np.sum((end - start) ** 2) - 1


def port_mass(coordinates: np.ndarray, order: int) -> np.ndarray:
    """The L2 product of nodal values on a port of unit length."""
    local = np.array([[2, 1], [1, 2]]) / 6 if order == 1 else np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
    matrix = np.zeros((len(coordinates),) * 2)
    for first in range(0, len(coordinates) - 1, order):
        edge = slice(first, first + order + 1)
        matrix[edge, edge] += local * (coordinates[first + order] - coordinates[first]) / 2
    return matrix


def full_basis(coordinates: np.ndarray) -> PortBasis:
    """One mode for each nodal unknown: the full-order model."""
    count = len(coordinates)
    mates = np.arange(DIRECTIONS * count).reshape(DIRECTIONS, count)[:, ::-1].ravel()
    return PortBasis(
        np.tile(np.eye(count), DIRECTIONS), np.arange(DIRECTIONS).repeat(count), mates, -np.ones(len(mates))
    )


def legendre_basis(coordinates: np.ndarray, modes: int) -> PortBasis:
    """The first Legendre polynomials in each direction, ``modes`` in all and at most one for each node.

    The first two hold every linear displacement, so rigid motions and uniform stress are exact.
    """
    count = min(modes // DIRECTIONS, len(coordinates))
    shapes = np.polynomial.legendre.legvander(coordinates, count - 1)
    signs = -((-1.0) ** np.arange(count))
    directions = np.arange(DIRECTIONS).repeat(count)
    return PortBasis(np.tile(shapes, DIRECTIONS), directions, np.arange(len(directions)), np.tile(signs, DIRECTIONS))


def rigid_basis(coordinates: np.ndarray) -> PortBasis:
    """A rigid face: it moves along its normal, turns about its centre, and moves along its tangent."""
    ones = np.ones_like(coordinates)
    return PortBasis(np.c_[ones, coordinates, ones], np.array([0, 0, 1]), np.arange(3), np.array([-1.0, 1, -1]), (1,))


def rigid_rim_basis(points: np.ndarray, turns: bool) -> PortBasis:
    """A rigid rim with these nodes: it moves along x, rotates about its centre, and moves along y."""
    offsets = points - points.mean(axis=0)
    x, y = (offsets / np.abs(offsets).max()).T
    face = rigid_basis(-y)
    return replace(face, across=np.outer(x, [0, 1, 0]), turning=(1,) * turns, locking=(1,) * (not turns))


def bearing_rim_basis(points: np.ndarray, order: int, turns: bool) -> PortBasis:
    """Every motion of a rim: those of a rigid one, and then deformations whose mean motion is zero."""
    rigid = rigid_rim_basis(points, turns)
    dependent, rows = solved_for_some(mean_motions(points, order))
    deformations = np.eye(points.size)
    deformations[dependent] -= rows
    x, y = np.delete(deformations, dependent, axis=1).reshape(len(points), DIRECTIONS, -1).swapaxes(0, 1)
    assert rigid.across is not None
    return replace(
        rigid,
        shapes=np.c_[rigid.shapes, x],
        across=np.c_[rigid.across, y],
        directions=np.pad(rigid.directions, (0, x.shape[1])),
        mates=np.arange(points.size),  # a rim faces no other port
        signs=np.ones(points.size),
        deforming=tuple(range(len(rigid), points.size)),
    )
