"""Reduced stiffness, mass and geometric stiffness matrices, their derivatives, and their eigenproblems."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import serial_blas
from om_cwrom.library.interior import ModalComponent
from om_cwrom.rom.assembly import summed
from om_cwrom.rom.numbering import Block
from om_cwrom.rom.pencil import Pencil

if TYPE_CHECKING:
    from om_cwrom.rom.model import ReducedModel


@dataclass(frozen=True, eq=False)
class ModalBlock(Block):
    """A block whose ``dofs`` and ``signs`` go on past the port modes, to each instance's interior modes."""

    modal: ModalComponent


class ReducedMatrices:
    """Sparse matrices of order ``size`` on a reduced model's unknowns, in SI units. Complex step passes through them.

    With ``interior``, further unknowns follow the ports': the modes in which each instance bends between its
    ports. Eigenvalues need them, or they read far too high wherever a single strut buckles or vibrates.

    Each matrix is a sum over instances, weighed by ``scale`` (one value an instance). Each ``…_gradient``
    differentiates vᵀ A v for a fixed vector v, which is what an eigenvalue's derivative needs.
    """

    def __init__(self, rom: "ReducedModel", *, interior: bool = False) -> None:
        if rom.settings.basis == "full":
            raise InputError("must be reduced; at full order use Analysis.buckling and Analysis.vibration", "rom")
        self.rom, self.size = rom, rom.size
        self._geometric_unit = rom._modulus / rom.structure.scale
        self._static = rom._numbering.blocks
        self._blocks, owners = [], []
        with serial_blas():
            modals = [rom._library.modal(block.component, interior) for block in self._static]
        for block, modal in zip(self._static, modals, strict=True):
            shape = len(block.instances), modal.interior.shape[1]
            dofs = np.hstack([block.dofs, self.size + np.arange(shape[0] * shape[1]).reshape(shape)])
            signs = np.hstack([block.signs, np.ones(shape)])
            self._blocks.append(ModalBlock(block.component, block.instances, block.ports, dofs, signs, modal))
            owners.append(block.instances.repeat(shape[1]))
            self.size += len(owners[-1])
        self._interior_owners = np.concatenate(owners)

    def stiffness(self, scale: np.ndarray) -> sp.csc_array:
        """K in N/m."""
        return summed(self._blocks, [b.modal.stiffness for b in self._blocks], self.rom._modulus * scale, self.size)

    def mass(self, scale: np.ndarray) -> sp.csc_array:
        """M in kg."""
        return summed(self._blocks, [b.modal.mass for b in self._blocks], self.rom._mass_unit * scale, self.size)

    def geometric(
        self, scale: np.ndarray, U: np.ndarray, case: int = 0, bubble_scale: np.ndarray | None = None
    ) -> sp.csc_array:
        """G in N/m, from the base material's stress in one load case of ``U``. Tension makes it positive."""
        with serial_blas():
            local = [
                np.tensordot(self._amplitudes(static, U, case, bubble_scale), block.modal.geometric, 1)
                for static, block in zip(self._static, self._blocks, strict=True)
            ]
        return summed(self._blocks, local, self._geometric_unit * scale, self.size)

    def stiffness_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ K v)/∂scale."""
        return self.rom._modulus * self._quadratic(vector, [block.modal.stiffness for block in self._blocks])

    def mass_gradient(self, vector: np.ndarray) -> np.ndarray:
        """∂(vᵀ M v)/∂scale."""
        return self.rom._mass_unit * self._quadratic(vector, [block.modal.mass for block in self._blocks])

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
        for static, block in zip(self._static, self._blocks, strict=True):
            local, members, tensor = block.gather(vector), block.instances, block.modal.geometric
            by_shape = self._geometric_unit * np.einsum("kia,ia->ik", local @ tensor, local)
            by_scale[members] = (by_shape * self._amplitudes(static, U, case, bubble_scale)).sum(axis=1)
            by_shape = by_shape * scale[members, None]
            static.scatter(by_shape[:, :-2], by_state)
            by_bubble[members] = (by_shape[:, -2:] * self.rom._bubbles[case, members]).sum(axis=1)
        return by_scale, by_state, by_bubble

    def largest_modes(
        self, matrix: sp.sparray, scale: np.ndarray, count: int, tolerance: float = 1e-9
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``count`` largest μ of A v = μ K(scale) v, largest first, and the v as rows with vᵀ K v = 1.

        With A = −G, 1/μ is a buckling factor; with A = M, it is ω². A factorization proves that the first
        is the largest of all, or :class:`SolveError` is raised. Under complex step the values carry their
        derivatives and the vectors do not.
        """
        with serial_blas():
            values, vectors = self._pencil(matrix.real, scale.real).largest(count, tolerance)
        if np.iscomplexobj(matrix) or np.iscomplexobj(scale):
            values = (vectors.T * (matrix @ vectors.T)).sum(0) / (vectors.T * (self.stiffness(scale) @ vectors.T)).sum(
                0
            )
        return values, vectors

    def _pencil(self, matrix: sp.sparray, scale: np.ndarray) -> Pencil:
        weights, ports = self.rom._modulus * scale, self.rom.size
        factor, diagonal = self.rom._system.factored(weights), weights[self._interior_owners]

        def solve(right: np.ndarray) -> np.ndarray:
            return np.concatenate([factor.solve(right[None, :ports])[0], right[ports:] / diagonal])

        return Pencil(matrix, self.stiffness(scale), solve, self.rom.backend)

    def _vertex_motions(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each block, in the reference's frame: (instances, vertices, 2)."""
        motions = []
        for block in self._blocks:
            count = len(block.component.elements.reference.vertices)
            motions.append((block.gather(vector) @ block.modal.shapes[: 2 * count].T).reshape(-1, count, 2))
        return motions

    def _amplitudes(self, block: Block, U: np.ndarray, case: int, bubble_scale: np.ndarray | None) -> np.ndarray:
        scale = 0.0 if bubble_scale is None else bubble_scale[block.instances, None]
        return np.c_[block.gather(U[case]), self.rom._bubbles[case, block.instances] * scale]

    def _quadratic(self, vector: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        result = np.empty(len(self.rom.structure), vector.dtype)
        for block, matrix in zip(self._blocks, matrices, strict=True):
            local = block.gather(vector)
            result[block.instances] = (local @ matrix * local).sum(axis=1)
        return result
