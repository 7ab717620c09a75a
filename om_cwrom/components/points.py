"""Displacement and stress at chosen points. Both are linear in the state."""

from typing import Any

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.components.base import BuildingBlock, apply_slopes
from om_cwrom.core.families import numerics_of
from om_cwrom.core.model import Analysis, port_model_of, solution_of
from om_cwrom.core.operators import AnyProbe
from om_cwrom.core.restriction import Restriction
from om_cwrom.core.structure import AnyStructure


class _Probing(BuildingBlock):
    def _read(self, probe: AnyProbe, name: str, units: str) -> None:
        self._probe, self._output = probe, name
        self.add_state()
        self.add_output(name, np.zeros((self.cases, *probe.shape)), units=units)
        self.check_by_direction()

    def _values(self, inputs: Any) -> np.ndarray:
        values = self._probe.apply(inputs["U"], self.bubbles_in(inputs), **self.shape_in(inputs))
        return self.material_factor(inputs) * values

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs[self._output] = self._values(inputs).reshape(outputs[self._output].shape)

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if self._output not in d_outputs:
            return
        change = d_outputs[self._output].reshape(self.cases, -1)
        if any(name in d_inputs for name in self.material_powers):
            self.apply_material_slope(inputs, d_inputs, self._values(inputs), change, mode)
        slopes = self._probe.slopes(inputs["U"], self.bubbles_in(inputs), **self.shape_in(inputs))
        apply_slopes(slopes, d_inputs, change, mode, self.material_factor(inputs))


class PointDisplacement(_Probing):
    """``displacement`` of the point ``at``, (cases, directions) in m."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("at", desc="A point of the material, in m or as text with a unit.")

    def setup(self) -> None:
        probe = numerics_of(self.rom.structure).displacement_probe(port_model_of(self.rom), self.options["at"])
        self._read(probe, "displacement", "m")

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"displacement": analysis.displacement_at(self.options["at"])}

    def restrict(self, structure: AnyStructure) -> Restriction:
        """A design that is judged by this point must keep the part that holds it."""
        return Restriction(solid=np.arange(len(structure)) == structure.locate(self.options["at"])[0])


class PointStress(_Probing):
    """``point_stress``: (cases, points, components) in Pa, not relaxed. In the plane, σxx, σyy and σxy.

    The points are the quadrature points of each element of each of ``instances``, in that order. In space they
    lie on rings of each strut's surface, and the components are σxx, σyy, σzz, σxy, σyz and σxz.
    """

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("instances", desc="The numbers of the instances to read.")

    def setup(self) -> None:
        chosen = np.atleast_1d(self.options["instances"])
        if not chosen.size or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= self.count:
            raise InputError(f"must be whole numbers from 0 to {self.count - 1}", "instances")
        self._points = numerics_of(self.rom.structure).stress_points(port_model_of(self.rom), chosen.tolist())
        self.add_material(youngs_modulus=1)
        self._read(self._points.probe, "point_stress", "Pa")

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """The design's stress at the same points, and zero at those where it has no material."""
        return {"point_stress": self._points.read(solution_of(analysis))}
