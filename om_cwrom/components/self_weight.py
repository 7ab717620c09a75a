"""Body forces that follow density."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.interpolation import weight


class SelfWeight(RomComponent, om.ExplicitComponent):
    """``weight_scale`` = ρ (falling as ρ⁴ below 0.1), and ``bubble_scale`` = weight / stiffness scale.

    The first scales an instance's body force, and the second the forcing bubble that it causes. Both are
    relative to the structure's own material, so the first grows with ``thickness`` and the second falls
    with ``youngs_modulus``.
    """

    def setup(self) -> None:
        self.add_density()
        self.add_scale("stiffness_scale")
        self.add_material(thickness=1, youngs_modulus=-1)
        self.add_output("weight_scale", np.ones(self.count))
        self.add_output("bubble_scale", np.ones(self.count))
        self.declare_partials(["weight_scale", "bubble_scale"], "rho", diagonal=True)
        self.declare_partials("bubble_scale", "stiffness_scale", diagonal=True)
        self.declare_partials("weight_scale", "thickness")
        self.declare_partials("bubble_scale", "youngs_modulus")

    def _factors(self, inputs: Any) -> tuple[Any, np.ndarray]:
        """What multiplies the weight rule in each output."""
        softness = self.material_factor(inputs, "youngs_modulus") / inputs["stiffness_scale"]
        return self.material_factor(inputs, "thickness"), softness

    def compute(self, inputs: Any, outputs: Any) -> None:
        value, (thickness, softness) = weight(inputs["rho"])[0], self._factors(inputs)
        outputs["weight_scale"], outputs["bubble_scale"] = value * thickness, value * softness

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        (value, slope), (thickness, softness) = weight(inputs["rho"]), self._factors(inputs)
        partials["weight_scale", "rho"] = slope * thickness
        partials["weight_scale", "thickness"] = value * thickness / inputs["thickness"]
        partials["bubble_scale", "rho"] = slope * softness
        partials["bubble_scale", "stiffness_scale"] = -value * softness / inputs["stiffness_scale"]
        partials["bubble_scale", "youngs_modulus"] = -value * softness / inputs["youngs_modulus"]
