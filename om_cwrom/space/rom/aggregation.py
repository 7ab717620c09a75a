"""The KS sum over the points of the struts' surfaces, strut by strut, with its derivatives.

Each strut lies whole in one of the random regions. Its sum depends on a few numbers of its own, so one reverse pass
gives the derivatives of every strut's.
"""

from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from om_cwrom.algebra.tracing import Traced, constant
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.operators import Integrals
from om_cwrom.space.rom.beams import Beams
from om_cwrom.space.rom.port_model import SpaceModel
from om_cwrom.space.rom.solution import AZIMUTHS, shank_shares
from om_cwrom.space.rom.surface import Surface, squared_von_mises
from om_cwrom.space.solids.sizes import sizes_of

# A flare's stress peaks on its rim, where its neighbours are felt, or in its outer half.
SAMPLED_STATIONS, SAMPLED_AZIMUTHS = np.array([0, 8, 13, 17, 21]), AZIMUTHS[::3]
_ELSEWHERE = -700.0  # the logarithm of a strut's share of a region in which it does not lie
_TASK = 4096  # struts


class StrutAggregator:
    """The ``Aggregator`` of a space lattice. Every point counts alike, for both kinds of ``points``."""

    def __init__(self, model: SpaceModel, regions: int, seed: int, points: str) -> None:
        self.model, count = model, len(model.structure)
        self._regions = np.random.default_rng(seed).permutation(count) % regions
        self._members = self._regions == np.arange(regions)[:, None]

    def element_regions(self, instance: int) -> np.ndarray:
        return self._regions[[instance]]

    def _sums(self, case: int, beams: Beams, forces: Any, gain: Any, bubbles: Any) -> tuple[Any, np.ndarray]:
        material, force = self.model.structure.material, self.model.body_forces[case]
        forces, force = (each * (material.youngs_modulus / material.stress_limit) for each in (forces, force))
        surface = Surface(beams, forces, force, bubbles, SAMPLED_STATIONS, shank_shares(force, 4))
        # In an unloaded strut the stress is rounding, and without the small term so would its slope be.
        squares = anp.reshape(squared_von_mises(*surface.stresses(SAMPLED_AZIMUTHS)), (len(forces), -1)) + 1e-12
        exponents = gain[:, None] * anp.sqrt(squares)
        tops = constant(exponents).max(axis=1)
        return tops + anp.log(anp.mean(anp.exp(exponents - tops[:, None]), axis=1) / len(self._regions)), tops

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
        model, members = self.model, self._members
        beams, bubbles = model.beams_at(**shape), np.ones(len(gain)) if bubble_scale is None else bubble_scale
        point = beams.sizes, model.unknowns.forces(solution), gain, bubbles
        parts = [
            self._part(case, beams, point, slice(first, first + _TASK), gradient)
            for first in range(0, len(gain), _TASK)
        ]
        logs, tops, *slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
        logs, tops = (np.where(members, each, _ELSEWHERE) for each in (logs, tops))
        if not gradient:
            return Integrals(logs, tops, *np.empty((3, 0)))
        by_sizes, by_forces, by_gain, by_bubble = slopes
        graph, by_unknowns = model.structure.graph, by_forces * (model.unknowns.length * model.unknowns.units)
        by_shape = Traced(lambda diameter: members * anp.sum(by_sizes * sizes_of(graph, diameter), axis=1), **shape)
        return Integrals(logs, tops, members * by_gain, members * by_bubble, by_unknowns, by_shape)

    def _part(self, case: int, beams: Beams, point: tuple, rows: slice, gradient: bool) -> tuple[np.ndarray, ...]:
        own, tops = [each[rows] for each in point], []

        def logs(values: Any) -> Any:
            found = self._sums(case, replace(beams.some(rows), sizes=values[0]), values[1], values[2], values[3])
            tops.append(found[1])
            return found[0]

        if not gradient:
            return logs(own), tops[0]
        pullback, values = make_vjp(logs)(own)
        return values, tops[0], *pullback(np.ones(len(values)))

    def forward(self, integrals: Integrals, region: int, change: np.ndarray) -> np.ndarray:
        own = change[self.model.unknowns.motions :].reshape(integrals.by_modes.shape)
        return self._members[region] * (integrals.by_modes * own).sum(axis=1)

    def reverse(self, integrals: Integrals, region: int, seed: np.ndarray) -> np.ndarray:
        own = integrals.by_modes * (seed * self._members[region])[:, None]
        return np.r_[np.zeros(self.model.unknowns.motions), own.ravel()]
