"""Interior modes: how a reference component bends while its ports stand still.

Port modes are exact for statics, but a strut buckles and vibrates between its ends too. The shapes added
for that solve K w = κ L w on the bubble space, with L = ∫ ∇w : ∇w. They are the buckling modes under even
pressure, and κ is the strain at which each buckles, so they rank by how easily any load excites them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from om_cwrom.algebra.eigenvalues import Solve, rough_modes
from om_cwrom.base.arrays import Arrays
from om_cwrom.base.cache import cached
from om_cwrom.plane.elements.interior import interior_factor
from om_cwrom.plane.elements.plane_stress import Elements
from om_cwrom.plane.library.condensation import Condensed

_MOST_MODES = 16
_SPREAD = 20.0  # modes this many times harder to buckle than the first add under 0.1% to a strut's accuracy
_STUBBY = 0.55  # in shear moduli: beyond this strain come modes the size of one element


@dataclass(frozen=True, eq=False)
class ModalComponent:
    """A component's port modes and then its ``interior`` modes, (nodal unknowns, k), which have unit energy."""

    part: Condensed
    interior: np.ndarray

    @cached_property
    def shapes(self) -> np.ndarray:
        return np.hstack([self.part.shapes[:, : self.part.size], self.interior])

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The two kinds do not couple, since an interface function does no work on a bubble."""
        return scipy.linalg.block_diag(self.part.schur, np.eye(self.interior.shape[1]))[: self.size, : self.size]

    @cached_property
    def mass(self) -> np.ndarray:
        return self.shapes.T @ (self.part.elements.mass @ self.shapes)

    @cached_property
    def geometric(self) -> np.ndarray:
        """The geometric stiffness under the stress of each static shape, (shapes, size, size)."""

        def compute() -> Arrays:
            stresses, product = np.moveaxis(self.part.stress_operator, -1, 0), self.part.elements.geometric_product
            return {"tensor": np.array([self.shapes.T @ product(s[..., None], self.shapes) for s in stresses])}

        # The modes' signs are arbitrary, so the key is the modes themselves.
        key = *self.part.key, self.interior.tobytes()
        return cached("geometric", key, compute, self.part.elements.reference.one_off)["tensor"]

    def geometric_under(self, amplitudes: np.ndarray) -> np.ndarray:
        """For amplitudes (instances, shapes) of the static shapes: (instances, size, size)."""
        return np.tensordot(amplitudes, self.geometric, 1)

    def vertex_motions(self, amplitudes: np.ndarray) -> np.ndarray:
        """For amplitudes (instances, size) of its modes: (instances, vertices, directions)."""
        shapes = self.shapes.reshape(len(self.part.elements.nodes), -1, self.size)
        return np.moveaxis(shapes[: len(self.part.elements.reference.vertices)] @ amplitudes.T, -1, 0)

    @property
    def size(self) -> int:
        return self.part.size + self.interior.shape[1]


def modal_component(part: Condensed, interior: bool) -> ModalComponent:
    """With its interior modes, or with its port modes alone."""
    elements = part.elements
    if not interior or not len(elements.inner_dofs):
        return ModalComponent(part, np.empty((len(part.shapes), 0)))
    key = elements.reference.key, elements.order, elements.poisson_ratio, _MOST_MODES, _SPREAD, _STUBBY
    arrays = cached("interior", key, lambda: {"modes": _lowest_modes(elements)}, elements.reference.one_off)
    return ModalComponent(part, arrays["modes"])


def _lowest_modes(elements: Elements) -> np.ndarray:
    from om_cwrom.plane.elements.forms import laplacian_of  # not for modes that are in the cache

    matrices = elements.stiffness, laplacian_of(elements)
    return lowest_modes(*matrices, elements.inner_dofs, interior_factor(elements).solve, elements.poisson_ratio)


def lowest_modes(
    stiffness: sp.sparray,
    gradients: sp.sparray,
    inner: np.ndarray,
    solve: Solve,
    poisson_ratio: float,
    most: int = _MOST_MODES,
) -> np.ndarray:
    """As columns that are zero but on the unknowns ``inner``, on which ``solve`` inverts the stiffness."""
    size, (stiffness, gradients) = stiffness.shape[0], (matrix[inner][:, inner] for matrix in (stiffness, gradients))
    values, vectors = rough_modes(gradients, stiffness, solve, most)
    shear_modulus = 0.5 / (1 + poisson_ratio)
    kept = values >= max(values.max(initial=0.0) / _SPREAD, 1 / (_STUBBY * shear_modulus))
    modes = np.zeros((size, kept.sum()))
    modes[inner] = vectors[kept].T
    return modes
