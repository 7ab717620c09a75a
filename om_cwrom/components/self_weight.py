"""Body forces that follow density."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.rom.interpolation import weight


class SelfWeight(RomComponent, om.ExplicitComponent):
    """``weight_scale`` = ρ (falling as ρ⁴ below 0.1), and ``bubble_scale`` = weight / stiffness scale.

    The first scales an instance's body force, and the second the forcing bubble that it causes.
    """

    def setup(self) -> None:
        self.add_density()
        self.add_scale("stiffness_scale")
        self.add_output("weight_scale", np.ones(self.count))
        self.add_output("bubble_scale", np.ones(self.count))
        self.declare_partials(["weight_scale", "bubble_scale"], "rho", diagonal=True)
        self.declare_partials("bubble_scale", "stiffness_scale", diagonal=True)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["weight_scale"] = weight(inputs["rho"])[0]
        outputs["bubble_scale"] = outputs["weight_scale"] / inputs["stiffness_scale"]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        (value, slope), stiffness = weight(inputs["rho"]), inputs["stiffness_scale"]
        partials["weight_scale", "rho"] = slope
        partials["bubble_scale", "rho"] = slope / stiffness
        partials["bubble_scale", "stiffness_scale"] = -value / stiffness**2
