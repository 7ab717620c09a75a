"""The same mesh as a Mindlin plate, which bends out of its plane.

Everything is for unit Young's modulus and per unit thickness. The unknowns are the two slopes of the normal at every
node, numbered as displacements are, and then every node's deflection.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from om_cwrom.plane.elements.plane_stress import Elements

_SHEAR_FACTOR = 5 / 6
_SHEAR_POINTS = 1 / 6 + np.eye(3) / 2  # fewer than would be exact, or a thin plate would lock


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
        elements, count = self.elements, len(self.elements.nodes)
        gradients = elements.shape_gradients(_SHEAR_POINTS).swapaxes(2, 3)
        values = np.concatenate(
            [-np.broadcast_to(elements.shape_values(_SHEAR_POINTS)[:, None], gradients.shape), gradients], -1
        )
        cells = elements.cells[:, None, None]
        columns = np.concatenate(np.broadcast_arrays(2 * cells + np.arange(2)[:, None], 2 * count + cells), -1)
        shear_modulus = 0.5 / (1 + elements.poisson_ratio)
        values = values * np.sqrt(_SHEAR_FACTOR * shear_modulus * elements.reference.areas / 3)[:, None, None, None]
        starts = np.arange(0, values.size + 1, values.shape[-1])
        strain = sp.csr_array(
            (values.ravel(), np.broadcast_to(columns, values.shape).ravel(), starts), (len(starts) - 1, self.size)
        )
        bending = sp.block_diag([self.thickness**2 / 12 * elements.stiffness, sp.csr_array((count, count))], "csr")
        return sp.csr_array(bending + strain.T @ strain)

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
        return self._on_all(self.elements.laplacian)

    @property
    def mass(self) -> sp.csr_array:
        """For unit density, with the inertia of the normal's turning."""
        return self._on_all(self.elements.mass)

    def _on_all(self, on_vectors: sp.csr_array) -> sp.csr_array:
        return sp.block_diag([self.thickness**2 / 12 * on_vectors, on_vectors[::2, ::2]], "csr")
