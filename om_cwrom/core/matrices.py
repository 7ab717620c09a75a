"""Reduced stiffness, mass and geometric stiffness matrices, their derivatives, and their eigenproblems."""

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import ReducedModel, port_model_of
from om_cwrom.core.watching import announce
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.rom.modal import ModalSpace
from om_cwrom.plane.rom.sideways import SidewaysSpace


class ReducedMatrices:
    """Sparse matrices of order ``size`` on a reduced model's unknowns, in SI units. Complex step passes through them.

    With ``interior``, further unknowns follow the ports': the modes in which each instance bends between its
    ports. Eigenvalues need them, or they read far too high wherever a single strut buckles or vibrates.
    With ``out_of_plane`` they are K, M and G of the structure as a plate, on unknowns of their own.

    Each matrix is a sum over instances, weighed by ``scale`` (one value an instance). Each ``…_gradient``
    differentiates vᵀ A v for a fixed vector v, which is what an eigenvalue's derivative needs.
    """

    def __init__(self, rom: ReducedModel, *, interior: bool = False, out_of_plane: bool = False) -> None:
        if rom.settings.basis == "full":
            raise InputError("must be reduced; at full order use Analysis.buckling and Analysis.vibration", "rom")
        self._space = SidewaysSpace(port_model_of(rom)) if out_of_plane else ModalSpace(port_model_of(rom), interior)
        self.rom, self.size = rom, self._space.size

    def stiffness(self, scale: np.ndarray) -> sp.csc_array:
        """K in N/m."""
        announce()
        return self._space.stiffness(scale)

    def mass(self, scale: np.ndarray) -> sp.csc_array:
        """M in kg."""
        return self._space.mass(scale)

    def geometric(
        self, scale: np.ndarray, U: np.ndarray, case: int = 0, bubble_scale: np.ndarray | None = None
    ) -> sp.csc_array:
        """G in N/m, from the base material's stress in one load case of ``U``. Tension makes it positive."""
        return self._space.geometric(scale, U, case, bubble_scale)

    def stiffness_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ K v)/∂scale."""
        return self._space.model.modulus * self._quadratic(vector, [b.modal.stiffness for b in self._space.blocks])

    def mass_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ M v)/∂scale."""
        return self._space.model.mass_unit * self._quadratic(vector, self._space.masses())

    def geometric_gradient(
        self,
        vector: np.ndarray,
        scale: np.ndarray,
        U: np.ndarray,
        case: int = 0,
        bubble_scale: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of vᵀ G v by ``scale``, by ``U[case]`` and by ``bubble_scale``."""
        space, dtype = self._space, np.result_type(vector, scale, U)
        by_scale, by_bubble = np.zeros((2, len(scale)), dtype)
        by_state = np.zeros(self.rom.size, dtype)
        for static, block in zip(space.model.blocks, space.blocks, strict=True):
            local, members, tensor = block.gather(vector), block.instances, block.modal.geometric
            by_shape = space.geometric_unit * np.einsum("kia,ia->ik", local @ tensor, local)
            by_scale[members] = (by_shape * space.amplitudes(static, U, case, bubble_scale)).sum(axis=1)
            by_shape = by_shape * scale[members, None]
            static.scatter(by_shape[:, :-DIRECTIONS], by_state)
            by_bubble[members] = (by_shape[:, -DIRECTIONS:] * space.model.bubbles[case, members]).sum(axis=1)
        return by_scale, by_state, by_bubble

    def largest_modes(
        self, matrix: sp.sparray, scale: np.ndarray, count: int, tolerance: float = 1e-9
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``count`` largest μ of A v = μ K(scale) v, largest first, and the v as rows with vᵀ K v = 1.

        With A = −G, 1/μ is a buckling factor; with A = M, it is ω². A factorization proves that the first
        is the largest of all, or :class:`SolveError` is raised. Under complex step the values carry their
        derivatives and the vectors do not.
        """
        announce()
        with serial_blas():
            values, vectors = self._space.pencil(matrix.real, scale.real).largest(count, tolerance)
        if np.iscomplexobj(matrix) or np.iscomplexobj(scale):
            values = (vectors.T * (matrix @ vectors.T)).sum(0) / (vectors.T * (self.stiffness(scale) @ vectors.T)).sum(
                0
            )
        return values, vectors

    def _quadratic(self, vector: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        result = np.empty(len(self.rom.structure), vector.dtype)
        for block, matrix in zip(self._space.blocks, matrices, strict=True):
            local = block.gather(vector)
            result[block.instances] = (local @ matrix * local).sum(axis=1)
        return result
