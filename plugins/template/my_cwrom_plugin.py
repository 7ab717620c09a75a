"""A plug-in to copy: the centre of mass lies within ``max`` of the line x = 0."""

from typing import Any

import numpy as np
import openmdao.api as om

import om_cwrom as cw


def centre_and_mass(structure: Any, rho: Any) -> tuple[Any, Any]:
    masses = np.r_[rho * structure.masses, structure.fixed_masses]
    return masses @ np.r_[structure.centres, structure.fixed_centres][:, 0] / masses.sum(), masses.sum()


class Overhang(om.ExplicitComponent):
    """``x`` = Σ ρᵢ mᵢ xᵢ / Σ ρᵢ mᵢ, in m. Any plates count too, as fixed parts."""

    def initialize(self) -> None:
        self.options.declare("structure", types=cw.Structure, recordable=False)

    def setup(self) -> None:
        self.add_input("rho", np.ones(len(self.options["structure"])))
        self.add_output("x", units="m")
        self.declare_partials("x", "rho")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["x"] = centre_and_mass(self.options["structure"], inputs["rho"])[0]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        structure = self.options["structure"]
        centre, mass = centre_and_mass(structure, inputs["rho"])
        partials["x", "rho"] = structure.masses * (structure.centres[:, 0] - centre) / mass


class Balance(cw.Plugin):
    def __init__(self, max: float | str) -> None:
        """The arguments are the keys of its ``[[constraints]]`` table."""
        self.max = cw.read_number(max, "m", "max", positive=True)

    def setup(self, group: cw.LatticeGroup) -> None:
        """The smooth constraint that the optimizer sees."""
        overhang = Overhang(structure=group.rom.structure)
        group.add_subsystem(group.name_for(self), overhang, promotes_inputs=[("rho", group.density)])
        overhang.add_constraint("x", lower=-self.max, upper=self.max, ref=self.max)

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        """The same limit on a solid design. Finishing keeps it, and confirms it at full order."""
        return cw.Verdict(abs(centre_and_mass(analysis.structure, 1.0)[0]), self.max, "m")
