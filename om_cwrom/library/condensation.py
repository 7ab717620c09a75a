"""Static condensation of one reference component onto its port modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import SuperLU

from om_cwrom.base.lu import symmetric_lu
from om_cwrom.library.bases import PortBasis
from om_cwrom.library.cache import Arrays, cached
from om_cwrom.library.plane import Elements, peak_von_mises, port_frames

_MOST_DENSE_MODES = 64  # beyond this, rebuilding the displacement is cheaper than a dense stress operator


@dataclass(frozen=True, eq=False)
class Condensed:
    """A reference component seen through its ports, for unit modulus, thickness and size.

    ``shapes`` is (nodal unknowns, modes + 2): the interface function of each port mode, then the
    forcing bubbles of a unit body force along x and y. ``schur`` is (modes, modes), and ``body_load``
    (modes, 2) holds the port loads that those two forces condense to.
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

    @cached_property
    def port_starts(self) -> np.ndarray:
        """Port j owns modes ``port_starts[j]`` up to ``port_starts[j + 1]``."""
        return np.cumsum([0, *map(len, self.bases)])

    @cached_property
    def stress_operator(self) -> np.ndarray:
        """The stress of each shape at element vertices, (elements, 3 vertices, 3 components, modes + 2)."""
        return (self.elements.vertex_stress @ self.shapes).reshape(-1, 3, 3, self.size + 2)

    def vertex_stress(self, coefficients: np.ndarray) -> np.ndarray:
        """From coefficients (k, modes + 2): stress (elements, 3 vertices, 3 components, k)."""
        stress = self.elements.vertex_stress @ (self.shapes @ coefficients.T)
        return stress.reshape(-1, 3, 3, len(coefficients))

    def peak_von_mises(self, coefficients: np.ndarray) -> np.ndarray:
        """From coefficients (k, modes + 2): the largest von Mises stress of each row."""
        if self.size <= _MOST_DENSE_MODES:
            stress = self.stress_operator.reshape(-1, self.size + 2) @ coefficients.T
        else:
            stress = self.vertex_stress(coefficients)
        return peak_von_mises(stress.reshape(-1, 3, len(coefficients)))

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The energy product of pairs of shapes, (modes + 2, modes + 2); bubbles and modes do not couple."""
        bubbles = self.shapes[:, self.size :]
        return scipy.linalg.block_diag(self.schur, bubbles.T @ (self.elements.stiffness @ bubbles))


def factor_interior(elements: Elements) -> SuperLU:
    """The factored stiffness of the bubble space."""
    inner = elements.stiffness[elements.inner_dofs][:, elements.inner_dofs]
    return symmetric_lu(inner.tocsc())


def condense(elements: Elements, bases: tuple[PortBasis, ...]) -> Condensed:
    """Lift each port mode into the component, or fetch the result from the cache."""
    key = (elements.reference.key, elements.order, elements.poisson_ratio, [basis.key for basis in bases])
    return Condensed(elements, bases, key, **cached("component", key, lambda: _lift(elements, bases)))


def _lift(elements: Elements, bases: tuple[PortBasis, ...]) -> Arrays:
    size = sum(map(len, bases))
    shapes: np.ndarray = np.zeros((len(elements.nodes), 2, size + 2))
    first = 0
    frames = port_frames(elements.reference.port_ends)
    for nodes, frame, basis in zip(elements.port_nodes, frames, bases, strict=True):
        shapes[nodes, :, first : first + len(basis)] = basis.shapes[:, None, :] * frame[basis.directions].T
        first += len(basis)
    shapes = shapes.reshape(-1, size + 2)
    body = elements.mass @ np.tile(np.eye(2), (len(elements.nodes), 1))
    forces = -(elements.stiffness @ shapes)
    forces[:, size:] = body
    if len(inner := elements.inner_dofs):
        shapes[inner] = factor_interior(elements).solve(forces[inner])
    modes = shapes[:, :size]
    schur = modes.T @ (elements.stiffness @ modes)
    return {"shapes": shapes, "schur": (schur + schur.T) / 2, "body_load": modes.T @ body}
