"""A v = μ K v on every nodal unknown of a structure, without ever assembling either matrix.

A vector holds the full-order port unknowns and then every instance's bubble, so that K is block diagonal.
"""

import threading
from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.threads import parallel_map
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.elements.interior import complements, interior_factor
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.solution import Solution

_TASK_ELEMENTS = 20_000


class NodalPencil(ABC):
    """Subclasses give A, which acts alike in every direction."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.model = solution, solution.model
        self.weights = self.model.modulus * solution.stiffness_scale
        self.chunks = list(solution.chunks())
        blocks = [block for block in self.model.blocks if len(block.component.elements.inner_dofs)]
        self._factors = dict(
            zip(blocks, parallel_map(interior_factor, [b.component.elements for b in blocks]), strict=True)
        )
        sizes = [len(block.component.elements.inner_dofs) * len(rows) for block, rows in self.chunks]
        self._offsets = self.model.size + np.cumsum([0, *sizes])
        self.size = int(self._offsets[-1])

    @abstractmethod
    def product(self, block: ComponentBlock, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Each of these instances' A applied to its nodal field, (nodal unknowns, instances)."""

    @abstractmethod
    def element_matrices(self, block: ComponentBlock, rows: np.ndarray) -> np.ndarray:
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
        motions: dict[ComponentBlock, list[np.ndarray]] = {}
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
        result[2, : self.model.size] = self.model.assembler.multiply(self.weights, vector[: self.model.size])
        return result

    def solve(self, force: np.ndarray) -> np.ndarray:
        """K⁻¹ applied to a vector."""
        result = np.empty(self.size)

        def work(chunk: int) -> None:
            block, rows = self.chunks[chunk]
            if block in self._factors:
                solved = self._factors[block].solve(self.bubbles(force, chunk).T).T
                self.bubbles(result, chunk)[:] = solved / self.weights[block.instances[rows]]

        parallel_map(work, range(len(self.chunks)))
        result[: self.model.size] = self.model.system.solve(self.weights, force[None, : self.model.size])[0]
        return result

    def is_above(self, value: float) -> bool:
        """Whether μ K − A is positive definite: each instance's interior is, and then so is the Schur complement."""
        blocks, failed = self.model.blocks, threading.Event()
        local = {block: np.empty((len(block.instances), *block.component.schur.shape)) for block in blocks}

        def condense(task: tuple[ComponentBlock, np.ndarray]) -> None:
            (block, rows), part = task, task[0].component
            if failed.is_set():
                return
            own = self.element_matrices(block, rows) / (-value * self.weights[block.instances[rows], None, None, None])
            if (found := complements(part.elements, own)) is None:
                failed.set()
                return
            on_ports = sp.csr_array(part.shapes[part.elements.port_dofs, : part.size].T)
            for row, matrix in zip(rows, found, strict=True):
                local[block][row] = on_ports @ (on_ports @ matrix).T

        tasks = [
            (block, rows)
            for block in blocks
            for rows in np.array_split(
                np.arange(len(block.instances)),
                min(
                    1 + len(block.instances) * len(block.component.elements.cells) // _TASK_ELEMENTS,
                    len(block.instances),
                ),
            )
        ]
        parallel_map(condense, tasks)
        return not failed.is_set() and self.model.system.is_definite(self.weights, list(local.values()))


class BucklingPencil(NodalPencil):
    """A = −G, with the stress of one load case."""

    def __init__(self, solution: Solution, case: int) -> None:
        super().__init__(solution)
        self._case = case

    def _softening(self, block: ComponentBlock, rows: np.ndarray) -> np.ndarray:
        stress = block.component.vertex_stress(self.solution.coefficients(block, rows)[self._case])
        return stress * (-self.weights[block.instances[rows]] / self.model.structure.scale)

    def product(self, block: ComponentBlock, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return block.component.elements.geometric_product(self._softening(block, rows), fields)

    def element_matrices(self, block: ComponentBlock, rows: np.ndarray) -> np.ndarray:
        return block.component.elements.element_geometric(self._softening(block, rows))


class VibrationPencil(NodalPencil):
    """A = M."""

    def _densities(self, block: ComponentBlock, rows: np.ndarray) -> np.ndarray:
        return self.model.mass_unit * self.solution.weight_scale[block.instances[rows]]

    def product(self, block: ComponentBlock, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return self._densities(block, rows) * (block.component.elements.mass @ fields)

    def element_matrices(self, block: ComponentBlock, rows: np.ndarray) -> np.ndarray:
        return self._densities(block, rows)[:, None, None, None] * block.component.elements.element_mass
