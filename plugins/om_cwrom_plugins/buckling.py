"""A least linear buckling factor."""

from typing import Any

import numpy as np

import om_cwrom as cw
from om_cwrom_plugins.modes import ModeBound, faded, mode_count


class BucklingBound(ModeBound):
    """The bound with A = −G(U), whose μ are the inverse buckling factors: one problem for each load case."""

    def setup(self) -> None:
        rom = self.options["rom"]
        self.problems = len(rom.structure.cases)
        super().setup()
        self.add_input("U", np.zeros((self.problems, rom.size)), units="m")
        if rom.structure.body_forces:
            self.add_input("bubble_scale", np.ones(len(rom.structure)))

    def _state(self, inputs: Any, case: int) -> tuple:
        scale = inputs["stiffness_scale"] * faded(inputs["stiffness_scale"])[0]
        return scale, inputs["U"], case, inputs["bubble_scale"] if "bubble_scale" in inputs else None  # noqa: SIM401

    def matrix(self, inputs: Any, problem: int) -> Any:
        return -self.matrices.geometric(*self._state(inputs, problem))

    def slopes(self, inputs: Any, problem: int, vector: np.ndarray) -> dict[str, np.ndarray]:
        by_scale, by_state, by_bubble = self.matrices.geometric_gradient(vector, *self._state(inputs, problem))
        fade, slope = faded(inputs["stiffness_scale"])
        slopes = {
            "stiffness_scale": -by_scale * (fade + inputs["stiffness_scale"] * slope),
            "U": np.zeros_like(inputs["U"]),
        }
        slopes["U"][problem] = -by_state
        return slopes | ({"bubble_scale": -by_bubble} if "bubble_scale" in inputs else {})

    def from_analysis(self, analysis: cw.Analysis) -> dict[str, list[float]]:
        return {"usage": [self.options["factor"] / mode.value for mode in analysis.buckling_by_case]}


class Buckling(cw.Plugin):
    """In no load case does the design buckle in its plane below ``min`` times the load."""

    def __init__(self, min: float = 1.0, modes: int = 12) -> None:
        self.min, self.modes = cw.read_number(min, None, "min", positive=True), mode_count(modes)

    def setup(self, group: cw.LatticeGroup) -> None:
        bound = BucklingBound(rom=group.rom, factor=self.min, modes=self.modes)
        group.add_subsystem(group.name_for(self), bound, promotes_inputs=["*"]).add_constraint("usage", upper=1.0)

    def setup_sizing(self, group: cw.SizingGroup) -> None:
        bound = cw.FrameBuckling(frame=group.frame, min=self.min)
        group.add_subsystem(group.name_for(self), bound, promotes_inputs=["*"]).add_constraint("usage", upper=1.0)

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        return cw.Verdict(analysis.buckling.value, self.min, minimum=True, at=analysis.buckling.at)

    def report(self, analysis: cw.Analysis) -> dict[str, str]:
        x, y = analysis.buckling.at
        return {
            "lowest factor": f"{analysis.buckling.value:.4g}",
            "its mode moves most at": f"({x:.4g}, {y:.4g}) m",
        }
