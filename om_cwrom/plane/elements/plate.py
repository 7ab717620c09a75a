"""The same mesh as a Mindlin plate, which bends out of its plane.

Everything is for unit Young's modulus and per unit thickness. The unknowns are the two slopes of the normal at every
node, numbered as displacements are, and then every node's deflection.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from om_cwrom.plane.elements.plane_stress import Elements


@dataclass(frozen=True, eq=False)
class Plate:
    """``thickness`` is in the units of the mesh."""

    elements: Elements
    thickness: float

    @property
    def size(self) -> int:
        return 3 * len(self.elements.nodes)

    def unknowns(self, nodes: np.ndarray) -> np.ndarray:
        """(nodes, 3): the slopes along x and y, and the deflection."""
        return np.c_[2 * nodes, 2 * nodes + 1, 2 * len(self.elements.nodes) + nodes]

    @cached_property
    def stiffness(self) -> sp.csr_array:
        from om_cwrom.plane.elements.forms import shear_of  # not for a plate that is in the cache

        bending, none = self.thickness**2 / 12 * self.elements.stiffness, sp.csr_array((len(self.elements.nodes),) * 2)
        return sp.csr_array(sp.block_diag([bending, none], "csr") + shear_of(self.elements))

    def geometric(self, stress: np.ndarray) -> sp.csr_array:
        """Under the stress in its plane, (elements, 3 vertices, 3 components)."""
        return self._on_all(self.elements.assembled(self.elements.element_geometric(stress[..., None])[0]))

    def projected_geometric(self, stress: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """The same for k stresses on a last axis, between the columns of ``shapes``: (k, shapes, shapes)."""
        values = shapes[self.unknowns(np.arange(len(self.elements.nodes)))]
        values[:, :2] *= self.thickness / np.sqrt(12)
        values = values[self.elements.cells]
        flat, whole = values.reshape(*self.elements.cells.shape, -1), values.reshape(-1, shapes.shape[1])
        return np.array(
            [whole.T @ (each @ flat).reshape(whole.shape) for each in self.elements.element_geometric(stress)]
        )

    @property
    def laplacian(self) -> sp.csr_array:
        """The same under an even tension of 1."""
        from om_cwrom.plane.elements.forms import laplacian_of

        return self._on_all(laplacian_of(self.elements))

    @property
    def mass(self) -> sp.csr_array:
        """For unit density, with the inertia of the normal's turning."""
        return self._on_all(self.elements.mass)

    def _on_all(self, on_vectors: sp.csr_array) -> sp.csr_array:
        return sp.block_diag([self.thickness**2 / 12 * on_vectors, on_vectors[::2, ::2]], "csr")
