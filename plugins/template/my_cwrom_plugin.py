"""A plug-in to copy: the centre of mass lies within ``max`` of the line x = 0."""

from typing import Any

import numpy as np
import openmdao.api as om

import om_cwrom as cw


class Overhang(om.ExplicitComponent):
    """``x`` = Σ ρᵢ mᵢ xᵢ / Σ ρᵢ mᵢ, in m."""

    def initialize(self) -> None:
        self.options.declare("structure", types=cw.Structure, recordable=False)

    def setup(self) -> None:
        self.add_input("rho", np.ones(len(self.options["structure"])))
        self.add_output("x", units="m")
        self.declare_partials("x", "rho")

    def compute(self, inputs: Any, outputs: Any) -> None:
        structure = self.options["structure"]
        masses = inputs["rho"] * structure.masses
        outputs["x"] = masses @ structure.centres[:, 0] / masses.sum()

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        structure = self.options["structure"]
        masses, x = inputs["rho"] * structure.masses, structure.centres[:, 0]
        partials["x", "rho"] = structure.masses * (x - masses @ x / masses.sum()) / masses.sum()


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
        design = analysis.structure
        return cw.Verdict(abs(design.masses @ design.centres[:, 0]) / design.mass, self.max, "m")
