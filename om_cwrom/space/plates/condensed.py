"""The plates as one reference component: how far each of its ports moves under a force on any other.

A *port* is a fixed pattern of load, and its motion is the work of that pattern. Each foot has those of ``footing``.
Each patch has a force along each axis and a moment about each. Each piece and each tile has a body force along each
axis. The mesh is pinned just enough to stand, so a motion leaves out the rigid ones, which are unknowns of the lattice.
"""

from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
import shapely

from om_cwrom.algebra.blocks import Block, Numbering
from om_cwrom.algebra.frontal.ordering import plan_for
from om_cwrom.algebra.tracing import constant, cross, is_plain, product, symmetric_map, taken
from om_cwrom.base.cores import total_memory
from om_cwrom.base.errors import InputError, SolveError
from om_cwrom.space.library.flare import gauss
from om_cwrom.space.library.footing import PORTS, smooth_tractions
from om_cwrom.space.library.modes import RESULTANTS
from om_cwrom.space.plates.factored import Factored
from om_cwrom.space.plates.meshing import Fineness
from om_cwrom.space.plates.plating import Patch, Plating, rigid_motions
from om_cwrom.space.plates.wedges import Samples, Wedges

_IN_DISC = 10, 32  # points of the rule over a disc: outward, and around
_MOST_MEMORY = 0.3  # of the machine's, for one factor. A verdict keeps three.


