"""The eigenproblems of a structure whose references are each used once, on all its nodal unknowns at a time.

Condensing such a component onto its modes would cost more than it saves.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.eigenvalues import Pencil
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.solution import Solution


class MergedSpace:
    """The port unknowns, and then every instance's inner nodal unknowns: ``size`` in all."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.model = solution, solution.model
        self._places = [(block, row) for block in self.model.blocks for row in range(len(block.instances))]
        starts = self.model.size + np.cumsum([0, *(len(b.component.elements.inner_dofs) for b, _ in self._places)])
        self.size = int(starts[-1])
        self._maps = [self._map(*place, start) for place, start in zip(self._places, starts, strict=False)]
        self._map_of_all = sp.vstack(self._maps, format="csr")

    def _map(self, block: ComponentBlock, row: int, start: int) -> sp.csr_array:
        """From the unknowns to an instance's nodal ones, in its reference's frame."""
        part, inner = block.component, block.component.elements.inner_dofs
        on_ports = part.shapes[:, : part.size] * block.signs[row]
        on_ports[inner] = 0
        rows, modes = np.nonzero(on_ports)
        values = np.r_[on_ports[rows, modes], np.ones(len(inner))]
        places = np.r_[rows, inner], np.r_[block.dofs[row, modes], start + np.arange(len(inner))]
        return sp.csr_array((values, places), (len(on_ports), self.size))

    def _summed(self, matrices: Sequence[sp.sparray], weights: np.ndarray) -> sp.csc_array:
        scaled = [weights[b.instances[row]] * each for (b, row), each in zip(self._places, matrices, strict=True)]
        return (self._map_of_all.T @ sp.block_diag(scaled, format="csr") @ self._map_of_all).tocsc()

    def pencil(self, case: int | None) -> Pencil:
        """With A = −G in the stress of a load case, or for None with A = M."""
        model, solution, parts = self.model, self.solution, [block.component for block, _ in self._places]
        if case is None:
            matrix = self._summed([part.elements.mass for part in parts], model.mass_unit * solution.weight_scale)
        else:
            matrices = []
            for part, (block, row) in zip(parts, self._places, strict=True):
                stress = part.vertex_stress(solution.coefficients(block, np.array([row]))[case])
                matrices.append(part.elements.assembled(part.elements.element_geometric(stress)[0]))
            matrix = self._summed(matrices, -model.modulus / model.structure.scale * solution.stiffness_scale)
        stiffness = self._summed([part.elements.stiffness for part in parts], model.modulus * solution.stiffness_scale)
        return Pencil(matrix, stiffness, model.backend)

    def vertex_motions(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each block, in the reference's frame: (instances, vertices, directions)."""
        motions: dict[ComponentBlock, list[np.ndarray]] = {}
        for (block, _), to_nodes in zip(self._places, self._maps, strict=True):
            count = len(block.component.elements.reference.vertices)
            motions.setdefault(block, []).append((to_nodes @ vector).reshape(-1, DIRECTIONS)[:count])
        return [np.array(each) for each in motions.values()]
