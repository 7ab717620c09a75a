"""Buckling and vibration out of the plane: a structure as a Mindlin plate that every support holds flat."""

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.eigenvalues import Pencil
from om_cwrom.algebra.factors import library_for, most_entries
from om_cwrom.base.errors import SolveError
from om_cwrom.base.progress import counted
from om_cwrom.plane.elements.plate import Plate
from om_cwrom.plane.library.sideways import FACING_SIGNS
from om_cwrom.plane.rom.mesh import Mesh
from om_cwrom.plane.rom.modal import ModalBlock, ModalSpace
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.solution import Solution

_ENTRIES_PER_ELEMENT = 110  # in the lower triangle of the whole plate's matrix


class SidewaysSpace(ModalSpace):
    """The reduced model: the modes of every port that is not held, and then each instance's interior modes."""

    def __init__(self, model: PortModel) -> None:
        structure, count = model.structure, len(FACING_SIGNS)
        self.model, self.geometric_unit, self.blocks = model, model.modulus / structure.scale, []
        free = np.asarray(~structure.fixed.any(axis=1))
        starts, self.size = count * (np.cumsum(free) - 1).clip(0), count * int(free.sum())
        thickness = structure.material.thickness / structure.scale
        modals = counted("condensing plates", lambda b: model.library.sideways(b.component, thickness), model.blocks)
        for block, modal in zip(model.blocks, modals, strict=True):
            owned, rows = structure.owners[block.ports, 0] == block.instances[:, None], len(block.instances)
            signs = np.where(owned[..., None], 1.0, FACING_SIGNS) * free[block.ports, None]
            dofs = ((starts[block.ports, None] + np.arange(count)) * free[block.ports, None]).reshape(rows, -1)
            interior = self.size + np.arange(rows * modal.interior_count).reshape(rows, -1)
            signs = np.c_[signs.reshape(rows, -1), np.ones(interior.shape)]
            self.blocks.append(
                ModalBlock(block.instances, block.ports, np.c_[dofs, interior], signs, block.component, modal)
            )
            self.size += interior.size
        if not self.size:
            raise SolveError("every port is held flat, so the reduced model has no mode out of the plane")

    def pencil(self, matrix: sp.sparray, scale: np.ndarray) -> Pencil:
        return Pencil(matrix, self.stiffness(scale), self.model.backend)


class WholePlate:
    """At full order: every nodal unknown that is not held."""

    def __init__(self, solution: Solution) -> None:
        self.solution, structure, self.model = solution, solution.structure, solution.model
        if _ENTRIES_PER_ELEMENT * structure.element_count > most_entries(library_for(self.model.backend)):
            raise SolveError(f"{structure.element_count:,} elements are too many to solve as one plate")
        self._mesh = mesh = Mesh(structure)
        # In thicknesses, so that slopes and deflections are of one size.
        elements, self._nodes = mesh.as_elements(structure.material.thickness)
        self._plate = Plate(elements, 1.0)
        held = np.concatenate([mesh.port_nodes[port] for port in np.flatnonzero(structure.fixed.any(axis=1))])
        self._free = np.setdiff1d(np.arange(self._plate.size), self._plate.unknowns(self._nodes[held]))
        self._stiffness = self._plate.stiffness[self._free][:, self._free]

    def pencil(self, case: int | None) -> Pencil:
        """Its largest eigenvalue is the inverse of a load case's buckling factor, or for None 1/ω² in s²."""
        material = self.solution.structure.material
        if case is None:
            unit = material.density * material.thickness**2 / material.youngs_modulus * self.solution.bubble_scale[0]
            matrix = unit * self._plate.mass
        else:
            matrix = -self._plate.geometric(self._mesh.stress(self.solution, case) / material.youngs_modulus)
        return Pencil(matrix[self._free][:, self._free], self._stiffness, self.model.backend)

    def vertex_motions(self, vector: np.ndarray) -> list[np.ndarray]:
        """For each block: the deflection, (instances, vertices, 1)."""
        whole = np.zeros(self._plate.size)
        whole[self._free] = vector
        deflection = whole[self._plate.unknowns(self._nodes)[:, -1]]
        return [deflection[numbers][..., None] for numbers in self._mesh.vertex_numbers]


def modal_space(model: PortModel, interior: bool, out_of_plane: bool) -> ModalSpace:
    return SidewaysSpace(model) if out_of_plane else ModalSpace(model, interior)
