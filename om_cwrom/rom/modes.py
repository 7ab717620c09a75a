"""The lowest buckling mode and the lowest natural mode of an analysis, each proved to be the lowest.

The reduced model has port modes and interior modes. At full order its modes start an iteration on every
nodal unknown, and its matrices precondition it. Either way a factorization has the last word.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.mechanics.motions import rotation
from om_cwrom.rom.matrices import ReducedMatrices
from om_cwrom.rom.nodal import BucklingPencil, Lifting, NodalPencil, VibrationPencil
from om_cwrom.rom.pencil import GAP, Pencil, least_bound

if TYPE_CHECKING:
    from om_cwrom.rom.analysis import Analysis
    from om_cwrom.rom.model import ReducedModel

_RIVALS = 6  # reduced modes that start the iteration: any of them may be the lowest at full order
_MOST_STEPS = 150
_MOST_STRAIN = 1e6  # a structure that has not buckled when its peak strain is this has no buckling factor


@dataclass(frozen=True, eq=False)
class Mode:
    """An eigenvalue, infinite if there is none, and the point ``at`` which its mode moves most.

    At full order ``value`` is a proved lower bound, within 0.01% of the eigenvalue. ``shape`` holds the mode's
    port unknowns in ``rom``, and ``motions`` its displacement of each reference's instances, (instances, vertices, 2).
    """

    value: float
    at: tuple[float, float]
    rom: "ReducedModel" = field(repr=False)
    shape: np.ndarray = field(repr=False)
    motions: tuple[np.ndarray, ...] = field(repr=False, default=())


def buckling_mode(analysis: "Analysis", case: int) -> Mode:
    """The least λ > 0 for which K + λ G is singular."""
    reduced = _reduced(analysis)
    matrices = ReducedMatrices(reduced.rom, interior=True)
    softening = -matrices.geometric(reduced.stiffness_scale, reduced.U, case, reduced._bubble_scale)
    structure = analysis.structure
    # From the energy, which is at hand, the strain is known well enough for a floor.
    volumes = structure.masses / structure.material.density * analysis.stiffness_scale
    strain = np.sqrt(2 * (reduced.strain_energies[case] / volumes).max(initial=0.0) / structure.material.youngs_modulus)
    floor = max(strain / _MOST_STRAIN, 1e-100)
    return _lowest(analysis, matrices, softening, lambda: BucklingPencil(analysis, case), floor, lambda mu: 1 / mu)


def vibration_mode(analysis: "Analysis") -> Mode:
    """The least ω/2π for which K − ω² M is singular."""
    matrices = ReducedMatrices(_reduced(analysis).rom, interior=True)
    mass = matrices.mass(analysis.weight_scale)
    return _lowest(
        analysis, matrices, mass, lambda: VibrationPencil(analysis), 1e-100, lambda mu: mu**-0.5 / (2 * np.pi)
    )


def _reduced(analysis: "Analysis") -> "Analysis":
    rom = analysis.rom._default_basis(analysis.rom.settings.order)
    scales = analysis.stiffness_scale, analysis.relaxation, analysis.weight_scale
    return analysis if rom is analysis.rom else rom._solve(rom._system, *scales)


def _lowest(
    analysis: "Analysis",
    matrices: ReducedMatrices,
    matrix: sp.sparray,
    nodal_pencil: Callable[[], NodalPencil],
    floor: float,
    convert: Callable[[float], float],
) -> Mode:
    """The mode of the largest μ of A v = μ K v. A μ up to ``floor`` counts as none."""
    full = analysis.rom.settings.basis == "full"
    with serial_blas():
        reduced = matrices._pencil(matrix, analysis.stiffness_scale)
        values, vectors = reduced.largest(_RIVALS if full else 1, 1e-3 if full else 1e-5)
        if full:
            nodal = nodal_pencil()
            value, vector = _Refinement(nodal, Lifting(nodal, matrices), reduced, values[0], floor).run(vectors)
            rom, motions = analysis.rom, nodal.vertex_motions(vector)
        else:
            rom, value, vector, motions = matrices.rom, values[0], vectors[0], matrices._vertex_motions(vectors[0])
    structure, sizes = rom.structure, [(motion**2).sum(axis=-1) for motion in motions]
    kind = int(np.argmax([size.max() for size in sizes]))
    row, vertex = np.unravel_index(np.argmax(sizes[kind]), sizes[kind].shape)
    x, y = structure.placed(structure.members[kind][[row]], structure.references[kind].vertices[[vertex]])[0, 0]
    turned = tuple(m @ rotation(-structure.angles[i]) for m, i in zip(motions, structure.members, strict=True))
    return Mode(
        float(convert(value)) if value > floor else np.inf, (float(x), float(y)), rom, vector[: rom.size].copy(), turned
    )


class _Refinement:
    """The locally optimal preconditioned iteration for one vector, at full order.

    Its preconditioner is (μ K − A)⁻¹ on the reduced model's shapes and (μ K)⁻¹ on the rest, so it tells
    close modes apart as a shifted iteration would, with no factor but the static one.
    """

    def __init__(self, nodal: NodalPencil, lifting: Lifting, reduced: Pencil, estimate: float, floor: float) -> None:
        self.nodal, self.lifting, self.reduced, self.floor = nodal, lifting, reduced, floor
        self.random, self.estimate, self.shift = np.random.default_rng(0), max(estimate, floor), 0.0

    def run(self, starts: np.ndarray) -> tuple[float, np.ndarray]:
        """A proved upper bound on the largest μ, and its mode."""
        start = self.lifting.lifted(starts[0] + 0.3 * starts[1:].sum(axis=0))
        if self.estimate == self.floor and self.nodal.is_above(self.floor):  # as in pure tension
            return self.floor, start
        value, vector = self._iterate(start, 0.03 * GAP)
        if self.nodal.is_above(bound := max(value * (1 + GAP), self.floor)):
            return bound, vector
        # There is a mode that the start lacked. Noise has a share of every one.
        value, vector = self._iterate(vector + self._noise(), 1e-3 * GAP)
        bound = least_bound(self.nodal.is_above, max(value * (1 + GAP), bound), step=1 + 10 * GAP)
        if value < 0.99 * bound:
            self.estimate = bound
            value, vector = self._iterate(vector + self._noise(), 1e-3 * GAP)
        if value < 0.9 * bound and bound > self.floor:
            raise SolveError("the eigenvalue solver failed: it did not find the mode that a factorization shows")
        return bound, vector

    def _noise(self) -> np.ndarray:
        """A random vector of unit energy."""
        rows = self.nodal.with_products(self.random.normal(size=self.nodal.size))
        return rows[0] / np.sqrt(rows[0] @ rows[2])

    def _preconditioned(self, residual: np.ndarray, value: float) -> np.ndarray:
        if (wanted := max(value, self.estimate)) > self.shift:
            self.shift = 1.02 * wanted
            while not self.reduced.is_above(self.shift):
                self.shift *= 1.5
        coarse = self.lifting.projected(residual)
        gain = self.reduced.solve_shifted(coarse) - self.reduced.solve(coarse) / self.shift
        return self.nodal.solve(residual) / self.shift + self.lifting.lifted(gain)

    def _iterate(self, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        """Each of the three vectors is carried with its products by A and by K."""
        best = _normalized(self.nodal.with_products(start))
        last: list[np.ndarray] = []
        for _ in range(_MOST_STEPS):
            value = float(best[0] @ best[1])
            residual = best[1] - value * best[2]
            direction = self._preconditioned(residual, value)
            if residual @ direction <= tolerance * max(abs(value), self.floor):  # it estimates the error in μ
                break
            basis = [best, _normalized(self.nodal.with_products(direction)), *last]
            matrix, stiffness = (np.array([[u[0] @ v[row] for v in basis] for u in basis]) for row in (1, 2))
            sizes, axes = np.linalg.eigh(stiffness)
            axes = axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
            weights = axes @ scipy.linalg.eigh(axes.T @ matrix @ axes)[1][:, -1]
            step = np.tensordot(weights[1:], basis[1:], 1)
            best, last = _normalized(weights[0] * best + step), [_normalized(step)]
        return float(best[0] @ best[1]), best[0]


def _normalized(rows: np.ndarray) -> np.ndarray:
    return rows / (np.sqrt(abs(rows[0] @ rows[2])) or 1.0)
