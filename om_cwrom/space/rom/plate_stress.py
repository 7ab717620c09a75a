"""The stress in the plates: the mesh's own, and on each foot's disc with what the mesh leaves out. It can be traced."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from scipy.spatial import KDTree

from om_cwrom.algebra.tracing import by_matrix, constant, segment_sums
from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.space.library.footing import RINGS
from om_cwrom.space.plates.condensed import Condensed
from om_cwrom.space.plates.wedges import Samples
from om_cwrom.space.rom.ports import PlateEquations
from om_cwrom.space.rom.surface import PAIRS, squared_von_mises, symmetric

_SQUARES = np.block([[1.5 * np.eye(3) - 0.5, np.zeros((3, 3))], [np.zeros((3, 3)), 3 * np.eye(3)]])  # of von Mises


class Rings(NamedTuple):
    """Points on every disc: on the inner ``face`` 0 or the outer 1, on some of the ``RINGS``, at some azimuths."""

    face: int
    numbers: np.ndarray
    azimuths: np.ndarray
    samples: Samples

    @staticmethod
    def of(plates: Condensed, face: int, step: int, count: int) -> "Rings":
        numbers, azimuths = np.arange(0, len(RINGS), step), np.linspace(0, 2 * np.pi, count, endpoint=False)
        return Rings(face, numbers, azimuths, plates.on_discs(RINGS[numbers], azimuths, not face))


class Gauges(NamedTuple):
    """The points at which stress is read: some of the ``nodes`` outside the discs, and then ``rings``."""

    nodes: Samples
    rings: list[Rings]
    tiles: np.ndarray
    places: np.ndarray


def in_discs(plates: Condensed, samples: Samples) -> np.ndarray:
    """For each point, the number of the foot over whose disc it lies, or −1."""
    plating, found = plates.plating, np.full(len(samples), -1)
    for flat in np.unique(plating.under):
        feet, rows = np.flatnonzero(plating.under == flat), np.flatnonzero(plates.mesh.pieces[samples.wedges] == flat)
        plate = plating.plates[plating.plate_of[feet[0]]]
        distances, nearest = KDTree(plate.flat(plating.places[feet])).query(plate.flat(samples.places[rows]))
        found[rows] = np.where(distances < plating.discs[feet[nearest]] * (1 - 1e-6), feet[nearest], -1)
    return found


def gauges_of(plates: Condensed, finely: bool) -> Gauges:
    """The optimizer's leave out the inside of the flats.

    On a disc's inner face the flare's own rim stands for the rest.
    """
    if finely not in plates.gauges:
        nodes, mesh = plates.at_nodes, plates.mesh
        is_read = in_discs(plates, nodes) < 0
        if not finely:
            shares = nodes.values @ mesh.lifts.sum(axis=1)
            is_read &= (np.abs(shares - 0.5) > 0.49) | (mesh.pieces[nodes.wedges] >= len(mesh.plates.flats))
        rings = [Rings.of(plates, face, 2, 24) for face in (0, 1)] if finely else [Rings.of(plates, 1, 4, 8)]
        each = [nodes := nodes.some(np.flatnonzero(is_read)), *(own.samples for own in rings)]
        places, pieces = (
            np.concatenate([own.places for own in each]),
            np.concatenate([mesh.pieces[own.wedges] for own in each]),
        )
        plates.gauges[finely] = Gauges(nodes, rings, mesh.plates.tiles_of(pieces, places), places)
    return plates.gauges[finely]


@dataclass(frozen=True, eq=False)
class PlateStress:
    """In one load case, whose plates have the unknowns ``own``. Young's modulus is 1."""

    equations: PlateEquations
    own: Any

    @property
    def plates(self) -> Condensed:
        return self.equations.ports.plates

    @cached_property
    def forces(self) -> Any:
        return self.equations.forces(*self.equations.split(self.own)[:2])

    @cached_property
    def field(self) -> Any:
        """Without the rigid motion."""
        return self.plates.field(self.equations.thickness, self.forces)

    def nodes_moved(self, rigid: np.ndarray) -> np.ndarray:
        """(nodes, 3), with the solids' ``rigid`` motions."""
        return self.plates.with_rigid(self.field, self.equations.thickness, rigid)

    def displacements(self, samples: Samples, rigid: Any) -> Any:
        """(points, 3), with the solids' ``rigid`` motions."""
        return self.plates.displacements(samples, self.equations.thickness, self.field, rigid)

    def tensors(self, samples: Samples) -> Any:
        """(points, 6), by the mesh alone."""
        return samples.stresses(self.field, self.equations.thickness)[:, PAIRS[0], PAIRS[1]]

    def on_rings(self, rings: Rings) -> Any:
        """(feet, rings, azimuths, 3), along the first two axes of each foot's end.

        A foot that was dropped adds none.
        """
        equations, axes, nu = self.equations, self.plates.frames[:, :2], self.equations.beams.library.poisson_ratio
        gradients = anp.reshape(rings.samples.gradients(self.field, equations.thickness), (len(axes), -1, 9))
        (xx, xy), (yx, yy) = np.einsum("fai,fbj->abfij", axes, axes).reshape(2, 2, -1, 9)
        hooke = np.stack([xx + nu * yy, yy + nu * xx, (xy + yx) * (1 - nu) / 2], axis=-1) / (1 - nu**2)
        amplitudes = equations.length * equations.amplitudes(equations.split(self.own)[1])
        added = equations.beams.feet.stresses(amplitudes, rings.face, rings.numbers, rings.azimuths)
        found = anp.reshape(anp.matmul(gradients, hooke), (len(axes), -1))
        found = found + segment_sums(anp.reshape(added, (len(added), -1)), equations.ports.prints, len(axes))
        return anp.reshape(found, (len(axes), *added.shape[1:]))

    def is_covered(self, rings: Rings) -> np.ndarray:
        """(feet, rings): those that lie under a flare."""
        rims = np.zeros(len(self.plates.frames))
        rims[self.equations.ports.prints] = constant(self.equations.beams.feet.rims) * (not rings.face)
        return np.outer(self.plates.plating.discs, RINGS[rings.numbers]) < rims[:, None]

    def squares(self, gauges: Gauges) -> Any:
        """Of the von Mises stress at each."""
        found = [anp.sum(by_matrix(tensors := self.tensors(gauges.nodes), _SQUARES) * tensors, axis=1)]
        for rings in gauges.rings:
            stresses = self.on_rings(rings)
            found.append(
                anp.ravel(squared_von_mises(*(stresses[..., k] for k in range(3))) * ~self.is_covered(rings)[..., None])
            )
        return anp.concatenate(found)

    def at_point(self, tile: int, point: np.ndarray) -> np.ndarray:
        """The six components. Over a foot's disc they are known only on the faces, which are taken to be free."""
        plates, thickness = self.plates, self.equations.thickness
        samples = plates.at_point(tile, point, thickness)
        if (foot := in_discs(plates, samples)[0]) < 0:
            return self.tensors(samples)[0]
        plate, frame = plates.plating.plate_of[foot], plates.frames[foot]
        x, y, height = frame @ (point - plates.plating.places[foot]) / thickness[plate]
        face, azimuths = int(height < 0.5), np.array([np.arctan2(y, x)])
        rings = Rings(face, np.arange(len(RINGS)), azimuths, plates.on_discs(RINGS, azimuths, not face))
        radius, is_open = np.hypot(x, y) * thickness[plate] / plates.plating.discs[foot], ~self.is_covered(rings)[foot]
        if abs(height - 0.5) < 0.499 or radius < RINGS[is_open.argmax() - 1] * (not is_open[0]):
            raise InputError(
                f"{place(point)} lies in a plate close to a foot, where the stress is known only on the surface"
            )
        xx, yy, xy = (np.interp(radius, RINGS[is_open], each) for each in self.on_rings(rings)[foot, is_open, 0].T)
        return (frame[:2].T @ np.array([[xx, xy], [xy, yy]]) @ frame[:2])[*PAIRS]

    def reaction(self, number: int) -> np.ndarray:
        """Of a hold: its force, and its moment about its patch's centroid."""
        plates, mesh, hold = self.plates, self.plates.mesh, self.plates.plating.holds[number]
        if not hold.is_clamped:
            tied = self.equations.length * self.equations.split(self.own)[0]
            found = np.zeros(6)
            found[hold.motions] = tied[np.isin(self.equations.ports.tied, self.equations.ports.held[number])]
            return found * np.repeat([1, plates.plates.size], 3)
        is_own, thickness = plates.clamps == number, self.equations.thickness
        inner = mesh.exactly(np.flatnonzero(is_own.any(axis=1)[mesh.numbers].any(axis=(1, 2)))).forces(
            self.field, thickness
        )
        forces = (inner - (plates.loads @ self.forces).reshape(-1, 3)) * is_own
        return np.r_[forces.sum(axis=0), np.cross(mesh.moved(thickness) - hold.patch.at, forces).sum(axis=0)]

    def at_nodes(self) -> np.ndarray:
        """(nodes, 6). Over a disc, a node on a face has the stress of the nearest open point of the rings."""
        plates, nodes = self.plates, self.plates.at_nodes
        found, numbers = np.empty((len(plates.mesh.nodes), 6)), nodes.values.argmax(axis=1)
        found[numbers], feet = self.tensors(nodes), in_discs(plates, nodes)
        shares = nodes.values @ plates.mesh.lifts.sum(axis=1)
        for rings in gauges_of(plates, True).rings:
            rows, stresses = (
                np.flatnonzero((feet >= 0) & (np.abs(shares + rings.face - 1) < 0.01)),
                self.on_rings(rings),
            )
            is_open = np.flatnonzero(~self.is_covered(rings).repeat(len(rings.azimuths)))
            nearest = is_open[KDTree(rings.samples.places[is_open]).query(nodes.places[rows])[1]]
            first, second = plates.frames[feet[rows], :2].swapaxes(0, 1)
            bases = symmetric(first, first), symmetric(second, second), 2 * symmetric(first, second)
            found[numbers[rows]] = np.einsum("pk,kpc->pc", stresses.reshape(-1, 3)[nearest], bases)
        return found
