"""Mass."""

from typing import Any

import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.model import Analysis


class Mass(RomComponent, om.ExplicitComponent):
    """``mass`` = Σ ρᵢ mᵢ in kg, and ``mass_fraction``, its share of the solid structure's in the same material."""

    def setup(self) -> None:
        structure = self.rom.structure
        self.add_density()
        self.add_material(thickness=1)
        self.add_output("mass", structure.mass, units="kg")
        self.add_output("mass_fraction", 1.0)
        self.declare_partials("mass", "rho", val=structure.masses[None])
        for name in self.material_powers:
            self.declare_partials("mass", name)
        self.declare_partials("mass_fraction", "rho", val=structure.masses[None] / structure.mass)

    def compute(self, inputs: Any, outputs: Any) -> None:
        mass = (self.rom.structure.masses * inputs["rho"]).sum()
        outputs["mass"], outputs["mass_fraction"] = self.material_factor(inputs) * mass, mass / self.rom.structure.mass

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        masses = self.material_factor(inputs) * self.rom.structure.masses
        for name, rate in self.material_rates(inputs).items():
            partials["mass", "rho"], partials["mass", name] = masses, rate * masses @ inputs["rho"]

    def from_analysis(self, analysis: Analysis) -> dict[str, float]:
        design = analysis.structure
        return {"mass": design.mass, "mass_fraction": design.mass / design.ground.mass}
