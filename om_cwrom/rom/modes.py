"""The lowest buckling mode and the lowest natural mode of an analysis, each proved to be the lowest.

The reduced model has port modes and interior modes. At full order its modes start an iteration on every
nodal unknown, and its matrices precondition it. Either way a factorization has the last word.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from om_cwrom.base.threads import serial_blas
from om_cwrom.mechanics.motions import rotation
from om_cwrom.rom.core import Core
from om_cwrom.rom.lifting import Lifting
from om_cwrom.rom.modal import ModalSpace
from om_cwrom.rom.nodal import BucklingPencil, NodalPencil, VibrationPencil
from om_cwrom.rom.refinement import Refinement
from om_cwrom.rom.solution import Solution

_RIVALS = 6  # reduced modes that start the iteration: any of them may be the lowest at full order
_MOST_STRAIN = 1e6  # a structure that has not buckled when its peak strain is this has no buckling factor


class Eigenmode(NamedTuple):
    """``Mode`` is its public face. ``shape`` has the port unknowns of ``core``."""

    value: float
    at: tuple[float, ...]
    core: Core
    shape: np.ndarray
    motions: tuple[np.ndarray, ...]


def buckling_mode(solution: Solution, case: int) -> Eigenmode:
    """The least λ > 0 for which K + λ G is singular."""
    reduced = solution.in_basis_of(solution.core.in_default_basis(solution.core.settings.order))
    matrices = ModalSpace(reduced.core, interior=True)
    softening = -matrices.geometric(reduced.stiffness_scale, reduced.U, case, reduced.bubble_scale)
    structure = solution.structure
    # From the energy, which is at hand, the strain is known well enough for a floor.
    volumes = structure.masses / structure.material.density * solution.stiffness_scale
    strain = np.sqrt(2 * (reduced.strain_energies[case] / volumes).max(initial=0.0) / structure.material.youngs_modulus)
    floor = max(strain / _MOST_STRAIN, 1e-100)
    return _lowest(solution, matrices, softening, lambda: BucklingPencil(solution, case), floor, lambda mu: 1 / mu)


def vibration_mode(solution: Solution) -> Eigenmode:
    """The least ω/2π for which K − ω² M is singular."""
    matrices = ModalSpace(solution.core.in_default_basis(solution.core.settings.order), interior=True)
    mass = matrices.mass(solution.weight_scale)
    return _lowest(
        solution, matrices, mass, lambda: VibrationPencil(solution), 1e-100, lambda mu: mu**-0.5 / (2 * np.pi)
    )


def _lowest(
    solution: Solution,
    matrices: ModalSpace,
    matrix: sp.sparray,
    nodal_pencil: Callable[[], NodalPencil],
    floor: float,
    convert: Callable[[float], float],
) -> Eigenmode:
    """The mode of the largest μ of A v = μ K v. A μ up to ``floor`` counts as none."""
    full = solution.core.settings.basis == "full"
    with serial_blas():
        reduced = matrices.pencil(matrix, solution.stiffness_scale)
        values, vectors = reduced.largest(_RIVALS if full else 1, 1e-3 if full else 1e-5)
        if full:
            nodal = nodal_pencil()
            value, vector = Refinement(nodal, Lifting(nodal, matrices), reduced, values[0], floor).run(vectors)
            core, motions = solution.core, nodal.vertex_motions(vector)
        else:
            core, value, vector, motions = matrices.core, values[0], vectors[0], matrices.vertex_motions(vectors[0])
    structure, sizes = core.structure, [(motion**2).sum(axis=-1) for motion in motions]
    kind = int(np.argmax([size.max() for size in sizes]))
    row, vertex = np.unravel_index(np.argmax(sizes[kind]), sizes[kind].shape)
    at = structure.placed(structure.members[kind][[row]], structure.references[kind].vertices[[vertex]])[0, 0]
    turned = tuple(m @ rotation(-structure.angles[i]) for m, i in zip(motions, structure.members, strict=True))
    value = float(convert(value)) if value > floor else np.inf
    return Eigenmode(value, tuple(at.tolist()), core, vector[: core.size].copy(), turned)
