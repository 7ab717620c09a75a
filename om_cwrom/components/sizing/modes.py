"""Buckling and vibration of a frame."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.components.base import positive
from om_cwrom.components.sizing.base import ExplicitFrameComponent, Slopes, numbered
from om_cwrom.frame.beams import MOTION_PRODUCTS, SLOPE_PRODUCTS, STATIC_MODES
from om_cwrom.frame.modes import Bound, mode_bound
from om_cwrom.rom.model import Analysis


class _FrameModes(ExplicitFrameComponent):
    """``usage`` is a smooth bound that is at least 1 wherever the least value ``min`` is missed."""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("min", 1.0, types=(int, float), check_valid=positive)

    def _bounds(self, values: Any, weights: np.ndarray, products: np.ndarray) -> list[Bound]:
        point = np.concatenate([values["width"], values["span"].ravel(), weights.ravel()]).tobytes()
        if point != getattr(self, "_point", None):
            try:
                with serial_blas():
                    self._found = [
                        mode_bound(self.frame, values["width"], values["span"], w, products) for w in weights
                    ]
            except SolveError as error:
                raise om.AnalysisError(f"{self.msginfo}: {error}") from error
            self._point = point
        return self._found

    def _solved(self, values: Any) -> Bound:
        """The parts of each problem's bound, stacked."""
        raise NotImplementedError

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["usage"] = self._solved(inputs).value


class FrameBuckling(_FrameModes):
    """``usage``, (cases,): ``min`` over the linear buckling factor in the plane, as a smooth bound from above."""

    def setup(self) -> None:
        self.add_variables("width span length member_forces")
        self.add_output("usage", shape=self.cases)

    def _solved(self, values: Any) -> Bound:
        weights = -self.options["min"] * values["member_forces"][..., 0] / values["length"]
        return Bound(*map(np.array, zip(*self._bounds(values, weights, SLOPE_PRODUCTS), strict=True)))

    def slopes(self, values: Any) -> Slopes:
        bound, rows, members = self._solved(values), numbered(self.cases, 1), numbered(self.count)
        by_force = -self.options["min"] * bound.by_weight / values["length"]
        return {
            ("usage", "member_forces"): (rows, numbered(self.cases, self.count, STATIC_MODES)[..., 0], by_force),
            ("usage", "length"): (rows, members, -by_force * values["member_forces"][..., 0] / values["length"]),
            ("usage", "width"): (rows, members, bound.by_width),
            ("usage", "span"): (rows[..., None], numbered(self.count, 2), bound.by_span),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, list[float]]:
        return {"usage": [self.options["min"] / mode.value for mode in analysis.buckling_by_case]}


class FrameFrequency(_FrameModes):
    """``usage``: the square of ``min``, in Hz, over the lowest natural frequency, as a smooth bound from above."""

    def setup(self) -> None:
        self.add_variables("width span length")
        self.add_output("usage")
        material = self.frame.material
        self._factor = (2 * np.pi * self.options["min"]) ** 2 * material.density * material.thickness

    def _solved(self, values: Any) -> Bound:
        return self._bounds(values, self._factor * values["width"] * values["length"][None], MOTION_PRODUCTS)[0]

    def slopes(self, values: Any) -> Slopes:
        bound, members = self._solved(values), numbered(self.count)
        return {
            ("usage", "width"): (0, members, bound.by_width + self._factor * bound.by_weight * values["length"]),
            ("usage", "length"): (0, members, self._factor * bound.by_weight * values["width"]),
            ("usage", "span"): (0, numbered(self.count, 2), bound.by_span),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, float]:
        return {"usage": (self.options["min"] / analysis.vibration.value) ** 2}
