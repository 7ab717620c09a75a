"""Compliance, the work that the loads do: as a limit, or as the objective under a mass budget."""

from typing import Any

import numpy as np
import openmdao.api as om
import scipy.sparse as sp

import om_cwrom as cw


class _Total(om.ExplicitComponent):
    """``usage`` = ``weights`` · compliance, where each load case's compliance is twice its strain energy."""

    def initialize(self) -> None:
        self.options.declare("weights", desc="(outputs, load cases), in 1/J.")
        self.options.declare("count", types=int, desc="The number of instances.")

    def setup(self) -> None:
        weights, count = self.options["weights"], self.options["count"]
        self.add_input("strain_energy", shape=(weights.shape[1], count), units="J")
        self.add_output("usage", shape=len(weights))
        slope = sp.kron(2 * weights, np.ones((1, count)), format="coo")
        self.declare_partials("usage", "strain_energy", rows=slope.row, cols=slope.col, val=slope.data)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["usage"] = 2 * self.options["weights"] @ inputs["strain_energy"].sum(axis=1)


def _add_usage(group: cw.LatticeGroup, name: str, weights: np.ndarray) -> om.Group:
    own = group.add_subsystem(name, om.Group(), promotes_inputs=[*group.state, "stiffness_scale"])
    own.add_subsystem("energy", cw.StrainEnergy(rom=group.rom), promotes=["*"])
    own.add_subsystem("total", _Total(weights=weights, count=len(group.rom.structure)), promotes=["*"])
    return own


class Compliance(cw.Plugin):
    """The compliance of each load case is at most ``max``, in J."""

    def __init__(self, max: float | str) -> None:
        self.max = cw.read_number(max, "J", "max", positive=True)

    def setup(self, group: cw.LatticeGroup) -> None:
        weights = np.eye(len(group.rom.structure.cases)) / self.max
        _add_usage(group, group.name_for(self), weights).add_constraint("usage", upper=1.0)

    def setup_sizing(self, group: cw.SizingGroup) -> None:
        group.add_constraint("compliance", upper=self.max, ref=self.max, alias=f"{group.name_for(self)}.limit")

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        return cw.Verdict(float(analysis.compliance.max()), self.max, "J")


class MinCompliance(cw.Plugin):
    """The stiffest design within ``mass_fraction``: the summed compliance replaces mass as the objective."""

    def __init__(self, mass_fraction: float) -> None:
        self.budget = cw.read_number(mass_fraction, None, "mass_fraction", positive=True)

    def setup(self, group: cw.LatticeGroup) -> None:
        # Stiffness goes roughly as mass, so this scale puts the optimum near 1.
        solid = group.rom.analyze().compliance
        if not solid.any():
            raise cw.InputError("the loads cancel, so there is no compliance to minimize")
        weights = np.full((1, len(solid)), self.budget / solid.sum())
        _add_usage(group, group.name_for(self), weights).add_objective("usage")
        group.add_constraint("mass_fraction", upper=self.budget, ref=self.budget)

    def setup_sizing(self, group: cw.SizingGroup) -> None:
        each = {"shape": len(group.frame.ground.cases), "units": "J"}
        total = om.ExecComp("total = sum(compliance)", compliance=each, total={"units": "J"}, do_coloring=False)
        group.add_subsystem(group.name_for(self), total, promotes_inputs=["*"]).add_objective("total")
        group.add_constraint(
            "mass_fraction", upper=self.budget, ref=self.budget, alias=f"{group.name_for(self)}.budget"
        )

    def objective(self, analysis: cw.Analysis) -> float:
        return float(analysis.compliance.sum())

    def check(self, analysis: cw.Analysis) -> cw.Verdict:
        return cw.Verdict(analysis.structure.mass, self.budget * analysis.structure.ground.mass, "kg")

    def report(self, analysis: cw.Analysis) -> dict[str, str]:
        return {"compliance": f"{self.objective(analysis):.5g} J"}
