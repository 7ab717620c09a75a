"""A solved structure, and what can be read from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.base.threads import parallel_map
from om_cwrom.mechanics.stress import stress_rotation, von_mises
from om_cwrom.rom.modes import Mode, buckling_mode, vibration_mode
from om_cwrom.rom.numbering import Block
from om_cwrom.rom.probes import displacement_probe
from om_cwrom.structure.structure import Structure

if TYPE_CHECKING:
    from om_cwrom.rom.model import ReducedModel

_CHUNK = 32


class Peak(NamedTuple):
    """The largest von Mises stress in Pa, and where it is.

    ``at_support`` says that it lies on a held port, whose corners are weakly singular: there the
    value grows slowly as the mesh is refined.
    """

    stress: float
    at: tuple[float, float]
    instance: int
    case: str
    at_support: bool


@dataclass(frozen=True, eq=False)
class Analysis:
    """The port unknowns ``U``, (load cases, unknowns) in metres, and the scales they were solved with.

    Stresses are those of the base material, times ``relaxation`` where they are reduced to a peak.
    """

    rom: "ReducedModel"
    U: np.ndarray
    stiffness_scale: np.ndarray
    relaxation: np.ndarray
    weight_scale: np.ndarray

    @property
    def structure(self) -> Structure:
        return self.rom.structure

    def displacement_at(self, point: ArrayLike) -> np.ndarray:
        """The displacement of a point of the material in metres, (load cases, 2)."""
        return displacement_probe(self.rom, point).apply(self.U, self._bubble_scale)

    @cached_property
    def strain_energies(self) -> np.ndarray:
        """The strain energy of each instance in J, (load cases, instances)."""
        energies = np.empty((len(self.U), len(self.structure)))
        for block in self.rom._numbering.blocks:
            local = self._coefficients(block)
            energies[:, block.instances] = ((local @ block.component.stiffness) * local).sum(axis=-1)
        return energies * self.rom._modulus * self.stiffness_scale / 2

    @property
    def compliance(self) -> np.ndarray:
        """The work of the loads in J, twice the strain energy, for each load case."""
        return 2 * self.strain_energies.sum(axis=1)

    @cached_property
    def peak_stresses(self) -> np.ndarray:
        """Each instance's largest relaxed von Mises stress at element vertices, (load cases, instances)."""
        return self._peak_stresses(np.ones(len(self.structure), bool))

    def _peak_stresses(self, wanted: np.ndarray) -> np.ndarray:
        def peaks(chunk: tuple[Block, np.ndarray]) -> np.ndarray:
            block, rows = chunk
            local = self._coefficients(block, rows)
            return block.component.peak_von_mises(local.reshape(-1, local.shape[-1])).reshape(len(local), -1)

        chunks, result = list(self._chunks(wanted)), np.zeros((len(self.U), len(self.structure)))
        for (block, rows), values in zip(chunks, parallel_map(peaks, chunks), strict=True):
            result[:, block.instances[rows]] = values
        return result * self.rom._stress_unit * self.relaxation

    @cached_property
    def peak(self) -> Peak:
        """The largest of :attr:`peak_stresses`."""
        return self._peak_in(int(np.argmax(self.peak_stresses.max(axis=1))))

    def _peak_in(self, case: int) -> Peak:
        structure, instance = self.structure, int(np.argmax(self.peak_stresses[case]))
        reference = structure.references[structure.kinds[instance]]
        vertex = reference.triangles.flat[np.argmax(von_mises(self.vertex_stress(instance)[case]))]
        held = structure.fixed[structure.ports[instance, : len(reference.ports)]].any(axis=1)
        x, y = structure.placed([instance], reference.vertices[[vertex]])[0, 0]
        return Peak(
            float(self.peak_stresses[case, instance]),
            (float(x), float(y)),
            instance,
            structure.cases[case],
            any(vertex in port for port, is_held in zip(reference.ports, held, strict=True) if is_held),
        )

    @cached_property
    def buckling_by_case(self) -> tuple[Mode, ...]:
        """The lowest linear in-plane buckling mode of each load case."""
        return tuple(buckling_mode(self, case) for case in range(len(self.U)))

    @property
    def buckling(self) -> Mode:
        """The lowest linear in-plane buckling mode of any load case. Its value multiplies the loads."""
        return min(self.buckling_by_case, key=lambda mode: mode.value)

    @cached_property
    def vibration(self) -> Mode:
        """The lowest in-plane natural mode of the unloaded structure. Its value is in Hz."""
        return vibration_mode(self)

    def vertex_stress(self, instance: int) -> np.ndarray:
        """σxx, σyy and σxy in Pa at the vertices of an instance's elements, (cases, elements, 3, 3)."""
        block = self.rom._numbering.blocks[self.structure.kinds[instance]]
        local = self._coefficients(block, self.rom._numbering.rows[[instance]])[:, 0]
        stress = np.moveaxis(block.component.vertex_stress(local), -1, 0)
        return stress @ stress_rotation(self.structure.angles[instance]).T * self.rom._stress_unit

    @cached_property
    def _bubble_scale(self) -> np.ndarray:
        return self.weight_scale / self.stiffness_scale

    def _coefficients(self, block: Block, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The amplitude of each of the block's shapes, (cases, instances, modes + 2)."""
        instances = block.instances[rows]
        bubbles = self.rom._bubbles[:, instances] * self._bubble_scale[instances, None]
        return np.concatenate([block.gather(self.U, rows), bubbles], axis=-1)

    def _chunks(self, wanted: np.ndarray | None = None) -> Iterator[tuple[Block, np.ndarray]]:
        """The instances in groups small enough that their fields fit in memory."""
        for block in self.rom._numbering.blocks:
            rows = np.arange(len(block.instances)) if wanted is None else np.flatnonzero(wanted[block.instances])
            step = max(1, _CHUNK * 3000 // len(block.component.elements.cells))
            yield from ((block, rows[first : first + step]) for first in range(0, len(rows), step))
