"""A least natural frequency."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import om_cwrom as cw
from om_cwrom_plugins.modes import ModeBound, faded, in_the_plane, mode_count


class FrequencyBound(ModeBound):
    """The bound with A = M, whose μ are 1/ω²."""

    def setup(self) -> None:
        super().setup()
        self.add_input("rho", np.ones(len(self.options["rom"].structure)))
        self.add_material(youngs_modulus=-1)

    def matrix(self, inputs: Any, problem: int) -> Any:
        """K is that of the structure's own material, so another modulus goes here, as its inverse."""
        return self.matrices.mass(self.material_factor(inputs) * inputs["rho"] * faded(inputs["stiffness_scale"])[0])

    def slopes(self, inputs: Any, problem: int, vector: np.ndarray) -> dict[str, np.ndarray]:
        by_scale = self.material_factor(inputs) * self.matrices.mass_gradient(vector)
        fade, slope = faded(inputs["stiffness_scale"])
        return {
            "rho": by_scale * fade,
            "stiffness_scale": by_scale * inputs["rho"] * slope,
            "youngs_modulus": -(by_scale * fade) @ inputs["rho"] / inputs["youngs_modulus"],
        }

    def shape_slopes(self, inputs: Any, vectors: np.ndarray) -> Mapping[str, np.ndarray]:
        scale = self.material_factor(inputs) * inputs["rho"] * faded(inputs["stiffness_scale"])[0]
        return self.matrices.shape_gradient(vectors, mass=scale)

    def from_analysis(self, analysis: cw.Analysis) -> dict[str, float]:
        return {"usage": self.options["factor"] / (2 * np.pi * analysis.vibration.value) ** 2}


class Frequency(cw.Plugin):
    """The lowest natural frequency of the unloaded design, of a plane one in its plane, is at least ``min`` Hz."""

    def __init__(self, min: float | str, modes: int = 6) -> None:
        self.min, self.modes = cw.read_number(min, "Hz", "min", positive=True), mode_count(modes)

    def setup(self, group: cw.LatticeGroup) -> None:
        bound = FrequencyBound(rom=group.rom, factor=(2 * np.pi * self.min) ** 2, modes=self.modes)
        inputs = ["stiffness_scale", ("rho", group.density)]
        group.add_subsystem(group.name_for(self), bound, promotes_inputs=inputs).add_constraint("usage", upper=1.0)

    def setup_sizing(self, group: cw.SizingGroup) -> None:
        bound = cw.FrameFrequency(frame=group.frame, min=self.min)
        group.add_subsystem(group.name_for(self), bound, promotes_inputs=["*"]).add_constraint("usage", upper=1.0)

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        return cw.Verdict(
            analysis.vibration.value, self.min, "Hz", minimum=True, of=in_the_plane(analysis, "in its plane")
        )
