"""A structure in a port basis: its unknowns, its matrix and its loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.errors import InputError
from om_cwrom.base.progress import counted
from om_cwrom.core.port_model import AssembledModel
from om_cwrom.core.system import SchurSystem
from om_cwrom.plane.elements.dimensions import DIRECTIONS
from om_cwrom.plane.library.catalogue import Library
from om_cwrom.plane.rom import loads
from om_cwrom.plane.rom.numbering import ComponentBlock, number
from om_cwrom.plane.rom.settings import PortSettings, require_room
from om_cwrom.plane.structures.structure import Structure


@dataclass(frozen=True, eq=False)
class PortModel(AssembledModel):
    structure: Structure
    settings: PortSettings
    library: Library

    @staticmethod
    def of(structure: Structure, settings: PortSettings, backend: str, library: Library | None = None) -> "PortModel":
        if library is None:
            pairs = structure.training_pairs() if settings.basis == "pod" else ()
            basis = settings.order, settings.basis, settings.modes, settings.energy or 0.999, pairs
            library = Library(structure.material.poisson_ratio, *basis)
        require_room(structure, settings, backend)
        assembler = number(structure, counted("condensing components", library.__getitem__, structure.references))
        if not assembler.size:
            raise InputError("hold every port, so nothing can move", "supports")
        return PortModel(structure, settings, backend, SchurSystem(assembler, backend), library)

    def on(self, structure: Structure) -> "PortModel":
        return PortModel.of(structure, self.settings, self.backend, self.library)

    def in_default_basis(self, order: int = 2) -> "PortModel":
        if self.settings.basis == "legendre" and self.settings.order == order:
            return self
        return PortModel.of(self.structure, PortSettings(order=order), self.backend)

    @property
    def blocks(self) -> Sequence[ComponentBlock]:
        return cast(Sequence[ComponentBlock], self.assembler.numbering.blocks)

    def block_of(self, instance: int) -> tuple[ComponentBlock, int]:
        """An instance's block, and its row there."""
        block = self.blocks[self.structure.kinds[instance]]
        return block, int(np.searchsorted(block.instances, instance))

    @property
    def modulus(self) -> float:
        """E·t in N/m, which turns a reference matrix into a stiffness."""
        return self.structure.material.youngs_modulus * self.structure.material.thickness

    @property
    def stress_unit(self) -> float:
        """E/scale in Pa/m, which turns a reference stress operator into a stress."""
        return self.structure.material.youngs_modulus / self.structure.scale

    @property
    def mass_unit(self) -> float:
        """In kg, which turns a reference mass matrix into a mass."""
        return self.structure.material.density * self.structure.material.thickness * self.structure.scale**DIRECTIONS

    @cached_property
    def _tractions(self) -> tuple[sp.csr_array, np.ndarray]:
        return loads.traction_map(self.structure, self.blocks, self.size)

    @property
    def traction_map(self) -> sp.csr_array:
        return self._tractions[0]

    @property
    def moment_loads(self) -> np.ndarray:
        return self._tractions[1].reshape(-1, self.size)

    @cached_property
    def weight_map(self) -> sp.csr_array:
        return loads.weight_map(self.structure, self.blocks, self.size)

    @cached_property
    def bubbles(self) -> np.ndarray:
        return loads.bubble_amplitudes(self.structure)

    @cached_property
    def bubble_energies(self) -> np.ndarray:
        energies = np.zeros(self.bubbles.shape[:2])
        for block in self.blocks if self.structure.body_forces else ():
            bubbles, stiffness = self.bubbles[:, block.instances], block.component.stiffness[-DIRECTIONS:, -DIRECTIONS:]
            energies[:, block.instances] = (bubbles @ stiffness * bubbles).sum(-1)
        return energies

    def right_hand_sides(self, weight: np.ndarray | None) -> np.ndarray:
        """(cases, unknowns), under the structure's own forces and with each instance's body force scaled."""
        right = self.traction_map @ self.structure.forces.ravel() + self.moment_loads.ravel()
        if self.structure.body_forces:
            right = right + self.weight_map @ weight
        return right.reshape(-1, self.size)
