"""The reduced matrices of the eigenproblems, on the port modes and the interior modes."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.assembly import summed
from om_cwrom.algebra.eigenvalues import Pencil
from om_cwrom.base.progress import counted
from om_cwrom.base.threads import serial_blas
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.library.interior import ModalComponent
from om_cwrom.plane.library.sideways import SidewaysComponent
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.port_model import PortModel


@dataclass(frozen=True, eq=False)
class ModalBlock(ComponentBlock):
    """A block whose ``dofs`` and ``signs`` go on past the port modes, to each instance's interior modes."""

    modal: ModalComponent | SidewaysComponent


class ModalSpace:
    """The port unknowns, and then with ``interior`` each instance's interior modes: ``size`` in all.

    ``ReducedMatrices`` is its public face, and says what the matrices mean.
    """

    def __init__(self, model: PortModel, interior: bool) -> None:
        self.model, self.size = model, model.size
        self.geometric_unit = model.modulus / model.structure.scale
        self.blocks: list[ModalBlock] = []
        owners = []
        modals = counted("finding interior modes", lambda b: model.library.modal(b.component, interior), model.blocks)
        for block, modal in zip(model.blocks, modals, strict=True):
            shape = len(block.instances), modal.interior.shape[1]
            dofs = np.hstack([block.dofs, self.size + np.arange(shape[0] * shape[1]).reshape(shape)])
            signs = np.hstack([block.signs, np.ones(shape)])
            self.blocks.append(ModalBlock(block.instances, block.ports, dofs, signs, block.component, modal))
            owners.append(block.instances.repeat(shape[1]))
            self.size += len(owners[-1])
        self._interior_owners = np.concatenate(owners)

    def stiffness(self, scale: np.ndarray) -> sp.csc_array:
        return summed(self.blocks, [b.modal.stiffness for b in self.blocks], self.model.modulus * scale, self.size)

    def mass(self, scale: np.ndarray) -> sp.csc_array:
        return summed(self.blocks, [b.modal.mass for b in self.blocks], self.model.mass_unit * scale, self.size)

    def geometric(
        self, scale: np.ndarray, U: np.ndarray, case: int = 0, bubble_scale: np.ndarray | None = None
    ) -> sp.csc_array:
        with serial_blas():
            local = [
                block.modal.geometric_under(self.amplitudes(static, U, case, bubble_scale))
                for static, block in zip(self.model.blocks, self.blocks, strict=True)
            ]
        return summed(self.blocks, local, self.geometric_unit * scale, self.size)

    def stiffness_gradient(self, vector: np.ndarray, scale: np.ndarray | None) -> np.ndarray:
        return self.model.modulus * self._quadratic(vector, [block.modal.stiffness for block in self.blocks])

    def mass_gradient(self, vector: np.ndarray) -> np.ndarray:
        return self.model.mass_unit * self._quadratic(vector, [block.modal.mass for block in self.blocks])

    def _quadratic(self, vector: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        result = np.empty(len(self.model.structure), vector.dtype)
        for block, matrix in zip(self.blocks, matrices, strict=True):
            local = block.gather(vector)
            result[block.instances] = (local @ matrix * local).sum(axis=1)
        return result

    def geometric_gradient(
        self, vector: np.ndarray, scale: np.ndarray, U: np.ndarray, case: int, bubble_scale: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        dtype = np.result_type(vector, scale, U)
        (by_scale, by_bubble), by_state = np.zeros((2, len(scale)), dtype), np.zeros(self.model.size, dtype)
        for static, block in zip(self.model.blocks, self.blocks, strict=True):
            local, members, tensor = block.gather(vector), block.instances, block.modal.geometric
            by_shape = self.geometric_unit * np.einsum("kia,ia->ik", local @ tensor, local)
            by_scale[members] = (by_shape * self.amplitudes(static, U, case, bubble_scale)).sum(axis=1)
            by_shape = by_shape * scale[members, None]
            static.scatter(by_shape[:, :-DIRECTIONS], by_state)
            by_bubble[members] = (by_shape[:, -DIRECTIONS:] * self.model.bubbles[case, members]).sum(axis=1)
        return by_scale, by_state, by_bubble

    def pencil(self, matrix: sp.sparray, scale: np.ndarray) -> Pencil:
        weights, ports = self.model.modulus * scale, self.model.size
        factor, diagonal = self.model.system.factored(weights), weights[self._interior_owners]

        def solve(right: np.ndarray) -> np.ndarray:
            return np.concatenate([factor.solve(right[:ports]), right[ports:] / diagonal])

        return Pencil(matrix, self.stiffness(scale), self.model.backend, solve)

    def vertex_motions(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each block, in the reference's frame: (instances, vertices, directions)."""
        return [block.modal.vertex_motions(block.gather(vector)) for block in self.blocks]

    def amplitudes(
        self, block: ComponentBlock, U: np.ndarray, case: int, bubble_scale: np.ndarray | None
    ) -> np.ndarray:
        scale = 0.0 if bubble_scale is None else bubble_scale[block.instances, None]
        return np.c_[block.gather(U[case]), self.model.bubbles[case, block.instances] * scale]
