"""Mass."""

from typing import Any

import openmdao.api as om

from om_cwrom.components.base import RomComponent


class Mass(RomComponent, om.ExplicitComponent):
    """``mass`` = Σ ρᵢ mᵢ in kg, and ``mass_fraction``, its share of the solid structure's."""

    def setup(self) -> None:
        structure = self.rom.structure
        self.add_density()
        self.add_output("mass", structure.mass, units="kg")
        self.add_output("mass_fraction", 1.0)
        self.declare_partials("mass", "rho", val=structure.masses[None])
        self.declare_partials("mass_fraction", "rho", val=structure.masses[None] / structure.mass)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["mass"] = (self.rom.structure.masses * inputs["rho"]).sum()
        outputs["mass_fraction"] = outputs["mass"] / self.rom.structure.mass
