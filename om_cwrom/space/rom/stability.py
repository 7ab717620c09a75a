"""Buckling as an optimizer needs it: cheap, smooth, and with a limit for every strut. All of this can be traced.

In a graded lattice hundreds of struts are about to buckle, which no few eigenvalues can follow. So the modes in which
the joints only turn are bounded strut by strut, and eigenvalues are taken only for those in which the joints move.
Both read the struts' axial forces alone. A verdict uses ``matrices``, which leaves nothing out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError

from om_cwrom.algebra.eigenvalues import leading_modes
from om_cwrom.algebra.factors import FactorOfSum
from om_cwrom.algebra.libraries import NotDefinite
from om_cwrom.algebra.tracing import by_matrix, constant, segment_sums, taken
from om_cwrom.base.errors import SolveError
from om_cwrom.space.rom.beams import END_SIGNS, SHEAR_TO_MOMENT, times
from om_cwrom.space.rom.system import Equations
from om_cwrom.space.rom.unknowns import in_blocks

_SHARP = 50  # the norm of the eigenvalues
# How much of a clamped strut's mode lies in that of its joints' turning. It makes the bound exact for a pinned strut.
_OVERLAP = 0.65


@dataclass(frozen=True, eq=False)
class Stability:
    """Of struts with the stiffness ``scale``, under ``axial`` forces of solid struts with a Young's modulus of 1.

    The results are the inverses of buckling factors. Void struts count less, by the relaxation that stress has.
    """

    equations: Equations
    scale: Any
    axial: Any

    @cached_property
    def _relaxed(self) -> Any:
        return self.scale ** (1 / 6) * self.axial

    def of_struts(self) -> Any:
        """Each strut's own mode between clamped ends, coupled with the turning of the softer of its joints."""
        beams, graph = self.equations.beams, self.equations.unknowns.graph
        section, length = beams.section, 2 * beams.half
        clamped = -self._relaxed[:, None] * (length**2 / (4 * np.pi**2 * section.inertia) + 1 / section.shear)
        pressed = (clamped + anp.sqrt(clamped**2 + 1e-5)) / 2
        # A strut resists its joint least if its other joint turns it into an arc. Tension stiffens that arc.
        bending = self.scale[:, None] * 2 * section.inertia / length
        tilting = bending * pressed * np.pi**2 / 3 * (1 + 6 * beams.starts / length)
        bending = bending * anp.sqrt(1 + 2 * np.pi**2 / 3 * (pressed - clamped))
        axes = graph.frames[:, 2]
        along = (axes[:, :, None] * axes[:, None])[:, None]
        across, twisting = np.eye(3) - along, (self.scale[:, None] * section.torsion / length / 2)[..., None, None]
        stiffness, softening = (
            anp.reshape(
                segment_sums(anp.reshape(each + np.zeros((2, 1, 1)), (-1, 9)), graph.end_joints, len(graph.is_face)),
                (-1, 3, 3),
            )
            for each in (bending[..., None, None] * across + twisting * along, tilting[..., None, None] * across)
        )
        # The largest eigenvalue, from the trace of a power. It is exact for one strut, whose two planes are alike.
        power = anp.matmul(_inverse(stiffness), softening)
        for _ in range(3):
            power = anp.matmul(power, power)
        turning = anp.sum(power * np.eye(3), axis=(1, 2)) * np.where(
            self.equations.unknowns.free[:, 3:].any(axis=1), 0.5, 1e-20
        )
        at_ends = taken(turning, graph.struts)
        turning = (anp.sum(at_ends**3, axis=1) / anp.sum(at_ends**2, axis=1))[:, None] ** (1 / 8)
        return ((pressed + turning) / 2 + anp.sqrt((pressed - turning) ** 2 / 4 + _OVERLAP * pressed * turning))[:, 0]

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
        return [
            (pressure * length, lean),
            (pressure * length / 12, arc),
            (pressure * length / 20, wave),
            (pressure * starts, slopes),
        ]

    def modes(self, factor: FactorOfSum, count: int, start: np.ndarray | None) -> np.ndarray:
        """(count, motions): those of the joints with the lowest factors. Nothing may be traced here."""
        unknowns, rows, local = self.equations.unknowns, np.arange(len(self.scale)), self.equations.beam_matrices
        if not factor.is_definite(self.scale, [local]):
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
        try:
            return leading_modes(sp.csr_array(softening), sp.csr_array(stiffness), factor.solve, count, start).vectors
        except ArpackError as error:
            raise SolveError(f"the eigenvalue solver failed: {error}") from error

    def of_joints(self, modes: np.ndarray) -> Any:
        """A norm of the eigenvalues of those modes, which is at least the largest."""
        beams, ends = self.equations.beams, anp.stack([self.equations.unknowns.end_motions(mode) for mode in modes])
        strains = -anp.sum(
            END_SIGNS * (ends + beams.lengths[..., None] / 2 * by_matrix(ends, SHEAR_TO_MOMENT.T)), axis=2
        )
        elastic = anp.sum(self.scale[:, None] * strains * times(beams.stiffness, strains), axis=(1, 2))
        values = sum(anp.sum(weight * each**2, axis=(1, 2, 3)) for weight, each in self._softening(ends)) / elastic
        top = max(constant(values).max(), 1e-30)
        return top * (anp.sum(anp.where(constant(values) > 0.1 * top, values / top, 0.0) ** _SHARP) + 1e-100) ** (
            1 / _SHARP
        )


def _inverse(matrices: Any) -> Any:
    """Of 3 × 3 matrices, by Cayley and Hamilton."""
    square = anp.matmul(matrices, matrices)
    trace, second = (anp.sum(each * np.eye(3), axis=(1, 2), keepdims=True) for each in (matrices, square))
    adjugate = square - trace * matrices + (trace**2 - second) / 2 * np.eye(3)
    return 3 * adjugate / anp.sum(adjugate * matrices, axis=(1, 2), keepdims=True)
