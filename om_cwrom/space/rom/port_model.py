"""A space lattice with so many modes on each cap: its unknowns and its loads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.tracing import Traced
from om_cwrom.core.operators import Slopes
from om_cwrom.core.port_model import AnyPortModel
from om_cwrom.space.library.tables import library_for
from om_cwrom.space.rom.beams import Beams
from om_cwrom.space.rom.equations import Equations
from om_cwrom.space.rom.ports import Ports
from om_cwrom.space.rom.settings import CapSettings, require_room
from om_cwrom.space.rom.system import SpaceSystem
from om_cwrom.space.rom.unknowns import Unknowns, in_blocks
from om_cwrom.space.structures.lattice import SpaceLattice
from om_cwrom.space.structures.soundness import require_solid


@dataclass(frozen=True, eq=False)
class SpaceModel(AnyPortModel):
    structure: SpaceLattice
    settings: CapSettings
    system: SpaceSystem

    @staticmethod
    def of(structure: SpaceLattice, settings: CapSettings, backend: str) -> "SpaceModel":
        require_room(structure, settings)
        require_solid(structure)
        ports, free = (
            Ports.of(structure.graph, settings.fineness, nu := structure.material.poisson_ratio),
            structure.holders < 0,
        )
        library = library_for(nu, settings.count, settings.fineness.degree if ports else 0)
        unknowns = Unknowns(structure.drawn, np.r_[free, ports.free] if ports else free, library.modes, ports)
        return SpaceModel(structure, settings, backend, SpaceSystem(unknowns, library, backend))

    def on(self, structure: SpaceLattice) -> "SpaceModel":
        return SpaceModel.of(structure, self.settings, self.backend)

    def in_default_basis(self) -> "SpaceModel":
        return self if self.settings.basis != "full" else SpaceModel.of(self.structure, CapSettings(), self.backend)

    @cached_property
    def equations(self) -> Equations:
        return self.system.equations(**self.structure.shape)

    @property
    def unknowns(self) -> Unknowns:
        return self.equations.unknowns

    @property
    def beams(self) -> Beams:
        return self.equations.beams

    @property
    def modulus(self) -> float:
        return self.structure.material.youngs_modulus * self.system.unknowns.length

    @cached_property
    def body_forces(self) -> np.ndarray:
        """(cases, 3): on a unit of volume, over Young's modulus."""
        material = self.structure.material
        return material.density * self.structure.accelerations / material.youngs_modulus

    @cached_property
    def face_loads(self) -> sp.csr_array:
        """(cases · joints · 6, loads · 3): each load's force, shared equally among its faces."""
        structure, rows, columns, values = self.structure, [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for number, (load, faces) in enumerate(zip(structure.loads, structure.load_faces, strict=True)):
            joints = structure.cases.index(load.case) * len(self.unknowns.free) + faces
            rows.append((6 * joints[:, None] + np.arange(3)).ravel())
            columns.append(np.tile(3 * number + np.arange(3), len(faces)))
            values.append(np.full(3 * len(faces), 1 / max(len(faces), 1)))
        shape = len(structure.cases) * self.unknowns.free.size, 3 * len(structure.loads)
        return sp.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)

    def _in_rows(self, of_motions: sp.sparray) -> sp.csr_array:
        """From the joints' rows of each load case to all the rows."""
        padding = sp.kron(sp.eye_array(len(self.structure.cases)), sp.eye_array(self.size, self.unknowns.motions))
        return sp.csr_array(padding @ of_motions)

    @cached_property
    def traction_map(self) -> sp.csr_array:
        structure = self.structure
        found = self._in_rows(self.face_loads[np.tile(self.unknowns.free.ravel(), len(structure.cases))])
        if (ports := self.unknowns.ports) is None:
            return found
        own = np.flatnonzero([load.plate is not None for load in structure.loads])
        cases = np.array([structure.cases.index(structure.loads[number].case) for number in own], int)
        rows = (self.size * (cases + 1) - len(ports.loaded)).repeat(3) + np.arange(3 * len(own))
        return found + sp.csr_array(
            (np.ones(len(rows)), (rows, (3 * own[:, None] + np.arange(3)).ravel())), found.shape
        )

    @property
    def moment_loads(self) -> np.ndarray:
        return self._of_plates(self.structure.plate_thickness)

    def _of_plates(self, thickness: Any) -> Any:
        """(cases, unknowns): the right-hand sides of their weight."""
        structure, cases = self.structure, len(self.structure.cases)
        if structure.plating is None:
            return np.zeros((cases, self.size))
        masses = structure.material.density * structure.plating.plates.volumes(thickness)
        own = anp.reshape(masses[:, None] * structure.accelerations[:, None], (cases, -1))
        return anp.concatenate([np.zeros((cases, self.size - own.shape[1])), own], axis=1)

    def _weights(self, beams: Beams) -> list[Any]:
        """For each load case (struts, 2, 6), in N."""
        return [self.structure.material.youngs_modulus * beams.weights_on_joints(force) for force in self.body_forces]

    @cached_property
    def weight_map(self) -> sp.csr_array:
        count = len(self.structure)
        of_ends = (in_blocks(each.reshape(-1, 1, 12, 1), np.arange(count), count) for each in self._weights(self.beams))
        return self._in_rows(sp.vstack([self.unknowns.to_ends.T @ each for each in of_ends]))

    def weight_slopes(self, weight_scale: np.ndarray) -> Slopes:
        def loads(**shape: Any) -> Any:
            equations, rest = self.system.equations(**shape), np.zeros(self.size - self.unknowns.motions)
            of_ends = (weight_scale[:, None, None] * each for each in self._weights(equations.beams))
            of_struts = anp.stack([anp.concatenate([equations.unknowns.on_joints(each), rest]) for each in of_ends])
            return of_struts + self._of_plates(shape.get("plate_thickness"))

        return Traced(loads, **self.structure.shape)

    def energies(self, U: Any, stiffness_scale: Any, bubble_scale: Any = None) -> Any:
        return self._energies(U, stiffness_scale, bubble_scale, **self.structure.shape)

    def energy_slopes(self, U: np.ndarray, stiffness_scale: np.ndarray, bubble_scale: Any = None) -> Slopes:
        point = {"U": U, "stiffness_scale": stiffness_scale, "bubble_scale": bubble_scale}
        return Traced(self._energies, **point, **self.structure.shape)

    def _energies(self, U: Any, stiffness_scale: Any, bubble_scale: Any = None, **shape: Any) -> Any:
        """What two caps do to each other is shared equally between their struts, and the plates' among their feet."""
        equations, works = self.system.equations(**shape), []
        for case, force in enumerate(self.body_forces):
            forces = self.unknowns.forces(U[case])
            works.append(anp.sum(forces * equations.yielding(stiffness_scale, forces), axis=1))
            if (plates := equations.plates) is not None:
                tied, pulls, _ = plates.split(U[case][self.unknowns.of_struts.stop :])
                of_tied, of_pulls = plates.motions(tied, pulls)
                shares = equations.beams.is_base[:, 1] / len(plates.ports.prints)
                works[-1] = works[-1] + shares * plates.length * (anp.dot(tied, of_tied) + anp.dot(pulls, of_pulls))
            if bubble_scale is not None and force.any():
                works[-1] = works[-1] + stiffness_scale * bubble_scale**2 * equations.beams.weight_energies(force)
        return self.structure.material.youngs_modulus / 2 * anp.stack(works)
