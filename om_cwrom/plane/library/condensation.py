"""Static condensation of one reference component onto its port modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.plane.elements.dimensions import CORNERS, DIRECTIONS, STRESSES
from om_cwrom.plane.elements.interior import interior_factor
from om_cwrom.plane.elements.motions import port_frames
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.elements.stress import peak_von_mises
from om_cwrom.plane.library.bases import PortBasis

_MOST_DENSE_MODES = 64  # beyond this, rebuilding the displacement is cheaper than a dense stress operator


@dataclass(frozen=True, eq=False)
class Condensed:
    """A reference component seen through its ports, for unit modulus, thickness and size.

    ``shapes`` is (nodal unknowns, shapes): the interface function of each port mode, then the
    forcing bubble of a unit body force along each direction. ``schur`` is (modes, modes), and ``body_load``
    (modes, directions) holds the port loads that those forces condense to.
    """

    elements: Elements
    bases: tuple[PortBasis, ...]
    key: tuple
    shapes: np.ndarray
    schur: np.ndarray
    body_load: np.ndarray

    def __reduce__(self) -> tuple:
        """A pickle leaves out what is quickly computed from the rest."""
        return Condensed, (self.elements, self.bases, self.key, self.shapes, self.schur, self.body_load)

    @property
    def size(self) -> int:
        """The number of port modes."""
        return len(self.schur)

    @property
    def shape_count(self) -> int:
        """The port modes and the forcing bubbles."""
        return self.size + DIRECTIONS

    @property
    def nodal_shapes(self) -> np.ndarray:
        """``shapes`` as (nodes, directions, shapes)."""
        return self.shapes.reshape(-1, DIRECTIONS, self.shape_count)

    @cached_property
    def port_starts(self) -> np.ndarray:
        """Port j owns modes ``port_starts[j]`` up to ``port_starts[j + 1]``."""
        return np.cumsum([0, *map(len, self.bases)])

    @cached_property
    def stress_operator(self) -> np.ndarray:
        """The stress of each shape at element vertices, (elements, vertices, components, shapes)."""
        return (self.elements.vertex_stress @ self.shapes).reshape(-1, CORNERS, STRESSES, self.shape_count)

    def vertex_stress(self, coefficients: np.ndarray) -> np.ndarray:
        """From coefficients (k, shapes): stress (elements, vertices, components, k)."""
        stress = self.elements.vertex_stress @ (self.shapes @ coefficients.T)
        return stress.reshape(-1, CORNERS, STRESSES, len(coefficients))

    def peak_von_mises(self, coefficients: np.ndarray) -> np.ndarray:
        """From coefficients (k, shapes): the largest von Mises stress of each row."""
        if self.size <= _MOST_DENSE_MODES:
            stress = self.stress_operator.reshape(-1, self.shape_count) @ coefficients.T
        else:
            stress = self.vertex_stress(coefficients)
        return peak_von_mises(stress.reshape(-1, STRESSES, len(coefficients)))

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The energy product of pairs of shapes, (shapes, shapes); bubbles and modes do not couple."""
        bubbles = self.shapes[:, self.size :]
        return scipy.linalg.block_diag(self.schur, bubbles.T @ (self.elements.stiffness @ bubbles))


def condense(elements: Elements, bases: tuple[PortBasis, ...]) -> Condensed:
    """Lift each port mode into the component, or fetch the result from the cache."""
    key = (elements.reference.key, elements.order, elements.poisson_ratio, [basis.key for basis in bases])
    arrays = cached("component", key, lambda: _lift(elements, bases), elements.reference.one_off)
    return Condensed(elements, bases, key, **arrays)


def _lift(elements: Elements, bases: tuple[PortBasis, ...]) -> Arrays:
    size = sum(map(len, bases))
    shapes: np.ndarray = np.zeros((len(elements.nodes), DIRECTIONS, size + DIRECTIONS))
    first = 0
    frames = port_frames(elements.reference.port_ends)
    for nodes, frame, basis in zip(elements.port_nodes, frames, bases, strict=True):
        shapes[nodes, :, first : first + len(basis)] = basis.motions(frame)
        first += len(basis)
    shapes = shapes.reshape(-1, size + DIRECTIONS)
    body = elements.mass @ np.tile(np.eye(DIRECTIONS), (len(elements.nodes), 1))
    forces = -(elements.stiffness @ shapes)
    forces[:, size:] = body
    if len(inner := elements.inner_dofs):
        shapes[inner] = interior_factor(elements).solve(forces[inner].T).T
    modes = shapes[:, :size]
    schur = modes.T @ (elements.stiffness @ modes)
    return {"shapes": shapes, "schur": (schur + schur.T) / 2, "body_load": modes.T @ body}
