"""Interior modes: how a reference component bends while its ports stand still.

Port modes are exact for statics, but a strut buckles and vibrates between its ends too. The shapes added
for that solve K w = κ L w on the bubble space, with L = ∫ ∇w : ∇w. They are the buckling modes under even
pressure, and κ is the strain at which each buckles, so they rank by how easily any load excites them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from om_cwrom.library.cache import Arrays, cached
from om_cwrom.library.condensation import Condensed, factor_interior
from om_cwrom.mechanics.dimensions import DIRECTIONS
from om_cwrom.mechanics.elements import Elements

_MOST_MODES = 16
_SPREAD = 20.0  # modes this many times harder to buckle than the first add under 0.1% to a strut's accuracy
_STUBBY = 0.55  # in shear moduli: beyond this strain come modes the size of one element
_MOST_DENSE = 300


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
    inner = elements.inner_dofs
    stiffness, gradients = (matrix[inner][:, inner] for matrix in (elements.stiffness, elements.laplacian))
    if len(inner) <= _MOST_DENSE:
        values, vectors = scipy.linalg.eigh(gradients.toarray(), stiffness.toarray())
    else:
        inverse = LinearOperator(stiffness.shape, factor_interior(elements).solve, dtype=float)
        start = np.random.default_rng(0).normal(size=len(inner))
        try:
            values, vectors = eigsh(gradients, _MOST_MODES, stiffness, which="LA", v0=start, tol=0.02, Minv=inverse)
        except ArpackNoConvergence as partial:  # any shapes make a valid basis, and the lowest converge first
            values, vectors = partial.eigenvalues, partial.eigenvectors
    shear_modulus = 0.5 / (1 + elements.poisson_ratio)
    order = np.argsort(-values)[:_MOST_MODES]
    kept = order[values[order] >= max(values.max(initial=0.0) / _SPREAD, 1 / (_STUBBY * shear_modulus))]
    modes = np.zeros((DIRECTIONS * len(elements.nodes), len(kept)))
    modes[inner] = vectors[:, kept]
    return modes
