"""How far the joints make room for each strut."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent, apply_diagonals
from om_cwrom.core.interpolation import presence


class Presence(RomComponent, om.ExplicitComponent):
    """``presence`` is 1, but fades below ρ = 0.1. So a ball shrinks to the struts that remain."""

    def setup(self) -> None:
        self.add_density()
        self.add_output("presence", np.ones(self.count))
        self.check_by_direction()

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["presence"] = presence(inputs["rho"])[0]

    def compute_jacvec_product(self, inputs: Any, d_inputs: Any, d_outputs: Any, mode: str) -> None:
        if "presence" in d_outputs:
            apply_diagonals({"rho": presence(inputs["rho"])[1]}, d_inputs, d_outputs["presence"], mode)
