"""Mass."""

from typing import Any

import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.model import Analysis


class Mass(RomComponent, om.ExplicitComponent):
    """``mass`` = Σ ρᵢ mᵢ in kg, and ``mass_fraction``, its share of the solid structure's in the same material.

    That structure has the shape with which it was built.
    """

    def setup(self) -> None:
        structure = self.rom.structure
        self.add_density()
        self.add_material(thickness=1)
        self.add_shape()
        self.add_output("mass", structure.mass, units="kg")
        self.add_output("mass_fraction", 1.0)
        self.declare_partials("mass", "*")
        self.declare_partials("mass_fraction", ["rho", *self.shape_inputs])

    def compute(self, inputs: Any, outputs: Any) -> None:
        mass = (self.rom_at(inputs).structure.masses * inputs["rho"]).sum()
        outputs["mass"], outputs["mass_fraction"] = self.material_factor(inputs) * mass, mass / self.rom.structure.mass

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        structure, factor = self.rom_at(inputs).structure, self.material_factor(inputs)
        for name, slope in {"rho": structure.masses, **structure.mass_slopes(inputs["rho"])}.items():
            partials["mass", name], partials["mass_fraction", name] = (
                factor * slope.ravel(),
                slope.ravel() / self.rom.structure.mass,
            )
        for name, rate in self.material_rates(inputs).items():
            partials["mass", name] = rate * factor * structure.masses @ inputs["rho"]

    def from_analysis(self, analysis: Analysis) -> dict[str, float]:
        design = analysis.structure
        return {
            "mass": design.mass,
            "mass_fraction": design.mass / design.ground.reshaped(**self.rom.structure.shape).mass,
        }
