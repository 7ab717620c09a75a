"""The displacement of a solved structure, and the stresses and energies that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import parallel_map
from om_cwrom.core.port_model import AnySolution, Peak
from om_cwrom.core.system import SchurSystem
from om_cwrom.plane.elements.stress import stress_rotation, von_mises
from om_cwrom.plane.rom.bearings import solved_with_pins
from om_cwrom.plane.rom.numbering import ComponentBlock
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.structures.structure import Structure

_CHUNK = 32


@dataclass(frozen=True, eq=False)
class Solution(AnySolution):
    model: PortModel

    @staticmethod
    def of(
        model: PortModel,
        stiffness: np.ndarray,
        relaxation: np.ndarray,
        weight: np.ndarray,
        system: SchurSystem | None = None,
    ) -> "Solution":
        """Solve every load case with these scales."""
        state = solved_with_pins(model, system or model.system, stiffness, weight)
        return Solution(model, state, stiffness, relaxation, weight)

    def in_basis_of(self, model: PortModel) -> "Solution":
        """The same structure and scales, solved with another model."""
        return (
            self
            if model is self.model
            else Solution.of(model, self.stiffness_scale, self.relaxation, self.weight_scale)
        )

    @property
    def structure(self) -> Structure:
        return self.model.structure

    def stress_at(self, point: ArrayLike) -> np.ndarray:
        instance, local = self.structure.locate(point)
        if self.structure.rim_around(at := self.structure.placed([instance], local[None])[0, 0]) is not None:
            raise InputError(f"there is no material at {place(at)}, which is in a hole")
        element, barycentric = self.model.block_of(instance)[0].component.elements.locate(local)
        return barycentric @ self.vertex_stress(instance)[:, element]

    @cached_property
    def strain_energies(self) -> np.ndarray:
        energies = np.empty((len(self.U), len(self.structure)))
        for block in self.model.blocks:
            local = self.coefficients(block)
            energies[:, block.instances] = ((local @ block.component.stiffness) * local).sum(axis=-1)
        return energies * self.model.modulus * self.stiffness_scale / 2

    def peaks_of(self, wanted: np.ndarray) -> np.ndarray:

        def peaks(chunk: tuple[ComponentBlock, np.ndarray]) -> np.ndarray:
            block, rows = chunk
            local = self.coefficients(block, rows)
            return block.component.peak_von_mises(local.reshape(-1, local.shape[-1])).reshape(len(local), -1)

        chunks, result = list(self.chunks(wanted)), np.zeros((len(self.U), len(self.structure)))
        for (block, rows), values in zip(chunks, parallel_map(peaks, chunks), strict=True):
            result[:, block.instances[rows]] = values
        result *= self.model.stress_unit
        if not self.structure.reads_held_corners:
            for instance in np.flatnonzero(wanted & self.structure.supported).tolist():
                result[:, instance] = self._counted_stress(instance).max(axis=(1, 2))
        return result * self.relaxation

    def _counted_stress(self, instance: int) -> np.ndarray:
        """Von Mises stress at the vertices of its elements, and 0 at those that do not count for a peak."""
        structure, stress = self.structure, von_mises(self.vertex_stress(instance))
        reference = structure.references[structure.kinds[instance]]
        for port, vertices in zip(structure.ports[instance], reference.ports, strict=False):
            if not structure.reads_held_corners and structure.fixed[port].any() and not structure.rims[port]:
                stress[:, np.isin(reference.triangles, vertices[[0, -1]])] = 0
        return stress

    def peak_in(self, case: int) -> Peak:
        structure, instance = self.structure, int(np.argmax(self.peak_stresses[case]))
        reference = structure.references[structure.kinds[instance]]
        vertex = reference.triangles.flat[np.argmax(self._counted_stress(instance)[case])]
        held = structure.fixed[structure.ports[instance, : len(reference.ports)]].any(axis=1)
        held[list(reference.bearing_ports)] = False
        at = structure.placed([instance], reference.vertices[[vertex]])[0, 0]
        return Peak(
            float(self.peak_stresses[case, instance]),
            tuple(at.tolist()),
            instance,
            structure.cases[case],
            any(vertex in port for port, is_held in zip(reference.ports, held, strict=True) if is_held),
        )

    def vertex_stress(self, instance: int) -> np.ndarray:
        """In Pa at the vertices of an instance's elements, (cases, elements, vertices, components)."""
        block, row = self.model.block_of(instance)
        local = self.coefficients(block, np.array([row]))[:, 0]
        stress = np.moveaxis(block.component.vertex_stress(local), -1, 0)
        return stress @ stress_rotation(self.structure.angles[instance]).T * self.model.stress_unit

    def coefficients(self, block: ComponentBlock, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The amplitude of each of the block's shapes, (cases, instances, shapes)."""
        instances = block.instances[rows]
        bubbles = self.model.bubbles[:, instances] * self.bubble_scale[instances, None]
        return np.concatenate([block.gather(self.U, rows), bubbles], axis=-1)

    def chunks(self, wanted: np.ndarray | None = None) -> Iterator[tuple[ComponentBlock, np.ndarray]]:
        """The instances in groups small enough that their fields fit in memory."""
        for block in self.model.blocks:
            rows = np.arange(len(block.instances)) if wanted is None else np.flatnonzero(wanted[block.instances])
            step = max(1, _CHUNK * 3000 // len(block.component.elements.cells))
            yield from ((block, rows[first : first + step]) for first in range(0, len(rows), step))