class Condensed:
    """``frames`` (feet, 3, 3) are those of the feet's ends, and the mesh is made at this ``thickness``.

    The arrays ``of_feet``, ``of_patches``, ``of_pieces`` and ``of_tiles`` have the numbers of the ports.
    """

    def __init__(
        self, plating: Plating, frames: np.ndarray, thickness: np.ndarray, fineness: Fineness, nu: float
    ) -> None:
        self.plating, self.frames, self.plates = plating, frames, plating.plates
        self.mesh, self._given = Wedges(plating, thickness, fineness, nu), (thickness, fineness, nu)
        counts = (
            (len(frames), len(PORTS)),
            (len(plating.patches), 6),
            (len(self.plates.owners), 3),
            (len(self.plates.tiles.seeds), 3),
        )
        numbers = np.split(np.arange(sum(a * b for a, b in counts)), np.cumsum([a * b for a, b in counts[:-1]]))
        self.of_feet, self.of_patches, self.of_pieces, self.of_tiles = map(np.reshape, numbers, counts)
        self.count = numbers[-1][-1] + 1
        self._last: Factored | None = None
        self.gauges: dict[bool, Any] = {}  # the points at which its stress is read

    def __reduce__(self) -> tuple:
        """Without the factor, which is large."""
        return Condensed, (self.plating, self.frames, *self._given)

    def on_discs(self, radii: np.ndarray, azimuths: np.ndarray, is_inner: bool) -> Samples:
        """(feet, radii, azimuths) on one face, where ``radii`` are shares of each disc's."""
        plating, own = self.plating, self.plating.plate_of
        centres = plating.places + is_inner * (self.mesh.thickness[own, None] * self.plates.normals[own])
        outward = np.c_[np.cos(azimuths), np.sin(azimuths)] @ self.frames[:, :2]
        points = centres[:, None, None] + np.outer(plating.discs, radii)[..., None, None] * outward[:, None]
        return self.mesh.at(plating.under.repeat(points[0].size // 3), points.reshape(-1, 3))

    @cached_property
    def cells(self) -> Samples:
        """Three points of each triangle, as means along the wedge. They serve the weight, the inertia and buckling."""
        return self.mesh.rule(np.arange(len(self.mesh)), 2)

    @cached_property
    def centres(self) -> Samples:
        """The mean of each wedge's three."""
        return self.cells.mixed(sp.csr_array(sp.kron(sp.eye_array(len(self.mesh)), np.full((1, 3), 1 / 3))))

    @cached_property
    def at_nodes(self) -> Samples:
        return self.mesh.at_nodes()

    def at_point(self, tile: int, point: np.ndarray, thickness: np.ndarray) -> Samples:
        """The one that lies there at this thickness."""
        piece, found = self.plates.tiles.pieces[[tile]], point[None]
        for _ in range(1 + 8 * (thickness != self.mesh.thickness).any()):
            samples = self.mesh.at(piece, found)
            found = found + point - samples.values @ self.mesh.moved(thickness)
        return samples

    def displacements(self, samples: Samples, thickness: Any, field: Any, rigid: Any) -> Any:
        """(points, 3): of a ``field``, and of the solids' ``rigid`` motions. This can be traced."""
        bodies, lifts = self.plates.bodies[self.mesh.pieces[samples.wedges]], samples.values @ self.mesh.lifts
        own = taken(anp.matmul(self._freedoms, anp.reshape(rigid, (-1, 6, 1)))[..., 0], bodies)
        places = samples.places + anp.dot(lifts * (thickness - self.mesh.thickness), self.plates.normals)
        return (
            product(samples.values, field)
            + own[:, :3]
            + cross(own[:, 3:], (places - self.plating.centre) / self.plates.size)
        )

    def with_rigid(self, field: np.ndarray, thickness: np.ndarray, rigid: np.ndarray) -> np.ndarray:
        """The same at the nodes."""
        return field + self.rigid_fields(self.mesh.moved(thickness), self.node_bodies) @ rigid

    def turns(self, samples: Samples, rigid: np.ndarray) -> np.ndarray:
        """(points, 3): their rotations under those alone."""
        own = (self._freedoms @ rigid.reshape(-1, 6, 1))[:, 3:, 0] / self.plates.size
        return own[self.plates.bodies[self.mesh.pieces[samples.wedges]]]

    @cached_property
    def ties(self) -> np.ndarray:
        """The ports that a lattice may tie to its unknowns."""
        return np.r_[self.of_feet[:, :RESULTANTS].ravel(), self.of_patches[: len(self.plating.holds)].ravel()]

    def readers(self, ports: np.ndarray) -> tuple[sp.sparray, np.ndarray]:
        """Rows that give what each solid adds to the motions of these, and the solid of each row."""
        loads, bodies = self.loads[:, ports].T.tocsr(), self.node_bodies.repeat(3)
        parts = [loads @ sp.diags_array(1.0 * (bodies == body)) for body in range(bodies.max() + 1)]
        return sp.vstack(parts), np.arange(len(parts)).repeat(len(ports))

    def _under_feet(self) -> sp.sparray:
        (radii, weights), azimuths = gauss(_IN_DISC[0]), np.linspace(0, 2 * np.pi, _IN_DISC[1], endpoint=False)
        local = smooth_tractions(radii, azimuths) * (2 * np.pi / len(azimuths) * radii * weights)[:, None, None]
        forces = np.einsum("pqi,fij->fqjp", local.reshape(len(PORTS), -1, 3), self.frames)
        return _on_nodes(
            self.on_discs(radii, azimuths, True), sp.block_diag(forces.reshape(len(forces), -1, len(PORTS)))
        )

    def _on_patch(self, patch: Patch) -> sp.sparray:
        """Its moments are over the plates' size."""
        face = self._faces[patch.plate]
        is_in = shapely.intersects_xy(patch.border, *self.plates[patch.plate].flat(face.places).T)
        if not is_in.any():
            raise SolveError("a patch on a plate is too narrow for the mesh")
        own = face.some(np.flatnonzero(is_in))
        motions = rigid_motions((own.places - patch.at) / self.plates.size)
        forces = (own.weights[:, None, None] * motions).reshape(-1, 6)
        return _on_nodes(own, sp.csr_array(forces @ np.linalg.inv(motions.reshape(-1, 6).T @ forces)))

    @cached_property
    def _faces(self) -> dict[int, Samples]:
        return {plate: self.mesh.on_face(plate) for plate in {patch.plate for patch in self.plating.patches}}

    def _in_parts(self, parts: np.ndarray, count: int) -> sp.sparray:
        weights = self.cells.weights / np.bincount(parts, self.cells.weights)[parts]
        shares = sp.csr_array((weights, (np.arange(len(parts)), parts)), (len(parts), count))
        return _on_nodes(self.cells, sp.kron(shares, sp.eye_array(3)))

    @cached_property
    def loads(self) -> sp.csc_array:
        """(nodes · 3, ports)."""
        pieces = self.mesh.pieces[self.cells.wedges]
        parts = (pieces, len(self.of_pieces)), (self.plates.tiles_of(pieces, self.cells.places), len(self.of_tiles))
        patches = map(self._on_patch, self.plating.patches)
        return sp.hstack([self._under_feet(), *patches, *(self._in_parts(*each) for each in parts)], "csc")

    @cached_property
    def node_bodies(self) -> np.ndarray:
        found = np.empty(len(self.mesh.nodes), int)
        found[self.mesh.numbers] = self.plates.bodies[self.mesh.pieces, None, None]
        return found

    @cached_property
    def clamps(self) -> np.ndarray:
        """(nodes, 3): the number of the hold that clamps each, or −1."""
        found, nodes, near = np.full(self.mesh.nodes.shape, -1), self.mesh.nodes, 1e-5 * self.plates.size
        for number, hold in enumerate(self.plating.holds):
            if hold.is_clamped:
                plate = self.plates[hold.patch.plate]
                is_in = shapely.intersects_xy(hold.patch.border.buffer(near), *plate.flat(nodes).T)
                is_own = np.isin(
                    np.arange(len(nodes)),
                    self.mesh.numbers[(self.plates.owners[self.mesh.pieces] == hold.patch.plate).any(axis=1)],
                )
                found[np.ix_(is_in & is_own & (np.abs(plate.heights(nodes)) < near), hold.motions[:3])] = number
        return found

    @cached_property
    def _freedoms(self) -> np.ndarray:
        """Each solid's, filled up to six with zeros."""
        return np.array([np.pad(each, ((0, 0), (0, 6 - each.shape[1]))) for each in self.plating.freedoms])

    def rigid_fields(self, points: np.ndarray, bodies: np.ndarray) -> np.ndarray:
        """(points, 3, bodies · 6): their motions under each solid's ``freedoms``."""
        freedoms = self._freedoms
        found = np.zeros((len(points), 3, len(freedoms), 6))
        found[np.arange(len(points)), :, bodies] = (
            rigid_motions((points - self.plating.centre) / self.plates.size) @ freedoms[bodies]
        )
        return found.reshape(len(points), 3, -1)

    @cached_property
    def _rigid(self) -> np.ndarray:
        """The ports' motions under those, and then their changes with each plate's thickness."""
        steps = self.mesh.thickness + np.eye(len(self.plates) + 1, len(self.plates), -1) * self.plates.size
        fields = (self.rigid_fields(self.mesh.moved(each), self.node_bodies) for each in steps)
        found = np.array([self.loads.T @ field.reshape(self.loads.shape[0], -1) for field in fields])
        return np.r_[found[:1], (found[1:] - found[0]) / self.plates.size]

    def rigid(self, thickness: Any, ports: np.ndarray) -> Any:
        """(ports, bodies · 6). This can be traced."""
        return self._rigid[0, ports] + anp.tensordot(thickness - self.mesh.thickness, self._rigid[1:, ports], 1)

    @cached_property
    def is_free(self) -> np.ndarray:
        """(nodes · 3,): neither clamped nor pinned."""
        free, fields = (self.clamps < 0).ravel(), self.rigid_fields(self.mesh.nodes, self.node_bodies)
        count = sum(each.shape[1] for each in self.plating.freedoms)
        free[scipy.linalg.qr(fields.reshape(len(free), -1).T * free, mode="r", pivoting=True)[1][:count]] = False
        return free

    @cached_property
    def numbering(self) -> tuple[Numbering, Any]:
        """And the plan of its factor."""
        mesh, free = self.mesh, self.is_free
        placing = np.where(free, np.cumsum(free) - 1, 0)[mesh.unknowns], 1.0 * free[mesh.unknowns]
        block = Block(np.arange(len(mesh)), mesh.numbers.reshape(len(mesh), -1), *placing)
        # The solids are set far apart, so that the first cuts part them.
        centres = mesh.centres + 10 * self.plates.size * self.plates.bodies[mesh.pieces, None]
        plan = plan_for(numbering := Numbering([block], np.r_[0, np.cumsum(free.reshape(-1, 3).sum(axis=1))], centres))
        if (needed := 8 * (plan.entries + mesh.unknowns.size * mesh.unknowns.shape[1])) > _MOST_MEMORY * total_memory():
            raise InputError(
                f"with {len(self.frames):,} feet on them, they need about {needed / _MOST_MEMORY / 1e9:,.0f} GB, and "
                f"this machine has {total_memory() / 1e9:,.0f} GB. Take larger cells",
                "plates",
            )
        return numbering, plan

    def at(self, thickness: Any) -> Factored:
        """At its real values. The last is kept."""
        if self._last is None or not np.array_equal(self._last.thickness, constant(thickness)):
            self._last = None
            self._last = Factored(self, constant(thickness).copy())
        return self._last

    @cached_property
    def _everywhere(self) -> Samples:
        return self.mesh.exactly(np.arange(len(self.mesh)))

    def _unbalanced(self, thickness: Any, forces: Any) -> Any:
        """What a change of thickness leaves out of balance, which is zero. First derivatives need nothing more."""
        inner = self._everywhere.forces(
            self.at(thickness).displaced(self.loads @ constant(forces)).reshape(-1, 3), thickness
        )
        return anp.ravel(constant(inner) - inner)

    def field(self, thickness: Any, forces: Any) -> Any:
        """(nodes, 3): the displacement under forces on the ports. This can be traced."""
        loads = product(self.loads, forces)
        loads = loads if is_plain(thickness) else loads + self._unbalanced(thickness, forces)
        return anp.reshape(symmetric_map(self.at(thickness).displaced, loads), (-1, 3))

    def motions(self, thickness: Any, forces: Any) -> Any:
        """The same for the ports, but not for the tiles', which are given no force and no motion."""
        if is_plain(thickness):
            return symmetric_map(self.at(thickness).yielding, forces)
        return product(self.loads.T, anp.ravel(self.field(thickness, forces)))


def _on_nodes(samples: Samples, forces: sp.sparray) -> sp.sparray:
    """From columns of forces (points · 3, k)."""
    return sp.kron(samples.values.T, sp.eye_array(3), "csr") @ sp.csr_array(forces)


def condensed(plating: Plating, frames: np.ndarray, thickness: np.ndarray, fineness: Fineness, nu: float) -> Condensed:
    """The last of each fineness is kept, since every design that is judged has the same plates."""
    kept = plating.meshed
    if (own := kept.get((fineness, nu))) is None or (own.mesh.thickness != thickness).any():
        kept[fineness, nu] = own = Condensed(plating, frames, thickness, fineness, nu)
    return own
