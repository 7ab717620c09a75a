"""Relaxed von Mises stress, reduced to one value per instance and region."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.remembering import differs
from om_cwrom.components.assembly import SharesSystem
from om_cwrom.components.base import RomComponent, apply_diagonals, apply_slopes
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import port_model_of
from om_cwrom.core.operators import POINTS, Integrals
from om_cwrom.core.structure import of_parts

_HOTTEST = 4


class UsesRegions(RomComponent):
    """The options that ``stress`` and ``ks`` must agree on."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("regions", 10, types=(int, np.integer), lower=1, desc="Aggregation regions.")
        self.declare_positive("p", 15.0, None, "The KS multiplier.")

    @property
    def reduced_shape(self) -> tuple[int, int, int]:
        return self.cases, self.options["regions"], self.parts


class StressOperators(UsesRegions, SharesSystem, om.ExplicitComponent):
    """``stress_lse`` = (1/p) ln ∫ exp(p · relaxation · σ_vm / limit) dA / A, (cases, regions, instances).

    The integral is over an instance's share of a region, and A is the structure's area. KS is
    associative, so these values combine exactly, and the millions of point stresses never enter
    an OpenMDAO vector. :class:`PointStress` gives them for chosen instances. When the input
    ``stress_limit`` is driven, a ``working_limit`` keeps its share of it. The tiles of any plates follow the instances.
    """

    def initialize(self) -> None:
        super().initialize()
        declare = self.options.declare
        declare("seed", 0, types=(int, np.integer), lower=0, desc="Seeds the random regions.")
        self.declare_positive("working_limit", None, "Pa", "By default the material's limit.")
        declare("tolerance", 0.0, lower=0.0, desc="Relative error allowed in a region's integral, to skip void.")
        declare("points", "area", values=POINTS, desc="The paper's integral, or a sum over boundary vertices.")

    def setup(self) -> None:
        self.add_state()
        self.add_scale("relaxation")
        self.add_material(youngs_modulus=1, stress_limit=-1)
        self.add_output("stress_lse", np.zeros(self.reduced_shape), desc="smooth peak stress, in limits")
        settings = [self.options[name] for name in ("regions", "seed", "points")]
        self._aggregator = numerics_of(self.rom.structure).aggregator(port_model_of(self.rom), *settings)
        limit = self.rom.structure.material.stress_limit
        self._gain = self.options["p"] * limit / (self.options["working_limit"] or limit)
        self._point = np.empty(0)
        self._results: list[Integrals] = []
        self._adjoint_loads: tuple[Integrals, np.ndarray] | None = None
        self._has_gradient = self._was_linearized = False
        self._linearized_in_a_row = 0
        self.check_by_direction()

    @property
    def working_share(self) -> float:
        """Of the material's limit, that ``stress_lse`` counts as 1."""
        limit = self.rom.structure.material.stress_limit
        return (self.options["working_limit"] or limit) / limit

    def _integrals(self, inputs: Any, gradient: bool) -> list[Integrals]:
        """The integrals at these inputs, computed only if the last ones will not do."""
        point = inputs.asarray()
        moved = differs(point, self._point)
        if moved:
            self._linearized_in_a_row = self._linearized_in_a_row + 1 if self._was_linearized else 0
            self._was_linearized = False
        if moved or (gradient and not self._has_gradient):
            # The gradient is much cheaper in the same pass than in a second one, but wasted in a line
            # search. So it is taken along while the driver has been asking for it at every point.
            gradient = gradient or (self._linearized_in_a_row >= 2 and not self.under_complex_step)
            gain = self._gain * self.material_factor(inputs) * of_parts(self.rom.structure, inputs["relaxation"])
            bubbles, tolerance, shape = self.bubbles_in(inputs), self.options["tolerance"], self.shape_in(inputs)
            self._results = [
                self._aggregator.integrate(case, U, gain, bubbles, gradient, tolerance, **shape)
                for case, U in enumerate(inputs["U"])
            ]
            self._point, self._has_gradient = point.copy(), gradient
        return self._results

    def compute(self, inputs: Any, outputs: Any) -> None:
        for case, integrals in enumerate(self._integrals(inputs, False)):
            outputs["stress_lse"][case] = integrals.logs / self.options["p"]

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if "stress_lse" not in d_outputs:
            return
        results, p = self._integrals(inputs, True), self.options["p"]
        gain, self._was_linearized = self._gain * self.material_factor(inputs), True
        change = d_outputs["stress_lse"]
        wanted = np.ones(change.shape[:2], bool) if mode == "fwd" else change.any(axis=2)
        for case in np.flatnonzero(wanted.any(axis=1)) if self.shape_inputs else ():
            apply_slopes(results[case].by_shape, d_inputs, change[case], mode, 1 / p)
        for case, region in zip(*np.nonzero(wanted), strict=True):
            found, row = results[case], change[case, region]
            by_relaxation, own = found.by_gain[region] * gain / p, slice(self.count)
            relaxation = of_parts(self.rom.structure, inputs["relaxation"])
            self.apply_material_slope(inputs, d_inputs, by_relaxation * relaxation, row, mode)
            diagonals = {"relaxation": by_relaxation[own], "bubble_scale": found.by_bubble[region, own] / p}
            apply_diagonals(diagonals, d_inputs, row[own], mode)
            if "U" in d_inputs and mode == "fwd":
                row += self._aggregator.forward(found, region, d_inputs["U"][case]) / p
            elif "U" in d_inputs:
                d_inputs["U"][case] += self._pulled(found, region, row)

    def _pulled(self, found: Integrals, region: int, seed: np.ndarray) -> np.ndarray:
        """The transposed Jacobian by ``U``, times a seed. If that is KS's, the solve is told of every region's."""
        p = self.options["p"]
        if self.options["system"] is not None and not self.under_complex_step:
            multiple = seed.sum()
            if (np.abs(seed - multiple * found.shares[region]) <= 1e-12 * np.abs(seed)).all():
                if self._adjoint_loads is None or self._adjoint_loads[0] is not found:
                    rows = [self._aggregator.reverse(found, *each) for each in enumerate(found.shares)]
                    self._adjoint_loads = found, np.array(rows)
                self.system.expect(self._adjoint_loads[1], region, multiple / p)
                return multiple / p * self._adjoint_loads[1][region]
        return self._aggregator.reverse(found, region, seed / p)

    def hottest(self) -> np.ndarray:
        """Which instances may hold the peak stress of a load case, judged by the last run's points."""
        tops = np.array([integrals.tops.real.max(axis=0) for integrals in self._results])
        if self.options["points"] == "boundary":  # they see an instance's peak, or nearly
            return np.isin(np.arange(self.parts), np.argsort(-tops, axis=1)[:, :_HOTTEST])
        return (tops >= 0.75 * tops.max(axis=1, keepdims=True)).any(axis=0)

    def largest(self) -> float:
        """The largest relaxed stress at any point of the last run, in limits."""
        return max(float(integrals.tops.max()) for integrals in self._results) / self.options["p"]

    def element_regions(self, instance: int) -> np.ndarray:
        """The region of each element of an instance."""
        return self._aggregator.element_regions(instance)
