"""Buckling as an optimizer needs it: cheap, smooth, and with a limit for every strut. All of this can be traced.

In a graded lattice hundreds of struts are about to buckle, which no few eigenvalues can follow. So the modes in which
the joints only turn are estimated strut by strut, and eigenvalues are taken only for those in which the joints move.
Both read the struts' axial forces alone. A verdict uses ``matrices``, which leaves nothing out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError

from om_cwrom.algebra.eigenvalues import Solve, leading_modes
from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.algebra.tracing import by_matrix, constant, segment_sums, taken
from om_cwrom.base.errors import SolveError
from om_cwrom.space.rom.beams import END_SIGNS, SHEAR_TO_MOMENT, times
from om_cwrom.space.rom.equations import Equations
from om_cwrom.space.rom.plate_modes import PlateModes
from om_cwrom.space.rom.unknowns import in_blocks

_SHARP = 50  # the norm of the eigenvalues
_SPENT = 0.55  # of its clamped buckling load: there a strut has no stiffness left to give its joint


@dataclass(frozen=True, eq=False)
class Stability:
    """Of struts with the stiffness ``scale``, under ``axial`` forces of solid struts with a Young's modulus of 1.

    The results are the inverses of buckling factors. Void struts count less, by the relaxation that stress has.
    Any ``plates`` resist their rotation by ``leaning``, and their interior shapes follow the joints' motions in a mode.
    """

    equations: Equations
    scale: Any
    axial: Any
    plates: PlateModes | None = None
    leaning: Any = None

    @cached_property
    def _relaxed(self) -> Any:
        return self.scale ** (1 / 6) * self.axial

    @cached_property
    def _clamped(self) -> Any:
        """Each strut's pressure, over that at which it would buckle between clamped ends."""
        beams, section = self.equations.beams, self.equations.beams.section
        return -self._relaxed[:, None] * (beams.half**2 / (np.pi**2 * section.inertia) + 1 / section.shear)

    def of_struts(self) -> Any:
        """Each strut between the springs that the others give its joints, by Newmark's formula for its load."""
        beams, graph = self.equations.beams, self.equations.unknowns.graph
        section, length = beams.section, 2 * beams.half
        clamped, pressed, rigidity = (
            self._clamped,
            _positive(self._clamped, 0.003),
            self.scale[:, None] * section.inertia / length,
        )
        # What a strut gives its joint if its far end is nearly held. Pressure softens it, and the ball with it.
        tilting = 4 * np.pi**2 * pressed * beams.starts / length
        bending = rigidity * (3.7 * (anp.sqrt(1 + 2 * (pressed - clamped)) - pressed / _SPENT) - tilting)
        along, twisting = (
            beams.frames[:, :, 2, :, None] * beams.frames[:, :, 2, None],
            rigidity / (1 + section.poisson_ratio),
        )
        own = bending[..., None, None] * (np.eye(3) - along) + twisting[..., None, None] * along
        joints = segment_sums(anp.reshape(own, (-1, 9)), graph.end_joints, len(graph.is_face))
        across = beams.frames[:, :, :2]
        springs = anp.matmul(
            anp.matmul(across, anp.reshape(taken(joints, graph.struts), own.shape)), anp.swapaxes(across, 2, 3)
        )
        first, mixed, second = (springs[..., row, column] / rigidity for row, column in ((0, 0), (0, 1), (1, 1)))
        mean = (first + second) / 2
        softest = (
            mean - anp.sqrt((first - mean) ** 2 + mixed**2 + (0.05 * mean) ** 2 + 1e-6) - bending / rigidity - tilting
        )
        is_held = ~self.equations.unknowns.free[graph.struts, 3:].any(axis=-1)
        restraints = _positive(softest, 0.3) + 1e6 * is_held
        gains = (np.pi**2 + 4 * restraints) / (np.pi**2 + 2 * restraints)
        return 4 * pressed[:, 0] / (gains[:, 0] * gains[:, 1])

    def _softening(self, ends: Any) -> list[tuple[Any, Any]]:
        """vᵀ (−G) v is the sum of each weight times its square, from the ends' motions (..., struts, 2, 6)."""
        beams, pressure = self.equations.beams, -(self.scale * self._relaxed)[:, None, None]
        length, starts, slopes = (
            2 * beams.half[..., None],
            beams.starts[..., None],
            ends[..., 4:] * np.array([[1, 1], [-1, 1]]),
        )
        lean = (
            -anp.sum((ends[..., 2:4] + starts * ends[..., 4:]) * np.array([[1, 1], [-1, 1]]), axis=-2, keepdims=True)
            / length
        )
        arc, wave = (anp.sum((slopes - lean) * np.array([[1], [sign]]), axis=-2, keepdims=True) for sign in (-1, 1))
        # Its own first two modes add to the cubic's arc and wave. Near its clamped load, of_struts takes over.
        near = (0.9 * (1 + _positive(self._clamped / 0.9, 0.003) ** -6) ** (-1 / 6))[..., None]
        return [
            (pressure * length, lean),
            (pressure * length / 12 * (1 + 0.65 * near / (1 - near)), arc),
            (pressure * length / 20 * (1 + 0.5 * near / (2 - near)), wave),
            (pressure * starts, slopes),
        ]

    def modes(self, factor: FactorOfSum, count: int, start: np.ndarray | None) -> np.ndarray:
        """(count, motions): those of the joints with the lowest factors. Nothing may be traced here."""
        unknowns, rows, local = self.equations.unknowns, np.arange(len(self.scale)), self.equations.beam_matrices
        if not self.equations.is_factored(factor, np.r_[self.scale, 1.0] if self.plates else self.scale):
            raise NotDefinite
        terms = self._softening(np.eye(12).reshape(12, 1, 2, 6))
        left, right = (
            np.concatenate(
                [
                    np.broadcast_to(each * weight**power, (12, len(rows), *each.shape[2:])).reshape(12, len(rows), -1)
                    for weight, each in terms
                ],
                axis=2,
            )
            for power in (0, 1)
        )
        softening = unknowns.to_ends.T @ (
            in_blocks((left.swapaxes(0, 1) @ right.transpose(1, 2, 0))[:, None], rows, len(rows)) @ unknowns.to_ends
        )
        stiffness = unknowns.to_struts.T @ (
            in_blocks((self.scale[:, None, None] * local)[:, None], rows, len(rows)) @ unknowns.to_struts
        )
        pencil = self._with_plates(sp.csr_array(softening), sp.csr_array(stiffness), factor.solve)
        try:
            return leading_modes(*pencil, count, start).vectors
        except ArpackError as error:
            raise SolveError(f"the eigenvalue solver failed: {error}") from error

    @cached_property
    def _to_plates(self) -> sp.csr_array:
        assert self.plates is not None
        return sp.block_diag([self.equations.drawn.to_plates, sp.eye_array(len(self.plates.stiffness[1]))], "csr")

    def _with_plates(self, softening: sp.csr_array, stiffness: sp.csr_array, solve: Solve) -> tuple[Any, Any, Solve]:
        if (plates := self.plates) is None:
            return softening, stiffness, solve
        (outer, inner), length, count = plates.stiffness, self.equations.drawn.length, stiffness.shape[0]
        own = -plates.geometric(self.leaning), scipy.linalg.block_diag(outer, inner) / length
        wider = (sp.block_diag([each, sp.csr_array(inner.shape)], "csr") for each in (softening, stiffness))
        first, second = (
            each + self._to_plates.T @ sp.csr_array(added) @ self._to_plates
            for each, added in zip(wider, own, strict=True)
        )
        return first, second, lambda right: np.r_[solve(right[:count]), length * plates.solve_interior(right[count:])]

    def of_joints(self, modes: np.ndarray) -> Any:
        """A norm of the eigenvalues of those modes, which is at least the largest."""
        beams, ends = self.equations.beams, anp.stack([self.equations.unknowns.end_motions(mode) for mode in modes])
        strains = -anp.sum(
            END_SIGNS * (ends + beams.lengths[..., None] / 2 * by_matrix(ends, SHEAR_TO_MOMENT.T)), axis=2
        )
        elastic = anp.sum(self.scale[:, None] * strains * times(beams.stiffness, strains), axis=(1, 2))
        softening = sum(anp.sum(weight * each**2, axis=(1, 2, 3)) for weight, each in self._softening(ends))
        if self.plates is not None and self.equations.plates is not None:
            shapes = self.plates.of(self.equations.plates, (self._to_plates @ modes.T).T)
            elastic, softening = elastic + shapes.elastic, softening - shapes.geometric(self.leaning)
        values = softening / elastic
        top = max(constant(values).max(), 1e-30)
        return top * (anp.sum(anp.where(constant(values) > 0.1 * top, values / top, 0.0) ** _SHARP) + 1e-100) ** (
            1 / _SHARP
        )


def _positive(values: Any, rounding: float) -> Any:
    """A smooth max(values, 0), which is never 0 itself."""
    return (values + anp.sqrt(values**2 + rounding**2)) / 2 + 1e-6 * rounding
