"""Buckling and vibration of a frame."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.base.settings import read_number
from om_cwrom.base.threads import serial_blas
from om_cwrom.core.model import Analysis
from om_cwrom.core.watching import announce
from om_cwrom.plane.sizing.components.base import Aligned, ExplicitFrameComponent, Slopes, numbered
from om_cwrom.plane.sizing.frames.beams import MOTION_PRODUCTS, SLOPE_PRODUCTS, STATIC_MODES
from om_cwrom.plane.sizing.frames.modes import Modes, largest_modes, mode_count
from om_cwrom.plane.sizing.frames.sideways import sideways_mode_count, sideways_modes
from om_cwrom.plane.sizing.solids.forces import member_forces


class FrameModes(ExplicitFrameComponent):
    """Each of the lowest modes has its own ``usage``. One smooth bound on them all would hide from an optimizer
    every member that is about to become critical. Where two modes cross, their entries have a kink.
    """

    _point = b""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("min", 1.0, types=(int, float, str))

    def _problems(self, values: Any) -> list[Modes]:
        raise NotImplementedError

    def _solved(self, values: Any) -> Modes:
        announce()  # even where the last modes serve
        point = np.r_[
            np.ravel(getattr(self, "offset", 0.0)), *(np.ravel(values[name]) for name in self._start)
        ].tobytes()
        if point != self._point:
            try:
                with serial_blas():
                    found = self._problems(values)
            except SolveError as error:
                raise om.AnalysisError(f"{self.msginfo}: {error}") from error
            factor = self.material_factor(values)
            self._point, self._modes = point, Modes(*(factor * np.array(each) for each in zip(*found, strict=True)))
        return self._modes

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["usage"].flat = self._solved(inputs).values

    def _scaled_to(self, lowest: list[float]) -> np.ndarray:
        """A solid gives only its lowest mode. The others keep the proportions that they last had here."""
        values = self._modes.values.real
        shares = (values / values[:, :1].clip(1e-30)).clip(0, 1)
        shares[:, 0] = 1
        return np.reshape(lowest, (-1, 1)) * shares


class FrameBuckling(FrameModes, Aligned):
    """``usage``, (cases, modes): ``min`` over each of the lowest linear buckling factors.

    They are those in the plane, or with ``out_of_plane`` those out of it, where every support holds the frame flat.
    """

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("out_of_plane", False, types=bool)

    def setup(self) -> None:
        self._least, self._sideways = (
            read_number(self.options["min"], None, "min", positive=True),
            self.options["out_of_plane"],
        )
        # Out of the plane the thickness enters by no single power, so there the modes take it themselves.
        inputs = "width span member_forces" + " length" * (not self._sideways)
        self.add_variables(inputs, youngs_modulus=-1, thickness=0 if self._sideways else -1)
        self.add_output(
            "usage", shape=(self.cases, (sideways_mode_count if self._sideways else mode_count)(self.frame))
        )

    def _forces(self, values: Any) -> np.ndarray:
        return self._least * (values["member_forces"] + np.multiply.outer(self.offset, [1, 0, 0]))

    def _problems(self, values: Any) -> list[Modes]:
        shape = self.frame, values["width"], values["span"]
        if self._sideways:
            return [sideways_modes(*shape, forces, values["thickness"][0]) for forces in self._forces(values)]
        return [
            largest_modes(*shape, -forces[:, 0] / values["length"], SLOPE_PRODUCTS) for forces in self._forces(values)
        ]

    def slopes(self, values: Any) -> Slopes:
        modes, members = self._solved(values), numbered(self.count)
        rows, forces = numbered(*modes.values.shape, 1), numbered(self.cases, 1, self.count, STATIC_MODES)
        slopes = self._material_slopes(values, "usage", modes.values) | {
            ("usage", "width"): (rows, members, modes.by_width),
            ("usage", "span"): (rows[..., None], numbered(self.count, 2), modes.by_span),
        }
        if self._sideways:
            return slopes | {
                ("usage", "member_forces"): (rows[..., None], forces, self._least * modes.by_weight),
                ("usage", "thickness"): (rows[..., 0], 0, modes.by_thickness),
            }
        by_force = -modes.by_weight / values["length"]
        return slopes | {
            ("usage", "member_forces"): (rows, forces[..., 0], self._least * by_force),
            ("usage", "length"): (rows, members, -by_force * self._forces(values)[:, None, :, 0] / values["length"]),
        }

    def misfit(self, analysis: Analysis) -> np.ndarray:
        """Of the tensions. A slender member that is idle as a beam may be pushed enough in the solid to buckle."""
        return np.nan_to_num(member_forces(analysis) - self.get_val("member_forces"))[..., 0]

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        modes = analysis.out_of_plane_by_case if self._sideways else analysis.buckling_by_case
        return {"usage": self._scaled_to([self._least / mode.value for mode in modes])}


class FrameFrequency(FrameModes):
    """``usage``, (modes,): the square of ``min``, in Hz, over each of the lowest natural frequencies in the plane."""

    def setup(self) -> None:
        self.add_variables("width span length", youngs_modulus=-1)
        self.add_output("usage", shape=mode_count(self.frame))
        material, self._least = self.frame.material, read_number(self.options["min"], "Hz", "min", positive=True)
        self._per_area = (2 * np.pi * self._least) ** 2 * material.density * material.thickness

    def _problems(self, values: Any) -> list[Modes]:
        weights = self._per_area * values["width"] * values["length"]
        return [largest_modes(self.frame, values["width"], values["span"], weights, MOTION_PRODUCTS)]

    def slopes(self, values: Any) -> Slopes:
        modes, members, rows = self._solved(values), numbered(self.count), numbered(1, mode_count(self.frame), 1)
        return self._material_slopes(values, "usage", modes.values) | {
            ("usage", "width"): (rows, members, modes.by_width + self._per_area * modes.by_weight * values["length"]),
            ("usage", "length"): (rows, members, self._per_area * modes.by_weight * values["width"]),
            ("usage", "span"): (rows[..., None], numbered(self.count, 2), modes.by_span),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"usage": self._scaled_to([(self._least / analysis.vibration.value) ** 2])[0]}
