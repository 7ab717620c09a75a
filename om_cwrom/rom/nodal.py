"""A v = μ K v on every nodal unknown of a structure, without ever assembling either matrix.

A vector holds the full-order port unknowns and then every instance's bubble, so that K is block diagonal.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from om_cwrom.base.threads import parallel_map, thread_count
from om_cwrom.library.condensation import Condensed, factor_interior
from om_cwrom.mechanics.dissection import dissect
from om_cwrom.rom.matrices import ReducedMatrices
from om_cwrom.rom.numbering import Block

if TYPE_CHECKING:
    from om_cwrom.rom.analysis import Analysis

_FRONT_ENTRIES = 1_000_000  # in the largest matrices of one task, so that they stay near the cache


class NodalPencil(ABC):
    """Subclasses give A, which acts alike on the x and on the y displacements."""

    def __init__(self, analysis: "Analysis") -> None:
        self.analysis, self.rom = analysis, analysis.rom
        self.weights = self.rom._modulus * analysis.stiffness_scale
        self._chunks = list(analysis._chunks())
        blocks = [block for block in self.rom._numbering.blocks if len(block.component.elements.inner_dofs)]
        self._factors = dict(
            zip(blocks, parallel_map(lambda b: factor_interior(b.component.elements), blocks), strict=True)
        )
        sizes = [len(block.component.elements.inner_dofs) * len(rows) for block, rows in self._chunks]
        self._offsets = self.rom.size + np.cumsum([0, *sizes])
        self.size = int(self._offsets[-1])

    @abstractmethod
    def product(self, block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Each of these instances' A applied to its nodal field, (nodal unknowns, instances)."""

    @abstractmethod
    def element_matrices(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """The same A in one direction, as (instances, elements, nodes, nodes)."""

    def _bubbles(self, vector: np.ndarray, chunk: int) -> np.ndarray:
        """A view of a chunk's part of a vector, (inner unknowns, instances)."""
        return vector[self._offsets[chunk] : self._offsets[chunk + 1]].reshape(-1, len(self._chunks[chunk][1]))

    def _fields(self, vector: np.ndarray, chunk: int) -> np.ndarray:
        block, rows = self._chunks[chunk]
        part = block.component
        fields = part.shapes[:, : part.size] @ block.gather(vector, rows).T
        fields[part.elements.inner_dofs] += self._bubbles(vector, chunk)
        return fields

    def vertex_motions(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each block, in the reference's frame: (instances, vertices, 2)."""
        motions: dict[Block, list[np.ndarray]] = {}
        for chunk, (block, rows) in enumerate(self._chunks):
            count = len(block.component.elements.reference.vertices)
            motions.setdefault(block, []).append(self._fields(vector, chunk)[: 2 * count].T.reshape(len(rows), -1, 2))
        return [np.concatenate(parts) for parts in motions.values()]

    def with_products(self, vector: np.ndarray) -> np.ndarray:
        """The rows v, A v and K v."""
        result = np.zeros((3, self.size))
        result[0] = vector

        def work(chunk: int) -> np.ndarray:
            block, rows = self._chunks[chunk]
            part, inner, fields = block.component, block.component.elements.inner_dofs, self._fields(vector, chunk)
            forces = self.product(block, rows, fields)
            self._bubbles(result[1], chunk)[:] = forces[inner]
            fields[:] = 0
            fields[inner] = self._bubbles(vector, chunk) * self.weights[block.instances[rows]]
            self._bubbles(result[2], chunk)[:] = (part.elements.stiffness @ fields)[inner]
            return forces.T @ part.shapes[:, : part.size]

        for (block, rows), local in zip(self._chunks, parallel_map(work, range(len(self._chunks))), strict=True):
            block.scatter(local, result[1], rows)
        result[2, : self.rom.size] = self.rom._assembler.multiply(self.weights, vector[: self.rom.size])
        return result

    def solve(self, force: np.ndarray) -> np.ndarray:
        """K⁻¹ applied to a vector."""
        result = np.empty(self.size)

        def work(chunk: int) -> None:
            block, rows = self._chunks[chunk]
            if block in self._factors:
                solved = self._factors[block].solve(self._bubbles(force, chunk))
                self._bubbles(result, chunk)[:] = solved / self.weights[block.instances[rows]]

        parallel_map(work, range(len(self._chunks)))
        result[: self.rom.size] = self.rom._system.solve(self.weights, force[None, : self.rom.size])[0]
        return result

    def is_above(self, value: float) -> bool:
        """Whether μ K − A is positive definite: each instance's interior is, and then so is the Schur complement."""
        assembler, tasks = self.rom._assembler, []
        for kind, block in enumerate(self.rom._numbering.blocks):
            part, count = block.component, len(block.instances)
            step = max(
                1, _FRONT_ENTRIES // max((2 * len(dissect(part.elements).open)) ** 2, 36 * len(part.elements.cells))
            )
            tasks += [(kind, np.arange(first, min(first + step, count))) for first in range(0, count, step)]

        def condensed(task: tuple[int, np.ndarray]) -> np.ndarray:
            block, rows = self.rom._numbering.blocks[task[0]], task[1]
            part, piece = block.component, dissect(block.component.elements)
            own = self.element_matrices(block, rows) / (-value * self.weights[block.instances[rows], None, None, None])
            on_ports = part.shapes.reshape(-1, 2, part.size + 2)[piece.open, :, : part.size].reshape(-1, part.size)
            return on_ports.T @ piece.condensed(part.elements.element_stiffness, own) @ on_ports

        entries, batch = np.zeros(len(assembler.pattern[1])), 8 * thread_count()
        for first in range(0, len(tasks), batch):
            try:
                matrices = parallel_map(condensed, tasks[first : first + batch])
            except np.linalg.LinAlgError:
                return False
            for (kind, rows), local in zip(tasks[first : first + batch], matrices, strict=True):
                assembler.add(entries, self.weights, kind, rows, local)
        return self.rom._system.is_definite(entries)


class Lifting:
    """The map P from the unknowns of reduced matrices with interior modes to a nodal pencil's."""

    def __init__(self, nodal: NodalPencil, reduced: ReducedMatrices) -> None:
        self._nodal, self._size = nodal, reduced.size
        coarse_of = dict(zip(nodal.rom._numbering.blocks, reduced._blocks, strict=True))
        self._interiors, entries = [], []
        for block, rows in nodal._chunks:
            part, coarse = block.component, coarse_of[block]
            modes = coarse.modal.interior[part.elements.inner_dofs]
            self._interiors.append((modes, coarse.dofs[rows, coarse.component.size :]))
            lift = _port_lift(coarse.component, part)
            i, j = np.nonzero(lift)
            values = lift[i, j] * block.signs[rows][:, i] * coarse.signs[rows][:, j]
            entries.append([values.ravel(), block.dofs[rows][:, i].ravel(), coarse.dofs[rows][:, j].ravel()])
        values, i, j = map(np.concatenate, zip(*entries, strict=True))
        # Both instances at a port say the same of it.
        kept = np.flatnonzero(values)[np.unique((i * self._size + j)[values != 0], return_index=True)[1]]
        self._ports = sp.csr_array((values[kept], (i[kept], j[kept])), (nodal.rom.size, self._size))

    def lifted(self, vector: np.ndarray) -> np.ndarray:
        """P v."""
        return np.concatenate(
            [self._ports @ vector, *((modes @ vector[dofs].T).ravel() for modes, dofs in self._interiors)]
        )

    def projected(self, force: np.ndarray) -> np.ndarray:
        """Pᵀ f."""
        result = force[: self._ports.shape[0]] @ self._ports
        for chunk, (modes, dofs) in enumerate(self._interiors):
            result[dofs] = self._nodal._bubbles(force, chunk).T @ modes
        return result


def _port_lift(coarse: Condensed, fine: Condensed) -> np.ndarray:
    """Each coarse port mode in terms of the fine ones. A rigid port has the same modes in both."""
    return scipy.linalg.block_diag(
        *(
            np.eye(len(basis))
            if basis.turning
            else np.tile(basis.shapes, (2, 1)) * (other.directions[:, None] == basis.directions)
            for basis, other in zip(coarse.bases, fine.bases, strict=True)
        )
    )


class BucklingPencil(NodalPencil):
    """A = −G, with the stress of one load case."""

    def __init__(self, analysis: "Analysis", case: int) -> None:
        super().__init__(analysis)
        self._case = case

    def _softening(self, block: Block, rows: np.ndarray) -> np.ndarray:
        stress = block.component.vertex_stress(self.analysis._coefficients(block, rows)[self._case])
        return stress * (-self.weights[block.instances[rows]] / self.rom.structure.scale)

    def product(self, block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return block.component.elements.geometric_product(self._softening(block, rows), fields)

    def element_matrices(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return block.component.elements.element_geometric(self._softening(block, rows))


class VibrationPencil(NodalPencil):
    """A = M."""

    def _densities(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return self.rom._mass_unit * self.analysis.weight_scale[block.instances[rows]]

    def product(self, block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return self._densities(block, rows) * (block.component.elements.mass @ fields)

    def element_matrices(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return self._densities(block, rows)[:, None, None, None] * block.component.elements.element_mass
