"""Density to stiffness and to stress relaxation."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.interpolation import relaxation, simp


class SimpScaling(RomComponent, om.ExplicitComponent):
    """``stiffness_scale`` = (ρ + (1 − ρ) 0.001)^penalty and ``relaxation`` = √ρ, for each instance."""

    def initialize(self) -> None:
        super().initialize()
        self.declare_positive("penalty", 3.0, None, "The SIMP exponent.")

    def setup(self) -> None:
        self.add_density()
        self.add_output("stiffness_scale", np.ones(self.count), desc="s(rho)")
        self.add_output("relaxation", np.ones(self.count), desc="the qp relaxation of stress")
        self.declare_partials(["stiffness_scale", "relaxation"], "rho", diagonal=True)

    def stiffness(self, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """s(ρ) and its slope. Override this for another interpolation."""
        return simp(rho, self.options["penalty"])

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["stiffness_scale"] = self.stiffness(inputs["rho"])[0]
        outputs["relaxation"] = relaxation(inputs["rho"])[0]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["stiffness_scale", "rho"] = self.stiffness(inputs["rho"])[1]
        partials["relaxation", "rho"] = relaxation(inputs["rho"])[1]
