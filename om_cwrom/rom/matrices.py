"""Reduced stiffness, mass and geometric stiffness matrices, their derivatives, and their eigenproblems."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.rom.numbering import Block

if TYPE_CHECKING:
    from om_cwrom.rom.model import ReducedModel

_MOST_DENSE = 200


class ReducedMatrices:
    """Sparse matrices on a reduced model's unknowns, in SI units. Complex step passes through them.

    Each is a sum over instances, weighed by ``scale`` (one value an instance). Each ``…_gradient``
    differentiates vᵀ A v for a fixed vector v, which is what an eigenvalue's derivative needs.
    """

    def __init__(self, rom: "ReducedModel") -> None:
        if rom.settings.basis == "full":
            raise InputError("must be reduced; at full order use Analysis.buckling and Analysis.vibration", "rom")
        self.rom = rom
        self._blocks = rom._numbering.blocks
        structure = rom.structure
        self._mass_unit = structure.material.density * structure.material.thickness * structure.scale**2
        self._geometric_unit = rom._modulus / structure.scale

    def stiffness(self, scale: np.ndarray) -> sp.csc_array:
        """K in N/m."""
        return self.rom._assembler.matrix(self.rom._modulus * scale)

    def mass(self, scale: np.ndarray) -> sp.csc_array:
        """M in kg."""
        return self.rom._assembler.matrix(self._mass_unit * scale, self._masses())

    def geometric(
        self, scale: np.ndarray, U: np.ndarray, case: int = 0, bubble_scale: np.ndarray | None = None
    ) -> sp.csc_array:
        """G in N/m, from the base material's stress in one load case of ``U``. Tension makes it positive."""
        local = [
            np.tensordot(self._amplitudes(block, U, case, bubble_scale), block.component.geometric, 1)
            for block in self._blocks
        ]
        return self.rom._assembler.matrix(self._geometric_unit * scale, local)

    def stiffness_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ K v)/∂scale."""
        return self.rom._modulus * self._quadratic(vector, [block.component.schur for block in self._blocks])

    def mass_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ M v)/∂scale."""
        return self._mass_unit * self._quadratic(vector, self._masses())

    def geometric_gradient(
        self,
        vector: np.ndarray,
        scale: np.ndarray,
        U: np.ndarray,
        case: int = 0,
        bubble_scale: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of vᵀ G v by ``scale``, by ``U[case]`` and by ``bubble_scale``."""
        dtype = np.result_type(vector, scale, U)
        by_scale, by_bubble = np.zeros((2, len(scale)), dtype)
        by_state = np.zeros(self.rom.size, dtype)
        for block in self._blocks:
            local, members, tensor = block.gather(vector), block.instances, block.component.geometric
            by_shape = self._geometric_unit * np.einsum("kia,ia->ik", local @ tensor, local)
            by_scale[members] = (by_shape * self._amplitudes(block, U, case, bubble_scale)).sum(axis=1)
            by_shape = by_shape * scale[members, None]
            block.scatter(by_shape[:, :-2], by_state)
            by_bubble[members] = (by_shape[:, -2:] * self.rom._bubbles[case, members]).sum(axis=1)
        return by_scale, by_state, by_bubble

    def largest_modes(
        self, matrix: sp.sparray, scale: np.ndarray, count: int, tolerance: float = 1e-9
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``count`` largest μ of A v = μ K(scale) v, largest first, and the v as rows with vᵀ K v = 1.

        With A = −G, 1/μ is a buckling factor; with A = M, it is ω². Under complex step the values carry
        their derivatives and the vectors do not.
        """
        stiffness, size = self.stiffness(scale), self.rom.size
        count = min(count, size)
        with serial_blas():
            if size <= max(_MOST_DENSE, 3 * count):
                wanted = [size - count, size - 1]
                values, vectors = scipy.linalg.eigh(
                    matrix.real.toarray(), stiffness.real.toarray(), subset_by_index=wanted
                )
            else:
                values, vectors = self._lanczos(matrix.real, stiffness.real, scale.real, count, tolerance)
        values, vectors = values[::-1], vectors[:, ::-1]
        if np.iscomplexobj(matrix) or np.iscomplexobj(scale):
            values = (vectors * (matrix @ vectors)).sum(axis=0) / (vectors * (stiffness @ vectors)).sum(axis=0)
        return values, np.ascontiguousarray(vectors.T)

    def _lanczos(
        self, matrix: sp.sparray, stiffness: sp.sparray, scale: np.ndarray, count: int, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        factor = self.rom._system.factored(self.rom._modulus * scale)
        inverse = LinearOperator(matrix.shape, lambda right: factor.solve(right.reshape(1, -1))[0], dtype=float)
        start = inverse @ np.random.default_rng(0).normal(size=self.rom.size)
        # ARPACK's tolerance is relative, so a spectrum whose top is near zero is first moved away from it.
        image = inverse @ (matrix @ start)
        shift = 1e-2 * np.sqrt(image @ (stiffness @ image) / (start @ (stiffness @ start))) or 1.0
        try:
            values, vectors = eigsh(
                matrix + shift * stiffness,
                count,
                stiffness,
                which="LA",
                v0=start,
                tol=tolerance,
                Minv=inverse,
                maxiter=3000,
            )
        except ArpackError as error:
            raise SolveError(f"the eigenvalue solver failed: {error}") from error
        return values - shift, vectors

    def _masses(self) -> list[np.ndarray]:
        return [block.component.mass[:-2, :-2] for block in self._blocks]

    def _amplitudes(self, block: Block, U: np.ndarray, case: int, bubble_scale: np.ndarray | None) -> np.ndarray:
        scale = 0.0 if bubble_scale is None else bubble_scale[block.instances, None]
        return np.c_[block.gather(U[case]), self.rom._bubbles[case, block.instances] * scale]

    def _quadratic(self, vector: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        result = np.empty(len(self.rom.structure), vector.dtype)
        for block, matrix in zip(self._blocks, matrices, strict=True):
            local = block.gather(vector)
            result[block.instances] = (local @ matrix * local).sum(axis=1)
        return result
