"""A solved space lattice: the stress on its whole surface, and its peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from om_cwrom.base.display import place
from om_cwrom.base.errors import InputError
from om_cwrom.base.threads import parallel_map
from om_cwrom.core.families import read_points
from om_cwrom.core.port_model import AnySolution, Peak, Reaction
from om_cwrom.core.structure import of_parts, part_count
from om_cwrom.core.system import AnySystem
from om_cwrom.space.rom.kernels import ball_peaks, ball_tensors, ring_peaks
from om_cwrom.space.rom.plate_stress import PlateStress, gauges_of
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.surface import ALL_STATIONS, Surface, around, in_harmonics, squared_von_mises, symmetric
from om_cwrom.space.structures.lattice import ON_SURFACE

AZIMUTHS = np.arange(48) * (np.pi / 24)  # between two of these, a bending stress is at most 0.2% higher
_TASK = 256  # struts, or ends of them


class Peaks(NamedTuple):
    """Of each part in one load case: its largest relaxed von Mises stress, and where that is."""

    stresses: np.ndarray
    places: np.ndarray


def shank_shares(force: np.ndarray, count: int) -> np.ndarray:
    """Without a body force, a shank's stress is largest at one of its ends."""
    return np.linspace(0.0, 1.0, count if force.any() else 1)


def in_tasks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[first : first + _TASK] for first in range(0, len(rows), _TASK)]


