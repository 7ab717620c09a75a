"""Body forces that follow density."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.interpolation import weight

_SCALED_BY = {"thickness": "weight_scale", "youngs_modulus": "bubble_scale"}


class SelfWeight(RomComponent, om.ExplicitComponent):
    """``weight_scale`` = ρ (falling as ρ⁴ below 0.1), and ``bubble_scale`` = weight / stiffness scale.

    The first scales an instance's body force, and the second the forcing bubble that it causes. Both are
    relative to the structure's own material, so the first grows with any ``thickness`` and the second falls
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
        for name in self.material_powers:
            self.declare_partials(_SCALED_BY[name], name)

    def _factors(self, inputs: Any) -> dict[str, Any]:
        """What multiplies the weight rule in each output."""
        factors = {output: self.material_factor(inputs, name) for name, output in _SCALED_BY.items()}
        return factors | {"bubble_scale": factors["bubble_scale"] / inputs["stiffness_scale"]}

    def compute(self, inputs: Any, outputs: Any) -> None:
        for output, factor in self._factors(inputs).items():
            outputs[output] = weight(inputs["rho"])[0] * factor

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        (value, slope), factors = weight(inputs["rho"]), self._factors(inputs)
        for output, factor in factors.items():
            partials[output, "rho"] = slope * factor
        partials["bubble_scale", "stiffness_scale"] = -value * factors["bubble_scale"] / inputs["stiffness_scale"]
        for name, rate in self.material_rates(inputs).items():
            partials[_SCALED_BY[name], name] = rate * value * factors[_SCALED_BY[name]]
