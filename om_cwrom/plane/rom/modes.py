"""The lowest buckling mode and the lowest natural mode of an analysis, each proved to be the lowest.

The reduced model has port modes and interior modes. At full order its modes start an iteration on every
nodal unknown, and its matrices precondition it. A sized design has no repeated component, and is solved whole.
Each way a factorization has the last word.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from om_cwrom.algebra.refinement import Refinement
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.port_model import Eigenmode
from om_cwrom.plane.elements.motions import rotation
from om_cwrom.plane.rom.lifting import Lifting
from om_cwrom.plane.rom.merged import MergedSpace
from om_cwrom.plane.rom.nodal import BucklingPencil, VibrationPencil
from om_cwrom.plane.rom.port_model import PortModel
from om_cwrom.plane.rom.sideways import WholePlate, modal_space
from om_cwrom.plane.rom.solution import Solution

_RIVALS = 6  # reduced modes that start the iteration: any of them may be the lowest at full order
_MOST_STRAIN = 1e6  # a structure that has not buckled when its peak strain is this has no buckling factor
_NO_MASS = 1e-100  # a 1/ω² that counts as none


class _Found(NamedTuple):
    """The largest μ of A v = μ K v, and its mode, whose ``motions`` are in the references' frames."""

    value: float
    model: PortModel
    vector: np.ndarray
    motions: list[np.ndarray]


@serial_blas()
def buckling_modes(solution: Solution, out_of_plane: bool) -> list[Eigenmode]:
    """For each load case, the least λ > 0 for which K + λ G is singular."""
    floors = {case: _floor(solution, case) for case in range(len(solution.U))}
    return [
        _placed(found, floors[case], lambda mu: 1 / mu)
        for case, found in enumerate(_largest(solution, out_of_plane, floors))
    ]


@serial_blas()
def vibration_mode(solution: Solution, out_of_plane: bool) -> Eigenmode:
    """The least ω/2π for which K − ω² M is singular."""
    return _placed(
        next(_largest(solution, out_of_plane, {None: _NO_MASS})), _NO_MASS, lambda mu: mu**-0.5 / (2 * np.pi)
    )


def _largest(solution: Solution, out_of_plane: bool, floors: Mapping[Any, float]) -> Iterator[_Found]:
    """For each load case among the ``floors`` with A = −G, and for None with A = M."""
    model, is_full = solution.model, solution.model.settings.basis == "full"
    # Out of the plane, relaxed densities take the reduced model.
    is_whole = (
        not np.ptp(solution.stiffness_scale) if out_of_plane else all(r.one_off for r in model.structure.references)
    )
    if is_full and is_whole:
        whole = WholePlate(solution) if out_of_plane else MergedSpace(solution)
        for case, floor in floors.items():
            value, vector = whole.pencil(case).proved(floor)
            yield _Found(value, model, np.empty(0) if out_of_plane else vector, whole.vertex_motions(vector))
        return
    basis = model.in_default_basis(2 if out_of_plane else model.settings.order)
    space, static = modal_space(basis, True, out_of_plane), solution if None in floors else solution.in_basis_of(basis)
    for case, floor in floors.items():
        if case is None:
            matrix = space.mass(solution.weight_scale)
        else:
            matrix = -space.geometric(static.stiffness_scale, static.U, case, static.bubble_scale)
        reduced = space.pencil(matrix, solution.stiffness_scale)
        if out_of_plane:
            value, vector = reduced.proved(floor)
            yield _Found(value, model, np.empty(0), space.vertex_motions(vector))
        elif is_full:
            values, vectors = reduced.largest(_RIVALS, 1e-3)
            nodal = VibrationPencil(solution) if case is None else BucklingPencil(solution, case)
            value, vector = Refinement(nodal, Lifting(nodal, space), reduced, values[0], floor).proved(vectors)
            yield _Found(value, model, vector, nodal.vertex_motions(vector))
            del nodal  # its factors are large
        else:
            (value,), (vector,) = reduced.largest(1, 1e-5)
            yield _Found(value, basis, vector, space.vertex_motions(vector))


def _floor(solution: Solution, case: int) -> float:
    """The μ below which there is no buckling. From the energy, which is at hand, the strain is known well enough."""
    material = solution.structure.material
    volumes = solution.structure.masses / material.density * solution.stiffness_scale
    strain = np.sqrt(2 * (solution.strain_energies[case] / volumes).max(initial=0.0) / material.youngs_modulus)
    return max(strain / _MOST_STRAIN, 1e-100)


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
