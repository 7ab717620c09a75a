"""How the plates take part in buckling and vibration, for a Young's modulus and a density of 1.

A mode has their shapes under the tied ports, and *interior* ones, which are their answers to a body force on each tile
while those ports stand still. So a plate can buckle or ring between its feet. Its inertia and its geometric stiffness
are those of a thin body: they come from the mean displacement u and the mean rotation ω across it, as ∫ u² and ∫ ωᵀ (tr
σ − σ) ω.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from om_cwrom.algebra.tracing import by_matrix, constant, is_plain, product, segment_sums, taken
from om_cwrom.space.plates.condensed import Condensed
from om_cwrom.space.plates.wedges import Samples
from om_cwrom.space.rom.plate_stress import PlateStress
from om_cwrom.space.rom.ports import PlateEquations

_CURL = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3) / 2  # from a displacement's gradient to its rotation
_FIRMER = 1e-8  # of an interior shape's own stiffness, in case two of them are nearly one


def interior_ports(plates: Condensed) -> np.ndarray:
    """Across each tile. In its plane too, where no foot is near enough to move it so."""
    shapes, plating = plates.plates, plates.plating
    is_moved = np.abs(shapes.normals[shapes.owners[shapes.tiles.pieces]]).any(axis=1)
    is_moved[KDTree(plating.places).query(shapes.tiles.seeds)[0] > 1.5 * shapes.spacing] = True
    return plates.of_tiles[is_moved & (np.diff(plates.loads.indptr)[plates.of_tiles] > 0)]


class _Solid(NamedTuple):
    """Its ``cells``, its ``columns`` among the ports and the rigid motions, and how each of those moves each cell."""

    cells: np.ndarray
    columns: np.ndarray
    displacements: np.ndarray
    rotations: np.ndarray


class _Shapes(NamedTuple):
    ports: np.ndarray
    compliance: np.ndarray
    solids: list[_Solid]


def _shapes_of(plates: Condensed, thickness: np.ndarray) -> _Shapes:
    """For all the feet, so that they serve every design."""
    factored, cells = plates.at(thickness), plates.cells
    ports, count = np.r_[plates.ties, interior_ports(plates)], len(plates.plating.freedoms)
    slopes = sp.kron(sp.diags_array(1 / cells.stretches(thickness).ravel()) @ cells.slopes, sp.eye_array(3))
    on_cells = sp.vstack(
        [sp.kron(cells.values, sp.eye_array(3)), sp.kron(sp.eye_array(len(cells)), sp.csr_array(_CURL.T)) @ slopes],
        "csr",
    )
    bodies, rigid = (
        plates.plates.bodies[plates.mesh.pieces[cells.wedges]],
        plates.rigid_fields(plates.mesh.moved(thickness), plates.node_bodies),
    )
    of_rigid, compliance, solids = on_cells @ rigid.reshape(on_cells.shape[1], -1), np.zeros((len(ports),) * 2), []
    readers, owners = plates.readers(ports)
    for body, (rows, columns, values) in enumerate(
        factored.read(ports, sp.vstack([readers, on_cells]), np.r_[owners, np.tile(bodies.repeat(3), 2)])
    ):
        compliance[:, columns] += values[: len(ports)]
        both = np.c_[values[len(ports) :], of_rigid[rows[len(ports) :] - count * len(ports), 6 * body : 6 * body + 6]]
        columns = np.r_[columns, len(ports) + 6 * body + np.arange(6)]
        solids.append(_Solid(np.flatnonzero(bodies == body), columns, *both.reshape(2, -1, 3, len(columns))))
    return _Shapes(ports, (compliance + compliance.T) / 2, solids)


@dataclass(frozen=True, eq=False)
class PlateModes:
    """Its vectors have the rows of motions that the plates touch, and then any ``interior`` shapes.

    If it is ``rough``, each wedge has one point in place of three. Nothing of the ``equations`` is traced.
    """

    equations: PlateEquations
    interior: bool
    rough: bool

    @property
    def plates(self) -> Condensed:
        return self.equations.ports.plates

    @cached_property
    def _memory(self) -> dict:
        """For what stays as it is while the thickness and the feet do."""
        memory, thickness = self.plates.at(self.equations.thickness).memory, constant(self.equations.thickness)
        if "shapes" not in memory:
            memory["shapes"] = _shapes_of(self.plates, thickness)
        key = "modes", self.interior, self.rough
        if key not in memory or memory[key]["tied"] is not self.equations.ports.tied:
            memory[key] = {"tied": self.equations.ports.tied} | self._reduced(memory["shapes"])
        return memory[key]

    def _reduced(self, shapes: _Shapes) -> dict:
        equations, own = self.equations, np.searchsorted(shapes.ports, self.equations.ports.tied)
        inner, length = (
            np.arange(len(self.plates.ties), len(shapes.ports))[: None if self.interior else 0],
            equations.length,
        )
        both = np.c_[equations.placing.toarray(), -constant(equations.rigid(equations.ports.tied))]
        inverse, mixed = np.linalg.inv(shapes.compliance[np.ix_(own, own)]), shapes.compliance[np.ix_(own, inner)]
        touched, rigid = both.shape[1], equations.ports.free.size
        forces = np.zeros((len(shapes.ports) + rigid, touched + len(inner)))
        forces[own] = inverse @ np.c_[both, -length * mixed]
        forces[inner, touched:], forces[-rigid:, touched - rigid : touched] = length * np.eye(len(inner)), np.eye(rigid)
        within = shapes.compliance[np.ix_(inner, inner)] - mixed.T @ inverse @ mixed
        within = length**2 * (within + _FIRMER * np.diag(shapes.compliance[inner, inner]))
        solids = shapes.solids
        if self.rough:
            means = (each.rotations.reshape(-1, 3, *each.rotations.shape[1:]).mean(axis=1) for each in solids)
            solids = [
                _Solid(each.cells[::3] // 3, each.columns, np.empty(0), mean)
                for each, mean in zip(solids, means, strict=True)
            ]
        return {
            "ports": shapes.ports,
            "forces": forces,
            "inverse": inverse,
            "outer": both.T @ inverse @ both,
            "within": within,
            "flexibility": np.linalg.inv(within),
            "solids": solids,
        }

    @property
    def cells(self) -> Samples:
        return self.plates.centres if self.rough else self.plates.cells

    @property
    def stiffness(self) -> tuple[np.ndarray, np.ndarray]:
        """On the rows of motions, and on the interior shapes. The two do no work on each other."""
        return self._memory["outer"], self._memory["within"]

    def solve_interior(self, loads: np.ndarray) -> np.ndarray:
        return self._memory["flexibility"] @ loads

    def _summed(self, name: str, weights: np.ndarray) -> np.ndarray:
        """Of each cell's ``weights`` (3, 3), between its displacements or its rotations."""
        forces = self._memory["forces"]
        found = np.zeros((forces.shape[1],) * 2, weights.dtype)
        for solid in self._memory["solids"]:
            table, own = getattr(solid, name), forces[solid.columns]
            own = own[:, is_used := own.any(axis=0)]
            inner = table.reshape(-1, table.shape[-1]).T @ (weights[solid.cells] @ table).reshape(-1, table.shape[-1])
            found[np.ix_(is_used, is_used)] += own.T @ inner @ own
        return (found + found.T) / 2

    def mass(self) -> np.ndarray:
        return self._summed(
            "displacements", self.cells.volumes(constant(self.equations.thickness))[:, None, None] * np.eye(3)
        )

    def leaning(self, stress: PlateStress) -> Any:
        """(cells, 3, 3): what resists each one's rotation. This can be traced."""
        thickness = stress.equations.thickness
        stresses = self.cells.stresses(stress.field, thickness)
        traces = anp.dot(anp.reshape(stresses, (-1, 9)), np.eye(3).ravel())
        return self.cells.volumes(thickness)[:, None, None] * (traces[:, None, None] * np.eye(3) - stresses)

    def geometric(self, leaning: np.ndarray) -> np.ndarray:
        return self._summed("rotations", leaning)

    def _field(self, equations: PlateEquations, vector: np.ndarray) -> tuple[Any, Any, Any]:
        """Of a mode, at the thickness of these equations: the forces on the ports, the field, and the rigid motions."""
        memory, plates, tied = self._memory, self.plates, equations.ports.tied
        forces, rigid = np.split(memory["forces"] @ vector, [len(memory["ports"])])
        forces = segment_sums(forces, memory["ports"], plates.count)
        if not is_plain(equations.thickness):  # one step of Newton's has the first derivatives
            moved = taken(product(plates.loads.T, anp.ravel(plates.field(equations.thickness, forces))), tied)
            lack = equations.strained(vector[: len(memory["outer"])]) - moved
            forces = forces + segment_sums(anp.dot(memory["inverse"], lack - constant(lack)), tied, plates.count)
        return forces, plates.field(equations.thickness, forces), rigid

    def motions(self, vector: np.ndarray) -> np.ndarray:
        """(nodes, 3)."""
        _, field, rigid = self._field(self.equations, vector)
        return self.plates.with_rigid(field, self.equations.thickness, rigid)

    def of(self, equations: PlateEquations, vectors: np.ndarray) -> "ModeShapes":
        """Of these rows, at the thickness of the same equations, which may be traced."""
        memory, thickness, cells = self._memory, equations.thickness, self.cells
        outer, inner = np.split(vectors, [len(memory["outer"])], axis=1)
        energies = ((outer @ memory["outer"]) * outer).sum(axis=1) + ((inner @ memory["within"]) * inner).sum(axis=1)
        if is_plain(thickness):
            forces, rotations = memory["forces"] @ vectors.T, np.empty((len(vectors), len(cells), 3))
            for solid in memory["solids"]:
                rotations[:, solid.cells] = np.moveaxis(solid.rotations @ forces[solid.columns], -1, 0)
            return ModeShapes(energies, rotations, np.zeros(len(vectors)))
        found = []
        for energy, vector in zip(energies, vectors, strict=True):
            forces, field, rigid = self._field(equations, vector)
            work = anp.dot(product(self.plates.loads, forces), anp.ravel(field))
            turns = self.plates.turns(cells, rigid) + by_matrix(
                anp.reshape(cells.gradients(field, thickness), (-1, 9)), _CURL
            )
            moved = self.plates.displacements(cells, thickness, field, rigid)
            inertia = anp.sum(cells.volumes(thickness)[:, None] * moved**2)
            found.append((energy + work - constant(work), turns, inertia - constant(inertia)))
        return ModeShapes(*(anp.stack(each) for each in zip(*found, strict=True)))


class ModeShapes(NamedTuple):
    """For each mode: vᵀ K v, its cells' ``rotations``, and how vᵀ M v changes with the thickness, which is zero."""

    elastic: Any
    rotations: Any
    kinetic: Any

    def geometric(self, leaning: Any) -> Any:
        """vᵀ G v."""
        turned = anp.matmul(anp.swapaxes(self.rotations, 0, 1), leaning)
        return anp.sum(turned * anp.swapaxes(self.rotations, 0, 1), axis=(0, 2))
