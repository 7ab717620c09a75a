"""The lowest buckling mode and the lowest natural mode of an analysis, each proved to be the lowest.

The reduced model has port modes and interior modes. At full order its modes start an iteration on every
nodal unknown, and its matrices precondition it. A sized design has no repeated component, and is solved whole.
Each way a factorization has the last word.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from om_cwrom.algebra.refinement import Refinement
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.port_model import Eigenmode
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.rom.lifting import Lifting
from om_cwrom.plane.rom.merged import MergedSpace
from om_cwrom.plane.rom.modal import ModalSpace
from om_cwrom.plane.rom.nodal import BucklingPencil, NodalPencil, VibrationPencil
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.sideways import SidewaysSpace, WholePlate
from om_cwrom.plane.rom.solution import Solution

_RIVALS = 6  # reduced modes that start the iteration: any of them may be the lowest at full order
_MOST_STRAIN = 1e6  # a structure that has not buckled when its peak strain is this has no buckling factor
_NO_MASS = 1e-100  # a 1/ω² that counts as none


def buckling_modes(solution: Solution, out_of_plane: bool) -> list[Eigenmode]:
    """For each load case, the least λ > 0 for which K + λ G is singular."""
    return _sideways_modes(solution) if out_of_plane else [_in_plane(solution, case) for case in range(len(solution.U))]


def _in_plane(solution: Solution, case: int) -> Eigenmode:
    floor = _floor(solution, case)
    if _is_one_off(solution):
        whole = MergedSpace(solution)
        return _placed(_of_whole(whole, whole.softening(case), floor), floor, lambda mu: 1 / mu)
    reduced = solution.in_basis_of(solution.model.in_default_basis(solution.model.settings.order))
    matrices = ModalSpace(reduced.model, interior=True)
    softening = -matrices.geometric(reduced.stiffness_scale, reduced.U, case, reduced.bubble_scale)
    found = _of_parts(solution, matrices, softening, lambda: BucklingPencil(solution, case), floor)
    return _placed(found, floor, lambda mu: 1 / mu)


def _sideways_modes(solution: Solution) -> list[Eigenmode]:
    """Relaxed densities take the reduced model."""
    model, cases = solution.model, range(len(solution.U))
    floors, found = [_floor(solution, case) for case in cases], []
    with serial_blas():
        if _is_one_plate(solution):
            plate = WholePlate(solution)
            for case, floor in enumerate(floors):
                value, vector = plate.pencil(case).proved(floor)
                found.append(_Found(value, model, np.empty(0), plate.vertex_motions(vector)))
        else:
            reduced = solution.in_basis_of(model.in_default_basis())
            space, scale = SidewaysSpace(reduced.model), reduced.stiffness_scale
            for case, floor in enumerate(floors):
                softening = -space.geometric(scale, reduced.U, case, reduced.bubble_scale)
                value, vector = space.pencil(softening, scale).proved(floor)
                found.append(_Found(value, model, np.empty(0), space.vertex_motions(vector)))
    return [_placed(each, floor, lambda mu: 1 / mu) for each, floor in zip(found, floors, strict=True)]


def _sideways_vibration_mode(solution: Solution) -> Eigenmode:
    """Relaxed densities take the reduced model."""
    model = solution.model
    space: WholePlate | SidewaysSpace
    with serial_blas():
        if _is_one_plate(solution):
            space = WholePlate(solution)
            pencil = space.vibration_pencil()
        else:
            space = SidewaysSpace(model.in_default_basis())
            pencil = space.pencil(space.mass(solution.weight_scale), solution.stiffness_scale)
        value, vector = pencil.proved(_NO_MASS)
    return _placed(_Found(value, model, np.empty(0), space.vertex_motions(vector)), _NO_MASS, _hertz)


def _is_one_plate(solution: Solution) -> bool:
    return solution.model.settings.basis == "full" and not np.ptp(solution.stiffness_scale)


def _hertz(mu: float) -> float:
    return float(mu**-0.5 / (2 * np.pi))


def _floor(solution: Solution, case: int) -> float:
    """The μ below which there is no buckling. From the energy, which is at hand, the strain is known well enough."""
    material = solution.structure.material
    volumes = solution.structure.masses / material.density * solution.stiffness_scale
    strain = np.sqrt(2 * (solution.strain_energies[case] / volumes).max(initial=0.0) / material.youngs_modulus)
    return max(strain / _MOST_STRAIN, 1e-100)


def vibration_mode(solution: Solution, out_of_plane: bool) -> Eigenmode:
    """The least ω/2π for which K − ω² M is singular."""
    if out_of_plane:
        return _sideways_vibration_mode(solution)
    floor = _NO_MASS
    if _is_one_off(solution):
        whole = MergedSpace(solution)
        found = _of_whole(whole, whole.mass(), floor)
    else:
        matrices = ModalSpace(solution.model.in_default_basis(solution.model.settings.order), interior=True)
        mass = matrices.mass(solution.weight_scale)
        found = _of_parts(solution, matrices, mass, lambda: VibrationPencil(solution), floor)
    return _placed(found, floor, _hertz)


class _Found(NamedTuple):
    """The largest μ of A v = μ K v, and its mode, whose ``motions`` are in the references' frames."""

    value: float
    model: PortModel
    vector: np.ndarray
    motions: list[np.ndarray]


def _is_one_off(solution: Solution) -> bool:
    return solution.model.settings.basis == "full" and all(each.one_off for each in solution.structure.references)


def _of_whole(space: MergedSpace, matrix: sp.sparray, floor: float) -> _Found:
    with serial_blas():
        value, vector = space.pencil(matrix).proved(floor)
    return _Found(value, space.model, vector, space.vertex_motions(vector))


def _of_parts(
    solution: Solution, matrices: ModalSpace, matrix: sp.sparray, nodal_pencil: Callable[[], NodalPencil], floor: float
) -> _Found:
    full = solution.model.settings.basis == "full"
    with serial_blas():
        reduced = matrices.pencil(matrix, solution.stiffness_scale)
        values, vectors = reduced.largest(_RIVALS if full else 1, 1e-3 if full else 1e-5)
        if not full:
            return _Found(values[0], matrices.model, vectors[0], matrices.vertex_motions(vectors[0]))
        nodal = nodal_pencil()
        value, vector = Refinement(nodal, Lifting(nodal, matrices), reduced, values[0], floor).proved(vectors)
        return _Found(value, solution.model, vector, nodal.vertex_motions(vector))


def _placed(found: _Found, floor: float, convert: Callable[[float], float]) -> Eigenmode:
    """A μ up to ``floor`` counts as none."""
    value, model, vector, motions = found
    structure, sizes = model.structure, [(motion**2).sum(axis=-1) for motion in motions]
    kind = int(np.argmax([size.max() for size in sizes]))
    row, vertex = np.unravel_index(np.argmax(sizes[kind]), sizes[kind].shape)
    at = structure.placed(structure.members[kind][[row]], structure.references[kind].vertices[[vertex]])[0, 0]
    turned = tuple(
        m @ rotation(-structure.angles[i]) if m.shape[-1] > 1 else m
        for m, i in zip(motions, structure.members, strict=True)
    )
    value = float(convert(value)) if value > floor else np.inf
    return Eigenmode(value, tuple(at.tolist()), model, vector[: model.size].copy(), turned)
