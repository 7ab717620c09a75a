"""A v = μ K v on every nodal unknown of a structure, without ever assembling either matrix.

A vector holds the full-order port unknowns and then every instance's bubble, so that K is block diagonal.
"""

from abc import ABC, abstractmethod

import numpy as np

from om_cwrom.base.threads import parallel_map
from om_cwrom.library.condensation import factor_interior
from om_cwrom.mechanics.dimensions import DIRECTIONS
from om_cwrom.mechanics.dissection import dissect
from om_cwrom.rom.numbering import Block
from om_cwrom.rom.solution import Solution

_FRONT_ENTRIES = 1_000_000  # in the largest matrices of one task, so that they stay near the cache


class NodalPencil(ABC):
    """Subclasses give A, which acts alike in every direction."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.core = solution, solution.core
        self.weights = self.core.modulus * solution.stiffness_scale
        self.chunks = list(solution.chunks())
        blocks = [block for block in self.core.blocks if len(block.component.elements.inner_dofs)]
        # Not in the pool: SciPy never frees a factor that is dropped on another thread than the one that made it.
        self._factors = {block: factor_interior(block.component.elements) for block in blocks}
        sizes = [len(block.component.elements.inner_dofs) * len(rows) for block, rows in self.chunks]
        self._offsets = self.core.size + np.cumsum([0, *sizes])
        self.size = int(self._offsets[-1])

    @abstractmethod
    def product(self, block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Each of these instances' A applied to its nodal field, (nodal unknowns, instances)."""

    @abstractmethod
    def element_matrices(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """The same A in one direction, as (instances, elements, nodes, nodes)."""

    def bubbles(self, vector: np.ndarray, chunk: int) -> np.ndarray:
        """A view of a chunk's part of a vector, (inner unknowns, instances)."""
        return vector[self._offsets[chunk] : self._offsets[chunk + 1]].reshape(-1, len(self.chunks[chunk][1]))

    def _fields(self, vector: np.ndarray, chunk: int) -> np.ndarray:
        block, rows = self.chunks[chunk]
        part = block.component
        fields = part.shapes[:, : part.size] @ block.gather(vector, rows).T
        fields[part.elements.inner_dofs] += self.bubbles(vector, chunk)
        return fields

    def vertex_motions(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each block, in the reference's frame: (instances, vertices, directions)."""
        motions: dict[Block, list[np.ndarray]] = {}
        for chunk, (block, rows) in enumerate(self.chunks):
            count = len(block.component.elements.reference.vertices)
            motions.setdefault(block, []).append(
                self._fields(vector, chunk)[: DIRECTIONS * count].T.reshape(len(rows), -1, DIRECTIONS)
            )
        return [np.concatenate(parts) for parts in motions.values()]

    def with_products(self, vector: np.ndarray) -> np.ndarray:
        """The rows v, A v and K v."""
        result = np.zeros((3, self.size))
        result[0] = vector

        def work(chunk: int) -> np.ndarray:
            block, rows = self.chunks[chunk]
            part, inner, fields = block.component, block.component.elements.inner_dofs, self._fields(vector, chunk)
            forces = self.product(block, rows, fields)
            self.bubbles(result[1], chunk)[:] = forces[inner]
            fields[:] = 0
            fields[inner] = self.bubbles(vector, chunk) * self.weights[block.instances[rows]]
            self.bubbles(result[2], chunk)[:] = (part.elements.stiffness @ fields)[inner]
            return forces.T @ part.shapes[:, : part.size]

        for (block, rows), local in zip(self.chunks, parallel_map(work, range(len(self.chunks))), strict=True):
            block.scatter(local, result[1], rows)
        result[2, : self.core.size] = self.core.assembler.multiply(self.weights, vector[: self.core.size])
        return result

    def solve(self, force: np.ndarray) -> np.ndarray:
        """K⁻¹ applied to a vector."""
        result = np.empty(self.size)

        def work(chunk: int) -> None:
            block, rows = self.chunks[chunk]
            if block in self._factors:
                solved = self._factors[block].solve(self.bubbles(force, chunk))
                self.bubbles(result, chunk)[:] = solved / self.weights[block.instances[rows]]

        parallel_map(work, range(len(self.chunks)))
        result[: self.core.size] = self.core.system.solve(self.weights, force[None, : self.core.size])[0]
        return result

    def is_above(self, value: float) -> bool:
        """Whether μ K − A is positive definite: each instance's interior is, and then so is the Schur complement."""
        tasks = []
        for kind, block in enumerate(self.core.blocks):
            part, count = block.component, len(block.instances)
            entries = max((DIRECTIONS * len(dissect(part.elements).open)) ** 2, part.elements.element_mass.size)
            step = max(1, _FRONT_ENTRIES // entries)
            tasks += [(kind, np.arange(first, min(first + step, count))) for first in range(0, count, step)]

        local = [np.empty((len(block.instances), *block.component.schur.shape)) for block in self.core.blocks]

        def condense(task: tuple[int, np.ndarray]) -> None:
            block, rows = self.core.blocks[task[0]], task[1]
            part, piece = block.component, dissect(block.component.elements)
            own = self.element_matrices(block, rows) / (-value * self.weights[block.instances[rows], None, None, None])
            on_ports = part.nodal_shapes[piece.open, :, : part.size].reshape(-1, part.size)
            local[task[0]][rows] = on_ports.T @ piece.condensed(part.elements.element_stiffness, own) @ on_ports

        try:
            parallel_map(condense, tasks)
        except np.linalg.LinAlgError:
            return False
        return self.core.system.is_definite(self.weights, local)


class BucklingPencil(NodalPencil):
    """A = −G, with the stress of one load case."""

    def __init__(self, solution: Solution, case: int) -> None:
        super().__init__(solution)
        self._case = case

    def _softening(self, block: Block, rows: np.ndarray) -> np.ndarray:
        stress = block.component.vertex_stress(self.solution.coefficients(block, rows)[self._case])
        return stress * (-self.weights[block.instances[rows]] / self.core.structure.scale)

    def product(self, block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return block.component.elements.geometric_product(self._softening(block, rows), fields)

    def element_matrices(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return block.component.elements.element_geometric(self._softening(block, rows))


class VibrationPencil(NodalPencil):
    """A = M."""

    def _densities(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return self.core.mass_unit * self.solution.weight_scale[block.instances[rows]]

    def product(self, block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return self._densities(block, rows) * (block.component.elements.mass @ fields)

    def element_matrices(self, block: Block, rows: np.ndarray) -> np.ndarray:
        return self._densities(block, rows)[:, None, None, None] * block.component.elements.element_mass
