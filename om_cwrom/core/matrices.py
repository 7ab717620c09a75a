"""Reduced stiffness, mass and geometric stiffness matrices, their derivatives, and their eigenproblems."""

import copy
from collections.abc import Mapping
from typing import cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import ReducedModel, port_model_of, restated
from om_cwrom.core.operators import ShapedMatrices
from om_cwrom.core.watching import announce


class ReducedMatrices:
    """Sparse matrices of order ``size`` on a reduced model's unknowns, in SI units. Complex step passes through them.

    With ``interior``, further unknowns follow the ports': the modes in which each instance bends between its
    ports. Eigenvalues need them, or they read far too high wherever a single strut buckles or vibrates.
    With ``out_of_plane`` they are K, M and G of the structure as a plate, on unknowns of their own. In space the ports'
    place is taken by the joints' motions, with which ``U`` begins.

    Each matrix is a sum over instances, weighed by ``scale`` (one value an instance). Each ``…_gradient``
    differentiates vᵀ A v for a fixed vector v, which is what an eigenvalue's derivative needs.
    """

    def __init__(self, rom: ReducedModel, *, interior: bool = False, out_of_plane: bool = False) -> None:
        if rom.settings.basis == "full":
            raise InputError("must be reduced; at full order use Analysis.buckling and Analysis.vibration", "rom")
        self._space = numerics_of(rom.structure).matrices(port_model_of(rom), interior, out_of_plane)
        self.rom, self.size = rom, self._space.size

    def reshaped(self, **shape: ArrayLike) -> "ReducedMatrices":
        """The same with other values of the structure's shape inputs, such as ``diameter``."""
        if (rom := restated(self.rom, self.rom.structure.reshaped(**shape))) is self.rom:
            return self
        twin = copy.copy(self)
        vars(twin).update(rom=rom, _space=cast(ShapedMatrices, self._space).reshaped(port_model_of(rom)))
        return twin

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

    def stiffness_gradient(self, vector: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """∂(vᵀ K v)/∂scale. In space it depends on ``scale``, and must be given that."""
        return self._space.stiffness_gradient(vector, scale)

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

    def shape_gradient(
        self,
        vector: np.ndarray,
        *,
        stiffness: np.ndarray | None = None,
        mass: np.ndarray | None = None,
        geometric: tuple | None = None,
    ) -> Mapping[str, np.ndarray]:
        """The derivatives of vᵀ (K + M + G) v by each of the structure's shape inputs, of which a plane one has none.

        A matrix counts if its keyword has its scale, or for G a tuple of the four arguments of :meth:`geometric`.
        For several vectors, as rows, it is their sum.
        """
        if not self.rom.structure.shape_inputs:
            return {}
        return cast(ShapedMatrices, self._space).shape_gradient(vector, stiffness, mass, geometric)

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
