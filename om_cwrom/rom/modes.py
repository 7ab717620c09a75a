"""The lowest buckling mode and the lowest natural mode of an analysis.

Condensation is exact for statics only: an eigenmode also moves the components' interiors. So at full
order the reduced model's modes are merely the start of a Lanczos iteration on every nodal unknown,
in which condensation serves as the linear solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from om_cwrom.base.threads import parallel_map, serial_blas
from om_cwrom.library.condensation import factor_interior
from om_cwrom.rom.matrices import ReducedMatrices
from om_cwrom.rom.numbering import Block

if TYPE_CHECKING:
    from om_cwrom.rom.analysis import Analysis
    from om_cwrom.rom.model import ReducedModel

_RIVALS = 12  # the most reduced modes that are followed to full order
_SETTLED = 1e-4
_MOST_STEPS = 40

# Applies an instance-wise matrix to nodal fields (unknowns, instances) of some rows of a block.
Product = Callable[[Block, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Mode:
    """An eigenvalue, infinite if there is none, and the point ``at`` which its mode moves most.

    ``shape`` holds the mode's port unknowns in ``rom``, the reduced model that found it.
    """

    value: float
    at: tuple[float, float]
    rom: "ReducedModel" = field(repr=False)
    shape: np.ndarray = field(repr=False)


def buckling_mode(analysis: "Analysis", case: int) -> Mode:
    """The least λ > 0 for which K + λ G is singular."""
    reduced, rom = _reduced(analysis), analysis.rom
    matrices = ReducedMatrices(reduced.rom)
    softening = -matrices.geometric(reduced.stiffness_scale, reduced.U, case, reduced._bubble_scale)

    def product(block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        stress = block.component.vertex_stress(analysis._coefficients(block, rows)[case])
        scale = analysis.stiffness_scale[block.instances[rows]] * rom._modulus / rom.structure.scale
        return -scale * block.component.elements.geometric_product(stress, fields)

    return _lowest(analysis, matrices, softening, product, lambda mu: 1 / mu if mu > 1e-12 else np.inf)


def vibration_mode(analysis: "Analysis") -> Mode:
    """The least ω/2π for which K − ω² M is singular."""
    matrices = ReducedMatrices(analysis.rom._default_basis(analysis.rom.settings.order))

    def product(block: Block, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
        return (
            matrices._mass_unit
            * analysis.weight_scale[block.instances[rows]]
            * (block.component.elements.mass @ fields)
        )

    return _lowest(analysis, matrices, matrices.mass(analysis.weight_scale), product, lambda mu: mu**-0.5 / (2 * np.pi))


def _reduced(analysis: "Analysis") -> "Analysis":
    rom = analysis.rom._default_basis(analysis.rom.settings.order)
    scales = analysis.stiffness_scale, analysis.relaxation, analysis.weight_scale
    return analysis if rom is analysis.rom else rom._solve(rom._system, *scales)


def _lowest(
    analysis: "Analysis",
    matrices: ReducedMatrices,
    matrix: object,
    product: Product,
    convert: Callable[[float], float],
) -> Mode:
    rom, full = matrices.rom, analysis.rom.settings.basis == "full"
    values, shapes = matrices.largest_modes(matrix, analysis.stiffness_scale, _RIVALS if full else 1, 1e-4)
    if full:
        # An optimized design has many modes close together, and each gains its own amount at full order.
        # So they are followed for as long as one could overtake with three times the largest gain yet.
        iteration, gain = _NodalIteration(analysis, product), 0.01
        for index, (value, shape) in enumerate(zip(values.copy(), shapes, strict=True)):
            if index and (value <= 0 or value * (1 + 3 * gain) < values.max()):
                break
            values[index] = iteration.largest(rom, shape)
            gain = max(gain, values[index] / value - 1) if value > 0 else gain
    # A rival that ends on the first one's mode must not take its place in the picture.
    shape = shapes[np.argmax(values >= values.max() - 1e-3 * abs(values.max()))]
    port = np.searchsorted(rom._numbering.starts, np.argmax(np.abs(shape)), side="right") - 1
    x, y = rom.structure.port_ends[port].mean(axis=0)
    return Mode(float(convert(values.max())), (float(x), float(y)), rom, shape)


class _NodalIteration:
    """Vectors hold the port unknowns and then every instance's bubble, so that K is block diagonal."""

    def __init__(self, analysis: "Analysis", product: Product) -> None:
        self.rom, self.product = analysis.rom, product
        self.weights = self.rom._modulus * analysis.stiffness_scale
        self.chunks = list(analysis._chunks())
        blocks = [block for block in self.rom._numbering.blocks if len(block.component.elements.inner_dofs)]
        self.interiors = dict(
            zip(blocks, parallel_map(lambda b: factor_interior(b.component.elements), blocks), strict=True)
        )
        sizes = [len(block.component.elements.inner_dofs) * len(rows) for block, rows in self.chunks]
        self.offsets = self.rom.size + np.cumsum([0, *sizes])

    def largest(self, reduced: "ReducedModel", shape: np.ndarray) -> float:
        """The largest μ of A v = μ K v that Lanczos finds from a reduced mode."""
        vector, force = np.zeros((2, self.offsets[-1]))
        for coarse, fine in zip(reduced._numbering.blocks, self.rom._numbering.blocks, strict=True):
            lift = scipy.linalg.block_diag(
                *(np.vstack([b.shapes * (b.directions == d) for d in (0, 1)]) for b in coarse.component.bases)
            )
            free = fine.signs != 0
            vector[fine.dofs[free]] = (coarse.gather(shape) @ lift.T * fine.signs)[free]
        with serial_blas():
            force[: self.rom.size] = self.rom._assembler.multiply(self.weights, vector[: self.rom.size])
            diagonal: list[float] = []
            beside, ritz = [], -np.inf
            last_vector = last_force = np.zeros(1)
            for _ in range(_MOST_STEPS):
                length = np.sqrt(max(vector @ force, 0.0))
                if diagonal and length <= 1e-10 * abs(ritz):
                    break
                vector, force = vector / length, force / length
                next_force, next_vector = self._step(vector)
                diagonal.append(vector @ next_force)
                beside.append(length)
                before, ritz = ritz, scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:])[-1]
                if ritz - before <= _SETTLED * abs(ritz) and len(diagonal) >= 3:
                    break
                next_vector -= diagonal[-1] * vector + length * last_vector
                next_force -= diagonal[-1] * force + length * last_force
                last_vector, last_force, vector, force = vector, force, next_vector, next_force
        return float(ritz)

    def _step(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A v and K⁻¹ A v."""
        force, result = np.zeros((2, len(vector)))

        def work(index: int) -> np.ndarray:
            (block, rows), own = self.chunks[index], slice(*self.offsets[index : index + 2])
            part, inner = block.component, block.component.elements.inner_dofs
            fields = part.shapes[:, : part.size] @ block.gather(vector, rows).T
            fields[inner] += vector[own].reshape(len(inner), len(rows))
            forces = self.product(block, rows, fields)
            if len(inner):
                force[own] = forces[inner].ravel()
                result[own] = (self.interiors[block].solve(forces[inner]) / self.weights[block.instances[rows]]).ravel()
            return forces.T @ part.shapes[:, : part.size]

        for (block, rows), local in zip(self.chunks, parallel_map(work, range(len(self.chunks))), strict=True):
            block.scatter(local, force, rows)
        result[: self.rom.size] = self.rom._system.solve(self.weights, force[None, : self.rom.size])[0]
        return force, result
