"""Buckling and vibration of a frame."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.base.errors import SolveError
from om_cwrom.base.threads import serial_blas
from om_cwrom.components.base import positive
from om_cwrom.components.sizing.base import Aligned, ExplicitFrameComponent, Slopes, numbered
from om_cwrom.frame.beams import MOTION_PRODUCTS, SLOPE_PRODUCTS, STATIC_MODES
from om_cwrom.frame.modes import Modes, largest_modes, mode_count
from om_cwrom.frame.reading import tensions
from om_cwrom.rom.model import Analysis


class _FrameModes(ExplicitFrameComponent):
    """Each of the lowest modes has its own ``usage``. One smooth bound on them all would hide from an optimizer
    every member that is about to become critical. Where two modes cross, their entries have a kink.
    """

    _point = b""

    def initialize(self) -> None:
        super().initialize()
        self.options.declare("min", 1.0, types=(int, float), check_valid=positive)

    def _problems(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """The members' weights in each eigenproblem, and the products that they multiply."""
        raise NotImplementedError

    def _solved(self, values: Any) -> Modes:
        weights, products = self._problems(values)
        point = np.concatenate([values["width"], values["span"].ravel(), weights.ravel()]).tobytes()
        if point != self._point:
            try:
                with serial_blas():
                    found = [largest_modes(self.frame, values["width"], values["span"], w, products) for w in weights]
            except SolveError as error:
                raise om.AnalysisError(f"{self.msginfo}: {error}") from error
            self._point, self._modes = point, Modes(*map(np.array, zip(*found, strict=True)))
        return self._modes

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["usage"].flat = self._solved(inputs).values

    def _scaled_to(self, lowest: list[float]) -> np.ndarray:
        """A solid gives only its lowest mode. The others keep the proportions that they last had here."""
        values = self._modes.values.real
        return np.reshape(lowest, (-1, 1)) * (values / values[:, :1].clip(1e-30)).clip(0, 1) ** (
            np.arange(values.shape[1]) > 0
        )


class FrameBuckling(_FrameModes, Aligned):
    """``usage``, (cases, modes): ``min`` over each of the lowest linear buckling factors in the plane."""

    def setup(self) -> None:
        self.add_variables("width span length member_forces")
        self.add_output("usage", shape=(self.cases, mode_count(self.frame)))

    def _problems(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        return -self.options["min"] * self._tensions(values) / values["length"], SLOPE_PRODUCTS

    def _tensions(self, values: Any) -> np.ndarray:
        return values["member_forces"][..., 0] + self.offset

    def misfit(self, analysis: Analysis) -> np.ndarray:
        """Of the tensions. A slender member that is idle as a beam may be pushed enough in the solid to buckle."""
        return np.nan_to_num(tensions(analysis) - self.get_val("member_forces")[..., 0])

    def slopes(self, values: Any) -> Slopes:
        modes, members = self._solved(values), numbered(self.count)
        rows, forces = numbered(*modes.values.shape, 1), numbered(self.cases, 1, self.count, STATIC_MODES)[..., 0]
        by_force = -self.options["min"] * modes.by_weight / values["length"]
        return {
            ("usage", "member_forces"): (rows, forces, by_force),
            ("usage", "length"): (rows, members, -by_force * self._tensions(values)[:, None] / values["length"]),
            ("usage", "width"): (rows, members, modes.by_width),
            ("usage", "span"): (rows[..., None], numbered(self.count, 2), modes.by_span),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"usage": self._scaled_to([self.options["min"] / mode.value for mode in analysis.buckling_by_case])}


class FrameFrequency(_FrameModes):
    """``usage``, (modes,): the square of ``min``, in Hz, over each of the lowest natural frequencies in the plane."""

    def setup(self) -> None:
        self.add_variables("width span length")
        self.add_output("usage", shape=mode_count(self.frame))
        material = self.frame.material
        self._factor = (2 * np.pi * self.options["min"]) ** 2 * material.density * material.thickness

    def _problems(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._factor * values["width"] * values["length"][None], MOTION_PRODUCTS

    def slopes(self, values: Any) -> Slopes:
        modes, members, rows = self._solved(values), numbered(self.count), numbered(1, mode_count(self.frame), 1)
        return {
            ("usage", "width"): (rows, members, modes.by_width + self._factor * modes.by_weight * values["length"]),
            ("usage", "length"): (rows, members, self._factor * modes.by_weight * values["width"]),
            ("usage", "span"): (rows[..., None], numbered(self.count, 2), modes.by_span),
        }

    def from_analysis(self, analysis: Analysis) -> dict[str, np.ndarray]:
        return {"usage": self._scaled_to([(self.options["min"] / analysis.vibration.value) ** 2])[0]}
