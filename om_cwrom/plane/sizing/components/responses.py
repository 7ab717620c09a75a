"""What a frame is judged by. Each can also give its outputs from the analysis of the frame's real outline."""

from typing import Any

import numpy as np

from om_cwrom.base.errors import InputError
from om_cwrom.core.families import read_points
from om_cwrom.core.model import Analysis
from om_cwrom.plane.sizing.components.base import Aligned, ExplicitFrameComponent, Slopes, numbered
from om_cwrom.plane.sizing.frames.beams import NODE_UNKNOWNS, STATIC_MODES
from om_cwrom.plane.sizing.frames.statics import SIDES, Stress, member_stress, stations
from om_cwrom.plane.sizing.solids.zones import node_displacements, zone_peaks


class FrameMass(ExplicitFrameComponent):
    """``mass`` = density · thickness · Σ width · length in kg, and ``mass_fraction`` of the ground structure's.

    The rings around holes count in place of what lies inside them.
    """

    def setup(self) -> None:
        self.add_variables("width length", thickness=1)
        self.add_output("mass", units="kg")
        self.add_output("mass_fraction")

    def _per_area(self, values: Any) -> dict[str, Any]:
        sheet = self.frame.material.density * self.frame.material.thickness
        return {"mass": sheet * self.material_factor(values), "mass_fraction": sheet / self.frame.ground.mass}

    def _area(self, values: Any) -> Any:
        return values["width"] @ (values["length"] - self.frame.buried) + self.frame.ring_area

    def compute(self, inputs: Any, outputs: Any) -> None:
        for name, factor in self._per_area(inputs).items():
            outputs[name] = factor * self._area(inputs)

    def slopes(self, values: Any) -> Slopes:
        factors = self._per_area(values)
        return self._material_slopes(values, "mass", np.atleast_1d(factors["mass"] * self._area(values))) | {
            (name, by): (0, numbered(self.count), factor * other)
            for name, factor in factors.items()
            for by, other in (("width", values["length"] - self.frame.buried), ("length", values["width"]))
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, float]:
        design = analysis.structure
        return {"mass": design.mass, "mass_fraction": design.mass / design.ground.mass}


class MemberStress(ExplicitFrameComponent):
    """``stress_usage``, (cases, members, stations, 2): von Mises stress over its limit, on the left and right edge.

    The stations are a member's two ends, and with line loads also its middle.
    """

    def setup(self) -> None:
        inputs = "member_forces width span" + " line_loads" * self.frame.has_line_loads
        self.add_variables(inputs, thickness=-1, stress_limit=-1)
        self._rows = numbered(self.cases, self.count, len(stations(self.frame)), len(SIDES))
        self.add_output("stress_usage", shape=self._rows.shape)

    def _usage(self, values: Any) -> Stress:
        stress = member_stress(self.frame, values["member_forces"], values["width"], values["span"], self.lines(values))
        factor = self.material_factor(values) / self.frame.material.stress_limit
        return Stress(*(factor * part for part in stress))

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["stress_usage"] = self._usage(inputs).values

    def slopes(self, values: Any) -> Slopes:
        usage, rows, forces = self._usage(values), self._rows, numbered(self.cases, self.count, 1, 1, STATIC_MODES)
        lines = rows[..., None], numbered(self.cases, self.count, 1, 1, 2), usage.by_line
        return {
            **self._material_slopes(values, "stress_usage", usage.values),
            **({("stress_usage", "line_loads"): lines} if self.frame.has_line_loads else {}),
            ("stress_usage", "member_forces"): (rows[..., None], forces, usage.by_forces),
            ("stress_usage", "width"): (rows, numbered(self.count, 1, 1), usage.by_width),
            ("stress_usage", "span"): (rows[..., None], numbered(self.count, 1, 1, 2), usage.by_span),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        """Every point of the solid counts for the nearest of these places."""
        return {"stress_usage": zone_peaks(analysis).whole / analysis.structure.material.stress_limit}


class _Displacing(Aligned):
    """A correction further down, as of a displacement's size, would miss its direction."""

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def misfit(self, analysis: Analysis) -> np.ndarray:
        return self.from_analysis(analysis)["displacement"] - (self.get_val("displacement") - self.offset)


class Deflection(_Displacing):
    """``displacement`` of every node, (cases, nodes, 2) in m, and ``compliance``, the loads' work, (cases,) in J."""

    def setup(self) -> None:
        self.add_variables("motions nodal_loads")
        self.add_output("displacement", shape=(self.cases, len(self.frame.nodes), 2), units="m")
        self.add_output("compliance", shape=self.cases, units="J")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["displacement"] = inputs["motions"][..., :2] + self.offset
        outputs["compliance"] = (inputs["motions"] * inputs["nodal_loads"]).sum(axis=(1, 2))

    def slopes(self, values: Any) -> Slopes:
        nodal, cases = numbered(self.cases, len(self.frame.nodes), NODE_UNKNOWNS), numbered(self.cases, 1, 1)
        return {
            ("displacement", "motions"): (numbered(*nodal[..., :2].shape), nodal[..., :2], 1.0),
            ("compliance", "motions"): (cases, nodal, values["nodal_loads"]),
            ("compliance", "nodal_loads"): (cases, nodal, values["motions"]),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"displacement": node_displacements(analysis), "compliance": analysis.compliance}


class FrameDisplacement(_Displacing):
    """``displacement`` of the point ``at``, (cases, 2) in m. It moves with the nearest node that stays in its place."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("at", desc="A point of the material, in m or as text with a unit.")

    def setup(self) -> None:
        self.add_variables("motions")
        self.add_output("displacement", shape=(self.cases, 2), units="m")
        offsets = read_points(self.options["at"], (2,), "at") - self.frame.nodes
        distances = np.linalg.norm(offsets, axis=1)
        distances[np.setdiff1d(self.frame.free, np.flatnonzero(self.frame.is_station))] = np.inf
        self._node = int(np.argmin(distances))
        if distances[self._node] > self.frame.site.grid.pitch:
            raise InputError("is near no port and no part that is kept; read the group's displacement of a node", "at")
        self._lever = np.c_[np.eye(2), offsets[self._node, ::-1] * [-1, 1]]

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["displacement"] = inputs["motions"][:, self._node] @ self._lever.T + self.offset

    def slopes(self, values: Any) -> Slopes:
        columns = numbered(self.cases, len(self.frame.nodes), 1, NODE_UNKNOWNS)[:, self._node]
        return {("displacement", "motions"): (numbered(self.cases, 2, 1), columns, self._lever)}

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"displacement": analysis.displacement_at(self.options["at"])}
