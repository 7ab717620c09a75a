"""Reduced stiffness, mass and geometric stiffness matrices, their derivatives, and their eigenproblems."""

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import ReducedModel, port_model_of
from om_cwrom.core.watching import announce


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
        self._space = numerics_of(rom.structure).matrices(port_model_of(rom), interior, out_of_plane)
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
        return self._space.stiffness_gradient(vector)

    def mass_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ M v)/∂scale."""
        return self._space.mass_gradient(vector)

    def geometric_gradient(
        self,
        vector: np.ndarray,
        scale: np.ndarray,
        U: np.ndarray,
        case: int = 0,
        bubble_scale: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of vᵀ G v by ``scale``, by ``U[case]`` and by ``bubble_scale``."""
        return self._space.geometric_gradient(vector, scale, U, case, bubble_scale)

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
            forms = [(vectors.T * (each @ vectors.T)).sum(axis=0) for each in (matrix, self.stiffness(scale))]
            values = forms[0] / forms[1]
        return values, vectors
