"""The KS sum over the points of the struts' surfaces, strut by strut, with its derivatives.

Each strut lies whole in one of the random regions. Its sum depends on a few numbers of its own, so one reverse pass
gives the derivatives of every strut's. The tiles of any plates follow, whose sums depend on all the plates' unknowns.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from om_cwrom.algebra.tracing import Traced, is_plain, segment_sums
from om_cwrom.base.threads import parallel_map, serial_blas
from om_cwrom.core.operators import NO_SLOPES, Integrals, Slopes, log_sum_exp
from om_cwrom.core.structure import part_count
from om_cwrom.space.rom.beams import Beams
from om_cwrom.space.rom.kernels import sum_rings
from om_cwrom.space.rom.plate_stress import PlateStress, gauges_of
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.solution import AZIMUTHS, shank_shares
from om_cwrom.space.rom.surface import Surface, around, squared_von_mises

# A flare's stress peaks on its rim, where its neighbours are felt, or further out: the sharper, the nearer the rim.
SAMPLED_STATIONS, SAMPLED_AZIMUTHS = np.array([0, 4, 8, 14, 21]), AZIMUTHS[::3]
_ELSEWHERE = -700.0  # the logarithm of a strut's share of a region in which it does not lie
_TASK = 1024  # struts
# Added to the square of a stress in limits. Without it, the slope in an unloaded strut would be rounding.
_NO_STRESS = 1e-12


class _Sums(NamedTuple):
    """Over the points of each tile, with their slopes. The last has one for each point."""

    tiles: np.ndarray
    logs: np.ndarray
    tops: np.ndarray
    by_gain: np.ndarray
    by_squares: np.ndarray


@dataclass(frozen=True, eq=False)
class _Integrals(Integrals):
    by_plates: Slopes = NO_SLOPES


class StrutAggregator:
    """The ``Aggregator`` of a space lattice. Every point counts alike, for both kinds of ``points``."""

    def __init__(self, model: SpaceModel, regions: int, seed: int, points: str) -> None:
        self.model, count = model, part_count(model.structure)
        self._regions = np.random.default_rng(seed).permutation(count) % regions
        self._members = self._regions == np.arange(regions)[:, None]

    def element_regions(self, instance: int) -> np.ndarray:
        return self._regions[[instance]]

    @serial_blas()
    def integrate(
        self,
        case: int,
        solution: np.ndarray,
        gain: np.ndarray,
        bubble_scale: Any,
        gradient: bool,
        tolerance: float,
        **shape: Any,
    ) -> Integrals:
        system, members = self.model.system, self._members
        gain, of_tiles = np.split(gain, [len(self.model.structure)])
        beams, bubbles = system.equations(**shape).beams, np.ones(len(gain)) if bubble_scale is None else bubble_scale
        point = beams.sizes, beams.frames, system.unknowns.forces(solution), bubbles
        tasks = [slice(first, first + _TASK) for first in range(0, len(gain), _TASK)]
        parts = parallel_map(lambda rows: self._part(case, beams, point, gain, rows, gradient), tasks)
        logs, tops, *slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
        own = solution[system.unknowns.of_struts.stop :].copy()
        if len(of_tiles):
            sums = self._of_tiles(own, of_tiles, shape)
            logs, tops = np.r_[logs, sums.logs], np.r_[tops, sums.tops]
        logs, tops = (np.where(members, each, _ELSEWHERE) for each in (logs - np.log(len(self._regions)), tops))
        if not gradient:
            return Integrals(logs, tops, *np.empty((3, 0)))
        by_gain, by_sizes, by_frames, by_forces, by_bubble = slopes

        def as_shaped(**shape: Any) -> Any:
            beams = system.equations(**shape).beams
            turned = anp.sum(by_frames * beams.frames, axis=(1, 2, 3)) if by_frames.any() else 0.0
            found = anp.sum(by_sizes * beams.sizes, axis=1) + turned
            return members * (anp.concatenate([found, of_plates(own, **shape)]) if len(of_tiles) else found)

        def of_plates(own: Any, **shape: Any) -> Any:
            return segment_sums(sums.by_squares * self._squares(own, shape), sums.tiles, len(of_tiles))

        by_unknowns, by_plates = (
            by_forces * (system.unknowns.length * system.unknowns.units),
            Traced(of_plates, own=own, **shape),
        )
        if len(of_tiles):
            by_gain, by_bubble = np.r_[by_gain, sums.by_gain], np.r_[by_bubble, 0 * of_tiles]
        by_shape = Traced(as_shaped, **shape)
        return _Integrals(logs, tops, members * by_gain, members * by_bubble, by_unknowns, by_shape, by_plates)

    def _squares(self, own: Any, shape: dict[str, Any]) -> Any:
        """Of the plates' stresses, in limits."""
        material, plates = self.model.structure.material, self.model.system.equations(**shape).plates
        assert plates is not None
        squares = PlateStress(plates, own).squares(gauges_of(plates.ports.plates, False))
        return (material.youngs_modulus / material.stress_limit) ** 2 * squares + _NO_STRESS

    def _of_tiles(self, own: np.ndarray, gain: np.ndarray, shape: dict[str, Any]) -> "_Sums":
        ports = self.model.system.unknowns.ports
        assert ports is not None
        tiles, stresses, tops = (
            gauges_of(ports.plates, False).tiles,
            np.sqrt(self._squares(own, shape)),
            np.zeros(len(gain)),
        )
        np.maximum.at(tops, tiles, (exponents := gain[tiles] * stresses).real)
        counts, terms = np.bincount(tiles, minlength=len(gain)), np.exp(exponents - tops[tiles])
        totals = segment_sums(terms, tiles, len(gain)) + (counts == 0)
        shares = terms / totals[tiles]
        by_gain = segment_sums(shares * stresses, tiles, len(gain))
        return _Sums(
            tiles, tops + np.log(totals / counts.clip(1)), tops, by_gain, gain[tiles] * shares / (2 * stresses)
        )

    def _part(self, case: int, beams: Beams, point: tuple, gain: np.ndarray, rows: slice, gradient: bool) -> tuple:
        material, own = self.model.structure.material, [each[rows] for each in point]
        scale = material.youngs_modulus / material.stress_limit
        force, waves = scale * self.model.body_forces[case], around(beams.library.modes, SAMPLED_AZIMUTHS)

        def harmonics(values: Any) -> Any:
            shaped = replace(beams.some(rows), sizes=values[0], frames=values[1])
            return Surface(
                shaped, scale * values[2], force, values[3], SAMPLED_STATIONS, shank_shares(force, 4)
            ).harmonics()

        if not gradient:
            return ring_sums(harmonics(own), gain[rows], waves)[:2]
        pullback, values = make_vjp(harmonics)(own)
        *found, by_harmonics = ring_sums(values, gain[rows], waves)
        return *found, *pullback(by_harmonics)

    def forward(self, integrals: Any, region: int, change: np.ndarray) -> np.ndarray:
        struts, found = self.model.system.unknowns.of_struts, np.zeros(len(self._regions), change.dtype)
        count = len(integrals.by_modes)
        found[:count] = (integrals.by_modes * change[struts].reshape(count, -1)).sum(axis=1)
        found[count:] = integrals.by_plates.forward({"own": change[struts.stop :]})
        return self._members[region] * found

    def reverse(self, integrals: Any, region: int, seed: np.ndarray) -> np.ndarray:
        unknowns, (of_struts, of_tiles) = (
            self.model.system.unknowns,
            np.split(seed * self._members[region], [len(integrals.by_modes)]),
        )
        found = np.zeros(unknowns.size, np.result_type(seed, integrals.by_modes))
        found[unknowns.of_struts] = (integrals.by_modes * of_struts[:, None]).ravel()
        found[unknowns.of_struts.stop :] = integrals.by_plates.reverse(of_tiles, ["own"]).get("own", 0.0)
        return found


def ring_sums(harmonics: np.ndarray, gain: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each strut, ln of the mean of exp(gain · stress) over its points, and the largest exponent.

    Then come the slopes of the first, by the gain and by the ``harmonics``.
    """
    if is_plain(harmonics) and is_plain(gain):
        found, slopes = np.empty((3, len(gain))), np.empty(harmonics.shape)
        sum_rings(np.ascontiguousarray(harmonics), gain, waves, _NO_STRESS, found, slopes)
        return *found, slopes
    along, hoop, shear = np.moveaxis(harmonics @ waves, 2, 0)
    stresses = np.sqrt(squared_von_mises(along, hoop, shear) + _NO_STRESS)
    exponents = gain[:, None] * stresses.reshape(len(gain), -1)
    logs, shares = log_sum_exp(exponents)
    rates = (gain[:, None] * shares).reshape(stresses.shape) / stresses
    slopes = (
        rates[:, :, None] * np.stack([along - hoop / 2, hoop - along / 2, 3 * shear], axis=2) @ waves.swapaxes(1, 2)
    )
    by_gain = (shares * stresses.reshape(shares.shape)).sum(axis=1)
    return logs - np.log(shares.shape[1]), exponents.real.max(axis=1), by_gain, slopes