@dataclass(frozen=True, eq=False)
class SpaceSolution(AnySolution):
    model: SpaceModel

    @staticmethod
    def of(
        model: SpaceModel, stiffness: np.ndarray, relaxation: np.ndarray, weight: np.ndarray, system: AnySystem | None
    ) -> "SpaceSolution":
        structure = model.structure
        right = model.traction_map @ structure.forces.ravel() + (
            model.weight_map @ weight if structure.body_forces else 0
        )
        right = right.reshape(len(structure.cases), -1) + model.moment_loads
        state = (system or model.system).solve(model.modulus * of_parts(structure, stiffness), right, **structure.shape)
        return SpaceSolution(model, state, stiffness, relaxation, weight)

    @property
    def youngs_modulus(self) -> float:
        return self.model.structure.material.youngs_modulus

    @cached_property
    def forces(self) -> list[np.ndarray]:
        """For each load case, those of solid struts with a Young's modulus of 1."""
        return [self.model.unknowns.forces(state) for state in self.U]

    @cached_property
    def end_motions(self) -> list[np.ndarray]:
        return [self.model.unknowns.end_motions(state) for state in self.U]

    def in_plates(self, case: int) -> PlateStress:
        plates = self.model.equations.plates
        assert plates is not None
        return PlateStress(plates, self.U[case, self.model.unknowns.of_struts.stop :])

    def plates_moved(self, case: int) -> np.ndarray:
        """At the nodes of their mesh."""
        return self.in_plates(case).nodes_moved(self.model.unknowns.rigid(self.U[case]))

    def surface(
        self, case: int, rows: np.ndarray | slice, stations: np.ndarray = ALL_STATIONS, shares: ArrayLike | None = None
    ) -> Surface:
        force = self.model.body_forces[case]
        rings = stations, shank_shares(force, 17) if shares is None else np.asarray(shares)
        return Surface(self.model.beams.some(rows), self.forces[case][rows], force, self.bubble_scale[rows], *rings)

    def _caps_of(
        self, case: int, joints: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """The ends at these balls, and what the kernels must know of them. Each pulls with its relaxed stress."""
        graph = self.model.structure.graph
        chosen = graph.ends_of[joints]
        ends, (struts, sides) = chosen.indices, np.divmod(chosen.indices, 2)
        amplitudes = self._amplitudes[case][struts, sides] * self.relaxation[struts, None]
        beams = self.model.beams
        table = in_harmonics(beams.library.modes, beams.library.ball_stress, beams.terms[struts, sides], amplitudes)
        angles = beams.angles[struts, sides]
        starts = chosen.indptr.astype(np.int64)
        return ends, (
            starts,
            graph.end_frames[ends],
            np.c_[angles, np.log(np.pi / angles)],
            np.ascontiguousarray(table),
        )

    @cached_property
    def _amplitudes(self) -> list[np.ndarray]:
        return [self.surface(case, slice(None)).amplitudes for case in range(len(self.U))]

    def ball_stress(self, case: int, joints: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(points, 6) in Pa, each on the ball of its joint."""
        balls, which = np.unique(joints, return_inverse=True)
        return self.youngs_modulus * ball_tensors(
            *self._caps_of(case, balls)[1], which, np.ascontiguousarray(directions)
        )

    def _peaks(self, case: int, wanted: np.ndarray) -> Peaks:
        own = self._of_struts(case, wanted[: (count := len(self.model.structure))])
        if len(wanted) == count:
            return own
        stress, found, places = (
            self.in_plates(case),
            np.zeros(len(wanted) - count),
            self.model.structure.fixed_centres.copy(),
        )
        gauges = gauges_of(stress.plates, True)
        values = self.youngs_modulus * np.sqrt(stress.squares(gauges).clip(0))
        np.maximum.at(found, gauges.tiles, values)
        is_peak = values == found[gauges.tiles]
        places[gauges.tiles[is_peak]] = gauges.places[is_peak]
        return Peaks(np.r_[own.stresses, found * wanted[count:]], np.r_[own.places, places])

    def _of_struts(self, case: int, wanted: np.ndarray) -> Peaks:
        structure, graph = self.model.structure, self.model.structure.graph
        values, places = np.zeros((len(structure), 2)), np.zeros((len(structure), 2, 3))
        waves = around(self.model.unknowns.modes, AZIMUTHS)

        def on_struts(rows: np.ndarray) -> None:
            surface, found = self.surface(case, rows), np.empty((len(rows), 2, 3))
            harmonics = np.ascontiguousarray(surface.harmonics())
            ring_peaks(harmonics.reshape(-1, *harmonics.shape[2:]), waves, found.reshape(-1, 3))
            ring, azimuth = found[..., 1:2].astype(int), AZIMUTHS[found[..., 2].astype(int)]
            radius, height = (np.take_along_axis(each, ring, -1)[..., 0] for each in surface.rings[:2])
            local = np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=-1)
            values[rows] = found[..., 0] * self.relaxation[rows, None]
            places[rows] = np.einsum("sei,seij->sej", local, surface.beams.frames)

        def on_balls(joints: np.ndarray) -> None:
            ends, caps = self._caps_of(case, joints)
            ball_peaks(*caps, floors[ends // 2], found := np.empty((len(ends), 4)))
            ends, found = ends[is_worse := found[:, 0] > values.flat[ends]], found[is_worse]
            values.flat[ends] = found[:, 0]
            places.reshape(-1, 3)[ends] = found[:, 1:] * self.model.beams.balls.flat[ends][:, None]

        parallel_map(on_struts, in_tasks(np.flatnonzero(wanted)))
        floors, balls = (
            np.where(wanted, values.max(axis=1), np.inf),
            np.unique(graph.struts[wanted][graph.is_cap[wanted]]),
        )
        self._amplitudes  # noqa: B018, or each thread would compute them
        parallel_map(on_balls, np.array_split(balls, 1 + graph.ends_of[balls].nnz // (2 * _TASK)) if len(balls) else [])
        worse = np.arange(len(structure)), values.argmax(axis=1)
        return Peaks(self.youngs_modulus * values[worse], graph.joints[graph.struts[worse]] + places[worse])

    @cached_property
    def _all_peaks(self) -> list[Peaks]:
        return [self._peaks(case, np.ones(part_count(self.model.structure), bool)) for case in range(len(self.U))]

    def peaks_of(self, wanted: np.ndarray) -> np.ndarray:
        found = self._all_peaks if wanted.all() else [self._peaks(case, wanted) for case in range(len(self.U))]
        return np.array([peaks.stresses for peaks in found])

    def peak_in(self, case: int) -> Peak:
        stresses, places = self._all_peaks[case]
        structure, strut = self.model.structure, int(stresses.argmax())
        if structure.plating is not None and strut >= len(structure):
            is_held = structure.plating.is_clamped_at(places[strut])
        else:
            end = structure.struts[strut, 1]
            height = (structure.joints[end] - places[strut]) @ structure.graph.frames[strut, 2]
            is_held = (structure.holders[end] >= 0).any() and height < ON_SURFACE * structure.diameter[strut]
        return Peak(float(stresses[strut]), tuple(places[strut].tolist()), strut, structure.cases[case], bool(is_held))

    @cached_property
    def strain_energies(self) -> np.ndarray:
        return self.model.energies(self.U, self.stiffness_scale, self.bubble_scale)

    @property
    def axial_forces(self) -> np.ndarray:
        """(cases, struts) in N, at their middles. Tension is positive."""
        return self.youngs_modulus * self.stiffness_scale * np.array([forces[:, 0] for forces in self.forces])

    def vertex_stress(self, instance: int) -> np.ndarray:
        """(cases, rings, azimuths, 6): on the rings from its first cap to its middle, and from its second."""
        surfaces = (
            self.surface(case, np.array([instance]), shares=np.linspace(0, 1, 5)) for case in range(len(self.U))
        )
        return self.youngs_modulus * np.array([np.concatenate(surface.tensors(AZIMUTHS)[0]) for surface in surfaces])

    def stress_at(self, point: ArrayLike) -> np.ndarray:
        structure, at = self.model.structure, read_points(point, (3,), "")
        strut, (depths, local) = structure.locate(at)[0], structure.depths(at)
        if strut >= len(structure):
            return np.array(
                [
                    self.youngs_modulus * self.in_plates(case).at_point(strut - len(structure), at)
                    for case in range(len(self.U))
                ]
            )
        beams = self.model.beams.some(rows := np.array([strut]))
        end = int(np.argmin(local[strut, :, 2] - beams.reaches[0]))
        (x, y, z), cases, near = local[strut, end], range(len(self.U)), ON_SURFACE * beams.radii.item()
        if z >= beams.reaches[0, end] - near and (z > beams.reaches[0, end] or not beams.has_flare[0, end]):
            forces = np.array([self.surface(case, rows).resultants(np.full((1, 2, 1), z))[0, end, 0] for case in cases])
            tractions = beams.section.tractions(forces, x, y) * [1, 1, 0.5]
            return 2 * self.youngs_modulus * symmetric(tractions @ beams.frames[0, end], beams.frames[0, end, 2])
        if depths.max() > near:
            raise InputError(
                f"{place(at)} lies inside a ball or a flare, where the stress is known only on the surface"
            )
        surfaces = [self.surface(case, rows, shares=[0.0]) for case in cases]
        if z < (heights := surfaces[0].rings[1][0, end, :-1])[0]:
            joint = structure.struts[rows, end]
            direction = (at - structure.joints[joint]) / np.linalg.norm(local[strut, end])
            return np.concatenate([self.ball_stress(case, joint, direction) for case in cases])
        tensors = np.array([surface.tensors(np.array([np.arctan2(y, x)]))[0, end, :-1, 0] for surface in surfaces])
        return self.youngs_modulus * make_interp_spline(heights, tensors, axis=1)(z)


def reactions(solution: SpaceSolution) -> list[Reaction]:
    model, structure, found = solution.model, solution.model.structure, []
    applied = (model.face_loads @ structure.forces.ravel()).reshape(len(solution.U), -1, 6)
    applied, on_plates = applied[:, : len(structure.joints)], dict(_reactions_of_plates(solution))
    for loads, forces, force in zip(applied, solution.forces, model.body_forces, strict=True):
        on_ends = solution.stiffness_scale[:, None, None] * model.beams.at_centres(forces)
        on_ends += solution.weight_scale[:, None, None] * model.beams.weights_on_joints(force)
        on_joints = structure.graph.ends_of @ np.einsum("ek,ekj->ej", on_ends.reshape(-1, 6), model.unknowns.turns)
        loads += solution.youngs_modulus * on_joints * np.repeat([1.0, model.unknowns.length], 3)
    for number, faces in enumerate(structure.support_faces):
        if number in on_plates:
            found.append(on_plates[number])
            continue
        points, own = structure.joints[faces], -applied[:, faces] * (structure.holders[faces] == number)
        drawn = structure.ground.joints[structure.ground.support_faces[number]]  # a design may have dropped them all
        at = (drawn.min(axis=0) + drawn.max(axis=0)) / 2
        moments = own[..., 3:] + np.cross(points - at, own[..., :3])
        found.append(Reaction(tuple(at.tolist()), own[..., :3].sum(axis=1), moments.sum(axis=1)))
    return found


def _reactions_of_plates(solution: SpaceSolution) -> Iterator[tuple[int, Reaction]]:
    plating, cases = solution.model.structure.plating, range(len(solution.U))
    for number, hold in enumerate(plating.holds if plating else ()):
        both = solution.youngs_modulus * np.array([solution.in_plates(case).reaction(number) for case in cases])
        yield hold.support, Reaction(tuple(hold.patch.at.tolist()), both[:, :3], both[:, 3:])


def field_errors(coarse: SpaceSolution, fine: SpaceSolution) -> tuple[float, float]:
    """Relative, in L2: of relaxed von Mises stress over the flares' and shanks' surface, and of the joints' motion."""

    def squares(rows: np.ndarray) -> np.ndarray:
        total = np.zeros(2)
        for case in range(len(fine.U)):
            surfaces = [each.surface(case, rows, ALL_STATIONS[::3], np.linspace(0, 1, 5)) for each in (coarse, fine)]
            rough, exact = (np.sqrt(squared_von_mises(*surface.stresses(AZIMUTHS[::3]))) for surface in surfaces)
            radii, heights, _ = surfaces[1].rings
            areas = radii * np.hypot(*np.gradient([radii, heights], axis=-1)) * fine.relaxation[rows, None, None] ** 2
            total += [(areas[..., None] * stress**2).sum() for stress in (rough - exact, exact)]
        return total

    error, stress = np.sum(parallel_map(squares, in_tasks(np.arange(len(fine.model.structure)))), axis=0)
    unknowns, count = fine.model.unknowns, len(fine.model.structure.joints)
    rough, exact = (each.U[:, unknowns.numbers[:count, :3][unknowns.free[:count, :3]]] for each in (coarse, fine))
    return float(np.sqrt(error / stress)), float(np.linalg.norm(rough - exact) / np.linalg.norm(exact))
