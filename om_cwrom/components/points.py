"""Displacement and stress at chosen points. Both are linear in the state."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import InputError
from om_cwrom.components.base import RomComponent
from om_cwrom.rom.probes import Probe, displacement_probe, stress_probe


class _Probing(RomComponent, om.ExplicitComponent):
    def _read(self, probe: Probe, name: str, shape: tuple[int, ...], units: str) -> None:
        self._probe, self._output = probe, name
        self.add_state()
        self.add_output(name, np.zeros((self.cases, *shape)), units=units)
        self.check_by_direction()

    def compute(self, inputs: Any, outputs: Any) -> None:
        values = self._probe.apply(inputs["U"], inputs["bubble_scale"] if self.has_body_forces else None)
        outputs[self._output] = values.reshape(outputs[self._output].shape)

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if self._output not in d_outputs:
            return
        probe, change = self._probe, d_outputs[self._output].reshape(self.cases, -1)
        if mode == "fwd":
            if "U" in d_inputs:
                change += probe.apply(d_inputs["U"], None)
            if "bubble_scale" in d_inputs:
                change += (probe.of_bubbles @ d_inputs["bubble_scale"]).reshape(change.shape)
        else:
            if "U" in d_inputs:
                d_inputs["U"] += change @ probe.of_unknowns
            if "bubble_scale" in d_inputs:
                d_inputs["bubble_scale"] += change.ravel() @ probe.of_bubbles


class PointDisplacement(_Probing):
    """``displacement`` of the point ``at``, (cases, 2) in m."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("at", desc="A point of the material, in m.")

    def setup(self) -> None:
        self._read(displacement_probe(self.rom, self.options["at"]), "displacement", (2,), "m")


class PointStress(_Probing):
    """``point_stress``: the paper's σxx, σyy and σxy, (cases, points, 3) in Pa, not relaxed.

    The points are the four quadrature points of each element of each of ``instances``, in that order.
    """

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("instances", desc="The numbers of the instances to read.")

    def setup(self) -> None:
        chosen = np.atleast_1d(self.options["instances"])
        if not chosen.size or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= self.count:
            raise InputError(f"must be whole numbers from 0 to {self.count - 1}", "instances")
        probe = stress_probe(self.rom, chosen.tolist())
        self._read(probe, "point_stress", (probe.of_unknowns.shape[0] // 3, 3), "Pa")
