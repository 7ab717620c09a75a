"""From the reduced model's shapes to the nodal unknowns, and back."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.library.condensation import Condensed
from om_cwrom.plane.library.interior import ModalComponent
from om_cwrom.plane.rom.modal import ModalSpace
from om_cwrom.plane.rom.nodal import NodalPencil


class Lifting(LinearOperator):
    """The map P from the unknowns of reduced matrices with interior modes to a nodal pencil's."""

    def __init__(self, nodal: NodalPencil, reduced: ModalSpace) -> None:
        super().__init__(float, (nodal.size, reduced.size))
        self._nodal = nodal
        coarse_of = dict(zip(nodal.model.blocks, reduced.blocks, strict=True))
        self._interiors, entries = [], []
        for block, rows in nodal.chunks:
            part, coarse = block.component, coarse_of[block]
            assert isinstance(coarse.modal, ModalComponent)
            modes = coarse.modal.interior[part.elements.inner_dofs]
            self._interiors.append((modes, coarse.dofs[rows, coarse.component.size :]))
            lift = _port_lift(coarse.component, part)
            i, j = np.nonzero(lift)
            values = lift[i, j] * block.signs[rows][:, i] * coarse.signs[rows][:, j]
            entries.append([values.ravel(), block.dofs[rows][:, i].ravel(), coarse.dofs[rows][:, j].ravel()])
        values, i, j = map(np.concatenate, zip(*entries, strict=True))
        # Both instances at a port say the same of it.
        kept = np.flatnonzero(values)[np.unique((i * reduced.size + j)[values != 0], return_index=True)[1]]
        self._ports = sp.csr_array((values[kept], (i[kept], j[kept])), (nodal.model.size, reduced.size))

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        """P v."""
        return np.concatenate(
            [self._ports @ vector, *((modes @ vector[dofs].T).ravel() for modes, dofs in self._interiors)]
        )

    def _rmatvec(self, force: np.ndarray) -> np.ndarray:
        """Pᵀ f."""
        result = force[: self._ports.shape[0]] @ self._ports
        for chunk, (modes, dofs) in enumerate(self._interiors):
            result[dofs] = self._nodal.bubbles(force, chunk).T @ modes
        return result


def _port_lift(coarse: Condensed, fine: Condensed) -> np.ndarray:
    """Each coarse port mode in terms of the fine ones. A rigid port has the same modes in both."""
    return scipy.linalg.block_diag(
        *(
            np.eye(len(basis))
            if basis.turning
            else np.tile(basis.shapes, (DIRECTIONS, 1)) * (other.directions[:, None] == basis.directions)
            for basis, other in zip(coarse.bases, fine.bases, strict=True)
        )
    )
