"""Mass."""

from typing import Any

import numpy as np
import openmdao.api as om

from om_cwrom.components.base import RomComponent
from om_cwrom.core.model import Analysis
from om_cwrom.core.structure import AnyStructure


def _mass_of(structure: AnyStructure, rho: np.ndarray) -> Any:
    return (structure.masses * rho).sum() + structure.fixed_masses.sum()


class Mass(RomComponent, om.ExplicitComponent):
    """``mass`` = Σ ρᵢ mᵢ in kg with that of any plates, and ``mass_fraction``, its share of the solid structure's.

    That structure has the same material, and the shape with which it was built.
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
        mass = _mass_of(self.rom_at(inputs).structure, inputs["rho"])
        outputs["mass"], outputs["mass_fraction"] = self.material_factor(inputs) * mass, mass / self.rom.structure.mass

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        structure, factor = self.rom_at(inputs).structure, self.material_factor(inputs)
        for name, slope in {"rho": structure.masses, **structure.mass_slopes(inputs["rho"])}.items():
            partials["mass", name], partials["mass_fraction", name] = (
                factor * slope.ravel(),
                slope.ravel() / self.rom.structure.mass,
            )
        for name, rate in self.material_rates(inputs).items():
            partials["mass", name] = rate * factor * _mass_of(structure, inputs["rho"])

    def from_analysis(self, analysis: Analysis) -> dict[str, float]:
        design = analysis.structure
        return {
            "mass": design.mass,
            "mass_fraction": design.mass / design.ground.reshaped(**self.rom.structure.shape).mass,
        }
