"""Displacement and stress at chosen points. Both are linear in the state."""

from typing import Any

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.components.base import BuildingBlock
from om_cwrom.core.model import Analysis, port_model_of
from om_cwrom.core.restriction import Restriction
from om_cwrom.plane.elements.dimensions import DIRECTIONS, STRESSES
from om_cwrom.plane.elements.quadrature import QUADRATURE_WEIGHTS
from om_cwrom.plane.rom.probes import Probe, displacement_probe, matching_points, stress_probe
from om_cwrom.plane.structures.structure import Structure


class _Probing(BuildingBlock):
    def _read(self, probe: Probe, name: str, shape: tuple[int, ...], units: str) -> None:
        self._probe, self._output = probe, name
        self.add_state()
        self.add_output(name, np.zeros((self.cases, *shape)), units=units)
        self.check_by_direction()

    def _values(self, inputs: Any) -> np.ndarray:
        values = self._probe.apply(inputs["U"], inputs["bubble_scale"] if self.has_body_forces else None)
        return self.material_factor(inputs) * values

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs[self._output] = self._values(inputs).reshape(outputs[self._output].shape)

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if self._output not in d_outputs:
            return
        probe, change, factor = (
            self._probe,
            d_outputs[self._output].reshape(self.cases, -1),
            self.material_factor(inputs),
        )
        if any(name in d_inputs for name in self.material_powers):
            self.apply_material_slope(inputs, d_inputs, self._values(inputs), change, mode)
        if mode == "fwd":
            if "U" in d_inputs:
                change += factor * probe.apply(d_inputs["U"], None)
            if "bubble_scale" in d_inputs:
                change += factor * (probe.of_bubbles @ d_inputs["bubble_scale"]).reshape(change.shape)
        else:
            if "U" in d_inputs:
                d_inputs["U"] += factor * change @ probe.of_unknowns
            if "bubble_scale" in d_inputs:
                d_inputs["bubble_scale"] += factor * change.ravel() @ probe.of_bubbles


class PointDisplacement(_Probing):
    """``displacement`` of the point ``at``, (cases, 2) in m."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("at", desc="A point of the material, in m or as text with a unit.")

    def setup(self) -> None:
        self._read(displacement_probe(port_model_of(self.rom), self.options["at"]), "displacement", (DIRECTIONS,), "m")

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"displacement": analysis.displacement_at(self.options["at"])}

    def restrict(self, structure: Structure) -> Restriction:
        """A design that is judged by this point must keep the part that holds it."""
        return Restriction(solid=np.arange(len(structure)) == structure.locate(self.options["at"])[0])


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
        self._instances = chosen.tolist()
        self._matches: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}
        probe = stress_probe(port_model_of(self.rom), self._instances)
        self.add_material(youngs_modulus=1)
        self._read(probe, "point_stress", (probe.of_unknowns.shape[0] // STRESSES, STRESSES), "Pa")

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """The design's stress at the same points, and zero at those where it has no material."""
        ground, design, parts = self.rom.structure, analysis.structure, []
        for instance in self._instances:
            points = len(QUADRATURE_WEIGHTS) * len(ground.references[ground.kinds[instance]].triangles)
            stress = np.zeros((self.cases, points, STRESSES))
            for row in np.flatnonzero(design.source == instance).tolist():
                key = instance, design.references[design.kinds[row]].key, design.angles[row]
                if key not in self._matches:
                    self._matches[key] = matching_points(ground, instance, design, row)
                elements, weights = self._matches[key]
                stress = np.einsum("pv,cpvk->cpk", weights, analysis.vertex_stress(row)[:, elements])
            parts.append(stress)
        return {"point_stress": np.concatenate(parts, axis=1)}
